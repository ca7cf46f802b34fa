"""How a run moves among states: its path, and the time and transitions that it shows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from fluxconn.core.data import Series

# The pieces in which `crossing_exposure` takes occupancy: as long as the shorter runs, within reason.
_SHORTER_RUNS, _FEWEST_ROWS_IN_PIECE = 0.1, 10


def stretch_numbers(series: Series, frames: np.ndarray) -> np.ndarray:
    """For each of these frames, a number that is the same within an unbroken stretch of the series."""
    first_frames = series.frames[[segment.start for segment in series.segments()]]
    return np.searchsorted(first_frames, frames, side="right")


@dataclass(frozen=True, eq=False)
class StatePath:
    """One run's states, a row for each frame or window.

    labels: from 0. stretches: rows follow one another only where this stays the same.
    step: the seconds from one row to the next; 1 where the TR is unknown, so that times are in frames.
    joins: where runs were joined, the frame at which each later one starts.
    """

    frames: np.ndarray
    labels: np.ndarray
    stretches: np.ndarray
    step: float
    joins: tuple[int, ...] = ()

    @classmethod
    def of(cls, series: Series, frames: np.ndarray, labels: np.ndarray) -> Self:
        """The path with these labels at these frames of the series."""
        return cls.in_stretches(frames, labels, stretch_numbers(series, frames), series.tr, series.joins)

    @classmethod
    def in_stretches(
        cls, frames: np.ndarray, labels: np.ndarray, stretches: np.ndarray, tr: float, joins: Sequence[int]
    ) -> Self:
        """The same, without the series."""
        steps = np.diff(frames)[np.diff(stretches) == 0]
        frames_in_step = float(steps.min()) if len(steps) else 1.0
        return cls(frames, labels, stretches, frames_in_step * (1 if np.isnan(tr) else tr), tuple(joins))

    def within(self, rows: np.ndarray) -> Self:
        """Only the flagged rows. No visit continues over those left out."""
        stretches = np.cumsum(~rows) + self.stretches
        return replace(self, frames=self.frames[rows], labels=self.labels[rows], stretches=stretches[rows])

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row whose successor was seen: its state, and its successor's."""
        has_successor = np.flatnonzero(np.diff(self.stretches) == 0)
        return self.labels[has_successor], self.labels[has_successor + 1]

    def scans(self) -> list[np.ndarray]:
        """The labels in each of the runs that were joined to make this one, if it has any rows."""
        pieces = np.split(self.labels, np.searchsorted(self.frames, self.joins))
        return [labels for labels in pieces if len(labels)]


@dataclass(frozen=True, eq=False)
class StateCounts:
    """What some paths show of each state.

    seconds: the time in it. watched: that part after which the next row was seen too.
    transitions: states x states, from a row's state to the next one's.
    last: the paths that ended in it. last_seconds: the time of those last rows.
    """

    seconds: np.ndarray
    watched: np.ndarray
    transitions: np.ndarray
    last: np.ndarray
    last_seconds: np.ndarray

    @classmethod
    def of(cls, paths: Iterable[StatePath], states: int) -> Self:
        seconds, watched, last, last_seconds = np.zeros((4, states))
        transitions = np.zeros((states, states), dtype=int)
        for path in paths:
            sources, targets = path.steps()
            seconds += path.step * np.bincount(path.labels, minlength=states)
            watched += path.step * np.bincount(sources, minlength=states)
            transitions += transition_counts(sources, targets, states)
            last[path.labels[-1:]] += 1
            last_seconds[path.labels[-1:]] += path.step
        return cls(seconds, watched, transitions, last, last_seconds)

    @property
    def exits(self) -> np.ndarray:
        return self.transitions.sum(axis=1) - self.transitions.diagonal()

    @property
    def occupancy(self) -> np.ndarray:
        """The share of time in each state."""
        return ratio(self.seconds, self.seconds.sum())

    @property
    def dwell(self) -> np.ndarray:
        """The mean seconds of a visit; NaN with no visit.

        A gap ends no visit: time counts only while an exit could be seen. A run's end does end one.
        """
        seen = self.watched + self.last_seconds
        return np.where(seen > 0, seen / np.maximum(self.exits + self.last, 1), np.nan)

    @property
    def switch_rate(self) -> float:
        """Changes of state a minute."""
        return float(ratio(60 * self.exits.sum(), self.watched.sum()))

    @property
    def transition_probabilities(self) -> np.ndarray:
        """States x states: the chance that a row in one is followed by the other. NaN with no visit."""
        return ratio(self.transitions, self.transitions.sum(axis=1, keepdims=True))

    @property
    def entropy(self) -> float:
        """The entropy of the next row's state given this row's, in bits."""
        return sequence_entropy(self.transitions)

    def measures(self) -> np.ndarray:
        """In the order of `measure_names`."""
        return np.r_[self.occupancy, self.dwell, self.switch_rate]


def transition_counts(sources: np.ndarray, targets: np.ndarray, states: int) -> np.ndarray:
    """States x states."""
    return np.bincount(sources.astype(int) * states + targets, minlength=states**2).reshape(states, states)


def sequence_entropy(transitions: np.ndarray) -> float:
    """The entropy rate, in bits a step, of a Markov chain with these counts. NaN if there are none."""
    total = transitions.sum()
    if not total:
        return np.nan
    joint = special.entr(transitions / total).sum()
    of_sources = special.entr(transitions.sum(axis=1) / total).sum()
    return max(float(joint - of_sources), 0.0) / np.log(2)


def measure_names(states: int) -> list[str]:
    by_state = [f"{kind}_{state + 1}" for kind in ("occupancy", "dwell") for state in range(states)]
    return [*by_state, "switch_rate"]


def fair_measures(runs: Iterable[StateCounts], exposure: np.ndarray | None = None) -> np.ndarray:
    """Runs x scores for `measure_names`, whose means do not depend on how much of a run was seen.

    A run's own dwell time is a ratio, whose bias grows as frames are lost. So, as in a log-rank test, each
    run counts by its exits less those that the cohort's rate leads one to expect in the time watched. A
    score rises with its measure, but is no time: it can be negative.

    exposure: runs x states, to expect exits from instead of the time watched.
    """
    counts = list(runs)
    exits = np.array([run.exits for run in counts], float)
    watched = np.array([run.watched for run in counts]) if exposure is None else exposure
    exit_rate, excess_rate = rate_and_excess(exits, watched)
    dwell = ratio(1 - ratio(excess_rate, exit_rate), exit_rate)
    switch_rate, excess_switching = rate_and_excess(
        exits.sum(axis=1, keepdims=True), watched.sum(axis=1, keepdims=True)
    )
    return np.hstack([[run.occupancy for run in counts], dwell, 60 * (switch_rate + excess_switching)])


def crossing_exposure(paths: Sequence[StatePath], states: int) -> np.ndarray:
    """Runs x states: what exits go with, given how much of its time a run spends in each state.

    A stationary signal crosses a threshold in proportion to its density there (Rice 1945), so a mean
    network nearer one state lengthens the visits with no change in the dynamics. Occupancy is more extreme
    in a short run, so it is taken in pieces as long as the shorter runs.
    """
    lengths = [len(path.labels) for path in paths]
    piece_rows = max(np.quantile(lengths, _SHORTER_RUNS), _FEWEST_ROWS_IN_PIECE)
    exposure = np.zeros((len(paths), states))
    for run, (path, length) in enumerate(zip(paths, lengths, strict=True)):
        pieces = max(round(length / piece_rows), 1)
        piece_of_row = np.arange(length) * pieces // max(length, 1)
        for piece in range(pieces):
            watched = StateCounts.of([path.within(piece_of_row == piece)], states).watched
            if watched.any():
                thresholds = special.ndtri(watched / watched.sum())
                exposure[run] += watched.sum() * np.exp(-(thresholds**2) / 2)
    return exposure


def rate_and_excess(events: np.ndarray, watched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From runs x columns: each column's pooled events a second, and each run's events above that rate.

    The excess is divided by the mean time watched, and not by the run's own. It is NaN with no time.
    """
    rate = ratio(events.sum(axis=0), watched.sum(axis=0))
    mean_watched = ratio(watched.sum(axis=0), (watched > 0).sum(axis=0))
    return rate, np.where(watched > 0, (events - rate * watched) / mean_watched, np.nan)


def ratio(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """NaN where the denominator is 0."""
    return numerator / np.where(np.asarray(denominator) > 0, denominator, np.nan)


def share_explained(counts: np.ndarray) -> float:
    """The share of the states' entropy that a grouping accounts for (Theil's uncertainty coefficient).

    counts: groups x states, of rows.
    """
    entropy = _entropy(counts.sum(axis=0))
    if entropy <= 1e-12:
        return 0.0
    return max(entropy + _entropy(counts.sum(axis=1)) - _entropy(counts), 0) / entropy


def _entropy(counts: np.ndarray) -> float:
    return float(special.entr(counts / counts.sum()).sum())
