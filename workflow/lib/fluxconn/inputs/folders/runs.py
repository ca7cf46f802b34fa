"""Makes a manifest of an HCP, fMRIPrep, XCP-D or plain folder of images."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError, Problems
from fluxconn.inputs.folders import variants
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source


class Folder(Protocol):
    """What a format must offer."""

    @property
    def matching(self) -> Callable[[str, Sequence[str]], list[str]]:
        """The variants that a value of `input.variant` means."""

    def candidates(self) -> variants.Candidates:
        """Every run and its variants, from file names alone."""

    def describe(self, run: RunId, path: Path, memo: Memo) -> Source:
        """A run's length, TR and other files. Raises if it cannot be read."""


def describe_runs(
    folder: Folder,
    candidates: variants.Candidates,
    wanted: Sequence[str],
    root: Path,
    memo: Memo,
    problems: Problems,
) -> list[Source]:
    """A run that cannot be read, or lacks the chosen variant, is listed with the reason."""
    chosen, warnings = variants.choose(candidates, wanted, folder.matching)
    problems.warnings += warnings
    sources = []
    for run, files in candidates.items():
        if run not in chosen:
            reason = f"has only the variants {', '.join(files)}" if files else "has no usable series"
            sources.append(Source(run, next(iter(files.values()), root), excluded=reason))
            problems.warnings.append(f"{run} {reason}, and is left out.")
            continue
        try:
            sources.append(folder.describe(run, files[chosen[run]], memo))
        except InputError as error:
            sources.append(Source(run, files[chosen[run]]).with_fault(error))
    return sources
