"""What the readers of events share: what they are told of a run, and the table that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.core.wording import count

T = TypeVar("T")

CONDITION_ROLE = "events:"
"""Among a run's files, the role of one condition's file is this and the condition's name."""

MODULATOR = "modulator_"
"""A column of events named by this and a number scales a further regressor, beside the condition's own."""


@dataclass(frozen=True)
class Timing:
    """What is known of a run and of how its events are written.

    frames, tr: 0 and NaN where unknown.
    layout, unit, duration: `input.events_format`, `events_unit` and `event_duration`.
    place: where one file serves several of a subject's runs, this run's position from 0, and their number.
    run_label: as in the run's name.
    """

    frames: int = 0
    tr: float = np.nan
    layout: str | None = None
    unit: str | None = None
    duration: float | Mapping[str, float] | None = None
    place: Sequence[int] = field(default=(0, 1))
    run_label: str = ""

    @property
    def seconds(self) -> float:
        return self.frames * self.tr

    def stated_duration(self, condition: str) -> float | None:
        """In seconds, by `input.event_duration`."""
        if isinstance(self.duration, Mapping):
            by_name = {name.casefold(): seconds for name, seconds in self.duration.items()}
            return by_name.get(condition.casefold())
        return self.duration

    def entry_of_this_run(self, path: Path, entries: Sequence[T], noun: str) -> T:
        """From a file that has a row or a session for each of a subject's runs."""
        position, runs = self.place
        if len(entries) == 1:
            return entries[0]
        if len(entries) == runs:
            return entries[position]
        # Some runs are absent or were not selected, so only its number can place this one.
        if (
            runs < len(entries)
            and self.run_label.isdigit()
            and position < int(self.run_label) <= len(entries)
        ):
            return entries[int(self.run_label) - 1]
        raise InputError(
            f"{path}: has {count(len(entries), noun)}, one for each run, but input.events gives it to "
            f"{count(runs, 'run')} of this subject. Number the runs from 1, or give each its own file."
        )


def event_table(
    path: Path,
    onsets: Sequence[float] | np.ndarray,
    durations: Sequence[float] | np.ndarray,
    weights: object = 1.0,
) -> pd.DataFrame:
    """Columns onset, duration and weight, in the file's own unit. A duration is NaN where none is given."""
    events = pd.DataFrame({"onset": onsets, "duration": durations, "weight": weights}, dtype=float)
    if (negative := events["duration"] < 0).any():
        raise InputError(f"{path}: row {np.argmax(negative) + 1} has a negative duration.")
    return events
