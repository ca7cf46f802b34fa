"""The unitary rotation of a complex matrix that has the least off-diagonal L1 norm.

Conjugate gradients along matrix exponentials (Abrudan, Eriksson and Koivunen 2009), on a norm whose corner
is rounded less and less. The problem is not convex: the result is the minimum nearest the start.
"""

import numpy as np

_ROUNDING = (1e-1, 1e-2, 1e-3, 1e-4)
_MOST_STEPS = 150
_TOLERANCE = 1e-6


def sparsest_rotation(matrix: np.ndarray) -> np.ndarray:
    """U @ matrix, for the unitary U that is found by descent from the identity."""
    scale = np.abs(matrix.diagonal()).mean()
    rotated = matrix.astype(complex) / scale
    for rounding in _ROUNDING:
        rotated = _descend(rotated, rounding)
    return rotated * scale


def _moduli(matrix: np.ndarray, rounding: float) -> np.ndarray:
    moduli = np.sqrt(matrix.real**2 + matrix.imag**2 + rounding**2)
    np.fill_diagonal(moduli, rounding)
    return moduli


def _descend(matrix: np.ndarray, rounding: float) -> np.ndarray:
    moduli, step = _moduli(matrix, rounding), rounding
    direction = before = np.zeros_like(matrix)
    for _ in range(_MOST_STEPS):
        pull = matrix / moduli
        np.fill_diagonal(pull, 0)
        product = pull @ matrix.conj().T
        gradient = (product - product.conj().T) / 2
        if before.any():
            direction = (
                direction * max(np.vdot(gradient, gradient - before).real, 0) / np.vdot(before, before)
            )
        direction = direction - gradient
        if np.vdot(gradient, direction).real >= 0:
            direction = -gradient
        slope, cost = np.vdot(gradient, direction).real, moduli.sum()
        angles, axes = np.linalg.eigh(-1j * direction)
        turned = axes.conj().T @ matrix
        step *= 2
        for _ in range(40):
            trial = (axes * np.exp(1j * step * angles)) @ turned
            moduli = _moduli(trial, rounding)
            if moduli.sum() <= cost + 0.3 * step * slope:
                break
            step /= 2
        else:
            break
        matrix, before = trial, gradient
        if cost - moduli.sum() <= _TOLERANCE * cost:
            break
    return matrix
