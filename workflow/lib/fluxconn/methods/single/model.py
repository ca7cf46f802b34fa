"""Kernel covariances, and the tuning of SINGLE (Monti et al. 2014)."""

from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fluxconn.core.data import parts, rows_of
from fluxconn.plugin import Series
from fluxconn.solvers.fused_graphical_lasso import Fit, fused_graphical_lasso, unpacked

# The values that are tried: kernels of 2 to 128 frames, and nine of each penalty.
WIDTHS = 2.0 ** np.arange(1, 7.5, 0.5)
SPARSITIES = 0.05 * 2.0 ** np.arange(-4, 5)
SMOOTHNESSES = 0.9 * 3.0 ** np.arange(-4, 5)

# Keeps a likelihood finite where the kernel holds fewer frames than there are regions.
_RIDGE = 0.1
_LEAST_EIGENVALUE = 1e-3
# A width is scored on at most this many frames, evenly spread, which bounds the cost.
_MOST_LEFT_OUT = 300
_HELD_OUT_EVERY = 4
# A frame whose weight is under exp(-15) of the largest adds nothing in single precision.
_NEGLIGIBLE_EXPONENT = 15
_BEYOND_A_JOIN = 1e9


class Tuned(NamedTuple):
    sparsity: float
    smoothness: float
    cost: float
    fit: Fit


def kernel_moments(
    series: Series, width: float, rows: np.ndarray, leave_out: bool = False, unseen: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The mean and covariance around each of the `rows`, under a Gaussian kernel of this standard deviation.

    Distances are on the original time axis, and frames beyond a join have no weight. Nor have the rows
    `unseen`, nor with `leave_out` the row itself.
    """
    values = series.values
    part = parts(series)
    for row in rows:
        exponents = ((series.frames - series.frames[row]) / width) ** 2 / 2
        exponents[part != part[row]] += _BEYOND_A_JOIN
        if leave_out:
            exponents[row] = np.inf
        if unseen is not None:
            exponents[unseen] = np.inf
        near = exponents < exponents.min() + _NEGLIGIBLE_EXPONENT
        weights = np.exp(exponents.min() - exponents[near])
        weights /= weights.sum()
        mean = weights @ values[near]
        scaled = (values[near] - mean) * np.sqrt(weights)[:, None]
        yield mean, scaled.T @ scaled


def left_out_likelihood(series: Series, width: float) -> float:
    """The mean log-likelihood of a standardised frame given the others, but for a constant."""
    rows = np.arange(0, len(series.values), ceil(len(series.values) / _MOST_LEFT_OUT))
    total = 0.0
    for row, (mean, covariance) in zip(rows, kernel_moments(series, width, rows, True), strict=True):
        lower = np.linalg.cholesky(covariance + _RIDGE * np.eye(len(mean)))
        errors = solve_triangular(lower, series.values[row] - mean, lower=True, check_finite=False)
        total -= np.log(lower.diagonal()).sum() + errors @ errors / 2
    return total / len(rows)


def kernel_covariances(series: Series, width: float) -> np.ndarray:
    """Frames x packed entries, in single precision."""
    upper = np.triu_indices(series.values.shape[1])
    moments = kernel_moments(series, width, np.arange(len(series.values)))
    return np.array([covariance[upper].astype(np.float32) for _, covariance in moments])


def definite(precision: np.ndarray) -> np.ndarray:
    """The sparse iterate is positive definite only in the limit. Raise its diagonal if it is not yet."""
    precision = precision.astype(float)
    try:
        np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        precision += (_LEAST_EIGENVALUE - np.linalg.eigvalsh(precision)[0]) * np.eye(len(precision))
    return precision


def deviance(samples: np.ndarray, precisions: np.ndarray) -> float:
    """Minus twice the log-likelihood, but for a constant. Both arguments are frames x packed entries."""
    pairs = zip(unpacked(samples), map(definite, unpacked(precisions)), strict=True)
    return sum(np.sum(sample * precision) - np.linalg.slogdet(precision)[1] for sample, precision in pairs)


def aic(samples: np.ndarray, precisions: np.ndarray) -> float:
    """The deviance, plus 2 for each stretch over which an edge is constant and not zero."""
    regions = len(next(unpacked(samples)))
    first, second = np.triu_indices(regions)
    edges = precisions[:, first != second]
    starts = (np.diff(edges, axis=0, prepend=np.float32(0)) != 0) & (edges != 0)
    return deviance(samples, precisions) + 2 * np.count_nonzero(starts)


def published_grids(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sparsities and smoothnesses that the authors' package, pySINGLE, tries."""
    low, high = np.percentile(np.abs(values), [25, 50])
    return np.linspace(low, high, 4), np.linspace(0.1, 0.5, 3)


def by_held_out_frames(
    series: Series, width: float, sparsities: np.ndarray, smoothnesses: np.ndarray
) -> tuple[float, float]:
    """The penalties under which every fourth frame is likeliest, fitted at those frames to all the others."""
    rows = np.arange(1, len(series.values), _HELD_OUT_EVERY)
    upper = np.triu_indices(series.values.shape[1])
    samples, held_out = np.empty((2, len(rows), len(upper[0])), dtype=np.float32)
    for place, (mean, covariance) in enumerate(kernel_moments(series, width, rows, unseen=rows)):
        error = series.values[rows[place]] - mean
        samples[place] = covariance[upper]
        held_out[place] = np.outer(error, error)[upper]
    # Each of these frames stands for four in the likelihood, and a change is still charged once.
    linked = (np.diff(parts(rows_of(series, rows))) == 0) / _HELD_OUT_EVERY
    best = tune(samples, linked, sparsities, smoothnesses, lambda fit: deviance(held_out, fit))
    return best.sparsity, best.smoothness


def tune(
    samples: np.ndarray,
    linked: np.ndarray,
    sparsities: np.ndarray,
    smoothnesses: np.ndarray,
    cost: Callable[[np.ndarray], float],
) -> Tuned:
    """Walk from the middle of the grid of penalties to a point whose four neighbours' precisions cost more.

    linked: for each gap between frames, the share of the smoothness that it bears.
    """

    def fitted(row: int, column: int, start: Fit | None) -> Tuned:
        sparsity = float(sparsities[row])
        smoothness = float(smoothnesses[column])
        fit = fused_graphical_lasso(samples, sparsity, smoothness * linked, start)
        return Tuned(sparsity, smoothness, cost(fit.precisions), fit)

    place = (len(sparsities) // 2, len(smoothnesses) // 2)
    best = fitted(*place, None)
    tried = {place}
    moves = [(-1, 0), (0, 1), (1, 0), (0, -1)]
    while True:
        for move in moves:
            row = place[0] + move[0]
            column = place[1] + move[1]
            on_grid = 0 <= row < len(sparsities) and 0 <= column < len(smoothnesses)
            if (row, column) in tried or not on_grid:
                continue
            tried.add((row, column))
            trial = fitted(row, column, best.fit)
            if trial.cost < best.cost:
                place = (row, column)
                best = trial
                # The direction that helped is tried first next time.
                moves = [move, *(other for other in moves if other != move)]
                break
        else:
            return best
