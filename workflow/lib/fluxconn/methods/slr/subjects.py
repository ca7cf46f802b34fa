"""Splitting and resampling subjects, with families kept whole."""

from collections.abc import Sequence

import numpy as np

SETS = ("training", "tuning", "validation")


def split(families: np.ndarray, sizes: Sequence[float], rng: np.random.Generator) -> np.ndarray:
    """Each subject's index into SETS. `families` numbers each subject's family, from 0.

    Every set of positive size gets at least one family; the rest go where the shortfall is largest.
    """
    members = np.bincount(families)
    wanted = np.flatnonzero(sizes)
    shortfall = np.asarray(sizes, dtype=float)[wanted] * len(families) / sum(sizes)
    sets = np.empty(len(members), dtype=int)
    for turn, family in enumerate(rng.permutation(len(members))):
        chosen = turn if turn < len(wanted) else shortfall.argmax()
        sets[family] = wanted[chosen]
        shortfall[chosen] -= members[family]
    return sets[families]


def bootstrap_weights(families: np.ndarray, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """Resamples x subjects: how often each is drawn, when families are drawn with replacement."""
    number = families.max() + 1
    return rng.multinomial(number, np.full(number, 1 / number), size=resamples)[:, families]
