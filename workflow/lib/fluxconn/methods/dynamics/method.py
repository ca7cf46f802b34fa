"""The stages of dynamics: states, each subject's path through them, edge variability, change points."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import ClassVar, TypeVar

import numpy as np

from fluxconn.methods.dynamics import clusters
from fluxconn.methods.dynamics.settings import MOST_STORED_VALUES, DynamicsSettings, StepSettings
from fluxconn.plugin import Arrays, Estimator, Figure, InputError, Method, Needs, Result, Run, Series, Stage
from fluxconn.plugin.estimators import Estimate, estimate_run, estimator_problems, run_network
from fluxconn.plugin.measures import LONGEST_RUN, LearntStates, run_changes, sums_of_squares
from fluxconn.plugin.stats import Design, stationary_copies

S = TypeVar("S", bound=StepSettings)

CONTROL_COPIES = 4
_FEWEST_COPIES, _COPIES_IN_ALL = 9, 400


class Steps(Method[S]):
    """All that follows an estimator."""

    estimating: ClassVar[tuple[str, ...]]
    """The settings that say what the states are made of, which `states_from` must find unchanged."""

    @property
    @abstractmethod
    def estimator(self) -> Estimator: ...

    @property
    def copies(self) -> int:
        """Stationary copies of each run. With many runs a few will do, as surrogates combine them."""
        wanted = max(_FEWEST_COPIES, _COPIES_IN_ALL // len(self.cohort.runs))
        return min(self.settings.surrogates, wanted)

    @classmethod
    def needs(cls, settings: S) -> Needs:
        return settings.needs()

    def check(self) -> Iterable[str]:
        settings = self.settings
        yield from estimator_problems(self.estimator, self.cohort.runs)
        if self.learnt:
            same = settings.model_dump(mode="json", include={*self.estimating, "remove_person_mean"})
            yield from self.learnt.problems(self.name, self.cohort.regions, same)
        if settings.covariates and not self.has_states:
            yield "covariates: are tested against states, so `states` cannot be 0."
        yield from Design.of(self.cohort, settings).problems()
        yield from settings.subgroup_problems(len(self.cohort.subjects))
        if not settings.change_points and (settings.subgroups or settings.edge_change_points):
            yield "`subgroups` and `edge_change_points` need `change_points`."
        if (settings.subgroups or 1) > 1 and not self.has_states:
            yield "subgroups: are found from states, so `states` cannot be 0."

    @cached_property
    def learnt(self) -> LearntStates | None:
        return LearntStates(self.settings.states_from) if self.settings.states_from else None

    @property
    def has_states(self) -> bool:
        return bool(self.settings.states or self.settings.states_from)

    @property
    def tests_covariates(self) -> bool:
        return bool(self.settings.covariates and self.settings.permutations)

    def stages(self) -> Sequence[Stage]:
        settings, runs, subjects = self.settings, self.cohort.runs, len(self.cohort.subjects)
        cells, frames = len(self.cohort.regions) ** 2, sum(run.kept for run in runs)
        each_pass = 1e-3 * len(runs) + 5e-9 * frames * cells
        most_frames = max(sum(run.kept for run in self._runs(unit)) for unit in range(subjects))
        # A plugin may return all of a run's matrices at once.
        run_megabytes = 200 + 1e-5 * cells * most_frames
        later = [*settings.TESTING, "subgroups", "event_window", "change_points"]
        ignores, stages = [*later, "surrogates", "edge_change_points"], []
        stateless = ["states", "remove_person_mean"]
        if self._fits_cohort and not self.learnt:
            megabytes = 200 + 1e-5 * cells * len(runs)
            stages.append(Stage("reference", self.refer, 1, each_pass, megabytes, [*ignores, *stateless]))
        # A stage is redone whenever one before it is, and `states` is the setting that is changed most.
        if settings.change_points:
            longest = min(max(run.kept for run in runs), LONGEST_RUN)
            seconds = 0.05 + 1e-6 * longest**2 + 2e-8 * longest * cells
            megabytes = run_megabytes + 100 + 1e-4 * longest**2
            own = [*later, *stateless, "surrogates"]
            stages.append(Stage("changes", self.segment, len(runs), seconds, megabytes, own))
        if settings.surrogates:
            seconds = (self.copies + 1) * each_pass / max(self._typical_span / 2, 1) / self._groups
            megabytes = run_megabytes + 2e-5 * settings.surrogates * cells
            own = [*later, *stateless, "edge_change_points"]
            stages.append(Stage("surrogates", self.vary, self._groups, seconds, megabytes, own))
        if self.has_states:
            seconds = each_pass / subjects
            if not self.learnt:
                own = [*ignores, "states"]
                stages.append(Stage("samples", self.sample, subjects, seconds, run_megabytes, own))
                clustered = min(max(clusters.CLUSTERED_NETWORKS, len(runs)), frames)
                cost = 1 + clustered * (1e-3 + 1e-7 * cells), 300 + 8e-6 * cells * clustered
                stages.append(Stage("states", self.cluster, 1, *cost, ignores))
            stages.append(Stage("subjects", self.follow, subjects, 2 * seconds, run_megabytes, ignores))
        if self.tests_covariates:
            seconds = (CONTROL_COPIES + 1) * (0.003 + each_pass / len(runs))
            stages.append(Stage("controls", self.control, len(runs), seconds, run_megabytes, ignores))
        return stages

    def _stored_edges(self) -> float:
        """Those of our own estimators are stored as series, or are few. A plugin's may be any matrices."""
        if self.estimator.regional or type(self.estimator).__module__.startswith("fluxconn.estimators."):
            return 0
        frames = sum(run.kept for run in self.cohort.runs)
        return min(frames * len(self.cohort.regions) ** 2 / 2, MOST_STORED_VALUES)

    @property
    def _typical_span(self) -> int:
        return 1 if np.isnan(tr := self.cohort.runs[0].tr) else self.estimator.span(tr)

    @property
    def _groups(self) -> int:
        """Subjects are summed in a few fixed groups, as each unit stores surrogates x edges."""
        return min(len(self.cohort.subjects), int(np.clip(len(self.cohort.subjects) // 16, 4, 32)))

    @property
    def _fits_cohort(self) -> bool:
        return type(self.estimator).fit is not Estimator.fit

    @cached_property
    def fitted(self) -> Arrays:
        """What the estimator learnt from the cohort in which the states were found."""
        if self.learnt:
            model = self.learnt.model
            return {name.removeprefix("fitted_"): model[name] for name in model if name.startswith("fitted_")}
        return self.outputs("reference")[0] if self._fits_cohort else {}

    @cached_property
    def found(self) -> Arrays:
        """What `clusters.fit` gave, here or earlier."""
        return self.learnt.model if self.learnt else self.outputs("states")[0]

    @cached_property
    def model(self) -> clusters.Model:
        centres = self.found["centres"]
        # The same states either way, but a Model's centres are departures from its mean.
        middle = centres.mean(axis=0) * (not self.settings.remove_person_mean)
        return clusters.Model(centres - middle, self.found["mean"] + middle, self.unit)

    @property
    def unit(self) -> bool:
        """Whether rows are scaled to unit length."""
        return not (self.estimator.correlation or self._fits_cohort)

    def estimate(
        self, run: Run, series: Series | None = None, estimator: Estimator | None = None
    ) -> Estimate:
        window = getattr(self.settings, "window", None) or 60
        return estimate_run(
            estimator or self.estimator, self.cohort, run, series=series, fitted=self.fitted, window=window
        )

    def edges(self, run: Run) -> Estimate:
        return replace(self.estimate(run), regional=False)

    def _runs(self, unit: int) -> tuple[Run, ...]:
        return self.cohort.runs_of(self.cohort.subjects[unit])

    def refer(self, unit: int) -> Arrays:
        return self.estimator.fit(
            np.array([run_network(self.estimator, self.cohort, run) for run in self.cohort.runs])
        )

    def sample(self, unit: int) -> Arrays:
        """One subject's equal share of the rows to cluster, and their mean row if that is to be removed."""
        estimates = [self.estimate(run) for run in self._runs(unit)]
        total = clusters.CLUSTERED_PATTERNS if estimates[0].regional else clusters.CLUSTERED_NETWORKS
        quota = max(1, total // (len(self.cohort.subjects) * len(estimates)))
        rows = np.vstack([clusters.sample(own, quota) for own in estimates])
        if not self.settings.remove_person_mean:
            return {"rows": rows}
        return {"rows": rows, "mean": clusters.mean_of(estimates, self.unit)}

    def cluster(self, unit: int) -> Arrays:
        samples = self.outputs("samples")
        if not any(len(own["rows"]) for own in samples):
            raise self.too_broken()
        regional = self.estimator.regional and not self.fitted
        return clusters.fit(samples, self.settings.states, self.unit, regional, self.rng("states"))

    def too_broken(self) -> InputError:
        if seconds := getattr(self.estimator, "window", None):
            return InputError(f"window: no run has {seconds:g} s without a censored frame.")
        return InputError(f"estimator: no run has an unbroken stretch long enough for {self.estimator.name}.")

    def follow(self, unit: int) -> Arrays:
        """One subject's state in each row, and their own version of each state."""
        estimates = [self.estimate(run) for run in self._runs(unit)]
        scores = np.vstack([self.model.scores(own) for own in estimates])
        removed = self.settings.remove_person_mean
        labels = self.model.without_own_mean(scores) if removed else scores.argmax(axis=1)
        rows = np.array([np.concatenate([own.frames for own in estimates]), labels], np.int32)
        paths = np.split(rows, np.cumsum([len(own.frames) for own in estimates])[:-1], axis=1)
        output = {f"path{place}": path for place, path in enumerate(paths)}
        return output | {"own": clusters.own_states(estimates, labels, len(self.model.centres))}

    def control(self, unit: int) -> Arrays:
        """The paths of one run and of its stationary copies, each less its mean; and the run's with it."""
        run = self.cohort.runs[unit]
        copies = islice(
            stationary_copies(self.cohort.series(run), self.rng("controls", *run.id)), CONTROL_COPIES
        )
        scores = [self.model.scores(self.estimate(run, series)) for series in (None, *copies)]
        return {
            "centred": np.array([self.model.without_own_mean(own, turns=1) for own in scores]),
            "kept": scores[0].argmax(axis=1),
        }

    def vary(self, unit: int) -> Arrays:
        """One group of subjects' sums of squares: in the data, in each surrogate, and in the mean copy."""
        draws, copies = self.settings.surrogates, self.copies
        total = dict.fromkeys(("squares", "expected", "df", "runs"), np.array(0))
        for subject in self.cohort.subjects[unit :: self._groups]:
            for run in self.cohort.runs_of(subject):
                squares, df = self._squares(run, rng := self.rng("surrogates", *run.id))
                # The data are drawn like any copy, which makes the test exact.
                picked = slice(None) if copies == draws else np.r_[0, rng.integers(1 + copies, size=draws)]
                own = {
                    "squares": squares[picked],
                    "expected": squares[1:].mean(axis=0),
                    "df": df,
                    "runs": df > 0,
                }
                total = {name: total[name] + own[name] for name in total}
        return total | {"squares": total["squares"].astype(np.float32)}

    def _squares(self, run: Run, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        estimator = self.estimator
        if estimator.name == "window":
            estimator = estimator.model_copy(update={"step": None})

        def edges(series: Series, starts: np.ndarray) -> Iterator[np.ndarray]:
            found = replace(self.estimate(run, series, estimator), regional=False)
            rows = np.unique(np.searchsorted(found.frames, starts + found.span // 2))
            return found.batches(rows[rows < len(found.frames)])

        real = self.estimate(run)
        return sums_of_squares(real.series, edges, real.span, self.copies, rng)

    def segment(self, unit: int) -> Arrays:
        """One run's change points."""
        run = self.cohort.runs[unit]
        if run.kept > LONGEST_RUN:
            self.warn(f"Change points were not sought in {run.id}, which has over {LONGEST_RUN:,} frames.")
            return {"frames": np.empty(0, dtype=int), "points": np.empty(0, dtype=int)}
        found, rng = self.edges(run), self.rng("change points", *run.id)
        return run_changes(found.features(), found.frames, found.series, self.settings, rng)

    def finish(self) -> Result:
        from fluxconn.methods.dynamics.results import Outcome

        self._outcome = Outcome(self)
        return self._outcome.result()

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.dynamics.figures import draw

        return draw(self._outcome, result)


class Dynamics(Steps[DynamicsSettings]):
    """With any estimator: which networks recur, in whom, when do they change, and do edges vary at all?"""

    name = "dynamics"
    citations = (
        "Lurie DJ, et al. (2020). Questions and controversies in the study of time-varying functional "
        "connectivity in resting fMRI. Network Neuroscience 4:30-69.",
    )
    estimating = ("estimator", "window")

    @property
    def estimator(self) -> Estimator:
        estimator, window = self.settings.estimator, self.settings.window
        takes_it = window and "window" in type(estimator).model_fields
        return estimator.model_copy(update={"window": window}) if takes_it else estimator
