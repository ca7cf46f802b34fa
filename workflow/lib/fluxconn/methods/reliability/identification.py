"""Is a person's visit more like their own other visit than like anyone else's (Finn et al. 2015)?"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

MOST_CANDIDATES = 1000
"""Comparing everyone with everyone is quadratic. A larger cohort is split into groups of this size."""
FEWEST_TO_CORRELATE = 10
"""Fewer features have too little of a profile to correlate, so their distance is used."""

# Similarities that differ by less than this are tied, and a tie identifies nobody.
_TIED = 1e-6
_Z = 1.959964


class Trials(NamedTuple):
    """An entry for each attempt: a person's visit on occasion `target` against all on occasion `database`.

    person, match: whose visit it is, and whose was most like it. candidates: the visits that it was put
        against.
    own, best_other: its similarity to the person's own, and the highest to anyone else's.
    """

    person: np.ndarray
    target: np.ndarray
    database: np.ndarray
    match: np.ndarray
    candidates: np.ndarray
    own: np.ndarray
    best_other: np.ndarray
    identified: np.ndarray


def identify(values: np.ndarray, by_correlation: bool) -> Trials:
    """From people x occasions x features, with NaN for what is missing. `values` is overwritten.

    by_correlation: the similarity is Pearson's r over the features. Otherwise it is minus the root mean
    square difference of the standardised features. Either way a missing value is given its feature's mean.
    """
    present = np.isfinite(values).any(axis=2)
    _make_comparable(values.reshape(-1, values.shape[2]), by_correlation)
    numbers, similarities = np.empty(0, int), np.empty(0)
    trials = [
        Trials(numbers, numbers, numbers, numbers, numbers, similarities, similarities, np.empty(0, bool))
    ]
    for first, second in combinations(range(values.shape[1]), 2):
        similarity = (values[:, first] @ values[:, second].T).astype(float)
        if not by_correlation:
            squares = [np.einsum("pf,pf->p", values[:, side], values[:, side]) for side in (first, second)]
            squared_distances = np.maximum(np.add.outer(*squares) - 2 * similarity, 0)
            similarity = -np.sqrt(squared_distances / values.shape[2])
        for target, database, matrix in ((first, second, similarity), (second, first, similarity.T)):
            if present[:, database].sum() > 1:
                trials.append(_attempts(matrix, present, target, database))
    return Trials(*map(np.concatenate, zip(*trials, strict=True)))


def _make_comparable(visits: np.ndarray, by_correlation: bool) -> None:
    """In place, so that the products of visits x features give their similarity."""
    missing = ~np.isfinite(visits)
    visits[missing] = 0
    known = np.maximum(len(visits) - missing.sum(axis=0), 1)
    means = (visits.sum(axis=0, dtype=float) / known).astype(visits.dtype)
    np.copyto(visits, means, where=missing)
    if by_correlation:
        visits -= visits.mean(axis=1, keepdims=True)
        scales = np.sqrt(np.einsum("vf,vf->v", visits, visits))[:, None]
    else:
        visits -= means
        scales = np.sqrt(np.einsum("vf,vf->f", visits, visits) / known)
    visits /= np.where(scales > 0, scales, 1)


def _attempts(similarity: np.ndarray, present: np.ndarray, target: int, database: int) -> Trials:
    """similarity: people at `target` x people at `database`. present: people x occasions."""
    people = np.flatnonzero(present[:, target] & present[:, database])
    to_others = np.where(present[:, database], similarity[people], -np.inf)
    to_others[np.arange(len(people)), people] = -np.inf
    own, best_other = similarity[people, people], to_others.max(axis=1)
    identified = own > best_other + _TIED
    return Trials(
        person=people,
        target=np.full(len(people), target),
        database=np.full(len(people), database),
        match=np.where(identified, people, to_others.argmax(axis=1)),
        candidates=np.full(len(people), present[:, database].sum()),
        own=own,
        best_other=best_other,
        identified=identified,
    )


def share_interval(share: float, people: int) -> tuple[float, float]:
    """Wilson's 95% interval. A person's attempts tend to agree, so each person counts once."""
    centre = share + _Z**2 / (2 * people)
    margin = _Z * np.sqrt(share * (1 - share) / people + _Z**2 / (4 * people**2))
    low, high = np.clip((centre + np.array([-margin, margin])) / (1 + _Z**2 / people), 0, 1)
    return float(min(low, share)), float(max(high, share))
