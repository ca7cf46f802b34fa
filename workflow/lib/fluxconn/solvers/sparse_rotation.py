"""The unitary rotation of a complex matrix that has the least off-diagonal L1 norm.

Conjugate gradients along matrix exponentials (Abrudan, Eriksson and Koivunen 2009), on a norm whose corner
is rounded less and less. The problem is not convex: the result is the minimum nearest the start.
"""

import numpy as np

# The radii of the rounded corner, as shares of the mean diagonal entry.
_ROUNDING = (1e-1, 1e-2, 1e-3, 1e-4)
_MOST_STEPS = 150
# A descent ends when a step lowers the norm by less than this share.
_TOLERANCE = 1e-6
# Armijo's rule: a step is halved until it gains this share of what its slope promises.
_SUFFICIENT_DECREASE = 0.3
_MOST_HALVINGS = 40


def sparsest_rotation(matrix: np.ndarray) -> np.ndarray:
    """U @ matrix, for the unitary U that is found by descent from the identity."""
    scale = np.abs(matrix.diagonal()).mean()
    rotated = matrix.astype(complex) / scale
    for rounding in _ROUNDING:
        rotated = _descend(rotated, rounding)
    return rotated * scale


def _moduli(matrix: np.ndarray, rounding: float) -> np.ndarray:
    """Each entry's rounded modulus. The diagonal counts as zero."""
    moduli = np.sqrt(matrix.real**2 + matrix.imag**2 + rounding**2)
    np.fill_diagonal(moduli, rounding)
    return moduli


def _descend(matrix: np.ndarray, rounding: float) -> np.ndarray:
    moduli = _moduli(matrix, rounding)
    step = rounding
    direction = previous_gradient = np.zeros_like(matrix)
    for _ in range(_MOST_STEPS):
        phases = matrix / moduli
        np.fill_diagonal(phases, 0)
        product = phases @ matrix.conj().T
        gradient = (product - product.conj().T) / 2
        if previous_gradient.any():
            # Polak and Ribiere's weight for the last direction.
            overlap = max(np.vdot(gradient, gradient - previous_gradient).real, 0)
            direction = direction * overlap / np.vdot(previous_gradient, previous_gradient)
        direction = direction - gradient
        if np.vdot(gradient, direction).real >= 0:
            direction = -gradient
        slope = np.vdot(gradient, direction).real
        cost = moduli.sum()
        angles, axes = np.linalg.eigh(-1j * direction)
        in_axes = axes.conj().T @ matrix
        step *= 2
        for _ in range(_MOST_HALVINGS):
            trial = (axes * np.exp(1j * step * angles)) @ in_axes
            moduli = _moduli(trial, rounding)
            if moduli.sum() <= cost + _SUFFICIENT_DECREASE * step * slope:
                break
            step /= 2
        else:
            break
        matrix = trial
        previous_gradient = gradient
        if cost - moduli.sum() <= _TOLERANCE * cost:
            break
    return matrix
