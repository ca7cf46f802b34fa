"""What finding a cohort's runs yields."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fluxconn.data import RunId


@dataclass(frozen=True)
class Source:
    """One run on disk.

    tr: NaN where unknown. frames: the length of the original time axis; 0 for a matrix.
    files: other inputs of this run by role, such as "events". A change in any reruns it.
    details: what its reader needs to know, as JSON values. A change here reruns it too.
    excluded: why it will not be read; empty if it will.
    """

    id: RunId
    path: Path
    tr: float = float("nan")
    frames: int = 0
    files: dict[str, Path] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    excluded: str = ""


@dataclass(frozen=True)
class Manifest:
    """A cohort's runs in order, and the table of regions that they share."""

    sources: list[Source]
    regions: pd.DataFrame
