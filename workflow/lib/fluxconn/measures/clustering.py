"""Recurring states by k-means, and whether other people have them too."""

import warnings
from functools import cache
from typing import Any

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.errors import InputError

_STARTS = 20
_SPLITS = 3
_FEW_VALUES, _SMALL_STEPS = 15_000, 30
_EVIDENCE_ROWS, _EVIDENCE_DIMENSIONS = 2400, 100


def find_states(rows: np.ndarray, people: np.ndarray, states: int, rng: np.random.Generator) -> Arrays:
    """Cluster rows x features, each row of which belongs to one of `people`.

    labels: each row's state, the commonest first.
    stability: for each state, how alike it is when found in two halves of the people.
    numbers, explained, agreement: for several numbers of states, the share of one half's variance that the
        other half's states explain, and the mean of `stability`. All are NaN with a single person.
    """
    if len(rows) < states:
        raise InputError(
            f"states: {states} is more than the {len(rows)} distinct windows. Lower it, or `window`."
        )
    points = rows - rows.mean(axis=0)
    if points.shape[1] > 2 * len(points):
        # The same distances, in as many dimensions as there are rows.
        values, vectors = np.linalg.eigh(points @ points.T)
        points = vectors * np.sqrt(values.clip(min=0))
    with warnings.catch_warnings(action="ignore"):
        labels = _k_means(points, states, _STARTS, rng)
        sizes = np.bincount(labels, minlength=states)
        if not sizes.all():
            raise InputError(f"states: the windows hold fewer than {states} different networks.")
        labels = np.argsort(np.argsort(-sizes, kind="stable"))[labels]
        some = slice(None, None, -(-len(points) // _EVIDENCE_ROWS))
        return {"labels": labels} | _evidence(points[some], people[some], labels[some], states, rng)


def split_half_stability(whole: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each state of `whole`, the cosine between its matches in two halves of the people.

    Each is states x features, as departures from the mean: what all states share would make any two alike.
    """
    from scipy.optimize import linear_sum_assignment

    whole, *halves = (unit_rows(own) for own in (whole, first, second))
    one, other = (half[linear_sum_assignment(whole @ half.T, maximize=True)[1]] for half in halves)
    return np.einsum("sf,sf->s", one, other)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Each row at length 1, unless it is 0."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def _evidence(
    points: np.ndarray, people: np.ndarray, labels: np.ndarray, states: int, rng: np.random.Generator
) -> Arrays:
    numbers = np.arange(max(2, states - 4), max(states + 3, 7))
    explained, agreement = np.full((2, _SPLITS, len(numbers)), np.nan)
    stability, total = np.full((_SPLITS, states), np.nan), np.einsum("rf,rf->r", points, points)
    for split in range(_SPLITS):
        first = np.isin(people, rng.permutation(np.unique(people))[::2])
        if min(first.sum(), (~first).sum()) < states:
            continue
        # Each half is clustered in its own leading components, so that neither learns from the other.
        halves = [(points[own], _leading(points[own], rng)) for own in (first, ~first)]
        for place, number in enumerate(numbers[numbers <= min(first.sum(), (~first).sum())]):
            found = [_means(own, _k_means(few, number, 2, rng), number) for own, few in halves]
            gains = [
                2 * own @ means.T - (means**2).sum(axis=1)
                for (own, _), means in zip(halves, found[::-1], strict=True)
            ]
            explained[split, place] = sum(gain.max(axis=1).sum() for gain in gains) / total.sum()
            agreement[split, place] = split_half_stability(found[0], *found).mean()
            if number == states:
                stability[split] = split_half_stability(_means(points, labels, states), *found)
    means = {"stability": stability, "explained": explained, "agreement": agreement}
    return {"numbers": numbers} | {name: np.nanmean(own, axis=0) for name, own in means.items()}


def _leading(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if min(points.shape) <= 2 * _EVIDENCE_DIMENSIONS:
        return points
    from sklearn.utils.extmath import randomized_svd

    left, sizes, _ = randomized_svd(points, _EVIDENCE_DIMENSIONS, n_iter=2, random_state=rng.integers(2**31))
    return left * sizes


def _means(points: np.ndarray, labels: np.ndarray, states: int) -> np.ndarray:
    members = (labels == np.arange(states)[:, None]).astype(points.dtype)
    return members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)


def _k_means(points: np.ndarray, states: int, starts: int, rng: np.random.Generator) -> np.ndarray:
    if points.size <= _FEW_VALUES:
        return small_k_means(points, states, starts, rng, _SMALL_STEPS)[0]
    from sklearn.cluster import KMeans

    # Sums taken by several threads come out differently from run to run.
    with _threads().limit(limits=1, user_api="openmp"):
        return KMeans(states, n_init=starts, random_state=int(rng.integers(2**31))).fit(points).labels_


@cache
def _threads() -> Any:
    """It sees only the libraries that are loaded by now, and is slow to make."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def small_k_means(
    rows: np.ndarray, count: int, starts: int, rng: np.random.Generator, steps: int = 10
) -> tuple[np.ndarray, float]:
    """The labels and their sum of squares. By scipy, as importing scikit-learn takes longer than this."""
    from scipy.cluster.vq import kmeans2

    def squares(labels: np.ndarray) -> float:
        members = labels == np.unique(labels)[:, None]
        return float(np.vdot(rows, rows) - np.sum((members @ rows) ** 2 / members.sum(axis=1)[:, None]))

    with warnings.catch_warnings(action="ignore"):  # A start that loses a cluster is not the best.
        best = min((kmeans2(rows, count, steps, minit="++", rng=rng)[1] for _ in range(starts)), key=squares)
    return best, squares(best)
