"""The lasso on a quadratic: the step that a proximal Newton method takes."""

import math

import numpy as np

from fluxconn.solvers.cholesky import solve_positive
from fluxconn.solvers.compiled import kernel, part

_MOST_SWEEPS = 2000
# Coordinate descent that has not converged in so many sweeps is crawling, and gets an exact solve.
_SWEEPS_PER_SOLVE = 12


def quadratic_lasso(
    hessian: np.ndarray, gradient: np.ndarray, start: np.ndarray, penalty: np.ndarray, tolerance: float
) -> np.ndarray:
    """Minimise g'd + d'Hd / 2 + sum(penalty |start + d|), and return start + d.

    H is positive definite, and the first coefficient, the intercept, has no penalty. Coordinate descent finds
    the signs. Where it crawls, as with correlated columns, the coefficients off zero are solved for exactly.
    """
    size = len(start)
    result = start.copy()
    buffers = np.empty((2, size + 1, size))
    _minimise(hessian, gradient, result, penalty, tolerance, buffers, np.empty(size, int))
    result[0] -= (gradient[0] + hessian[0, 1:] @ (result - start)[1:]) / hessian[0, 0]
    return result


@kernel(True)
def _minimise(
    hessian: np.ndarray,
    gradient: np.ndarray,
    point: np.ndarray,
    penalty: np.ndarray,
    tolerance: float,
    buffers: np.ndarray,
    support: np.ndarray,
) -> None:
    """Over all of `point` but the intercept, whose elimination centres the columns."""
    centred = buffers[0]
    slope = buffers[0, len(point)]
    for j in range(len(point)):
        mean = hessian[0, j] / hessian[0, 0]
        slope[j] = gradient[j] - mean * gradient[0]
        for k in range(len(point)):
            centred[j, k] = hessian[j, k] - mean * hessian[0, k]
    change = 1e300
    for sweep in range(1, _MOST_SWEEPS):
        previous_change = change
        change = 0.0
        for j in range(1, len(point)):
            unpenalised = point[j] * centred[j, j] - slope[j]
            value = (
                (unpenalised - math.copysign(penalty[j], unpenalised)) / centred[j, j]
                if abs(unpenalised) > penalty[j]
                else 0.0
            )
            change = abs(value - point[j]) if abs(value - point[j]) > change else change
            _move(centred, slope, point, j, value)
        # If the changes keep shrinking at this rate, all that remain sum to less than the tolerance.
        if change < 1e-9 or (
            sweep > 2 and change * previous_change < tolerance * (previous_change - change) / 10
        ):
            break
        if sweep % _SWEEPS_PER_SOLVE == 0:
            while not _solve_support(centred, slope, point, penalty, buffers[1], support):
                pass
            change = 0.0


@part(True)
def _move(hessian: np.ndarray, slope: np.ndarray, point: np.ndarray, j: int, value: float) -> None:
    """Set coefficient j to `value`, and update the gradient `slope`."""
    change = value - point[j]
    if change != 0:
        point[j] = value
        for k in range(len(slope)):
            slope[k] += change * hessian[j, k]


@part(True)
def _solve_support(
    hessian: np.ndarray,
    slope: np.ndarray,
    point: np.ndarray,
    penalty: np.ndarray,
    block: np.ndarray,
    support: np.ndarray,
) -> bool:
    """Descend towards the minimum with the present signs, and say whether it was reached."""
    # With size = 0, numba would compile the solver twice: for that literal, and for any number.
    step = block[len(point)]
    size = len(point) - len(point)
    for j in range(1, len(point)):
        support[size] = j
        size += point[j] != 0 or penalty[j] == 0
    for a in range(size):
        j = support[a]
        step[a] = -slope[j] - math.copysign(penalty[j], point[j])
        for b in range(a + 1):
            block[a, b] = hessian[j, support[b]]
    if not solve_positive(block, step, size):  # Coordinate descent goes on alone.
        return True
    share = 1.0
    first_to_vanish = -1
    for a in range(size):
        j = support[a]
        if penalty[j] > 0 and point[j] * (point[j] + share * step[a]) < 0:
            share = -point[j] / step[a]
            first_to_vanish = a
    for a in range(size):
        j = support[a]
        _move(hessian, slope, point, j, 0.0 if a == first_to_vanish else point[j] + share * step[a])
    return first_to_vanish < 0
