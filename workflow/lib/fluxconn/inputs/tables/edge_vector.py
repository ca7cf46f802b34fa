"""Matrices that were saved as a vector of edges."""

import math
import re

import numpy as np

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.grid import Grid
from fluxconn.files.numbers import MISSING_CODES

UK_BIOBANK = re.compile(r"\d{7}_2575[0-3]_[23]_0\.txt")
"""The names of its network matrices, which hold the part above the diagonal, column by column."""

# Rounding to two decimals can leave a correlation matrix with an eigenvalue this far below 0, for each
# square root of a region.
_ROUNDED_EIGENVALUE = 0.01
# Tangent vectors are differences from the cohort's mean: theirs is within so many standard deviations of 0.
_CENTRED = 0.25


def regions_of_triangle(edges: int) -> int | None:
    """The number of regions that have so many edges, if there is one."""
    regions = (1 + math.isqrt(1 + 8 * edges)) // 2
    return regions if regions > 2 and regions * (regions - 1) == 2 * edges else None


def advice(name: str, shape: tuple[int, int]) -> str:
    """A sentence, with a leading space, if a file of this name and shape may hold vectors of edges."""
    length = max(shape) if min(shape) == 1 else shape[1]
    if regions := regions_of_triangle(length):
        order = (
            "upper_by_column, as UK Biobank's are"
            if UK_BIOBANK.search(name)
            else "upper_by_row (NumPy's triu_indices, MATLAB's squareform) or upper_by_column (nilearn's "
            "vectors, MATLAB's find(triu(...)))"
        )
        return f" {length} is the triangle of {regions} regions: for edges, set input.edge_order to {order}."
    if length > 4 and (regions := math.isqrt(length)) ** 2 == length:
        return f" If those {length} are a whole matrix of {regions} regions, set input.edge_order: full."
    return ""


def fits(length: int, order: str) -> bool:
    return math.isqrt(length) ** 2 == length if order == "full" else regions_of_triangle(length) is not None


def as_matrix(where: str, grid: Grid, order: str, has_diagonal: bool | None) -> Grid:
    """The square matrix of a grid that is one row or one column."""
    assert grid.values is not None
    vector = grid.values.ravel()
    if min(grid.shape) > 1:
        raise InputError(
            f"{where}: is {grid.shape[0]} x {grid.shape[1]}, not one vector of edges (input.edge_order). For "
            "a row for each subject, leave {subject} out of the pattern."
        )
    if not fits(len(vector), order):
        kind = "whole matrix" if order == "full" else "triangle"
        raise InputError(
            f"{where}: its {len(vector)} values are no {kind} (input.edge_order). If one is a label, set "
            "input.index_column or input.header."
        )
    if order == "full":
        size = math.isqrt(len(vector))
        limits.refuse_above(where, size, limits.REGIONS, "regions")
        return Grid((size, size), vector.reshape(size, size))
    by_row = order in ("upper_by_row", "lower_by_column")
    size = regions_of_triangle(len(vector)) or 0
    limits.refuse_above(where, size - 1, limits.REGIONS, "regions")
    with_diagonal = _filled(vector, size - 1, by_row, diagonal=True)
    is_inferred = has_diagonal is None
    if has_diagonal is None:
        has_diagonal = _has_constant_diagonal(with_diagonal)
    matrix = with_diagonal if has_diagonal else _filled(vector, size, by_row, diagonal=False)
    # nilearn divides the diagonal by the square root of 2.
    present = _present_regions(matrix)
    if np.allclose(matrix.diagonal()[present], 2**-0.5, atol=1e-3):
        matrix[present, present] = 1
    notes = []
    reordered = _filled(vector, len(matrix), not by_row, has_diagonal)
    # The edges may be r, or Fisher's z.
    readings = ((matrix, reordered), (np.tanh(matrix), np.tanh(reordered)))
    if any(not _is_correlation(stated) and _is_correlation(other) for stated, other in readings):
        other = "upper_by_column" if by_row else "upper_by_row"
        notes.append(
            f"The edges are a valid correlation matrix under input.edge_order: {other}, and not under "
            f"{order}."
        )
    elif (
        is_inferred and not (has_diagonal or UK_BIOBANK.search(where)) and _may_hide_diagonal(matrix, by_row)
    ):
        notes.append(
            f"The {len(vector)} values were read as the edges of {size} regions. If they are {size - 1} "
            "regions with their diagonal, as nilearn's covariance and tangent vectors are, set "
            "input.edge_diagonal to true; otherwise set it to false."
        )
    return Grid((len(matrix), len(matrix)), matrix, notes=tuple(notes))


def _present_regions(matrix: np.ndarray) -> np.ndarray:
    """The positions of those with an edge that is not 0 or missing."""
    has_edge = (np.nan_to_num(matrix) != 0) & ~np.isin(matrix, MISSING_CODES)
    np.fill_diagonal(has_edge, False)
    return np.flatnonzero(has_edge.any(axis=0))


def _may_hide_diagonal(matrix: np.ndarray, by_row: bool) -> bool:
    """Whether the edges are no correlations, or could be a tangent vector in nilearn's order."""
    present = _present_regions(matrix)
    if len(present) < 2:
        return False
    matrix = matrix[np.ix_(present, present)]
    edges = matrix[np.triu_indices(len(matrix), 1)]
    if not np.isfinite(edges).all():
        return True
    if not by_row and abs(edges.mean()) < _CENTRED * edges.std():
        return True
    # As r, as Fisher's z, and as partial correlations.
    return not any(map(_is_correlation, (matrix, np.tanh(matrix), -matrix)))


def _filled(vector: np.ndarray, size: int, by_row: bool, diagonal: bool) -> np.ndarray:
    """`by_row`: along the rows of the upper triangle, and not down its columns."""
    offset = 0 if diagonal else 1
    rows, columns = np.triu_indices(size, offset) if by_row else np.tril_indices(size, -offset)
    matrix = np.zeros((size, size))
    matrix[rows, columns] = matrix[columns, rows] = vector
    return matrix


def _has_constant_diagonal(matrix: np.ndarray) -> bool:
    """One value all along it, which the edges seldom have. Zeros all along a sparse matrix prove nothing.

    A region that is absent may have another value there.
    """
    present = _present_regions(matrix)
    matrix = matrix[np.ix_(present, present)]
    if len(matrix) <= 2:
        return False
    same = np.isclose(matrix, matrix[0, 0], atol=1e-6, equal_nan=True)
    return bool(same.diagonal().all() and same[np.triu_indices(len(matrix), 1)].mean() < 0.1)


def _is_correlation(matrix: np.ndarray) -> bool:
    if not (np.abs(matrix) <= 1).all():
        return False
    with_ones = matrix.copy()
    np.fill_diagonal(with_ones, 1)
    return bool(np.linalg.eigvalsh(with_ones)[0] > -_ROUNDED_EIGENVALUE * np.sqrt(len(matrix)))
