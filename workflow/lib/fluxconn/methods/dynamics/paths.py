"""The stage that decodes each run, and the paths through states that it finds."""

from collections.abc import Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays, Run
from fluxconn.core.method import Stage
from fluxconn.measures.state_family import Family
from fluxconn.measures.states import StateCounts, StatePath, stretch_numbers
from fluxconn.methods.dynamics.learning import LearnsStates
from fluxconn.methods.dynamics.settings import MOST_STORED_VALUES, StepSettings
from fluxconn.state_models._fitted import sums_by_state
from fluxconn.state_models._rows import RunRows, evenly_spaced

S = TypeVar("S", bound=StepSettings)

# A larger cohort's own states are stored only if they are small, so that no job holds its networks.
_MOST_PEOPLE_WITH_OWN_STATES, _FEW_VALUES = 2000, 20_000_000
# If they are not stored, those of so many people give each state's mean row.
_PEOPLE_FOR_MEAN_ROWS = 200


class FindsStates(LearnsStates[S]):
    """Gives each run its path."""

    def decoding_stages(self, checks: bool) -> list[Stage]:
        """With those that learn the states. checks: as in `learning_stages`."""
        subjects = len(self.cohort.subjects)
        with_own_states = len(self._subjects_with_own_states(self._planned_states)) / subjects
        cost = self.work.decoding(self.settings.model, with_own_states)
        decoding = Stage("subjects", self.decode_states, subjects, *cost, self._after_paths)
        return [*self.learning_stages(checks), decoding]

    def path_stages(self) -> list[Stage]:
        """All that `paths` and `run_measures` need."""
        return [*self.reference_stages(), *self.decoding_stages(checks=False)]

    def decode_states(self, unit: int) -> Arrays:
        """One subject's state in each row of each run, and their own version of each state."""
        fitted, rows = self.fitted_states, [self._rows(run) for run in self._runs_of(unit)]
        projected = [fitted.project(run) for run in rows]
        if self.settings.remove_person_mean:
            decoded = fitted.decode_person(projected)
        else:
            decoded = [fitted.decode(run) for run in projected]
        paths = [self._of_every_row(run, labels) for run, labels in zip(rows, decoded, strict=True)]
        output = {}
        for place, (run, labels) in enumerate(zip(rows, paths, strict=True)):
            series, frames = run.estimate.series, run.estimate.frames
            output[f"path{place}"] = np.array([frames, labels, stretch_numbers(series, frames)], np.int32)
            if series.joins:
                output[f"joins{place}"] = np.array(series.joins)
        if unit in self._units_with_own_states:
            states = fitted.states + bool(self.seed_regions)
            counts = np.bincount(np.concatenate(paths), minlength=states)[:, None]
            means = sums_by_state(rows, paths, states) / np.where(counts > 0, counts, np.nan)
            output["own"] = means.astype(np.float32)
        return output

    @cached_property
    def paths(self) -> list[StatePath]:
        """One for each of the cohort's runs."""
        paths = []
        for subject, output in zip(self.cohort.subjects, self.outputs("subjects"), strict=True):
            for place, run in enumerate(self.cohort.runs_of(subject)):
                frames, labels, stretches = output[f"path{place}"]
                joins = np.asarray(output.get(f"joins{place}", ())).tolist()
                paths.append(StatePath.in_stretches(frames, labels, stretches, run.tr, joins))
        return paths

    def run_measures(self) -> pd.DataFrame:
        """A row for each of the cohort's runs, and a column for each of `measures`, in its unit."""
        family = Family.of(self.settings.measures, self.states)
        counts = [StateCounts.of([path], self.states) for path in self.paths]
        return pd.DataFrame(family.values(counts), columns=family.names)

    def own_states(self) -> Iterator[tuple[int, np.ndarray]]:
        """The place of each subject who has them, and states x features of their mean rows."""
        outputs = self.outputs("subjects")
        return ((unit, outputs[unit]["own"]) for unit in sorted(self._units_with_own_states))

    def can_store_own_states(self, states: int) -> bool:
        people = len(self.cohort.subjects)
        limit = MOST_STORED_VALUES if people <= _MOST_PEOPLE_WITH_OWN_STATES else _FEW_VALUES
        return people * states * self.work.features <= limit

    def _subjects_with_own_states(self, states: int) -> np.ndarray:
        people = len(self.cohort.subjects)
        return evenly_spaced(people, people if self.can_store_own_states(states) else _PEOPLE_FOR_MEAN_ROWS)

    @cached_property
    def _units_with_own_states(self) -> set[int]:
        return set(self._subjects_with_own_states(self.fitted_states.states).tolist())

    @property
    def _planned_states(self) -> int:
        """For estimates of cost. An earlier analysis of the same study may not have run yet."""
        is_pending = self.earlier_result and self.earlier_result.is_pending
        return self.settings.states if is_pending else self.states

    def _of_every_row(self, rows: RunRows, labels: np.ndarray) -> np.ndarray:
        """The rows that the model did not get are in a state after its own."""
        every_label = np.full(len(rows.estimate.frames), self.fitted_states.states)
        every_label[rows.chosen] = labels
        return every_label

    def _runs_of(self, unit: int) -> tuple[Run, ...]:
        return self.cohort.runs_of(self.cohort.subjects[unit])
