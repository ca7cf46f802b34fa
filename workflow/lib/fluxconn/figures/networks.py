"""Whole figures of networks, regional values and states, on a brain where there is one. Private."""

import textwrap
from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from fluxconn.core.result import Figure
from fluxconn.figures import plots, surface
from fluxconn.figures.brain import brain_edges, brain_values, has_positions

_MOST_PANELS = 12
_NAME_WIDTH = 26
# A journal's full width, and that of a column and a half, in inches.
_PAGE_WIDTH = 7.2
_NARROW_WIDTH = 5.4


class _Layout(NamedTuple):
    """A panel for each matrix, one for each brain (or none), and the views that fit in a brain's panel."""

    canvas: Canvas
    matrices: list[Axes]
    brains: list[Axes]
    views: str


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
    layout = _layout(len(shown), has_positions(regions))
    limit = limit or _limit(list(shown.values()))
    for panel, (title, matrix) in enumerate(shown.items()):
        passed = np.where(marked[title], matrix, 0) if marked else None
        image = _matrix_panel(layout.matrices[panel], matrix, regions, title, limit, passed)
        if layout.brains:
            edges = matrix if passed is None else passed
            brain_edges(layout.brains[panel], edges, regions, limit=limit, views=layout.views)
    plots.colour_bar(image, layout.matrices + layout.brains, label)
    if marked:
        where = "Above the diagonal" if plots.is_symmetric(matrix) else "Ringed in the matrix"
        if layout.brains:
            where += ", and on the brain"
        caption += f" {where}: the edges that passed the test."
    table = plots.edge_table(_table_columns(matrices, label, marked), regions)
    return Figure(name, layout.canvas, caption + _left_out(len(matrices)), table)


def region_figure(
    name: str,
    caption: str,
    values: Mapping[str, np.ndarray],
    regions: pd.DataFrame,
    label: str,
    marked: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """A value for each region under each title: on a brain, or else as bars. See `network_figure`."""
    shown = {title: np.asarray(column, dtype=float) for title, column in list(values.items())[:_MOST_PANELS]}
    all_values = np.concatenate(list(shown.values()))
    signed = bool((all_values < 0).any())
    limit = float(np.abs(all_values[np.isfinite(all_values)]).max(initial=0))
    on_brain = has_positions(regions)
    columns, size = _region_grid(len(shown), regions)
    canvas, axes = plots.panels(len(shown), columns, size, sharey=not on_brain)
    for number, (title, column) in enumerate(shown.items()):
        passed = marked[title] if marked else None
        if on_brain:
            views = "lz" if columns > 2 else "lzr"
            image = brain_values(axes[number], column, regions, None, signed, limit, passed, views)
        else:
            _region_bars(axes[number], column, regions, passed, size[0])
            axes[number].set_ylabel(label if number % columns == 0 else "")
        axes[number].set_title(title)
    if on_brain and image:
        plots.colour_bar(image, axes, label)
    if marked:
        caption += f" {'Ringed' if on_brain else 'Orange'}: the regions that passed the test."
    data = {"region": regions["name"]} | _table_columns(values, label, marked)
    table = pd.DataFrame({heading: np.asarray(column) for heading, column in data.items()})
    return Figure(name, canvas, caption + _left_out(len(values)), table)


def state_figure(
    states: np.ndarray, shares: Sequence[float], regions: pd.DataFrame, label: str, names: Sequence[str] = ()
) -> Figure:
    """The figure "states", of states x regions x regions or states x regions.

    shares: each state's share of the time.
    label: what the values are, with their unit.
    names: for each state, a few words to go under its title.
    """
    titled = {f"State {number + 1} ({shares[number]:.0%})": state for number, state in enumerate(states)}
    figure = _state_panels(titled, states, shares, regions, label)
    name_of = dict(zip(titled, names, strict=False))
    for axes in figure.figure.axes:
        if name := name_of.get(axes.get_title()):
            axes.set_title(f"{axes.get_title()}\n{textwrap.fill(name, _NAME_WIDTH)}", fontsize=7)
    return figure


def _state_panels(
    titled: dict[str, np.ndarray],
    states: np.ndarray,
    shares: Sequence[float],
    regions: pd.DataFrame,
    label: str,
) -> Figure:
    caption = "Each state, with its share of the time."
    if states.ndim == 2:
        return region_figure("states", caption, titled, regions, label)
    if len(states) == 1 or not has_positions(regions):
        return network_figure("states", caption, titled, regions, label)
    # The strongest edges are much the same in every state, so the brains show what sets each apart.
    shown = states[:_MOST_PANELS]
    differences = shown - np.average(states, axis=0, weights=shares)
    layout = _layout(len(shown), on_brain=True, brains_below=True)
    state_limit = _limit(list(shown))
    difference_limit = _limit(list(differences))
    for panel, title in enumerate(list(titled)[:_MOST_PANELS]):
        image = _matrix_panel(layout.matrices[panel], shown[panel], regions, title, state_limit)
        lines = brain_edges(
            layout.brains[panel], differences[panel], regions, limit=difference_limit, views=layout.views
        )
    assert lines is not None
    first_row = slice(_columns(len(shown)))
    plots.colour_bar(image, layout.matrices[first_row], label)
    plots.colour_bar(lines, layout.brains[first_row], "Difference from the mean")
    caption += " On the brain: the edges in which it differs most from the mean over all states."
    return Figure(
        "states", layout.canvas, caption + _left_out(len(states)), plots.edge_table(titled, regions)
    )


def _columns(panels: int) -> int:
    """The number of matrices in a row that leaves the fewest gaps."""
    if panels <= 5:
        return panels
    return 3 if panels in (6, 9) else 4


def _layout(panels: int, on_brain: bool, brains_below: bool = False) -> _Layout:
    """One or two matrices have their brains beside them, unless `brains_below`. More have them below."""
    if on_brain and panels <= 2 and not brains_below:
        canvas, axes = plots.panels(2 * panels, 2, (3.6, 2.35), width_ratios=[1, 2.3])
        return _Layout(canvas, axes[::2], axes[1::2], "lzr")
    columns = _columns(panels)
    rows = ceil(panels / columns)
    is_narrow = columns > 2
    # All sizes are in inches. A narrow panel has no labels below it, and one view of the brain.
    side = min(5.5 / columns, 3.4)
    row_heights = [side]
    margin = 0.45 if is_narrow else 0.95
    if on_brain:
        row_heights.append(side * (1.25 if is_narrow else 0.4))
        margin += 0.1
    heights = row_heights * rows
    width = _NARROW_WIDTH if panels == 1 else _PAGE_WIDTH
    canvas = Canvas(figsize=(width, sum(heights) + rows * margin), layout="constrained")
    grid = canvas.add_gridspec(len(heights), columns, height_ratios=heights)
    cells = [(panel // columns * len(row_heights), panel % columns) for panel in range(panels)]
    matrices = [canvas.add_subplot(grid[row, column]) for row, column in cells]
    brains = [canvas.add_subplot(grid[row + 1, column]) for row, column in cells] if on_brain else []
    return _Layout(canvas, matrices, brains, "z" if is_narrow else "lzr")


def _region_grid(panels: int, regions: pd.DataFrame) -> tuple[int, tuple[float, float]]:
    """For `region_figure`: the number of columns, and a panel's width and height in inches."""
    columns = {1: 1, 3: 3, 5: 3, 6: 3, 9: 3}.get(panels, 2)
    on_brain = has_positions(regions)
    if on_brain and surface.views_of(regions):
        if panels in (4, 7, 8):
            columns = 4
        return columns, (_NARROW_WIDTH, 3.0) if columns == 1 else (
            _PAGE_WIDTH / columns,
            0.25 + 4.3 / columns,
        )
    if columns == 1:
        return columns, (_PAGE_WIDTH, 2.3)
    return columns, (_PAGE_WIDTH / columns, 1.45 if on_brain else 1.9)


def _region_bars(
    axes: Axes, values: np.ndarray, regions: pd.DataFrame, passed: np.ndarray | None, inches: float
) -> None:
    order = plots.network_order(regions)
    colours: Any = plots.COLOURS[0]
    if passed is not None:
        colours = np.where(np.asarray(passed)[order], plots.COLOURS[1], plots.GREY)
    axes.vlines(range(len(values)), 0, values[order], colours, linewidth=min(8, 45 * inches / len(values)))
    axes.set_xlim(-1, len(values))
    plots.label_regions(axes, regions.iloc[order], "x")


def _matrix_panel(
    axes: Axes,
    matrix: np.ndarray,
    regions: pd.DataFrame,
    title: str,
    limit: float,
    passed: np.ndarray | None = None,
) -> Any:
    """Draw one matrix. `passed` is not 0 at the edges that passed a test.

    A symmetric matrix shows only those above its diagonal. They are ringed if few, or if it is directed.
    """
    symmetric = plots.is_symmetric(matrix)
    order = plots.network_order(regions)
    if passed is not None and symmetric:
        position = np.argsort(order)
        above_diagonal = position[:, None] < position
        matrix = np.where(above_diagonal & (passed == 0), np.nan, matrix)
    image = plots.region_matrix(axes, matrix, regions, limit=limit)
    axes.set_title(title)
    place = axes.get_subplotspec()
    assert place is not None
    if place.get_gridspec().ncols > 2:
        axes.set(xlabel="Region, as in the rows", xticks=[])
    if not symmetric:
        axes.set(xlabel="Target", ylabel="Source")
    if not place.is_first_col():
        axes.set_ylabel("")
        axes.tick_params(labelleft=False)
    if passed is None:
        return image
    if symmetric:
        axes.axline((0, 0), slope=1, color="black", linewidth=0.4)
    if not symmetric or np.count_nonzero(passed) < len(regions):
        ringed = passed[np.ix_(order, order)]
        rows, columns = np.nonzero(np.triu(ringed, 1) if symmetric else ringed)
        # Inside a large cell of a dark colour, a black ring would be lost.
        has_large_cells = len(regions) <= 20
        is_dark = np.abs(matrix[np.ix_(order, order)][rows, columns]) > 0.7 * limit
        colours = np.where(is_dark & has_large_cells, "white", "black")
        axes.scatter(
            columns, rows, 20 if has_large_cells else 5, "none", edgecolors=colours.tolist(), linewidths=0.5
        )
    return image


def _table_columns(
    values: Mapping[str, np.ndarray], label: str, marked: Mapping[str, np.ndarray] | None
) -> dict[str, np.ndarray]:
    """The headings and values of the table that is saved beside a figure."""
    columns = {title or label: array for title, array in values.items()}
    return columns | {f"passed {title}".strip(): flags for title, flags in (marked or {}).items()}


def _limit(matrices: list[np.ndarray]) -> float:
    """The largest absolute value off the diagonals."""
    values = np.array(matrices, dtype=float)[:, ~np.eye(len(matrices[0]), dtype=bool)]
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _left_out(panels: int) -> str:
    return f" The first {_MOST_PANELS} of {panels} are shown." if panels > _MOST_PANELS else ""
