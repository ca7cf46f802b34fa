"""Edges and regional values on a glass brain, in views side by side in one panel. Private."""

import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from fluxconn.figures import surface
from fluxconn.figures.numbers import keep
from fluxconn.figures.plots import SMALL, colour_bar, edge_table, is_symmetric, scale

# More edges than this in one view hide each other.
_EDGES_PER_VIEW = 50
# For each of nilearn's outlines: the scale and the shift that take it to MNI mm.
_TO_MNI = {"side": ((0.38, 0.38), (-108, -70)), "top": ((0.36, 0.37), (-71, -107))}
# For each view: its outline, the MNI axes across and up, and which way the first of them runs.
_VIEWS = {"l": ("side", [1, 2], -1), "z": ("top", [0, 1], 1), "r": ("side", [1, 2], 1)}
# The space between views, and how far past the midline a region still shows in a side view.
_GAP_MM = 8
_MIDLINE_MM = 2
# No point of a head in MNI space is this far from the origin, and no atlas is this small.
_FARTHEST_MM = 130
_SMALLEST_MM = 5


def positions(regions: pd.DataFrame) -> np.ndarray:
    """Regions x 3 in MNI mm; NaN where unknown, and throughout if they cannot be MNI mm."""
    places = regions.reindex(columns=list("xyz")).to_numpy(dtype=float, copy=True)
    places[~np.isfinite(places).all(axis=1)] = np.nan
    farthest = np.nanmax(np.abs(places), initial=0)
    return places if _SMALLEST_MM < farthest < _FARTHEST_MM else np.full_like(places, np.nan)


def has_positions(regions: pd.DataFrame) -> bool:
    """Whether there is anything to draw on a brain."""
    return bool(np.isfinite(positions(regions)).any())


@cache
def outline(name: str) -> list[np.ndarray]:
    """Curves of points x 2, in MNI mm. Read from nilearn's files, as importing its plots takes seconds."""
    spec = find_spec("nilearn")
    assert spec and spec.origin
    file = Path(spec.origin).parent / "plotting" / "glass_brain_files" / f"brain_schematics_{name}.json"
    size, shift = _TO_MNI[name]
    along = np.linspace(0, 1, 6)[:, None, None]
    curves: list[np.ndarray] = []
    for path in json.loads(file.read_text())["paths"]:
        for item in path["items"]:
            points = np.array([item["pts"]], dtype=float)
            while points.shape[1] > 1:  # De Casteljau's construction of a Bezier curve
                points = (1 - along) * points[:, :-1] + along * points[:, 1:]
            curve = points[:, 0] * size + shift
            if curves and np.allclose(curves[-1][-1], curve[0]):
                curves[-1] = np.vstack([curves[-1], curve[1:]])
            else:
                curves.append(curve)
    return curves


def _glass(axes: Axes, places: np.ndarray, views: str) -> list[np.ndarray]:
    """Draw the outlines. Gives regions x 2 for each view, NaN for a region that the view leaves out."""
    projections = []
    left = 0.0
    for view in views:
        name, across, direction = _VIEWS[view]
        curves = [curve * (direction, 1) for curve in outline(name)]
        low = np.vstack(curves).min(axis=0)
        high = np.vstack(curves).max(axis=0)
        shift = np.array([left - low[0], -(low[1] + high[1]) / 2])
        axes.add_collection(
            LineCollection([curve + shift for curve in curves], colors="0.72", linewidths=0.45)
        )
        # A side view leaves out the other hemisphere.
        hidden = places[:, :1] * {"l": 1, "z": 0, "r": -1}[view] > _MIDLINE_MM
        projections.append(np.where(hidden, np.nan, places[:, across] * (direction, 1) + shift))
        right = left + high[0] - low[0]
        for side, x, align in (("l", left, "left"), ("r", right, "right")):
            if view == side or views == "z":
                axes.text(x, 72, side.upper(), ha=align, color="0.35", fontsize=SMALL + 1)
        left = right + _GAP_MM
    axes.set(xlim=(-_GAP_MM, left), ylim=(-98, 96), aspect="equal")
    axes.set_axis_off()
    return projections


def note(axes: Axes, *sentences: str) -> None:
    """Small lines of text under a panel. Empty sentences are skipped."""
    text = "\n".join(filter(None, sentences))
    axes.text(0.5, 0, text, transform=axes.transAxes, ha="center", va="top", fontsize=SMALL + 0.5)


def _unplaced(places: np.ndarray) -> str:
    number = int(np.isnan(places[:, 0]).sum())
    return f"Regions with no position: {number}." if number else ""


def brain_edges(
    axes: Axes,
    matrix: np.ndarray,
    regions: pd.DataFrame,
    label: str | None = None,
    limit: float | None = None,
    views: str = "lzr",
) -> ScalarMappable | None:
    """Draw the edges of regions x regions that are neither 0 nor NaN; of many, the strongest, saying so.

    `label` adds a colour bar. The views are l and r, a hemisphere from its side, and z, from above.
    If no region has a position, the panel is hidden.
    """
    if not has_positions(regions):
        axes.set_visible(False)
        return None
    places = positions(regions)
    matrix = np.nan_to_num(matrix.astype(float), posinf=0, neginf=0)
    # Of an edge's two directions, the stronger is drawn.
    undirected = np.where(np.abs(matrix) >= np.abs(matrix.T), matrix, matrix.T)
    placed = np.isfinite(places[:, 0])
    edges = np.argwhere(np.triu(undirected, 1) * np.outer(placed, placed))
    weakest_first = np.argsort(np.abs(undirected[*edges.T]), kind="stable")
    drawn = edges[weakest_first[-_EDGES_PER_VIEW * len(views) :]]
    values = undirected[*drawn.T]
    colour_scale = scale(undirected[*edges.T], True, limit)
    extra_width = 1.6 if len(drawn) < 30 else 0.7
    widths = 0.35 + extra_width * np.abs(values) / np.abs(values).max(initial=1e-300)
    degree = np.bincount(drawn.ravel(), minlength=len(places))
    node_sizes = np.where(degree, 1.5 + 14 * degree / max(degree.max(), 4), 0.6)
    node_colours = np.where(degree, "#333", "#aaa")
    for projected in _glass(axes, places, views):
        in_view = np.isfinite(projected[drawn]).all(axis=(1, 2))
        segments = list(projected[drawn[in_view]])
        lines = LineCollection(segments, array=values[in_view], lw=widths[in_view], **colour_scale)
        axes.add_collection(lines, autolim=False)
        nodes = np.isfinite(projected[:, 0])
        x, y = projected[nodes].T
        axes.scatter(x, y, node_sizes[nodes], node_colours[nodes], lw=0, zorder=3)
    notes = []
    if len(drawn) < len(edges):
        notes.append(f"Strongest {len(drawn)} of {len(edges):,}.")
    if not len(edges):
        notes.append("No edge was found.")
    if not is_symmetric(matrix):
        notes.append("Without direction.")
    note(axes, *notes, _unplaced(places))
    keep(axes, lambda: edge_table({"value": matrix}, regions).query("value != 0"))
    if label and len(edges):
        colour_bar(lines, [axes], label)
    return lines


def brain_values(
    axes: Axes,
    values: np.ndarray,
    regions: pd.DataFrame,
    label: str | None = None,
    signed: bool = True,
    limit: float | None = None,
    marked: np.ndarray | None = None,
    views: str = "lzr",
) -> ScalarMappable | None:
    """Draw a value for each region, with the `marked` ones ringed in black.

    The regions of a built-in surface atlas are painted on the cortex. Otherwise as `brain_edges`.
    """
    if not has_positions(regions):
        axes.set_visible(False)
        return None
    places = positions(regions)
    values = np.asarray(values, dtype=float)
    colour_scale = scale(values, signed, limit)
    weakest_first = np.argsort(np.abs(values), kind="stable")
    ringed = np.zeros(len(values), dtype=bool) if marked is None else np.asarray(marked, dtype=bool)
    cortex = surface.views_of(regions)
    if cortex:
        names = regions["name"].to_numpy()
        drawn: ScalarMappable = surface.paint(
            axes, cortex, pd.Series(values, names), pd.Series(ringed, names), colour_scale
        )
    else:
        share = np.nan_to_num(np.abs(values) / colour_scale["norm"].vmax).clip(0, 1)
        sizes = np.clip(3000 / len(values), 9, 45) * (0.3 + 0.7 * share)
        for projected in _glass(axes, places, views):
            in_view = weakest_first[np.isfinite(projected[weakest_first, 0] + values[weakest_first])]
            rings: Any = {
                "edgecolors": np.where(ringed[in_view], "black", "0.6"),
                "lw": 0.2 + 0.7 * ringed[in_view],
            }
            drawn = axes.scatter(
                projected[in_view, 0],
                projected[in_view, 1],
                sizes[in_view],
                values[in_view],
                zorder=3,
                **rings,
                **colour_scale,
            )
        note(axes, _unplaced(places))
    keep(axes, lambda: pd.DataFrame({"region": regions["name"].to_numpy(), "value": values}))
    if label:
        colour_bar(drawn, [axes], label)
    return drawn
