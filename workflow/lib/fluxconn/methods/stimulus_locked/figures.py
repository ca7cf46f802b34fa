"""The figures of `stimulus_locked`, drawn from its result."""

from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from fluxconn.plugin import Figure, Result, plots

_HEAT_MAPS = 4
_BRAINS = 4
_COUPLING = "Coupling (negated precision)"
_NAMED_REGIONS = 6
_MOST_TIME_TICKS = 8


def draw(result: Result, regions: pd.DataFrame) -> Iterator[Figure]:
    if "lambda" in result.summary:
        analysed = regions.set_index("name", drop=False).loc[result.arrays["regions"]].reset_index(drop=True)
        if result.summary["edges"] and plots.has_positions(analysed):
            yield _hubs(result, analysed)
        for figure in (_degrees, _networks) if result.summary["times"] > 1 else (_networks, _degrees):
            yield figure(result, analysed)
    if "cross_validation" in result.tables:
        yield _cross_validation(result)
    if "isc" in result.tables:
        yield _correlation(result, regions)


def _title(result: Result, time: int) -> str:
    row = result.tables["times"].data.iloc[time]
    if len(result.arrays["times"]) == 1 and row["coverage"] == 1:
        return "The whole stimulus"
    scene = row["scene"] if len(row["scene"]) <= 30 else row["scene"][:29] + "…"
    return f"{scene} ({row['time']:.0f} s)" if scene else f"{row['time']:.0f} s"


def _passed_edges(result: Result, regions: pd.DataFrame, time: int) -> np.ndarray:
    """Regions x regions: which edges passed the test at the time with this number."""
    edges = result.tables["edges"].data
    edges = edges[edges["time"] == result.arrays["times"][time]]
    names = pd.Index(regions["name"])
    passed = np.zeros((len(regions), len(regions)), dtype=bool)
    passed[names.get_indexer(edges["region_a"]), names.get_indexer(edges["region_b"])] = True
    return passed | passed.T


def _degrees(result: Result, regions: pd.DataFrame) -> Figure:
    times = result.arrays["times"]
    degrees = result.arrays["degree"]
    limit = result.summary["degree"]
    figure, (lines, heat_map) = plots.panels(2, size=(3.6, 2.9))
    ranked = np.lexsort((-degrees.sum(axis=0), -degrees.max(axis=0)))
    lines.plot(times, degrees[:, ranked[_NAMED_REGIONS:]], color=plots.GREY, linewidth=0.5, alpha=0.4)
    for place, region in enumerate(ranked[:_NAMED_REGIONS]):
        if degrees[:, region].any():
            style: dict[str, Any] = {"color": plots.COLOURS[place], "zorder": 10 - place, "markersize": 3}
            lines.plot(times, degrees[:, region], "o-", label=f" {regions['name'][region]}", **style)
    lines.axhline(limit + 0.5, color="black", linestyle="--", linewidth=0.8, label="Hubs lie above")
    lines.set(xlabel="Time (s)", ylabel="Edges found", ylim=(-0.2, max(degrees.max(), limit + 1) + 0.5))
    lines.yaxis.set_major_locator(MaxNLocator(integer=True))
    lines.legend(fontsize=6, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))

    order = plots.network_order(regions)
    image = heat_map.imshow(degrees.T[order], aspect="auto", cmap="Blues", vmin=0, vmax=max(degrees.max(), 1))
    plots.label_regions(heat_map, regions.iloc[order], "y")
    ticks = np.arange(0, len(times), ceil(len(times) / _MOST_TIME_TICKS))
    heat_map.set_xticks(ticks, [f"{time:.0f}" for time in times[ticks]])
    heat_map.set_xlabel("Time tested (s)")
    figure.colorbar(image, label="Edges found", shrink=0.75, ticks=MaxNLocator(integer=True))
    return Figure(
        "degree",
        figure,
        "Each region's number of edges over time: the best connected (left), and all (right).",
    )


def _networks(result: Result, regions: pd.DataFrame) -> Figure:
    precision = result.arrays["precision"]
    shown = np.unique(np.linspace(0, len(precision) - 1, _HEAT_MAPS).round().astype(int))
    when = f" at {len(shown)} of the {len(precision)} times" if len(precision) > 1 else ""
    return plots.network_figure(
        "networks",
        f"The direct links between regions{when}, in the signal that participants share. Red is a positive "
        "partial correlation, and blue a negative one.",
        {_title(result, time): -precision[time] for time in shown},
        regions,
        _COUPLING,
        {_title(result, time): _passed_edges(result, regions, time) for time in shown},
    )


def _hubs(result: Result, regions: pd.DataFrame) -> Figure:
    degrees = result.arrays["degree"]
    best = np.lexsort((-degrees.sum(axis=1), -degrees.max(axis=1)))[:_BRAINS]
    shown = np.sort(best[degrees[best].any(axis=1)])
    edges = np.array(
        [-result.arrays["precision"][time] * _passed_edges(result, regions, time) for time in shown]
    )
    figure, axes = plots.panels(len(shown), 2, (7.2, 2.4) if len(shown) == 1 else (3.6, 1.5))
    for panel, time, time_edges in zip(axes, shown, edges, strict=True):
        lines = plots.brain_edges(panel, time_edges, regions, limit=np.abs(edges).max())
        hubs = list(regions["name"][degrees[time] > result.summary["degree"]])
        named = [*hubs[:2], "…"] if len(hubs) > 2 else hubs
        panel.set_title(f"{_title(result, time)}\n{', '.join(named) or 'No hub'}")
    assert lines is not None
    plots.colour_bar(lines, axes, _COUPLING)
    return Figure("hubs", figure, "The edges found at the times of highest degree, under the hubs' names.")


def _cross_validation(result: Result) -> Figure:
    curve = result.tables["cross_validation"].data
    figure, (axes,) = plots.panels(size=(3.5, 2.6))
    scales = curve["lambda_scale"]
    axes.errorbar(scales, curve["error"], 2 * curve["se"], marker="o", markersize=3, label="Mean ± 2 SE")
    axes.axvline(result.summary["lambda_scale"], color=plots.COLOURS[1], label="Chosen")
    axes.axvspan(
        scales[curve["eligible"]].max(), scales.max(), color="0.92", zorder=0, label="Above the noise level"
    )
    axes.set(xlabel="C (lambda_scale)", ylabel="Held-out error")
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handlelength=1.2)
    return Figure(
        "cross_validation",
        figure,
        "Cross-validation of lambda. Values above the noise level are not chosen, as they let indirect "
        "edges through.",
    )


def _correlation(result: Result, regions: pd.DataFrame) -> Figure:
    order = plots.network_order(regions)
    table = result.tables["isc"].data.iloc[order]
    figure, (bars, matrix) = plots.panels(2, size=(3.6, 3.0))
    colours = np.where(table["analysed"], plots.COLOURS[0], plots.GREY)
    bars.bar(np.arange(len(table)), table["isc"], color=colours, width=0.9)
    bars.set(ylabel="Inter-subject correlation", xlim=(-1, len(table)))
    plots.label_regions(bars, regions.iloc[order], "x")
    plots.region_matrix(matrix, result.arrays["isfc"], regions, "Correlation between subjects")
    return Figure(
        "isc",
        figure,
        "Plain correlations between different subjects over the whole run: of each region with itself "
        "(left; grey regions were left out), and of each pair of regions (right).",
    )
