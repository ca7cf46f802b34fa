"""Spheres at MNI coordinates. They may overlap."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from fluxconn.inputs.images.locations import Grid, Voxels
from fluxconn.signal.parcellate.atlas import Parcels, describe
from fluxconn.signal.parcellate.standard import Sources

# The largest radius, 50 mm, at voxels of 0.5 mm.
_FARTHEST_VOXELS = 100


class Spheres:
    def __init__(self, centres: Mapping[str, Sequence[float]], radius: float, sources: Sources) -> None:
        self._centres = np.array(list(centres.values()), float)
        self._radius = radius
        self._sources = sources
        self.regions = describe(list(centres), self._centres)

    def lay_over(self, grid: Grid, subject_labels: Sequence[Path] = ()) -> Parcels:
        if isinstance(grid, Voxels):
            spheres = [grid.nearest(self._voxel_centres(grid, centre)) for centre in self._centres]
        else:
            points = self._sources.coordinates(grid)
            spheres = [np.flatnonzero(self._within(points, centre)) for centre in self._centres]
        inside = [locations[locations >= 0] for locations in spheres]
        sizes = np.array([len(locations) for locations in inside])
        members = sparse.csr_array(
            (np.ones(sizes.sum()), np.concatenate(inside), np.r_[0, sizes.cumsum()]),
            shape=(len(spheres), grid.size),
        )
        return Parcels(members, sizes / np.maximum([len(locations) for locations in spheres], 1))

    def _within(self, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - centre, axis=1) <= self._radius + 1e-6

    def _voxel_centres(self, grid: Voxels, centre: np.ndarray) -> np.ndarray:
        """The sphere's voxels (mm) on the grid extended without limit; always at least the nearest."""
        inverse = np.linalg.inv(grid.affine)
        middle = np.rint(inverse[:3, :3] @ centre + inverse[:3, 3])
        reach = np.minimum(
            np.ceil(self._radius * np.linalg.norm(inverse[:3, :3], axis=1)) + 1, _FARTHEST_VOXELS
        )
        steps = np.stack(np.meshgrid(*(np.arange(-size, size + 1) for size in reach)), axis=-1).reshape(-1, 3)
        points = (middle + steps) @ grid.affine[:3, :3].T + grid.affine[:3, 3]
        return points[self._within(points, centre) | ~steps.any(axis=1)]
