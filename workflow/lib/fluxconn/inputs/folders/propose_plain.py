"""Proposes the `input` section for a plain folder of images, as SPM, FSL and AFNI leave it."""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from fluxconn.core.errors import InputError
from fluxconn.inputs.folders.plain import DENOISED, ONE_FILE_EACH, space_of
from fluxconn.inputs.folders.timing import read_header
from fluxconn.inputs.images.spaces import UNKNOWN, is_native
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.propose_companions import companion_pattern, events_and_motion
from fluxconn.inputs.tables.guess_pattern import pattern_of, walk
from fluxconn.inputs.tables.pattern import find_files
from fluxconn.inputs.tables.propose import Proposed

_IMAGE = re.compile(r"(?P<stem>.+?)(?P<extension>\.dtseries\.nii|(?<!ptseries)\.nii(\.gz)?)")
# These have four dimensions too.
_NOT_RUNS = re.compile(
    r"melodic|res4d|^(i?y|u)_|warp|dwi|dti|fmap|fieldmap|topup|stats|cope|beta|_epi\.|probseg|atlas(?!.*dtseries)",
    re.IGNORECASE,
)
_STAGE = re.compile(
    r"denoised\w*aggr|filtered_func_data\w*|prefiltered|^errts|^pb\d\d|desc-[^_]+|space-[^_]+|_clean|mni|standard",
    re.IGNORECASE,
)
_SERIES_TABLE = re.compile(r"(time_?series|(?<![a-z])(rois?|ts)(?![a-z])).*\.(csv|tsv|txt|1d|npy|mat)$", re.I)
_MASK = re.compile(r"(.*brain_?)?mask\.nii(\.gz)?", re.IGNORECASE)
# Images with fewer volumes are field maps or references, and no runs.
_FEWEST_FRAMES = 10


def from_images(root: Path, only_normalised: bool = False) -> Proposed | None:
    """For the runs at their latest stage. None if there are none, or if their series are there already."""
    files = walk(root)
    images = [path for path in files if _IMAGE.fullmatch(path.name) and not _NOT_RUNS.search(path.name)]
    if not images or sum(bool(_SERIES_TABLE.search(path.name)) for path in files) > 1:
        return None
    stages = _by_stage(root, images)
    listed = set(images)
    usable = [stage for stage in stages if stage[0] or not only_normalised]
    if not usable:
        numbered = Counter((path.parent, re.sub(r"\d+", "", path.name)) for path in images)
        if not only_normalised and max(numbered.values()) > 3 * _FEWEST_FRAMES:
            raise InputError(f"{root}: has no image with a time axis. {ONE_FILE_EACH}")
        return None
    best = max(usable, key=lambda stage: (*_worth(stage), len(stages[stage])))
    pattern = _pattern(stages[best], listed)
    runs = find_files(root, pattern)
    settings: dict[str, Any] = {"format": "images", "root": root, "pattern": pattern}
    remarks = {"pattern": f"a guess, from files such as {stages[best][0]}"}
    if others := [str(paths[0]) for stage, paths in stages.items() if stage != best]:
        remarks["pattern"] += f"; also found: {', '.join(others[:4])}"
    settings |= events_and_motion(root, pattern, runs, files)

    def is_mask(path: Path) -> bool:
        return bool(_MASK.fullmatch(path.name)) and _fits(root / path, root / stages[best][0])

    if masks := companion_pattern(root, pattern, runs, files, is_mask):
        settings["brain_mask"] = masks
    return settings, remarks, list(runs)


def _by_stage(root: Path, images: Sequence[Path]) -> dict[tuple[bool, str, int], list[Path]]:
    """The runs, by whether they are in a template, by the marks of their processing, and by depth."""
    alike = defaultdict(list)
    memo = Memo()
    listed = set(images)
    for path in images:
        alike[re.sub(r"\d+", "", str(path))].append(path)
    stages = defaultdict(list)
    for paths in alike.values():
        # One header speaks for the files that differ only in their numbers, unless it cannot be read.
        for first in paths[:3]:
            with suppress(InputError):
                if read_header(root / first, memo)[0] >= _FEWEST_FRAMES:
                    space = space_of(root / first, memo)
                    for path in paths:
                        marks = [_prefix(path, listed), *_STAGE.findall(path.name), *path.suffixes[-2:]]
                        normalised = space != UNKNOWN and not is_native(space)
                        stages[normalised, " ".join(marks), len(path.parts)].append(path)
                    break
    return stages


def _prefix(path: Path, listed: set[Path]) -> str:
    """The letters that SPM's steps put before the name of the raw run, if that is still there."""
    letters = re.match(r"(s\d*|[wraubdm]){0,7}", path.name)
    sizes = range(letters.end() if letters else 0, 0, -1)
    return next((path.name[:size] for size in sizes if path.with_name(path.name[size:]) in listed), "")


def _worth(stage: tuple[bool, str, int]) -> tuple[bool, ...]:
    """Smoothing blurs regions into each other, so it does not count as progress."""
    normalised, marks, _ = stage
    prefix = marks.partition(" ")[0]
    denoised = bool(DENOISED.search(marks)) or "errts" in marks
    return (
        normalised,
        denoised,
        "nonaggr" in marks,
        "w" in prefix,
        "s" not in prefix,
        "prefiltered" not in marks,
    )


def _pattern(paths: Sequence[Path], listed: set[Path]) -> str:
    prefix = _prefix(paths[0], listed)
    name = _IMAGE.fullmatch(paths[0].name)
    assert name is not None
    # SPM's letters also come before a subject's ID that is only there once, or that a folder repeats.
    if not prefix and (letters := re.match(r"(s\d*)?w[raubdm]*?(?=sub|\d|rest|task|func)", paths[0].name)):
        prefix = letters[0] if all(path.name.startswith(letters[0]) for path in paths) else ""
    bare = [path.with_name(path.name[len(prefix) : -len(name["extension"])] + ".tsv") for path in paths]
    folder, last = posixpath.split(pattern_of(bare).removesuffix(".tsv"))
    return posixpath.join(folder, prefix + last + name["extension"])


@cache
def _fits(mask: Path, run: Path) -> bool:
    """A FEAT folder's own mask is in the subject's space."""
    from fluxconn.inputs.images.read import load_image, voxels_of

    with suppress(InputError):
        return voxels_of(load_image(mask), mask).same_as(voxels_of(load_image(run), run))
    return False
