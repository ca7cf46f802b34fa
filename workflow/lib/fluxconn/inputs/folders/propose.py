"""Proposes the `input` section for the output of HCP's pipelines, fMRIPrep or XCP-D."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from fluxconn.config.cohort import CohortConfig
from fluxconn.config.formats import FORMATS
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.folders import bids, bids_runs, xcpd
from fluxconn.inputs.folders.matching import Name, parse
from fluxconn.inputs.folders.sidecars import Tree
from fluxconn.inputs.folders.variants import Candidates
from fluxconn.inputs.readers import open_folder
from fluxconn.inputs.tables.propose import Proposed

DEFAULT_ATLAS = "desikan"
# From most to least wanted: what suits the built-in atlases, and has had the most noise removed.
_PREFERRED = (
    r"^(?!.*(1\.6mm|170k|AROMA|Smoothed))",
    "nonaggr",
    "tclean",
    "_clean",
    "MSMAll",
    "^Atlas",
    "MNI152NLin6Asym",
    "MNI152",
    "fsLR",
    "Glasser",
)


def from_a_pipeline(root: Path) -> tuple[Proposed, bool] | None:
    """The proposal, and whether the images are cleaned already. The output may lie in any subfolder."""
    if any(root.glob("*/MNINonLinear")) or any(root.glob("*/*/MNINonLinear")):
        return _for_folder(root, "hcp")
    names = Tree(root).functional()
    for kind, is_wanted in (("xcpd", xcpd.is_series), ("bids", bids.is_preprocessed)):
        if any(map(is_wanted, names)):
            return _for_folder(root, kind)
    for kind, tools, is_wanted in (
        ("bids", bids.TOOLS, _is_from_fmriprep),
        ("xcpd", xcpd.TOOLS, xcpd.is_series),
        ("bids", (), bids.is_preprocessed),
    ):
        outputs = bids_runs.folders_with(root, is_wanted)
        usual = [root / tool for tool in tools if root / tool in outputs]
        outputs = usual[:1] or outputs
        if outputs:
            if outputs[1:]:
                raise InputError(f"{root}: holds several folders of runs. Give one of {listing(outputs)}.")
            return _for_folder(outputs[0], kind)
    return None


def refuse_unusable(root: Path) -> None:
    """Say why, for a BIDS folder of raw images or of surfaces alone."""
    names = Tree(bids_runs.derivative_root(root, bids.TOOLS, bids.is_preprocessed)).functional()
    if any("bold" in name.words and name.extension.endswith((".nii", ".gz", ".gii")) for name in names):
        _for_folder(root, "bids")


def _is_from_fmriprep(name: Name) -> bool:
    return bids.is_preprocessed(name) and name.entities.get("desc", "preproc") == "preproc"


def _for_folder(root: Path, kind: str) -> tuple[Proposed, bool]:
    settings: dict[str, Any] = {"format": kind, "root": root}
    brings_atlas = FORMATS[kind].brings_atlas
    atlas = {} if brings_atlas else {"atlas": DEFAULT_ATLAS}
    remarks = {}
    folder = open_folder(CohortConfig.model_validate({"input": settings, **atlas}))
    candidates = folder.candidates()
    known = sorted({variant for files in candidates.values() for variant in files})
    if len(known) > 1:
        chosen = _best_variants(candidates, one=brings_atlas)
        settings["variant"] = chosen if len(chosen) > 1 else chosen[0]
        remarks["variant"] = f"found: {listing(known, 30)}"
    paths = (path for files in candidates.values() for path in files.values())
    cleaned = isinstance(folder, bids.FmriprepFolder) and all(
        folder.is_from_xcpd(parse(path)) for path in paths
    )
    return (settings, remarks, list(candidates)), cleaned


def _best_variants(candidates: Candidates, one: bool) -> list[str]:
    """For each task, the variant that most of its runs have, and among those the most wanted."""

    def rank(variant: str) -> list[bool]:
        return [bool(re.search(sign, variant)) for sign in _PREFERRED]

    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for run, variants in candidates.items():
        counts["" if one else run.task].update(variants.keys())
    best = {
        max(sorted(variants), key=lambda variant: (variants[variant], rank(variant)))
        for variants in counts.values()
        if variants
    }
    return sorted(sorted(best), key=rank, reverse=True)
