"""The time and memory of each stage, from the sizes of its work.

The factors were fitted to `benchmarks/steps.py`. Seconds are of a mean run, and memory is of the longest.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.estimator import Estimator
from fluxconn.core.state_model import StateModel
from fluxconn.measures.change_points import LONGEST_RUN, MOST_EDGES

# Nanoseconds for each value of a series before any row is made, and then for each edge of each row.
_NANOSECONDS = {
    "window": (10, 1.3),
    "phase": (90, 0.3),
    "leida": (100, 0.4),
    "cofluctuation": (8, 0.2),
    "activity": (8, 0.2),
    "derivatives": (10, 1.8),
    "jackknife": (8, 4),
    "dcc": (500, 5),
    "pearson": (20, 20),
    "partial": (100, 140),
    "tangent": (70, 330),
}
_OF_A_PLUGIN = 100, 10
# A window that is tapered or has a step cannot keep running sums.
_WHOLE_WINDOW_NANOSECONDS = 3.2
IN_WINDOWS = ("pearson", "partial", "tangent")
"""These give one network, and so are applied in windows that overlap by three quarters."""

_STEPS_IN_A_WINDOW = 4
_ASSUMED_TR = 2.0
# Of the compiler's runtime, and of scikit-learn.
_KERNEL_MEGABYTES, _LIBRARY_MEGABYTES = 70, 130
_IMPORT_SECONDS = 1.0
_DEFAULT_STARTS, _DEFAULT_COMPONENTS = 10, 25


class Cost(NamedTuple):
    """Of one unit, as `Stage` takes them."""

    seconds: float
    megabytes: float


class Work:
    """window: the seconds in which an estimator of one network is applied. regional: see `Estimate`."""

    def __init__(self, cohort: Cohort, estimator: Estimator, window: float, regional: bool) -> None:
        self.runs, self.people, self.regions = len(cohort.runs), len(cohort.subjects), len(cohort.regions)
        self.edges = self.regions * (self.regions - 1) // 2
        self.features = self.regions if regional else self.edges
        self.estimator = estimator
        self._kept = np.array([run.kept for run in cohort.runs], dtype=float)
        self.frames = float(self._kept.mean())
        tr = cohort.runs[0].tr if cohort.runs[0].tr > 0 else _ASSUMED_TR
        self._span = max(estimator.span(tr), 1)
        self._step = max((getattr(estimator, "step", None) or 0) / tr, 1) if self.is_built_in else 1
        if estimator.name in IN_WINDOWS:
            self._span = max(round(window / tr), 1)
            self._step = max(self._span // _STEPS_IN_A_WINDOW, 1)
        rows = np.maximum(self._kept - self._span, 0) / self._step + 1
        self.rows, self.most_rows = float(rows.mean()), float(rows.max())

    @property
    def is_built_in(self) -> bool:
        return self.estimator.name in _NANOSECONDS

    @property
    def distinct_rows(self) -> float:
        """Those of a run that overlap by no more than three quarters."""
        return min(self.rows, 1 + _STEPS_IN_A_WINDOW * self.rows * self._step / self._span)

    # The stages

    def reference(self, runs: int) -> Cost:
        """The estimator's fit, to the networks of so many runs."""
        seconds = runs * (self.opening + 1.2e-8 * self.regions**3)
        return Cost(seconds, self.run_megabytes + 4e-5 * runs * self.regions**2)

    def changes(self, of_edges: bool) -> Cost:
        frames = np.where(self._kept > LONGEST_RUN, 0, self._kept)
        read = min(self.edges, MOST_EDGES)
        proposing = self.rows * (4e-5 + 4e-11 * read * min(self.rows, 400))
        testing = 4e-3 + np.mean(frames * self.regions * (1.5e-7 + 4e-10 * frames) + 5e-8 * frames**2)
        seconds = self.opening + self.making(self.rows, self.edges) + proposing + testing
        seconds += 1.5e-10 * self.regions**3
        megabytes = self.run_megabytes + 1.4e-5 * frames.max() ** 2 + 1.2e-5 * self.most_rows * read
        if of_edges:
            seconds += 4e-8 * self.rows * self.edges
            megabytes += 1.4e-5 * self.most_rows * self.edges
        return Cost(float(seconds), float(megabytes))

    def variability(self, groups: int, surrogates: int, draws: int) -> Cost:
        """surrogates: of each run. draws: for the cohort."""
        rows = min(2 * self.frames / self._span, self.frames)
        version = self._starting + 8e-9 * self.frames * self.regions
        version += self.making(rows, self.edges, spaced=True) + 6e-10 * rows * self.edges
        of_run = self.opening + (1 + surrogates) * version + 4e-10 * draws * self.edges
        megabytes = self.run_megabytes + 4e-6 * (2 * draws + surrogates) * self.edges
        return Cost(of_run * self.runs / groups + 6e-9 * draws * self.edges, megabytes)

    def sampling(self, rows: float, mean: bool) -> Cost:
        """rows: from one subject. mean: that of all their rows is found too."""
        of_run = self.opening + mean * self._pass
        seconds = self._runs_of_person * of_run + self.making(rows, self.features, spaced=True)
        return Cost(seconds + 5e-9 * rows * self.features, self.run_megabytes + 1.2e-5 * rows * self.features)

    def fitting(self, model: StateModel, rows: float, states: int) -> Cost:
        values = rows * self.features
        if model.nearest_centre:
            seconds = _IMPORT_SECONDS + 6e-8 * values + 5e-5 * rows * states
        else:
            starts = getattr(model, "starts", _DEFAULT_STARTS)
            seconds = (
                _IMPORT_SECONDS + 8e-8 * values + (15 * starts + 100) * _step_seconds(model, rows, states)
            )
        return Cost(seconds, _LIBRARY_MEGABYTES + 1.6e-5 * values + 1.2e-3 * self.features)

    def refitting(self, model: StateModel, rows: float, states: int) -> Cost:
        """The mean unit. One is a whole fit, and the others fit halves with several numbers of states."""
        whole = self.fitting(model, rows, states)
        if model.nearest_centre:
            return Cost(0.2 + 0.9 * (whole.seconds - _IMPORT_SECONDS), whole.megabytes)
        halves = 0.4 + 1e-7 * rows * self.features + 130 * _step_seconds(model, rows, states)
        return Cost(whole.seconds / 4 + halves, whole.megabytes)

    def decoding(self, model: StateModel, with_own_states: float) -> Cost:
        """with_own_states: the share of subjects whose rows are made again, to be summed by state."""
        of_run = self.opening + self._decoding(model) + with_own_states * self._pass
        return Cost(self._runs_of_person * of_run, self._decoding_megabytes(model, self._runs_of_person))

    def within_run(self, model: StateModel, surrogates: int) -> Cost:
        rows = self.distinct_rows if model.nearest_centre else self.rows
        version = self._starting + 5e-4 + self.making(rows, self.features, spaced=model.nearest_centre)
        version += 5e-9 * rows * self.features
        seconds = self.opening + self._surrogates(surrogates) + (1 + surrogates) * version
        held = 1.2e-5 * rows * self.most_rows / self.rows * self.features
        return Cost(seconds, self.run_megabytes + held)

    def controls(self, model: StateModel, surrogates: int) -> Cost:
        decodings = (1 + surrogates) * (self._starting + self._decoding(model))
        return Cost(
            self.opening + self._surrogates(surrogates) + decodings, self._decoding_megabytes(model, 1)
        )

    # Their parts

    @property
    def opening(self) -> float:
        """Seconds to read a run, and to start on its estimate."""
        return 8e-4 + 8e-9 * self.frames * self.regions + self._starting

    def making(self, rows: float, features: int, spaced: bool = False) -> float:
        """Seconds to make rows of an estimate. spaced: they do not follow one another."""
        nanoseconds = self._nanoseconds[1]
        is_plain = self._step == 1 and getattr(self.estimator, "taper", None) == "rectangular"
        if self.estimator.name == "window" and (spaced or not is_plain):
            nanoseconds = _WHOLE_WINDOW_NANOSECONDS
        return 1e-9 * nanoseconds * rows * features

    @cached_property
    def run_megabytes(self) -> float:
        """Some copies of a series, and a batch of matrices. A plugin may return all of a run's at once."""
        matrices = 16 if self.is_built_in or self.estimator.regional else self.most_rows
        series = 6e-5 * self._kept.max() * self.regions
        return float(_KERNEL_MEGABYTES + series + 8e-6 * matrices * self.regions**2)

    @property
    def _nanoseconds(self) -> tuple[float, float]:
        return _NANOSECONDS.get(self.estimator.name, _OF_A_PLUGIN)

    @property
    def _starting(self) -> float:
        return 1.5e-4 + 1e-9 * self._nanoseconds[0] * self.frames * self.regions

    @property
    def _pass(self) -> float:
        """To make all of a run's rows, and multiply them by a few vectors."""
        return self.making(self.rows, self.features) + 5e-10 * self.rows * self.features

    @property
    def _runs_of_person(self) -> float:
        return self.runs / self.people

    def _decoding(self, model: StateModel) -> float:
        if model.nearest_centre:
            return 6e-4 + self._pass
        return 2e-3 + self._pass + self.rows * (5e-6 + 3e-9 * self.features)

    def _decoding_megabytes(self, model: StateModel, runs: float) -> float:
        """A model with no `project` is given whole rows."""
        is_projected = type(model).project is not StateModel.project
        return self.run_megabytes + (0 if is_projected else 1.2e-5 * runs * self.most_rows * self.features)

    def _surrogates(self, number: int) -> float:
        """For stationary ones: one decomposition and the filling of gaps, and then each one's own."""
        rank = min(self.frames, self.regions)
        products = self.frames * self.regions * rank
        return 2e-3 + self.frames * rank * (2.5e-7 + 3e-8 * number) + products * (4e-10 + 1.5e-10 * number)


def _step_seconds(model: StateModel, rows: float, states: int) -> float:
    """One step of expectation-maximisation. A plugin is taken to cost what a hidden Markov model does."""
    components = getattr(model, "components", _DEFAULT_COMPONENTS)
    return 3e-4 + rows * states * components * (4e-9 + 1e-10 * components)
