"""Where each of a cohort's runs lies on the one time axis of the mixture models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run, Series
from fluxconn.core.wording import listing
from fluxconn.measures.timelines import Slot, slots
from fluxconn.methods._population.panel import Panel


@dataclass(frozen=True, eq=False)
class Layout:
    """Runs of one session, task and number share a stretch of the axis. subjects: each run's."""

    cohort: Cohort
    subjects: np.ndarray

    @cached_property
    def slots(self) -> list[Slot]:
        return slots(self.cohort)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each run's frame 0 lies."""
        return self._starts(self._lengths)

    @property
    def cells(self) -> int:
        """Subjects x frames."""
        return len(self.cohort.subjects) * sum(self._lengths.values())

    def problems(self, method: str) -> Iterator[str]:
        runs_by_slot: dict[Slot, list[Run]] = {}
        for run, slot in zip(self.cohort.runs, self.slots, strict=True):
            runs_by_slot.setdefault(slot, []).append(run)
        for runs in runs_by_slot.values():
            lengths = {f"{run.frames} frames": run.id for run in reversed(runs)}
            trs = {f"a TR of {run.tr:.4g} s": run.id for run in reversed(runs)}
            for examples in (lengths, trs):
                if len(examples) > 1:
                    differing = listing((f"{kind} ({run})" for kind, run in examples.items()), 5)
                    yield (
                        f"{method} compares subjects frame by frame, so their runs must be of equal length "
                        f"and TR, but they have {differing}. pooled_states accepts them."
                    )
            if len(runs) == 1:
                yield (
                    f"{method} pools runs of the same session, task and number, and no other subject "
                    f"has one like {runs[0].id}. Leave it out with `select`, or use pooled_states."
                )

    def panel(self, runs: Sequence[Series]) -> Panel:
        """On the whole axis. runs: a series for each of the cohort's."""
        return self._place(runs, self._lengths)

    def trimmed_panel(self, runs: Sequence[Series]) -> Panel:
        """On an axis that is no longer than these series need."""
        lengths = dict.fromkeys(self._lengths, 0)
        for run, slot in zip(runs, self.slots, strict=True):
            lengths[slot] = max(lengths[slot], int(run.frames[-1]) + 1)
        return self._place(runs, lengths)

    @cached_property
    def _lengths(self) -> dict[Slot, int]:
        return dict(sorted(zip(self.slots, (run.frames for run in self.cohort.runs), strict=True)))

    def _starts(self, lengths: Mapping[Slot, int]) -> np.ndarray:
        start_of = dict(zip(lengths, np.cumsum([0, *lengths.values()]), strict=False))
        return np.array([start_of[slot] for slot in self.slots])

    def _place(self, runs: Sequence[Series], lengths: Mapping[Slot, int]) -> Panel:
        columns = [start + run.frames for run, start in zip(runs, self._starts(lengths), strict=True)]
        return Panel.place(runs, self.subjects, columns, list(lengths.values()))
