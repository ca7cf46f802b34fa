"""A user's own label image."""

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
from fluxconn.signal.parcellate.atlas import LabelAtlas, describe, surface_centres
from fluxconn.signal.parcellate.labels import SurfaceLabels, VolumeLabels
from fluxconn.signal.parcellate.meshes import is_standard
from fluxconn.signal.parcellate.standard import Sources

# A table this much longer than the image's list of labels is a general one, such as FreeSurfer's.
_LOOKUP_TABLE_RATIO = 1.25


def custom_atlas(path: Path, table: Path | None, sources: Sources) -> LabelAtlas:
    """Regions are in the order of their label values, which are their names where nothing gives others."""
    image = load_image(path)
    if isinstance(image, nib.Cifti2Image):
        surface, named = SurfaceLabels.from_image(image, path)
        labels = _labels(path, surface.present(), table, named)
        surface = surface.renumber({value: row + 1 for row, value in enumerate(labels.index)})
        standard = all(is_standard(len(side)) for side in surface.sides.values())
        centres = (
            surface_centres(surface, sources, len(labels)) if standard else np.full((len(labels), 3), np.nan)
        )
        on = {side: np.isin(np.arange(len(labels)) + 1, values) for side, values in surface.sides.items()}
        left, right = (on.get(side, np.zeros(len(labels), dtype=bool)) for side in "LR")
        sides = np.select(
            [left & ~right, right & ~left], ["L", "R"], describe(labels["name"], centres)["hemisphere"]
        )
        return LabelAtlas(_regions(labels, centres, sides), sources, surface=lambda: surface)
    volume = VolumeLabels.from_image(image, path)
    labels = _labels(path, volume.present(), table, {})
    volume = volume.renumber({value: row + 1 for row, value in enumerate(labels.index)})
    regions = _regions(labels, volume.centres(len(labels)), _volume_sides(volume, len(labels)))
    return LabelAtlas(regions, sources, lambda: volume)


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
    """A side for each region that has nine tenths of its voxels there."""
    labelled = np.flatnonzero(volume.values)
    x, which = volume.grid.coordinates(labelled)[:, 0], volume.values[labelled]
    left, right = (np.bincount(which, side, regions + 1)[1:] for side in (x < 0, x > 0))
    return np.select([left > 9 * right, right > 9 * left], ["L", "R"], "")


def _regions(labels: pd.DataFrame, centres: np.ndarray, sides: np.ndarray) -> pd.DataFrame:
    """The hemisphere is the table's, or else the name's, or else the image's."""
    regions = with_sides_from_names(describe(list(labels["name"]), centres, list(labels["hemisphere"])))
    hemisphere = np.where(regions["hemisphere"] == "", sides, regions["hemisphere"])
    return regions.assign(hemisphere=list(map(str, hemisphere)), network=list(labels["network"]))
