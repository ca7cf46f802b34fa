"""The graphical lasso, and the unpenalised refit of the graph that it picks.

    minimise  -log det P + tr(S P) + penalty * sum over i != j of |P[i, j]|

Both work on the covariance W = inverse(P), a column at a time (Friedman, Hastie and Tibshirani 2008). They
start from a positive definite W that meets the constraints, so a singular S does no harm.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numba
import numpy as np

RIDGE = 0.01
"""Added to the diagonal by `lowest_bic`. Without it a singular matrix may have no refit."""

_MOST_SWEEPS = 1000

_kernel = numba.njit(cache=True, error_model="numpy", fastmath=True)


class Graph(NamedTuple):
    """A refitted covariance, the number of edges in its inverse, and its BIC."""

    covariance: np.ndarray
    edges: int
    bic: float


def largest_penalty(sample: np.ndarray) -> float:
    """The least penalty that leaves no edge."""
    return float(np.abs(sample - np.diag(sample.diagonal())).max())


def precision_path(
    sample: np.ndarray, penalties: Iterable[float], tolerance: float = 1e-5
) -> Iterator[np.ndarray]:
    """The precision matrix of a correlation matrix, at each of the positive, falling `penalties`."""
    for fitted, slopes in _path(sample, penalties, tolerance):
        diagonal = 1 / (fitted.diagonal() - (fitted * slopes).sum(axis=1))
        precision = (np.eye(len(sample)) - slopes) * diagonal[:, None]
        yield (precision + precision.T) / 2


def lowest_bic(sample: np.ndarray, frames: int, penalties: Iterable[float]) -> Graph:
    """Of the graphs along the falling `penalties`, each refitted, the one with the lowest BIC.

    sample: a covariance matrix of `frames` observations. The penalties apply to its correlations. The BIC
    counts the edges, the means and the variances. The path ends where a variable has more neighbours than
    half the frames, as BIC favours graphs that all but interpolate the data.
    """
    size = len(sample)
    variances = np.maximum(sample.diagonal(), 1e-12)
    scale = np.sqrt(np.outer(variances, variances))
    correlation = sample / scale
    np.fill_diagonal(correlation, 1 + RIDGE)
    graphs: list[Graph] = []
    before = None
    for _, slopes in _path(correlation, penalties, 1e-3):
        support = (slopes != 0) | (slopes.T != 0)
        if graphs and 2 * support.sum(axis=1).max() > frames:
            break
        if before is not None and np.array_equal(support, before):
            continue
        before, edges = support, int(support.sum()) // 2
        fitted = refit(correlation, support, 1e-3)
        deviance = frames * (np.linalg.slogdet(fitted)[1] + np.log(variances).sum() + size)
        graphs.append(Graph(fitted * scale, edges, deviance + np.log(frames) * (edges + 2 * size)))
    return min(graphs, key=lambda graph: graph.bic)


def _path(
    sample: np.ndarray, penalties: Iterable[float], tolerance: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """W, and in row j the slopes of variable j on the others. The next step overwrites them."""
    sample = np.ascontiguousarray(sample, dtype=float)
    fitted, slopes, before = np.diag(sample.diagonal()), np.zeros_like(sample), largest_penalty(sample)
    for penalty in penalties:
        if penalty < before:
            fitted = sample + penalty / before * (fitted - sample)
            _descend(sample, penalty, fitted, slopes, tolerance * min(1, 10 * penalty))
            before = penalty
        yield fitted, slopes


@_kernel
def _descend(
    sample: np.ndarray, penalty: float, fitted: np.ndarray, slopes: np.ndarray, tolerance: float
) -> None:
    size = len(sample)
    column = np.empty(size)
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for j in range(size):
            _combine(fitted, slopes[j], column)
            for _ in range(_MOST_SWEEPS):
                largest = 0.0
                for k in range(size):
                    free = sample[j, k] - column[k] + fitted[k, k] * slopes[j, k]
                    if k == j or (slopes[j, k] == 0 and abs(free) <= penalty):
                        continue
                    value = np.sign(free) * max(abs(free) - penalty, 0.0) / fitted[k, k]
                    step, slopes[j, k] = value - slopes[j, k], value
                    largest = max(largest, abs(step))
                    for i in range(size):
                        column[i] += step * fitted[k, i]
                if largest < tolerance:
                    break
            moved = max(moved, _replace(fitted, j, column))
        if moved < tolerance:
            return


@_kernel
def refit(sample: np.ndarray, support: np.ndarray, tolerance: float) -> np.ndarray:
    """The likeliest covariance whose inverse is zero off the `support`. `sample` is positive definite."""
    size = len(sample)
    fitted, column, slopes = sample.copy(), np.empty(size), np.empty(size)
    lower, solved, near = np.empty((size, size)), np.empty(size), np.empty(size, dtype=np.intp)
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for j in range(size):
            degree = 0
            for k in range(size):
                if support[j, k] and k != j:
                    near[degree] = k
                    degree += 1
            # Regress j on its neighbours. LAPACK's call costs more than so small a Cholesky factor.
            for a in range(degree):
                for b in range(a + 1):
                    total = fitted[near[a], near[b]]
                    for c in range(b):
                        total -= lower[a, c] * lower[b, c]
                    lower[a, b] = np.sqrt(total) if a == b else total / lower[b, b]
                total = sample[j, near[a]]
                for c in range(a):
                    total -= lower[a, c] * solved[c]
                solved[a] = total / lower[a, a]
            slopes[:] = 0
            for a in range(degree - 1, -1, -1):
                slopes[near[a]] = slope = solved[a] / lower[a, a]
                for c in range(a):
                    solved[c] -= lower[a, c] * slope
            _combine(fitted, slopes, column)
            moved = max(moved, _replace(fitted, j, column))
        if moved < tolerance:
            break
    return fitted


@_kernel
def _combine(fitted: np.ndarray, slopes: np.ndarray, column: np.ndarray) -> None:
    column[:] = 0
    for k in range(len(slopes)):
        if slopes[k] != 0:
            for i in range(len(slopes)):
                column[i] += slopes[k] * fitted[k, i]


@_kernel
def _replace(fitted: np.ndarray, j: int, column: np.ndarray) -> float:
    """Set row and column j, but for the diagonal, and return the largest change."""
    moved = 0.0
    for i in range(len(column)):
        if i != j:
            moved = max(moved, abs(column[i] - fitted[j, i]))
            fitted[j, i] = fitted[i, j] = column[i]
    return moved
