"""The data types that every stage after parcellation shares. Private."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Arrays = dict[str, np.ndarray]

ENTITIES = ("subject", "session", "task", "run")
PREFIXES = dict(zip(ENTITIES, ("sub", "ses", "task", "run"), strict=True))


class RunId(NamedTuple):
    """Names a run. Each part is text, without its BIDS prefix, and empty where it does not apply."""

    subject: str
    session: str = ""
    task: str = ""
    run: str = ""

    def __str__(self) -> str:
        prefixes = PREFIXES.values()
        return "_".join(f"{prefix}-{part}" for prefix, part in zip(prefixes, self, strict=True) if part)


class ConditionId(RunId):
    """Names one condition of a run. It has the run's four parts, but as a key it differs from the run."""

    condition: str

    @classmethod
    def of(cls, run: RunId, condition: str) -> "ConditionId":
        named = cls(*run)
        named.condition = condition
        return named

    @property
    def whole(self) -> RunId:
        return RunId(*self)

    def __str__(self) -> str:
        return f"{self.whole} ({self.condition})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConditionId) and (*self, self.condition) == (*other, other.condition)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self, self.condition))


@dataclass(frozen=True)
class Run:
    """What is known of a run without loading it.

    `frames` is the length of the original time axis and `kept` the number left after cleaning
    (before any job has run, its upper bound). A ready-made matrix has 0 of both. `tr` is in
    seconds, and NaN where neither the files nor the config give it. `mean_fd` is the mean framewise
    displacement in mm; NaN where motion is unknown, and before any job has run. `is_correlation` is false for
    a ready-made matrix with an edge beyond 1, such as one of streamline counts, once its job has run.
    """

    id: RunId
    tr: float
    frames: int
    kept: int
    mean_fd: float = np.nan
    is_correlation: bool = True

    @property
    def condition(self) -> str:
        """Empty, unless the runs are split by `conditions`. The counts are then the condition's."""
        return self.id.condition if isinstance(self.id, ConditionId) else ""

    @property
    def label(self) -> str:
        """For messages: its id, which includes any condition."""
        return str(self.id)


def run_table(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each: subject, session, task and run; and condition, if they have one."""
    table = pd.DataFrame([tuple(run.id) for run in runs], columns=list(ENTITIES))
    return (
        table.assign(condition=[run.condition for run in runs])
        if any(run.condition for run in runs)
        else table
    )


@dataclass(frozen=True, eq=False)
class Series:
    """One run's signal.

    values: kept frames x regions. Censored and dropped frames have no row.
    frames: each row's number on the run's original time axis, from 0, increasing.
    tr: seconds between frames.
    joins: where runs were joined, the frame number at which each later one starts.
    warnings: sentences from cleaning or preparing, which reach the report.
    """

    values: np.ndarray
    frames: np.ndarray
    tr: float
    joins: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    def segments(self) -> list[slice]:
        """The stretches of rows with no gap or join. No window, lag or transition may span two."""
        breaks = np.flatnonzero((np.diff(self.frames) != 1) | (np.diff(parts(self)) != 0)) + 1
        edges = [0, *breaks.tolist(), len(self.frames)]
        return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


def as_series(values: np.ndarray | Series) -> Series:
    """Frames x regions as a Series. A row of NaN is a censored frame."""
    if isinstance(values, Series):
        return values
    kept = np.flatnonzero(~np.isnan(values).all(axis=1))
    return Series(np.asarray(values, dtype=float)[kept], kept, np.nan)


def parts(series: Series) -> np.ndarray:
    """For each row, which of the joined runs it belongs to."""
    return np.searchsorted(series.joins, series.frames, side="right")


def rows_of(series: Series, rows: slice | np.ndarray) -> Series:
    """The series with only these rows, as if the others were censored."""
    return replace(series, values=series.values[rows], frames=series.frames[rows])


def region_table(names: Sequence[str]) -> pd.DataFrame:
    """A row for each region: name, hemisphere ("L", "R" or ""), network (or ""), MNI x, y, z (or NaN)."""
    table = pd.DataFrame({"name": [str(name) for name in names]})
    return table.assign(hemisphere="", network="", x=np.nan, y=np.nan, z=np.nan)


def regions_from_json(columns: dict[str, list[Any]]) -> pd.DataFrame:
    """A region table from its stored columns, in which an unknown coordinate is null."""
    return pd.DataFrame(columns).astype(dict.fromkeys("xyz", float))


def numbered_regions(number: int) -> list[str]:
    """The names that regions get where their table has none."""
    return [str(position + 1) for position in range(number)]


def usable_regions(values: np.ndarray) -> np.ndarray:
    """Which columns of frames x regions are finite and vary by more than rounding."""
    if len(values) == 0:
        return np.zeros(values.shape[1], dtype=bool)
    high, low = values.max(axis=0), values.min(axis=0)
    with np.errstate(invalid="ignore"):  # With NaN or an infinite value, the comparison is false.
        return high - low > 1e-12 * np.maximum(high, -low)
