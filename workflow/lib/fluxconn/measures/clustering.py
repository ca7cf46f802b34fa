"""K-means, and how far two sets of states agree."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from fluxconn.core.errors import InputError

FEWEST_STARTS, MOST_STARTS = 20, 200
# Starts are added until so many have reached the best partition, give or take a twentieth of the rows.
# A better one that is half as easy to reach has then been missed with a chance under 1%.
_TIMES_REACHED, _SAME_PARTITION = 10, 0.95
# Large samples get fewer starts, which bounds the time at some seconds. They also have fewer local optima.
_VALUES_IN_ALL_STARTS = 100_000_000
# Wide rows are searched in their leading components, where the centres lie, and then refined in full.
_SEARCHED_COMPONENTS = 100
_QUICK_STARTS = 2
_FEATURES_DECOMPOSED_IN_FULL = 1000
# Up to this many values, scikit-learn spends most of a start in setting up, so all starts are made at once.
_FEW_VALUES = 50_000
_MOST_STEPS = 100


def best_k_means(rows: np.ndarray, states: int, rng: np.random.Generator) -> np.ndarray:
    """States x features: the centres of the best clustering of rows x features, the commonest first."""
    if len(rows) < states:
        raise InputError(
            f"states: {states} is more than the {len(rows)} distinct windows. Lower it, or `window`."
        )
    points = _leading_components(rows, rng)
    most_starts = np.clip(_VALUES_IN_ALL_STARTS // points.size, FEWEST_STARTS, MOST_STARTS)
    partitions: list[np.ndarray] = []
    while len(partitions) < most_starts:
        partitions += _partitions(points, states, FEWEST_STARTS, rng)
        labels = _best(points, partitions, states)
        reached = sum(label_agreement(partition, labels) >= _SAME_PARTITION for partition in partitions)
        if reached >= _TIMES_REACHED:
            break
    if points.shape != rows.shape:
        centred = rows - rows.mean(axis=0)
        (labels,) = _lloyd(centred, state_means(centred, labels, states)[None])
    sizes = np.bincount(labels, minlength=states)
    if not sizes.all():
        raise InputError(f"states: the windows hold fewer than {states} different networks.")
    return state_means(rows, labels, states)[np.argsort(-sizes, kind="stable")]


def quick_k_means(rows: np.ndarray, numbers: Sequence[int], rng: np.random.Generator) -> list[np.ndarray]:
    """For each number of states, their centres after a few starts. An empty state's is the mean row."""
    points, mean = _leading_components(rows, rng), rows.mean(axis=0)
    centred = rows - mean
    centres = []
    for states in numbers:
        labels = _best(points, _partitions(points, states, _QUICK_STARTS, rng), states)
        centres.append(mean + state_means(centred, labels, states))
    return centres


def state_means(rows: np.ndarray, labels: np.ndarray, states: int) -> np.ndarray:
    """States x features: the mean of the rows with each label. Zeros where there are none."""
    members = (labels == np.arange(states)[:, None]).astype(rows.dtype)
    return members @ rows / np.maximum(members.sum(axis=1, keepdims=True), 1)


def label_agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The share of rows that two labellings put in the same state, once their states are matched."""
    from scipy.optimize import linear_sum_assignment

    states = max(first.max(), second.max()) + 1
    shared = np.bincount(first * states + second, minlength=states**2).reshape(states, states)
    return float(shared[linear_sum_assignment(shared, maximize=True)].sum() / len(first))


def split_half_stability(whole: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each state of `whole`, the cosine between its matches in two halves of the people.

    Each is states x features, as departures from the mean: what all states share would make any two alike.
    """
    from scipy.optimize import linear_sum_assignment

    whole = unit_rows(whole)
    matches = []
    for half in (unit_rows(first), unit_rows(second)):
        _, order = linear_sum_assignment(whole @ half.T, maximize=True)
        matches.append(half[order])
    return np.einsum("sf,sf->s", *matches)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Rows x features, with each row at length 1 unless it is 0."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def small_k_means(
    rows: np.ndarray, count: int, starts: int, rng: np.random.Generator, steps: int = 10
) -> tuple[np.ndarray, float]:
    """Each row's cluster, and the sum of squares within clusters. For few rows x features."""
    from scipy.cluster.vq import kmeans2

    def within_squares(labels: np.ndarray) -> float:
        members = labels == np.unique(labels)[:, None]
        return float(np.vdot(rows, rows) - np.sum((members @ rows) ** 2 / members.sum(axis=1)[:, None]))

    with warnings.catch_warnings(action="ignore"):  # A start that loses a cluster is not the best.
        partitions = [kmeans2(rows, count, steps, minit="++", rng=rng)[1] for _ in range(starts)]
    best = min(partitions, key=within_squares)
    return best, within_squares(best)


def principal_axes(centred: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Axes x features: up to `most` leading principal axes of rows x features, along which the rows vary."""
    if centred.shape[1] <= _FEATURES_DECOMPOSED_IN_FULL:
        squares, vectors = np.linalg.eigh(centred.T.astype(float) @ centred)
        squares, axes = squares[::-1][:most], vectors.T[::-1][:most]
    else:
        from sklearn.utils.extmath import randomized_svd

        _, sizes, axes = randomized_svd(centred, most, random_state=int(rng.integers(2**31)))
        squares = sizes**2
    # Below this, an axis holds only the rounding errors of single precision.
    return axes[squares > 1e-10 * squares[0]].astype(float)


def _leading_components(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The rows about their mean; in fewer dimensions, if they are both many and wide."""
    centred = rows - rows.mean(axis=0)
    if centred.shape[1] <= 2 * _SEARCHED_COMPONENTS:
        return centred
    if len(centred) <= 2 * _SEARCHED_COMPONENTS:
        # The same distances, in as many dimensions as there are rows.
        variances, vectors = np.linalg.eigh(centred @ centred.T)
        return vectors * np.sqrt(variances.clip(min=0))
    from sklearn.utils.extmath import randomized_svd

    seed = int(rng.integers(2**31))
    scores, sizes, _ = randomized_svd(centred, _SEARCHED_COMPONENTS, n_iter=2, random_state=seed)
    return scores * sizes


def _best(centred: np.ndarray, partitions: Sequence[np.ndarray], states: int) -> np.ndarray:
    def between_squares(labels: np.ndarray) -> float:
        means = state_means(centred, labels, states).astype(float)
        return float(np.bincount(labels, minlength=states) @ (means**2).sum(axis=1))

    return max(partitions, key=between_squares)


def _partitions(points: np.ndarray, states: int, starts: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The labels that k-means reaches from each of so many starts."""
    if points.size <= _FEW_VALUES:
        return list(_lloyd(points, _spread_centres(points, states, starts, rng)))
    from sklearn.cluster import KMeans

    seeds = rng.integers(2**31, size=starts)
    # Sums taken by several threads come out differently from run to run.
    with _threads().limit(limits=1, user_api="openmp"), warnings.catch_warnings(action="ignore"):
        return [KMeans(states, n_init=1, random_state=seed).fit(points).labels_ for seed in seeds]


def _spread_centres(points: np.ndarray, states: int, starts: int, rng: np.random.Generator) -> np.ndarray:
    """Starts x states x features, by k-means++ (Arthur and Vassilvitskii 2007)."""
    squares = np.einsum("rf,rf->r", points, points)
    chosen = [rng.integers(len(points), size=starts)]
    distances = np.full((starts, len(points)), np.inf)
    for _ in range(states - 1):
        to_latest = squares - 2 * (points[chosen[-1]] @ points.T) + squares[chosen[-1], None]
        distances = np.minimum(distances, to_latest.clip(min=0))
        cumulative = distances.cumsum(axis=1)
        chosen.append((cumulative >= rng.random((starts, 1)) * cumulative[:, -1:]).argmax(axis=1))
    return points[np.transpose(chosen)]


def _lloyd(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Starts x rows, of the labels that Lloyd's steps reach from starts x states x features."""
    starts, states, features = centres.shape
    labels, moving = np.full((starts, len(points)), -1), np.arange(starts)
    for _ in range(_MOST_STEPS):
        closeness = (centres.reshape(-1, features) @ points.T).reshape(len(moving), states, -1)
        closeness -= (centres**2).sum(axis=2, keepdims=True) / 2
        nearest = closeness.argmax(axis=1)
        changed = (nearest != labels[moving]).any(axis=1)
        labels[moving] = nearest
        moving = moving[changed]
        if not len(moving):
            break
        members = (labels[moving, None] == np.arange(states)[:, None]).astype(points.dtype)
        centres = members @ points / np.maximum(members.sum(axis=2, keepdims=True), 1)
    return labels


@cache
def _threads() -> Any:
    """It sees only the libraries that are loaded by now, and is slow to make."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
