"""Symmetric matrices that are too large to copy. Each is in C order, and is changed in place."""

from collections.abc import Iterable
from typing import Any

import numpy as np

# A square of this side stays in the processor's cache while it is transposed.
_TILE = 256
_ABOVE_DIAGONAL = ~np.tri(_TILE, dtype=bool)


def mirror_lower(matrix: np.ndarray) -> np.ndarray:
    """Copy the lower triangle onto the upper."""
    for start in range(0, len(matrix), _TILE):
        rows = slice(start, start + _TILE)
        square = matrix[rows, rows]
        np.copyto(square, square.T.copy(), where=_ABOVE_DIAGONAL[: len(square), : len(square)])
        for later in range(rows.stop, len(matrix), _TILE):
            columns = slice(later, later + _TILE)
            matrix[rows, columns] = matrix[columns, rows].T
    return matrix


def add_products(matrix: np.ndarray, blocks: Iterable[np.ndarray], sign: float = 1) -> np.ndarray:
    """Add `sign * block.T @ block` for each block, whose columns are as many as the matrix's."""
    from scipy.linalg import get_blas_funcs

    assert matrix.flags.c_contiguous, "BLAS would add to a copy"
    update: Any = get_blas_funcs("syrk", [matrix])
    for block in blocks:
        # BLAS takes Fortran's order, in which its upper triangle is the lower one here.
        is_fortran = block.flags.f_contiguous
        update(sign, block if is_fortran else block.T, beta=1, c=matrix.T, trans=is_fortran, overwrite_c=1)
    return mirror_lower(matrix)


class ShiftedSystem:
    """Solves `(matrix + shift * identity) @ x = right`, for one shift after another.

    It takes over the matrix. Cholesky's factor is kept in the upper triangle, and the lower one restores it.
    """

    def __init__(self, matrix: np.ndarray) -> None:
        assert matrix.flags.c_contiguous, "LAPACK would factorise a copy"
        self._matrix = matrix
        self._diagonal = matrix.diagonal().copy()

    def factorise(self, shift: float) -> bool:
        """False if the shifted matrix is not positive definite."""
        from scipy.linalg import get_lapack_funcs

        np.fill_diagonal(mirror_lower(self._matrix), self._diagonal + shift)
        cholesky: Any = get_lapack_funcs("potrf", [self._matrix])
        _, failed_at = cholesky(self._matrix.T, lower=True, clean=False, overwrite_a=True)
        return not failed_at

    def solve(self, right: np.ndarray) -> np.ndarray:
        """With the shift that was factorised last."""
        from scipy.linalg import cho_solve

        return np.asarray(cho_solve((self._matrix.T, True), right, check_finite=False))
