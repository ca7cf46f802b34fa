"""Solves a small positive definite system inside a kernel, where LAPACK's call would cost more."""

import math

import numpy as np

from fluxconn.solvers.compiled import part


@part({"contract", "reassoc"})
def solve_positive(matrix: np.ndarray, vector: np.ndarray, size: int) -> bool:
    """Overwrite vector[:size] with the solution, and the lower triangle of the matrix with its factor.

    Returns false, with both spoilt, if the matrix is not positive definite to working precision.
    """
    for a in range(size):
        for b in range(a + 1):
            total = matrix[a, b]
            for c in range(b):
                total -= matrix[a, c] * matrix[b, c]
            if a == b and total <= 0:
                return False
            matrix[a, b] = math.sqrt(total) if a == b else total / matrix[b, b]
        total = vector[a]
        for b in range(a):
            total -= matrix[a, b] * vector[b]
        vector[a] = total / matrix[a, a]
    for a in range(size - 1, -1, -1):
        vector[a] = solved = vector[a] / matrix[a, a]
        for b in range(a):
            vector[b] -= matrix[a, b] * solved
    return True
