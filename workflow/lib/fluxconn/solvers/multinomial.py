"""Multinomial logistic regression on soft counts, with a Gaussian prior on the coefficients.

The last class is the reference: `coefficients` is (classes - 1, columns).
"""

import math

import numpy as np

from fluxconn.solvers.cholesky import solve_positive
from fluxconn.solvers.compiled import kernel, part

# A fit has converged when a Newton step promises less than this rise in the log posterior.
_LEAST_GAIN = 1e-9
_SHORTEST_STEP = 1e-9


def log_probabilities(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Log class probabilities (rows, classes) for `design` (rows, columns)."""
    logits = np.zeros((len(design), len(coefficients) + 1))
    logits[:, :-1] = design @ coefficients.T
    logits -= logits.max(axis=1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))


def improve(
    design: np.ndarray, counts: np.ndarray, coefficients: np.ndarray, ridge: np.ndarray, steps: int
) -> np.ndarray:
    """Take up to `steps` Newton steps in place, none downhill, and return the new log probabilities.

    `counts` is (rows, classes), and `ridge` (columns,) holds the positive prior precisions.
    """
    design = np.require(design, float, ["C", "W"])
    counts = np.require(counts, float, ["C", "W"])
    logs = log_probabilities(design, coefficients)
    buffer = newton_buffer(coefficients)
    for _ in range(steps):
        if not climb(design, counts[None], coefficients[None], ridge, logs[None], buffer):
            break
    return logs


def newton_buffer(coefficients: np.ndarray) -> np.ndarray:
    """What `climb` works in, for one fit's coefficients: a Hessian, and three more rows."""
    return np.empty((coefficients.size + 3, coefficients.size))


@kernel()
def climb(
    design: np.ndarray,
    counts: np.ndarray,
    coefficients: np.ndarray,
    ridge: np.ndarray,
    logs: np.ndarray,
    buffer: np.ndarray,
) -> bool:
    """One step of `improve` for each of several fits, which lie along the first axis. False if none moved.

    `logs` are the fits' log probabilities, and are kept up to date.
    """
    size = buffer.shape[1]
    moved = False
    step = buffer[size]
    gradient = buffer[size + 1]
    for fit in range(len(counts)):
        _derivatives(design, counts[fit], coefficients[fit], ridge, logs[fit], buffer)
        if not solve_positive(buffer, step, size):
            continue
        expected_gain = 0.0
        for a in range(size):
            expected_gain += gradient[a] * step[a]
        if expected_gain < _LEAST_GAIN:
            continue
        # Where a step loses, go back by half of it, and then by half of the rest.
        step_length = 1.0
        gain = _move(design, counts[fit], coefficients[fit], ridge, logs[fit], step, step_length)
        while gain < 0 and step_length > _SHORTEST_STEP:
            step_length /= 2
            gain += _move(design, counts[fit], coefficients[fit], ridge, logs[fit], step, -step_length)
        moved |= gain >= 0
    return moved


@part()
def _derivatives(
    design: np.ndarray,
    counts: np.ndarray,
    coefficients: np.ndarray,
    ridge: np.ndarray,
    logs: np.ndarray,
    buffer: np.ndarray,
) -> None:
    """Fill `buffer`: minus the Hessian's lower triangle at the top, and the gradient in the next two rows."""
    classes, columns = coefficients.shape
    size = buffer.shape[1]
    for a in range(size):
        for b in range(a + 1):
            buffer[a, b] = 0.0
        buffer[a, a] = ridge[a % columns]
        buffer[size, a] = -buffer[a, a] * coefficients[a // columns, a % columns]
    for row in range(len(design)):
        total = 0.0
        for category in range(classes + 1):
            total += counts[row, category]
        for category in range(classes):
            probability = math.exp(logs[row, category])
            first = category * columns
            for j in range(columns):
                a = first + j
                value = design[row, j]
                buffer[size, a] += (counts[row, category] - total * probability) * value
                buffer[size + 2, a] = probability * value
                weight = total * probability * value
                for b in range(first):
                    buffer[a, b] -= weight * buffer[size + 2, b]
                for k in range(j + 1):
                    buffer[a, first + k] += weight * (1 - probability) * design[row, k]
    for a in range(size):
        buffer[size + 1, a] = buffer[size, a]


@part()
def _move(
    design: np.ndarray,
    counts: np.ndarray,
    coefficients: np.ndarray,
    ridge: np.ndarray,
    logs: np.ndarray,
    step: np.ndarray,
    length: float,
) -> float:
    """Add `length` x `step` to the coefficients. Returns the rise in the log posterior."""
    classes, columns = coefficients.shape
    gain = 0.0
    for a in range(classes * columns):
        category = a // columns
        j = a % columns
        change = length * step[a]
        gain -= ridge[j] * change * (coefficients[category, j] + change / 2)
        coefficients[category, j] += change
    for row in range(len(design)):
        top_logit = total = likelihood_lost = 0.0
        for category in range(classes + 1):
            logit = 0.0
            for j in range(columns if category < classes else 0):
                logit += design[row, j] * coefficients[category, j]
            likelihood_lost += counts[row, category] * logs[row, category]
            logs[row, category] = logit
            top_logit = logit if logit > top_logit else top_logit
        for category in range(classes + 1):
            total += math.exp(logs[row, category] - top_logit)
        shift = top_logit + math.log(total)
        for category in range(classes + 1):
            logs[row, category] -= shift
            likelihood_lost -= counts[row, category] * logs[row, category]
        gain -= likelihood_lost
    return gain
