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
def solve_into(series: np.ndarray, penalty: np.ndarray, buffer: np.ndarray) -> None:
    """Replace the values in series[0], whose weights are series[1], by their fit. `buffer` is 5 x 2 T.

    The knots of the derivative lie from `first` to `last`, with the steps in its slope and offset at each.
    The forward pass finds the interval to which each point is clipped, and the backward pass applies them.
    """
    values = series[0]
    weights = series[1]
    count = series.shape[1]
    knot = buffer[0]
    slope_step = buffer[1]
    offset_step = buffer[2]
    lower = buffer[3]
    upper = buffer[4]
    largest_weight = 0.0
    for t in range(count):
        largest_weight = weights[t] if weights[t] > largest_weight else largest_weight
    least_weight = _LEAST_WEIGHT * largest_weight if largest_weight > 0 else 1.0
    first = count
    last = count - 1
    previous_bound = 0.0
    for t in range(count):
        weight = weights[t] if weights[t] > least_weight else least_weight
        bound = penalty[t] if t < count - 1 else 0.0

        slope = weight
        offset = -weight * values[t] - previous_bound
        while first <= last and slope * knot[first] + offset < -bound:
            slope += slope_step[first]
            offset += offset_step[first]
            first += 1
        lower[t] = (-bound - offset) / slope
        if bound == 0.0:
            # Nothing ties this point to the next, so the rest is a problem of its own.
            upper[t] = lower[t]
            first = count
            last = count - 1
            previous_bound = 0.0
            continue

        right_slope = weight
        right_offset = -weight * values[t] + previous_bound
        while first <= last and right_slope * knot[last] + right_offset > bound:
            right_slope -= slope_step[last]
            right_offset -= offset_step[last]
            last -= 1
        upper[t] = (bound - right_offset) / right_slope

        first -= 1
        knot[first] = lower[t]
        slope_step[first] = slope
        offset_step[first] = offset + bound
        last += 1
        knot[last] = upper[t]
        slope_step[last] = -right_slope
        offset_step[last] = bound - right_offset
        previous_bound = bound

    level = lower[count - 1]
    for t in range(count - 1, -1, -1):
        level = lower[t] if lower[t] > level else level
        level = upper[t] if upper[t] < level else level
        values[t] = level


@kernel()
def _solve_rows(rows: np.ndarray, penalty: np.ndarray, buffer: np.ndarray) -> None:
    for row in range(len(rows)):
        solve_into(rows[row], penalty, buffer)


def fused_lasso(values: ArrayLike, penalty: ArrayLike, weights: ArrayLike = 1.0) -> np.ndarray:
    """Fit each series along the last axis of `values` (..., T).

    `penalty` is one number or one for each of the T - 1 gaps; zero cuts the series there. `weights` is one
    number, (T,), or the shape of `values`. A point of zero weight takes a value from its neighbours.
    """
    series = np.asarray(values, dtype=float)
    if series.size == 0:
        return series.copy()
    count = series.shape[-1]
    gap_penalties = np.array(np.broadcast_to(penalty, count - 1), dtype=float)
    shape = series.shape if np.ndim(weights) > 1 else (count,)
    point_weights = np.array(np.broadcast_to(weights, shape), dtype=float, order="C").reshape(-1, count)
    if not np.isfinite(series).all():
        raise ValueError("The fused lasso needs finite values.")
    if not all(np.isfinite(given).all() and (given >= 0).all() for given in (gap_penalties, point_weights)):
        raise ValueError("The fused lasso needs finite penalties and weights that are not negative.")
    rows = np.empty((series.size // count, 2, count))
    rows[:, 0] = series.reshape(-1, count)
    rows[:, 1] = point_weights
    _solve_rows(rows, gap_penalties, np.empty((5, 2 * count)))
    return rows[:, 0].reshape(series.shape)
