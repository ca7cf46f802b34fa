"""A user's own atlas: a label image, or maps."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.images.label_table import read_label_table
from fluxconn.inputs.images.read import load_image
from fluxconn.inputs.regions import with_sides_from_names
from fluxconn.signal.parcellate.atlas import Atlas, LabelAtlas, describe, sides_by_share, surface_centres
from fluxconn.signal.parcellate.labels import SurfaceLabels, VolumeLabels
from fluxconn.signal.parcellate.maps import MapsAtlas, holds_maps
from fluxconn.signal.parcellate.meshes import is_standard
from fluxconn.signal.parcellate.standard import Sources

# A table this much longer than the image's list of labels is a general one, such as FreeSurfer's.
_LOOKUP_TABLE_RATIO = 1.25
# Five public atlases, at 2 to 6 mm by nearest neighbour, have 0.1 to 0.9 voxels between for each one beyond.
# Resampled linearly to 2 or 3 mm, they have 1.6 to 7.
_BETWEEN_FOR_EACH_BEYOND = 1.2
# A true region may lose a few voxels to the grid, but not dozens.
_SPECKS_FOR_EACH_LABEL = 10
# Fewer odd voxels than this share change no region's series.
_LEAST_BORDER_SHARE = 0.1
_INTERPOLATED = (
    "many voxels are thin borders with other values than the regions beside them, as when labels are "
    "resampled with interpolation. Resample the atlas by nearest neighbour, or give the original."
)


def custom_atlas(path: Path, table: Path | None, sources: Sources) -> Atlas:
    """Regions are in the order of their label values, which are their names where nothing gives others."""
    image = load_image(path)
    if holds_maps(image):
        return MapsAtlas(image, path, table, sources)
    if isinstance(image, nib.Cifti2Image):
        return _surface_atlas(image, path, table, sources)
    volume = VolumeLabels.from_image(image, path)
    try:
        labels = _labels(path, volume.present(), table, {})
    except InputError as error:
        if looks_interpolated(volume):
            raise InputError(f"{error} {path.name}: {_INTERPOLATED}") from None
        raise
    volume = volume.renumber({value: row + 1 for row, value in enumerate(labels.index)})
    regions = _regions(labels, volume.centres(len(labels)), _volume_sides(volume, len(labels)))
    return LabelAtlas(regions, sources, lambda: volume)


def inspect_image(path: Path) -> tuple[bool, list[str]]:
    """Whether an atlas's image holds maps, and any doubts about it."""
    image = load_image(path)
    if holds_maps(image) or isinstance(image, nib.Cifti2Image):
        return holds_maps(image), []
    interpolated = looks_interpolated(VolumeLabels.from_image(image, path))
    return False, [f"{path.name}: {_INTERPOLATED}"] if interpolated else []


def looks_interpolated(volume: VolumeLabels) -> bool:
    """Whether the borders are ramps, as linear interpolation leaves them, or specks, as splines do.

    In a true atlas, a label one voxel thick is more often above or below both neighbours than between.
    """
    labels = volume.values.reshape(volume.grid.shape, order="F")
    between = beyond = 0
    alone = labels > 0
    for axis in range(labels.ndim):
        along, alone_along = np.moveaxis(labels, axis, 0), np.moveaxis(alone, axis, 0)
        before, here, after = along[:-2], along[1:-1], along[2:]
        thin = (here != before) & (here != after) & (here > 0)
        is_between = (before < here)[thin] == (here < after)[thin]
        between += int(is_between.sum())
        beyond += int((~is_between).sum())
        differs = along[1:] != along[:-1]
        alone_along[1:] &= differs
        alone_along[:-1] &= differs
    least = _LEAST_BORDER_SHARE * np.count_nonzero(labels)
    has_ramps = between > max(_BETWEEN_FOR_EACH_BEYOND * beyond, least)
    has_specks = alone.sum() > max(_SPECKS_FOR_EACH_LABEL * len(volume.present()), least)
    return bool(has_ramps or has_specks)


def _surface_atlas(image: nib.Cifti2Image, path: Path, table: Path | None, sources: Sources) -> LabelAtlas:
    surface, names = SurfaceLabels.from_image(image, path)
    labels = _labels(path, surface.present(), table, names)
    surface = surface.renumber({value: row + 1 for row, value in enumerate(labels.index)})
    centres = np.full((len(labels), 3), np.nan)
    if all(is_standard(len(side)) for side in surface.sides.values()):
        centres = surface_centres(surface, sources, len(labels))
    positions = np.arange(len(labels)) + 1
    left, right = (np.isin(positions, surface.sides.get(side, [])) for side in "LR")
    by_centre = describe(labels["name"], centres)["hemisphere"]
    sides = np.select([left & ~right, right & ~left], ["L", "R"], by_centre)
    return LabelAtlas(_regions(labels, centres, sides), sources, surface=lambda: surface)


def _labels(path: Path, present: np.ndarray, table: Path | None, named: dict[int, str]) -> pd.DataFrame:
    if not len(present):
        raise InputError(f"{path}: has no labels: every value is 0.")
    limits.refuse_above(path, len(present), limits.REGIONS, "labels")
    if table is None:
        names = [named.get(value) or str(value) for value in present]
        labels = pd.DataFrame({"name": names, "hemisphere": "", "network": ""}, index=present)
    else:
        labels = read_label_table(table, present)
        # A region that the image has lost keeps its column.
        labels = labels.loc[present] if len(labels) > _LOOKUP_TABLE_RATIO * len(present) + 2 else labels
    twice = labels["name"].duplicated(keep=False)
    labels.loc[twice & (labels["hemisphere"] != ""), "name"] = labels["hemisphere"] + "_" + labels["name"]
    if (twice := labels["name"].duplicated() | (labels["name"] == "")).any():
        raise InputError(
            f"{table or path}: the names {listing(map(repr, labels['name'][twice]))} are empty or repeated."
        )
    return labels


def _volume_sides(volume: VolumeLabels, regions: int) -> np.ndarray:
    labelled = np.flatnonzero(volume.values)
    x = volume.grid.coordinates(labelled)[:, 0]
    left, right = (np.bincount(volume.values[labelled], side, regions + 1)[1:] for side in (x < 0, x > 0))
    return sides_by_share(left, right)


def _regions(labels: pd.DataFrame, centres: np.ndarray, sides: np.ndarray) -> pd.DataFrame:
    """The hemisphere is the table's, or else the name's, or else the image's."""
    regions = with_sides_from_names(describe(list(labels["name"]), centres, list(labels["hemisphere"])))
    hemisphere = np.where(regions["hemisphere"] == "", sides, regions["hemisphere"])
    return regions.assign(hemisphere=list(map(str, hemisphere)), network=list(labels["network"]))
