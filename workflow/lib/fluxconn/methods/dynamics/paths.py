"""The stages that lead from an estimator to each run's path through states."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from fluxconn.core.correlation import matrices_from_edges
from fluxconn.core.data import Arrays, Run, Series
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.method import Method, Stage
from fluxconn.estimators._estimate import Estimate, estimate_run, run_network
from fluxconn.measures.clustering import label_agreement
from fluxconn.measures.learnt_states import LearntStates, is_table
from fluxconn.measures.published_states import PublishedStates, read_published_states
from fluxconn.measures.state_controls import SURROGATES, surrogate_labels
from fluxconn.measures.state_family import Family
from fluxconn.measures.states import StateCounts, StatePath
from fluxconn.methods.dynamics import applied, seeds
from fluxconn.methods.dynamics.settings import DEFAULT_WINDOW, MOST_STORED_VALUES, StepSettings
from fluxconn.state_models import _checks, _within_runs
from fluxconn.state_models._fitted import FittedStates, fit_states, sums_by_state
from fluxconn.state_models._rows import RunRows, Sample, evenly_spaced, person_sample, sample_limits
from fluxconn.stats.surrogates import stationary_copies

S = TypeVar("S", bound=StepSettings)

ESTIMATOR_PREFIX = "fitted_"
"""Begins the names of what the estimator learnt, among a result's stored model."""

_SEED_SETTINGS = ("seed_regions", "seed_threshold")
# A mean network of so many runs is as good as that of any more, and one job can hold them.
_REFERENCE_RUNS = 1000


class FindsStates(Method[S]):
    """Learns states from a sample of rows, or takes them from elsewhere, and decodes each run."""

    estimating: ClassVar[tuple[str, ...]]
    """The settings that say what the states are made of, which `states_from` must find unchanged."""

    @property
    @abstractmethod
    def estimator(self) -> Estimator: ...

    # What is asked for

    @property
    def has_states(self) -> bool:
        return bool(self.settings.states or self.settings.states_from)

    @property
    def learns_states(self) -> bool:
        return not self.settings.states_from

    @cached_property
    def earlier_result(self) -> LearntStates | None:
        source = self.settings.states_from
        return LearntStates(source) if source and not is_table(source) else None

    @cached_property
    def published(self) -> PublishedStates | None:
        source = self.settings.states_from
        if not (source and is_table(source)):
            return None
        names = list(self.cohort.regions["name"])
        return read_published_states(source, names, self.cohort._usable, self.regional)

    @property
    def seed_regions(self) -> list[str]:
        return getattr(self.settings, "seed_regions", [])

    @property
    def seed_threshold(self) -> float:
        return getattr(self.settings, "seed_threshold", -np.inf)

    @property
    def states(self) -> int:
        """How many the paths have. With a seed, the frames below its threshold make the last."""
        modelled = self.settings.states
        if self.published:
            modelled = len(self.published.patterns)
        elif self.earlier_result:
            modelled = len(self.earlier_result.model["centres"])
        return modelled + bool(self.seed_regions)

    @property
    def estimator_learns(self) -> bool:
        """Whether the estimator has a step that is fitted to the cohort."""
        return type(self.estimator).fit is not Estimator.fit

    @property
    def regional(self) -> bool:
        """Whether a row's features are regions. If not, they are edges."""
        return self.estimator.regional and not self.estimator_learns

    @property
    def unit_length(self) -> bool:
        """Whether rows are scaled to unit length."""
        return self.settings.model.nearest_centre and not self._has_fixed_scale

    def state_problems(self) -> Iterator[str]:
        """For `check`."""
        settings = self.settings
        if self.earlier_result:
            same = {*self.estimating, *_SEED_SETTINGS, "remove_person_mean", "model"}
            here = settings.model_dump(mode="json", include=same)
            problems = list(
                self.earlier_result.problems(self.name, self.cohort.regions, here, applied.DEFAULTS)
            )
            yield from problems
            if problems:
                return
        elif settings.states_from:
            try:
                yield from applied.table_problems(self.published, self.estimator, self.estimator_learns)
            except InputError as error:
                yield from (f"states_from: {problem}" for problem in error.problems)
                return
        yield from seeds.problems(self.seed_regions, self.cohort.regions)
        if self.has_states and not (self.earlier_result and self.earlier_result.is_pending):
            yield from settings.family_problems(self.states)

    # The stages

    def reference_stages(self) -> list[Stage]:
        if not (self.estimator_learns and self.learns_states):
            return []
        megabytes = 200 + 1e-5 * self._cells * min(len(self.cohort.runs), _REFERENCE_RUNS)
        ignores = [*self._after_paths, *self.state_settings]
        return [Stage("reference", self.fit_reference, 1, self.seconds_to_estimate, megabytes, ignores)]

    def decoding_stages(self, checks: bool) -> list[Stage]:
        """checks: also fit the states again, to see how well they repeat."""
        subjects, ignores = len(self.cohort.subjects), self._after_paths
        each_subject = self.seconds_to_estimate / subjects, self.megabytes_to_estimate
        stages = []
        if self.learns_states:
            sampled = len(self._sampled_subjects)
            stages.append(Stage("samples", self.sample_rows, sampled, *each_subject, [*ignores, "states"]))
            rows = min(self._sample_limits[0], sum(run.kept for run in self.cohort.runs))
            fitting = 1 + rows * (3e-4 + 1e-7 * self._features), 300 + 2e-5 * rows * self._features
            stages.append(Stage("states", self.fit_model, 1, *fitting, ignores))
            if checks:
                stages.append(Stage("refits", self.refit_model, 1 + _checks.SPLITS, *fitting, ignores))
        seconds, megabytes = each_subject
        return [*stages, Stage("subjects", self.decode_states, subjects, 2 * seconds, megabytes, ignores)]

    def path_stages(self) -> list[Stage]:
        """All that `paths` and `run_measures` need."""
        return [*self.reference_stages(), *self.decoding_stages(checks=False)]

    def within_run_stage(self) -> Stage:
        runs = len(self._runs_tested_within)
        seconds = (1 + _within_runs.surrogates_of_each(runs)) * self._seconds_for_surrogate
        megabytes = self.megabytes_to_estimate
        return Stage("within_runs", self.compare_with_surrogates, runs, seconds, megabytes, self._after_paths)

    def control_stage(self) -> Stage:
        runs, seconds = len(self.cohort.runs), (1 + SURROGATES) * self._seconds_for_surrogate
        megabytes = self.megabytes_to_estimate
        return Stage("controls", self.decode_controls, runs, seconds, megabytes, self._after_paths)

    def fit_reference(self, unit: int) -> Arrays:
        runs = [self.cohort.runs[place] for place in evenly_spaced(len(self.cohort.runs), _REFERENCE_RUNS)]
        networks = [run_network(self.estimator, self.cohort, run) for run in runs]
        return self.estimator.fit(np.array(networks))

    def sample_rows(self, unit: int) -> Arrays:
        """One subject's equal share of the rows to learn from, and their mean row if it is to be removed."""
        runs = self.cohort.runs_of(self._sampled_subjects[unit])
        quota = max(1, self._sample_limits[0] // (len(self._sampled_subjects) * len(runs)))
        rows, in_order = [self._rows(run) for run in runs], not self.settings.model.nearest_centre
        sampled = [
            run_rows.piece(quota, self.rng("sample", *run.id)) if in_order else run_rows.spaced(quota)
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

    def decode_states(self, unit: int) -> Arrays:
        """One subject's state in each row of each run, and their own version of each state."""
        fitted, rows = self.fitted_states, [self._rows(run) for run in self._runs_of(unit)]
        projected = [fitted.project(run) for run in rows]
        if self.settings.remove_person_mean:
            decoded = fitted.decode_person(projected)
        else:
            decoded = [fitted.decode(run) for run in projected]
        paths = [self._of_every_row(run, labels) for run, labels in zip(rows, decoded, strict=True)]
        output = {
            f"path{place}": np.array([run.estimate.frames, labels], np.int32)
            for place, (run, labels) in enumerate(zip(rows, paths, strict=True))
        }
        if self.stores_own_states:
            states = fitted.states + bool(self.seed_regions)
            counts = np.bincount(np.concatenate(paths), minlength=states)[:, None]
            means = sums_by_state(rows, paths, states) / np.where(counts > 0, counts, np.nan)
            output["own"] = means.astype(np.float32)
        return output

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

        def decode_both_ways(series: Series) -> np.ndarray:
            rows = self._rows(run, series)
            projected = fitted.project(rows)
            paths = fitted.decode_centred(projected), *fitted.decode_person([projected])
            return np.array([self._of_every_row(rows, labels) for labels in paths])

        labels = surrogate_labels(self.cohort.series(run), decode_both_ways, self.rng("controls", *run.id))
        output = {"centred": labels[:, 0], "visits": labels[:, 1]}
        if self.settings.remove_person_mean:
            rows = self._rows(run)
            output["with_mean"] = self._of_every_row(rows, fitted.decode(fitted.project(rows)))
        return output

    # What the stages found

    @cached_property
    def reference(self) -> Arrays:
        """What the estimator learnt from the cohort in which the states were found."""
        if self.earlier_result:
            stored = self.earlier_result.model
            names = [name for name in stored if name.startswith(ESTIMATOR_PREFIX)]
            return {name.removeprefix(ESTIMATOR_PREFIX): stored[name] for name in names}
        return self.outputs("reference")[0] if self.estimator_learns else {}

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
    def paths(self) -> list[StatePath]:
        """One for each of the cohort's runs."""
        cohort = self.cohort
        return [
            StatePath.of(cohort.series(run), *output[f"path{place}"].astype(int))
            for subject, output in zip(cohort.subjects, self.outputs("subjects"), strict=True)
            for place, run in enumerate(cohort.runs_of(subject))
        ]

    def run_measures(self) -> pd.DataFrame:
        """A row for each of the cohort's runs, and a column for each of `measures`, in its unit."""
        family = Family.of(self.settings.measures, self.states)
        counts = [StateCounts.of([path], self.states) for path in self.paths]
        return pd.DataFrame(family.values(counts), columns=family.names)

    @property
    def stores_own_states(self) -> bool:
        return len(self.cohort.subjects) * self.fitted_states.centres.size <= MOST_STORED_VALUES

    def as_networks(self, patterns: np.ndarray) -> np.ndarray:
        """From states x features to states x regions, or states x regions x regions."""
        if self.regional:
            return patterns
        return matrices_from_edges(patterns, 1.0 if self._has_fixed_scale else np.nan)

    # Rows

    def estimate(
        self, run: Run, series: Series | None = None, estimator: Estimator | None = None
    ) -> Estimate:
        """A run's networks over time. `series` stands in for the run's own, as a surrogate does."""
        window = getattr(self.settings, "window", None) or DEFAULT_WINDOW
        estimator = estimator or self.estimator
        return estimate_run(estimator, self.cohort, run, series=series, fitted=self.reference, window=window)

    def no_rows_error(self) -> InputError:
        if seconds := getattr(self.estimator, "window", None):
            return InputError(f"window: no run has {seconds:g} s without a censored frame.")
        return InputError(f"estimator: no run has an unbroken stretch long enough for {self.estimator.name}.")

    def _rows(self, run: Run, series: Series | None = None) -> RunRows:
        """Those that the model gets."""
        estimate = self.estimate(run, series)
        chosen = np.arange(len(estimate.frames))
        if self.seed_regions:
            chosen = seeds.rows_above(estimate, self._seed_columns, self.seed_threshold)
        return RunRows(str(run.id), estimate, chosen, self.unit_length)

    def _of_every_row(self, rows: RunRows, labels: np.ndarray) -> np.ndarray:
        """The rows that the model did not get are in a state after its own."""
        every_label = np.full(len(rows.estimate.frames), self.fitted_states.states)
        every_label[rows.chosen] = labels
        return every_label

    @cached_property
    def _seed_columns(self) -> np.ndarray:
        return seeds.columns(self.seed_regions, self.cohort.regions)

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
        return sample_limits(self._features, self.regional, self.settings.model.nearest_centre)

    @cached_property
    def _sampled_subjects(self) -> list[str]:
        subjects, (_, most_runs) = self.cohort.subjects, self._sample_limits
        most = max(most_runs * len(subjects) // len(self.cohort.runs), 2)
        return [subjects[place] for place in evenly_spaced(len(subjects), most)]

    @cached_property
    def _runs_tested_within(self) -> list[Run]:
        runs = self.cohort.runs
        return [runs[place] for place in evenly_spaced(len(runs), _within_runs.MOST_RUNS)]

    def _runs_of(self, unit: int) -> tuple[Run, ...]:
        return self.cohort.runs_of(self.cohort.subjects[unit])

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

    @property
    def _has_fixed_scale(self) -> bool:
        """Whether rows are correlations or tangent vectors, whose size means something."""
        return self.estimator.correlation or self.estimator_learns

    # What stages ignore, and rough costs, which were fitted to timings

    @property
    def state_settings(self) -> list[str]:
        """Those that only the stages of states read."""
        seed = [name for name in _SEED_SETTINGS if name in type(self.settings).model_fields]
        return ["states", "model", "remove_person_mean", *seed]

    @property
    def finishing_settings(self) -> list[str]:
        """Those that no stage reads but the tests'."""
        return [*self.settings.TESTING, "measures", "subgroups", "event_window", "change_points"]

    @property
    def _after_paths(self) -> list[str]:
        return [*self.finishing_settings, "surrogates", "edge_change_points"]

    @property
    def _cells(self) -> int:
        return len(self.cohort.regions) ** 2

    @property
    def _features(self) -> int:
        regions = len(self.cohort.regions)
        return regions if self.regional else regions * (regions - 1) // 2

    @cached_property
    def seconds_to_estimate(self) -> float:
        """For one pass over all runs."""
        runs = self.cohort.runs
        return 1e-3 * len(runs) + 5e-9 * self._cells * sum(run.kept for run in runs)

    @cached_property
    def megabytes_to_estimate(self) -> float:
        """For one subject. A plugin may return all of a run's matrices at once."""
        frames = (sum(run.kept for run in self.cohort.runs_of(subject)) for subject in self.cohort.subjects)
        return 200 + 1e-5 * self._cells * max(frames)

    @property
    def _seconds_for_surrogate(self) -> float:
        return 0.003 + self.seconds_to_estimate / len(self.cohort.runs)
