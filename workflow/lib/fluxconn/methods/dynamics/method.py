"""The stages of dynamics besides those of states, and how their outputs become a result."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from operator import or_
from typing import Any, TypeVar

import numpy as np

from fluxconn.core.costs import Costs
from fluxconn.core.data import Arrays, Run, Series
from fluxconn.core.estimator import Estimator
from fluxconn.core.method import Needs, Stage
from fluxconn.core.networks import Networks
from fluxconn.core.result import Figure, Result
from fluxconn.core.wording import count, listing
from fluxconn.estimators._choice import estimator_problems
from fluxconn.estimators._estimate import Estimate
from fluxconn.findings.changes import Timeline
from fluxconn.measures.change_points import LONGEST_RUN, MOST_EDGES, proposing_edges
from fluxconn.measures.subgroups import MOST_CLUSTERED
from fluxconn.measures.timelines import run_changes
from fluxconn.measures.variability import sums_of_squares
from fluxconn.methods.dynamics import text, variability
from fluxconn.methods.dynamics.finish_costs import Outputs
from fluxconn.methods.dynamics.rows import REFERENCE_RUNS
from fluxconn.methods.dynamics.settings import MOST_STORED_VALUES, DynamicsSettings, StepSettings
from fluxconn.methods.dynamics.states import ReportsStates
from fluxconn.stats.runner import Runner

S = TypeVar("S", bound=StepSettings)

# A cohort's surrogate draws one of each run's. Nine of each already give more combinations than any test
# draws, and a small cohort can afford more.
_FEWEST_RUN_SURROGATES, _RUN_SURROGATES_IN_ALL = 9, 400
# With m of each, the test is still exact, and about as strong as one of m / (m + 1) of the runs could be.
_MANY_RUNS, _FEWEST_OF_MANY_RUNS = 2000, 3
# The least p is then 0.01.
_FEW_DRAWS = 99


class Steps(ReportsStates[S]):
    """All that follows an estimator."""

    @property
    def surrogates_of_each_run(self) -> int:
        """For the test of edge variability."""
        runs = len(self.cohort.runs)
        fewest = _FEWEST_RUN_SURROGATES if runs <= _MANY_RUNS else _FEWEST_OF_MANY_RUNS
        return min(self.settings.surrogates, max(fewest, _RUN_SURROGATES_IN_ALL // runs))

    @classmethod
    def needs(cls, settings: S) -> Needs:
        return settings.needs()

    def check(self) -> Iterable[str]:
        settings = self.settings
        yield from estimator_problems(self.estimator, self.cohort.runs)
        yield from self.state_problems()
        if settings.covariates and not self.has_states:
            yield "covariates: are tested against states, so `states` cannot be 0."
        yield from Runner.of(self).problems()
        yield from settings.subgroup_problems(len(self.cohort.subjects))
        if not settings.change_points and (settings.subgroups or settings.edge_change_points):
            yield "`subgroups` and `edge_change_points` need `change_points`."
        if (settings.subgroups or 1) > 1 and not self.has_states:
            yield "subgroups: are found from states, so `states` cannot be 0."

    def stages(self) -> Sequence[Stage]:
        # A stage is redone whenever one before it is, and `states` is the setting that is changed most.
        stages = self.reference_stages()
        if self.settings.change_points:
            stages.append(self._change_stage())
        if self.settings.surrogates:
            stages.append(self._variability_stage())
        if self.has_states:
            stages += self.decoding_stages(checks=True)
        if self.tests_within_runs:
            stages.append(self.within_run_stage())
        if self.tests_covariates:
            stages.append(self.control_stage())
        return stages

    def find_change_points(self, unit: int) -> Arrays:
        """One run's."""
        run = self.cohort.runs[unit]
        if run.kept > LONGEST_RUN:
            self.warn(f"Change points were not sought in {run.id}, which has over {LONGEST_RUN:,} frames.")
            return {"frames": np.empty(0, dtype=int), "points": np.empty(0, dtype=int)}
        edges, rng = self._edges(run), self.rng("change points", *run.id)
        if self.settings.edge_change_points or edges.width <= MOST_EDGES or not len(edges.frames):
            values = edges.features()
        else:
            values = np.concatenate([proposing_edges(batch) for batch in edges.batches()])
        return run_changes(values, edges.frames, edges.series, self.settings, rng)

    def sum_variability(self, unit: int) -> Arrays:
        """One group of subjects' `variability.Sums`."""
        sums = variability.Sums.of_no_runs(self.settings.surrogates, len(self.cohort.regions))
        for subject in self.cohort.subjects[unit :: self._subject_groups]:
            for run in self.cohort.runs_of(subject):
                rng = self.rng("surrogates", *run.id)
                squares, df = self._sums_of_squares(run, rng)
                sums.add_run(squares, df, rng)
        return sums.as_arrays()

    def finish(self) -> Result:
        settings, first_run = self.settings, self.cohort.runs[0]
        result = Result(
            description=text.estimation(self.estimator, self.estimate(first_run).span, first_run.tr),
            citations=[cited for cited in self.estimator.citations if cited not in self.citations],
        )
        if self.reference_stages() and len(self.cohort.runs) > REFERENCE_RUNS:
            result.description += f" The estimator was fitted to {REFERENCE_RUNS:,} evenly spaced runs."
        if settings.surrogates or settings.change_points:
            result.citations.append(text.PRICHARD)
        self._add_networks(result)
        if self.has_states:
            self.report_states(result)
        if settings.surrogates:
            sums = variability.Sums.of_no_runs(settings.surrogates, len(self.cohort.regions))
            for arrays in self.outputs("surrogates"):
                sums.add_arrays(arrays)
            variability.report(result, sums, self.cohort, self.surrogates_of_each_run)
        if settings.change_points:
            result.description += f" {Timeline.CONFIRMATION}"
            self._timeline.report(result, self.warn, self.rng("events"))
            result.citations.append(Timeline.CITATION)
            if self.has_states and settings.subgroups != 1 and len(self.cohort.subjects) > MOST_CLUSTERED:
                result.description += f" {text.sampled_subgroups(MOST_CLUSTERED)}"
        result.findings = result.findings or ["Networks were computed. No states or tests were asked for."]
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.dynamics import figures

        edge_label = figures.edge_label(self.estimator, self.estimator_learns)
        yield from figures.draw(
            result, self.cohort, figures.PATTERN_LABELS.get(self.estimator.name, edge_label)
        )
        if self.settings.change_points:
            yield from self._timeline.draw(self._frames_and_edges, edge_label)

    def _add_networks(self, result: Result) -> None:
        runs, spans, empty, stored, values = self.cohort.runs, set(), [], set(), 0
        for run in runs:
            edges = self._edges(run)
            spans.add(edges.span)
            values += 0 if edges.is_compact else len(edges.frames) * edges.width
            if not len(edges.frames):
                empty.append(run.id)
            elif values <= MOST_STORED_VALUES:
                stored.add(run.id)
        if len(empty) == len(runs):
            raise self.no_rows_error()
        if empty:
            self.warn(f"{count(len(empty), 'run')} had no unbroken stretch long enough: {listing(empty)}.")
        if values > MOST_STORED_VALUES:
            self.warn(
                f"`networks()` has only the first {count(len(stored), 'run')}: the others' would pass the "
                f"limit of {MOST_STORED_VALUES:,} stored values. Every run was analysed."
            )

        def networks(run: Run) -> Networks | None:
            return self.estimate(run).stored() if run.id in stored else None

        result.networks = networks
        result.summary["window_frames"] = sorted(spans)

    @cached_property
    def _timeline(self) -> Timeline:
        similarity, labels = self.subgroups()
        return Timeline(self.cohort, self.settings, list(self.outputs("changes")), similarity, labels)

    def _edges(self, run: Run) -> Estimate:
        return replace(self.estimate(run), regional=False)

    def _frames_and_edges(self, run: Run) -> tuple[np.ndarray, np.ndarray]:
        edges = self._edges(run)
        return edges.frames, edges.features()

    def _sums_of_squares(self, run: Run, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        estimator = self.estimator
        if estimator.name == "window":
            estimator = estimator.model_copy(update={"step": None})

        def edges_from(series: Series, starts: np.ndarray) -> Iterator[np.ndarray]:
            edges = replace(self.estimate(run, series, estimator), regional=False)
            rows = np.unique(np.searchsorted(edges.frames, starts + edges.span // 2))
            return edges.batches(rows[rows < len(edges.frames)])

        real = self.estimate(run)
        return sums_of_squares(real.series, edges_from, real.span, self.surrogates_of_each_run, rng)

    def _change_stage(self) -> Stage:
        cost = self.work.changes(self.settings.edge_change_points)
        ignores = [*self.finishing_settings, *self.state_settings, "surrogates"]
        return Stage("changes", self.find_change_points, len(self.cohort.runs), *cost, ignores)

    def _variability_stage(self) -> Stage:
        groups = self._subject_groups
        cost = self.work.variability(groups, self.surrogates_of_each_run, self.settings.surrogates)
        ignores = [*self.finishing_settings, *self.state_settings, "edge_change_points"]
        return Stage("surrogates", self.sum_variability, groups, *cost, ignores)

    @property
    def _subject_groups(self) -> int:
        """Subjects are summed in 4 to 32 fixed groups, as each unit stores surrogates x edges."""
        subjects = len(self.cohort.subjects)
        return min(subjects, int(np.clip(subjects // 16, 4, 32)))

    def _costs(self) -> Costs:
        settings = self.settings
        states = self._planned_states if self.has_states else 0
        outputs = Outputs(
            states=states,
            sampled_rows=self._rows_sampled if states and self.learns_states else 0,
            own_states=self.can_store_own_states(states),
            permutations=settings.permutations if self.tests_covariates else 0,
            draws=settings.surrogates,
            groups=self._subject_groups,
            change_points=settings.change_points,
            edge_change_points=settings.edge_change_points,
        )
        return outputs.costs(self.work)

    def _lighter_settings(self) -> Iterable[dict[str, Any]]:
        """Each alone, and then each with all the milder ones."""
        settings = self.settings
        has_edge_states = self.has_states and self.learns_states and not self.regional
        offers: list[tuple[bool, dict[str, Any]]] = [
            (settings.edge_change_points, {"edge_change_points": False}),
            (settings.surrogates > _FEW_DRAWS, {"surrogates": _FEW_DRAWS}),
            (settings.surrogates > 0, {"surrogates": 0}),
            (settings.change_points, {"change_points": False}),
            # Its states are patterns over regions, and not over edges.
            (has_edge_states and "estimator" in type(settings).model_fields, {"estimator": "leida"}),
        ]
        changes = [change for applies, change in offers if applies]
        return [*changes, *list(accumulate(changes, or_))[1:]]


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
        if window and "window" in type(estimator).model_fields:
            return estimator.model_copy(update={"window": window})
        return estimator
