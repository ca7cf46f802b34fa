"""A value for each feature, drawn where the features lie."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.correlation import matrices_from_edges
from fluxconn.core.measure import FeatureSet
from fluxconn.core.result import Figure
from fluxconn.figures import plots
from fluxconn.figures.networks import network_figure, region_figure

ByTitle = Mapping[str, np.ndarray]

# A seed of more regions than this gets one map, in place of one for each.
_MOST_SEED_MAPS = 4
_MOST_BARS = 30


def feature_figure(
    name: str, caption: str, about: FeatureSet, values: ByTitle, label: str, marked: ByTitle | None = None
) -> Figure:
    """A panel for each title in `values`, which holds a number for each feature.

    label: what the values are, with their unit. marked: flags the features that passed a test.
    """
    if about.kind == "edge":
        matrices = {title: matrices_from_edges(edges, 0.0) for title, edges in values.items()}
        passed = marked and {title: matrices_from_edges(flags, 0.0) > 0 for title, flags in marked.items()}
        return network_figure(name, caption, matrices, about.regions, label, passed)
    if about.kind == "seed":
        return _seed_figure(name, caption, about, values, label, marked)
    if about.kind == "region":
        return region_figure(name, caption, values, about.regions, label, marked)
    flags = marked or {title: np.zeros(len(about.names), dtype=bool) for title in values}
    draw = {"pair": _draw_pairs, "graph": _draw_curves, "named": _draw_bars}[about.kind]
    canvas = draw(about.names, values, flags, label)
    if about.kind == "named" and len(about.names) > _MOST_BARS:
        caption += f" The {_MOST_BARS} largest of {len(about.names):,} are shown."
    columns = {f"{label}: {title}": numbers for title, numbers in values.items()}
    return Figure(name, canvas, caption, about.names.drop(columns=["region_a", "region_b"]).assign(**columns))


def _seed_figure(
    name: str, caption: str, about: FeatureSet, values: ByTitle, label: str, marked: ByTitle | None
) -> Figure:
    positions = {region: position for position, region in enumerate(about.regions["name"])}
    seeds, targets = (about.names[end].map(positions).to_numpy() for end in ("region_a", "region_b"))

    def as_matrices(by_title: ByTitle, elsewhere: float | bool) -> dict[str, np.ndarray]:
        matrices = {}
        for title, numbers in by_title.items():
            matrices[title] = np.full((len(about.regions),) * 2, elsewhere)
            matrices[title][seeds, targets] = numbers
            matrices[title][targets, seeds] = numbers
        return matrices

    seed_regions = np.unique(seeds)
    matrices = as_matrices(values, np.nan)
    passed = as_matrices(marked or dict.fromkeys(values, np.zeros(len(seeds), dtype=bool)), False)
    maps, rings = {}, {}
    for title, matrix in matrices.items():
        if len(seed_regions) > _MOST_SEED_MAPS:
            largest = np.nan_to_num(np.abs(matrix[seed_regions]), nan=-1).argmax(axis=0)
            maps[title] = matrix[seed_regions[largest], np.arange(len(matrix))]
            rings[title] = passed[title][seed_regions].any(axis=0)
            continue
        for seed in seed_regions:
            seed_title = f"{title}\nwith {about.regions['name'][seed]}"
            maps[seed_title] = matrix[seed]
            rings[seed_title] = passed[title][seed]
    if len(seed_regions) > _MOST_SEED_MAPS:
        caption += (
            f" Each region shows the largest value of its edges with the seed's {len(seed_regions)} regions."
        )
    else:
        caption += " Each region shows its edge with the seed."
    return region_figure(name, caption, maps, about.regions, label, rings if marked else None)


def _draw_pairs(names: pd.DataFrame, values: ByTitle, marked: ByTitle, label: str) -> Any:
    canvas, panels = plots.panels(len(values), 2, (3.6, 3.1))
    limit = float(np.nan_to_num(np.abs(list(values.values()))).max()) or 1.0
    signed = any((numbers < 0).any() for numbers in values.values())
    for panel, (title, numbers) in zip(panels, values.items(), strict=True):
        matrix = _pair_matrix(names, numbers)
        image = panel.imshow(
            matrix, cmap=plots.SIGNED if signed else None, vmin=-limit if signed else 0, vmax=limit
        )
        panel.set_xticks(range(len(matrix)), matrix.index, rotation=90)
        panel.set_yticks(range(len(matrix)), matrix.index)
        panel.set(title=title, xlabel="Network", ylabel="Network")
        across, down = np.nonzero(_pair_matrix(names, marked[title]).to_numpy() > 0)
        panel.scatter(across, down, 14, "black", ec="white", lw=0.5)
    plots.colour_bar(image, panels, label)
    return canvas


def _pair_matrix(names: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """Networks x networks, from a value for each row of `names`."""
    networks = pd.Index(pd.unique(names[["network_a", "network_b"]].to_numpy().ravel()))
    first, second = (networks.get_indexer(names[end]) for end in ("network_a", "network_b"))
    matrix = np.full((len(networks), len(networks)), np.nan)
    matrix[first, second] = values
    matrix[second, first] = values
    return pd.DataFrame(matrix, networks, networks)


def _draw_curves(names: pd.DataFrame, values: ByTitle, marked: ByTitle, label: str) -> Any:
    canvas, panels = plots.panels(len(values), 2, (3.6, 3.1))
    curves = names.dropna(subset="density").groupby("measure", sort=False)
    for panel, (title, numbers) in zip(panels, values.items(), strict=True):
        for colour, (measure, rows) in zip(plots.COLOURS, curves, strict=False):
            panel.plot(
                rows["density"], numbers[rows.index], color=colour, label=str(measure).replace("_", " ")
            )
            faces = np.where(marked[title][rows.index], colour, "#ffffff")
            panel.scatter(rows["density"], numbers[rows.index], 18, faces, ec=colour, zorder=3)
        panel.axhline(0, color=plots.GREY, linewidth=0.5)
        panel.set(title=title, xlabel="Density (share of edges kept)", ylabel=label)
    canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return canvas


def _draw_bars(names: pd.DataFrame, values: ByTitle, marked: ByTitle, label: str) -> Any:
    sizes = np.nan_to_num(np.abs(list(values.values()))).max(axis=0)
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_BARS])
    canvas, panels = plots.panels(len(values), 2, (3.6, 1.0 + 0.18 * len(shown)), sharex=True)
    for panel, (title, numbers) in zip(panels, values.items(), strict=True):
        colours = np.where(marked[title][shown], plots.COLOURS[1], plots.GREY)
        panel.barh(range(len(shown)), numbers[shown], height=0.6, color=colours)
        panel.set_yticks(range(len(shown)), [plots.shortened(name) for name in names["feature"][shown]])
        panel.axvline(0, color="black", linewidth=0.5)
        panel.set(title=title, xlabel=label, ylabel="Measure", ylim=(len(shown) - 0.3, -0.7))
    return canvas
