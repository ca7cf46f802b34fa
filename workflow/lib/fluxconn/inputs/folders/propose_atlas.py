"""Finds an atlas image that lies among a user's data, for `fluxconn init`."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.inputs.images.read import load_image, values_of

ATLAS_NAME = re.compile(
    r"atlas|parcel|label|rois?(?![a-z])|dseg|schaefer|aal|shen|glasser|gordon|yeo|brainnetome|difumo|msdl|"
    r"craddock|cc[24]00|harvard|power_?264|^maps",
    re.IGNORECASE,
)
_MAPS_NAME = re.compile(r"difumo|msdl|maps|prob", re.IGNORECASE)
_IMAGE = re.compile(r"(?P<stem>.+?)(\.dlabel|\.dscalar)?\.nii(\.gz)?")
_OF_A_SUBJECT = re.compile(r"sub-|\d{4}")
# Opening an image takes a moment, and a folder with more holds the subjects' own.
_MOST_OPENED = 10
# Three labels are tissues.
_FEWEST_LABELS = 4


def atlas_in(root: Path) -> dict[str, Path] | None:
    """The `atlas` settings for a label image or maps in `root`, or in a folder of it that is for atlases."""
    folders = [
        root,
        *(path for path in sorted(root.iterdir()) if path.is_dir() and ATLAS_NAME.search(path.name)),
    ]
    paths = [path for folder in folders for path in sorted(folder.iterdir()) if _IMAGE.fullmatch(path.name)]
    named = [
        path for path in paths if ATLAS_NAME.search(path.name) and not path.name.startswith((".", "sub-"))
    ]
    others = [path for path in paths if path not in named and not _OF_A_SUBJECT.search(path.name)]
    for path in [*named, *others][:_MOST_OPENED]:
        with suppress(InputError):
            if _is_atlas(path, path in named):
                return {"image": path} | _labels_beside(path)
    return None


def _is_atlas(path: Path, named_so: bool) -> bool:
    image = load_image(path)
    if path.name.endswith(".dlabel.nii"):
        return True
    if path.name.endswith(".dscalar.nii") or np.prod(image.shape[3:]) > 1:
        return bool(_MAPS_NAME.search(path.name))
    if len(image.shape) < 3:
        return False
    values = values_of(image, path)
    labels = np.unique(values)
    if (labels % 1).any() or not _FEWEST_LABELS < len(labels) <= limits.REGIONS:
        return False
    # In an anatomical image of whole numbers, neighbours seldom have the same value.
    labelled = values[1:] > 0
    return named_so or (values[1:] == values[:-1])[labelled].mean() > 0.5


def _labels_beside(image: Path) -> dict[str, Path]:
    stem = _IMAGE.sub(r"\g<stem>", image.name)
    names = [f"{stem}{ending}{suffix}" for ending in ("", "_labels") for suffix in (".tsv", ".csv", ".txt")]
    table = next((path for name in names if (path := image.with_name(name)).is_file()), None)
    return {"labels": table} if table else {}
