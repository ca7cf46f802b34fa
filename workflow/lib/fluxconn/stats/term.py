"""One term of a linear model: its fit, and its columns as they would be under the null. Private.

There are two nulls. Permutation is exact when people are alike, however skewed their values are.
Flipping the signs of whole people's residuals leaves each with their own spread, so it holds when
groups, sites or run lengths differ in that (Winkler et al. 2014).
A p-value is the larger of the two.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from fluxconn.core.startup import DEFERRED
from fluxconn.stats.permutation import Exchangeability, swap

DEFERRED.update(["scipy.sparse", "scipy.special"])

FEWEST_TO_FLIP = 6
"""With fewer people or families, no flip test can reach 0.05."""
_DETERMINED = 1e-7
"""A column of length 1 of which the other terms leave less than this is determined by them."""
_UNMIXINGS = 3
"""Rounds in which `Fit.spread` takes the other rows' variance out of each row's. More change little."""
_SMALL = 5000
"""Up to this many values, building a sparse matrix costs more than it saves."""


def group_sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """From rows x columns to groups x columns. `groups` are whole numbers from 0."""
    if values.size <= _SMALL:
        sums = np.zeros((groups.max() + 1, *values.shape[1:]), values.dtype)
        np.add.at(sums, groups, values)
        return sums
    rows = np.arange(len(groups))
    return np.asarray(scipy.sparse.csr_array((np.ones(len(groups), values.dtype), (groups, rows))) @ values)


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The same for means, leaving out NaN. A group with no value gets NaN."""
    if np.array_equal(groups, np.arange(len(groups))):
        return values
    present = ~np.isnan(values)
    counts = group_sums(present.astype(values.dtype), groups)
    with np.errstate(invalid="ignore"):
        return group_sums(np.where(present, values, 0), groups) / counts


class Fit:
    """The model on the rows that are present, with each cell's mean taken out.

    nuisance, tested: orthonormal columns, for the other terms and for what the tested one adds.
    slope: gives the estimate as `slope @ values`; None unless the term has one column.
    """

    def __init__(self, term: "Term", present: np.ndarray) -> None:
        self.present = present
        self.cells = np.unique(term.cells[present], return_inverse=True)[1]
        self.clusters = np.unique(term.clusters[present], return_inverse=True)[1]
        self._sizes = np.bincount(self.cells)
        self.nuisance = np.empty((len(self.cells), 0))
        self.nuisance = self._added(term.others[present])
        self.tested = self._added(term.columns[present])
        self.df = len(self.cells) - len(self._sizes) - self.nuisance.shape[1] - self.tested.shape[1]
        self.slope: np.ndarray | None = None
        if self.tested.shape[1] == term.columns.shape[1] == 1:
            # Unlike the singular vector, this has the column's sign.
            residual = self.residuals(term.columns[present])[:, 0]
            self.tested = residual[:, None] / np.linalg.norm(residual)
            self.slope = residual / (residual @ residual)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """What the model without the tested term leaves of present rows x columns."""
        if len(self._sizes) == 1:
            centred = values - values.mean(axis=0)
        else:
            centred = values - (group_sums(values, self.cells) / self._sizes[:, None])[self.cells]
        if self.nuisance.shape[1]:
            centred -= self.nuisance @ (self.nuisance.T @ centred)
        return centred

    def _added(self, columns: np.ndarray) -> np.ndarray:
        """Orthonormal columns for what these add to the cells' means and to `nuisance`."""
        columns = columns[:, np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)]
        scaled = columns / np.linalg.norm(columns - columns.mean(axis=0), axis=0)
        vectors, values, _ = np.linalg.svd(self.residuals(scaled), full_matrices=False)
        return vectors[:, values > _DETERMINED]

    def orthonormal(self, moved: np.ndarray) -> np.ndarray:
        """From draws x rows x columns to draws x columns x rows, free of the other terms.

        A direction that these determine is left as zeros.
        """
        draws, rows, width = moved.shape
        side_by_side = moved.transpose(1, 0, 2).reshape(rows, -1)
        residuals = self.residuals(side_by_side).T.reshape(draws, width, rows).copy()
        for column in range(width):
            vectors, earlier = residuals[:, column], residuals[:, :column]
            vectors -= np.einsum("dc,dcr->dr", np.einsum("dcr,dr->dc", earlier, vectors), earlier)
            lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
            vectors /= np.where(lengths > _DETERMINED, lengths, np.inf)
        return residuals

    @cached_property
    def _between(self) -> np.ndarray:
        """Orthonormal columns for all that ties one cluster's residuals to another's."""
        if len(set(zip(self.cells.tolist(), self.clusters.tolist(), strict=True))) == len(self._sizes):
            return self.nuisance
        cells = self.cells[:, None] == np.arange(len(self._sizes))
        return np.hstack([self.nuisance, cells / self._sizes**0.5])

    def spread(self, squares: np.ndarray) -> np.ndarray:
        """Each row's variance, from its squared residuals, in which the fit has mixed in the others'."""
        basis = self._between
        leverage = (basis**2).sum(axis=1)
        squares = np.maximum(squares, 0)
        variance = squares.copy()
        for _ in range(_UNMIXINGS):
            spilled = ((basis @ ((basis.T * variance) @ basis)) * basis).sum(axis=1)
            mixed = variance * (1 - 2 * leverage) + spilled
            variance *= squares / np.maximum(mixed, 1e-9 * squares.mean() + 1e-300)
        return variance

    def as_variable(self, flipped: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Flipped columns, scaled so that each draw varies as much as the observed statistic does.

        Taking the other terms out of a flipped column spreads its weight over everyone. Left so, a
        small, noisy group would count for too little in the null.
        """
        variances = (flipped**2).sum(axis=1) @ spread
        wanted = (self.tested**2).sum(axis=1) @ spread
        return flipped * np.sqrt(wanted / np.maximum(variances, 1e-9 * wanted + 1e-300))[:, None, None]

    @cached_property
    def sandwich(self) -> tuple[np.ndarray, float]:
        """Weights of the residuals in the slope's robust variance, and its df (Bell and McCaffrey 2002)."""
        assert self.slope is not None
        basis = np.hstack([self._between, self.tested])
        weights, sizes = np.zeros(len(basis)), np.bincount(self.clusters)
        order, starts = np.argsort(self.clusters, kind="stable"), np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            rows = order[starts[sizes == size, None] + np.arange(size)]
            values, vectors = np.linalg.eigh(np.eye(size) - basis[rows] @ basis[rows].transpose(0, 2, 1))
            roots = np.where(values > 1e-8, values, np.inf) ** -0.5
            weights[rows] = np.einsum("gij,gj,gkj,gk->gi", vectors, roots, vectors, self.slope[rows])
        squares = np.bincount(self.clusters, weights**2)
        shared = group_sums(weights[:, None] * basis, self.clusters)
        lost = (shared**2).sum(axis=1)
        spread = squares @ squares - 2 * squares @ lost + ((shared.T @ shared) ** 2).sum()
        return weights, float((squares - lost).sum() ** 2 / spread) if spread > 0 else np.nan


@dataclass(frozen=True, eq=False)
class Term:
    """Its rows are people for a test between them, and runs for a test within them.

    columns, others: rows x the columns of this term, and of the other terms.
    cells: each has its own mean, and no row is permuted out of its cell.
    clusters: people or families, whose rows are flipped together.
    person: each run's. allowed: the orders of whole people; None for a test within them.
    """

    columns: np.ndarray
    others: np.ndarray
    cells: np.ndarray
    clusters: np.ndarray
    person: np.ndarray
    allowed: Exchangeability | None

    @property
    def within(self) -> bool:
        return self.allowed is None

    @cached_property
    def whole(self) -> Fit:
        return Fit(self, np.ones(len(self.cells), dtype=bool))

    def rows(self, values: np.ndarray) -> np.ndarray:
        """From runs x features to this term's rows x features."""
        return values if self.within else group_means(values, self.person)

    def people_in(self, fit: Fit) -> int:
        """How many people enter the comparison. Within people, those whose runs differ in the term."""
        if not self.within:
            return int(fit.present.sum())
        columns = self.columns[fit.present]
        first_of_cell = np.unique(fit.cells, return_index=True)[1][fit.cells]
        differs = (columns != columns[first_of_cell]).any(axis=1)
        return len(np.unique(self.person[fit.present][differs]))

    @cached_property
    def informative(self) -> int:
        """How many people or families bear on the term."""
        return int((np.bincount(self.clusters, (self.whole.tested**2).sum(axis=1)) > 1e-12).sum())

    @cached_property
    def flips(self) -> bool:
        """Whether flips add anything. In unrelated people's pairs of runs, permutations are flips."""
        unrelated = self.clusters.max() == self.person.max()
        pairs = self.within and unrelated and np.bincount(self.clusters).max() <= 2
        return not pairs and self.informative >= FEWEST_TO_FLIP

    def orders(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Number x rows. Row i takes the covariates of row order[i]."""
        if self.allowed is not None:
            return self.allowed.draw(rng, number)
        orders = np.empty((number, len(self.cells)), dtype=np.intp)
        shuffled = (self.cells + rng.random(orders.shape)).argsort(axis=1)
        orders[:, np.argsort(self.cells, kind="stable")] = shuffled
        return orders

    def steps(self) -> list[np.ndarray]:
        """Orders which, one after another, make every allowed order."""
        if self.allowed is not None:
            return self.allowed.steps()
        neighbours = pairwise(np.argsort(self.cells, kind="stable"))
        return [swap(len(self.cells), a, b) for a, b in neighbours if self.cells[a] == self.cells[b]]

    def repeats_data(self, orders: np.ndarray) -> np.ndarray:
        """For each order, whether it gives the observed statistic whatever the values are."""
        tested = self.whole.tested
        shared = ((self.permuted(self.whole, orders) @ tested) ** 2).sum(axis=(1, 2))
        return shared > tested.shape[1] - 1e-9

    def signs(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Number x rows."""
        return (2.0 * rng.integers(2, size=(number, self.clusters.max() + 1)) - 1)[:, self.clusters]

    def permuted(self, fit: Fit, orders: np.ndarray) -> np.ndarray:
        """The term's columns in each order: draws x columns x present rows, orthonormal."""
        return fit.orthonormal(self.whole.tested[orders[:, fit.present]])

    def flipped(self, fit: Fit, signs: np.ndarray) -> np.ndarray:
        """The same for each set of signs."""
        return fit.orthonormal(signs[:, fit.present, None] * fit.tested)
