"""The stages that learn states from a sample of rows, and see how well they repeat."""

from functools import cached_property
from typing import TypeVar

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.errors import InputError
from fluxconn.core.method import Stage
from fluxconn.measures.clustering import label_agreement
from fluxconn.methods.dynamics import applied
from fluxconn.methods.dynamics.rows import MakesRows
from fluxconn.methods.dynamics.settings import StepSettings
from fluxconn.state_models import _checks, _within_runs
from fluxconn.state_models._fitted import FittedStates, fit_states
from fluxconn.state_models._rows import Sample, evenly_spaced, person_sample, sample_limits

S = TypeVar("S", bound=StepSettings)


class LearnsStates(MakesRows[S]):
    """Learns states from a sample of rows, or takes them from elsewhere."""

    def learning_stages(self, checks: bool) -> list[Stage]:
        """checks: also fit the states again, to see how well they repeat."""
        if not self.learns_states:
            return []
        work, ignores, subjects = self.work, self._after_paths, len(self._sampled_subjects)
        sampling = work.sampling(self._rows_sampled / subjects, self.settings.remove_person_mean)
        fitting = work.fitting(self.settings.model, self._rows_sampled, self.settings.states)
        stages = [
            Stage("samples", self.sample_rows, subjects, *sampling, [*ignores, "states"]),
            Stage("states", self.fit_model, 1, *fitting, ignores),
        ]
        if checks:
            refitting = work.refitting(self.settings.model, self._rows_sampled, self.settings.states)
            stages.append(Stage("refits", self.refit_model, 1 + _checks.SPLITS, *refitting, ignores))
        return stages

    def sample_rows(self, unit: int) -> Arrays:
        """One subject's equal share of the rows to learn from, and their mean row if it is to be removed."""
        runs = self.cohort.runs_of(self._sampled_subjects[unit])
        quota = max(1, self._sample_limits[0] // (len(self._sampled_subjects) * len(runs)))
        rows, in_order = [self._rows(run) for run in runs], not self.settings.model.nearest_centre
        sampled = [
            (run_rows.piece if in_order else run_rows.spaced)(quota, self.rng("sample", *run.id))
            for run, run_rows in zip(runs, rows, strict=True)
        ]
        return person_sample(rows, sampled, in_order, self.settings.remove_person_mean)

    def fit_model(self, unit: int) -> Arrays:
        """The states; each one's pattern in the estimator's units; and the state of each sampled row."""
        sample, states = self._sample, self.settings.states
        fitted, labels = fit_states(self.settings.model, sample, states, self.rng("states"))
        counts = np.bincount(labels, minlength=states)
        mean_sizes = np.bincount(labels, sample.sizes, states) / np.where(counts > 0, counts, np.nan)
        # As the average person shows them.
        patterns = (fitted.centres + sample.removed_mean) * mean_sizes[:, None]
        output = fitted.as_arrays() | {
            "states": self.as_networks(patterns),
            "clustered": np.array(len(labels)),
        }
        if self._states_have_covariances:
            output["covariances"] = _within_runs.state_covariances(sample, labels, states)
        return output | {"labels": labels}

    def refit_model(self, unit: int) -> Arrays:
        """Unit 0 fits the same sample from another seed. Each later one fits two halves of the people."""
        whole, sample, labels = self.fitted_states, self._sample, self.outputs("states")[0]["labels"]
        if unit == 0:
            _, other_labels = fit_states(whole.model, sample, whole.states, self.rng("another seed"))
            return {"seed_agreement": np.array(label_agreement(labels, other_labels))}
        attempts = [[whole.states]]
        if unit == 1 or whole.model.nearest_centre:  # Other models take too long to fit all numbers thrice.
            attempts.insert(0, _checks.numbers_to_compare(whole.states).tolist())
        for numbers in attempts:
            try:
                output = _checks.check_halves(whole, sample, labels, numbers, self.rng("halves", unit))
            except InputError as error:
                self.warn(f"Some checks of the states could not be made. {error.problems[0]}")
                continue
            return output | self._half_covariances(output) if unit == 1 else _checks.without_fits(output)
        return {}

    @cached_property
    def model_arrays(self) -> Arrays:
        """What `fit_model` gave, here or earlier, or the like for a table of states."""
        if self.published:
            arrays = applied.arrays_of_table(self.published.patterns, self.unit_length)
            return arrays | {"states": self.as_networks(self.published.patterns)}
        if self.earlier_result:
            return applied.arrays_of_result(self.earlier_result.model, self.settings.remove_person_mean)
        return {name: values for name, values in self.outputs("states")[0].items() if name != "labels"}

    @cached_property
    def fitted_states(self) -> FittedStates:
        return FittedStates.from_arrays(self.settings.model, self.model_arrays)

    @cached_property
    def _sample(self) -> Sample:
        sample = Sample.of(self.outputs("samples"))
        if len(sample.rows):
            return sample
        if self.seed_regions:
            raise InputError("seed_threshold: the seed is never above it. Lower it.")
        raise self.no_rows_error()

    @property
    def _sample_limits(self) -> tuple[int, int]:
        return sample_limits(self.work.features, self.regional, self.settings.model.nearest_centre)

    @cached_property
    def _sampled_subjects(self) -> list[str]:
        subjects, (_, most_runs) = self.cohort.subjects, self._sample_limits
        most = max(most_runs * len(subjects) // len(self.cohort.runs), 2)
        return [subjects[place] for place in evenly_spaced(len(subjects), most)]

    @property
    def _rows_sampled(self) -> float:
        """About how many the sample will have."""
        of_run = self.work.distinct_rows if self.settings.model.nearest_centre else self.work.rows
        most_rows, runs = self._sample_limits[0], len(self.cohort.runs)
        return min(most_rows, runs * of_run)

    def _half_covariances(self, halves: Arrays) -> Arrays:
        if not (self._states_have_covariances and "first_centres" in halves):
            return {}
        in_first, covariances = np.isin(self._sample.people, halves["first_people"]), {}
        for prefix, rows in (("first_", in_first), ("second_", ~in_first)):
            fitted, half = (
                FittedStates.from_arrays(self.settings.model, halves, prefix),
                self._sample.take(rows),
            )
            labels = fitted.decode_sample(half)
            covariances[f"{prefix}covariances"] = _within_runs.state_covariances(half, labels, fitted.states)
        return covariances

    @property
    def _states_have_covariances(self) -> bool:
        return self.regional and not self.settings.model.nearest_centre
