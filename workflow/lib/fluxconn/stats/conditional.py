"""Permutations of one covariate that keep its link to the others (Berrett, Wang, Barber and Samworth 2020).

An allowed order has a probability in proportion to exp(sum over people i of x[order[i]] . B z[i]), for
the tested covariate's columns x and the others' z. That is its exact distribution, given z and the set of
x's values, under a linear model of a number or a logistic one of a category. How the outcome depends on
z then does not matter. With B = 0 every allowed order is equally likely.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from fluxconn.core.correlation import standardise
from fluxconn.stats.design import Design
from fluxconn.stats.permutation import Exchangeability
from fluxconn.stats.term import group_means

# Rounds of swaps in a walk. Each offers everyone a swap, so few are left in place after so many.
_SWEEPS = 30
# Rounds of swaps from which B is fitted.
_FITTED_MOVES = 60
# A weak prior on B, for standardised columns. It matters only where z all but determines x.
_PRIOR_SD = 3.0
# With fewer people in the average stratum, too few could swap.
_LEAST_MEAN_STRATUM = 4


class ConditionalPermutation:
    """tested: people x its columns. others: people x theirs. `rng` must be the same in every shard."""

    def __init__(
        self, allowed: Exchangeability, tested: np.ndarray, others: np.ndarray, rng: np.random.Generator
    ):
        self._allowed = allowed
        self._x, z = standardise(tested), standardise(others)
        self._pull: np.ndarray | None = None
        if z.shape[1]:
            self._pull = z @ self._fit(z, rng).T
            # Draws walk out from a common start, which was reached from the data by the same steps in
            # reverse. So the data is one of them, however well the walk mixes (Besag and Clifford 1989).
            # That lets all draws be offered the same swaps, which is many times quicker.
            self._swaps = [kind for _ in range(_SWEEPS) for kind in allowed.swaps(rng)]
            self._start = self._walk(np.arange(allowed.people)[:, None], self._swaps[::-1], rng)

    @classmethod
    def of(
        cls, design: Design, terms: Sequence[str], rng: np.random.Generator, strata: np.ndarray | None = None
    ) -> Self:
        """Orders of people for some of a design's terms. A column that varies by run counts by its mean.

        People swap only within each category of the other terms, while enough of them still can. This is
        exact however the sites, say, differ in the tested covariate's mean or spread.
        """
        people = design.person.max() + 1
        strata = np.zeros(people, dtype=int) if strata is None else strata
        others = [name for name in design.table if name in design._columns and name not in terms]
        categories = [name for name in others if not pd.api.types.is_numeric_dtype(design.table[name])]
        for name in sorted(categories, key=lambda name: -design.table[name].nunique()):
            means = group_means(design._columns[name], design.person)
            finer = np.unique(np.column_stack([strata, means]), axis=0, return_inverse=True)[1].ravel()
            if people >= _LEAST_MEAN_STRATUM * (finer.max() + 1):
                strata = finer
                others.remove(name)
        tested, rest = (group_means(design.columns(names), design.person) for names in (terms, others))
        return cls(design.exchangeability(strata, not any(map(design._is_block, terms))), tested, rest, rng)

    def draw(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Number x people. Place i takes the tested covariate of person order[i]."""
        if self._pull is None:
            return self._allowed.draw(rng, number)
        return self._walk(np.repeat(self._start, number, axis=1), self._swaps, rng).T

    def _walk(
        self, orders: np.ndarray, swaps: Sequence[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator
    ) -> np.ndarray:
        """orders: people x draws. Each draw takes each swap at the odds that it gives (Barker 1965)."""
        assert self._pull is not None
        for one, other in swaps:
            held, offered, pull = orders[one], orders[other], self._pull[one] - self._pull[other]
            gain = sum(
                np.einsum("spd,sp->sd", x.take(offered) - x.take(held), pull[..., column])
                for column, x in enumerate(self._x.T)
            )
            moved = (offered - held) * (2 * rng.random(held[:, 0].shape) - 1 < np.tanh(gain / 2))[:, None]
            orders[one], orders[other] = held + moved, offered - moved
        return orders

    def _fit(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The B under which the data best beats the orders one move away: a logistic regression.

        Fitting on the moves themselves gives relatives, who move together, their proper weight.
        """
        size = self._x.shape[1] * z.shape[1]
        leads = [np.empty((0, size))]
        for one, other in (kind for _ in range(_FITTED_MOVES) for kind in self._allowed.swaps(rng)):
            products = np.einsum("spc,spk->sck", self._x[one] - self._x[other], z[one] - z[other])
            leads.append(products.reshape(-1, size))
        lead, prior = np.vstack(leads), _FITTED_MOVES / _PRIOR_SD**2

        def loss(slopes: np.ndarray) -> float:
            return np.logaddexp(0, -lead @ slopes).sum() + prior * slopes @ slopes / 2

        slopes = np.zeros(size)
        for _ in range(50):
            lost = special.expit(-lead @ slopes)
            hessian = (lead.T * lost * (1 - lost)) @ lead + prior * np.eye(size)
            step = np.linalg.solve(hessian, lead.T @ lost - prior * slopes)
            while loss(slopes + step) > loss(slopes) and np.abs(step).max() > 1e-6:
                step /= 2
            slopes += step
            if np.abs(step).max() < 1e-6:
                break
        return slopes.reshape(self._x.shape[1], z.shape[1])
