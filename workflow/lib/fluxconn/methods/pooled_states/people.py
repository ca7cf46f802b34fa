"""Stable differences between people: a linear map for each subject, onto the states that all share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fluxconn.methods.pooled_states.covariances import RIDGE
from fluxconn.methods.pooled_states.frames import Frames, scatter

_SCALE_PASSES = 4
# A run of low rank has empty directions, which a full correction would stretch without bound.
_LARGEST_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Alignment:
    """values: the weighted frames after each subject's map.
    maps: subjects x columns x columns, applied to a frame as a column.
    share: the part of a subject's departure from the shared states that is stable, and is mapped away.
    odds: the stable part over the noise in one frame, from which each subject's share follows.
    """

    values: np.ndarray
    maps: np.ndarray
    share: float
    odds: float


def align(
    frames: Frames,
    labels: np.ndarray,
    weights: np.ndarray,
    states: np.ndarray | None = None,
    odds: float | None = None,
) -> Alignment:
    """Map each subject's covariance towards the mixture of the states that the subject passes through.

    So a subject who spends longer in a state is not mapped away from it. Columns' scales are matched in
    full. The rest is matched as far as it recurs in both halves of a subject's frames, so that sampling
    noise is left alone. Without `states` or `odds`, they are estimated from these frames.
    """
    values = frames.values * weights[:, None].astype(np.float32)
    counts = frames.counts(labels, labels.max() + 1 if states is None else len(states))
    scales = _scales(frames, values, labels, counts, states)
    for rows, scale in zip(frames.subjects, scales, strict=True):
        values[rows] *= scale
    if states is None:
        sizes = np.maximum(counts.sum(axis=0), 1)
        states = np.array([scatter(values[labels == state]) / size for state, size in enumerate(sizes)])

    roots, departures, sums = [], [], np.zeros(4)
    for rows, subject_counts in zip(frames.subjects, counts, strict=True):
        size = subject_counts.sum()
        mixture = np.tensordot(subject_counts / size, states, 1)
        root = np.linalg.cholesky(mixture + RIDGE * np.trace(mixture) / len(mixture) * np.eye(len(mixture)))
        whitener = np.linalg.inv(root).astype(np.float32)
        halves = zip(np.array_split(values[rows], 2), np.array_split(labels[rows], 2), strict=True)
        excess = [whitener @ _excess_scatter(half, path, states) @ whitener.T for half, path in halves]
        sums += _split_half_sums(excess, size)
        roots.append((root.astype(np.float32), whitener))
        departures.append(sum(excess) / np.float32(size))
    odds = _ratio(sums) if odds is None else odds
    subject_odds = counts.sum(axis=1) * odds
    shares = np.minimum(subject_odds / (1 + subject_odds), _LARGEST_SHARE)

    maps = np.array([np.diag(scale) for scale in scales])
    for subject in np.flatnonzero(shares):
        rows, (root, whitener) = frames.subjects[subject], roots[subject]
        eigenvalues, axes = np.linalg.eigh(departures[subject])
        stretch = np.maximum(1 + float(shares[subject]) * eigenvalues, 1 - _LARGEST_SHARE) ** -0.5
        mixing = root @ (axes * stretch) @ axes.T @ whitener
        values[rows] = values[rows] @ mixing.T
        maps[subject] = mixing * scales[subject]
    return Alignment(values, maps, float(shares.mean()), odds)


def signal_to_noise(units: Iterable[tuple[Sequence[np.ndarray], int]]) -> float:
    """The ratio for one frame, from each unit's residuals summed over each half of its frames, and its size.

    What the halves have in common is signal, and their difference is noise.
    """
    return _ratio(sum((_split_half_sums(halves, size) for halves, size in units), np.zeros(4)))


def _excess_scatter(values: np.ndarray, labels: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The rows' scatter, less what their states lead one to expect."""
    expected = np.tensordot(np.bincount(labels, minlength=len(states)), states, 1)
    return (values.T @ values - expected).astype(np.float32)


def _split_half_sums(halves: Sequence[np.ndarray], size: int) -> np.ndarray:
    """One unit's terms of `_ratio`: the signal and its weight, then the noise and its weight."""
    first, second = halves
    return np.array([4 * np.vdot(first, second), float(size) ** 2, np.sum((first - second) ** 2), size])


def _ratio(sums: np.ndarray) -> float:
    signal, squared_sizes, noise, sizes = sums
    return float(signal / squared_sizes / (max(noise, 1e-12) / sizes)) if signal > 0 else 0.0


def _scales(
    frames: Frames, values: np.ndarray, labels: np.ndarray, counts: np.ndarray, states: np.ndarray | None
) -> np.ndarray:
    """Subjects x columns factors. Standardising alone would confound a region's scale with occupancy.

    counts: subjects x states, of rows.
    """
    power = np.zeros((*counts.shape, values.shape[1]))
    for subject, rows in enumerate(frames.subjects):
        power[subject] = (labels[rows] == np.arange(counts.shape[1])[:, None]) @ values[rows] ** 2
    squared = np.ones((len(counts), values.shape[1]))
    for _ in range(_SCALE_PASSES if states is None else 1):
        if states is None:
            variances = np.einsum("ikr,ir->kr", power, squared) / np.maximum(counts.sum(axis=0), 1)[:, None]
        else:
            variances = np.einsum("krr->kr", states)
        squared = counts.sum(axis=1)[:, None] / ((power / (variances + 1e-12)).sum(axis=1) + 1e-12)
    return np.sqrt(squared).astype(np.float32)
