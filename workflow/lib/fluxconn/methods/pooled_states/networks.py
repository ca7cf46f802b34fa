"""Given the paths, each state's network over all regions, and each subject's version of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fluxconn.core.correlation import to_correlation
from fluxconn.methods.pooled_states.covariances import FOLDS, RIDGE, kept_shares, whiten
from fluxconn.methods.pooled_states.frames import Frames, scatter, squared_norms
from fluxconn.methods.pooled_states.people import align, signal_to_noise

_ROUNDS = 2
# Each half of a subject's frames in a state needs about ten for its correlations.
_FEWEST_PERSONAL_FRAMES = 20


@dataclass(frozen=True, eq=False)
class SharedNetworks:
    """covariances: states x regions x regions, for the average person.
    centres: states x regions, what was subtracted from the frames of each state first.
    maps: subjects x regions x regions; each takes a subject's standardised frame to the average person's.
    weights: for each row, the factor that gives it the usual length under its state.
    personal_odds: how far people's correlations in a state depart from the shared, over one frame's noise.
    shrinkage: the weight, in frames, of the cohort's mean covariance in the typical state.
    individuality: how much of a subject's departure from the shared states was found to be stable.
    map_odds: those of each round of `align`.
    """

    covariances: np.ndarray
    centres: np.ndarray
    maps: np.ndarray
    weights: np.ndarray
    personal_odds: float
    shrinkage: float
    individuality: float
    map_odds: np.ndarray

    def personal(self, subject: int, values: np.ndarray, labels: np.ndarray, rows: slice) -> np.ndarray:
        """Covariances, states x regions x regions, as one subject shows them.

        values, labels: the subject's standardised frames and their states, which are these `rows` of the fit.
        Each state moves towards the subject's frames in it, as far as those are reliable and are not already
        in the map, which is fitted to all of the subject's frames together.
        """
        weighted = (values - self.centres[labels]) * self.weights[rows, None]
        inverse_map = np.linalg.inv(self.maps[subject].astype(float))
        states = inverse_map @ self.covariances @ inverse_map.T
        for state, size in zip(*np.unique(labels, return_counts=True), strict=True):
            reliability = self.personal_odds * size / (1 + self.personal_odds * size)
            share = reliability * (1 - size / len(labels))
            states[state] += share * (scatter(weighted[labels == state]) / size - states[state])
        return states

    def of_newcomer(self, frames: Frames, labels: np.ndarray) -> np.ndarray:
        """`personal`, for one subject whose map is fitted now. Nothing else is learnt from their frames."""
        centred = replace(frames, values=frames.values - self.centres[labels])
        weights = np.sqrt(centred.values.shape[1] / squared_norms(centred.values))
        values = centred.values * weights[:, None]
        for odds in self.map_odds:
            weights = weights * _tyler_weights(values, labels, self.covariances)
            alignment = align(centred, labels, weights, self.covariances, odds)
            values = alignment.values
        alone = replace(self, maps=alignment.maps, weights=weights)
        return alone.personal(0, frames.values, labels, slice(None))


def state_means(frames: Frames, labels: np.ndarray, states: int) -> np.ndarray:
    """States x columns; 0 for a state that nobody visits."""
    members = (labels == np.arange(states)[:, None]).astype(np.float32)
    return members @ frames.values / np.maximum(members.sum(axis=1, keepdims=True), 1)


def fit_networks(
    frames: Frames, labels: np.ndarray, states: int, known: np.ndarray | None = None, centre: bool = False
) -> SharedNetworks:
    """`frames` are of regions. With `known` covariances, only the subjects' maps are fitted.

    centre: remove each state's mean, so that the co-activation that defines a state is not read as coupling.
    """
    centres = np.zeros((states, frames.values.shape[1]), dtype=np.float32)
    if centre:
        centres = state_means(frames, labels, states)
        frames = replace(frames, values=frames.values - centres[labels])
    weights = np.sqrt(frames.values.shape[1] / squared_norms(frames.values))
    values, shrinkage = frames.values * weights[:, None], 0.0
    covariances = _estimate(frames, values, labels, states)[0] if known is None else known
    map_odds = np.empty(_ROUNDS)
    for number in range(_ROUNDS):
        weights = weights * _tyler_weights(values, labels, covariances)
        alignment = align(frames, labels, weights, known)
        values, map_odds[number] = alignment.values, alignment.odds
        if known is None:
            covariances, shrinkage = _estimate(frames, values, labels, states)
    odds = signal_to_noise(_residuals(frames, labels, covariances))
    return SharedNetworks(
        covariances, centres, alignment.maps, weights, odds, shrinkage, alignment.share, map_odds
    )


def _estimate(
    frames: Frames, values: np.ndarray, labels: np.ndarray, number: int
) -> tuple[np.ndarray, float]:
    """The states, each shrunk to the cohort's mean as far as people disagree about it; and the shrinkage."""
    rows, regions = values.shape
    total, identity = scatter(values), np.eye(regions)
    variance = np.trace(total) / (rows * regions)
    mean = (total + regions * variance * identity) / (rows + regions)
    fold, one_band = frames.subject % FOLDS, np.zeros(regions, dtype=int)
    states, strengths = [], []
    for state in range(number):
        groups = [values[(labels == state) & (fold == part)] for part in range(fold.max() + 1)]
        scatters = np.array([group.T @ group for group in groups])
        sizes = np.array(list(map(len, groups)), dtype=float)
        share = max(kept_shares(scatters, sizes, mean, one_band)[0, 0], 1e-3)
        states.append(share * scatters.sum(axis=0) / max(sizes.sum(), 1) + (1 - share) * mean)
        strengths.append(sizes.sum() * (1 - share) / share)
    shrinkage = float(np.median(strengths)) if len(states) > 1 else float(regions)
    return np.array(states) + RIDGE * variance * identity, shrinkage


def _tyler_weights(values: np.ndarray, labels: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Factors that give the rows of a state equal lengths under its covariance, and a mean square of 1."""
    weights = np.empty(len(labels), dtype=np.float32)
    for state in np.unique(labels):
        members = values[labels == state]
        inverse = 1 / squared_norms(whiten(members, covariances[state])[0]).astype(float)
        mean_square = np.mean(inverse * squared_norms(members))
        weights[labels == state] = np.sqrt(inverse * members.shape[1] / mean_square)
    return weights


def _residuals(frames: Frames, labels: np.ndarray, states: np.ndarray) -> Iterator[tuple[list, int]]:
    """For each subject and state, two halves' departures from the shared correlations, summed over frames.

    What the subject shows in every state is in the map already, and is taken off. The rest is whitened, so
    that the few strongest components do not speak for all.
    """
    shared = to_correlation(states).astype(np.float32)
    whitener = np.linalg.inv(np.linalg.cholesky(shared.mean(axis=0)))
    for rows in frames.subjects:
        visited = np.flatnonzero(np.bincount(labels[rows]) >= _FEWEST_PERSONAL_FRAMES)
        if len(visited) < 2:
            continue
        # The next three are states x halves.
        pieces = [np.array_split(frames.values[rows][labels[rows] == state], 2) for state in visited]
        sizes = np.array([list(map(len, halves)) for halves in pieces], dtype=np.float32)[:, :, None, None]
        departures = np.array([list(map(_correlations, halves)) for halves in pieces]) - shared[visited, None]
        departures = departures - (sizes * departures).sum(axis=0) / sizes.sum(axis=0)
        for size, halves in zip(sizes, whitener @ departures @ whitener.T, strict=True):
            yield list(size * halves), int(size.sum())


def _correlations(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    centred /= np.sqrt(squared_norms(centred.T))
    return centred.T @ centred
