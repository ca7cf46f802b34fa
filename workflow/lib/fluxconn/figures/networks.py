"""Whole figures of networks, regional values and states, on a brain where there is one. Private."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from fluxconn.core.result import Figure
from fluxconn.figures import plots, surface
from fluxconn.figures.brain import brain_edges, brain_values, has_positions

_MOST_PANELS = 12


def network_figure(
    name: str,
    caption: str,
    matrices: Mapping[str, np.ndarray],
    regions: pd.DataFrame,
    label: str,
    marked: Mapping[str, np.ndarray] | None = None,
    limit: float | None = None,
) -> Figure:
    """Regions x regions matrices under their titles, on one scale, each also on a brain.

    label: what the values are, with their unit.
    marked: for each title, the edges that passed a test. The brain then shows only those.
    limit: where the colours end, if a few large values would wash out the rest. The figure says so.
    In a directed matrix, rows are sources.
    """
    shown = dict(list(matrices.items())[:_MOST_PANELS])
    edges = [np.where(marked[title], own, 0) if marked else own for title, own in shown.items()]
    canvas, squares, brains, views = _layout(len(shown), has_positions(regions))
    limit, order = limit or _limit(list(shown.values())), plots.network_order(regions)
    for axes, (title, matrix), passed in zip(squares, shown.items(), edges, strict=True):
        halves = bool(marked) and plots.is_symmetric(matrix)
        above = np.argsort(order)[:, None] < np.argsort(order)
        drawn = np.where(above & (passed == 0), np.nan, matrix) if halves else matrix
        image = _square(axes, drawn, regions, title, limit)
        if not plots.is_symmetric(matrix):
            axes.set(xlabel="Target", ylabel="Source" * bool(axes.get_ylabel()))
        if halves:
            axes.axline((0, 0), slope=1, color="black", linewidth=0.4)
        if marked and (not halves or np.count_nonzero(passed) < len(regions)):
            down, across = np.nonzero(np.triu(passed[np.ix_(order, order)], 1 if halves else -len(order)))
            axes.scatter(across, down, 5, "none", edgecolors="black", linewidths=0.4)
    for axes, own in zip(brains, edges, strict=False):
        brain_edges(axes, own, regions, limit=limit, views=views)
    plots.colour_bar(image, squares + brains, label)
    if marked:
        where = "Above the diagonal" if halves else "Ringed in the matrix"
        caption += f" {where}{', and on the brain' * bool(brains)}: the edges that passed the test."
    columns = {title or label: matrix for title, matrix in matrices.items()}
    columns |= {f"passed {title}".strip(): own for title, own in (marked or {}).items()}
    return Figure(name, canvas, caption + _left_out(len(matrices)), plots.edge_table(columns, regions))


def region_figure(
    name: str,
    caption: str,
    values: Mapping[str, np.ndarray],
    regions: pd.DataFrame,
    label: str,
    marked: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """A value for each region under each title: on a brain, or else as bars. See `network_figure`."""
    shown = {title: np.asarray(own, dtype=float) for title, own in list(values.items())[:_MOST_PANELS]}
    every, placed = np.concatenate(list(shown.values())), has_positions(regions)
    signed, limit = bool((every < 0).any()), float(np.abs(every[np.isfinite(every)]).max(initial=0))
    columns = {1: 1, 3: 3, 5: 3, 6: 3, 9: 3}.get(len(shown), 2)
    size = (7.2 / columns, 2.3 if columns == 1 else 1.45 if placed else 1.9)
    if placed and surface.views_of(regions):
        columns = 4 if len(shown) in (4, 7, 8) else columns
        size = (5.4, 3.0) if columns == 1 else (7.2 / columns, 0.25 + 4.3 / columns)
    canvas, axes = plots.panels(len(shown), columns, size, sharey=not placed)
    order = plots.network_order(regions)
    for panel, (title, own) in zip(axes, shown.items(), strict=True):
        passed = marked[title] if marked else None
        if placed:
            image = brain_values(
                panel, own, regions, None, signed, limit, passed, "lz" if columns > 2 else "lzr"
            )
        else:
            colours: Any = plots.COLOURS[0]
            if passed is not None:
                colours = np.where(np.asarray(passed)[order], plots.COLOURS[1], plots.GREY)
            panel.vlines(range(len(own)), 0, own[order], colours, linewidth=min(8, 45 * size[0] / len(own)))
            panel.set(xlim=(-1, len(own)), ylabel=label if axes.index(panel) % columns == 0 else "")
            plots.label_regions(panel, regions.iloc[order], "x")
        panel.set_title(title)
    if placed and image:
        plots.colour_bar(image, axes, label)
    caption += f" {'Ringed' if placed else 'Orange'}: the regions that passed the test." * bool(marked)
    data = {"region": regions["name"]} | {title or label: own for title, own in values.items()}
    data |= {f"passed {title}".strip(): own for title, own in (marked or {}).items()}
    table = pd.DataFrame({key: np.asarray(own) for key, own in data.items()})
    return Figure(name, canvas, caption + _left_out(len(values)), table)


def state_figure(states: np.ndarray, shares: Sequence[float], regions: pd.DataFrame, label: str) -> Figure:
    """The figure "states", of states x regions x regions or states x regions.

    shares: each state's share of the time.
    label: what the values are, with their unit.
    """
    titled = {f"State {number + 1} ({shares[number]:.0%})": own for number, own in enumerate(states)}
    caption = "Each state, with its share of the time."
    if states.ndim == 2:
        return region_figure("states", caption, titled, regions, label)
    if len(states) == 1 or not has_positions(regions):
        return network_figure("states", caption, titled, regions, label)
    # The strongest edges are much the same in every state, so the brains show what sets each apart.
    shown = states[:_MOST_PANELS]
    apart = shown - np.average(states, axis=0, weights=shares)
    canvas, squares, brains, views = _layout(len(shown), True, stacked=True)
    limits = _limit(list(shown)), _limit(list(apart))
    for square, brain, title, state, own in zip(squares, brains, titled, shown, apart, strict=False):
        image = _square(square, state, regions, title, limits[0])
        lines = brain_edges(brain, own, regions, limit=limits[1], views=views)
    assert lines is not None
    across = _columns(len(shown))
    plots.colour_bar(image, squares[:across], label)
    plots.colour_bar(lines, brains[:across], "Difference from the mean")
    caption += " On the brain: the edges in which it differs most from the mean over all states."
    return Figure("states", canvas, caption + _left_out(len(states)), plots.edge_table(titled, regions))


def _columns(number: int) -> int:
    return number if number <= 5 else 3 if number in (6, 9) else 4


def _layout(number: int, placed: bool, stacked: bool = False) -> tuple[Canvas, list[Axes], list[Axes], str]:
    """Panels for the matrices and for their brains, and the views that the brains have room for."""
    if placed and number <= 2 and not stacked:
        canvas, axes = plots.panels(2 * number, 2, (3.6, 2.35), width_ratios=[1, 2.3])
        return canvas, axes[::2], axes[1::2], "lzr"
    columns = _columns(number)
    rows, side = -(-number // columns), min(5.5 / columns, 3.4)
    heights = ([side, side * (1.25 if columns > 2 else 0.4)] if placed else [side]) * rows
    margins = rows * ((0.45 if columns > 2 else 0.95) + 0.1 * placed)
    canvas = Canvas(figsize=(5.4 if number == 1 else 7.2, sum(heights) + margins), layout="constrained")
    grid = canvas.add_gridspec(len(heights), columns, height_ratios=heights)
    cells = [(place // columns * (1 + placed), place % columns) for place in range(number)]
    squares = [canvas.add_subplot(grid[row, column]) for row, column in cells]
    brains = [canvas.add_subplot(grid[row + 1, column]) for row, column in cells if placed]
    return canvas, squares, brains, "z" if columns > 2 else "lzr"


def _square(axes: Axes, matrix: np.ndarray, regions: pd.DataFrame, title: str, limit: float) -> Any:
    image = plots.region_matrix(axes, matrix, regions, limit=limit)
    axes.set_title(title)
    spec = axes.get_subplotspec()
    assert spec is not None
    if spec.get_gridspec().ncols > 2:
        axes.set(xlabel="Region, as in the rows", xticks=[])
    if not spec.is_first_col():
        axes.set_ylabel("")
        axes.tick_params(labelleft=False)
    return image


def _limit(matrices: list[np.ndarray]) -> float:
    values = np.array(matrices, dtype=float)[:, ~np.eye(len(matrices[0]), dtype=bool)]
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _left_out(number: int) -> str:
    return f" The first {_MOST_PANELS} of {number} are shown." * (number > _MOST_PANELS)
