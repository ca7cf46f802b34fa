"""Given the paths, each state's network over all regions, and each subject's own version of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fluxconn.methods.pooled_states.frames import Frames, scatter, squared_norms
from fluxconn.methods.pooled_states.people import align, signal_to_noise
from fluxconn.methods.pooled_states.states import FOLDS, RIDGE, kept_shares, whiten
from fluxconn.plugin.arrays import to_correlation

_ROUNDS = 2
_FEWEST_OWN_FRAMES = 20


@dataclass(frozen=True, eq=False)
class SharedNetworks:
    """covariances: states x regions x regions, for the average person.
    maps: subjects x regions x regions; each takes a subject's standardised frame to the average person's.
    weights: for each row, the factor that gives it the usual length under its state.
    own_odds: how far people's correlations in a state truly depart from the shared, over one frame's noise.
    shrinkage: the weight, in frames, of the cohort's mean covariance in the typical state.
    individuality: how much of a subject's departure from the shared states was found to be stable.
    """

    covariances: np.ndarray
    maps: np.ndarray
    weights: np.ndarray
    own_odds: float
    shrinkage: float
    individuality: float

    def own(self, subject: int, values: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Covariances, states x regions x regions, as the subject with these weighted rows shows them.

        Each moves towards the subject's own frames in it, as far as those are reliable and are not already
        in the map, which is fitted to all of the subject's frames together.
        """
        back = np.linalg.inv(self.maps[subject].astype(float))
        states = back @ self.covariances @ back.T
        for state, size in zip(*np.unique(labels, return_counts=True), strict=True):
            share = self.own_odds * size / (1 + self.own_odds * size) * (1 - size / len(labels))
            states[state] += share * (scatter(values[labels == state]) / size - states[state])
        return states


def fit_networks(
    frames: Frames, labels: np.ndarray, states: int, known: np.ndarray | None = None
) -> SharedNetworks:
    """`frames` are of regions. With `known` covariances, only what is each subject's own is fitted."""
    weights = np.sqrt(frames.values.shape[1] / squared_norms(frames.values))
    values, shrinkage = frames.values * weights[:, None], 0.0
    covariances = _estimate(frames, values, labels, states)[0] if known is None else known
    for _ in range(_ROUNDS):
        weights = weights * _tyler_weights(values, labels, covariances)
        alignment = align(frames, labels, weights, known)
        values = alignment.values
        if known is None:
            covariances, shrinkage = _estimate(frames, values, labels, states)
    odds = signal_to_noise(_residuals(frames, labels, covariances))
    return SharedNetworks(covariances, alignment.maps, weights, odds, shrinkage, alignment.share)


def _estimate(
    frames: Frames, values: np.ndarray, labels: np.ndarray, number: int
) -> tuple[np.ndarray, float]:
    """The states, each shrunk to the cohort's mean as far as people disagree about it."""
    rows, regions = values.shape
    mean, identity = scatter(values), np.eye(regions)
    level = np.trace(mean) / (rows * regions)
    mean = (mean + regions * level * identity) / (rows + regions)
    states, strengths, fold = [], [], frames.owner % FOLDS
    for state in range(number):
        groups = [values[(labels == state) & (fold == part)] for part in range(fold.max() + 1)]
        scatters, sizes = np.array([own.T @ own for own in groups]), np.array(list(map(len, groups)), float)
        share = max(kept_shares(scatters, sizes, mean, np.zeros(regions, dtype=int))[0, 0], 1e-3)
        states.append(share * scatters.sum(axis=0) / max(sizes.sum(), 1) + (1 - share) * mean)
        strengths.append(sizes.sum() * (1 - share) / share)
    shrinkage = float(np.median(strengths)) if len(states) > 1 else float(regions)
    return np.array(states) + RIDGE * level * identity, shrinkage


def _tyler_weights(values: np.ndarray, labels: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Factors that give the rows of a state equal lengths under its covariance, and a mean square of 1."""
    weights = np.empty(len(labels), dtype=np.float32)
    for state in np.unique(labels):
        own = values[labels == state]
        inverse = 1 / squared_norms(whiten(own, covariances[state])[0]).astype(float)
        weights[labels == state] = np.sqrt(inverse * own.shape[1] / np.mean(inverse * squared_norms(own)))
    return weights


def _residuals(frames: Frames, labels: np.ndarray, states: np.ndarray) -> Iterator[tuple[list, int]]:
    """For each subject and state, two halves' departures from the shared correlations, summed over frames.

    What the subject shows in every state is in the map already, and is taken off. The rest is whitened, so
    that the few strongest components do not speak for all.
    """
    shared = to_correlation(states).astype(np.float32)
    white = np.linalg.inv(np.linalg.cholesky(shared.mean(axis=0)))
    for own in frames.subjects:
        visited = np.flatnonzero(np.bincount(labels[own]) >= _FEWEST_OWN_FRAMES)
        if len(visited) < 2:
            continue
        parts = [np.array_split(frames.values[own][labels[own] == state], 2) for state in visited]
        sizes = np.array([list(map(len, halves)) for halves in parts], dtype=np.float32)[:, :, None, None]
        apart = np.array([list(map(_correlations, halves)) for halves in parts]) - shared[visited, None]
        apart = white @ (apart - (sizes * apart).sum(axis=0) / sizes.sum(axis=0)) @ white.T
        yield from ((list(size * halves), int(size.sum())) for size, halves in zip(sizes, apart, strict=True))


def _correlations(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    centred /= np.sqrt(squared_norms(centred.T))
    return centred.T @ centred
