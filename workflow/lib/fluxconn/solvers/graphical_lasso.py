"""The graphical lasso, and the unpenalised refit of the graph that it picks.

    minimise  -log det P + tr(S P) + penalty * sum over i != j of |P[i, j]|

Both work on the covariance W = inverse(P), a column at a time (Friedman, Hastie and Tibshirani 2008). They
start from a positive definite W that meets the constraints, so a singular S does no harm.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fluxconn.solvers.cholesky import solve_positive
from fluxconn.solvers.compiled import kernel, part

RIDGE = 0.01
"""Added to the diagonal by `lowest_bic`. Without it a singular matrix may have no refit."""

_MOST_SWEEPS = 1000
# On the scale of a correlation. BIC only ranks graphs, so their fits need not be exact.
_BIC_TOLERANCE = 1e-3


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
    previous_support = None
    for _, slopes in _path(correlation, penalties, _BIC_TOLERANCE):
        support = (slopes != 0) | (slopes.T != 0)
        if graphs and 2 * support.sum(axis=1).max() > frames:
            break
        if previous_support is not None and np.array_equal(support, previous_support):
            continue
        previous_support = support
        edges = int(support.sum()) // 2
        fitted = refit(correlation, support, _BIC_TOLERANCE)
        deviance = frames * (np.linalg.slogdet(fitted)[1] + np.log(variances).sum() + size)
        graphs.append(Graph(fitted * scale, edges, deviance + np.log(frames) * (edges + 2 * size)))
    return min(graphs, key=lambda graph: graph.bic)


def _path(
    sample: np.ndarray, penalties: Iterable[float], tolerance: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """W, and in row j the slopes of variable j on the others. The next step overwrites them."""
    sample = np.ascontiguousarray(sample, dtype=float)
    fitted = np.diag(sample.diagonal())
    slopes = np.zeros_like(sample)
    previous_penalty = largest_penalty(sample)
    for penalty in penalties:
        if penalty < previous_penalty:
            fitted = sample + penalty / previous_penalty * (fitted - sample)
            # Under a penalty of 0.1, the tolerance shrinks with it.
            step_tolerance = tolerance * min(1, 10 * penalty)
            _descend(sample, penalty, fitted, slopes, step_tolerance, np.empty(len(sample)))
            previous_penalty = penalty
        yield fitted, slopes


@kernel(True)
def _descend(
    sample: np.ndarray,
    penalty: float,
    fitted: np.ndarray,
    slopes: np.ndarray,
    tolerance: float,
    column: np.ndarray,
) -> None:
    """Update `fitted` and `slopes` in place: a lasso for each column, by coordinate descent."""
    size = len(sample)
    for _ in range(_MOST_SWEEPS):
        moved = False
        for j in range(size):
            _combine(fitted, slopes[j], column)
            for _ in range(_MOST_SWEEPS):
                stepped = False
                for k in range(size):
                    unpenalised = sample[j, k] - column[k] + fitted[k, k] * slopes[j, k]
                    if k == j or (slopes[j, k] == 0 and abs(unpenalised) <= penalty):
                        continue
                    value = (
                        (unpenalised - math.copysign(penalty, unpenalised)) / fitted[k, k]
                        if abs(unpenalised) > penalty
                        else 0.0
                    )
                    step = value - slopes[j, k]
                    slopes[j, k] = value
                    stepped |= abs(step) >= tolerance
                    for i in range(size):
                        column[i] += step * fitted[k, i]
                if not stepped:
                    break
            moved |= _replace(fitted, j, column, tolerance)
        if not moved:
            return


def refit(sample: np.ndarray, support: np.ndarray, tolerance: float) -> np.ndarray:
    """The likeliest covariance whose inverse is zero off the `support`.

    sample: a positive definite regions x regions. support: flags of the same shape.
    """
    size = len(sample)
    fitted = sample.copy()
    _refit(sample, support, tolerance, fitted, np.empty((size + 3, size)), np.empty(size, int))
    return fitted


@kernel(True)
def _refit(
    sample: np.ndarray,
    support: np.ndarray,
    tolerance: float,
    fitted: np.ndarray,
    buffer: np.ndarray,
    neighbours: np.ndarray,
) -> None:
    size = len(sample)
    solved = buffer[size]
    slopes = buffer[size + 1]
    column = buffer[size + 2]
    for _ in range(_MOST_SWEEPS):
        moved = False
        for j in range(size):
            # With a literal 0, numba would compile the solver twice: for that, and for any number.
            degree = size - size
            for k in range(size):
                neighbours[degree] = k
                slopes[k] = 0
                degree += support[j, k] and k != j
            # Regress j on its neighbours.
            for a in range(degree):
                solved[a] = sample[j, neighbours[a]]
                for b in range(a + 1):
                    buffer[a, b] = fitted[neighbours[a], neighbours[b]]
            if solve_positive(buffer, solved, degree):
                for a in range(degree):
                    slopes[neighbours[a]] = solved[a]
                _combine(fitted, slopes, column)
                moved |= _replace(fitted, j, column, tolerance)
        if not moved:
            break


@part(True)
def _combine(fitted: np.ndarray, slopes: np.ndarray, column: np.ndarray) -> None:
    """column = slopes @ fitted, skipping the slopes that are 0."""
    for i in range(len(slopes)):
        column[i] = 0
    for k in range(len(slopes)):
        if slopes[k] != 0:
            for i in range(len(slopes)):
                column[i] += slopes[k] * fitted[k, i]


@part(True)
def _replace(fitted: np.ndarray, j: int, column: np.ndarray, tolerance: float) -> bool:
    """Set row and column j, but for the diagonal, and say whether any entry moved by the tolerance."""
    moved = False
    column[j] = fitted[j, j]
    for i in range(len(column)):
        moved |= abs(column[i] - fitted[j, i]) >= tolerance
        fitted[j, i] = fitted[i, j] = column[i]
    return moved
