"""Regional values on the inflated cortex, where the regions are those of a surface atlas. Private."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from fluxconn.figures.plots import SMALL

# For each side: vertices x 3, triangles x 3, and each vertex's region by name.
Cortex = dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]
# The pixels of one view of one hemisphere.
_HEIGHT = 250
_WIDTH = 370


class Views(NamedTuple):
    """One picture of both hemispheres, from outside above and from inside below.

    region: each pixel's position in `names`; -1 off the brain. light: from 0 to 1.
    """

    names: pd.Index
    region: np.ndarray
    light: np.ndarray


_VIEWS: ContextVar[Callable[[], Views | None]] = ContextVar("views", default=lambda: None)


@contextmanager
def using(cortex: Callable[[], Cortex | None]) -> Iterator[None]:
    """Within this, regional values go on that cortex. It is asked for only when a figure needs it."""

    @cache
    def views() -> Views | None:
        meshes = cortex()
        return _views(meshes) if meshes else None

    token = _VIEWS.set(views)
    try:
        yield
    finally:
        _VIEWS.reset(token)


def views_of(regions: pd.DataFrame) -> Views | None:
    """The cortex in use, if it has all of these regions."""
    views = _VIEWS.get()()
    return views if views and regions["name"].isin(views.names).all() else None


def _views(cortex: Cortex) -> Views:
    names = pd.Index(np.unique(np.concatenate([labels for *_, labels in cortex.values()])))

    def view(side: str, eye: int) -> np.ndarray:
        points, triangles, labels = cortex[side]
        return _view(points, triangles, names.get_indexer(labels), eye)

    region, light = np.block([[view("L", -1), view("R", 1)], [view("L", 1), view("R", -1)]])
    return Views(names, region.astype(int), light)


def _view(points: np.ndarray, triangles: np.ndarray, labels: np.ndarray, eye: int) -> np.ndarray:
    """Region and light, 2 x rows x columns, seen from the right (1) or the left (-1).

    An inflated surface hardly hides itself, so a pixel shows the nearest vertex that faces the eye.
    """
    from scipy.spatial import KDTree

    corners = points[triangles]
    triangle_normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.zeros_like(points)
    np.add.at(normals, triangles, triangle_normals[:, None])
    facing = eye * normals[:, 0] / np.linalg.norm(normals, axis=1)

    # Each vertex's row and column, with the hemisphere centred and nearly filling the picture.
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    projected = (points - centre)[:, [2, 1]] * (-1, eye)
    zoom = 0.96 * (np.array([_HEIGHT, _WIDTH]) / np.ptp(projected, axis=0)).min()
    projected = projected * zoom + (_HEIGHT / 2, _WIDTH / 2)

    visible = np.flatnonzero(facing > 0)
    pixels = np.moveaxis(np.indices((_HEIGHT, _WIDTH)), 0, -1)
    # A pixel with no vertex near it gets the index after the last, which stands for the background.
    _, nearest = KDTree(projected[visible]).query(pixels, distance_upper_bound=3)
    return np.array([np.append(labels[visible], -1)[nearest], np.append(facing[visible], 1)[nearest]])


def paint(
    axes: Axes, views: Views, values: pd.Series, outlined: pd.Series, colour_scale: dict[str, Any]
) -> AxesImage:
    """`values` and `outlined` are indexed by region. The rest of the cortex is grey."""
    picture = np.r_[values.reindex(views.names), np.nan][views.region]
    image = axes.imshow(picture, **colour_scale)
    border = (views.region != np.roll(views.region, 1, 0)) | (views.region != np.roll(views.region, 1, 1))
    inside = np.r_[outlined.reindex(views.names, fill_value=False), False][views.region]
    neighbours_inside = np.array([np.roll(inside, step, axis) for step in (-1, 1) for axis in (0, 1)])
    on_outline = np.any(neighbours_inside != inside, axis=0)
    has_no_value = np.isnan(picture) & (views.region >= 0)
    shadow = 0.45 * (1 - views.light) ** 2 + 0.18 * (border | has_no_value)
    # A black layer on top, whose opacity gives the shading and the outlines.
    ink = np.zeros((*picture.shape, 4))
    ink[..., 3] = np.where(on_outline, 1, shadow)
    axes.imshow(ink, interpolation="auto")
    for side, x, align in (("L", 0, "left"), ("R", 2 * _WIDTH, "right")):
        axes.text(x, 0, side, ha=align, va="top", color="0.35", fontsize=SMALL + 1)
    axes.set_axis_off()
    return image
