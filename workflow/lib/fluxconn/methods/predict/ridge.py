"""Ridge regression, with each column's penalty chosen by its error in the inner folds.

The features enter only through a matrix of inner products, which is summed over blocks of rows. It is that of
the rows while they are the fewer (the dual form), and otherwise that of the features (the primal form), whose
cost is linear in the rows. Both forms give the same predictions.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fluxconn.methods.predict.fitting import Fit, Problem
from fluxconn.methods.predict.folds import Fold
from fluxconn.methods.predict.nuisance import nuisance_basis
from fluxconn.solvers.pair_blocks import row_blocks
from fluxconn.solvers.symmetric import ShiftedSystem, add_products

PENALTIES = np.logspace(-3, 2, 11)
"""The choices, as multiples of the mean squared length of a row of features."""
SMALL_ORDER = 1000
"""Up to this many equations, every penalty is tried, in double precision. Solving is cheap there."""
# In a larger problem the penalties are tried from the largest down, and a column stops once its error is this
# many times its least. The model then overfits, and a smaller penalty would overfit more.
_OVERFITTING = 1.05


class _Equations(NamedTuple):
    """An inner fold's predictions are `test @ inverse(products + penalty) @ right`. They aim at `truth`."""

    products: ShiftedSystem
    right: np.ndarray
    test: np.ndarray
    truth: np.ndarray

    def predict(self, penalty: float) -> np.ndarray:
        _factorise(self.products, penalty)
        if len(self.test) < self.right.shape[1]:
            return np.asarray(self.products.solve(self.test.T).T @ self.right)
        return np.asarray(self.test @ self.products.solve(self.right))

    def of_columns(self, kept: np.ndarray) -> "_Equations":
        return self._replace(right=self.right[:, kept], truth=self.truth[:, kept])


class _Dual:
    """An equation for each training row."""

    def __init__(self, problem: Problem, dtype: np.dtype) -> None:
        self._problem = problem
        products = problem.features.row_products(*problem.fold)
        self.products, self._test = (part.astype(dtype, copy=False) for part in products)
        self.right = problem.targets.astype(dtype)

    def inner(self, fold: Fold) -> _Equations:
        dtype = self.products.dtype
        basis, targets = (values.astype(dtype) for values in self._problem.within(fold))
        # With the nuisance's effect taken out of the features, their products lose a term of low rank.
        learning = np.zeros_like(basis)
        learning[fold.train] = basis[fold.train]
        effect = self.products @ learning
        effect -= basis @ (learning.T @ effect) / 2
        left = np.hstack([basis, effect])
        right = np.hstack([effect, basis])[fold.train].T

        def adjusted(rows: np.ndarray) -> np.ndarray:
            products = np.empty((len(rows), len(fold.train)), dtype)
            for part in row_blocks(len(rows), len(self.products)):
                products[part] = self.products[rows[part]].take(fold.train, axis=1) - left[rows[part]] @ right
            return products

        system = ShiftedSystem(adjusted(fold.train))
        return _Equations(system, targets[fold.train], adjusted(fold.test), targets[fold.test])

    def predicted(self, solution: np.ndarray) -> np.ndarray:
        return np.asarray(self._test @ solution)

    def weights(self, solution: np.ndarray) -> np.ndarray:
        return self._problem.features.transposed_times(self._problem.fold.train, solution)


class _Primal:
    """An equation for each feature. An inner fold's sums are those of all rows, less its test rows'."""

    def __init__(self, problem: Problem, dtype: np.dtype) -> None:
        self._problem = problem
        sums = problem.features.feature_products(problem.fold.train, problem.targets)
        self.products, self.right = (part.astype(dtype, copy=False) for part in sums)

    def inner(self, fold: Fold) -> _Equations:
        problem, dtype = self._problem, self.products.dtype
        basis = nuisance_basis(problem.nuisance, fold.train)
        on_targets = (basis[fold.train].T @ problem.targets[fold.train]).astype(dtype)
        on_features = problem.features.transposed_times(problem.fold.train[fold.train], basis[fold.train])
        on_features = on_features.astype(dtype, copy=False)
        test = problem.features.take(problem.fold.train[fold.test]).astype(dtype, copy=False)
        truth = problem.targets[fold.test].astype(dtype)
        products = add_products(self.products.copy(), [test, on_features.T], sign=-1)
        right = self.right - test.T @ truth - on_features @ on_targets
        test_basis = basis[fold.test].astype(dtype)
        test -= test_basis @ on_features.T
        return _Equations(ShiftedSystem(products), right, test, truth - test_basis @ on_targets)

    def predicted(self, solution: np.ndarray) -> np.ndarray:
        return self._problem.features.times(self._problem.fold.test, solution)

    def weights(self, solution: np.ndarray) -> np.ndarray:
        return solution


def ridge(problem: Problem) -> Fit:
    """Fit every column, each with the penalty that predicts it best in the inner folds."""
    features, observed = problem.features, problem.observed_columns
    training_rows = len(problem.fold.train)
    is_small = min(training_rows, features.width) <= SMALL_ORDER
    dtype = np.dtype(np.float64) if is_small else features.dtype
    form = _Dual(problem, dtype) if training_rows <= features.width else _Primal(problem, dtype)
    # Features that are all 0 predict 0 at any penalty.
    mean_square = float(np.trace(form.products, dtype=float)) / training_rows or 1.0
    penalties = PENALTIES * mean_square
    chosen, inner_predicted = _choose(map(form.inner, problem.inner), penalties, observed, not is_small)
    system = ShiftedSystem(form.products)
    solution = np.empty_like(form.right)
    for choice in np.unique(chosen):
        _factorise(system, float(penalties[choice]))
        solution[:, chosen == choice] = system.solve(form.right[:, chosen == choice])
    return Fit(form.predicted(solution), form.weights(solution[:, :observed]), inner_predicted)


def _choose(
    inner_folds: Iterable[_Equations], penalties: np.ndarray, observed: int, stop_early: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's place in `penalties`, and the held-out predictions of the observed columns there."""
    inner = list(inner_folds)
    columns = np.arange(inner[0].truth.shape[1])
    least_errors = np.full(len(columns), np.inf)
    chosen = np.zeros(len(columns), dtype=int)
    best_predicted = np.zeros((sum(len(equations.truth) for equations in inner), observed))
    for choice in reversed(range(len(penalties))):
        predicted = [equations.predict(penalties[choice]) for equations in inner]
        misses = (values - equations.truth for values, equations in zip(predicted, inner, strict=True))
        errors = np.sum([np.einsum("rc,rc->c", miss, miss, dtype=float) for miss in misses], axis=0)
        is_better = errors < least_errors[columns]
        least_errors[columns[is_better]] = errors[is_better]
        chosen[columns[is_better]] = choice
        is_shown = is_better & (columns < observed)
        best_predicted[:, columns[is_shown]] = np.vstack([values[:, is_shown] for values in predicted])
        goes_on = errors <= _OVERFITTING * least_errors[columns]
        if stop_early and not goes_on.all():
            if not goes_on.any():
                break
            columns = columns[goes_on]
            inner = [equations.of_columns(goes_on) for equations in inner]
    return chosen, best_predicted


def _factorise(system: ShiftedSystem, penalty: float) -> None:
    """In single precision a penalty can be smaller than the products' rounding. The next larger stands in."""
    while not system.factorise(penalty):
        if not np.isfinite(penalty):
            raise np.linalg.LinAlgError("The features' products are not finite.")
        penalty *= PENALTIES[1] / PENALTIES[0]
