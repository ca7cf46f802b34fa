"""The engine's test for objects that are known only by their inner products, such as whole networks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.stats.design import Design
from fluxconn.stats.permutation import min_p_stepdown, p_values
from fluxconn.stats.rearrangements import Rearrangements, Streams, block_sizes
from fluxconn.stats.term import Term


class DistanceTest:
    """The pseudo-F of McArdle and Anderson (2001) for each term, with the draws of a PermutationTest.

    The other terms are taken out of each permuted column. Permuting residuals instead is conservative for
    connectomes, whose eigenvalues are so alike that the few which it sets to zero widen the null.

    grams: each is runs x runs inner products, as -D²/2 is for distances D. They need not be centred.
    """

    def __init__(self, grams: Sequence[np.ndarray], design: Design, permutations: int, rng: Streams) -> None:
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
            tested = term.whole.tested
            cells = term.cells[:, None] == term.cells
            for gram, residual in zip(self._grams, residual_grams, strict=True):
                rows = term.rows(term.rows(gram).T)
                total = np.trace(rows) - (rows * cells).sum(axis=0) @ (1 / cells.sum(axis=0))
                shares.append(np.vdot(tested, residual @ tested) / total if residual.any() else 0.0)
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
    def _residual_grams(self) -> list[list[np.ndarray]]:
        """Terms x grams: the inner products of what the other terms leave. Zeros if that is only rounding."""

        def residual_gram(term: Term, gram: np.ndarray) -> np.ndarray:
            rest = term.whole.residuals(term.whole.residuals(term.rows(term.rows(gram).T)).T)
            return rest * (np.trace(rest) > 1e-9 * np.abs(gram).max())

        # A gram may be made when it is asked for, so each is read once.
        grams = (np.asarray(gram, dtype=float) for gram in self._grams)
        by_gram = [[residual_gram(term, gram) for term in self._terms] for gram in grams]
        return [list(by_term) for by_term in zip(*by_gram, strict=True)]


def p_from_draws(observed: np.ndarray, null: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p and step-down family-wise p, from nulls x draws x the shape of `observed`. Large is extreme."""
    statistics, nulls = observed.ravel(), null.reshape(*null.shape[:2], -1)
    p = np.max([p_values(statistics, draws) for draws in nulls], axis=0)
    p_fwe = np.max([min_p_stepdown(statistics, draws) for draws in nulls], axis=0)
    return p.reshape(observed.shape), p_fwe.reshape(observed.shape)


def _pseudo_f(term: Term, columns: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """For each draw of draws x orthonormal columns x rows."""
    if not (total := np.trace(gram)):
        return np.full(len(columns), np.nan)
    flat = columns.reshape(-1, len(gram))
    explained = np.einsum("dr,dr->d", flat @ gram, flat).reshape(len(columns), -1).sum(axis=1)
    return explained / np.maximum(total - explained, 1e-14 * total) * term.whole.df / columns.shape[1]
