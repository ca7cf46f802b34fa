"""Settles a run's length and TR from the image's header, its sidecar and the config."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

from fluxconn.config.input import plausible_tr
from fluxconn.core.errors import InputError
from fluxconn.inputs.folders.sidecars import Metadata, seconds
from fluxconn.inputs.memo import Memo

ONE_SECOND = (
    "The TR of 1 s is from the image's header alone, and tools that lose the TR write 1. Set input.tr to "
    "confirm or correct it."
)


def read_header(path: Path, memo: Memo) -> tuple[int, float]:
    """The frames and TR (0 if none) of an image that is whole."""

    def ask() -> dict[str, Any]:
        from fluxconn.inputs.images.read import outline

        try:
            frames, tr = outline(path)
        except InputError as error:
            # Proving that a compressed file is cut short is slow, so that is remembered too.
            return {"fault": str(error)}
        return {"frames": frames, "tr": tr if math.isfinite(tr) else 0.0}

    answer = memo.get("image", path, ask)
    if "fault" in answer:
        raise InputError(answer["fault"])
    return answer["frames"], answer["tr"]


def _from_volume_timing(metadata: Metadata) -> tuple[float, Path] | None:
    """Sparse acquisitions list each frame's time in place of a TR."""
    times, path = metadata.get("VolumeTiming", (None, Path()))
    if not (isinstance(times, list) and times[1:] and all(isinstance(time, int | float) for time in times)):
        return None
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not math.isclose(min(steps), max(steps), rel_tol=0.01):
        raise InputError(
            f"{path}: by VolumeTiming the frames are {min(steps):g} to {max(steps):g} s apart, and every "
            "method needs them evenly spaced."
        )
    return round(sum(steps) / len(steps), 6), path


def settle_tr(
    image: Path, header: float, metadata: Metadata, config: float | None
) -> tuple[float, list[str]]:
    """The TR in seconds, and warnings. The sidecar comes first, then `input.tr`, then the header."""
    stated = seconds(metadata, "RepetitionTime")
    sidecar = _from_volume_timing(metadata) if stated is None else (stated, metadata["RepetitionTime"][1])
    if sidecar and not plausible_tr(sidecar[0]):
        if config is None:
            raise InputError(
                f"{sidecar[1]}: a RepetitionTime of {sidecar[0]:g} is not plausible, as BIDS gives it in "
                "seconds. Correct it, or set input.tr."
            )
        return config, [f"The sidecar's TR of {sidecar[0]:g} s is not plausible, so input.tr was used."]
    if sidecar is None and config is None:
        if not plausible_tr(header):
            says = f"a TR of {header:g} s, which is not plausible" if header > 0 else "no TR"
            raise InputError(
                f"{image}: the header gives {says}, and no sidecar gives one. Set input.tr, in seconds."
            )
        return header, [ONE_SECOND] if header == 1 else []
    tr, origin = (sidecar[0], "the sidecar") if sidecar else (config, "input.tr")
    assert tr is not None
    others = {"The image's header": header, "input.tr": config or tr}
    return tr, [
        f"{name} gives {f'a TR of {other:g} s' if other > 0 else 'no TR'}; {tr:g} s from {origin} was used."
        for name, other in others.items()
        if not math.isclose(other, tr, rel_tol=1e-3) and (sidecar or other > 0)
    ]
