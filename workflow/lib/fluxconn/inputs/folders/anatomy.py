"""Finds the label images that fMRIPrep made from a subject's anatomy, and how its tissues are numbered."""

import re
from pathlib import Path

from fluxconn.core.errors import InputError
from fluxconn.inputs.folders.matching import Name, companion
from fluxconn.inputs.folders.sidecars import Tree
from fluxconn.inputs.images.spaces import is_native

VOLUMES = (".nii.gz", ".nii")
_SPACE = ("sub", "space", "cohort")


def anatomical(tree: Tree, bold: Name, *kinds: tuple[str, str | None]) -> Name | None:
    """The image in the run's space, of the first kind (suffix, desc) that there is.

    It is sought in the run's session, then above the sessions, then in the others: with one T1w image for
    several sessions, fMRIPrep writes the anatomy under that one alone.
    """
    subject = tree.root / f"sub-{bold.entities['sub']}"
    space = bold.entities.get("space")
    if space is None:
        return None
    # The anatomical images in the subject's own space have no `space`.
    entities = {key: value for key, value in bold.entities.items() if key != "space" or not is_native(value)}
    if is_native(space) and space.lower() not in ("t1w", "anat"):
        return None
    places = [[subject / f"ses-{bold.entities.get('ses')}"], [subject], sorted(subject.glob("ses-*"))]
    choices = [
        [name for folder in folders for name in tree.names(folder / "anat") if is_volume(name, kind)]
        for folders in places
        for kind in kinds
    ]
    # Their other entities are the T1w image's, and any resolution will do.
    of_the_t1w = {key for names in choices for name in names for key in name.entities} - {*_SPACE}
    data = Name(bold.path, entities, bold.words, bold.extension)
    return companion(
        data, *(_one_resolution(names, data) for names in choices), same=_SPACE, ignored=of_the_t1w
    )


def is_volume(name: Name, kind: tuple[str, str | None]) -> bool:
    return name.extension in VOLUMES and (name.suffix, name.entities.get("desc")) == kind


def _one_resolution(names: list[Name], bold: Name) -> list[Name]:
    names = [name for name in names if name.agrees(bold, _SPACE)]
    return [name for name in names if name.agrees(bold, ["res"])] or [
        name for name in names if name.agrees(names[0], ["res"])
    ]


def has_fast_order(tissues: Name, version: str, confounds: Path | None) -> bool:
    """Up to 1.3.1 the classes are FSL FAST's: CSF, gray, white. Later they are gray, white, CSF."""
    if tissues.suffix == "dtissue":
        return True
    if numbers := re.match(r"v?(\d+)\.(\d+)\.(\d+)", version):
        return (1, 0, 0) <= tuple(map(int, numbers.groups())) < (1, 3, 2)
    # The confounds' JSON came with 1.4.
    if confounds and confounds.stem.endswith("_regressors") and not confounds.with_suffix(".json").exists():
        raise InputError(
            f"{tissues.path}: fMRIPrep renumbered its tissue classes in 1.3.2, and the folder has no "
            "dataset_description.json that gives the version."
        )
    return False
