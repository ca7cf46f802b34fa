"""Refines a guess at the states of coupling: paths and states in turn."""

from copy import copy

import numpy as np

from fluxconn.methods.pooled_states.chain import MOST_ROUNDS, SETTLED, Chain
from fluxconn.methods.pooled_states.covariances import Pool, State
from fluxconn.methods.pooled_states.frames import Frames

FEW_STATES = 6
"""Among more states than this, each matters less and a round costs more."""

# A state is estimated again once this share of its frames has changed.
_STALE = 0.03
# Visits of under four frames are noise, at any usual TR.
_HIGHEST_RATE = 0.25
# Longer than the autocorrelation of BOLD noise, and shorter than most visits.
_STRETCH = 32
_MOST_ALIGNMENTS = 3
# A rate that grows by less than this factor in a round has settled.
_RISING_RATE = 1.03


class Search(Chain):
    """Starts with one state. Each subject is decoded by states that other subjects gave.

    logs: rows x states; the log-likelihoods that the next decoding uses.
    evidence: the log-likelihood of the last decoding.
    """

    def __init__(self, frames: Frames) -> None:
        super().__init__(frames)
        self.evidence = 0.0
        self.realign()
        self.pool = Pool(frames, self.values)
        self._set([self.pool.state(np.ones(len(self.labels)))])

    @property
    def visits(self) -> np.ndarray:
        return self.frames.visits(self.labels, len(self.states))

    @property
    def prior(self) -> np.ndarray:
        return self.visits.sum(axis=0) + 1.0

    def gain(self) -> float:
        """The evidence over that for no change within any subject. Dividing people earns none."""
        return self.evidence - self.pool.unchanging(self.states, self.labels) / self.temperature

    def starting_from(self, labels: np.ndarray) -> "Search":
        search = copy(self)
        search.labels = labels
        search._set([self.pool.state(labels == state) for state in range(labels.max() + 1)])
        return search

    def refine(self, rounds: int = MOST_ROUNDS, fewest: int = 1) -> "Search":
        """Go on until the paths settle, or a round would leave fewer than `fewest` states."""
        for _ in range(rounds):
            prior, earlier_labels = self.prior, self.labels
            beliefs, self.evidence = self.decode(self.logs, prior)
            # A state that one subject alone visits is not shared.
            visitors = np.count_nonzero(self.frames.counts(beliefs.argmax(axis=1), len(prior)), axis=0)
            shared = visitors > 1
            if shared.sum() < fewest:
                break
            if not shared.all():
                beliefs, self.evidence = self._keep(shared)
                earlier_labels = np.where(shared, np.cumsum(shared) - 1, -1)[earlier_labels]
            self._adopt(beliefs)
            self.settled = bool(np.mean(self.labels != earlier_labels) < SETTLED)
            if self.settled:
                break
        return self

    def tune(self, fewest: int = 1) -> "Search":
        """Fit the temperature and the rate to the paths, and the paths to them."""
        if (states := len(self.states)) > 1:
            self.temperature = self._calibrated_temperature()
            switches = self.visits.sum() - len(self.frames.runs)
            steps = self.frames.elapsed[np.isfinite(self.frames.elapsed)].sum()
            # A fresh draw may give the same state again.
            self.rate = min((switches + 1) / (steps + 2) * states / (states - 1), _HIGHEST_RATE)
        return self.refine(4, fewest)

    def with_settled_rate(self) -> "Search":
        """Tuned for as long as the rate rises. Too low a rate hides the visits that would raise it."""
        search = self
        for _ in range(MOST_ROUNDS):
            tuned = copy(search).tune(len(search.states))
            if tuned.rate < _RISING_RATE * search.rate:
                break
            search = tuned
        return search

    def without_one(self) -> "Search":
        """The search without the state that is missed least, refined."""
        search, states = copy(self), len(self.states)
        kept = np.arange(states) != self.least_missed(self.logs, self.prior)
        search._adopt(search._keep(kept)[0])
        return search.refine(4 if states <= FEW_STATES else 2, states - 1)

    def realigned(self) -> "Search":
        """With maps that allow for each subject's occupancy, for as long as they predict better."""
        best, best_gain = self, self.gain()
        for _ in range(_MOST_ALIGNMENTS):
            search = copy(best)
            search.realign(np.array([state.covariance for state in best.states]))
            search.pool = Pool(self.frames, search.values)
            search._set([search.pool.state(state.members) for state in best.states])
            gain = search.refine(4, len(best.states)).gain()
            if gain <= best_gain:
                break
            best, best_gain = search, gain
        return best

    def personalised(self) -> "Search":
        """The last step: paths from each subject's version of the states, unless that loses a state."""
        search = copy(self)
        search.logs = search.personalise(self.logs, self.prior, search._states_without)
        return search if search.visits.any(axis=0).all() else self

    def _states_without(self, subject: int) -> np.ndarray:
        return np.array([state.without(subject) for state in self.states])

    def _set(self, states: list[State]) -> None:
        self.states = states
        self.logs = np.column_stack([state.logs for state in states])

    def _keep(self, kept: np.ndarray) -> tuple[np.ndarray, float]:
        """Drop all but the flagged states, and decode."""
        prior = self.prior[kept]
        self._set([state for state, keep in zip(self.states, kept, strict=True) if keep])
        return self.decode(self.logs, prior)

    def _adopt(self, beliefs: np.ndarray) -> None:
        self.labels = beliefs.argmax(axis=1)
        states = []
        for members, state in zip(beliefs.T, self.states, strict=True):
            stale = np.abs(members - state.members).sum() > _STALE * members.sum()
            states.append(self.pool.state(members) if stale else state)
        self._set(states)

    def _calibrated_temperature(self) -> float:
        """A true log-likelihood ratio has a variance of twice its mean: the temperature makes that so.

        The ratio is of each frame's state to that state's nearest rival. Its variance is taken over stretches
        of frames, to take in autocorrelation and whatever else the model leaves out.
        """
        temperatures, weights = [], []
        for state in range(len(self.states)):
            logs = self.logs[self.labels == state]
            if len(logs) < 2 * _STRETCH:
                continue
            means = logs.mean(axis=0)
            means[state] = -np.inf
            ratios = logs[:, state] - logs[:, means.argmax()]
            sums = ratios[: len(ratios) // _STRETCH * _STRETCH].reshape(-1, _STRETCH).sum(axis=1)
            if sums.mean() > 0:
                temperatures.append(sums.var(ddof=1) / (2 * sums.mean()))
                weights.append(float(len(sums)))
        if not temperatures:
            return self.temperature
        return max(float(np.exp(np.average(np.log(np.array(temperatures) + 1e-9), weights=weights))), 1.0)
