"""Finds the states: start from too many, then decode, merge and split in turn until nothing changes."""

import numpy as np

from fluxconn.methods.pooled_states import guesses
from fluxconn.methods.pooled_states.likelihood import Frames, Pool, squared_norms
from fluxconn.methods.pooled_states.moves import Moves
from fluxconn.methods.pooled_states.paths import best_path, flat_prior
from fluxconn.methods.pooled_states.people import align, tyler_weights

MOST_ROUNDS = 25
_DECODES = 3
_SETTLED = 0.01
_FIRST_RATE, _HIGHEST_RATE = 0.01, 0.25
_BARRED = -1e12


class Search:
    """`labels` holds each row's state, and `temperature` divides every log-likelihood."""

    def __init__(self, frames: Frames, temperature: float, rng: np.random.Generator) -> None:
        self.frames, self.temperature, self._rng = frames, temperature, rng
        rows, regions = frames.values.shape
        self.labels = np.zeros(rows, dtype=np.int64)
        self._weights = np.sqrt(regions / squared_norms(frames.values))
        self.pool = Pool(frames, frames.values * self._weights[:, None], float(regions))
        self.rate = _FIRST_RATE
        self.converged = False
        self.history: list[int] = []
        self.refresh()
        self.labels = guesses.first_labels(self.pool, rng)

    @property
    def states(self) -> int:
        return int(self.labels.max()) + 1

    def run(self) -> None:
        """Go on until a round keeps the same states and moves under 1% of the frames."""
        self.converged = False
        split_from: list[int] = []
        for _ in range(MOST_ROUNDS):
            settled = self.decode() < _SETTLED
            for _ in range(0 if settled else _DECODES - 1):
                if self.decode() < _SETTLED:
                    break
            self.history.append(self.states)
            self.refresh()
            moves = Moves(self.pool, self.labels, self.temperature, self._renewal(), self.alignment.odds)
            self.labels = moves.merge()
            # Two splits from this many states that were both undone mark a borderline state: do without it.
            if self.states == self.history[-1] and split_from.count(self.states) < 2:
                self.labels = moves.split(self._halve)
                if self.states > self.history[-1]:
                    split_from.append(self.history[-1])
            if self.states != self.history[-1]:
                self.refresh()
            elif settled:
                self.converged = True
                return
        self.decode()

    def refresh(self) -> None:
        """Given the paths, update the frames' weights, the subjects' maps and the shrinkage."""
        self._weights = self._weights * tyler_weights(self.pool, self.labels)
        self.alignment = align(self.frames, self.labels, self._weights)
        self.pool = Pool(self.frames, self.alignment.values, self.pool.strength)
        if self.states > 1:
            self.pool.tune_strength(self.labels)

    def decode(self, prior: np.ndarray | None = None) -> float:
        """Give each subject the best path through the others' states. Return the share of rows moved."""
        logs = self.pool.all_held_out(self.labels) / self.temperature
        if prior is None:
            prior = flat_prior(self.entries().sum(axis=0), len(self.frames.subjects))
        barred = np.zeros(self.states, dtype=bool)
        while not barred.all():
            labels = best_path(np.where(barred, _BARRED, logs), self._renewal(), prior, self.frames.owner)
            # A state that one subject alone visits is not shared.
            lonely = np.count_nonzero(self._entries(labels), axis=0) == 1
            if not lonely.any():
                break
            barred |= lonely
        else:
            labels = np.zeros_like(self.labels)
        moved = float(np.mean(labels != self.labels))
        self.labels = np.unique(labels, return_inverse=True)[1]
        steps = self.frames.elapsed[np.isfinite(self.frames.elapsed)].sum()
        self.rate = min((self.frames.switches(self.labels) + 1) / (steps + 2), _HIGHEST_RATE)
        return moved

    def entries(self) -> np.ndarray:
        """Subjects x states: how often each enters each."""
        return self._entries(self.labels)

    def _entries(self, labels: np.ndarray) -> np.ndarray:
        starts = self.frames.segment_starts(labels)
        counts = np.zeros((len(self.frames.subjects), self.states))
        np.add.at(counts, (self.frames.owner[starts], labels[starts]), 1)
        return counts

    def _renewal(self) -> np.ndarray:
        return 1 - (1 - self.rate) ** self.frames.elapsed

    def _halve(self, members: np.ndarray) -> np.ndarray:
        return guesses.halve(self.pool, members, self._rng)
