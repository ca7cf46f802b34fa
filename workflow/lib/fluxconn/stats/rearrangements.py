"""The draws of a permutation test: every distinct rearrangement where they are few, and else a random sample.

Draws are always as many as were asked for, so that tests of different designs line up draw by draw. A
complete set comes first, less the data's own arrangement, and is then repeated. Exact p-values count
only that first round.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.stats.term import Term

Streams = Callable[..., np.random.Generator]

DRAWS_IN_BLOCK = 250
_MOST_ROWS_TO_LIST = 200
"""A larger design has few permutations only if a group has one or two members."""


def block_sizes(permutations: int) -> list[int]:
    """The number of draws in each block."""
    return [min(DRAWS_IN_BLOCK, permutations - start) for start in range(0, permutations, DRAWS_IN_BLOCK)]


@dataclass(frozen=True)
class Sampling:
    """How one of the two nulls was drawn.

    draws: those that a p-value counts, besides the data's own arrangement.
    exact: whether these are all that exist. least_p: the smallest p that they can give.
    """

    draws: int
    exact: bool
    least_p: float


class Rearrangements:
    """Permutations and sign flips for the tested terms of one design."""

    def __init__(self, terms: Sequence[Term], permutations: int, rng: Streams) -> None:
        self._terms, self._permutations, self._rng = terms, permutations, rng
        self.sizes = block_sizes(permutations)

    def orders(self, term: Term, block: int) -> np.ndarray:
        """Draws x the term's rows. Row i takes the covariates of row order[i]."""
        if self._all_orders is None:
            return term.orders(self._rng("permutations", block), self.sizes[block])
        return self._turn(self._all_orders, block)

    def signs(self, term: Term, block: int) -> np.ndarray:
        """Draws x the term's rows, of 1 and -1."""
        if self._all_signs is None:
            return term.signs(self._rng("flips", block), self.sizes[block])
        return self._turn(self._all_signs, block)[:, term.clusters]

    @cached_property
    def sampling(self) -> tuple[Sampling, Sampling]:
        """That of the permutations, and that of the sign flips. With no flips, the two are the same."""
        permuted = flipped = Sampling(self._permutations, False, 1 / (self._permutations + 1))
        if (orders := self._all_orders) is not None:
            ties = min(term.repeats_data(orders).sum() for term in self._terms)
            permuted = Sampling(len(orders) - 1, True, ties / len(orders))
        if (signs := self._all_signs) is not None:
            # Flipping everyone leaves the size of a statistic as it was.
            least_p = 2.0 ** (1 - max(term.informative for term in self._terms))
            flipped = Sampling(len(signs) - 1, True, least_p)
        return permuted, flipped if any(term.flips for term in self._terms) else permuted

    def counted(self, null: int, block: int) -> int:
        """How many of a block's draws, from its first, count towards a p-value."""
        return int(np.clip(self.sampling[null].draws - block * DRAWS_IN_BLOCK, 0, self.sizes[block]))

    def _turn(self, every: np.ndarray, block: int) -> np.ndarray:
        return every[(block * DRAWS_IN_BLOCK + np.arange(self.sizes[block])) % len(every)]

    def _shuffled(self, every: np.ndarray) -> np.ndarray:
        """The first, which is the data's own arrangement, goes last."""
        return np.vstack([self._rng("every rearrangement", 0).permutation(every[1:]), every[:1]])

    @cached_property
    def _all_orders(self) -> np.ndarray | None:
        if not self._terms or not self._permutations:
            return None
        first = self._terms[0]
        move_alike = all(
            term.within == first.within and np.array_equal(term.cells, first.cells) for term in self._terms
        )
        if not move_alike or len(first.cells) > _MOST_ROWS_TO_LIST:
            return None
        model = np.hstack([part for term in self._terms for part in (term.columns, term.others)])
        kinds = np.unique(np.column_stack([model, first.cells]), axis=0, return_inverse=True)[1].ravel()
        orders = distinct_orders(kinds, first.steps(), self._permutations + 1)
        return None if orders is None else self._shuffled(orders)

    @cached_property
    def _all_signs(self) -> np.ndarray | None:
        if not self._terms or not all(term.flips for term in self._terms):
            return None
        clusters = int(self._terms[0].clusters.max()) + 1
        if 2**clusters > self._permutations + 1:
            return None
        bits = np.arange(2**clusters)[:, None] >> np.arange(clusters) & 1
        return self._shuffled(1.0 - 2.0 * bits)


def distinct_orders(kinds: np.ndarray, steps: Sequence[np.ndarray], most: int) -> np.ndarray | None:
    """Orders x rows: one for each arrangement of `kinds` that the steps can reach, the data's own first.

    kinds: a number under 256 for each row, equal for rows that the model cannot tell apart.
    steps: orders which, one after another, make every allowed order. None if there are more than `most`.
    """
    kinds = kinds.astype(np.uint8)
    newest = np.arange(len(kinds))[None]
    rounds, seen = [newest], {kinds.tobytes()}
    while len(newest):
        reached = []
        for step in steps:
            moved = newest[:, step]
            for order, arrangement in zip(moved, kinds[moved], strict=True):
                if (key := arrangement.tobytes()) not in seen:
                    seen.add(key)
                    reached.append(order)
            if len(seen) > most:
                return None
        newest = np.array(reached, dtype=np.intp).reshape(-1, len(kinds))
        rounds.append(newest)
    return np.vstack(rounds)
