"""The weighted one-dimensional fused lasso, solved exactly in linear time.

    minimise  sum_t weights[t] / 2 * (values[t] - x[t])**2  +  sum_t penalty[t] * |x[t + 1] - x[t]|

The algorithm is the dynamic programme of Johnson (2013, J. Comput. Graph. Stat. 22:246): the derivative of
the cost so far is piecewise linear, and each step clips it to [-penalty, penalty].
"""

import numpy as np
from numpy.typing import ArrayLike

from fluxconn.solvers.compiled import kernel, part

# A weight of zero would leave the solution undetermined; this share of the largest stands in for it.
_LEAST_WEIGHT = 1e-9


@part()
def solve_into(series: np.ndarray, penalty: np.ndarray, work: np.ndarray) -> None:
    """Replace the values in series[0], whose weights are series[1], by their fit. `work` is 5 x 2 T."""
    values, weights, count = series[0], series[1], series.shape[1]
    knot, slope_step, offset_step, lower, upper = work[0], work[1], work[2], work[3], work[4]
    largest = 0.0
    for t in range(count):
        largest = weights[t] if weights[t] > largest else largest
    floor = _LEAST_WEIGHT * largest if largest > 0 else 1.0
    first, last = count, count - 1
    before = 0.0
    for t in range(count):
        weight = weights[t] if weights[t] > floor else floor
        bound = penalty[t] if t < count - 1 else 0.0

        slope, offset = weight, -weight * values[t] - before
        while first <= last and slope * knot[first] + offset < -bound:
            slope += slope_step[first]
            offset += offset_step[first]
            first += 1
        lower[t] = (-bound - offset) / slope
        if bound == 0.0:
            # Nothing ties this point to the next, so the rest is a problem of its own.
            upper[t] = lower[t]
            first, last, before = count, count - 1, 0.0
            continue

        right_slope, right_offset = weight, -weight * values[t] + before
        while first <= last and right_slope * knot[last] + right_offset > bound:
            right_slope -= slope_step[last]
            right_offset -= offset_step[last]
            last -= 1
        upper[t] = (bound - right_offset) / right_slope

        first -= 1
        knot[first], slope_step[first], offset_step[first] = lower[t], slope, offset + bound
        last += 1
        knot[last], slope_step[last], offset_step[last] = upper[t], -right_slope, bound - right_offset
        before = bound

    level = lower[count - 1]
    for t in range(count - 1, -1, -1):
        level = lower[t] if lower[t] > level else level
        values[t] = level = upper[t] if upper[t] < level else level


@kernel()
def _solve_rows(rows: np.ndarray, penalty: np.ndarray, work: np.ndarray) -> None:
    for row in range(len(rows)):
        solve_into(rows[row], penalty, work)


def fused_lasso(values: ArrayLike, penalty: ArrayLike, weights: ArrayLike = 1.0) -> np.ndarray:
    """Fit each series along the last axis of `values` (..., T).

    `penalty` is one number or one for each of the T - 1 gaps; zero cuts the series there. `weights` is one
    number, (T,), or the shape of `values`. A point of zero weight takes a value from its neighbours.
    """
    series = np.asarray(values, dtype=float)
    if series.size == 0:
        return series.copy()
    count = series.shape[-1]
    gaps = np.array(np.broadcast_to(penalty, count - 1), dtype=float)
    shape = series.shape if np.ndim(weights) > 1 else (count,)
    mass = np.array(np.broadcast_to(weights, shape), dtype=float, order="C").reshape(-1, count)
    if not np.isfinite(series).all():
        raise ValueError("The fused lasso needs finite values.")
    if not all(np.isfinite(part).all() and (part >= 0).all() for part in (gaps, mass)):
        raise ValueError("The fused lasso needs finite penalties and weights that are not negative.")
    rows = np.empty((series.size // count, 2, count))
    rows[:, 0], rows[:, 1] = series.reshape(-1, count), mass
    _solve_rows(rows, gaps, np.empty((5, 2 * count)))
    return rows[:, 0].reshape(series.shape)
