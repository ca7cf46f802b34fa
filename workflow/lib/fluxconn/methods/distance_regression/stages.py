"""The first two stages of distance_regression: the distances, whole or in tiles, and the models' fits."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import NamedTuple, get_args

import numpy as np

from fluxconn.core.units import one_array
from fluxconn.measures.frames import frames_follow_design, thinned_rows
from fluxconn.methods.distance_regression import tiles
from fluxconn.methods.distance_regression.design import TaskDesign, compares_tasks, task_designs, task_rows
from fluxconn.methods.distance_regression.fitting import fit_models
from fluxconn.methods.distance_regression.measuring import Measuring, Networks, sharing_features
from fluxconn.methods.distance_regression.settings import DistanceSettings, Metric
from fluxconn.plugin import Arrays, InputError, Method
from fluxconn.solvers.pair_blocks import PairMatrix
from fluxconn.stats.design import Design

# With fewer features in each scan's set, Jaccard's distance takes few values, and often only one.
_FEWEST_STRONG = 4


class Stored(NamedTuple):
    """One metric's distances in each task; and its fit, with what was noted in measuring it."""

    matrices: list[PairMatrix]
    arrays: Arrays


def _by_metric(units: Iterable[Arrays]) -> dict[str, Arrays]:
    """From arrays that are named METRIC/NAME."""
    by_metric: dict[str, Arrays] = {}
    for arrays in units:
        for key, array in arrays.items():
            metric, name = key.split("/")
            by_metric.setdefault(metric, {})[name] = array
    return by_metric


class Distances(Method[DistanceSettings]):
    """A small cohort is measured whatever its design, and again in the fit if the design calls for that.

    A large one is measured once, as its design asks, with a unit for each tile and group of metrics.
    """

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
    def feature_count(self) -> int:
        regions = len(self.cohort.regions)
        return regions * (regions - 1) // 2 if self.settings.features == "edges" else regions

    @property
    def _jaccard_set_size(self) -> float:
        return self.settings.jaccard_top * self.feature_count

    @cached_property
    def design(self) -> Design:
        return Design.of(self.cohort, self.settings)

    @cached_property
    def tasks(self) -> list[TaskDesign]:
        return task_designs(self.cohort, self.design)

    @property
    def is_tiled(self) -> bool:
        return tiles.is_tiled(len(self.cohort.runs), self.feature_count)

    @cached_property
    def metric_groups(self) -> list[list[Metric]]:
        """Those that one unit measures, and that one unit fits."""
        return sharing_features(self.metrics)

    @cached_property
    def bands(self) -> list[list[slice]]:
        """Each task's."""
        return [tiles.bands_of(len(task.rows), self.feature_count) for task in self.tasks]

    @cached_property
    def all_tiles(self) -> list[tiles.Tile]:
        return [
            tiles.Tile(task, first, second)
            for task, bands in enumerate(self.bands)
            for first, second in combinations_with_replacement(range(len(bands)), 2)
        ]

    # Measuring

    def measure(self, unit: int) -> Arrays:
        rows = task_rows(self.cohort)
        measuring = Measuring(self._networks(rows, self.settings.frames == "equal"), rows, self.warn)
        return self._for_each_metric(self.metric_groups[unit], measuring.distances)

    def measure_tile(self, unit: int) -> Arrays:
        number, group = divmod(unit, len(self.metric_groups))
        task, first, second = self.all_tiles[number]
        rows = [self.tasks[task].rows[self.bands[task][band]] for band in sorted({first, second})]
        # Each scan is in one tile of the diagonal, which is where it is warned of.
        warn = self.warn if first == second else lambda message: None
        measuring = Measuring(self._networks_for_design, {"": np.concatenate(rows)}, warn, is_part=True)

        def between(metric: Metric) -> Arrays:
            output = measuring.distances(metric)
            tile = output.pop("task0")[: len(rows[0]), -len(rows[-1]) :]
            return output | {"tile": tile.astype(np.float32)}

        return self._for_each_metric(self.metric_groups[group], between)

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

    def _networks(self, tasks: dict[str, np.ndarray], equal_frames: bool) -> Networks:
        kept = None
        if equal_frames:
            task_of = {row: name for name, rows in tasks.items() for row in rows}
            groups = [task_of[row] for row in range(len(self.cohort.runs))]
            kept = thinned_rows(self.cohort, lambda: self.rng("frames"), groups)
        return Networks(self.cohort, self.settings, kept)

    @cached_property
    def _frames_follow_design(self) -> bool:
        """Whether `frames: auto` should make the runs equal."""
        return self.settings.frames == "auto" and any(
            frames_follow_design(task.design, [self.cohort.runs[row] for row in task.rows])
            for task in self.tasks
        )

    @cached_property
    def _networks_for_design(self) -> Networks:
        equal_frames = self._frames_follow_design or self.settings.frames == "equal"
        return self._networks({task.name: task.rows for task in self.tasks}, equal_frames)

    # Fitting

    @property
    def measures_again(self) -> bool:
        return not self.is_tiled and (self._frames_follow_design or compares_tasks(self.cohort, self.design))

    def fit(self, unit: int) -> Arrays:
        stored = self._measured(unit)
        metrics = [metric for metric in self.metric_groups[unit] if metric in stored]
        if not self.measures_again:
            return self._for_each_metric(
                metrics, lambda metric: self._fitted(metric, stored.pop(metric).matrices)
            )
        stored.clear()  # The first stage's distances need not be held meanwhile.
        measuring = Measuring(
            self._networks_for_design, {task.name: task.rows for task in self.tasks}, self.warn
        )

        def measured_again(metric: Metric) -> Arrays:
            arrays = measuring.distances(metric)
            return arrays | self._fitted(metric, _apart(arrays).matrices)

        return self._for_each_metric(metrics, measured_again)

    def _fitted(self, metric: Metric, matrices: Sequence[PairMatrix]) -> Arrays:
        return fit_models(self.tasks, self.settings, metric, matrices)

    # Reading

    def stored(self, metrics: Sequence[Metric]) -> dict[str, Stored]:
        """The distances and the fit of those of these metrics that could be computed, in their order."""
        stored: dict[str, Stored] = {}
        for unit, group in enumerate(self.metric_groups):
            if not set(group) & set(metrics):
                continue
            if not self.settings.covariates:
                stored |= self._measured(unit)
                continue
            fits = {metric: _apart(fit) for metric, fit in _by_metric([self.outputs("fit")[unit]]).items()}
            was_measured_again = all(fit.matrices for fit in fits.values())
            first = fits if was_measured_again else self._measured(unit, list(fits))
            stored |= {
                metric: Stored(first[metric].matrices, first[metric].arrays | fit.arrays)
                for metric, fit in fits.items()
            }
        return {metric: stored[metric] for metric in metrics if metric in stored}

    def _measured(self, group: int, complete: Sequence[str] | None = None) -> dict[str, Stored]:
        """One group's metrics, as the first stage left them. complete: those with every tile, if known."""
        outputs = self.outputs("distances")
        first_unit = _by_metric([outputs[group]])
        if not self.is_tiled:
            return {metric: _apart(arrays) for metric, arrays in first_unit.items()}
        units = {tile: number * len(self.metric_groups) + group for number, tile in enumerate(self.all_tiles)}
        if complete is None:
            in_all_tiles = set.intersection(*(set(outputs[unit]) for unit in units.values()))
            complete = [metric for metric in first_unit if f"{metric}/tile" in in_all_tiles]

        def read(metric: str, task: int, first: int, second: int) -> np.ndarray:
            return one_array(outputs, units[tiles.Tile(task, first, second)], f"{metric}/tile")

        return {
            metric: Stored(
                [
                    tiles.TiledMatrix(bands, partial(read, metric, task))
                    for task, bands in enumerate(self.bands)
                ],
                {name: note for name, note in first_unit[metric].items() if name != "tile"},
            )
            for metric in complete
        }


def _apart(arrays: Arrays) -> Stored:
    """From arrays that may hold the tasks' distances, as task0, task1 and so on."""
    others = {name: array for name, array in arrays.items() if not name.startswith("task")}
    return Stored([arrays[f"task{position}"] for position in range(len(arrays) - len(others))], others)
