"""The style that all figures share, and matrices of regions. Private.

Import it only inside `draw`, or from a module that `draw` imports: matplotlib is slow to load.
"""

import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, Locator

from fluxconn.figures.numbers import keep

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000"]
GREY = "#8c8c8c"
SIGNED = "RdBu_r"
UNSIGNED = "viridis"
SMALL = 5.5
"""The size of tick labels and notes, in points."""
_MOST_DPI = 400
# An axis with more regions than this is labelled by network, if it has no more networks than this.
_MOST_NETWORKS = 24
_MOST_REGION_TICKS = 40
# In characters: a longer name is shortened, and a longer label is wrapped.
_LONGEST_NAME = 26

# Text is sized for print, since a figure is saved at the width of a journal's column.
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 8,
    "axes.titley": 1.0,  # To place it by itself, matplotlib would measure every tick at each pass.
    "font.size": 7,
    "image.cmap": UNSIGNED,
    "image.interpolation": "nearest",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "figure.dpi": 180,
    "savefig.dpi": "figure",
    "svg.fonttype": "none",
    "svg.hashsalt": "fluxconn",
    **{f"{axis}tick.major.{key}": value for axis in "xy" for key, value in (("size", 2), ("width", 0.6))},
    # Users' names are shown as typed, even with dollar signs in them.
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}


def style() -> AbstractContextManager[None]:
    """In force while a method draws. Write Greek letters as themselves, not as TeX."""
    return rc_context(_STYLE)


def panels(
    number: int = 1, columns: int = 3, size: tuple[float, float] = (3.6, 3.0), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `number` panels, each `size` inches, in rows of up to `columns`.

    It is saved in the same proportions at the nearest of a journal's widths: 3.5, 5.4 or 7.2 inches.
    """
    columns = min(columns, number)
    rows = ceil(number / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[number:]:
        spare.remove()
    return figure, axes[:number]


def colours(number: int) -> list[str]:
    """A colour for each of `number` states or groups, safe for colour-blind readers."""
    if number <= len(COLOURS):
        return COLOURS[:number]
    return [to_hex(colour) for colour in colormaps[UNSIGNED](np.linspace(0, 1, number))]


def scale(values: np.ndarray, signed: bool, limit: float | None = None) -> dict[str, Any]:
    """The `cmap` and `norm` that cover the values, or that end at `limit`."""
    finite = values[np.isfinite(values)]
    limit = limit or float(np.abs(finite).max(initial=0)) or 1.0
    low = -limit if signed else float(finite.min(initial=0))
    return {"cmap": colormaps[SIGNED if signed else UNSIGNED], "norm": Normalize(low, limit)}


def colour_bar(image: ScalarMappable, axes: Sequence[Axes], label: str) -> None:
    """One bar beside these panels. If any of their values lie beyond its ends, it says so."""
    figure = axes[0].get_figure()
    assert figure is not None
    low, high = image.get_clim()
    arrays = [artist.get_array() for panel in axes for artist in (*panel.images, *panel.collections)]
    # An array of three dimensions holds colours, not values.
    drawn = [np.ma.compressed(array) for array in arrays if array is not None and array.ndim < 3]
    values = np.concatenate([[low, high], *drawn])
    least = np.nanmin(values)
    most = np.nanmax(values)
    rounding = 1e-6 * (high - low)
    goes_below = least < low - rounding
    goes_above = most > high + rounding
    label = textwrap.fill(label, _LONGEST_NAME)
    if goes_below or goes_above:
        extreme = least if not goes_above or -least > most else most
        label += f"\n(values reach {extreme:.3g})"
    extend = "min" if goes_below else "neither"
    if goes_above:
        extend = "both" if goes_below else "max"
    figure.colorbar(image, ax=list(axes), label=label, shrink=0.75, pad=0.02, extend=extend)


class _TicksThatFit(Locator):
    """Of the given ticks, those whose labels have room at the size at which the axis is drawn."""

    def __init__(self, ticks: np.ndarray) -> None:
        self._ticks = ticks

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        pixels = axis.axes.bbox.width if axis.axis_name == "x" else axis.axes.bbox.height
        label_pixels = 1.1 * SMALL * axis.figure.dpi / 72
        least_spacing = label_pixels * np.ptp(axis.get_view_interval()) / max(pixels, 1)
        kept: list[float] = []
        for tick in self._ticks:
            if not kept or tick - kept[-1] >= least_spacing:
                kept.append(tick)
        return kept


def name_ticks(axis: Axis, ticks: np.ndarray, names: Sequence[Any] | np.ndarray) -> None:
    """Small labels at increasing ticks, as many as fit."""
    labels = dict(zip(ticks.tolist(), map(shortened, names), strict=True))
    axis.set_major_locator(_TicksThatFit(ticks))
    axis.set_major_formatter(FuncFormatter(lambda tick, _: labels.get(tick, "")))
    rotation = 90 if axis is axis.axes.xaxis else 0
    axis.set_tick_params(labelsize=SMALL, labelrotation=rotation, pad=1.5)


def shortened(name: Any, most: int = _LONGEST_NAME) -> str:
    """Its two ends, since names tend to differ in the last."""
    text = str(name)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def network_order(regions: pd.DataFrame) -> np.ndarray:
    """The order that groups regions by network, with networks in order of first appearance."""
    return np.argsort(pd.factorize(regions["network"])[0], kind="stable")


def label_regions(axes: Axes, regions: pd.DataFrame, which: str = "xy") -> None:
    """Label rows or columns that are in the order of `regions`: by network if many, else by name."""
    figure = axes.get_figure(root=True)
    if figure:
        # With fewer pixels than regions, whole rows of a matrix would be left out.
        figure.set_dpi(max(figure.get_dpi(), min(0.8 * len(regions), _MOST_DPI)))
    networks = regions["network"].to_numpy()
    starts = np.flatnonzero(np.r_[True, networks[1:] != networks[:-1]])
    by_network = len(regions) > _MOST_NETWORKS and 1 < len(starts) <= _MOST_NETWORKS
    ticks: np.ndarray
    if by_network:
        stops = np.r_[starts[1:], len(regions)]
        ticks = (starts + stops - 1) / 2
        labels = networks[starts]
    else:
        ticks = np.arange(0, len(regions), ceil(len(regions) / _MOST_REGION_TICKS))
        labels = regions["name"].to_numpy()[ticks]
    for name, axis, line in (("x", axes.xaxis, axes.axvline), ("y", axes.yaxis, axes.axhline)):
        if name in which:
            name_ticks(axis, ticks, labels)
            axis.set_label_text("Region, by network" if by_network else "Region")
            for start in starts[1:] if by_network else ():
                line(start - 0.5, color="black", linewidth=0.3)


def region_matrix(
    axes: Axes,
    matrix: np.ndarray,
    regions: pd.DataFrame,
    label: str | None = None,
    signed: bool = True,
    limit: float | None = None,
) -> AxesImage:
    """Draw regions x regions, grouped by network, without its diagonal; `label` adds a colour bar."""
    order = network_order(regions)
    shown = matrix[np.ix_(order, order)].astype(float)
    np.fill_diagonal(shown, np.nan)
    image = axes.imshow(shown, interpolation="auto", **scale(shown, signed, limit))
    label_regions(axes, regions.iloc[order])
    keep(axes, lambda: edge_table({"value": matrix}, regions))
    if label:
        colour_bar(image, [axes], label)
    return image


def is_symmetric(matrix: np.ndarray) -> bool:
    return np.allclose(matrix, matrix.T, rtol=1e-5, atol=0, equal_nan=True)


def edge_table(matrices: dict[str, np.ndarray], regions: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair of regions, and a column for each matrix. In a directed one, a is the row."""
    size = len(regions)
    names = regions["name"].to_numpy()
    symmetric = all(map(is_symmetric, matrices.values()))
    first, second = np.triu_indices(size, 1) if symmetric else np.nonzero(~np.eye(size, dtype=bool))
    values = {" ".join(title.split()): matrix[first, second] for title, matrix in matrices.items()}
    return pd.DataFrame({"region_a": names[first], "region_b": names[second], **values})
