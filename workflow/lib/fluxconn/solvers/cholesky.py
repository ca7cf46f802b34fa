"""Solves a small positive definite system inside a kernel, where LAPACK's call would cost more."""

import math

import numpy as np

from fluxconn.solvers.compiled import part


@part({"contract", "reassoc"})
def solve_positive(matrix: np.ndarray, vector: np.ndarray, size: int) -> bool:
    """Overwrite vector[:size] with the solution, and the lower triangle of the matrix with its factor.

    Returns false, with both spoilt, if the matrix is not positive definite to working precision.
    """
    for row in range(size):
        for column in range(row + 1):
            total = matrix[row, column]
            for k in range(column):
                total -= matrix[row, k] * matrix[column, k]
            if row == column and total <= 0:
                return False
            matrix[row, column] = math.sqrt(total) if row == column else total / matrix[column, column]
        # Forward substitution, as soon as this row of the factor is known.
        total = vector[row]
        for column in range(row):
            total -= matrix[row, column] * vector[column]
        vector[row] = total / matrix[row, row]
    for row in range(size - 1, -1, -1):
        solved = vector[row] / matrix[row, row]
        vector[row] = solved
        for column in range(row):
            vector[column] -= matrix[row, column] * solved
    return True
