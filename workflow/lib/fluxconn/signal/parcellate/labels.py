"""Label images on a voxel grid or on the cortical meshes, and looking them up at other locations.

Labels here are positions: 0 for none, and 1 for the first region. `renumber` makes them so.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import nibabel as nib
import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.inputs.images.locations import Grayordinates, Voxels
from fluxconn.inputs.images.read import grayordinates_of, values_of, voxels_of
from fluxconn.signal.parcellate.meshes import on_mesh

# Voxels are handled so many at a time, to bound the memory.
_CHUNK = 250_000
# Labels that were stored as scaled integers come back off by less than this.
_SCALING_ERROR = 0.05


@dataclass(frozen=True, eq=False)
class VolumeLabels:
    grid: Voxels
    values: np.ndarray

    @classmethod
    def from_image(cls, image: Any, path: Path) -> Self:
        return cls(voxels_of(image, path), _whole_numbers(values_of(image, path), path))

    def present(self) -> np.ndarray:
        return np.unique(self.values[self.values != 0])

    def renumber(self, positions: Mapping[int, int]) -> Self:
        return replace(self, values=_renumbered(self.values, positions))

    def at(self, points: np.ndarray) -> np.ndarray:
        """The nearest voxel's label, for each of points x 3 (mm)."""
        nearest = self.grid.nearest(points)
        return np.where(nearest >= 0, self.values[nearest], 0)

    def on(self, grid: Voxels) -> np.ndarray:
        """The labels resampled to another grid, by nearest neighbour."""
        if grid.same_as(self.grid):
            return self.values
        return np.concatenate([self.at(grid.coordinates(part)) for part in _chunks(np.arange(grid.size))])

    def share_inside(self, grid: Voxels, regions: int) -> np.ndarray:
        """The share of each region that lies in the field of view of `grid`."""
        labelled = np.flatnonzero(self.values)
        inside = np.concatenate(
            [grid.nearest(self.grid.coordinates(part)) >= 0 for part in _chunks(labelled)]
        )
        return np.nan_to_num(label_means(self.values[labelled], inside[:, None], regions)[:, 0])

    def centres(self, regions: int) -> np.ndarray:
        labelled = np.flatnonzero(self.values)
        return label_means(self.values[labelled], self.grid.coordinates(labelled), regions)


@dataclass(frozen=True, eq=False)
class SurfaceLabels:
    """For each side, a label for every vertex of its mesh; and labels of subcortical voxels, if any."""

    sides: dict[str, np.ndarray]
    subcortex: VolumeLabels | None = None

    @classmethod
    def from_image(cls, image: Any, path: Path) -> tuple[Self, dict[int, str]]:
        """A CIFTI label file's labels, and the name of each label value."""
        grid = grayordinates_of(image, path)
        axis = image.header.get_axis(0)
        values = _whole_numbers(values_of(image, path), path)
        sides = {side: np.zeros(size, dtype=np.int32) for side, size in grid.meshes.items()}
        for side, labels in sides.items():
            labels[grid.vertex[grid.side == side]] = values[grid.side == side]
        subcortex = None
        if (voxels := grid.side == "").any():
            models = image.header.get_axis(1)
            volume = Voxels(tuple(models.volume_shape), models.affine)
            subcortex = VolumeLabels(volume, np.zeros(volume.size, dtype=np.int32))
            subcortex.values[volume.nearest(grid.voxel_xyz[voxels])] = values[voxels]
        table = axis.label[0] if isinstance(axis, nib.cifti2.LabelAxis) else {}
        return cls(sides, subcortex), {int(value): name for value, (name, _) in table.items()}

    def present(self) -> np.ndarray:
        parts = [*self.sides.values(), *([self.subcortex.values] if self.subcortex else [])]
        return np.setdiff1d(np.concatenate(parts), [0])

    def renumber(self, positions: Mapping[int, int]) -> Self:
        sides = {side: _renumbered(labels, positions) for side, labels in self.sides.items()}
        return replace(self, sides=sides, subcortex=self.subcortex and self.subcortex.renumber(positions))

    def on(self, grid: Grayordinates) -> np.ndarray:
        """The labels at a CIFTI file's locations, matched by side and vertex, and by voxel."""
        labels = np.zeros(grid.size, dtype=np.int32)
        for side in grid.meshes.keys() & self.sides.keys():
            here = grid.side == side
            labels[here] = on_mesh(self.sides[side], grid.meshes[side])[grid.vertex[here]]
        if self.subcortex:
            labels[grid.side == ""] = self.subcortex.at(grid.voxel_xyz[grid.side == ""])
        return labels


def label_means(labels: np.ndarray, values: np.ndarray, regions: int) -> np.ndarray:
    """Regions x columns: the mean of locations x columns under each label; NaN for an absent one."""
    sums = [np.bincount(labels, column, regions + 1)[1:] for column in values.T]
    with np.errstate(invalid="ignore"):
        return np.column_stack(sums) / np.bincount(labels, minlength=regions + 1)[1:, None]


def _chunks(values: np.ndarray) -> list[np.ndarray]:
    return np.array_split(values, len(values) // _CHUNK + 1)


def _renumbered(values: np.ndarray, positions: Mapping[int, int]) -> np.ndarray:
    known = np.array(sorted({0, *positions}))
    places = np.array([positions.get(int(value), 0) for value in known], dtype=np.int16)
    result = np.zeros(len(values), dtype=np.int16)
    for piece, renumbered in zip(_chunks(values), _chunks(result), strict=True):
        nearest = np.searchsorted(known[:-1], piece)
        renumbered[:] = np.where(known[nearest] == piece, places[nearest], 0)
    return result


def _whole_numbers(values: np.ndarray, path: Path) -> np.ndarray:
    """A piece at a time, as a subject's own labels may have tens of millions of voxels."""
    if values.max() >= 2**31:
        raise InputError(f"{path}: has values too large to be labels, up to {values.max():.4g}.")
    labels = np.empty(len(values), dtype=np.int32)
    for piece, rounded in zip(_chunks(values), _chunks(labels), strict=True):
        positive = np.maximum(piece, 0)
        rounded[:] = np.rint(positive) if piece.dtype.kind == "f" else positive
        if (error := np.abs(positive - rounded)).max() > _SCALING_ERROR:
            raise InputError(
                f"{path}: has values that are not whole numbers, such as {piece[error.argmax()]:.4g}. A "
                "label image must be resampled by nearest neighbour; probability maps need one 4D image."
            )
    return labels
