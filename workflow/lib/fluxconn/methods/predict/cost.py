"""The time, memory and disk of predict, from the work that it does. The rates were measured on one core."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from fluxconn.core.costs import Costs
from fluxconn.methods._features.method import MOST_REFERENCE_RUNS
from fluxconn.methods._features.results import export_costs
from fluxconn.methods.predict.cpm import SELECTION_VALUES
from fluxconn.methods.predict.feature_rows import (
    BLOCK_VALUES,
    DOUBLE_VALUES,
    FEWEST_BLOCK_ROWS,
    HELD_VALUES,
    PANEL_VALUES,
)
from fluxconn.methods.predict.features import CACHED_NETWORK_BYTES
from fluxconn.methods.predict.folds import INNER_FOLDS, inner_fold_count
from fluxconn.methods.predict.ridge import PENALTIES, SMALL_ORDER
from fluxconn.methods.predict.training import Training

# Floating-point operations a second, in double precision. Single precision is twice as fast.
_FLOPS = 4e10
_SECONDS_TO_ADJUST_A_VALUE = 3e-9
_SECONDS_TO_COPY_A_VALUE = 1.5e-9
# In a large problem: the penalties that the real target tries, those that a permutation does, and those
# that some column chooses.
_TRIED, _TRIED_BY_NULL, _CHOSEN = 7, 4, 4
_LIGHTER_PERMUTATIONS = 199


@dataclass(frozen=True)
class _FoldCost:
    """rows: all. training: a fold's. columns: the target's, with its permutations."""

    rows: int
    training: int
    features: int
    columns: int

    @property
    def values(self) -> int:
        return self.rows * self.features

    @property
    def value_bytes(self) -> int:
        return 8 if self.values <= DOUBLE_VALUES else 4

    @property
    def is_dual(self) -> bool:
        return self.training <= self.features

    @property
    def order(self) -> int:
        """The number of equations."""
        return min(self.training, self.features)

    @property
    def held_out(self) -> float:
        """The rows that an inner fold tests."""
        return self.training / INNER_FOLDS

    @property
    def inner_order(self) -> float:
        return self.training - self.held_out if self.is_dual else self.features

    def ridge_passes(self) -> float:
        """How often the adjusted features are gone through."""
        if self.is_dual:
            return 1 + (1 + ceil(self.training * self.features / PANEL_VALUES)) / 2
        return 1 + inner_fold_count(self.training)

    def ridge_seconds(self) -> float:
        order, inner_order, columns = self.order, self.inner_order, self.columns
        inner_folds, is_small = inner_fold_count(self.training), order <= SMALL_ORDER
        tried, tried_by_null = (len(PENALTIES),) * 2 if is_small else (_TRIED, _TRIED_BY_NULL)
        test_rows = self.rows - self.training
        if self.is_dual:
            products: float = self.features * order * (order + 2 * test_rows)
        else:
            products = (self.training + inner_folds * self.held_out) * order * (order + 2 * columns)
        factorising = (inner_folds * tried * inner_order**3 + _CHOSEN * order**3) / 3
        one_penalty = 2 * inner_order * (inner_order * min(self.held_out, columns) + self.held_out * columns)
        solving = inner_folds * tried_by_null * one_penalty + 2 * order * (order + test_rows) * columns
        copied = inner_folds * (tried * inner_order**2 + 4 * tried_by_null * self.held_out * columns)
        operations = products * self.value_bytes / 8 + (factorising + solving) * (1 if is_small else 0.5)
        return operations / _FLOPS + _SECONDS_TO_COPY_A_VALUE * copied

    def ridge_bytes(self) -> float:
        """The products and the inner folds' equations. In the dual form, a panel comes before those."""
        inner_rows = inner_fold_count(self.training) * (self.inner_order + self.held_out)
        inner = inner_rows * (self.inner_order + 2 * self.columns)
        panel = min(self.training * self.features, PANEL_VALUES) if self.is_dual else 0
        products = self.order * ((self.rows if self.is_dual else self.order) + self.columns)
        solving_bytes = 8 if self.order <= SMALL_ORDER else self.value_bytes
        return solving_bytes * products + max(solving_bytes * inner, self.value_bytes * panel)

    def cpm_passes(self) -> float:
        rounds = ceil(self.features * self.columns / SELECTION_VALUES)
        return 1 + 2 * rounds + 2.6 * inner_fold_count(self.training)

    def cpm_seconds(self) -> float:
        selecting = 8 * _SECONDS_TO_COPY_A_VALUE * (self.features + self.rows) * self.columns
        return 4 * self.values * self.columns * self.value_bytes / 8 / _FLOPS + selecting

    def cpm_bytes(self) -> float:
        selected = min(self.features * self.columns, SELECTION_VALUES)
        return 3.5 * self.value_bytes * selected + 16 * self.rows * selected / self.features

    def feature_bytes(self) -> float:
        """The features as measured and as adjusted, if they are few enough to keep, and some blocks."""
        block = min(self.values, max(BLOCK_VALUES, FEWEST_BLOCK_ROWS * self.features))
        return self.value_bytes * (4 * block + (2 * self.values if self.values <= HELD_VALUES else 0))


def of_fold(method: Training) -> tuple[float, float]:
    """Seconds and megabytes."""
    settings, task, folds = method.settings, method.task, method.folds
    training = max(len(task) - len(task) // max(folds, 1), 1)
    fold = _FoldCost(len(task), training, method.measurer.feature_count, _columns(method))
    if settings.model == "ridge":
        passes, seconds, model_bytes = fold.ridge_passes(), fold.ridge_seconds(), fold.ridge_bytes()
    else:
        passes, seconds, model_bytes = fold.cpm_passes(), fold.cpm_seconds(), fold.cpm_bytes()
    # The nuisance's effect, the sites' spreads and the pattern take a pass each.
    passes += 3 if settings.site else 2
    if fold.values > HELD_VALUES:
        seconds += passes * (_reading_seconds(method) + _SECONDS_TO_ADJUST_A_VALUE * fold.values)
    else:
        # A job's folds share one reading, unless each transforms the networks anew.
        seconds += _reading_seconds(method) * (1 if method._transforms else 0.3)
        seconds += (_SECONDS_TO_ADJUST_A_VALUE + passes * _SECONDS_TO_COPY_A_VALUE) * fold.values
    targets = fold.rows * fold.columns
    seconds += 0.05 + 20 * _SECONDS_TO_COPY_A_VALUE * targets + 1e-7 * fold.features
    held = model_bytes + fold.feature_bytes() + _network_bytes(method) + 3 * 8 * targets
    return seconds, 20 + held / 1e6


def of_applying(method: Training) -> tuple[float, float]:
    """Seconds and megabytes. Each run's fingerprint is compared with about as many of the model's."""
    runs = len(method.cohort.runs)
    table = _FoldCost(runs, runs, method.measurer.feature_count, 1)
    passes = 1 if table.values <= HELD_VALUES else 2
    seconds = passes * (_reading_seconds(method) + 2 * _SECONDS_TO_ADJUST_A_VALUE * table.values)
    return seconds + runs * (1e-3 + 3e-8 * runs), 20 + (table.feature_bytes() + _network_bytes(method)) / 1e6


def of_result(method: Training) -> Costs:
    settings, runs = method.settings, len(method.cohort.runs)
    features = method.measurer.feature_count
    if settings.model_from:
        folds, classes, repeats = 0, 1, 0
    else:
        folds, classes, repeats = method.repeats * method.folds, method.task.coded.shape[1], method.repeats
    targets = runs * classes * (1 + settings.permutations)
    weights = features * classes
    export_seconds, export_bytes = export_costs(method, settings.export)
    seconds = 1 + 2e-4 * runs + 1e-7 * targets + weights * (1.5e-5 + 5e-8 * folds) + export_seconds
    megabytes = 80 + (30 * targets + weights * (500 + 20 * folds)) / 1e6
    disk = 1e6 + 2000 * runs + 4 * repeats * targets + weights * (250 + 8 * folds)
    return Costs(seconds, megabytes, disk + method.stage_bytes() + export_bytes)


def lighter_settings(method: Training) -> Iterator[dict[str, Any]]:
    """Each holds those before it. Only the last, CPM, needs no matrix of products."""
    settings = method.settings
    steps: list[tuple[bool, dict[str, Any]]] = [(bool(settings.export), {"export": False})]
    steps.append((settings.permutations > _LIGHTER_PERMUTATIONS, {"permutations": _LIGHTER_PERMUTATIONS}))
    if not settings.model_from:
        steps.insert(1, (method._transforms, {"reference": "cohort"}))
        steps.append((settings.model == "ridge", {"model": "cpm"}))
    changes: dict[str, Any] = {}
    for applies, change in steps:
        if applies:
            changes = changes | change
            yield changes


def _columns(method: Training) -> int:
    return int((1 + method.settings.permutations) * method.task.coded.shape[1])


def _reading_seconds(method: Training) -> float:
    """To get every run's features once."""
    runs, regions = method.cohort.runs, len(method.cohort.regions)
    if not method._transforms:
        return len(runs) * (2e-4 + 4e-9 * method.measurer.feature_count)
    # The tangent space's eigendecomposition.
    transforming = 3e-4 + 5e-8 * regions**2 + 6e-11 * regions**3
    measuring = method.measurer.plugin._seconds(regions, max(run.kept for run in runs))
    return len(runs) * (transforming + measuring)


def _network_bytes(method: Training) -> float:
    """Those that are cached, and those that the estimator is fitted to."""
    if not method._transforms:
        return 0
    runs = len(method.cohort.runs)
    network = np.dtype(method._dtype).itemsize * len(method.cohort.regions) ** 2
    return min(runs * network, CACHED_NETWORK_BYTES) + min(runs, MOST_REFERENCE_RUNS) * network
