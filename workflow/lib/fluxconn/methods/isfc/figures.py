"""The figures of isfc, drawn from its result."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from fluxconn.core.correlation import edges_of
from fluxconn.core.finding import LEVEL
from fluxconn.figures.effects import model_figures
from fluxconn.methods.isfc.comparison import Comparison
from fluxconn.plugin import Figure, Result, plots
from fluxconn.stats.runner import ModelTest

_EDGES_OVER_TIME = 40


def draw(result: Result, regions: pd.DataFrame) -> Iterator[Figure]:
    if isinstance(result.tests[0], Comparison):
        yield from _comparison(result.tests[0], regions)
    yield _edges(result, regions)
    yield _regions(result, regions)
    if "times" in result.tables:
        yield _over_time(result)
    yield _viewers(result)


def _comparison(comparison: Comparison, regions: pd.DataFrame) -> Iterator[Figure]:
    yield from model_figures(comparison.mean)
    local = comparison.local
    # A factor of several levels has F and no t. It gets a figure of its own, since the scales differ.
    has_t = ~np.isnan(local.effects.t).all(axis=1)
    for name, statistic, rows in (("effects", "t", has_t), ("effects_f", "F", ~has_t)):
        if rows.any():
            yield _effects(name, statistic, local, np.flatnonzero(rows), regions)


def _effects(name: str, statistic: str, test: ModelTest, rows: np.ndarray, regions: pd.DataFrame) -> Figure:
    """The regions' or edges' t or F, for the terms in these rows."""
    values = {}
    passed = {}
    for row in rows:
        term = test.design.terms[row]
        title = f"{term}: {test.design.contrast(term)}"
        values[title] = getattr(test.effects, statistic)[row]
        passed[title] = test.effects.p_fwe[row] <= LEVEL
    caption = "Where each covariate goes with a run's correlation with the other viewers."
    if test.features.noun == "region":
        return plots.region_figure(name, caption, values, regions, statistic, passed)
    matrices = {title: squareform(edges) for title, edges in values.items()}
    marked = {title: squareform(flags) for title, flags in passed.items()}
    return plots.network_figure(name, caption, matrices, regions, statistic, marked)


def _edges(result: Result, regions: pd.DataFrame) -> Figure:
    matrix = result.arrays["isfc"]
    passed_edges = result.tables["edges"].data.query(f"p_fwe <= {LEVEL}")
    first, second = (
        pd.Index(regions["name"]).get_indexer(passed_edges[end]) for end in ("region_a", "region_b")
    )
    passed = np.zeros(matrix.shape, dtype=bool)
    passed[first, second] = passed[second, first] = True
    caption = "One region in a viewer against another region in the rest, over the whole stimulus."
    title = "Between viewers"
    return plots.network_figure(
        "edges", caption, {title: matrix}, regions, "Correlation (r)", {title: passed}
    )


def _regions(result: Result, regions: pd.DataFrame) -> Figure:
    table = result.tables["regions"].data
    title = "Inter-subject correlation"
    values = {title: table["isc"].to_numpy()}
    passed = {title: (table["p_fwe"] <= LEVEL).to_numpy()}
    caption = "Each region in a viewer against the same region in the rest."
    return plots.region_figure("regions", caption, values, regions, "Correlation (r)", passed)


def _viewers(result: Result) -> Figure:
    viewers = result.tables["subjects"].data
    figure, (axes,) = plots.panels(size=(4.2, 2.8))
    axes.scatter(viewers["lag"], viewers["isc"], s=14, alpha=0.7)
    axes.axhline(0, color=plots.GREY, linewidth=0.6)
    reach = 1.1 * max(viewers["lag"].abs().max(), 5)
    axes.set(xlabel="Delay of best agreement (s)", ylabel="Correlation with the rest", xlim=(-reach, reach))
    return Figure("viewers", figure, "Each dot is a run. One that lies apart is out of step.")


def _over_time(result: Result) -> Figure:
    times = result.tables["times"].data
    courses = result.arrays["over_time"]
    whole = edges_of(result.arrays["isfc"])
    strongest = np.argsort(-np.abs(whole), kind="stable")[:_EDGES_OVER_TIME]
    figure, (lines, counts) = plots.panels(2, columns=1, size=(7.5, 2.2), sharex=True)
    start = 0.0
    for stimulus, windows in times.groupby("stimulus", sort=False):
        seconds = start + windows["time"]
        lines.plot(
            seconds, courses[windows.index][:, strongest], color=plots.COLOURS[0], linewidth=0.6, alpha=0.4
        )
        counts.plot(seconds, windows["edges"], "o-", color=plots.COLOURS[1], markersize=3)
        if result.summary["stimuli"] > 1:
            lines.annotate(
                str(stimulus),
                (seconds.mean(), 1),
                xycoords=("data", "axes fraction"),
                ha="center",
                fontsize=7,
            )
        start = seconds.max() + windows["time"].min()
    lines.set(ylabel="Correlation")
    counts.set(
        xlabel="Middle of the window (s)", ylabel="Edges found", ylim=(0, 1.1 * times["edges"].max() + 1)
    )
    caption = f"Above: the {len(strongest)} strongest edges in each window. Below: how many edges pass there."
    return Figure("over_time", figure, caption)
