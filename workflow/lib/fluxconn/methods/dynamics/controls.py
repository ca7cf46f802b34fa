"""The stages that decode stationary surrogates of the runs, as the runs themselves were decoded."""

from functools import cached_property
from itertools import islice
from typing import TypeVar

import numpy as np

from fluxconn.core.data import Arrays, Run, Series
from fluxconn.core.method import Stage
from fluxconn.measures.state_controls import SURROGATES, surrogate_labels
from fluxconn.methods.dynamics.paths import FindsStates
from fluxconn.methods.dynamics.settings import StepSettings
from fluxconn.state_models import _within_runs
from fluxconn.state_models._fitted import FittedStates
from fluxconn.state_models._rows import evenly_spaced
from fluxconn.stats.surrogates import stationary_copies

S = TypeVar("S", bound=StepSettings)


class DecodesSurrogates(FindsStates[S]):
    """For the test within runs, and for the controls of the test of covariates."""

    def within_run_stage(self) -> Stage:
        runs = len(self._runs_tested_within)
        cost = self.work.within_run(self.settings.model, _within_runs.surrogates_of_each(runs))
        return Stage("within_runs", self.compare_with_surrogates, runs, *cost, self._after_paths)

    def control_stage(self) -> Stage:
        cost = self.work.controls(self.settings.model, SURROGATES)
        return Stage("controls", self.decode_controls, len(self.cohort.runs), *cost, self._after_paths)

    def compare_with_surrogates(self, unit: int) -> Arrays:
        """How closely one run, and each of its surrogates, follows states that were learnt without it."""
        run = self._runs_tested_within[unit]
        half, fitted, covariances = self._states_learnt_without(run.id.subject)
        if fitted is None:
            return {}
        series, number = (
            self.cohort.series(run),
            _within_runs.surrogates_of_each(len(self._runs_tested_within)),
        )
        surrogates = islice(stationary_copies(series, self.rng("within runs", *run.id)), number)
        values = [
            _within_runs.resemblance(self._rows(run, version), fitted, covariances)
            for version in (series, *surrogates)
        ]
        return {"resemblance": np.array(values), "half": np.array(half)}

    def decode_controls(self, unit: int) -> Arrays:
        """The paths of one run and of its surrogates, each less its mean; and the run's with its mean.

        Removing the plain mean leaves only what no static network can give, which occupancy needs. But it
        breaks up long visits, so the other measures get the mean that the states leave unexplained.
        """
        run, fitted = self.cohort.runs[unit], self.fitted_states
        real, output = self.cohort.series(run), {}

        def decode_both_ways(series: Series) -> np.ndarray:
            rows = self._rows(run, series)
            projected = fitted.project(rows)
            if series is real and self.settings.remove_person_mean:
                output["with_mean"] = self._of_every_row(rows, fitted.decode(projected)).astype(np.int8)
            paths = fitted.decode_centred(projected), *fitted.decode_person([projected])
            return np.array([self._of_every_row(rows, labels) for labels in paths])

        labels = surrogate_labels(real, decode_both_ways, self.rng("controls", *run.id))
        return output | {"centred": labels[:, 0], "visits": labels[:, 1]}

    @cached_property
    def _runs_tested_within(self) -> list[Run]:
        runs = self.cohort.runs
        return [runs[place] for place in evenly_spaced(len(runs), _within_runs.MOST_RUNS)]

    def _states_learnt_without(self, subject: str) -> tuple[int, FittedStates | None, np.ndarray | None]:
        """The subject's half of the people, the other half's states, and those states' covariances."""
        if not self.learns_states:
            return 0, self.fitted_states, self.model_arrays.get("covariances")
        halves = self._first_split
        if "first_centres" not in halves:
            return 0, None, None
        in_first = subject in [self._sampled_subjects[person] for person in halves["first_people"]]
        prefix = "second_" if in_first else "first_"
        fitted = FittedStates.from_arrays(self.settings.model, halves, prefix)
        return int(in_first), fitted, halves.get(f"{prefix}covariances")

    @cached_property
    def _first_split(self) -> Arrays:
        return self.outputs("refits")[1]
