"""Splits of a task's rows into those that a model is trained on and those that it is tested on."""

from typing import NamedTuple

import numpy as np

INNER_FOLDS = 5
# With this many rows held out, an error is known to a few percent. More inner folds would only cost time.
_ENOUGH_HELD_OUT = 1500


class Fold(NamedTuple):
    """Row numbers."""

    train: np.ndarray
    test: np.ndarray


def random_folds(groups: np.ndarray, number: int, rng: np.random.Generator) -> list[Fold]:
    """Folds that keep each group of rows whole.

    They are not stratified: folds that are balanced for the real target alone would favour it over its
    permutations.
    """
    # These are the folds of scikit-learn's GroupKFold, whose import takes as long as a fold.
    shuffled = np.random.RandomState(int(rng.integers(2**32))).permutation(np.unique(groups))
    held_out = (np.isin(groups, part) for part in np.array_split(shuffled, min(number, len(shuffled))))
    return [Fold(np.flatnonzero(~is_test), np.flatnonzero(is_test)) for is_test in held_out]


def site_folds(sites: np.ndarray, groups: np.ndarray) -> list[Fold]:
    """A fold for each site. A group with a row at that site is not trained on, even at another."""
    folds = []
    for site in np.unique(sites):
        at_site = sites == site
        related = np.isin(groups, groups[at_site])
        folds.append(Fold(np.flatnonzero(~related), np.flatnonzero(at_site)))
    return folds


def inner_fold_count(training_rows: int) -> int:
    """How many of the `INNER_FOLDS` are used: all, unless fewer already hold out enough rows."""
    return min(INNER_FOLDS, int(np.ceil(_ENOUGH_HELD_OUT * INNER_FOLDS / training_rows)))


def inner_folds(groups: np.ndarray, rng: np.random.Generator) -> list[Fold]:
    """Folds within a training set, whose rows have these `groups`. They number its rows from 0."""
    return random_folds(groups, INNER_FOLDS, rng)[: inner_fold_count(len(groups))]
