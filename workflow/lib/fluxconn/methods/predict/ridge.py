"""Ridge regression, with each column's penalty chosen by its error in the inner folds.

The features enter only through a matrix of inner products, which is summed over blocks of rows. It is that of
the rows while they are the fewer (the dual form), and otherwise that of the features (the primal form), whose
cost is linear in the rows. Both forms give the same predictions.
"""

from typing import NamedTuple

import numpy as np

from fluxconn.methods.predict.fitting import Fit, Problem
from fluxconn.methods.predict.folds import Fold

PENALTIES = np.logspace(-3, 2, 11)
"""The choices, as multiples of the mean squared length of a row of features."""
SMALL_ORDER = 1000
"""Up to this many equations, every penalty is tried, in double precision. Solving is cheap there."""
# In a larger problem the penalties are tried from the largest down, and a column stops once its error is this
# many times its least. The model then overfits, and a smaller penalty would overfit more.
_OVERFITTING = 1.05

Factor = tuple[np.ndarray, bool]


class _Equations(NamedTuple):
    """An inner fold's predictions are `test @ inverse(products + penalty) @ right`. They aim at `truth`."""

    products: np.ndarray
    right: np.ndarray
    test: np.ndarray
    truth: np.ndarray

    def predict(self, penalty: float, columns: np.ndarray) -> np.ndarray:
        factor, right = _factorise(self.products, penalty), self.right[:, columns]
        if len(self.test) < len(columns):
            return np.asarray(_solve(factor, self.test.T).T @ right)
        return np.asarray(self.test @ _solve(factor, right))


class _Dual:
    """An equation for each training row."""

    def __init__(self, problem: Problem, dtype: np.dtype) -> None:
        self._problem = problem
        training_rows = len(problem.fold.train)
        products = problem.features.row_products(np.concatenate(problem.fold)).astype(dtype, copy=False)
        self.products = products[:training_rows, :training_rows]
        self._test = products[training_rows:, :training_rows]

    def right(self) -> np.ndarray:
        return self._problem.targets.astype(self.products.dtype)

    def inner(self, fold: Fold) -> _Equations:
        dtype = self.products.dtype
        basis, targets = (values.astype(dtype) for values in self._problem.within(fold))
        # With the nuisance's effect taken out of the features, their products lose a term of low rank.
        learning = np.zeros_like(basis)
        learning[fold.train] = basis[fold.train]
        effect = self.products @ learning
        effect -= basis @ (learning.T @ effect) / 2
        left, right = np.hstack([basis, effect]), np.hstack([effect, basis])[fold.train].T

        def adjusted(rows: np.ndarray) -> np.ndarray:
            products = self.products[np.ix_(rows, fold.train)]
            products -= left[rows] @ right
            return np.asarray(products)

        return _Equations(adjusted(fold.train), targets[fold.train], adjusted(fold.test), targets[fold.test])

    def predicted(self, solution: np.ndarray) -> np.ndarray:
        return np.asarray(self._test @ solution)

    def weights(self, solution: np.ndarray) -> np.ndarray:
        return self._problem.features.transposed_times(self._problem.fold.train, solution)


class _Primal:
    """An equation for each feature."""

    def __init__(self, problem: Problem, dtype: np.dtype) -> None:
        self._problem = problem
        self.products = problem.features.feature_products(problem.fold.train).astype(dtype, copy=False)

    def right(self) -> np.ndarray:
        return self._transposed_times(self._problem.fold.train, self._problem.targets)

    def inner(self, fold: Fold) -> _Equations:
        problem, dtype = self._problem, self.products.dtype
        basis, targets = problem.within(fold)
        both = np.hstack([basis, targets])[fold.train]
        effect, right = np.hsplit(
            self._transposed_times(problem.fold.train[fold.train], both), [basis.shape[1]]
        )
        test = problem.features.take(problem.fold.train[fold.test]).astype(dtype, copy=False)
        products = self.products - test.T @ test
        products -= effect @ effect.T
        test -= basis[fold.test].astype(dtype) @ effect.T
        return _Equations(products, right, test, targets[fold.test])

    def predicted(self, solution: np.ndarray) -> np.ndarray:
        return self._problem.features.times(self._problem.fold.test, solution)

    def weights(self, solution: np.ndarray) -> np.ndarray:
        return solution

    def _transposed_times(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._problem.features.transposed_times(rows, values).astype(self.products.dtype, copy=False)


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
    inner = [form.inner(fold) for fold in problem.inner]
    chosen, inner_predicted = _choose(inner, penalties, observed, stop_early=not is_small)
    del inner  # Its matrices are nearly as large as the one that is factorised next.
    solution = form.right()
    for choice in np.unique(chosen):
        columns = chosen == choice
        solution[:, columns] = _solve(
            _factorise(form.products, float(penalties[choice])), solution[:, columns]
        )
    return Fit(form.predicted(solution), form.weights(solution[:, :observed]), inner_predicted)


def _choose(
    inner: list[_Equations], penalties: np.ndarray, observed: int, stop_early: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's place in `penalties`, and the held-out predictions of the observed columns there."""
    truth = np.vstack([equations.truth for equations in inner])
    columns = np.arange(truth.shape[1])
    least_errors, chosen = np.full(len(columns), np.inf), np.zeros(len(columns), dtype=int)
    best_predicted = np.zeros(truth.shape)
    for choice in reversed(range(len(penalties))):
        predicted = np.vstack([equations.predict(penalties[choice], columns) for equations in inner])
        misses = predicted - truth[:, columns]
        errors = np.einsum("rc,rc->c", misses, misses, dtype=float)
        better = errors < least_errors[columns]
        least_errors[columns[better]] = errors[better]
        chosen[columns[better]] = choice
        best_predicted[:, columns[better]] = predicted[:, better]
        if stop_early:
            columns = columns[errors <= _OVERFITTING * least_errors[columns]]
            if not len(columns):
                break
    return chosen, best_predicted[:, :observed]


def _factorise(products: np.ndarray, penalty: float) -> Factor:
    """Cholesky's factor of `products` with the penalty on its diagonal.

    In single precision a penalty can be smaller than the products' rounding. The next larger then stands in.
    """
    from scipy.linalg import LinAlgError, cho_factor

    while True:
        penalised = products.copy()
        penalised[np.diag_indices(len(products))] += penalty
        try:
            # The transpose is the same matrix in LAPACK's order, so it is not copied again.
            factor: Factor = cho_factor(penalised.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            if not np.isfinite(penalty):
                raise
            penalty *= PENALTIES[1] / PENALTIES[0]
        else:
            return factor


def _solve(factor: Factor, right: np.ndarray) -> np.ndarray:
    from scipy.linalg import cho_solve

    return np.asarray(cho_solve(factor, right, check_finite=False))
