"""The group fused lasso: a piecewise constant fit to many series that jump at the same times.

    minimise  1/2 * sum_t |values[t] - x[t]|**2  +  sum_t penalty[t] * |x[t + 1] - x[t]|     (Euclidean norms)

The solver keeps a working set of jumps. On that set it runs projected Newton on one multiplier for each jump
(Wytock, Sra and Kolter 2014), and then adds the gaps whose optimality condition still fails.
"""

import numpy as np
from numpy.typing import ArrayLike

# How far, relatively, the optimality conditions may be missed.
_TOLERANCE = 1e-7
# `candidate_jumps` lowers the penalty by this factor, which adds few jumps at a time. It gives up at this
# share of the largest penalty, below which a series with no noise has no more jumps.
_PATH_STEP = 0.8
_PATH_END = 1e-3
_MOST_NEWTON_STEPS = 500
_MOST_HALVINGS = 60
# Armijo's rule: a step must gain this share of what its gradient promises.
_SUFFICIENT_DECREASE = 1e-4
# So many columns stay in the processor's cache in double precision.
_COLUMNS_AT_ONCE = 512


def gap_weights(count: int) -> np.ndarray:
    """Penalty factors (count - 1,) that make each gap equally prone to noise (Bleakley and Vert 2011)."""
    points_before = np.arange(1, count)
    return np.sqrt(points_before * (count - points_before) / count)


def largest_penalty(values: np.ndarray, weights: ArrayLike = 1.0) -> float:
    """The smallest multiple of `weights` at which the fit to `values` (T, series) has no jump."""
    sums = np.cumsum(values - values.mean(axis=0), axis=0)[:-1]
    return float(np.max(np.linalg.norm(sums, axis=1) / np.asarray(weights), initial=0.0))


def group_fused_lasso(values: ArrayLike, penalty: ArrayLike) -> np.ndarray:
    """Fit `values` (T, series). `penalty` is one positive number, or one for each of the T - 1 gaps."""
    series = _checked(values).astype(float, copy=False)
    gaps = np.broadcast_to(np.asarray(penalty, dtype=float), len(series) - 1)
    if not (np.isfinite(gaps).all() and (gaps > 0).all()):
        raise ValueError("The group fused lasso needs positive, finite penalties.")
    centre = series.mean(axis=0)
    levels, sizes = _solve(_running_sums(series - centre), gaps, np.zeros(len(gaps)))
    return np.repeat(levels, sizes, axis=0) + centre


def objective(values: np.ndarray, fit: np.ndarray, penalty: ArrayLike) -> float:
    """The quantity that `group_fused_lasso` minimises."""
    jumps = np.linalg.norm(np.diff(fit, axis=0), axis=1)
    return float(np.sum((values - fit) ** 2) / 2 + np.sum(np.asarray(penalty) * jumps))


def candidate_jumps(values: ArrayLike, count: int) -> np.ndarray:
    """Lower the penalty until the fit to `values` (T, series) has `count` jumps or more, and return them.

    Each is the index of the first row of a new segment. The penalty follows `gap_weights`. There are fewer
    where the series have fewer jumps to give.
    """
    series = _checked(values)
    if (series == series[0]).all():
        return np.empty(0, dtype=int)
    series = _centred_in_fewest_columns(series)
    weights = gap_weights(len(series))
    largest = largest_penalty(series, weights)
    sums = _running_sums(series)
    multipliers = np.zeros(len(weights))
    share = 1.0
    while np.count_nonzero(multipliers) < count and share > _PATH_END:
        share *= _PATH_STEP
        _solve(sums, share * largest * weights, multipliers)
    return np.flatnonzero(multipliers) + 1


def _checked(values: ArrayLike) -> np.ndarray:
    series = np.asarray(values)
    if series.ndim != 2 or len(series) == 0 or not np.isfinite(series).all():
        raise ValueError("The group fused lasso needs a finite array of times by series.")
    return series


def _centred_in_fewest_columns(series: np.ndarray) -> np.ndarray:
    """Rotate to at most T columns. The jumps depend only on the inner products of the centred rows."""
    means = series.mean(axis=0, dtype=float)
    if series.shape[1] <= len(series):
        return series - means
    gram = np.zeros((len(series), len(series)))
    for start in range(0, len(means), _COLUMNS_AT_ONCE):
        columns = slice(start, start + _COLUMNS_AT_ONCE)
        centred = series[:, columns] - means[columns]
        gram += centred @ centred.T
    gram[np.diag_indices_from(gram)] += 1e-13 * np.trace(gram)
    return np.linalg.cholesky(gram)


def _running_sums(series: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(series.shape[1]), np.cumsum(series, axis=0)])


def _solve(sums: np.ndarray, penalty: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the running sums of centred series, the fit's level in each segment, and the segments' sizes.

    `multipliers` (T - 1,), positive at the jumps, is a warm start and is updated.
    """
    working = np.flatnonzero(multipliers)
    count = len(sums) - 1
    for _ in range(10 * count):
        bounds = np.concatenate([[0], working + 1, [count]])
        sizes = np.diff(bounds)
        sums_at_bounds = sums[bounds]
        levels = np.diff(sums_at_bounds, axis=0) / sizes[:, None]
        if len(working):
            steps = np.diff(levels, axis=0)
            multipliers[working], inverse = _newton(
                steps @ steps.T, sizes, penalty[working], multipliers[working]
            )
            sums_at_bounds[1:-1] += inverse @ steps
            levels = np.diff(sums_at_bounds, axis=0) / sizes[:, None]

        # The fit's running sum is a straight line between its values at the bounds.
        segment = np.repeat(np.arange(len(sizes)), sizes)[1:]
        dual = levels[segment]
        dual *= (np.arange(1.0, count) - bounds[segment])[:, None]
        dual += sums_at_bounds[segment]
        dual -= sums[1:-1]
        excess = np.sqrt(np.einsum("ij,ij->i", dual, dual)) / penalty - 1
        excess[working] = 0
        padded = np.concatenate([[0], excess, [0]])
        peaks = (excess > 10 * _TOLERANCE) & (excess >= padded[:-2]) & (excess >= padded[2:])
        if not peaks.any():
            return levels, sizes
        working = np.flatnonzero(peaks | (multipliers > 0))
    raise ArithmeticError("The group fused lasso did not converge.")


def _newton(
    gram: np.ndarray, sizes: np.ndarray, penalty: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise tr((G + diag z)^-1 gram) + penalty**2 . z over the multipliers z >= 0.

    G is D diag(1 / sizes) D', for the difference matrix D over the segments. Returns z and that inverse.
    """
    inverse_sizes = 1 / sizes
    coupling = (
        np.diag(inverse_sizes[:-1] + inverse_sizes[1:])
        - np.diag(inverse_sizes[1:-1], 1)
        - np.diag(inverse_sizes[1:-1], -1)
    )
    squared_penalty = penalty**2
    multipliers = start
    inverse = np.linalg.inv(coupling + np.diag(multipliers))
    for _ in range(_MOST_NEWTON_STEPS):
        inverse_gram = inverse @ gram
        products = inverse_gram @ inverse
        gradient = squared_penalty - np.diag(products)
        if np.max(np.where(multipliers > 0, np.abs(gradient), -gradient) / squared_penalty) < _TOLERANCE:
            break
        hessian = 2 * products * inverse
        curvature = np.maximum(np.diag(hessian), 1e-12 * squared_penalty * np.diag(inverse))
        # A multiplier that its own gradient would carry past zero is moved alone.
        free = multipliers * curvature > gradient
        step = -gradient / curvature
        block = hessian[np.ix_(free, free)] + np.diag(1e-10 * curvature[free])
        step[free] = -np.linalg.solve(block, gradient[free])
        for _ in range(_MOST_HALVINGS):
            trial = np.maximum(multipliers + step, 0)
            trial_inverse = np.linalg.inv(coupling + np.diag(trial))
            # The change in cost, by the resolvent identity: a difference of two costs would round to zero.
            change = (trial - multipliers) @ (
                squared_penalty - np.einsum("ij,ij->i", inverse_gram, trial_inverse)
            )
            if change < _SUFFICIENT_DECREASE * min(gradient @ (trial - multipliers), 0):
                break
            step /= 2
        else:
            break
        multipliers = trial
        inverse = trial_inverse
    return multipliers, inverse
