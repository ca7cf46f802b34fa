"""The stages of distance_regression: distances, model fits, permutations."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, get_args

import numpy as np

from fluxconn.estimators._choice import estimator_problems
from fluxconn.measures.frames import frames_follow_design, thinned_rows
from fluxconn.methods.distance_regression import costs, distances, mdmr, results
from fluxconn.methods.distance_regression.design import TaskDesign, compares_tasks, task_designs, task_rows
from fluxconn.methods.distance_regression.fitting import fit_models
from fluxconn.methods.distance_regression.measuring import Measuring, sharing_features
from fluxconn.methods.distance_regression.permuting import Permutations
from fluxconn.methods.distance_regression.settings import DistanceSettings, Metric
from fluxconn.plugin import Arrays, Figure, InputError, Method, Needs, Result, Stage
from fluxconn.stats.design import Design
from fluxconn.stats.rearrangements import block_sizes

# With fewer features in each scan's set, Jaccard's distance takes few values, and often only one.
_FEWEST_STRONG = 4


@dataclass(frozen=True)
class _MadeOnDemand(Sequence[np.ndarray]):
    """Large matrices, made one at a time."""

    makers: Sequence[Callable[[], np.ndarray]]

    def __len__(self) -> int:
        return len(self.makers)

    def __getitem__(self, position: Any) -> Any:
        return self.makers[position]()


def _by_metric(units: Iterable[Arrays]) -> dict[str, Arrays]:
    """From arrays that are named METRIC/NAME."""
    by_metric: dict[str, Arrays] = {}
    for arrays in units:
        for key, array in arrays.items():
            metric, name = key.split("/")
            by_metric.setdefault(metric, {})[name] = array
    return by_metric


def _gram(metric: str, matrix: np.ndarray) -> np.ndarray:
    return mdmr.gower(distances.unlogged(metric, matrix))


class DistanceRegression(Method[DistanceSettings]):
    """Do people who differ more in a trait differ more in their networks?"""

    name = "distance_regression"
    citations = (
        "Tomlinson CE, Laurienti PJ, Lyday RG, Simpson SL (2023). 3M_BANTOR: a regression framework for "
        "multitask and multisession brain network distance metrics. Network Neuroscience 7(1):1-21.",
    )

    @classmethod
    def needs(cls, settings: DistanceSettings) -> Needs:
        return settings.needs(subjects=4 if settings.covariates else 2, regions=3, series=False)

    @property
    def metrics(self) -> list[Metric]:
        """Those that were asked for, or else all that suit the features."""
        settings = self.settings
        unsuitable = {
            "lerm": settings.features != "edges" or settings.estimator.name != "pearson",
            "jaccard": self._jaccard_set_size < _FEWEST_STRONG,
        }
        return settings.metrics or [name for name in get_args(Metric) if not unsuitable.get(name)]

    @property
    def _jaccard_set_size(self) -> float:
        regions = len(self.cohort.regions)
        features = regions * (regions - 1) / 2 if self.settings.features == "edges" else regions
        return self.settings.jaccard_top * features

    @cached_property
    def design(self) -> Design:
        return Design.of(self.cohort, self.settings)

    @cached_property
    def tasks(self) -> list[TaskDesign]:
        return task_designs(self.cohort, self.design)

    def check(self) -> Iterable[str]:
        settings = self.settings
        yield from estimator_problems(settings.estimator, self.cohort.runs)
        if not settings.metrics and "jaccard" not in self.metrics:
            self.warn(
                f"Jaccard's distance is left out: with {len(self.cohort.regions)} regions it would compare "
                f"sets of {self._jaccard_set_size:.0f} {settings.features}. To have it, raise `jaccard_top` "
                "or name it in `metrics`."
            )
        if settings.frames == "equal" and not self.cohort.has_series:
            yield "frames: ready-made matrices have no frames to make equal."
        if settings.covariates:
            for task in task_designs(self.cohort, Design.of(self.cohort, settings)):
                yield from task.problems(bool(settings.pair_models), settings.has_scan_effects)

    def stages(self) -> Sequence[Stage]:
        settings = self.settings
        cost = costs.stage_costs(self.cohort, settings, len(self.metrics))
        groups = len(self._metric_groups)
        stages = [Stage("distances", self.measure, groups, *cost["distances"], ["models", *settings.TESTING])]
        if settings.covariates:
            stages.append(Stage("fit", self.fit, groups, *cost["fit"], ["permutations"]))
        if settings.covariates and settings.permutations:
            units = len(self._permuted_together) * len(block_sizes(settings.permutations))
            stages.append(Stage("permutations", self.permute, units, *cost["permutations"]))
        return stages

    @cached_property
    def _metric_groups(self) -> list[list[Metric]]:
        """Those that one job measures and fits."""
        return sharing_features(self.metrics, len(self.cohort.runs))

    @cached_property
    def _permuted_together(self) -> list[list[Metric]]:
        """All metrics share the work of reordering, unless their matrices are too large to hold at once."""
        return self._metric_groups if len(self.cohort.runs) > distances.MANY_SCANS else [self.metrics]

    def measure(self, unit: int) -> Arrays:
        measuring = self._measuring(task_rows(self.cohort), self.settings.frames == "equal")
        return self._for_each_metric(self._metric_groups[unit], measuring.distances)

    def fit(self, unit: int) -> Arrays:
        """Measures again where the design calls for it, so that `distances` serves every other design."""
        stored = _by_metric([self.outputs("distances")[unit]])
        measuring = None
        if self._frames_follow_design or compares_tasks(self.cohort, self.design):
            equal_frames = self._frames_follow_design or self.settings.frames == "equal"
            measuring = self._measuring({task.name: task.rows for task in self.tasks}, equal_frames)

            # The first stage's distances need not be held meanwhile.
            stored = {metric: {} for metric in stored}

        def fitted(metric: Metric) -> Arrays:
            remeasured = measuring.distances(metric) if measuring else {}
            return remeasured | fit_models(self.tasks, self.settings, metric, remeasured or stored[metric])

        return self._for_each_metric(
            [metric for metric in self._metric_groups[unit] if metric in stored], fitted
        )

    def _for_each_metric(self, metrics: Iterable[Metric], work: Callable[[Metric], Arrays]) -> Arrays:
        """A default metric that cannot be computed gives nothing, and the others go on."""
        output: Arrays = {}
        for metric in metrics:
            try:
                output |= {f"{metric}/{name}": array for name, array in work(metric).items()}
            except InputError as error:
                if self.settings.metrics or metric == self.metrics[0]:
                    raise
                self.warn(f"The {metric} distance is left out. {error}")
        return output

    def _measuring(self, tasks: dict[str, np.ndarray], equal_frames: bool) -> Measuring:
        kept = None
        if equal_frames:
            task_of = {row: name for name, rows in tasks.items() for row in rows}
            groups = [task_of[row] for row in range(len(self.cohort.runs))]
            kept = thinned_rows(self.cohort, lambda: self.rng("frames"), groups)
        return Measuring(self.cohort, self.settings, tasks, kept, self.warn)

    @cached_property
    def _frames_follow_design(self) -> bool:
        """Whether `frames: auto` should make the runs equal."""
        return self.settings.frames == "auto" and any(
            frames_follow_design(task.design, [self.cohort.runs[row] for row in task.rows])
            for task in self.tasks
        )

    def _stored(self, metrics: Sequence[Metric]) -> dict[str, Arrays]:
        """The fit and the distances of those of these metrics that could be computed, in their order."""
        stored: dict[str, Arrays] = {}
        for unit, group in enumerate(self._metric_groups):
            if not set(group) & set(metrics):
                continue
            if not self.settings.covariates:
                stored |= _by_metric([self.outputs("distances")[unit]])
                continue
            fits = _by_metric([self.outputs("fit")[unit]])
            was_remeasured = all("task0" in fit for fit in fits.values())
            first = {} if was_remeasured else _by_metric([self.outputs("distances")[unit]])
            stored |= {metric: first.get(metric, {}) | fit for metric, fit in fits.items()}
        return {metric: stored[metric] for metric in metrics if metric in stored}

    def _tests_of(self, group: int) -> tuple[list[str], list[Permutations]]:
        """One group's computed metrics, and each task's tests of them. Only the latest group's are held."""
        if group not in self._latest_tests:
            self._latest_tests.clear()
            stored = self._stored(self._permuted_together[group])
            tests = []
            for position, task in enumerate(self.tasks if stored else []):
                matrices = {metric: arrays[f"task{position}"] for metric, arrays in stored.items()}
                grams = _MadeOnDemand([partial(_gram, metric, matrix) for metric, matrix in matrices.items()])
                tests.append(Permutations(task, self.settings, list(matrices.values()), grams, self.rng))
            self._latest_tests[group] = list(stored), tests
        return self._latest_tests[group]

    @cached_property
    def _latest_tests(self) -> dict[int, tuple[list[str], list[Permutations]]]:
        return {}

    def permute(self, unit: int) -> Arrays:
        """METRIC/MODEL: nulls x draws x tasks x covariates. A first block also has the observed values."""
        group, block = divmod(unit, len(block_sizes(self.settings.permutations)))
        metrics, tests = self._tests_of(group)
        nulls = [task.null(block) for task in tests]
        observed = [task.observed() for task in tests] if block == 0 else []
        output = {}
        for (position, metric), model in product(enumerate(metrics), self.settings.models):
            output[f"{metric}/{model}"] = np.stack([task[model][:, :, position] for task in nulls], axis=2)
            if observed:
                output[f"{metric}/observed_{model}"] = np.stack([task[model][position] for task in observed])
        return output

    def _draws(self, metrics: Sequence[str]) -> dict[str, results.Draws]:
        """By model."""
        blocks = defaultdict(list)
        for unit in self.outputs("permutations"):
            for name, array in unit.items():
                blocks[name].append(array)
        return {
            model: results.Draws(
                observed=np.stack([blocks[f"{metric}/observed_{model}"][0] for metric in metrics]),
                null=np.stack([np.concatenate(blocks[f"{metric}/{model}"], axis=1) for metric in metrics], 2),
            )
            for model in self.settings.models
        }

    def finish(self) -> Result:
        settings = self.settings
        stored: dict[str, Arrays] = {}
        for group in self._permuted_together:
            stored |= results.for_storage(self._stored(group), self.tasks)
        draws = self._draws(list(stored)) if settings.covariates and settings.permutations else {}
        return results.result(self.cohort, settings, self.design, self.tasks, stored, draws)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.distance_regression import figures

        shown = [task.take(results.stored_scans(task)) for task in self.tasks]
        if self.settings.covariates:
            if self.settings.pair_models:
                yield figures.effects(result, self.settings.pair_models[0])
            if self.settings.mdmr_models:
                yield figures.explained(result, self.settings.mdmr_models[0])
            yield from figures.people(result, shown, self.cohort.runs)
            if self.settings.permutations:
                yield figures.permutation_null(result, self.settings.models[0])
        yield figures.distance_matrices(result, shown)
