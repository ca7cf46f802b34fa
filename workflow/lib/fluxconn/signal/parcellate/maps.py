"""A probabilistic atlas, such as DiFuMo or MSDL, or a group's ICA maps."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import sparse

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.images.label_table import read_label_table
from fluxconn.inputs.images.locations import Grayordinates, Grid, Voxels
from fluxconn.inputs.images.read import grayordinates_of, naming_image_damage, open_bold
from fluxconn.inputs.regions import with_sides_from_names
from fluxconn.signal.parcellate.atlas import Parcels, describe, sides_by_share
from fluxconn.signal.parcellate.meshes import is_standard
from fluxconn.signal.parcellate.standard import Sources

# These take 1.2 GB. 300 ICA maps of the whole brain at 2 mm have 70 million.
MOST_WEIGHTS = 100_000_000
# The frames of a run are this alike, and no maps that could be told apart are.
_COSINE_OF_FRAMES = 0.99


def holds_maps(image: Any) -> bool:
    if isinstance(image, nib.Cifti2Image):
        return image.shape[0] > 1 and isinstance(image.header.get_axis(0), nib.cifti2.ScalarAxis)
    return isinstance(image, nib.Nifti1Image) and len(image.shape) == 4 and image.shape[3] > 1


class MapsAtlas:
    """A region's series is its coefficient in a least-squares fit of all the maps to each frame."""

    def __init__(self, image: Any, path: Path, table: Path | None, sources: Sources) -> None:
        self._path = path
        self._grid, self._weights, names = _read(image, path)
        sizes = np.sqrt(self._weights.power(2).sum(axis=1))
        if not sizes.all():
            raise InputError(f"{path}: the maps {listing(np.flatnonzero(sizes == 0) + 1)} are empty.")
        if (self._weights[[0]] @ self._weights[[1]].T).sum() > _COSINE_OF_FRAMES * sizes[0] * sizes[1]:
            raise InputError(f"{path}: its first two maps are nearly the same. Is it a run, and no atlas?")
        self.regions = self._regions(_labels(path, table, names), sources)

    def lay_over(self, grid: Grid, subject_labels: Sequence[Path] = ()) -> Parcels:
        if grid.same_as(self._grid):
            return Parcels(self._weights, np.ones(len(self.regions)), are_maps=True)
        if not (isinstance(grid, Voxels) and isinstance(self._grid, Voxels)):
            raise InputError(
                f"the maps in {self._path.name} are not at the run's locations. Volumes need NIfTI maps, and "
                "CIFTI files a .dscalar.nii with the same grayordinates."
            )
        used = np.unique(self._weights.indices)
        inside = np.zeros(self._grid.size)
        inside[used] = grid.nearest(self._grid.coordinates(used)) >= 0
        mass = abs(self._weights)
        resampled = self._weights @ _trilinear(self._grid, grid)
        return Parcels(resampled.tocsr(), mass @ inside / mass.sum(axis=1), are_maps=True)

    def _regions(self, labels: pd.DataFrame, sources: Sources) -> pd.DataFrame:
        """A map's centre and side are those of its core, where it is above half of its peak."""
        centres = np.full((len(labels), 3), np.nan)
        left, right = np.zeros((2, len(labels)))
        points = _coordinates(self._grid, sources)
        for region in range(len(labels)):
            row = self._weights[[region]]
            core = row.indices[np.abs(row.data) > np.abs(row.data).max() / 2]
            xyz = self._grid.coordinates(core) if isinstance(self._grid, Voxels) else points[core]
            centres[region] = xyz.mean(axis=0)
            left[region], right[region] = (xyz[:, 0] < 0).sum(), (xyz[:, 0] > 0).sum()
        regions = with_sides_from_names(describe(list(labels["name"]), centres, list(labels["hemisphere"])))
        sides = np.where(regions["hemisphere"] == "", sides_by_share(left, right), regions["hemisphere"])
        return regions.assign(hemisphere=list(map(str, sides)), network=list(labels["network"]))


def _read(image: Any, path: Path) -> tuple[Grid, sparse.csr_array, list[str]]:
    """The grid, maps x locations, and any names."""
    is_cifti = isinstance(image, nib.Cifti2Image)
    number = image.shape[0 if is_cifti else 3]
    limits.refuse_above(path, number, limits.REGIONS, "maps")
    if is_cifti:
        limits.refuse_above(path, int(np.prod(image.shape)), MOST_WEIGHTS, "weights")
        with naming_image_damage(path):
            values = np.nan_to_num(image.get_fdata(), posinf=0, neginf=0)
        names = list(map(str, image.header.get_axis(0).name))
        return grayordinates_of(image, path), sparse.csr_array(values), names
    # The maps are stored as a run's frames are, and need not all be unpacked at once.
    maps = open_bold(path)
    zero, offset, slope = maps.scaling
    rows, weights = [], 0
    for stored in maps.stored(maps.grid.size):
        voxels = np.flatnonzero(np.isfinite(stored) & (stored != np.float64(zero)))
        weights += len(voxels)
        limits.refuse_above(path, weights, MOST_WEIGHTS, "weights")
        values = (stored[voxels].astype(float) + offset) * slope
        rows.append(sparse.csr_array((values, voxels, [0, len(voxels)]), shape=(1, maps.grid.size)))
    return maps.grid, sparse.vstack(rows, format="csr"), [""] * number


def _labels(path: Path, table: Path | None, names: list[str]) -> pd.DataFrame:
    if table is None:
        if "" in names or len(set(names)) < len(names):
            names = [str(number + 1) for number in range(len(names))]
        return pd.DataFrame({"name": names, "hemisphere": "", "network": ""})
    labels = read_label_table(table, np.arange(len(names)) + 1, of_maps=True)
    if len(labels) != len(names):
        raise InputError(f"{table}: names {len(labels)} regions, but {path.name} has {len(names)} maps.")
    # DiFuMo gives several of its modes one name.
    repeated = labels["name"].duplicated(keep=False)
    labels.loc[repeated, "name"] += " " + labels.index[repeated].astype(str)
    return labels


def _coordinates(grid: Grid, sources: Sources) -> np.ndarray:
    """Grayordinates x 3 in mm, NaN on an unknown mesh. Empty for voxels, whose grid gives them."""
    if not isinstance(grid, Grayordinates):
        return np.empty((0, 3))
    return sources.coordinates(grid) if all(map(is_standard, grid.meshes.values())) else grid.voxel_xyz


def _trilinear(source: Voxels, target: Voxels) -> sparse.csr_array:
    """Source voxels x target voxels: the weights of linear interpolation. Outside the source, all are 0."""
    inverse = np.linalg.inv(source.affine)
    indices = target.coordinates(np.arange(target.size)) @ inverse[:3, :3].T + inverse[:3, 3]
    indices = indices.round(6)  # A voxel that lies on one of the source's takes nothing from its neighbours.
    inside = np.flatnonzero(((indices >= 0) & (indices <= np.subtract(source.shape, 1))).all(axis=1))
    below = np.floor(indices[inside]).astype(int)
    fraction = indices[inside] - below
    strides = np.cumprod([1, *source.shape[:2]])
    rows, columns, weights = [], [], []
    for corner in product((0, 1), repeat=3):
        weight = np.where(corner, fraction, 1 - fraction).prod(axis=1)
        used = weight > 0
        rows.append((below[used] + corner) @ strides)
        columns.append(inside[used])
        weights.append(weight[used])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(weights), places), shape=(source.size, target.size))
