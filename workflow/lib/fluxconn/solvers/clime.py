"""CLIME (Cai, Liu and Luo 2011) by a parametric dual simplex.

Column j of the estimate solves

    minimise |theta|_1   subject to   |A theta - e_j|_max <= lambda.

The solution is zero at lambda = 1 and piecewise linear below it, so one sweep downward yields it at
every lambda. A basis is k non-zero entries (`cols`) and k tight constraints (`rows`), each with a sign.
Only the inverse of that k x k block of A is kept, so a pivot costs O(k d).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fluxconn.solvers.compiled import FUSED, aligned, kernel, part
from fluxconn.solvers.lanes import (
    DOUBLES,
    above,
    if_above,
    larger,
    largest,
    lowest_bit,
    read,
    total,
    write,
    zeros,
)

# Tolerances, for a matrix scaled to a largest entry of 1.
_TIE = 1e-12
_PRIMAL_RATE = 1e-12
_DUAL_RATE = 1e-10
# Pivots in a row without progress before Bland's rule, which cannot cycle, takes over.
_PATIENCE = 30
_PIVOTS_PER_REGION = 2000
_STUCK = -1.0
# The rows of the primal side, and of the dual. The basic values lie by their place in the basis, and their
# signs are 0 beyond it. A product is with the matrix, and is free (1) or at its bound (0). A fall is for
# a unit step.
_SIGN, _BASIC, _BASIC_FALL, _PRODUCT, _PRODUCT_FALL, _FREE, _SPARE = range(7)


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
    d = len(matrix) + -len(matrix) % DOUBLES
    scaled = transposed = aligned((d, d))
    scaled[: len(matrix), : len(matrix)] = matrix / scale
    # One copy stays in the cache where two would not.
    if not np.array_equal(matrix, matrix.T):
        (transposed := aligned((d, d)))[:] = scaled.T
    order = np.argsort(-lambdas)
    descending = lambdas[order]
    solutions = np.zeros((len(matrix), len(lambdas), len(matrix)))
    # With an odd number of cache lines in a row, a column is spread over the whole cache.
    inverse, sides, room = aligned((d, d | DOUBLES)), aligned((2, _SPARE + 1, d)), aligned((3, 2 * d))
    work = (np.tile(np.arange(d), (3, 1)), inverse, *sides, room)
    lowest = np.empty(len(matrix))
    for j, out in enumerate(solutions):
        lowest[j] = _follow(scaled, transposed, j, descending, out, _PATIENCE, *work)
    if (lowest == _STUCK).any():
        raise ArithmeticError(
            f"CLIME did not converge on column {np.argmax(lowest == _STUCK)}: "
            f"the matrix is too ill-conditioned for lambda = {lambdas.min():.3g}."
        )
    solutions /= scale
    return ClimePath(solutions.transpose(1, 2, 0)[np.argsort(order)], lambdas[:, None] >= lowest)


def symmetrise(columns: np.ndarray) -> np.ndarray:
    """Of entries (j, k) and (k, j), keep the smaller in size. Works on the last two axes."""
    mirrored = np.swapaxes(columns, -1, -2)
    smaller = np.where(np.abs(columns) <= np.abs(mirrored), columns, mirrored)
    return np.triu(smaller) + np.swapaxes(np.triu(smaller, 1), -1, -2)


@part(FUSED)
def _times(inverse: np.ndarray, vector: np.ndarray, k: int, out: np.ndarray) -> None:
    """out = inverse @ vector, on the leading k x k block, two rows at a time."""
    for a in range(0, k, 2):
        one = other = zeros(vector)
        for b in range(0, k, DOUBLES):
            one += read(inverse, (a, b)) * read(vector, b)
            other += read(inverse, (a + 1, b)) * read(vector, b)
        out[a], out[a + 1] = total(one), total(other)


@part(FUSED)
def _combine(
    matrix: np.ndarray, picks: np.ndarray, weights: np.ndarray, k: int, width: int, out: np.ndarray
) -> None:
    """out = weights[:k] @ matrix[picks[:k], :width], with four sums at a time held in registers."""
    last = (width - 1) // DOUBLES * DOUBLES
    for i in range(0, width, 4 * DOUBLES):
        # At the end, some are repeats.
        j, m, n = min(i + DOUBLES, last), min(i + 2 * DOUBLES, last), min(i + 3 * DOUBLES, last)
        p = q = r = s = zeros(out)
        for a in range(k):
            row, weight = picks[a], weights[a]
            p += weight * read(matrix, (row, i))
            q += weight * read(matrix, (row, j))
            r += weight * read(matrix, (row, m))
            s += weight * read(matrix, (row, n))
        write(out, i, p)
        write(out, j, q)
        write(out, m, r)
        write(out, n, s)


@part(FUSED)
def _add(values: np.ndarray, factor: float, change: np.ndarray, size: int) -> None:
    for i in range(0, size, DOUBLES):
        write(values, i, read(values, i) + factor * read(change, i))


@part(FUSED)
def _add_outer(inverse: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float, k: int) -> None:
    for a in range(0, k, 2):
        one, other = factor * left[a], factor * left[a + 1] if a + 1 < k else 0.0
        for b in range(0, k, DOUBLES):
            values = read(right, b)
            write(inverse, (a, b), read(inverse, (a, b)) + one * values)
            write(inverse, (a + 1, b), read(inverse, (a + 1, b)) + other * values)


@part(FUSED)
def _ratio_test(
    side: np.ndarray,
    names: np.ndarray,
    k: int,
    bound: float,
    shrink: float,
    least_rate: float,
    bland: bool,
    room: np.ndarray,
) -> tuple[int, float, float]:
    """The first gap to close on one side, or -1 if none ever does; the step that closes it; and its sign.

    Gap a is a basic value's from zero. Gap d + i is a product's from its sign times `bound`, which falls by
    `shrink`. Among ties, take the fastest, which is the most stable pivot (Harris), or the first by the basic
    values' `names` (Bland). The rows of `room` get the gaps, the rates at which they close, and the signs.
    """
    d, size, speeds = side.shape[1], zeros(room), zeros(room)
    for a in range(0, k, DOUBLES):
        rate = read(side, (_SIGN, a)) * read(side, (_BASIC_FALL, a))
        size += larger(rate, 0.0 - rate)
        write(room, (0, a), read(side, (_SIGN, a)) * read(side, (_BASIC, a)))
        write(room, (1, a), rate)
    least_rate *= 1 + total(size)
    # The products' gaps follow at once.
    first = k + -k % DOUBLES
    for i in range(0, d, DOUBLES):
        product, fall = read(side, (_PRODUCT, i)), read(side, (_PRODUCT_FALL, i))
        sign = if_above(shrink * product, bound * fall, 1.0, -1.0)
        write(room, (0, first + i), bound - sign * product)
        write(room, (1, first + i), read(side, (_FREE, i)) * (shrink - sign * fall))
        write(room, (2, first + i), sign)
    for i in range(0, first + d, DOUBLES):
        rate = read(room, (1, i))
        speed = rate / (larger(read(room, (0, i)), 0.0) + _TIE)
        speeds = larger(speeds, if_above(rate, least_rate, speed, 0.0))
    quickest, best, merit = largest(speeds) / (1 + 2 * _TIE), -1, -np.inf
    for start in range(0, first + d, DOUBLES):
        tied = above(read(room, (1, start)), larger(read(room, (0, start)) * quickest, least_rate))
        while tied != 0:
            i, tied = start + lowest_bit(tied), tied & tied - 1
            own = -1.0 * (names[i] if i < k else d + i) if bland else room[1, i]
            if own > merit:
                best, merit = i, own
    if best < 0:
        return best, np.inf, 0.0
    step = room[0, best] / room[1, best] if room[0, best] > 0 else 0.0
    return best if best < k else d + best - first, step, room[2, best]


@part(FUSED)
def _invert(
    matrix: np.ndarray,
    rows: np.ndarray,
    row_sign: np.ndarray,
    cols: np.ndarray,
    k: int,
    inverse: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> None:
    """Invert the basis afresh, which clears the rounding error that updates gather.

    By Gauss-Jordan in place. Its partial pivoting reorders the rows of the basis.
    """
    for b in range(k):
        for a in range(k):
            inverse[b, a] = matrix[rows[b], cols[a]]
    for a in range(k):
        top = a
        for b in range(a + 1, k):
            top = b if abs(inverse[b, a]) > abs(inverse[top, a]) else top
        rows[a], rows[top], row_sign[a], row_sign[top] = rows[top], rows[a], row_sign[top], row_sign[a]
        scale, inverse[top, a] = 1 / inverse[top, a], 1.0
        for c in range(0, k, DOUBLES):
            write(right, c, scale * read(inverse, (top, c)))
            write(inverse, (top, c), read(inverse, (a, c)))
        for b in range(k):
            left[b], inverse[b, a] = inverse[b, a], 0.0
        _add_outer(inverse, left, right, -1.0, k)
        for c in range(0, k, DOUBLES):
            write(inverse, (a, c), read(right, c))


@part(FUSED)
def _refine(
    transposed: np.ndarray,
    inverse: np.ndarray,
    rows: np.ndarray,
    row_sign: np.ndarray,
    cols: np.ndarray,
    k: int,
    target: int,
    level: float,
    theta: np.ndarray,
    residual: np.ndarray,
    miss: np.ndarray,
    change: np.ndarray,
) -> None:
    """Move `theta` to the basis's solution at lambda = `level`, by two rounds of iterative refinement."""
    for done in range(3):
        _combine(transposed, cols, theta, k, len(residual), residual)
        residual[target] -= 1.0
        if done < 2:
            for b in range(k):
                miss[b] = level * row_sign[b] - residual[rows[b]]
            _times(inverse, miss, k, change)
            _add(theta, 1.0, change, k)


@part(FUSED)
def _remove(side: np.ndarray, names: np.ndarray, place: int, k: int) -> None:
    """The last of the basic values, at `k`, fills the hole."""
    names[place], side[_SIGN, place], side[_BASIC, place] = names[k], side[_SIGN, k], side[_BASIC, k]
    side[_SIGN, k] = 0.0


@kernel(FUSED)
def _follow(
    matrix: np.ndarray,
    transposed: np.ndarray,
    target: int,
    lambdas: np.ndarray,
    out: np.ndarray,
    patience: int,
    places: np.ndarray,
    inverse: np.ndarray,
    primal: np.ndarray,
    dual: np.ndarray,
    room: np.ndarray,
) -> float:
    """Follow one column down through `lambdas`, filling the rows of `out`.

    Returns 0 if all were reached, else the lambda below which the column is infeasible, or `_STUCK`.

    The last five arguments are room to work in: the first row of `places` counts from 0.

    Primal: `theta` on `cols`, and residual = A theta - e, which is lambda * `row_sign` on `rows`.
    Dual: `weight` on `rows`, of `row_sign`, and price = A' weight, which is -`col_sign` on `cols` and within
    [-1, 1] elsewhere. `inverse` is indexed by position in `cols`, then in `rows`; beyond k columns it is 0,
    to the end of the cache line.
    """
    d = len(matrix)
    slots, rows, cols = places[0], places[1], places[2]
    col_sign, theta, d_theta = primal[_SIGN], primal[_BASIC], primal[_BASIC_FALL]
    row_sign, weight, d_weight = dual[_SIGN], dual[_BASIC], dual[_BASIC_FALL]
    residual, d_residual, left = primal[_PRODUCT], primal[_PRODUCT_FALL], primal[_SPARE]
    price, d_price, right = dual[_PRODUCT], dual[_PRODUCT_FALL], dual[_SPARE]
    for i in range(0, d, DOUBLES):
        for row in range(_SPARE + 1):
            write(primal, (row, i), row == _FREE)
            write(dual, (row, i), row == _FREE)
    residual[target] = -1.0
    # With k = 0, numba would compile each part twice: for that literal, and for any number.
    level, k, done, stalled, updates = 1.0, d - d, 0, 0, 0

    for _ in range(_PIVOTS_PER_REGION * d):
        if updates > 50 + 4 * k:
            _invert(matrix, rows, row_sign, cols, k, inverse, left, right)
            _refine(transposed, inverse, rows, row_sign, cols, k, target, level, theta, residual, right, left)
            _combine(inverse, slots, col_sign, k, k, weight)
            _add(weight, -2.0, weight, k)
            _combine(matrix, rows, weight, k, d, price)
            updates = 0
        bland = stalled >= patience

        # Lower lambda until an entry reaches zero or a slack constraint becomes tight.
        _times(inverse, row_sign, k, d_theta)
        _combine(transposed, cols, d_theta, k, d, d_residual)
        event, fall, new_sign = _ratio_test(primal, cols, k, level, 1.0, _PRIMAL_RATE, bland, room)
        while lambdas[done] >= level - fall - _TIE:
            fall, level = fall - level + lambdas[done], lambdas[done]
            _refine(transposed, inverse, rows, row_sign, cols, k, target, level, theta, residual, right, left)
            for a in range(k):
                if col_sign[a] * theta[a] > _TIE:
                    out[done, cols[a]] = theta[a]
            done += 1
            if done == len(lambdas):
                return 0.0
        level -= fall
        _add(theta, -fall, d_theta, k)
        _add(residual, -fall, d_residual, d)

        # Move the dual in the one direction that this frees. `right` is the pivot's row of the inverse.
        old_col, new_row = -1, event - d
        if event < d:
            old_col, direction = event, -col_sign[event]
            dual[_FREE, cols[old_col]] = 1.0
            for b in range(0, k, DOUBLES):
                write(right, b, read(inverse, (old_col, b)))
        else:
            direction, primal[_FREE, new_row] = new_sign, 0.0
            for a in range(k):
                left[a] = matrix[new_row, cols[a]]
            _combine(inverse, slots, left, k, k, right)
        for b in range(0, k, DOUBLES):
            write(d_weight, b, direction * read(right, b))
        _combine(matrix, rows, d_weight, k, d, d_price)
        if old_col < 0:
            _add(d_price, -new_sign, matrix[new_row], d)
        block, step, price_sign = _ratio_test(dual, rows, k, 1.0, 0.0, _DUAL_RATE, bland, room)
        if block < 0:  # The dual is unbounded.
            return level - _TIE
        stalled = stalled + 1 if fall <= _TIE and step <= _TIE else 0
        _add(weight, -step, d_weight, k)
        _add(price, -step, d_price, d)

        # Exchange. `left` is the pivot's column, and each of the four cases adds one outer product.
        old_row, new_col, updates = -1, block - d, updates + 1
        if block < d:
            old_row, primal[_FREE, rows[block]] = block, 1.0
            for a in range(k):
                left[a] = inverse[a, old_row]
        else:
            dual[_FREE, new_col] = 0.0
            for b in range(k):
                d_weight[b] = transposed[new_col, rows[b]]
            _times(inverse, d_weight, k, left)
        if old_col >= 0:  # An entry leaves.
            pivot = left[old_col]
            left[old_col] -= 1.0
        elif old_row >= 0:  # One constraint replaces another.
            pivot = right[old_row]
            right[old_row] -= 1.0
        else:  # The basis grows; the pivot is minus the Schur complement.
            pivot = new_sign * d_price[new_col]
            for b in range(0, k + 1, DOUBLES):
                write(inverse, (k, b), 0.0)
            if k % DOUBLES == 0:
                write(right, k, 0.0)
                for a in range(k):
                    write(inverse, (a, k), 0.0)
            old_col = old_row = k
            left[k] = right[k] = -1.0
            k += 1
        _add_outer(inverse, left, right, -1.0 / pivot, k)

        if event < d and block < d:  # The basis shrinks; its last row and column fill the holes.
            k -= 1
            for b in range(0, k + 1, DOUBLES):
                write(inverse, (old_col, b), read(inverse, (k, b)))
            for a in range(k):
                inverse[a, old_row] = inverse[a, k]
                inverse[a, k] = 0.0
            _remove(primal, cols, old_col, k)
            _remove(dual, rows, old_row, k)
            continue
        if old_col >= 0:
            cols[old_col], col_sign[old_col], theta[old_col] = new_col, -price_sign, 0.0
        if old_row >= 0:
            rows[old_row], row_sign[old_row], weight[old_row] = new_row, new_sign, new_sign * step
    return _STUCK
