"""Some of a cohort's people, and the sample from which a large cohort's states are learnt."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run, Series, rows_of
from fluxconn.methods._population.arrays import halves
from fluxconn.methods.pooled_states.frames import Frames

# The default sample has about this many frames, within these numbers of people. Beyond it paths gain next
# to nothing (validation/sampled_states.py). However long the runs, people differ, so it needs enough of them.
_SAMPLED_FRAMES = 250_000
FEWEST_SAMPLED, _MOST_SAMPLED = 100, 500


def sample_size(cohort: Cohort, asked: int | None) -> int:
    """How many people the states are learnt from. asked: the setting `learn_from`."""
    people = len(cohort.subjects)
    # Censoring is not known when a study is planned, so it has no part in this.
    frames_each = sum(run.frames for run in cohort.runs) / people
    default = np.clip(round(_SAMPLED_FRAMES / frames_each), FEWEST_SAMPLED, _MOST_SAMPLED)
    return min(asked or int(default), people)


def draw_sample(people: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Places in `cohort.subjects`, in order. Everyone has the same chance, whatever their data."""
    return np.sort(rng.permutation(people)[:size])


@dataclass(frozen=True, eq=False)
class People:
    """places: in `cohort.subjects`, in order. Each person comes with all their runs."""

    cohort: Cohort
    places: Sequence[int] | np.ndarray

    @cached_property
    def runs(self) -> list[Run]:
        return [run for place in self.places for run in self.cohort.runs_of(self.cohort.subjects[place])]

    @cached_property
    def run_subjects(self) -> np.ndarray:
        """Each run's person, counted from 0 among these."""
        return pd.factorize(np.array([run.id.subject for run in self.runs]))[0]

    def series(self, prepared: bool = False) -> Iterator[Series]:
        return (self.cohort.series(run, prepared) for run in self.runs)

    def frames(self, prepared: bool = False) -> Frames:
        return self.stack(self.series(prepared))

    def stack(self, runs: Iterable[Series]) -> Frames:
        """runs: a version of each of these people's."""
        return Frames.stack(runs, self.run_subjects)

    def kinds(self) -> list[np.ndarray] | None:
        """Each row's task, its session, and those with its run's number. None where runs were only joined."""
        if len(self.runs) == len(self.places):
            return None
        names, rows = pd.DataFrame([run.id for run in self.runs]), [run.kept for run in self.runs]
        groupings = (["task"], ["session"], ["session", "task", "run"])
        return [names.groupby(columns).ngroup().to_numpy().repeat(rows) for columns in groupings]


def in_first_halves(runs: Iterable[Series]) -> np.ndarray:
    """A flag for each row of the runs, end to end."""
    return np.concatenate([np.isin(run.frames, halves(run)[0].frames) for run in runs])


def flagged_rows(runs: Sequence[Series], flags: np.ndarray) -> list[Series]:
    """The runs with only some rows. flags: one for each row of the runs, end to end."""
    return [rows_of(run, kept) for run, kept in zip(runs, by_run(flags, runs), strict=True)]


def by_run(values: np.ndarray, runs: Sequence[Series]) -> list[np.ndarray]:
    """Split the last axis, which has the rows of the runs end to end."""
    return np.split(values, np.cumsum([len(run.frames) for run in runs])[:-1], axis=-1)
