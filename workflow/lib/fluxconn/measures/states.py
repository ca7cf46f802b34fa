"""How a run moves among states: occupancy, dwell time and transitions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from fluxconn.core.data import Series


@dataclass(frozen=True, eq=False)
class StatePath:
    """One run's states, a row for each frame or window.

    labels: from 0. stretches: rows follow one another only where this stays the same.
    step: the seconds from one row to the next; 1 where the TR is unknown, so that times are in frames.
    """

    frames: np.ndarray
    labels: np.ndarray
    stretches: np.ndarray
    step: float

    @classmethod
    def of(cls, series: Series, frames: np.ndarray, labels: np.ndarray) -> Self:
        """The path with these labels at these frames of the series."""
        firsts = series.frames[[segment.start for segment in series.segments()]]
        stretches = np.searchsorted(firsts, frames, side="right")
        steps = np.diff(frames)[np.diff(stretches) == 0]
        step = float(steps.min()) if len(steps) else 1.0
        return cls(frames, labels, stretches, step * (1 if np.isnan(series.tr) else series.tr))

    def within(self, rows: np.ndarray) -> Self:
        """Only the flagged rows. No visit continues over those left out."""
        stretches = np.cumsum(~rows) + self.stretches
        return replace(self, frames=self.frames[rows], labels=self.labels[rows], stretches=stretches[rows])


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
            follows = np.flatnonzero(np.diff(path.stretches) == 0)
            seconds += path.step * np.bincount(path.labels, minlength=states)
            watched += path.step * np.bincount(path.labels[follows], minlength=states)
            np.add.at(transitions, (path.labels[follows], path.labels[follows + 1]), 1)
            last[path.labels[-1:]] += 1
            last_seconds[path.labels[-1:]] += path.step
        return cls(seconds, watched, transitions, last, last_seconds)

    @property
    def exits(self) -> np.ndarray:
        return self.transitions.sum(axis=1) - self.transitions.diagonal()

    @property
    def occupancy(self) -> np.ndarray:
        """The share of time in each state."""
        return _ratio(self.seconds, self.seconds.sum())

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
        return float(_ratio(60 * self.exits.sum(), self.watched.sum()))

    def measures(self) -> np.ndarray:
        """In the order of `measure_names`."""
        return np.r_[self.occupancy, self.dwell, self.switch_rate]


def measure_names(states: int) -> list[str]:
    each = [f"{kind}_{state + 1}" for kind in ("occupancy", "dwell") for state in range(states)]
    return [*each, "switch_rate"]


def fair_measures(runs: Iterable[StateCounts], exposure: np.ndarray | None = None) -> np.ndarray:
    """Runs x measures for a test, whose means do not depend on how much of a run was seen.

    A run's own dwell time is a ratio, whose bias grows as frames are lost. So, as in a log-rank test, each
    run counts by its exits less those that the cohort's rate leads one to expect in the time watched. That
    is then put in the measure's own units, to first order.

    exposure: runs x states, to expect exits from instead of the time watched.
    """
    counts = list(runs)
    exits = np.array([own.exits for own in counts], float)
    watched = np.array([own.watched for own in counts]) if exposure is None else exposure
    usual, excess = _excess(exits, watched)
    overall, faster = _excess(exits.sum(axis=1, keepdims=True), watched.sum(axis=1, keepdims=True))
    dwell = _ratio(1 - _ratio(excess, usual), usual)
    return np.hstack([[own.occupancy for own in counts], dwell, 60 * (overall + faster)])


def crossing_exposure(paths: Sequence[StatePath], states: int) -> np.ndarray:
    """Runs x states: what exits go with, given how much of its time a run spends in each state.

    A stationary signal crosses a threshold in proportion to its density there (Rice 1945), so a mean
    network nearer one state lengthens the visits with no change in the dynamics. Occupancy is more extreme
    in a short run, so it is taken in pieces as long as the shorter runs.
    """
    size = max(np.quantile([len(path.labels) for path in paths], 0.1), 10)
    exposure = np.zeros((len(paths), states))
    for own, path in zip(exposure, paths, strict=True):
        pieces = max(round(len(path.labels) / size), 1)
        for piece in range(pieces):
            rows = np.arange(len(path.labels)) * pieces // max(len(path.labels), 1) == piece
            if total := (watched := StateCounts.of([path.within(rows)], states).watched).sum():
                own += total * np.exp(-(special.ndtri(watched / total) ** 2) / 2)
    return exposure


def _excess(exits: np.ndarray, watched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's pooled rate, and each row's exits above that, for a second of the mean time watched."""
    rate = _ratio(exits.sum(axis=0), watched.sum(axis=0))
    mean = _ratio(watched.sum(axis=0), (watched > 0).sum(axis=0))
    return rate, np.where(watched > 0, (exits - rate * watched) / mean, np.nan)


def _ratio(above: np.ndarray | float, below: np.ndarray | float) -> np.ndarray:
    return above / np.where(np.asarray(below) > 0, below, np.nan)


def share_explained(labels: np.ndarray, by: np.ndarray) -> float:
    """The share of the labels' entropy that `by` accounts for (Theil's uncertainty coefficient)."""
    codes = [np.unique(own, return_inverse=True)[1] for own in (labels, by)]
    own, other, joint = map(_entropy, (*codes, codes[0] + codes[1] * (codes[0].max() + 1)))
    return max(own + other - joint, 0) / own if own > 1e-12 else 0.0


def _entropy(codes: np.ndarray) -> float:
    shares = np.unique(codes, return_counts=True)[1] / len(codes)
    return float(-(shares * np.log(shares)).sum())
