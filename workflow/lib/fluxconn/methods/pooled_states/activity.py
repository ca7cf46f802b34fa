"""States that differ in mean activity: their model, and its fit by EM.

A state is a mean in the cohort's slowest components. All states have one covariance, and each run has an
offset, since standardising a run shifts its levels by how long it spent in each state.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from fluxconn.methods.pooled_states import durations
from fluxconn.methods.pooled_states.blocks import LENGTHS, block_of_rows, kmeans_labels
from fluxconn.methods.pooled_states.frames import EMPTY, Frames, principal_axes, scatter

SLOW_COMPONENTS = 8
"""Enough to set nine states apart. Each further one mostly adds slow noise for the states to follow."""

BLOCK = LENGTHS[0]
# Longer than the autocorrelation of BOLD noise, at any usual TR.
_STRETCH = 32
# EM has settled when a round gains less than this much log-likelihood a frame.
_SETTLED = 2e-6
_OFFSET_ROUNDS = 6

CouplingLogs = Callable[[np.ndarray], np.ndarray]
"""From rows x states of beliefs, the tempered log-likelihoods of the rows' coupling."""


@dataclass(frozen=True, eq=False)
class ActivityStates:
    """means: states x slow components. covariance: around them.
    temperature: what the log-likelihoods are divided by, to allow for autocorrelation.
    dwell, successors, phases: see `durations.decode`.
    A result stores these fields, so they are a stored format.
    """

    means: np.ndarray
    covariance: np.ndarray
    temperature: float
    dwell: np.ndarray
    successors: np.ndarray
    phases: int

    @property
    def discriminants(self) -> np.ndarray:
        """Slow components x states."""
        return np.linalg.solve(self.covariance, self.means.T)

    def logs(self, values: np.ndarray) -> np.ndarray:
        """Rows x states: tempered log-likelihoods, less that under a mean of 0."""
        weights = self.discriminants / self.temperature
        return values @ weights - np.sum(self.means.T * weights, axis=0) / 2

    def decode(self, frames: Frames, logs: np.ndarray) -> durations.Decoded:
        return durations.decode(frames, logs, self.dwell, self.successors, self.phases)

    def take(self, states: np.ndarray) -> "ActivityStates":
        """Only these states, in this order."""
        successors = self.successors[np.ix_(states, states)]
        successors = successors / successors.sum(axis=1, keepdims=True)
        return replace(self, means=self.means[states], dwell=self.dwell[states], successors=successors)


@dataclass(frozen=True, eq=False)
class ActivityFit:
    """beliefs: rows x states. gains: each subject's tempered log-likelihood, over that of one state."""

    states: ActivityStates
    beliefs: np.ndarray
    gains: np.ndarray
    settled: bool

    @property
    def gain(self) -> float:
        return float(self.gains.sum())

    @property
    def labels(self) -> np.ndarray:
        return self.beliefs.argmax(axis=1)


def slow_filters(frames: Frames, components: int) -> np.ndarray:
    """Regions x slow components, slowest first, each of unit variance.

    Of the leading principal components, they are the combinations that keep most variance in the means of
    blocks (slow feature analysis; Wiskott and Sejnowski 2002). A lasting change of level is such a one.
    """
    variances, axes = principal_axes(frames.values, components)
    whitener = axes / np.sqrt(variances)
    means = block_means(frames) @ whitener
    return whitener @ np.linalg.eigh(scatter(means))[1][:, ::-1][:, :SLOW_COMPONENTS]


def filtered(frames: Frames, filters: np.ndarray) -> Frames:
    """The frames in the slow components, with a mean of 0 in each run."""
    values = (frames.values @ filters.astype(np.float32)).astype(float)
    return replace(frames, values=values - frames.run_means(values)[frames.run])


def block_means(frames: Frames) -> np.ndarray:
    """Blocks x columns."""
    block = block_of_rows(frames, BLOCK)
    starts = np.flatnonzero(np.diff(block, prepend=-1))
    return np.add.reduceat(frames.values, starts, axis=0) / np.bincount(block)[:, None]


def clustered_start(slow: Frames, states: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's first state, by k-means on the blocks' means in the slowest components."""
    labels = kmeans_labels(block_means(slow)[:, : states - 1], states, rng)
    return labels[block_of_rows(slow, BLOCK)]


def levelled_start(slow: Frames, states: int) -> np.ndarray:
    """Each row's first state, as equally common levels of the slowest component."""
    ranks = block_means(slow)[:, 0].argsort().argsort()
    return (ranks * states // len(ranks))[block_of_rows(slow, BLOCK)]


def fit_activity(
    slow: Frames,
    labels: np.ndarray,
    temperature: float,
    phases: int,
    rounds: int,
    coupling: CouplingLogs | None = None,
) -> ActivityFit:
    """EM from these labels, which have at least two states. With `coupling`, the paths follow that too."""
    labels = np.unique(labels, return_inverse=True)[1]
    number = labels.max() + 1
    beliefs = np.eye(number)[labels]
    # Visits start as twice as long as the blocks that gave the labels.
    dwell, successors = np.full(number, 2.0 * BLOCK), (1 - np.eye(number)) / (number - 1)
    rows, total_scatter = len(labels), scatter(slow.values)
    ridge = EMPTY * np.eye(len(total_scatter))
    run_sizes = np.bincount(slow.run)
    offsets = np.zeros((len(run_sizes), len(total_scatter)))
    earlier_gain, settled = -np.inf, False
    for _ in range(rounds):
        occupancy = slow.run_means(beliefs)
        counts = occupancy * run_sizes[:, None]
        sizes = counts.sum(axis=0) + 1e-9
        means = (beliefs.T @ slow.values + counts.T @ offsets) / sizes[:, None]
        # The runs have a mean of 0, so their offsets simply add to the scatter.
        shifted_scatter = total_scatter + (offsets.T * run_sizes) @ offsets
        covariance = (shifted_scatter - (means.T * sizes) @ means) / rows + ridge
        offsets = occupancy @ means
        states = ActivityStates(means, covariance, temperature, dwell, successors, phases)
        shifted = slow.values + offsets[slow.run]
        logs = states.logs(shifted)
        decoded = states.decode(slow, logs if coupling is None else logs + coupling(beliefs))
        beliefs, dwell, successors = decoded.beliefs, decoded.dwell, decoded.successors
        baseline = _mean_log_density(total_scatter + (offsets.T * run_sizes) @ offsets, rows, covariance)
        gain = decoded.evidence.mean() + baseline / temperature
        settled = abs(gain - earlier_gain) < _SETTLED
        if settled:
            break
        earlier_gain = gain
    one_state = _log_density(slow.values, total_scatter / rows + ridge)
    row_gains = decoded.evidence + (_log_density(shifted, covariance) - one_state) / temperature
    return ActivityFit(states, beliefs, np.bincount(slow.subject, row_gains), settled)


def apply_activity(states: ActivityStates, slow: Frames, coupling: np.ndarray | float = 0.0) -> np.ndarray:
    """Each row's state under given states. Only the runs' offsets are fitted. coupling: tempered logs."""
    shifted = slow.values
    for _ in range(_OFFSET_ROUNDS):
        beliefs = states.decode(slow, states.logs(shifted) + coupling).beliefs
        shifted = slow.values + (slow.run_means(beliefs) @ states.means)[slow.run]
    return beliefs.argmax(axis=1)


def calibrated_temperature(slow: Frames, fit: ActivityFit) -> float:
    """How many frames are worth one independent frame, along the line between the two farthest states.

    That is the variance of the residuals' sums over stretches, over what independent frames would give.
    """
    states, labels = fit.states, fit.labels
    products = states.means @ states.discriminants
    distances = products.diagonal()[:, None] + products.diagonal() - 2 * products
    first, second = np.unravel_index(distances.argmax(), distances.shape)
    line = states.discriminants[:, first] - states.discriminants[:, second]
    residuals = (slow.values - states.means[labels]) @ line
    residuals -= slow.run_means(residuals[:, None])[slow.run, 0]
    stretches = residuals[: len(residuals) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    if len(stretches) < 2:
        return states.temperature
    return max(float(stretches.sum(axis=1).var() / (_STRETCH * residuals.var() + 1e-300)), 1.0)


def removal_matrix(frames: Frames, filters: np.ndarray, states: ActivityStates) -> np.ndarray:
    """Regions x regions: regresses out of a frame whatever tells these states apart."""
    differences = states.discriminants[:, 1:] - states.discriminants[:, :1]
    weights = filters @ linalg.orth(differences)
    # The slow components are white, so `weights` gives white signals, and these are their regression slopes.
    patterns = scatter(frames.values) / len(frames.values) @ weights
    return np.eye(len(filters)) - weights @ patterns.T


def _log_density(values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of each row under a Gaussian with a mean of 0, up to a constant."""
    distances = np.einsum("tc,tc->t", values @ np.linalg.inv(covariance), values)
    return -(np.linalg.slogdet(covariance)[1] + distances) / 2


def _mean_log_density(summed_products: np.ndarray, rows: int, covariance: np.ndarray) -> float:
    """The mean of `_log_density`, from the rows' scatter."""
    distance = np.trace(np.linalg.solve(covariance, summed_products)) / rows
    return -float(np.linalg.slogdet(covariance)[1] + distance) / 2
