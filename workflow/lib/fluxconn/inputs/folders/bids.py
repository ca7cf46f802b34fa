"""Finds runs in fMRIPrep's output, from version 1.0 on, and among the denoised images made from it."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fluxconn.config.input import Input
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.folders import bids_runs, variants, xcpd_runs
from fluxconn.inputs.folders.anatomy import VOLUMES, anatomical, has_fast_order, is_volume
from fluxconn.inputs.folders.matching import ACQUISITION, SCAN, Name, companion, parse
from fluxconn.inputs.folders.sidecars import Tree, seconds
from fluxconn.inputs.folders.timing import read_header, settle_tr
from fluxconn.inputs.images.spaces import NATIVE, is_native, named_space
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source

TOOLS = ("fmriprep", "derivatives/fmriprep")
_CIFTI = ".dtseries.nii"
_SAME_GRID = (*SCAN, "space", "cohort")
# fMRIPrep's smoothAROMAnonaggr, and fMRIPost-AROMA's nonaggrDenoised, aggrDenoised and orthaggrDenoised.
_DENOISED = re.compile(r"aroma|denoised", re.IGNORECASE)
_BY_XCPD = re.compile(r"(denoised|interpolated|residual)(smoothed)?", re.IGNORECASE)


class FmriprepFolder:
    matching = staticmethod(variants.by_entities)

    def __init__(self, settings: Input) -> None:
        self._settings = settings
        self._tree = Tree(bids_runs.derivative_root(settings.root, TOOLS, is_preprocessed))
        self._raw = [Tree(settings.raw)] if settings.raw else bids_runs.raw_trees(self._tree.root)
        # fMRIPost-AROMA leaves the confounds, masks and anatomy in fMRIPrep's folder.
        earlier = self._tree.linked("preprocessed", "fmriprep", "derivatives")
        self._earlier = [Tree(place) for place in [*earlier, self._tree.root.parent / "fmriprep"]]

    def candidates(self) -> variants.Candidates:
        names = self._tree.functional()
        images = [name for name in names if is_preprocessed(name)]
        if not images:
            raise InputError(_why_no_runs(self._tree.root, names))
        if all(map(self.is_from_xcpd, images)):
            images = bids_runs.without_concatenations(images)
        # A template atlas cannot use data in the subject's space, so those count only when asked for.
        in_template = [name for name in images if not is_native(_space(name))]
        usable = images if self._settings.variant or not in_template else in_template
        others = [*images, *filter(_is_confounds, names)]
        return bids_runs.by_run(usable, [_variant(name) for name in usable], others)

    def is_from_xcpd(self, name: Name) -> bool:
        """tedana writes desc-denoised too, so that alone does not show it."""
        return bool(_BY_XCPD.fullmatch(name.entities.get("desc", ""))) and (
            "xcp" in self._tree.maker[0]
            or any(other.suffix in ("outliers", "motion") for other in self._tree.beside(name))
        )

    def describe(self, run: RunId, path: Path, memo: Memo) -> Source:
        frames, header_tr = read_header(path, memo)
        bold = parse(path)
        metadata = self._tree.metadata(bold, "bold")
        with_tr = metadata
        for tree in self._raw:
            if "RepetitionTime" not in with_tr:
                with_tr = tree.metadata(bold, "bold")
        tr, warnings = settle_tr(path, header_tr, with_tr, self._settings.tr)
        details: dict[str, Any] = {
            "space": _space(bold),
            "denoised": bool(_DENOISED.search(_variant(bold))),
            "start_time": seconds(metadata, "StartTime") or 0.0,
        }
        files = bids_runs.events_file([self._tree, *self._raw], bold)
        if self.is_from_xcpd(bold):
            details |= {"denoised": True, "xcpd": True}
            source = Source(run, path, tr, frames, files, details, warnings=tuple(warnings))
            return xcpd_runs.on_its_time_axis(source, self._tree, self._raw, self._settings, memo)
        trees = [self._tree, *(self._earlier if details["denoised"] else [])]
        try:
            files |= _confounds(trees, bold)
        except InputError:
            # The user's pattern settles it.
            if not self._settings.confounds:
                raise
        if bold.extension != _CIFTI:
            _add_label_images(trees, bold, files, details)
        return Source(run, path, tr, frames, files, details, warnings=tuple(warnings))


def _confounds(trees: Sequence[Tree], bold: Name) -> dict[str, Path]:
    # A folder that two versions wrote into has both names; the newer goes with the newer images.
    choices = (
        [name for name in tree.beside(bold) if _is_confounds(name) and name.suffix == suffix]
        for tree in trees
        for suffix in ("timeseries", "regressors", "confounds")
    )
    if not (table := companion(bold, *choices, same=SCAN, ignored=["desc"])):
        return {}
    sidecar = table.path.with_suffix(".json")
    return {"confounds": table.path} | ({"confounds_sidecar": sidecar} if sidecar.exists() else {})


def _add_label_images(
    trees: Sequence[Tree], bold: Name, files: dict[str, Path], details: dict[str, Any]
) -> None:
    """The run's mask, and the subject's FreeSurfer labels and tissue classes, in the run's space.

    Few studies need the last two, so a doubt about one goes into `details`, to be raised where it is used.
    """

    def beside(tree: Tree, *kinds: tuple[str, str | None]) -> Name | None:
        choices = ([name for name in tree.beside(bold) if is_volume(name, kind)] for kind in kinds)
        return companion(bold, *choices, same=_SAME_GRID, ignored=["desc"])

    def subject_labels(tree: Tree) -> Name | None:
        return beside(tree, ("dseg", "aparcaseg")) or anatomical(tree, bold, ("dseg", "aparcaseg"))

    def tissues(tree: Tree) -> Name | None:
        classes = anatomical(tree, bold, ("dseg", None), ("dtissue", None))
        version = tree.maker[1] if tree.maker[0] in ("fmriprep", "") else ""
        if classes and has_fast_order(classes, version, files.get("confounds")):
            details["fast_order"] = True
        return classes

    searches: dict[str, Callable[[Tree], Name | None]] = {
        "mask": lambda tree: beside(tree, ("mask", "brain"), ("brainmask", None)),
        "own_labels": subject_labels,
        "tissues": tissues,
    }
    for role, search in searches.items():
        try:
            if image := next(filter(None, map(search, trees)), None):
                files[role] = image.path
        except InputError as error:
            if role == "mask":
                raise
            details[f"no_{role}"] = str(error).replace(f"{bold.path}: ", "").replace(f"{trees[0].root}/", "")


def is_preprocessed(name: Name) -> bool:
    if name.extension not in (*VOLUMES, _CIFTI) or name.entities.get("part", "mag") != "mag":
        return False
    if name.suffix == "preproc":
        return "bold" in name.words
    return name.suffix == "bold" and bool({"desc", "space"} & name.entities.keys())


def _is_confounds(name: Name) -> bool:
    return name.extension == ".tsv" and "confounds" in (name.suffix, name.entities.get("desc"))


def _space(name: Name) -> str:
    return "fsLR" if name.extension == _CIFTI else named_space(name.entities) or NATIVE


def _variant(name: Name) -> str:
    parts = {"space": name.entities.get("space", NATIVE)} | name.entities
    shown = {key: value for key, value in parts.items() if key not in (*ACQUISITION, "part")}
    return "_".join(f"{key}-{value}" for key, value in shown.items() if (key, value) != ("desc", "preproc"))


def _why_no_runs(root: Path, names: Sequence[Name]) -> str:
    if any(name.suffix == "bold" and name.extension in VOLUMES for name in names):
        made = [*sorted(root.glob("derivatives/*fmriprep*")), *bids_runs.folders_with(root, is_preprocessed)]
        advice = (
            f"Set input.root to {made[0]}."
            if made
            else "Run fMRIPrep (https://fmriprep.org) first, and give its output folder. For images that "
            "another tool has preprocessed, use format: images."
        )
        return f"{root}: is a raw BIDS data set, and fluxconn needs images preprocessed by fMRIPrep. {advice}"
    if any(name.extension == ".func.gii" for name in names):
        return (
            f"{root}: has only GIFTI surfaces. "
            "Run fMRIPrep with --cifti-output, or with a volume output space."
        )
    if any({"atlas", "seg"} & name.entities.keys() for name in names):
        return f"{root}: looks like XCP-D's output. Use format: xcpd."
    if names:
        return f"{root}: has no preprocessed BOLD images. fMRIPrep writes them only with --level full."
    return f"{root}: has no sub-*/func folders with files in them. Give the folder that fMRIPrep wrote."
