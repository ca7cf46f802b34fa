"""The time, memory and disk of distance_regression, from its work. The rates were measured on one core."""

from math import ceil

from fluxconn.core.costs import Costs
from fluxconn.methods.distance_regression import distances, results
from fluxconn.methods.distance_regression.design import task_rows
from fluxconn.methods.distance_regression.pair_permutation import MOST_KEPT_VALUES
from fluxconn.methods.distance_regression.stages import Distances
from fluxconn.stats.rearrangements import DRAWS_IN_BLOCK, block_sizes

_FLOPS = 4e10
_KERNEL_MEGABYTES = 80
# The pairs that are in hand at once, as in `pair_blocks`.
_BLOCK_VALUES = 1_000_000


def uses_mdmr(method: Distances) -> bool:
    """MDMR's test holds whole matrices. It also serves interactions, curves and covariates within people."""
    by_pairs = all(task.by_pairs(term) for task in method.tasks for term in task.design.terms)
    return bool(method.settings.mdmr_models) or not by_pairs


class Work:
    """The methods that are named after a stage give one unit's seconds and megabytes."""

    def __init__(self, method: Distances) -> None:
        self._method = method
        settings, cohort = method.settings, method.cohort
        self._sizes = [len(task.rows) for task in method.tasks]
        self._scan_pairs = sum(size**2 for size in self._sizes)
        self._people_pairs = sum(len(task.counts) ** 2 for task in method.tasks)
        self._tested = len(settings.covariates)
        self._slopes = len(method.tasks[0].model_terms) + bool(settings.families)
        self._regions = len(cohort.regions)
        frames = max(run.kept for run in cohort.runs)
        self._network_seconds = 1e-3 + frames * self._regions * (8e-9 + self._regions / _FLOPS)
        self._network_seconds += 1e-8 * self._regions**2

    def measuring(self) -> tuple[float, float]:
        method = self._method
        if method.is_tiled:
            sizes = []
            for task, first, second in method.all_tiles:
                bands = [method.bands[task][band] for band in {first, second}]
                sizes.append(sum(band.stop - band.start for band in bands))
            held, in_job = [max(sizes)], 2
        else:
            held = sizes = [len(rows) for rows in task_rows(method.cohort).values()]
            in_job = len(method.metric_groups[0])
        seconds = sum(sizes) * self._network_seconds * len(method.metric_groups)
        seconds += sum(self._metric_seconds(metric, size) for metric in method.metrics for size in sizes)
        value_bytes = 4 if max(held) > distances.MANY_SCANS else 8
        features = sum(held) * (
            (value_bytes + 1) * method.feature_count + 12 * min(method.feature_count, 4096)
        )
        matrices = value_bytes * (in_job + 1.5) * sum(size**2 for size in held)
        units = len(method.metric_groups) * (len(sizes) if method.is_tiled else 1)
        return 0.3 + seconds / units, _KERNEL_MEGABYTES + (features + matrices) / 1e6

    def _metric_seconds(self, metric: str, scans: int) -> float:
        features, regions = self._method.feature_count, self._regions
        flops = _FLOPS * (2 if distances.is_large(scans, features) else 1)
        if metric == "ks":
            return scans * 1.5e-8 * features + scans**2 * (3e-7 + 2.5e-11 * min(features, 40_000))
        if metric == "jaccard":
            return scans * 1e-8 * features + scans**2 * (1e-8 + 2e-12 * features)
        logarithm = 2e-4 + 9e-8 * regions**2 + 1.5e-10 * regions**3 if metric == "lerm" else 0
        return scans * (logarithm + 5e-9 * features) + scans**2 * (1e-8 + features / flops)

    def fitting(self) -> tuple[float, float]:
        method, settings = self._method, self._method.settings
        metrics = len(method.metrics) / len(method.metric_groups)
        seconds = 6e-8 * self._scan_pairs * (self._slopes + 1) * max(len(settings.pair_models), 0.2)
        held = self._distance_bytes(2 if method.is_tiled else len(method.metric_groups[0]))
        held += self._block_bytes(self._slopes + 1)
        if settings.mdmr_models:
            seconds += 2.5e-10 * sum(size**3 for size in self._sizes)
            held += 8 * self._scan_pairs + 40 * max(self._sizes) ** 2
        seconds, megabytes = 0.03 + metrics * seconds, 20 + held / 1e6
        if method.measures_again:
            measuring_seconds, measuring_megabytes = self.measuring()
            return seconds + measuring_seconds, megabytes + measuring_megabytes
        return seconds, megabytes

    def permuting(self, metrics: int) -> tuple[float, float]:
        """metrics: how many are permuted together."""
        method, settings = self._method, self._method.settings
        draws, people = min(settings.permutations, DRAWS_IN_BLOCK), len(method.cohort.subjects)
        columns = self._slopes + metrics
        seconds, held = 0.02 + 3e-7 * draws * people * self._tested, self._distance_bytes(metrics)
        if settings.pair_models:
            # The kernel takes four columns at once, and each block of pairs lays the draws out anew.
            each_pair = 1.2e-10 * ceil((columns - 1) / 4) + 3e-9 * people / _BLOCK_VALUES
            seconds += self._tested * draws * self._people_pairs * each_pair
            making = 1.5e-8 * self._scan_pairs * columns
            kept = self._people_pairs / 2 * columns
            if kept <= MOST_KEPT_VALUES:
                held += 8 * kept
            else:
                seconds += making
            # A job first finds each column's means, and their products. It has about a tenth of the units.
            seconds += 2 * making / max(len(block_sizes(settings.permutations)) / 10, 1)
            held += self._block_bytes(columns) + 8 * draws * people * (self._tested + 3)
        if uses_mdmr(method):
            seconds += 4 * draws * self._tested * metrics * self._scan_pairs / _FLOPS
            held += 8 * self._scan_pairs * (3 + metrics * self._tested)
        return seconds, _KERNEL_MEGABYTES + held / 1e6

    def result(self) -> Costs:
        method, settings = self._method, self._method.settings
        metrics = len(method.metrics)
        saved_sizes = [len(task.rows[results.stored_scans(task)]) for task in method.tasks]
        saved = metrics * sum(size**2 for size in saved_sizes)
        draws = settings.permutations * metrics * len(self._sizes) * self._tested * len(settings.models)
        seconds = 2.5 + 2e-8 * saved + 8e-9 * metrics * self._scan_pairs + 3e-6 * draws
        held = 4 * saved + max(self._distance_bytes(len(method.metric_groups[0])), 14 * max(saved_sizes) ** 2)
        measured = (
            metrics * self._scan_pairs * (2.3 if method.is_tiled else 16 if method.measures_again else 8)
        )
        return Costs(seconds, 100 + (held + 100 * draws) / 1e6, 1.2e6 + measured + 4 * saved + 20 * draws)

    def _distance_bytes(self, metrics: int) -> float:
        """The whole matrices, or a band of each."""
        method = self._method
        if not method.is_tiled:
            return 8 * metrics * self._scan_pairs
        return 4 * (metrics + 0.5) * sum(bands[0].stop * bands[-1].stop for bands in method.bands)

    def _block_bytes(self, columns: int) -> float:
        return 8 * 5 * columns * min(self._scan_pairs, _BLOCK_VALUES)
