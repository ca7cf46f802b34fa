"""The t statistic of one people x people matrix regressed on others, as people are reordered.

The orders should come from `ConditionalPermutation`. Permuting a matrix's residual on the others instead
(double semi-partialling, or Freedman and Lane's) assumes that distance is linear in the other covariates'
differences. It never quite is, and a covariate that is correlated with a real one then stands in for the
rest: see validation/distance_regression.py.
"""

from collections.abc import Sequence

import numpy as np

from fluxconn.solvers.pair_reml import without_person_effects

_CACHED_VALUES = 64_000
# With fewer people, loading the kernel costs more than it saves.
_WORTH_COMPILING = 50


class PairPermutation:
    """All matrices are symmetric, with a zero diagonal.

    responses: the distances, each tested on its own. covariates: each tested given the others.
    nuisance: allowed for and not tested. person_effects: whether each person has an intercept.
    """

    def __init__(
        self,
        responses: Sequence[np.ndarray],
        covariates: Sequence[np.ndarray],
        nuisance: Sequence[np.ndarray] = (),
        person_effects: bool = True,
    ) -> None:
        people = len(responses[0])
        upper = np.triu_indices(people, 1)

        def columns(matrices: Sequence[np.ndarray]) -> np.ndarray:
            centre = without_person_effects if person_effects else np.asarray
            stacked = np.column_stack([centre(matrix)[upper] for matrix in matrices])
            return stacked - stacked.mean(axis=0)

        design = columns([*covariates, *nuisance])
        distances = columns(responses)
        self._df = max(len(design) - (people if person_effects else 1) - design.shape[1], 1)
        self._responses = len(responses)
        self._tests = []
        for tested in range(len(covariates)):
            basis = _basis(np.delete(design, tested, axis=1))
            # These columns are centred, so the covariate that they meet need not be.
            pair_columns = np.hstack([_unit(distances, basis), basis]) / np.linalg.norm(design[:, tested])
            if np.isnan(_unit(design[:, [tested]], basis)).any():
                pair_columns[:] = np.nan
            self._tests.append((np.asarray(covariates[tested], dtype=float), pair_columns))

    def t(self, orders: np.ndarray) -> np.ndarray:
        """From covariates x draws x people to draws x responses x covariates."""
        t = np.empty((orders.shape[1], self._responses, len(self._tests)))
        for tested, (differences, pair_columns) in enumerate(self._tests):
            products = _products(differences, orders[tested], pair_columns)
            # Permuting people leaves a matrix free of person effects, and its length 1.
            unexplained = 1 - (products[:, self._responses :] ** 2).sum(axis=1, keepdims=True)
            r = products[:, : self._responses] / np.sqrt(np.maximum(unexplained, 1e-12))
            t[:, :, tested] = r * np.sqrt(self._df / np.maximum(1 - r**2, 1e-12))
        return t


def _values_behind(matrix: np.ndarray) -> np.ndarray | None:
    """Numbers whose absolute differences are the matrix, if there are any."""
    values = matrix[matrix[0].argmax()]
    return values if np.abs(np.abs(values - values[:, None]) - matrix).max() <= 1e-14 * values.max() else None


def _products(matrix: np.ndarray, orders: np.ndarray, pair_columns: np.ndarray) -> np.ndarray:
    """Draws x columns: of the reordered matrix's upper triangle. Differences cost less than lookups."""
    people = len(matrix)
    values = _values_behind(matrix) if people >= _WORTH_COMPILING else None
    if values is not None:
        from fluxconn.solvers.gap_products import gap_products

        return gap_products(values[orders], pair_columns)
    products = np.zeros((len(orders), pair_columns.shape[1]))
    batch = max(_CACHED_VALUES // people, 16)
    for first in range(0, len(orders), batch):
        batch_orders = orders[first : first + batch]
        start = 0
        for place in range(1, people):
            moved = matrix.take(batch_orders[:, place:] + people * batch_orders[:, place - 1, None])
            products[first : first + batch] += moved @ pair_columns[start : start + people - place]
            start += people - place
    return products


def _basis(columns: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(columns, axis=0)
    vectors, values, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return vectors[:, values > 1e-8]


def _unit(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Residuals on the basis, of length 1; NaN for a column that leaves none."""
    residuals = columns - basis @ (basis.T @ columns)
    norms = np.linalg.norm(residuals, axis=0)
    return residuals / np.where(norms > 1e-8 * np.linalg.norm(columns, axis=0), norms, np.nan)
