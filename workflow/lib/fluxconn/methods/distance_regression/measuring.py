"""From a cohort's scans to the distances between them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, groupby
from math import ceil

import numpy as np

from fluxconn.core.correlation import edges_of, to_correlation
from fluxconn.core.data import rows_of
from fluxconn.core.wording import listing
from fluxconn.estimators._estimate import run_network
from fluxconn.methods.distance_regression import distances
from fluxconn.methods.distance_regression.settings import DistanceSettings, Metric
from fluxconn.plugin import Arrays, Cohort, InputError, Run, RunId

# The logarithm of an eigenvalue under this is mostly noise, and would swamp the distance.
_NEARLY_SINGULAR = 1e-3
# Lifts every eigenvalue well above that, and changes a correlation by only a twentieth.
_AUTO_SHRINKAGE = 0.05
# An estimator that learns from the cohort does so from at most this many values.
_LEARNT_FROM = 30_000_000


def sharing_features(metrics: Sequence[Metric]) -> list[list[Metric]]:
    """The metrics in groups that one `Measuring` serves. KS sorts the features, so it comes last."""
    ordered = sorted(metrics, key=lambda metric: (metric == "lerm", metric == "ks"))
    return [list(group) for _, group in groupby(ordered, lambda metric: metric == "lerm")]


class _NearlySingular(Exception):
    pass


@dataclass
class Networks:
    """kept: the rows to use of each run; None for all."""

    cohort: Cohort
    settings: DistanceSettings
    kept: Sequence[np.ndarray] | None

    def of(self, rows: Iterable[int]) -> Iterator[tuple[Run, np.ndarray]]:
        transform = self.settings.estimator.transform
        return ((self.cohort.runs[row], transform(self._network(row)[None], self._fitted)[0]) for row in rows)

    @cached_property
    def _fitted(self) -> Arrays:
        """What the estimator learns from the cohort, if it learns anything."""
        estimator = self.settings.estimator
        if not estimator.fit(self._network(0)[None]):
            return {}
        runs = len(self.cohort.runs)
        step = ceil(runs * len(self.cohort.regions) ** 2 / _LEARNT_FROM)
        return estimator.fit(np.array([self._network(row) for row in range(0, runs, step)]))

    def _network(self, row: int) -> np.ndarray:
        run = self.cohort.runs[row]
        series = None
        if self.kept is not None:
            series = rows_of(self.cohort.series(run), self.kept[row])
        return run_network(self.settings.estimator, self.cohort, run, series=series)

    @cached_property
    def nearly_singular(self) -> RunId | None:
        """The first run whose matrix is, if any."""
        networks = self.of(range(len(self.cohort.runs)))
        return next((run.id for run, matrix in networks if _is_nearly_singular(matrix)), None)


@dataclass
class Measuring:
    """tasks: each one's positions among the runs. is_part: those are only some of the cohort's runs."""

    networks: Networks
    tasks: Mapping[str, np.ndarray]
    warn: Callable[[str], None]
    is_part: bool = False
    _products: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def cohort(self) -> Cohort:
        return self.networks.cohort

    @property
    def settings(self) -> DistanceSettings:
        return self.networks.settings

    def distances(self, metric: Metric) -> Arrays:
        """Scans x scans in each task."""
        kept = self.networks.kept
        output = {} if kept is None else {"frames": np.array(min(map(len, kept)))}
        if metric == "lerm":
            shrinkage, matrices = self._lerm()
            output["shrinkage"] = np.array(shrinkage)
        else:
            matrices = [self._between(metric, task) for task in self.tasks]
        return output | {f"task{position}": matrix for position, matrix in enumerate(matrices)}

    def _between(self, metric: Metric, task: str) -> np.ndarray:
        features = self._features[task]
        if metric == "jaccard":
            self._warn_of_small_sets(task)
            return distances.jaccard(features, self.settings.jaccard_top)
        if metric == "ks":
            return distances.log_ks(features)
        if task not in self._products:
            self._products[task] = distances.centred_products(features)
        if metric == "euclidean":
            return distances.euclidean(self._products[task])
        flat = self.tasks[task][np.ptp(features, axis=1) == 0]
        if len(flat):
            raise InputError(
                f"{self.cohort.runs[flat[0]].id}: all its {self.settings.features} are equal, so it has no "
                "Pearson distance."
            )
        return distances.pearson(features, self._products[task])

    def _warn_of_small_sets(self, task: str) -> None:
        """A thresholded matrix may have fewer edges left than Jaccard's sets should hold."""
        features = self._features[task]
        top = self.settings.jaccard_top
        positive = np.array([np.count_nonzero(scan > 0) for scan in features])
        has_zeros = np.array([not scan.all() for scan in features])
        short = has_zeros & (positive < int(top * features.shape[1]))
        if short.any():
            runs = listing((self.cohort.runs[row].id for row in self.tasks[task][short]), 3)
            self.warn(
                f"{runs}: as few as {100 * positive[short].min() / features.shape[1]:.3g}% of the "
                f"{self.settings.features} are above 0, so Jaccard's distance does not compare the strongest "
                f"{100 * top:g}%, and may reflect how many are left. Lower `jaccard_top` to that share."
            )

    @cached_property
    def _features(self) -> Arrays:
        features_of = edges_of if self.settings.features == "edges" else distances.degrees
        return {
            task: _stacked((features_of(matrix) for _, matrix in self.networks.of(rows)), len(rows))
            for task, rows in self.tasks.items()
        }

    def _lerm(self) -> tuple[float, list[np.ndarray]]:
        """One weight of shrinkage for every scan: weights that differed would themselves make distances."""

        def between(shrinkage: float | None) -> list[np.ndarray]:
            logarithms = (
                _stacked(self._logarithms(rows, shrinkage), len(rows)) for rows in self.tasks.values()
            )
            return [
                distances.euclidean(distances.centred_products(task_logarithms))
                for task_logarithms in logarithms
            ]

        if self.settings.shrinkage != "auto":
            return self.settings.shrinkage, between(self.settings.shrinkage)
        try:
            if self.is_part and self.networks.nearly_singular is not None:
                raise _NearlySingular(self.networks.nearly_singular)
            return 0.0, between(0.0 if self.is_part else None)
        except _NearlySingular as run:
            self.warn(
                f"Some matrices, such as that of {run}, are nearly singular, as after band-pass filtering. "
                f"For LERM, all were shrunk towards the identity with weight {_AUTO_SHRINKAGE}."
            )
        return _AUTO_SHRINKAGE, between(_AUTO_SHRINKAGE)

    def _logarithms(self, rows: np.ndarray, shrinkage: float | None) -> Iterator[np.ndarray]:
        """With no `shrinkage`, stops at a matrix that needs some."""
        single = distances.is_large(len(rows), len(self.cohort.regions) ** 2 // 2)
        for place, (run, matrix) in enumerate(self.networks.of(rows)):
            # Where the first matrix needs double precision, trying single on the rest would be time lost.
            single = single and (place > 0 or distances.suits_single(matrix, shrinkage or 0))
            if shrinkage is None and _is_nearly_singular(matrix):
                raise _NearlySingular(run.id)
            logarithm = distances.log_features(matrix, shrinkage or 0, single)
            if logarithm is None:
                raise InputError(
                    f"{run.id}: its matrix is not positive definite at a shrinkage of {shrinkage or 0:g}, so "
                    "LERM has no logarithm. Raise `shrinkage`, set input.fisher_z if it holds z, or leave "
                    "lerm out of `metrics`."
                )
            yield logarithm


def _is_nearly_singular(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(to_correlation(matrix) - _NEARLY_SINGULAR * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return True
    return False


def _stacked(rows: Iterator[np.ndarray], number: int) -> np.ndarray:
    """Without holding the rows twice."""
    first = next(rows)
    return np.fromiter(chain([first], rows), np.dtype((distances.precision_for(number), len(first))), number)
