"""Multinomial logistic regression on soft counts, with a Gaussian prior on the coefficients.

The last class is the reference: `coefficients` is (classes - 1, columns).
"""

import numba
import numpy as np


@numba.njit(cache=True, error_model="numpy")
def log_probabilities(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Log class probabilities (rows, classes) for `design` (rows, columns)."""
    out = np.zeros((len(design), len(coefficients) + 1))
    for row in range(len(design)):
        top = 0.0
        for h in range(len(coefficients)):
            for j in range(design.shape[1]):
                out[row, h] += design[row, j] * coefficients[h, j]
            top = max(top, out[row, h])
        total = 0.0
        for h in range(out.shape[1]):
            total += np.exp(out[row, h] - top)
        shift = top + np.log(total)
        for h in range(out.shape[1]):
            out[row, h] -= shift
    return out


@numba.njit(cache=True, error_model="numpy")
def _log_posterior(
    logs: np.ndarray, counts: np.ndarray, coefficients: np.ndarray, ridge: np.ndarray
) -> float:
    total = 0.0
    for row in range(len(logs)):
        for h in range(logs.shape[1]):
            total += counts[row, h] * logs[row, h]
    for h in range(len(coefficients)):
        for j in range(len(ridge)):
            total -= ridge[j] * coefficients[h, j] * coefficients[h, j] / 2
    return total


@numba.njit(cache=True, error_model="numpy")
def _solve_positive(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` with the solution, by Cholesky on the lower triangle. LAPACK's call costs more."""
    size = len(vector)
    for a in range(size):
        for b in range(a + 1):
            total = matrix[a, b]
            for c in range(b):
                total -= matrix[a, c] * matrix[b, c]
            matrix[a, b] = np.sqrt(total) if a == b else total / matrix[b, b]
        for b in range(a):
            vector[a] -= matrix[a, b] * vector[b]
        vector[a] /= matrix[a, a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= matrix[b, a] * vector[b]
        vector[a] /= matrix[a, a]


@numba.njit(cache=True, error_model="numpy")
def improve(
    design: np.ndarray, counts: np.ndarray, coefficients: np.ndarray, ridge: np.ndarray, steps: int
) -> np.ndarray:
    """Take up to `steps` Newton steps in place, none downhill, and return the new log probabilities.

    `counts` is (rows, classes), and `ridge` (columns,) holds the positive prior precisions.
    """
    classes, columns = coefficients.shape
    logs = log_probabilities(design, coefficients)
    value = _log_posterior(logs, counts, coefficients, ridge)
    chance = np.empty(classes)
    trial, gradient = np.empty((classes, columns)), np.empty(classes * columns)
    for _ in range(steps):
        step = np.empty(classes * columns)
        hessian = np.zeros((len(step), len(step)))
        for a in range(len(step)):
            step[a] = -ridge[a % columns] * coefficients[a // columns, a % columns]
            hessian[a, a] = ridge[a % columns]
        for row in range(len(design)):
            total = counts[row, classes]
            for h in range(classes):
                total += counts[row, h]
                chance[h] = np.exp(logs[row, h])
            for h in range(classes):
                for j in range(columns):
                    step[h * columns + j] += (counts[row, h] - total * chance[h]) * design[row, j]
                    for g in range(h + 1):
                        weight = total * chance[h] * ((g == h) - chance[g]) * design[row, j]
                        for k in range(columns):
                            hessian[h * columns + j, g * columns + k] += weight * design[row, k]
        for a in range(len(step)):
            gradient[a] = step[a]
        _solve_positive(hessian, step)
        expected = 0.0
        for a in range(len(step)):
            expected += gradient[a] * step[a]
        if expected < 1e-9:
            break

        length = 2.0
        for _ in range(30):
            length /= 2
            for a in range(len(step)):
                h, j = a // columns, a % columns
                trial[h, j] = coefficients[h, j] + step[a] * length
            trial_logs = log_probabilities(design, trial)
            gain = _log_posterior(trial_logs, counts, trial, ridge) - value
            if gain >= 0:
                for a in range(len(step)):
                    coefficients[a // columns, a % columns] = trial[a // columns, a % columns]
                logs, value = trial_logs, value + gain
                break
        else:
            break
    return logs
