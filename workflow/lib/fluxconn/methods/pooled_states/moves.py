"""Merging and splitting states, judged by the held-out likelihood summed over all paths."""

from collections.abc import Callable, Sequence

import numpy as np

from fluxconn.methods.pooled_states.likelihood import Pool
from fluxconn.methods.pooled_states.paths import flat_prior, log_evidence

_MARGIN = 0.125
# A division of people at random gains 0.5 for each parameter and unit of odds, and a chosen one gains more.
_PERSON_MARGIN = 1.5
_RANGE = 300.0


class Moves:
    """The score of a set of states, kept up to date as some are replaced.

    Leaving a subject out does not undo the choice of who shares a state, so two states must beat one by a
    margin for each parameter. The margin is wider as far as the two divide people rather than times, in
    proportion to `odds`, the ratio of people's stable differences to noise. Without that, any cluster of
    people would pass for a state.
    """

    def __init__(
        self, pool: Pool, labels: np.ndarray, temperature: float, renewal: np.ndarray, odds: float
    ) -> None:
        self._pool, self._labels, self._temperature, self._renewal = pool, labels, temperature, renewal
        self._odds = odds
        self._starts = pool.frames.segment_starts(labels)
        self._logs = pool.all_held_out(labels) / temperature
        self._level = self._logs.max(axis=1)
        self._likelihood = dict(enumerate(map(self._exp, self._logs.T)))
        self._entries = dict(enumerate(np.bincount(labels[self._starts])))
        self._score = self._evidence(self._likelihood, self._entries)

    def merge(self) -> np.ndarray:
        """Try each state with the one that next best explains its frames, and return the new labels."""
        labels, states = self._labels.copy(), len(self._likelihood)
        if states == 1:
            return labels
        fit = np.array([self._logs[labels == state].mean(axis=0) for state in range(states)])
        loss = np.diag(fit)[:, None] - fit + np.diag(np.full(states, np.inf))
        pairs = [(state, loss[state].argmin()) for state in np.argsort(loss.min(axis=1), kind="stable")]
        merged: set[int] = set()
        for pair in dict.fromkeys((int(min(pair)), int(max(pair))) for pair in pairs):
            members = np.isin(labels, pair)
            if merged.isdisjoint(pair) and self._try(
                pair, {pair[0]: members}, -self._margin(members, labels == pair[0])
            ):
                labels[members] = pair[0]
                merged.update(pair)
        return np.unique(labels, return_inverse=True)[1]

    def split(self, halve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Try to part from each state the rows that `halve` flags, and return the new labels."""
        labels = self._labels.copy()
        for state in range(self._labels.max() + 1):
            members, new = labels == state, labels.max() + 1
            half = halve(members)
            if 0 < half.sum() < members.sum() and self._try(
                [state], {state: members & ~half, new: half}, self._margin(members, half)
            ):
                labels[half] = new
        return labels

    def _margin(self, members: np.ndarray, half: np.ndarray) -> float:
        owner, contrast = self._pool.frames.owner, members * (half - half[members].mean())
        between_people = np.sum(np.bincount(owner, contrast) ** 2 / np.bincount(owner)) / np.sum(contrast**2)
        regions = self._pool.values.shape[1]
        return (_MARGIN + _PERSON_MARGIN * between_people * self._odds) * regions * (regions + 1) / 2

    def _try(self, old: Sequence[int], new: dict[int, np.ndarray], margin: float) -> bool:
        """Replace the states `old` by states with the rows flagged in `new`, if that gains the margin."""
        likelihood = {state: column for state, column in self._likelihood.items() if state not in old}
        entries = {state: self._entries[state] for state in likelihood}
        for state, members in new.items():
            likelihood[state] = self._exp(self._pool.held_out(members) / self._temperature)
            entries[state] = members[self._starts].sum()
        score = self._evidence(likelihood, entries)
        if score <= self._score + margin:
            return False
        self._likelihood, self._entries, self._score = likelihood, entries, score
        return True

    def _exp(self, logs: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(logs - self._level, -_RANGE, _RANGE))

    def _evidence(self, likelihood: dict, entries: dict) -> float:
        frames = self._pool.frames
        prior = flat_prior(np.array(list(entries.values())), len(frames.subjects))
        return log_evidence(np.array(list(likelihood.values())), self._renewal, prior, frames.owner)
