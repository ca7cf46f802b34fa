"""Multinomial logistic regression on soft counts, with a Gaussian prior on the coefficients.

The last class is the reference: `coefficients` is (classes - 1, columns).
"""

import math

import numpy as np

from fluxconn.solvers.cholesky import solve_positive
from fluxconn.solvers.compiled import kernel, part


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
    design, counts = (np.require(own, float, ["C", "W"]) for own in (design, counts))
    logs, room = log_probabilities(design, coefficients), room_for(coefficients)
    for _ in range(steps):
        if not climb(design, counts[None], coefficients[None], ridge, logs[None], room):
            break
    return logs


def room_for(coefficients: np.ndarray) -> np.ndarray:
    return np.empty((coefficients.size + 3, coefficients.size))


@kernel()
def climb(
    design: np.ndarray,
    counts: np.ndarray,
    coefficients: np.ndarray,
    ridge: np.ndarray,
    logs: np.ndarray,
    room: np.ndarray,
) -> bool:
    """One step of `improve` for each of several fits, which lie along the first axis. False if none moved.

    `logs` are the fits' log probabilities, and are kept up to date.
    """
    size, moved = room.shape[1], False
    step, gradient = room[size], room[size + 1]
    for fit in range(len(counts)):
        _derivatives(design, counts[fit], coefficients[fit], ridge, logs[fit], room)
        if not solve_positive(room, step, size):
            continue
        expected = 0.0
        for a in range(size):
            expected += gradient[a] * step[a]
        if expected < 1e-9:
            continue
        # Where a step loses, go back by half of it, and then by half of the rest.
        taken = 1.0
        gain = _move(design, counts[fit], coefficients[fit], ridge, logs[fit], step, taken)
        while gain < 0 and taken > 1e-9:
            taken /= 2
            gain += _move(design, counts[fit], coefficients[fit], ridge, logs[fit], step, -taken)
        moved |= gain >= 0
    return moved


@part()
def _derivatives(
    design: np.ndarray,
    counts: np.ndarray,
    coefficients: np.ndarray,
    ridge: np.ndarray,
    logs: np.ndarray,
    room: np.ndarray,
) -> None:
    """Minus the Hessian's lower triangle into the top of `room`, and the gradient into the next two rows."""
    (classes, columns), size = coefficients.shape, room.shape[1]
    for a in range(size):
        for b in range(a + 1):
            room[a, b] = 0.0
        room[a, a] = ridge[a % columns]
        room[size, a] = -room[a, a] * coefficients[a // columns, a % columns]
    for row in range(len(design)):
        total = 0.0
        for h in range(classes + 1):
            total += counts[row, h]
        for h in range(classes):
            chance, first = math.exp(logs[row, h]), h * columns
            for j in range(columns):
                a, value = first + j, design[row, j]
                room[size, a] += (counts[row, h] - total * chance) * value
                room[size + 2, a], weight = chance * value, total * chance * value
                for b in range(first):
                    room[a, b] -= weight * room[size + 2, b]
                for k in range(j + 1):
                    room[a, first + k] += weight * (1 - chance) * design[row, k]
    for a in range(size):
        room[size + 1, a] = room[size, a]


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
    (classes, columns), gain = coefficients.shape, 0.0
    for a in range(classes * columns):
        h, j, change = a // columns, a % columns, length * step[a]
        gain -= ridge[j] * change * (coefficients[h, j] + change / 2)
        coefficients[h, j] += change
    for row in range(len(design)):
        top = total = before = 0.0
        for h in range(classes + 1):
            logit = 0.0
            for j in range(columns if h < classes else 0):
                logit += design[row, j] * coefficients[h, j]
            before += counts[row, h] * logs[row, h]
            logs[row, h], top = logit, logit if logit > top else top
        for h in range(classes + 1):
            total += math.exp(logs[row, h] - top)
        shift = top + math.log(total)
        for h in range(classes + 1):
            logs[row, h] -= shift
            before -= counts[row, h] * logs[row, h]
        gain -= before
    return gain
