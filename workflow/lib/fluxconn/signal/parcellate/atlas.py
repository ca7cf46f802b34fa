"""What every atlas offers: a table of its regions, and their members on a run's grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from fluxconn.core.data import region_table
from fluxconn.core.errors import InputError
from fluxconn.inputs.images.locations import Grayordinates, Grid, Voxels
from fluxconn.signal.parcellate.labels import SurfaceLabels, VolumeLabels, label_means
from fluxconn.signal.parcellate.meshes import on_mesh
from fluxconn.signal.parcellate.standard import Sources

# A region whose centre is nearer than this to the midline, and whose name does not say, has no side.
_MIDLINE_MM = 2


@dataclass(frozen=True, eq=False)
class Parcels:
    """An atlas laid over a grid.

    members: parcels x locations, 1 where a location belongs to a parcel.
    in_view: the share of each parcel that is inside the grid's field of view.
    mix: regions x parcels, where regions are weighted means of parcels; else each parcel is a region.
    are_maps: `members` are weights, which are fitted to each frame together, and not averaged over.
    """

    members: sparse.csr_array
    in_view: np.ndarray
    mix: np.ndarray | None = None
    are_maps: bool = False


class Atlas(Protocol):
    @property
    def regions(self) -> pd.DataFrame:
        """As `core.data.region_table`. The same for every run."""

    def lay_over(self, grid: Grid, subject_labels: Sequence[Path] = ()) -> Parcels:
        """`subject_labels`: the subject's FreeSurfer labels, which only the Desikan atlas uses."""


@dataclass(frozen=True, eq=False)
class LabelAtlas:
    """An atlas with one label for each location. Its images are read only when a grid needs them."""

    regions: pd.DataFrame
    sources: Sources
    volume: Callable[[], VolumeLabels] | None = None
    surface: Callable[[], SurfaceLabels] | None = None

    def lay_over(self, grid: Grid, subject_labels: Sequence[Path] = ()) -> Parcels:
        count = len(self.regions)
        if isinstance(grid, Voxels):
            if self.volume is None:
                raise InputError("the data are a volume, but the atlas is a CIFTI file. Give a NIfTI atlas.")
            labels = self.volume()
            return Parcels(membership(labels.on(grid), count), labels.share_inside(grid, count))
        return Parcels(membership(self.at_grayordinates(grid), count), np.ones(count))

    def at_grayordinates(self, grid: Grayordinates) -> np.ndarray:
        if self.surface is not None:
            return self.surface().on(grid)
        assert self.volume is not None
        labels = self.volume().at(self.sources.coordinates(grid))
        # The medial surfaces pass within a voxel of the other hemisphere's labels.
        side = np.array(["", *self.regions["hemisphere"]])[labels]
        return np.where((side != "") & (grid.side != "") & (side != grid.side), 0, labels)


def membership(labels: np.ndarray, parcels: int) -> sparse.csr_array:
    locations = np.flatnonzero(labels)
    return sparse.csr_array(
        (np.ones(len(locations)), (labels[locations] - 1, locations)), shape=(parcels, len(labels))
    )


def describe(
    names: Sequence[str], centres: np.ndarray, hemispheres: Sequence[str] | None = None
) -> pd.DataFrame:
    """The region table. Without `hemispheres`, a region's side is that of its centre."""
    x, y, z = np.round(centres, 1).T
    sides = (
        np.select([x <= -_MIDLINE_MM, x >= _MIDLINE_MM], ["L", "R"], "")
        if hemispheres is None
        else hemispheres
    )
    return region_table(names).assign(hemisphere=list(map(str, sides)), x=x, y=y, z=z)


def sides_by_share(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """From each region's voxels on either side, the side that has nine tenths of them; else ""."""
    return np.select([left > 9 * right, right > 9 * left], ["L", "R"], "")


def surface_centres(labels: SurfaceLabels, sources: Sources, regions: int) -> np.ndarray:
    """Regions x 3: the mean MNI coordinates of each region's vertices and voxels."""
    values = list(labels.sides.values())
    points = [on_mesh(sources.midthickness[side], len(vertices)) for side, vertices in labels.sides.items()]
    if labels.subcortex:
        voxels = np.flatnonzero(labels.subcortex.values)
        values.append(labels.subcortex.values[voxels])
        points.append(labels.subcortex.grid.coordinates(voxels))
    return label_means(np.concatenate(values), np.concatenate(points), regions)


def positions_by_name(named: dict[int, str], names: Sequence[str]) -> dict[int, int]:
    """From a file's label values to positions in `names`, counting from 1. Other labels are left out."""
    position = {name: index + 1 for index, name in enumerate(names)}
    return {value: position[name] for value, name in named.items() if name in position}
