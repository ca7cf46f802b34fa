"""Makes a symmetric matrix of connectivity from the numbers in a file."""

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.files.grid import Grid
from fluxconn.files.numbers import MISSING_CODES
from fluxconn.inputs.absent import AbsentRunError
from fluxconn.inputs.tables.faults import codes_as_missing
from fluxconn.inputs.tables.labels import names_of

# Triangles that were rounded apart differ by less than this share of the largest edge.
_ASYMMETRY = 1e-4
# With more zeros than this among the other edges, a matrix is sparse, and a region may truly have no edge.
# Correlations that were rounded to two decimals have about 2%.
_SPARSE_SHARE = 0.05


def to_matrix(where: object, grid: Grid, fisher_z: bool) -> np.ndarray:
    """Regions x regions, with NaN in the row and column of a region that is absent.

    One triangle will do, and a diagonal of 0, -1, NaN or infinity becomes 1.
    """
    matrix = codes_as_missing(_in_order_of_columns(grid))
    diagonal = matrix.diagonal().copy()
    edges = _edges(where, matrix)
    if not np.nan_to_num(edges).any() or np.isin(edges, MISSING_CODES).all():
        raise AbsentRunError(where, "every edge is 0 or missing")
    upper = np.triu_indices(len(matrix), 1)
    matrix[upper] = matrix.T[upper] = edges
    np.fill_diagonal(matrix, np.nan)
    present = ~_absent_regions(matrix, diagonal)
    if fisher_z:
        matrix = np.tanh(matrix)
    # AFNI's partial correlations are minus the scaled inverse throughout, so their diagonal is -1.
    is_stated = np.isfinite(diagonal) & (diagonal != 0) & ~np.isclose(diagonal, -1, atol=1e-3)
    np.fill_diagonal(matrix, 1 if fisher_z else np.where(is_stated, diagonal, 1))
    faults = np.argwhere(~np.isfinite(matrix) & present & present[:, None])
    if len(faults):
        row, column = faults[0] + 1
        raise InputError(
            f"{where}: a value is missing or infinite at row {row}, column {column} of the numbers. Only a "
            "whole region may be missing (n/a, -999 or -9999)."
        )
    matrix[~present] = matrix[:, ~present] = np.nan
    return matrix


def _in_order_of_columns(grid: Grid) -> np.ndarray:
    assert grid.values is not None
    columns, rows = names_of(grid.column_labels)[0], names_of(grid.row_labels)[0]
    if columns and rows and columns != rows and sorted(columns) == sorted(rows):
        return grid.values[[rows.index(name) for name in columns]]
    return grid.values.copy()


def _edges(where: object, matrix: np.ndarray) -> np.ndarray:
    """Those above the diagonal, from whichever triangles are filled."""
    upper = np.triu_indices(len(matrix), 1)
    above, below = matrix[upper], matrix.T[upper]
    if not np.nan_to_num(below).any():
        return above
    if not np.nan_to_num(above).any():
        return below
    largest = np.abs(above[np.isfinite(above)]).max(initial=0)
    if not np.allclose(above, below, rtol=0, atol=_ASYMMETRY * largest, equal_nan=True):
        raise InputError(f"{where}: the matrix is not symmetric. Only undirected connectivity can be read.")
    return (above + below) / 2


def _absent_regions(edges: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Those with only NaN, a code, or zeros that cannot be measurements. `edges` has NaN on its diagonal."""
    unknown = ~np.isfinite(edges) | np.isin(edges, MISSING_CODES)
    absent = unknown.all(axis=0)
    edgeless = (unknown | (edges == 0)).all(axis=0) & ~absent
    if not edgeless.any():
        return absent
    others = np.ix_(~edgeless, ~edgeless)
    is_dense = (edges[others][~unknown[others]] == 0).mean() < _SPARSE_SHARE
    # Where the others' diagonal has a value, as in AFNI's matrices, a 0 there marks an empty region.
    other_diagonal = diagonal[~edgeless & ~absent]
    has_diagonal = (np.nan_to_num(other_diagonal) != 0).all()
    return absent | (edgeless & (is_dense | (has_diagonal & (np.nan_to_num(diagonal) == 0))))
