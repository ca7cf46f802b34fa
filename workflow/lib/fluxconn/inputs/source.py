"""What finding a cohort's runs yields."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from fluxconn.core.data import RunId


@dataclass(frozen=True)
class Source:
    """One run on disk.

    tr: NaN where unknown. frames: the length of the original time axis; 0 for a matrix.
    files: other inputs of this run by role, such as "events". A change in any reruns it.
    details: what its reader needs to know, as JSON values. A change here reruns it too.
    excluded: why it will not be read; empty if it will.
    faulty: it is excluded for a fault in its files, and not by the user's choice.
    gapless: planning has read the file, and found a row for every frame.
    unusable: the positions of its missing or flat regions, if planning has read its values.
    warnings: sentences for the user, which do not name the run.
    """

    id: RunId
    path: Path
    tr: float = float("nan")
    frames: int = 0
    files: dict[str, Path] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    excluded: str = ""
    faulty: bool = False
    gapless: bool = False
    warnings: tuple[str, ...] = ()
    unusable: list[int] | None = None

    def with_fault(self, error: Exception) -> Self:
        return replace(self, excluded=" ".join(str(error).splitlines()), faulty=True)

    def with_warnings(self, *sentences: str) -> Self:
        return replace(self, warnings=(*self.warnings, *sentences))

    def with_details(self, **details: Any) -> Self:
        return replace(self, details=self.details | details)

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """From its fields by name, after a trip through JSON."""
        files = {role: Path(path) for role, path in saved["files"].items()}
        return replace(
            cls(**saved),
            id=RunId(*saved["id"]),
            path=Path(saved["path"]),
            tr=saved["tr"] or float("nan"),
            files=files,
            warnings=tuple(saved["warnings"]),
        )


@dataclass(frozen=True)
class Manifest:
    """A cohort's runs in order, and the table of regions that they share (empty for images).

    atlas_files: a label image and its table that came with ready-made series, for the regions' coordinates.
    """

    sources: list[Source]
    regions: pd.DataFrame
    atlas_files: tuple[Path, Path] | None = None
