"""A cohort's frames end to end, and the principal components in which its states are sought."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series, parts

EMPTY = 1e-4
"""A component with less variance than this, where a region has 1, is a low-rank cohort's rounding error."""

# Keeps the innovations of a nearly constant series finite.
_HIGHEST_AUTOCORRELATION = 0.99


@dataclass(frozen=True, eq=False)
class Frames:
    """All kept frames of a cohort, in order of subject.

    values: rows x regions or components, in single precision.
    subject: each row's, from 0.
    elapsed: frames since the row before; infinite at the start of a run.
    """

    values: np.ndarray
    subject: np.ndarray
    elapsed: np.ndarray

    @classmethod
    def stack(cls, runs: Iterable[Series], subjects: Sequence[int] | np.ndarray) -> "Frames":
        """Each run is standardised. subjects: each run's."""
        values, elapsed = [], []
        for run in runs:
            values.append(standardise(run.values).astype(np.float32))
            starts = np.diff(parts(run), prepend=-1) != 0
            elapsed.append(np.where(starts, np.inf, np.diff(run.frames, prepend=0)))
        return cls(np.vstack(values), np.repeat(subjects, list(map(len, values))), np.concatenate(elapsed))

    @cached_property
    def subjects(self) -> list[slice]:
        """Each subject's rows."""
        bounds = np.searchsorted(self.subject, np.arange(self.subject[-1] + 2))
        return [slice(*pair) for pair in pairwise(bounds.tolist())]

    @cached_property
    def runs(self) -> list[slice]:
        """Each run's rows. Runs that were joined count apart."""
        bounds = [*np.flatnonzero(np.isinf(self.elapsed)).tolist(), len(self.subject)]
        return [slice(*pair) for pair in pairwise(bounds)]

    @cached_property
    def run(self) -> np.ndarray:
        """Each row's run, from 0."""
        return np.cumsum(np.isinf(self.elapsed)) - 1

    @property
    def several_runs_each(self) -> bool:
        """Whether anyone has more than one run."""
        return len(self.runs) > len(self.subjects)

    def runs_apart(self) -> "Frames":
        """With each run as a subject of its own."""
        return replace(self, subject=self.run)

    def rows(self, kept: np.ndarray) -> "Frames":
        """The flagged rows, as if the others were censored. Subjects are numbered afresh."""
        time = np.cumsum(np.nan_to_num(self.elapsed, posinf=0))[kept]
        elapsed = np.where(np.diff(self.run[kept], prepend=-1) != 0, np.inf, np.diff(time, prepend=0))
        return Frames(self.values[kept], np.unique(self.subject[kept], return_inverse=True)[1], elapsed)

    def run_means(self, values: np.ndarray) -> np.ndarray:
        """Runs x columns, from rows x columns."""
        starts = [run.start for run in self.runs]
        return np.add.reduceat(values, starts, axis=0) / np.bincount(self.run)[:, None]

    def counts(self, labels: np.ndarray, states: int, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Subjects x states: how many of these rows each has in each."""
        cells = self.subject[rows] * states + labels[rows]
        return np.bincount(cells, minlength=len(self.subjects) * states).reshape(-1, states)

    def occupancy(self, labels: np.ndarray, states: int) -> np.ndarray:
        """Subjects x states: the share of each one's rows in each."""
        counts = self.counts(labels, states)
        return counts / counts.sum(axis=1, keepdims=True)

    def visits(self, labels: np.ndarray, states: int) -> np.ndarray:
        """Subjects x states: how often each enters each."""
        return self.counts(labels, states, np.isinf(self.elapsed) | (np.diff(labels, prepend=-1) != 0))


@dataclass(frozen=True, eq=False)
class Components:
    """axes: regions x components; the cohort's leading principal axes.
    variances: each one's variance, where a region has 1.
    whitener: components x components; gives the innovations unit variance, so that the global signal counts
        for no more than any other component.
    """

    axes: np.ndarray
    variances: np.ndarray
    whitener: np.ndarray

    @classmethod
    def of(cls, frames: Frames, most: int) -> "Components":
        variances, axes = principal_axes(frames.values, most)
        innovations = _innovations(frames, axes)
        spread, rotation = np.linalg.eigh(scatter(innovations) / len(innovations))
        whitener = (rotation / np.sqrt(np.maximum(spread, EMPTY**2))) @ rotation.T
        return cls(axes, variances, whitener)

    def project(self, frames: Frames) -> Frames:
        return replace(frames, values=_innovations(frames, self.axes) @ self.whitener.astype(np.float32))

    @property
    def covered(self) -> np.ndarray:
        """The share of each region's variance that the components hold."""
        return self.axes**2 @ self.variances


def principal_axes(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest variances of centred rows x regions, and their axes as regions x components."""
    variances, axes = np.linalg.eigh(scatter(values) / len(values))
    kept = np.flatnonzero(variances > EMPTY)[::-1][:most]
    return variances[kept], axes[:, kept]


def _innovations(frames: Frames, axes: np.ndarray) -> np.ndarray:
    """What is new in each frame along each axis, by a lag-1 coefficient for each subject and axis.

    A longer filter would amplify the bands that cleaning emptied.
    """
    values = frames.values @ axes.astype(np.float32)
    for subject_rows in frames.subjects:
        rows = subject_rows.start + np.flatnonzero(frames.elapsed[subject_rows] == 1)
        now, before = values[rows], values[rows - 1]
        power = (now**2 + before**2).sum(axis=0) + np.float32(1e-20)
        autocorrelation = 2 * (now * before).sum(axis=0) / power
        autocorrelation = autocorrelation.clip(-_HIGHEST_AUTOCORRELATION, _HIGHEST_AUTOCORRELATION)
        values[rows] = (now - autocorrelation * before) / np.sqrt(1 - autocorrelation**2)
    return values


def scatter(values: np.ndarray) -> np.ndarray:
    """Columns x columns: the sum of the rows' outer products."""
    return (values.T @ values).astype(float)


def squared_norms(values: np.ndarray) -> np.ndarray:
    return np.einsum("tr,tr->t", values, values) + np.float32(1e-20)


def directions(values: np.ndarray) -> np.ndarray:
    """Each row scaled to a mean square of 1, so that a burst of overall amplitude is not a state."""
    return values * np.sqrt(values.shape[1] / squared_norms(values))[:, None]
