"""Censoring masks in files of arrays: one vector, or DCAN's mask for each threshold, as ABCD has them."""

import re
from pathlib import Path

import numpy as np

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files import arrays
from fluxconn.files.matlab import load_nested

# XCP-D's copy of DCAN's file.
_XCPD_MASK = re.compile(r"dcan_motion/fd_([\d.]+)/binary_mask")


def read_mask_array(path: Path, kind: str, threshold: float | None) -> tuple[list[int], int | None]:
    """The censored frames from 0, and the mask's length. `kind` is `input.censor_format`."""
    if by_threshold := _dcan_masks(path):
        if kind != "one_censors":
            raise InputError(
                f"{path}: in DCAN's masks, 1 censors a frame. Set input.censor_format: one_censors."
            )
        values = _at_threshold(path, by_threshold, threshold)
    elif threshold:
        raise InputError(f"{path}: holds one mask, so input.censor_threshold has none to choose among.")
    else:
        values = _only_vector(path)
    limits.refuse_above(path, len(values), limits.FRAMES, "frames")
    if kind.startswith("numbers"):
        frames = values - int(kind[-1])
        if not ((frames >= 0) & (frames % 1 == 0)).all() or len(np.unique(frames)) < len(frames):
            raise InputError(
                f"{path}: is no list of frame numbers from {kind[-1]}. Is input.censor_format right?"
            )
        return sorted(frames.astype(int).tolist()), None
    if not np.isin(values, (0, 1)).all():
        raise InputError(
            f"{path}: holds other values than 0 and 1. For a list of frames, set input.censor_format to "
            "numbers_from_0 or numbers_from_1."
        )
    return np.flatnonzero(values == (0 if kind == "one_keeps" else 1)).tolist(), len(values)


def _dcan_masks(path: Path) -> dict[float, np.ndarray]:
    """By threshold in mm. Empty for any other file."""
    entries = arrays.entries(path)
    with arrays.naming_damage(path):
        if path.suffix.lower() == ".mat":
            cells = load_nested(path, "motion_data") or []
            structs = [cell[0] if isinstance(cell, list) else cell for cell in cells]
            return {float(struct["FD_threshold"][0]): struct["frame_removal"] for struct in structs}
        matches = filter(None, map(_XCPD_MASK.fullmatch, entries))
        return {float(match[1]): arrays.load(path, match[0]).ravel() for match in matches}


def _at_threshold(path: Path, masks: dict[float, np.ndarray], threshold: float | None) -> np.ndarray:
    for level, mask in masks.items():
        if threshold and np.isclose(level, threshold):
            return mask
    raise InputError(
        f"{path}: has a mask for each of {len(masks)} thresholds, from {min(masks):g} to {max(masks):g} mm. "
        "Set input.censor_threshold to one of them, such as 0.2."
    )


def _only_vector(path: Path) -> np.ndarray:
    entries = arrays.entries(path)
    numeric = [name for name, entry in entries.items() if entry.kind in (arrays.NUMBERS, "logical", "bool")]
    vectors = [name for name in numeric if sum(size > 1 for size in entries[name].shape) == 1]
    if len(numeric) == 1 and np.prod(entries[numeric[0]].shape) <= 1:
        vectors = numeric  # A list of one frame, or of none.
    if len(vectors) != 1:
        raise InputError(
            f"{path}: input.censor needs one vector in it, or DCAN's motion_data. It holds: "
            f"{listing(filter(None, entries)) or 'an array of another shape'}."
        )
    return arrays.load(path, vectors[0]).ravel().astype(float)
