"""The lasso on a quadratic: the step that a proximal Newton method takes."""

import numba
import numpy as np

_MOST_SWEEPS = 2000
_SWEEPS = 12

_kernel = numba.njit(cache=True, error_model="numpy", fastmath=True)


@_kernel
def quadratic_lasso(
    hessian: np.ndarray, gradient: np.ndarray, start: np.ndarray, penalty: np.ndarray, tolerance: float
) -> np.ndarray:
    """Minimise g'd + d'Hd / 2 + sum(penalty |start + d|), and return start + d.

    H is positive definite, and the first coefficient, the intercept, has no penalty. Coordinate descent finds
    the signs. Where it crawls, as with correlated columns, the coefficients off zero are solved for exactly.
    """
    # Eliminating the intercept centres the columns.
    size = len(start) - 1
    centred, slope, result = np.empty((size, size)), np.empty(size), start.copy()
    for j in range(size):
        mean = hessian[0, j + 1] / hessian[0, 0]
        slope[j] = gradient[j + 1] - mean * gradient[0]
        for k in range(size):
            centred[j, k] = hessian[j + 1, k + 1] - mean * hessian[0, k + 1]
    point, penalty = result[1:], penalty[1:]
    change = np.inf
    for sweep in range(1, _MOST_SWEEPS):
        before, change = change, _sweep(centred, slope, point, penalty)
        # If the changes keep shrinking at this rate, all that remain sum to less than the tolerance.
        if change < 1e-9 or (sweep > 2 and change * before < tolerance * (before - change) / 10):
            break
        if sweep % _SWEEPS == 0:
            while not _solve_support(centred, slope, point, penalty):
                pass
            change = 0.0
    result[0] -= gradient[0] / hessian[0, 0]
    for j in range(1, size + 1):
        result[0] -= hessian[0, j] * (result[j] - start[j]) / hessian[0, 0]
    return result


@_kernel
def _move(hessian: np.ndarray, slope: np.ndarray, point: np.ndarray, j: int, value: float) -> None:
    change = value - point[j]
    if change != 0:
        point[j] = value
        for k in range(len(slope)):
            slope[k] += change * hessian[j, k]


@_kernel
def _sweep(hessian: np.ndarray, slope: np.ndarray, point: np.ndarray, penalty: np.ndarray) -> float:
    largest = 0.0
    for j in range(len(point)):
        free = point[j] * hessian[j, j] - slope[j]
        value = np.sign(free) * max(abs(free) - penalty[j], 0.0) / hessian[j, j]
        largest = max(largest, abs(value - point[j]))
        _move(hessian, slope, point, j, value)
    return largest


@_kernel
def _solve_support(hessian: np.ndarray, slope: np.ndarray, point: np.ndarray, penalty: np.ndarray) -> bool:
    """Descend towards the minimum with the present signs, and say whether it was reached."""
    support, size = np.empty(len(point), dtype=np.intp), 0
    for j in range(len(point)):
        support[size] = j
        size += point[j] != 0 or penalty[j] == 0
    block, step = np.empty((size, size)), np.empty(size)
    for a in range(size):
        j = support[a]
        step[a] = -slope[j] - penalty[j] * np.sign(point[j])
        for b in range(size):
            block[a, b] = hessian[j, support[b]]
    lower = np.linalg.cholesky(block)
    for a in range(size):
        step[a] /= lower[a, a]
        for b in range(a + 1, size):
            step[b] -= lower[b, a] * step[a]
    for a in range(size - 1, -1, -1):
        total = step[a]
        for b in range(a + 1, size):
            total -= lower[b, a] * step[b]
        step[a] = total / lower[a, a]
    share, first = 1.0, -1
    for a in range(size):
        j = support[a]
        if penalty[j] > 0 and point[j] * (point[j] + share * step[a]) < 0:
            share, first = -point[j] / step[a], a
    for a in range(size):
        j = support[a]
        _move(hessian, slope, point, j, 0.0 if a == first else point[j] + share * step[a])
    return first < 0
