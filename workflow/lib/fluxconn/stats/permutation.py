"""Permutations of people, and the p-values that come from them."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd


class Exchangeability:
    """Which rearrangements of people are allowed.

    Families move whole, swapping with families of the same make-up, and their members are
    shuffled within them (Winkler et al. 2015). People only ever swap with others of their stratum.
    """

    def __init__(self, people: int, families: np.ndarray | None = None, strata: np.ndarray | None = None):
        self.people = people
        strata = np.zeros(people, dtype=int) if strata is None else np.unique(strata, return_inverse=True)[1]
        members = defaultdict(list)
        for person in np.argsort(strata, kind="stable"):
            members[person if families is None else families[person]].append(person)
        alike = defaultdict(list)
        for family in members.values():
            alike[tuple(strata[family])].append(family)
        # For each make-up: families x members, and the members' strata.
        self._blocks = [(np.array(group), np.array(make_up)) for make_up, group in sorted(alike.items())]

    def draw(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Random allowed orders, number x people. Place i takes the values of person order[i]."""
        orders = np.empty((number, self.people), dtype=np.intp)
        for block, strata in self._blocks:
            moved = block[rng.random((number, len(block))).argsort(axis=1)]
            within = (strata + rng.random(moved.shape)).argsort(axis=2)
            orders[:, block] = np.take_along_axis(moved, within, axis=2)
        return orders

    def steps(self) -> list[np.ndarray]:
        """Orders that swap two neighbouring families, or two relatives. Together they make all others."""
        steps = []
        for families, strata in self._blocks:
            steps += [swap(self.people, *pair) for pair in pairwise(families)]
            alike = np.flatnonzero(strata[1:] == strata[:-1])
            steps += [swap(self.people, *families[0, place : place + 2]) for place in alike]
        return steps

    def swaps(self, rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
        """Random small steps between allowed orders: two families change places, or two relatives.

        Each kind is the two sides' places, both swaps x people on a side. No two of a kind share a person.
        """
        swaps = []
        for block, strata in self._blocks:
            if len(block) > 1:
                families = rng.permutation(block)[: len(block) // 2 * 2]
                swaps.append((families[::2], families[1::2]))
            for stratum in np.flatnonzero(np.bincount(strata) > 1):
                alike = rng.permuted(block[:, strata == stratum], axis=1)
                pairs = alike[:, : alike.shape[1] // 2 * 2].reshape(-1, 2)
                swaps.append((pairs[:, :1], pairs[:, 1:]))
        return swaps


def swap(rows: int, one: np.ndarray | int, other: np.ndarray | int) -> np.ndarray:
    """The order of so many rows in which these places have changed with those."""
    order = np.arange(rows)
    order[one], order[other] = other, one
    return order


def _at_least(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How many entries reach each value. A tie that rounding has broken still counts."""
    return len(ascending) - np.searchsorted(ascending, values * (1 - 1e-9 * np.sign(values)))


def p_values(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Each test's p from draws x tests, where large is extreme. The observed value counts as a draw."""
    reached = null >= observed * (1 - 1e-9 * np.sign(observed))
    return np.where(np.isnan(observed), np.nan, (1 + reached.sum(axis=0)) / (1 + len(null)))


def max_statistic_p(observed: np.ndarray, null_maxima: np.ndarray) -> np.ndarray:
    """Family-wise p for tests on one scale, from each draw's largest statistic over all of them."""
    p = (1 + _at_least(np.sort(null_maxima), observed)) / (1 + len(null_maxima))
    return np.where(np.isnan(observed), np.nan, p)


def min_p_stepdown(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Family-wise p for tests whose null distributions differ (Westfall and Young 1993).

    null: draws x tests, with the same draws for all tests. Where draws or distinct permutations are few,
    every test has its least p in some draw. Equal p-values are therefore ranked by how many standard
    deviations the statistic lies above its own test's mean.
    """
    tested = np.flatnonzero(~np.isnan(observed))
    adjusted = np.full(len(observed), np.nan)
    if len(tested):
        draws = np.vstack([observed, null])[:, tested]
        ranks = np.column_stack([_at_least(np.sort(column), column) for column in draws.T])
        ranks = ranks - _tie_breaks(draws)
        order = np.argsort(ranks[0], kind="stable")
        smallest = np.minimum.accumulate(ranks[:, order[::-1]], axis=1)[:, ::-1]
        adjusted[tested[order]] = np.maximum.accumulate((smallest <= ranks[0, order] + 1e-7).mean(axis=0))
    return adjusted


def _tie_breaks(draws: np.ndarray) -> np.ndarray:
    """Draws x tests, between 0 and 1, and rising with the standardised statistic."""
    finite = np.nan_to_num(draws.astype(float), posinf=1e100, neginf=-1e100)
    spread = finite.std(axis=0)
    z = (finite - finite.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return 0.5 + np.arctan(z) / np.pi


def fdr(p: np.ndarray) -> np.ndarray:
    """Each p as a false discovery rate (Benjamini and Hochberg 1995). NaN is no test."""
    order = np.argsort(p)[: np.isfinite(p).sum()]
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate((p[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[::-1]
    return q


def design_columns(covariates: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each covariate's columns: itself, or an indicator for each level after the first in sorted order."""
    return {
        str(name): values.to_numpy(dtype=float)[:, None]
        if pd.api.types.is_numeric_dtype(values)
        else pd.get_dummies(values, drop_first=True).to_numpy(dtype=float)
        for name, values in covariates.items()
    }
