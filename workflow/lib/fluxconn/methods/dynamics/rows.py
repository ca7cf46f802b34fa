"""What is asked for, and the rows that the estimator gives a model of states."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from fluxconn.core.correlation import matrices_from_edges
from fluxconn.core.data import Arrays, Run, Series
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.method import Method, Stage
from fluxconn.estimators._estimate import Estimate, estimate_run, run_network
from fluxconn.measures.learnt_states import LearntStates, is_table
from fluxconn.measures.published_states import PublishedStates, read_published_states
from fluxconn.methods.dynamics import applied, seeds
from fluxconn.methods.dynamics.costs import Work
from fluxconn.methods.dynamics.settings import DEFAULT_WINDOW, StepSettings
from fluxconn.state_models._rows import RunRows, evenly_spaced

S = TypeVar("S", bound=StepSettings)

ESTIMATOR_PREFIX = "fitted_"
"""Begins the names of what the estimator learnt, among a result's stored model."""

_SEED_SETTINGS = ("seed_regions", "seed_threshold")
# A mean network of so many runs is as good as that of any more, and one job can hold them.
REFERENCE_RUNS = 1000


class MakesRows(Method[S]):
    """Applies the estimator, after fitting it to the cohort if it has such a step."""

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

    @property
    def _has_fixed_scale(self) -> bool:
        """Whether rows are correlations or tangent vectors, whose size means something."""
        return self.estimator.correlation or self.estimator_learns

    def state_problems(self) -> Iterator[str]:
        """For `check`."""
        settings = self.settings
        if self.earlier_result:
            same = {*self.estimating, *_SEED_SETTINGS, "remove_person_mean", "model"}
            here = settings.model_dump(mode="json", include=same)
            earlier_model = self.earlier_result.summary["settings"].get("model")
            if applied.as_applied(here["model"]) == applied.as_applied(earlier_model):
                del here["model"]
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

    # The estimator's own step

    def reference_stages(self) -> list[Stage]:
        if not (self.estimator_learns and self.learns_states):
            return []
        cost = self.work.reference(min(len(self.cohort.runs), REFERENCE_RUNS))
        return [Stage("reference", self.fit_reference, 1, *cost, [*self._after_paths, *self.state_settings])]

    def fit_reference(self, unit: int) -> Arrays:
        runs = [self.cohort.runs[place] for place in evenly_spaced(len(self.cohort.runs), REFERENCE_RUNS)]
        networks = [run_network(self.estimator, self.cohort, run) for run in runs]
        return self.estimator.fit(np.array(networks))

    @cached_property
    def reference(self) -> Arrays:
        """What the estimator learnt from the cohort in which the states were found."""
        if self.earlier_result:
            stored = self.earlier_result.model
            names = [name for name in stored if name.startswith(ESTIMATOR_PREFIX)]
            return {name.removeprefix(ESTIMATOR_PREFIX): stored[name] for name in names}
        return self.outputs("reference")[0] if self.estimator_learns else {}

    # Rows

    def estimate(
        self, run: Run, series: Series | None = None, estimator: Estimator | None = None
    ) -> Estimate:
        """A run's networks over time. `series` stands in for the run's own, as a surrogate does."""
        window = getattr(self.settings, "window", None) or DEFAULT_WINDOW
        estimator = estimator or self.estimator
        return estimate_run(estimator, self.cohort, run, series=series, fitted=self.reference, window=window)

    def as_networks(self, patterns: np.ndarray) -> np.ndarray:
        """From states x features to states x regions, or states x regions x regions."""
        if self.regional:
            return patterns
        return matrices_from_edges(patterns, 1.0 if self._has_fixed_scale else np.nan)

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

    @cached_property
    def _seed_columns(self) -> np.ndarray:
        return seeds.columns(self.seed_regions, self.cohort.regions)

    # What stages ignore, and what they cost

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

    @cached_property
    def work(self) -> Work:
        window = getattr(self.settings, "window", None) or DEFAULT_WINDOW
        return Work(self.cohort, self.estimator, window, self.regional)
