"""Schaefer's cortical parcels, at each size and in either order."""

import numpy as np

from fluxconn.signal.parcellate.atlas import LabelAtlas, describe
from fluxconn.signal.parcellate.labels import SurfaceLabels, VolumeLabels
from fluxconn.signal.parcellate.standard import GLASSER, Sources

_STEM = (
    "neuroflow/atlases/available_atlases/schaefer2018/MNI152/"
    "space-MNI152_atlas-schaefer2018_res-1mm_den-{}_desc-{}networks_dseg"
)


def schaefer(sources: Sources, regions: int, networks: int) -> LabelAtlas:
    """A name such as 7Networks_LH_Vis_1 gives the side and the network."""
    stem = _STEM.format(regions, networks)
    names = [row["name"] for row in sources.table(stem + ".tsv")]
    labels = sources.volume(stem + ".nii.gz")
    sides = [name.split("_")[1][0] for name in names]
    table = describe(names, labels.centres(regions), sides)
    table["network"] = [name.split("_")[2] for name in names]
    return LabelAtlas(table, sources, lambda: labels, lambda: _on_surface(labels, sides, sources))


def _on_surface(labels: VolumeLabels, sides: list[str], sources: Sources) -> SurfaceLabels:
    """Each vertex off the medial wall takes the nearest label of its own hemisphere."""
    from scipy.spatial import KDTree

    cortex = sources.surface(GLASSER)[0].sides
    by_side = {}
    for side, points in sources.midthickness.items():
        voxels = np.flatnonzero((np.array(["", *sides]) == side)[labels.values])
        nearest = KDTree(labels.grid.coordinates(voxels), balanced_tree=False).query(points)[1]
        by_side[side] = np.where(cortex[side] > 0, labels.values[voxels[nearest]], 0)
    return SurfaceLabels(by_side)
