"""The t statistic of one people x people matrix regressed on others, as people are reordered.

The orders should come from `ConditionalPermutation`. Permuting a matrix's residual on the others instead
(double semi-partialling, or Freedman and Lane's) assumes that distance is linear in the other covariates'
differences. It never quite is, and a covariate that is correlated with a real one then stands in for the
rest: see validation/distance_regression.py.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fluxconn.solvers.pair_blocks import Differences, PairColumn, PairMatrix, blocks, triangular_factor

# Draws are taken in batches of about this many values, which stay in the processor's cache.
_CACHED_VALUES = 64_000
# With fewer people, loading the kernel costs more than it saves.
_WORTH_COMPILING = 50
# The pairs' columns are kept between calls up to this many values. Beyond it they are made anew each time.
MOST_KEPT_VALUES = 30_000_000

_Covariate = np.ndarray | Differences


class PairPermutation:
    """Regresses each pair of people's mean distance on their differences.

    responses: the distances, each tested on its own. covariates: each tested given the others.
    nuisance: allowed for and not tested. person_effects: whether each person has an intercept.
    counts: each person's number of scans. Left out, all matrices are people x people.
    """

    def __init__(
        self,
        responses: Sequence[PairMatrix],
        covariates: Sequence[_Covariate],
        nuisance: Sequence[PairMatrix] = (),
        person_effects: bool = True,
        counts: np.ndarray | None = None,
    ) -> None:
        self._counts = np.ones(len(responses[0]), dtype=int) if counts is None else counts
        self._person_effects = person_effects
        self._columns = [PairColumn(matrix, self._counts) for matrix in (*covariates, *nuisance, *responses)]
        self._covariates = [self._by_people(matrix) for matrix in covariates]
        self._responses = len(responses)
        people = len(self._counts)
        slopes = len(covariates) + len(nuisance)
        self._df = max(people * (people - 1) // 2 - (people if person_effects else 1) - slopes, 1)
        factor = triangular_factor(pairs for _, pairs in self._pair_blocks())
        self._weights = [_weights(factor, tested, slopes) for tested in range(len(covariates))]

    def t(self, orders: np.ndarray) -> np.ndarray:
        """From covariates x draws x people to draws x responses x covariates."""
        sums = [np.zeros((orders.shape[1], weights.shape[1])) for weights in self._weights]
        for people, pairs in self._pair_blocks():
            for tested, covariate in enumerate(self._covariates):
                sums[tested] += _products(covariate, orders[tested], people, pairs @ self._weights[tested])
        t = np.empty((orders.shape[1], self._responses, len(sums)))
        for tested, products in enumerate(sums):
            # Permuting people leaves a matrix free of person effects, and its length 1.
            unexplained = 1 - (products[:, self._responses :] ** 2).sum(axis=1, keepdims=True)
            r = products[:, : self._responses] / np.sqrt(np.maximum(unexplained, 1e-12))
            t[:, :, tested] = r * np.sqrt(self._df / np.maximum(1 - r**2, 1e-12))
        return t

    def _by_people(self, matrix: _Covariate) -> _Covariate:
        """A covariate that differs between a few people's scans is permuted as its means."""
        if len(matrix) == len(self._counts):
            return matrix
        column = PairColumn(matrix, self._counts)
        return np.vstack([column.parts(block)[0] for block in blocks(self._counts)])

    def _pair_blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Some people, and their pairs with those after them x the centred columns."""
        if len(self._counts) ** 2 / 2 * len(self._columns) <= MOST_KEPT_VALUES:
            return iter(self._kept_blocks)
        return self._make_blocks()

    @cached_property
    def _kept_blocks(self) -> list[tuple[slice, np.ndarray]]:
        return list(self._make_blocks())

    def _make_blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        person = np.arange(len(self._counts))
        for block in blocks(self._counts):
            is_later = person[block.people, None] < person
            if is_later.any():
                means = (column.centred(block, self._person_effects)[0] for column in self._columns)
                yield block.people, np.column_stack([rows[is_later] for rows in means])


def _weights(factor: np.ndarray, tested: int, slopes: int) -> np.ndarray:
    """What turns the pairs' columns into those that a reordered covariate is multiplied with.

    Those are each response's unit residual on the other slopes, and then an orthonormal basis of these. All
    are divided by the covariate's length. They are centred, so the covariate need not be.

    factor: the `triangular_factor` of the columns, of which the first are the `slopes`.
    """
    basis = _basis(np.delete(factor[:, :slopes], tested, axis=1))
    wanted = np.hstack([_unit(factor[:, slopes:], basis), basis]) / np.linalg.norm(factor[:, tested])
    lengths = np.linalg.norm(factor, axis=0)
    lengths[lengths == 0] = 1
    weights = np.linalg.lstsq(factor / lengths, np.nan_to_num(wanted), rcond=1e-12)[0] / lengths[:, None]
    weights[:, np.isnan(wanted).any(axis=0)] = np.nan
    if np.isnan(_unit(factor[:, [tested]], basis)).any():
        weights[:] = np.nan
    return weights


def _products(covariate: _Covariate, orders: np.ndarray, people: slice, pairs: np.ndarray) -> np.ndarray:
    """Draws x columns: the reordered covariate's differences times `pairs`, which are those of `people`."""
    # These pairs do not reach the people before the block.
    orders = orders[:, people.start :]
    if isinstance(covariate, Differences) and covariate.on_a_line and len(covariate) >= _WORTH_COMPILING:
        from fluxconn.solvers.gap_products import gap_products

        return gap_products(covariate.values[orders, 0], pairs)
    products = np.zeros((len(orders), pairs.shape[1]))
    batch = max(_CACHED_VALUES // orders.shape[1], 16)
    for first in range(0, len(orders), batch):
        start = 0
        for differences in _reordered_rows(
            covariate, orders[first : first + batch], people.stop - people.start
        ):
            stop = start + differences.shape[1]
            products[first : first + batch] += differences @ pairs[start:stop]
            start = stop
    return products


def _reordered_rows(covariate: _Covariate, orders: np.ndarray, rows: int) -> Iterator[np.ndarray]:
    """For each of the first places, draws x later places: the difference between the people put there."""
    if isinstance(covariate, Differences):
        values = covariate.values[orders]
        return (covariate.between(values[:, row, None], values[:, row + 1 :]) for row in range(rows))
    return (covariate[orders[:, row, None], orders[:, row + 1 :]] for row in range(rows))


def _basis(columns: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(columns, axis=0)
    vectors, values, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return vectors[:, values > 1e-8]


def _unit(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Residuals on the basis, of length 1; NaN for a column that leaves none."""
    residuals = columns - basis @ (basis.T @ columns)
    norms = np.linalg.norm(residuals, axis=0)
    return residuals / np.where(norms > 1e-8 * np.linalg.norm(columns, axis=0), norms, np.nan)
