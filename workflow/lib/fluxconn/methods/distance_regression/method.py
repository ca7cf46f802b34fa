"""The stages of distance_regression: distances, model fits, permutations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, get_args

import numpy as np

from fluxconn.estimators._choice import estimator_problems
from fluxconn.measures.frames import frames_follow_design, thinned_rows
from fluxconn.methods.distance_regression import distances, mdmr, results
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
        slopes = len(settings.covariates) + len(settings.adjust)
        task_sizes = [len(rows) for rows in task_rows(self.cohort).values()]
        scans = len(self.cohort.runs)
        people = len(self.cohort.subjects)
        features = len(self.cohort.regions) ** 2 / 2
        scan_pairs = sum(size**2 for size in task_sizes)
        people_pairs = len(task_sizes) * people**2
        measuring = Stage(
            "distances",
            self.measure,
            units=len(self._metric_groups),
            seconds=scans * (0.002 + 2e-7 * features) + 4e-11 * scan_pairs * features,
            megabytes=1e-5 * scans * features + 9e-5 * scan_pairs + 100,
            ignores=["models", *DistanceSettings.TESTING],
        )
        if not settings.covariates:
            return [measuring]

        seconds = 0.2 + 1e-7 * scan_pairs * (slopes + 1)
        if settings.mdmr_models:
            seconds += 4e-10 * sum(size**3 for size in task_sizes)
        megabytes = 100 + 2e-5 * scan_pairs * (slopes + 4)
        fitting = Stage("fit", self.fit, len(self._metric_groups), seconds, megabytes, ["permutations"])
        if not settings.permutations:
            return [measuring, fitting]

        blocks = block_sizes(settings.permutations)
        seconds_per_draw = 3e-9 * (people_pairs + 300 * people) * (slopes + 1) * len(settings.models)
        megabytes += 1e-5 * people_pairs * slopes * (slopes + 7)
        permuting = Stage("permutations", self.permute, len(blocks), blocks[0] * seconds_per_draw, megabytes)
        return [measuring, fitting, permuting]

    @cached_property
    def _metric_groups(self) -> list[list[Metric]]:
        return sharing_features(self.metrics)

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

    @cached_property
    def _fits(self) -> dict[str, Arrays]:
        return _by_metric(self.outputs("fit")) if self.settings.covariates else {}

    @cached_property
    def _distances(self) -> dict[str, Arrays]:
        """Those that were fitted: the first stage's, unless `fit` measured them again."""
        remeasured = self._fits and all("task0" in arrays for arrays in self._fits.values())
        return self._fits if remeasured else _by_metric(self.outputs("distances"))

    @cached_property
    def _computed_metrics(self) -> list[Metric]:
        return [metric for metric in self.metrics if metric in (self._fits or self._distances)]

    @cached_property
    def _permutations(self) -> list[Permutations]:
        def gram(metric: Metric, task: int) -> np.ndarray:
            return mdmr.gower(distances.unlogged(metric, self._distances[metric][f"task{task}"]))

        return [
            Permutations(
                task,
                self.settings,
                [self._fits[metric][f"means{position}"] for metric in self._computed_metrics],
                _MadeOnDemand([partial(gram, metric, position) for metric in self._computed_metrics]),
                self.rng,
            )
            for position, task in enumerate(self.tasks)
        ]

    def permute(self, unit: int) -> Arrays:
        """For each model: nulls x draws x metrics x tasks x covariates."""
        nulls = [task.null(unit) for task in self._permutations]
        return {model: np.stack([null[model] for null in nulls], axis=3) for model in self.settings.models}

    def finish(self) -> Result:
        draws = {}
        if self.settings.covariates and self.settings.permutations:
            observed = [task.observed() for task in self._permutations]
            for model in self.settings.models:
                draws[model] = results.Draws(
                    observed=np.stack([task[model] for task in observed], axis=1),
                    null=np.concatenate([unit[model] for unit in self.outputs("permutations")], axis=1),
                )
        by_metric = {metric: self._distances[metric] for metric in self._computed_metrics}
        return results.result(
            self.cohort, self.settings, self.design, self.tasks, by_metric, self._fits, draws
        )

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.distance_regression import figures

        if self.settings.covariates:
            if self.settings.pair_models:
                yield figures.effects(result, self.settings.pair_models[0])
            if self.settings.mdmr_models:
                yield figures.explained(result, self.settings.mdmr_models[0])
            yield from figures.people(result, self.tasks, self.cohort.runs)
            if self.settings.permutations:
                yield figures.permutation_null(result, self.settings.models[0])
        yield figures.distance_matrices(result, self.tasks)
