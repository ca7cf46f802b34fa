"""Everyone's paths, gathered for the last job. It needs no series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Arrays, Series
from fluxconn.findings.state_effects import measured_states
from fluxconn.findings.states import FoundStates
from fluxconn.measures.states import StatePath
from fluxconn.methods.pooled_states.person import NOT_TESTED, Person, occupancy
from fluxconn.methods.pooled_states.sample import by_run, flagged_rows
from fluxconn.stats.measured import Measured


@dataclass(frozen=True, eq=False)
class CohortPaths:
    """changes: for each run, with its `frames` and `joins`."""

    cohort: Cohort
    people: Sequence[Person]
    changes: Sequence[Arrays]
    states: int

    @cached_property
    def by_run(self) -> list[StatePath]:
        return [path for person, runs in self._with_runs() for path in _paths(runs, person.labels)]

    def occupancy(self, half: bool = False) -> np.ndarray:
        """Subjects x states: the share of each one's frames in each. half: in the runs' first halves."""
        if half:
            return np.array([person.first_half for person in self.people])
        return np.array([occupancy(person.labels, self.states) for person in self.people])

    def tested_occupancy(self) -> np.ndarray:
        """The same, of the paths that are tested."""
        return np.array([occupancy(_tested_labels(person), self.states) for person in self.people])

    def measured(self, found: FoundStates, measures: Sequence[str]) -> Measured:
        """What the runner tests: paths decoded without the covariates, and from equal frames if need be."""
        paths, controls = [], []
        for person, runs in self._with_runs():
            assert person.tested is not None and person.controls is not None
            tested_runs = flagged_rows(runs, person.tested != NOT_TESTED)
            paths += _paths(tested_runs, _tested_labels(person))
            controls += by_run(person.controls, tested_runs)
        return measured_states(found, measures, controls, paths=paths)

    def _with_runs(self) -> Iterator[tuple[Person, list[Series]]]:
        """Each person, and the time axes of their runs."""
        changes = iter(self.changes)
        for person, subject in zip(self.people, self.cohort.subjects, strict=True):
            yield person, [_time_axis(next(changes), run.tr) for run in self.cohort.runs_of(subject)]


def _time_axis(changes: Arrays, tr: float) -> Series:
    frames = changes["frames"]
    return Series(np.empty((len(frames), 0)), frames, tr, tuple(changes["joins"].tolist()))


def _tested_labels(person: Person) -> np.ndarray:
    assert person.tested is not None
    return person.tested[person.tested != NOT_TESTED]


def _paths(runs: Sequence[Series], labels: np.ndarray) -> list[StatePath]:
    by_each = by_run(labels.astype(int), runs)
    return [StatePath.of(run, run.frames, path) for run, path in zip(runs, by_each, strict=True)]
