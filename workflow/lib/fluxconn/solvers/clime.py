"""CLIME (Cai, Liu and Luo 2011) by a parametric dual simplex.

Column j of the estimate solves

    minimise |theta|_1   subject to   |A theta - e_j|_max <= lambda.

The solution is zero at lambda = 1 and piecewise linear below it, so one sweep downward yields it at
every lambda. A basis is k non-zero entries (`columns`) and k tight constraints (`rows`), each with a sign.
Only the inverse of that k x k block of the d x d matrix A is kept, so a pivot costs O(k d).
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
# The inverse is computed afresh after this many updates, and this many more for each row of the basis.
# That keeps its rounding error under the tolerances, at a small share of the time.
_UPDATES = 50
_UPDATES_PER_ROW = 4
# What `_follow` returns when it runs out of pivots.
_STUCK = -1.0

# The primal and the dual each keep their state in one array, with these rows:
_SIGN = 0  # The sign of each basic value, by its place in the basis; 0 beyond the basis.
_BASIC = 1  # The basic values.
_BASIC_FALL = 2  # How much they fall in a unit step.
_PRODUCT = 3  # Their product with the matrix.
_PRODUCT_FALL = 4  # How much that falls in a unit step.
_FREE = 5  # 1 where the product is free, and 0 where it is at its bound.
_SPARE = 6  # A buffer.

# The rows of the ratio test's buffer.
_GAP, _RATE, _GAP_SIGN = range(3)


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
    regions = len(matrix)
    # The kernels read whole SIMD vectors, so rows are padded with zeros.
    padded = regions + -regions % DOUBLES
    scaled = aligned((padded, padded))
    scaled[:regions, :regions] = matrix / scale
    if np.array_equal(matrix, matrix.T):
        # One copy stays in the cache where two would not.
        transposed = scaled
    else:
        transposed = aligned((padded, padded))
        transposed[:] = scaled.T
    order = np.argsort(-lambdas)
    descending = lambdas[order]
    solutions = np.zeros((regions, len(lambdas), regions))
    places = np.tile(np.arange(padded), (3, 1))
    # With an odd number of cache lines in a row, a column is spread over the whole cache.
    inverse = aligned((padded, padded | DOUBLES))
    primal, dual = aligned((2, _SPARE + 1, padded))
    buffers = (places, inverse, primal, dual, aligned((3, 2 * padded)))
    lowest = np.empty(regions)
    for column, column_solutions in enumerate(solutions):
        lowest[column] = _follow(
            scaled, transposed, column, descending, column_solutions, _PATIENCE, *buffers
        )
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
        out[a] = total(one)
        out[a + 1] = total(other)


@part(FUSED)
def _combine(
    matrix: np.ndarray, picks: np.ndarray, weights: np.ndarray, k: int, width: int, out: np.ndarray
) -> None:
    """out = weights[:k] @ matrix[picks[:k], :width], with four sums at a time held in registers."""
    last = (width - 1) // DOUBLES * DOUBLES
    for at0 in range(0, width, 4 * DOUBLES):
        # At the end of a row, the last vector is computed more than once.
        at1 = min(at0 + DOUBLES, last)
        at2 = min(at0 + 2 * DOUBLES, last)
        at3 = min(at0 + 3 * DOUBLES, last)
        sum0 = sum1 = sum2 = sum3 = zeros(out)
        for a in range(k):
            row = picks[a]
            weight = weights[a]
            sum0 += weight * read(matrix, (row, at0))
            sum1 += weight * read(matrix, (row, at1))
            sum2 += weight * read(matrix, (row, at2))
            sum3 += weight * read(matrix, (row, at3))
        write(out, at0, sum0)
        write(out, at1, sum1)
        write(out, at2, sum2)
        write(out, at3, sum3)


@part(FUSED)
def _add(values: np.ndarray, factor: float, change: np.ndarray, size: int) -> None:
    """values[:size] += factor * change[:size]."""
    for i in range(0, size, DOUBLES):
        write(values, i, read(values, i) + factor * read(change, i))


@part(FUSED)
def _add_outer(inverse: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float, k: int) -> None:
    """inverse += factor * outer(left, right), on the leading k x k block."""
    for a in range(0, k, 2):
        one = factor * left[a]
        other = factor * left[a + 1] if a + 1 < k else 0.0
        for b in range(0, k, DOUBLES):
            values = read(right, b)
            write(inverse, (a, b), read(inverse, (a, b)) + one * values)
            write(inverse, (a + 1, b), read(inverse, (a + 1, b)) + other * values)


@part(FUSED)
def _ratio_test(
    side: np.ndarray,
    basic_indices: np.ndarray,
    k: int,
    bound: float,
    shrink: float,
    least_rate: float,
    bland: bool,
    buffer: np.ndarray,
) -> tuple[int, float, float]:
    """The first gap to close in the primal or the dual, the step that closes it, and its sign.

    Gap a, for a < k, is a basic value's distance from zero. Gap d + i is product i's distance from its sign
    times `bound`, which falls by `shrink` in a unit step. The gap is -1 if none ever closes.

    Among ties it takes the fastest, which is the most stable pivot (Harris). With `bland` it takes the one
    with the lowest index, which cannot cycle.
    """
    d = side.shape[1]
    summed_rates = zeros(buffer)
    for a in range(0, k, DOUBLES):
        rate = read(side, (_SIGN, a)) * read(side, (_BASIC_FALL, a))
        summed_rates += larger(rate, 0.0 - rate)
        write(buffer, (_GAP, a), read(side, (_SIGN, a)) * read(side, (_BASIC, a)))
        write(buffer, (_RATE, a), rate)
    least_rate *= 1 + total(summed_rates)

    # The products' gaps follow those of the basic values, from the next whole vector on.
    first_product = k + -k % DOUBLES
    for i in range(0, d, DOUBLES):
        product = read(side, (_PRODUCT, i))
        fall = read(side, (_PRODUCT_FALL, i))
        sign = if_above(shrink * product, bound * fall, 1.0, -1.0)
        write(buffer, (_GAP, first_product + i), bound - sign * product)
        write(buffer, (_RATE, first_product + i), read(side, (_FREE, i)) * (shrink - sign * fall))
        write(buffer, (_GAP_SIGN, first_product + i), sign)

    speeds = zeros(buffer)
    for i in range(0, first_product + d, DOUBLES):
        rate = read(buffer, (_RATE, i))
        speed = rate / (larger(read(buffer, (_GAP, i)), 0.0) + _TIE)
        speeds = larger(speeds, if_above(rate, least_rate, speed, 0.0))
    top_speed = largest(speeds) / (1 + 2 * _TIE)

    best = -1
    best_merit = -np.inf
    for start in range(0, first_product + d, DOUBLES):
        rate_to_tie = larger(read(buffer, (_GAP, start)) * top_speed, least_rate)
        tied_lanes = above(read(buffer, (_RATE, start)), rate_to_tie)
        while tied_lanes != 0:
            i = start + lowest_bit(tied_lanes)
            tied_lanes &= tied_lanes - 1
            merit = -1.0 * (basic_indices[i] if i < k else d + i) if bland else buffer[_RATE, i]
            if merit > best_merit:
                best = i
                best_merit = merit
    if best < 0:
        return best, np.inf, 0.0
    step = buffer[_GAP, best] / buffer[_RATE, best] if buffer[_GAP, best] > 0 else 0.0
    gap = best if best < k else d + best - first_product
    return gap, step, buffer[_GAP_SIGN, best]


@part(FUSED)
def _invert(
    matrix: np.ndarray,
    rows: np.ndarray,
    row_sign: np.ndarray,
    columns: np.ndarray,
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
            inverse[b, a] = matrix[rows[b], columns[a]]
    for a in range(k):
        pivot_row = a
        for b in range(a + 1, k):
            pivot_row = b if abs(inverse[b, a]) > abs(inverse[pivot_row, a]) else pivot_row
        rows[a], rows[pivot_row] = rows[pivot_row], rows[a]
        row_sign[a], row_sign[pivot_row] = row_sign[pivot_row], row_sign[a]
        scale = 1 / inverse[pivot_row, a]
        inverse[pivot_row, a] = 1.0
        for c in range(0, k, DOUBLES):
            write(right, c, scale * read(inverse, (pivot_row, c)))
            write(inverse, (pivot_row, c), read(inverse, (a, c)))
        for b in range(k):
            left[b] = inverse[b, a]
            inverse[b, a] = 0.0
        _add_outer(inverse, left, right, -1.0, k)
        for c in range(0, k, DOUBLES):
            write(inverse, (a, c), read(right, c))


@part(FUSED)
def _refine(
    transposed: np.ndarray,
    inverse: np.ndarray,
    rows: np.ndarray,
    row_sign: np.ndarray,
    columns: np.ndarray,
    k: int,
    target: int,
    level: float,
    theta: np.ndarray,
    residual: np.ndarray,
    error: np.ndarray,
    change: np.ndarray,
) -> None:
    """Move `theta` to the basis's solution at lambda = `level`, by two rounds of iterative refinement."""
    for rounds_done in range(3):
        _combine(transposed, columns, theta, k, len(residual), residual)
        residual[target] -= 1.0
        if rounds_done < 2:
            for b in range(k):
                error[b] = level * row_sign[b] - residual[rows[b]]
            _times(inverse, error, k, change)
            _add(theta, 1.0, change, k)


@part(FUSED)
def _remove(side: np.ndarray, basic_indices: np.ndarray, place: int, k: int) -> None:
    """Take a value out of the basis. The last of the basic values, at `k`, fills the hole."""
    basic_indices[place] = basic_indices[k]
    side[_SIGN, place] = side[_SIGN, k]
    side[_BASIC, place] = side[_BASIC, k]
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
    ratio_buffer: np.ndarray,
) -> float:
    """Follow one column down through `lambdas`, filling the rows of `out`.

    Returns 0 if all were reached, else the lambda below which the column is infeasible, or `_STUCK`.

    The last five arguments are buffers. The first row of `places` counts from 0.

    Primal: `theta` on `columns`, and residual = A theta - e, which is lambda * `row_sign` on `rows`.
    Dual: `weight` on `rows`, of `row_sign`, and price = A' weight, which is -`column_sign` on `columns`
    and within [-1, 1] elsewhere.
    `inverse` is indexed by position in `columns`, then in `rows`. Beyond k columns it is 0, to the end of
    the cache line.
    """
    d = len(matrix)
    first_k = places[0]
    rows = places[1]
    columns = places[2]
    column_sign = primal[_SIGN]
    theta = primal[_BASIC]
    theta_fall = primal[_BASIC_FALL]
    row_sign = dual[_SIGN]
    weight = dual[_BASIC]
    weight_fall = dual[_BASIC_FALL]
    residual = primal[_PRODUCT]
    residual_fall = primal[_PRODUCT_FALL]
    left = primal[_SPARE]
    price = dual[_PRODUCT]
    price_fall = dual[_PRODUCT_FALL]
    right = dual[_SPARE]
    for i in range(0, d, DOUBLES):
        for row in range(_SPARE + 1):
            write(primal, (row, i), row == _FREE)
            write(dual, (row, i), row == _FREE)
    residual[target] = -1.0
    # With k = 0, numba would compile each part twice: for that literal, and for any number.
    k = d - d
    level = 1.0
    lambdas_done = stalled = updates = 0

    for _ in range(_PIVOTS_PER_REGION * d):
        if updates > _UPDATES + _UPDATES_PER_ROW * k:
            _invert(matrix, rows, row_sign, columns, k, inverse, left, right)
            _refine(
                transposed, inverse, rows, row_sign, columns, k, target, level, theta, residual, right, left
            )
            _combine(inverse, first_k, column_sign, k, k, weight)
            _add(weight, -2.0, weight, k)  # Negates it.
            _combine(matrix, rows, weight, k, d, price)
            updates = 0
        bland = stalled >= patience

        # Lower lambda until an entry reaches zero or a slack constraint becomes tight.
        _times(inverse, row_sign, k, theta_fall)
        _combine(transposed, columns, theta_fall, k, d, residual_fall)
        primal_gap, fall, new_sign = _ratio_test(
            primal, columns, k, level, 1.0, _PRIMAL_RATE, bland, ratio_buffer
        )
        while lambdas[lambdas_done] >= level - fall - _TIE:
            fall = fall - level + lambdas[lambdas_done]
            level = lambdas[lambdas_done]
            _refine(
                transposed, inverse, rows, row_sign, columns, k, target, level, theta, residual, right, left
            )
            for a in range(k):
                if column_sign[a] * theta[a] > _TIE:
                    out[lambdas_done, columns[a]] = theta[a]
            lambdas_done += 1
            if lambdas_done == len(lambdas):
                return 0.0
        level -= fall
        _add(theta, -fall, theta_fall, k)
        _add(residual, -fall, residual_fall, d)

        # Move the dual in the one direction that this frees. `right` is the pivot's row of the inverse.
        old_column = -1
        new_row = primal_gap - d
        if primal_gap < d:
            old_column = primal_gap
            direction = -column_sign[primal_gap]
            dual[_FREE, columns[old_column]] = 1.0
            for b in range(0, k, DOUBLES):
                write(right, b, read(inverse, (old_column, b)))
        else:
            direction = new_sign
            primal[_FREE, new_row] = 0.0
            for a in range(k):
                left[a] = matrix[new_row, columns[a]]
            _combine(inverse, first_k, left, k, k, right)
        for b in range(0, k, DOUBLES):
            write(weight_fall, b, direction * read(right, b))
        _combine(matrix, rows, weight_fall, k, d, price_fall)
        if old_column < 0:
            _add(price_fall, -new_sign, matrix[new_row], d)
        dual_gap, step, price_sign = _ratio_test(dual, rows, k, 1.0, 0.0, _DUAL_RATE, bland, ratio_buffer)
        if dual_gap < 0:  # The dual is unbounded.
            return level - _TIE
        stalled = stalled + 1 if fall <= _TIE and step <= _TIE else 0
        _add(weight, -step, weight_fall, k)
        _add(price, -step, price_fall, d)

        # Exchange. `left` is the pivot's column, and each of the four cases adds one outer product.
        old_row = -1
        new_column = dual_gap - d
        updates = updates + 1
        if dual_gap < d:
            old_row = dual_gap
            primal[_FREE, rows[dual_gap]] = 1.0
            for a in range(k):
                left[a] = inverse[a, old_row]
        else:
            dual[_FREE, new_column] = 0.0
            for b in range(k):
                weight_fall[b] = transposed[new_column, rows[b]]
            _times(inverse, weight_fall, k, left)
        if old_column >= 0:  # An entry leaves.
            pivot = left[old_column]
            left[old_column] -= 1.0
        elif old_row >= 0:  # One constraint replaces another.
            pivot = right[old_row]
            right[old_row] -= 1.0
        else:  # The basis grows; the pivot is minus the Schur complement.
            pivot = new_sign * price_fall[new_column]
            for b in range(0, k + 1, DOUBLES):
                write(inverse, (k, b), 0.0)
            if k % DOUBLES == 0:
                write(right, k, 0.0)
                for a in range(k):
                    write(inverse, (a, k), 0.0)
            old_column = old_row = k
            left[k] = right[k] = -1.0
            k += 1
        _add_outer(inverse, left, right, -1.0 / pivot, k)

        if primal_gap < d and dual_gap < d:  # The basis shrinks; its last row and column fill the holes.
            k -= 1
            for b in range(0, k + 1, DOUBLES):
                write(inverse, (old_column, b), read(inverse, (k, b)))
            for a in range(k):
                inverse[a, old_row] = inverse[a, k]
                inverse[a, k] = 0.0
            _remove(primal, columns, old_column, k)
            _remove(dual, rows, old_row, k)
            continue
        if old_column >= 0:
            columns[old_column] = new_column
            column_sign[old_column] = -price_sign
            theta[old_column] = 0.0
        if old_row >= 0:
            rows[old_row] = new_row
            row_sign[old_row] = new_sign
            weight[old_row] = new_sign * step
    return _STUCK
