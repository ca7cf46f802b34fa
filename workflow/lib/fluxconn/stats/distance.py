"""The engine's test for objects that are known only by their inner products, such as whole networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.stats.design import Design
from fluxconn.stats.permutation import min_p_stepdown, p_values
from fluxconn.stats.rearrangements import Rearrangements, Streams, block_sizes
from fluxconn.stats.term import Term, group_sums


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Runs x features, in place of their inner products. A test then costs in step with the runs."""

    values: np.ndarray

    def diagonal(self) -> np.ndarray:
        return np.einsum("rf,rf->r", self.values, self.values)


Gram = np.ndarray | Coordinates


class DistanceTest:
    """The pseudo-F of McArdle and Anderson (2001) for each term, with the draws of a PermutationTest.

    The other terms are taken out of each permuted column. Permuting residuals instead is conservative for
    connectomes, whose eigenvalues are so alike that the few which it sets to zero widen the null.

    grams: each is runs x runs inner products, as -D²/2 is for distances D. They need not be centred.
    """

    def __init__(self, grams: Sequence[Gram], design: Design, permutations: int, rng: Streams) -> None:
        if problems := design.problems():
            raise InputError(*problems)
        self._grams, self._sizes = grams, block_sizes(permutations)
        self._terms = [design._term(name) for name in design.terms]
        self._draws = Rearrangements(self._terms, permutations, rng)

    @staticmethod
    def draws(permutations: int, block: int) -> int:
        """How many draws a block holds."""
        return block_sizes(permutations)[block]

    @cached_property
    def observed(self) -> np.ndarray:
        """Terms x grams; NaN where the other terms leave nothing to explain."""
        rows = [
            [_pseudo_f(term, term.whole.tested.T[None], gram)[0] for gram in grams]
            for term, grams in zip(self._terms, self._residual_grams, strict=True)
        ]
        return np.array(rows)

    @cached_property
    def explained(self) -> np.ndarray:
        """Terms x grams: the share of the variance between people, or within them, that each term adds."""
        shares = []
        for term, residual_grams in zip(self._terms, self._residual_grams, strict=True):
            for gram, residual in zip(self._grams, residual_grams, strict=True):
                added = _sums_of_squares(term.whole.tested.T, residual).sum()
                shares.append(added / _total_within_cells(term, gram) if residual.diagonal().any() else 0.0)
        return np.reshape(shares, (len(self._terms), -1))

    def block(self, number: int) -> np.ndarray:
        """Nulls x draws x terms x grams, for one block of draws."""
        draws = self._sizes[number]
        null = np.empty((2, draws, len(self._terms), len(self._grams)))
        for row, (term, grams) in enumerate(zip(self._terms, self._residual_grams, strict=True)):
            fit = term.whole
            permuted = term.permuted(fit, self._draws.orders(term, number))
            flipped = term.flipped(fit, self._draws.signs(term, number))
            for column, gram in enumerate(grams):
                null[:, :, row, column] = _pseudo_f(term, permuted, gram)
                if term.flips:
                    spread = fit.spread(gram.diagonal())
                    null[1, :, row, column] = _pseudo_f(term, fit.as_variable(flipped, spread), gram)
        return null

    def null(self) -> np.ndarray:
        """The same for every block."""
        return np.concatenate([self.block(number) for number in range(len(self._sizes))], axis=1)

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        """p and family-wise p, each terms x grams."""
        return p_from_draws(self.observed, self.null())

    @cached_property
    def _residual_grams(self) -> list[list[Gram]]:
        """Terms x grams: the inner products of what the other terms leave. Zeros if that is only rounding."""

        def residual_gram(term: Term, gram: Gram) -> Gram:
            if isinstance(gram, Coordinates):
                rest = term.whole.residuals(term.rows(gram.values))
                return Coordinates(rest * (np.vdot(rest, rest) > 1e-9 * gram.diagonal().max()))
            rest = term.whole.residuals(term.whole.residuals(term.rows(term.rows(gram).T)).T)
            return rest * (np.trace(rest) > 1e-9 * np.abs(gram).max())

        # A gram may be made when it is asked for, so each is read once.
        grams = (gram if isinstance(gram, Coordinates) else np.asarray(gram, float) for gram in self._grams)
        by_gram = [[residual_gram(term, gram) for term in self._terms] for gram in grams]
        return [list(by_term) for by_term in zip(*by_gram, strict=True)]


def p_from_draws(observed: np.ndarray, null: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p and step-down family-wise p, from nulls x draws x the shape of `observed`. Large is extreme."""
    statistics, nulls = observed.ravel(), null.reshape(*null.shape[:2], -1)
    p = np.max([p_values(statistics, draws) for draws in nulls], axis=0)
    p_fwe = np.max([min_p_stepdown(statistics, draws) for draws in nulls], axis=0)
    return p.reshape(observed.shape), p_fwe.reshape(observed.shape)


def _pseudo_f(term: Term, columns: np.ndarray, gram: Gram) -> np.ndarray:
    """For each draw of draws x orthonormal columns x rows."""
    if not (total := gram.diagonal().sum()):
        return np.full(len(columns), np.nan)
    flat = columns.reshape(-1, columns.shape[2])
    explained = _sums_of_squares(flat, gram).reshape(len(columns), -1).sum(axis=1)
    return explained / np.maximum(total - explained, 1e-14 * total) * term.whole.df / columns.shape[1]


def _sums_of_squares(directions: np.ndarray, gram: Gram) -> np.ndarray:
    """What each of directions x rows explains, if it has unit length."""
    if isinstance(gram, Coordinates):
        return np.sum((directions @ gram.values) ** 2, axis=1)
    return np.einsum("dr,dr->d", directions @ gram, directions)


def _total_within_cells(term: Term, gram: Gram) -> float:
    """The sum of squares of the term's rows, around the means of their cells."""
    if isinstance(gram, Coordinates):
        rows, cells = term.rows(gram.values), np.unique(term.cells, return_inverse=True)[1]
        between = np.sum(group_sums(rows, cells) ** 2, axis=1) @ (1 / np.bincount(cells))
        return float(np.vdot(rows, rows) - between)
    rows, same_cell = term.rows(term.rows(gram).T), term.cells[:, None] == term.cells
    return float(np.trace(rows) - (rows * same_cell).sum(axis=0) @ (1 / same_cell.sum(axis=0)))
