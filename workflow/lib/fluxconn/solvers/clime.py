"""CLIME (Cai, Liu and Luo 2011) by a parametric dual simplex.

Column j of the estimate solves

    minimise |theta|_1   subject to   |A theta - e_j|_max <= lambda.

The solution is zero at lambda = 1 and piecewise linear below it, so one sweep downward yields it at
every lambda. A basis is k non-zero entries (`cols`) and k tight constraints (`rows`), each with a sign.
Only the inverse of that k x k block of A is kept, so a pivot costs O(k d).
"""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike

# Tolerances, for a matrix scaled to a largest entry of 1.
_TIE = 1e-12
_PRIMAL_RATE = 1e-12
_DUAL_RATE = 1e-10
# Pivots in a row without progress before Bland's rule, which cannot cycle, takes over.
_PATIENCE = 30
_PIVOTS_PER_REGION = 2000
_STUCK = -1.0
# Loops run to a multiple of this, over zeros, as a vectorised loop's scalar tail costs as much as its body.
_LANES = 16


@dataclass(frozen=True)
class ClimePath:
    """Solutions at several lambdas, in the order in which they were asked for."""

    columns: np.ndarray
    """lambdas x d x d. `columns[l, :, j]` solves column j; it is zero where that is infeasible."""
    feasible: np.ndarray
    """lambdas x d. False where no vector meets the column's constraints, as with a singular matrix."""


def clime_path(matrix: ArrayLike, lambdas: ArrayLike) -> ClimePath:
    """Solve every column at each lambda. The d x d matrix need be neither definite nor symmetric."""
    matrix = np.asarray(matrix, dtype=np.float64)
    lambdas = np.atleast_1d(np.asarray(lambdas, dtype=np.float64))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"CLIME needs a square matrix, not one of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError("CLIME needs a matrix without missing or infinite values.")
    if lambdas.ndim != 1 or lambdas.size == 0 or not (np.isfinite(lambdas) & (lambdas > 0)).all():
        raise ValueError(f"CLIME needs one or more positive lambdas, not {lambdas}.")

    scale = np.abs(matrix).max() or 1.0
    scaled = _aligned(np.pad(matrix / scale, (0, -len(matrix) % _LANES)))
    # One copy stays in the cache where two would not.
    transposed = scaled if np.array_equal(matrix, matrix.T) else _aligned(scaled.T)
    order = np.argsort(-lambdas)
    descending = lambdas[order]
    solutions = np.zeros((len(matrix), len(lambdas), len(matrix)))
    d = len(scaled)
    work = np.tile(np.arange(d), (3, 1)), _aligned(np.zeros((d + 12, d))), _aligned(np.zeros((2, 3 * d)))
    lowest = np.array(
        [
            _follow(scaled, transposed, j, descending, solutions[j], _PATIENCE, *work)
            for j in range(len(matrix))
        ]
    )
    if (lowest == _STUCK).any():
        raise ArithmeticError(
            f"CLIME did not converge on column {np.argmax(lowest == _STUCK)}: "
            f"the matrix is too ill-conditioned for lambda = {lambdas.min():.3g}."
        )
    solutions /= scale
    return ClimePath(solutions.transpose(1, 2, 0)[np.argsort(order)], lambdas[:, None] >= lowest)


def _aligned(matrix: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    spare = np.empty(matrix.size + 8)
    start = -spare.ctypes.data % 64 // 8
    copy = spare[start : start + matrix.size].reshape(matrix.shape)
    copy[:] = matrix
    return copy


def symmetrise(columns: np.ndarray) -> np.ndarray:
    """Of entries (j, k) and (k, j), keep the smaller in size. Works on the last two axes."""
    mirrored = np.swapaxes(columns, -1, -2)
    smaller = np.where(np.abs(columns) <= np.abs(mirrored), columns, mirrored)
    return np.triu(smaller) + np.swapaxes(np.triu(smaller, 1), -1, -2)


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def _times(inverse: np.ndarray, vector: np.ndarray, k: int, out: np.ndarray) -> None:
    """out = inverse @ vector, on the leading k x k block. Zeroes the vector's padding."""
    width = k + -k % _LANES
    for b in range(k, width):
        vector[b] = 0.0
    for a in range(k):
        total = 0.0
        for b in range(width):
            total += inverse[a, b] * vector[b]
        out[a] = total


@numba.njit(cache=True, fastmath={"contract"})
def _combine(
    matrix: np.ndarray, picks: np.ndarray, weights: np.ndarray, k: int, width: int, out: np.ndarray
) -> None:
    """out = weights[:k] @ matrix[picks[:k], :width], four rows to a pass over `out`."""
    width += -width % _LANES
    for i in range(width):
        out[i] = 0.0
    for a in range(0, k - 3, 4):
        p, q, r, s = picks[a], picks[a + 1], picks[a + 2], picks[a + 3]
        wp, wq, wr, ws = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
        for i in range(width):
            out[i] += wp * matrix[p, i] + wq * matrix[q, i] + wr * matrix[r, i] + ws * matrix[s, i]
    for a in range(k - k % 4, k):
        p, wp = picks[a], weights[a]
        for i in range(width):
            out[i] += wp * matrix[p, i]


@numba.njit(cache=True, fastmath={"contract"})
def _add_outer(inverse: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float, k: int) -> None:
    width = k + -k % _LANES
    for b in range(k, width):
        right[b] = 0.0
    for a in range(k):
        weight = factor * left[a]
        for b in range(width):
            inverse[a, b] += weight * right[b]


@numba.njit(cache=True, error_model="numpy")
def _fill_bounds(
    bound: float,
    values: np.ndarray,
    shrink: float,
    sign: float,
    change: np.ndarray,
    gap: np.ndarray,
    rate: np.ndarray,
) -> None:
    """Gaps to +-`bound`, and how fast they close as it falls by `shrink` and values add sign * change."""
    d = np.uint64(len(values))
    for i in range(d):
        rate[i] = 0.0
    for i in range(d):
        gap[d + i], gap[d + d + i] = bound - values[i], bound + values[i]
    for i in range(d):
        rate[d + i], rate[d + d + i] = shrink + sign * change[i], shrink - sign * change[i]


@numba.njit(cache=True, error_model="numpy")
def _ratio_test(gap: np.ndarray, rate: np.ndarray, least_rate: float, bland: bool) -> tuple[int, float]:
    """The first gap to close, and the step that closes it; -1 if none ever does.

    Among ties, take the fastest, which is the most stable pivot (Harris), or the first (Bland).
    """
    # Floats that are not negative sort as their bits do, and a maximum of integers vectorises.
    top = 0
    for i in range(len(gap)):
        speed = rate[i] / (max(gap[i], 0.0) + _TIE) if rate[i] > least_rate else 0.0
        top = max(top, int(np.float64(speed).view(np.int64)))
    quickest = np.int64(top).view(np.float64)
    first, last = len(gap), -1
    for i in range(len(gap)):
        tied = (gap[i] * quickest <= rate[i] * (1 + _TIE)) & (rate[i] > least_rate)
        first, last = min(first, i if tied else len(gap)), max(last, i if tied else -1)
    if last < 0:
        return -1, np.inf
    best = first
    for i in range(first + 1, 0 if bland else last + 1):
        if gap[i] * quickest <= rate[i] * (1 + _TIE) and rate[i] > rate[best]:
            best = i
    return best, max(gap[best], 0.0) / rate[best]


@numba.njit(cache=True, error_model="numpy")
def _invert(matrix: np.ndarray, rows: np.ndarray, cols: np.ndarray, k: int, inverse: np.ndarray) -> None:
    """Invert the basis afresh, which clears the rounding error that updates gather."""
    swaps, pivot_row = np.empty(k, np.int64), np.empty(k)
    for b in range(k):
        for a in range(k):
            inverse[b, a] = matrix[rows[b], cols[a]]
    # Gauss-Jordan in place, with partial pivoting. numba's np.linalg.inv takes longer to compile.
    for a in range(k):
        largest = a
        for b in range(a + 1, k):
            largest = b if abs(inverse[b, a]) > abs(inverse[largest, a]) else largest
        swaps[a], scale = largest, 1 / inverse[largest, a]
        inverse[largest, a] = 1.0
        for c in range(k):
            pivot_row[c] = scale * inverse[largest, c]
            inverse[largest, c] = inverse[a, c]
        for b in range(k):
            factor, inverse[b, a] = inverse[b, a], 0.0
            for c in range(k):
                inverse[b, c] -= factor * pivot_row[c]
        for c in range(k):
            inverse[a, c] = pivot_row[c]
    for a in range(k - 1, -1, -1):
        for b in range(k):
            inverse[b, a], inverse[b, swaps[a]] = inverse[b, swaps[a]], inverse[b, a]


@numba.njit(cache=True, error_model="numpy")
def _solve(
    matrix: np.ndarray,
    inverse: np.ndarray,
    rows: np.ndarray,
    row_sign: np.ndarray,
    cols: np.ndarray,
    k: int,
    target: int,
    level: float,
    theta: np.ndarray,
) -> None:
    """The basis's non-zero entries at lambda = `level`, with one round of iterative refinement."""
    miss, change = np.empty(len(matrix)), np.empty(k)
    theta[:k] = 0.0
    for _ in range(2):
        for b in range(k):
            total = (rows[b] == target) + level * row_sign[b]
            for a in range(k):
                total -= matrix[rows[b], cols[a]] * theta[a]
            miss[b] = total
        _times(inverse, miss, k, change)
        for a in range(k):
            theta[a] += change[a]


@numba.njit(cache=True, error_model="numpy")
def _follow(
    matrix: np.ndarray,
    transposed: np.ndarray,
    target: int,
    lambdas: np.ndarray,
    out: np.ndarray,
    patience: int,
    places: np.ndarray,
    room: np.ndarray,
    bounds: np.ndarray,
) -> float:
    """Follow one column down through `lambdas`, filling the rows of `out`.

    Returns 0 if all were reached, else the lambda below which the column is infeasible, or `_STUCK`.

    The last three arguments are room to work in, and the first row of `places` counts from 0.

    Primal: `theta` on `cols`, and residual = A theta - e, which is lambda * `row_sign` on `rows`.
    Dual: `dual` on `rows`, opposite in sign to `row_sign`, and price = A' dual, which is `col_sign` on
    `cols` and within [-1, 1] elsewhere. `inverse` is indexed by position in `cols`, then in `rows`.
    """
    d = len(matrix)
    slots, rows, cols = places[0], places[1], places[2]
    inverse, row_sign, col_sign, left, right = room[:d], room[d], room[d + 1], room[d + 2], room[d + 3]
    theta, dual, residual, price = room[d + 4], room[d + 5], room[d + 6], room[d + 7]
    d_theta, d_dual, d_residual, d_price = room[d + 8], room[d + 9], room[d + 10], room[d + 11]
    # Both ratio tests see three blocks of d: a basic value reaching zero, an upper bound, a lower bound.
    gap, rate = bounds[0], bounds[1]
    for i in range(d):
        residual[i] = price[i] = 0.0
    residual[target] = -1.0
    # With k = 0, numba would compile each helper twice: for that literal, and for any number.
    level, k, done, stalled, updates = 1.0, d - d, 0, 0, 0

    for _ in range(_PIVOTS_PER_REGION * d):
        if updates > 50 + 4 * k:
            _invert(matrix, rows, cols, k, inverse)
            _solve(matrix, inverse, rows, row_sign, cols, k, target, level, theta)
            _combine(transposed, cols, theta, k, d, residual)
            residual[target] -= 1.0
            _combine(inverse, slots, col_sign, k, k, dual)
            _combine(matrix, rows, dual, k, d, price)
            updates = 0
        bland = stalled >= patience

        # Lower lambda until an entry reaches zero or a slack constraint becomes tight.
        _times(inverse, row_sign, k, d_theta)
        _combine(transposed, cols, d_theta, k, d, d_residual)
        _fill_bounds(level, residual, 1.0, -1.0, d_residual, gap, rate)
        size = 1.0
        for a in range(k):
            gap[cols[a]], rate[cols[a]] = col_sign[a] * theta[a], col_sign[a] * d_theta[a]
            rate[d + rows[a]] = rate[2 * d + rows[a]] = 0.0
            size += abs(d_theta[a])
        event, fall = _ratio_test(gap, rate, _PRIMAL_RATE * size, bland)
        while lambdas[done] >= level - fall - _TIE:
            _solve(matrix, inverse, rows, row_sign, cols, k, target, lambdas[done], left)
            for a in range(k):
                if col_sign[a] * left[a] > _TIE:
                    out[done, cols[a]] = left[a]
            done += 1
            if done == len(lambdas):
                return 0.0
        level -= fall
        for a in range(k):
            theta[a] -= fall * d_theta[a]
        for i in range(d):
            residual[i] -= fall * d_residual[i]

        # Move the dual in the one direction that this frees.
        new_row, new_sign, old_col = event % d, 1.0 if event < 2 * d else -1.0, -1
        if event < d:
            for a in range(k):
                if cols[a] == event:
                    old_col = a
            for b in range(k):
                d_dual[b] = -col_sign[old_col] * inverse[old_col, b]
            _combine(matrix, rows, d_dual, k, d, d_price)
        else:
            for a in range(k):
                left[a] = new_sign * matrix[new_row, cols[a]]
            _combine(inverse, slots, left, k, k, d_dual)
            _combine(matrix, rows, d_dual, k, d, d_price)
            for i in range(d):
                d_price[i] -= new_sign * matrix[new_row, i]
        _fill_bounds(1.0, price, 0.0, 1.0, d_price, gap, rate)
        size = 1.0
        for b in range(k):
            gap[rows[b]], rate[rows[b]] = -row_sign[b] * dual[b], row_sign[b] * d_dual[b]
            if b != old_col:
                rate[d + cols[b]] = rate[2 * d + cols[b]] = 0.0
            size += abs(d_dual[b])
        block, step = _ratio_test(gap, rate, _DUAL_RATE * size, bland)
        if block < 0:  # The dual is unbounded.
            return level - _TIE
        stalled = stalled + 1 if fall <= _TIE and step <= _TIE else 0
        for b in range(k):
            dual[b] += step * d_dual[b]
        for i in range(d):
            price[i] += step * d_price[i]

        # Exchange. Each of the four cases changes the inverse by one outer product.
        updates += 1
        new_col, old_row = block % d, -1
        if block < d:
            for b in range(k):
                if rows[b] == block:
                    old_row = b
            for a in range(k):
                left[a] = inverse[a, old_row]
        else:
            for b in range(k):
                right[b] = matrix[rows[b], new_col]
            _times(inverse, right, k, left)
        for b in range(k):
            right[b] = inverse[old_col, b] if old_col >= 0 else new_sign * d_dual[b]

        if old_col >= 0 and old_row >= 0:  # The basis shrinks; its last row and column fill the holes.
            _add_outer(inverse, left, right, -1.0 / left[old_col], k)
            k -= 1
            for b in range(k + 1):
                inverse[old_col, b] = inverse[k, b]
            for a in range(k):
                inverse[a, old_row] = inverse[a, k]
            cols[old_col], col_sign[old_col], theta[old_col] = cols[k], col_sign[k], theta[k]
            rows[old_row], row_sign[old_row], dual[old_row] = rows[k], row_sign[k], dual[k]
            continue
        if old_col >= 0:  # One entry replaces another.
            pivot = left[old_col]
            left[old_col] -= 1.0
            _add_outer(inverse, left, right, -1.0 / pivot, k)
        elif old_row >= 0:  # One constraint replaces another.
            pivot = right[old_row]
            right[old_row] -= 1.0
            _add_outer(inverse, left, right, -1.0 / pivot, k)
        else:  # The basis grows; the pivot is the Schur complement.
            pivot = -new_sign * d_price[new_col]
            _add_outer(inverse, left, right, 1.0 / pivot, k)
            for a in range(k):
                inverse[a, k], inverse[k, a] = -left[a] / pivot, -right[a] / pivot
            inverse[k, k] = 1.0 / pivot
            old_col = old_row = k
            k += 1
        if old_col >= 0:
            cols[old_col], col_sign[old_col], theta[old_col] = new_col, 1.0 if block < 2 * d else -1.0, 0.0
        if old_row >= 0:
            rows[old_row], row_sign[old_row], dual[old_row] = new_row, new_sign, -new_sign * step
    return _STUCK
