"""From many segmentations to change points, and the null cohorts that test them."""

from bisect import bisect, insort

import numpy as np

from fluxconn.methods._rivals.segments import beats_resamples
from fluxconn.stats.surrogates import closed_loop

MAJORITY = 0.6
"""The share of subsamples that must choose a frame. This and the next five make up the published rule."""

_JOINED_WITHIN = 4
_MARGIN = 20
_ALWAYS_KEPT = 3
_SHUFFLES = 100
_SHUFFLE_LEVEL = 0.2
# Longer than the autocorrelation of BOLD noise.
_FADED_FRAMES = 10


def pairs(subjects: int, partners: int) -> list[tuple[int, int]]:
    """Every pair or, in a large cohort, those that give each subject about this many partners."""
    steps = range(1, min(subjects // 2, -(-partners // 2)) + 1)
    ring = [(first, (first + step) % subjects) for first in range(subjects) for step in steps]
    return sorted({(min(pair), max(pair)) for pair in ring})


def most_voted(votes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each frame's votes, the best frame of each cluster and the cluster's votes, most first.

    Lone votes and those near an end of the run are dropped.
    """
    margin = min(_MARGIN, len(votes) // 10)
    frames = margin + np.flatnonzero(votes[margin : len(votes) - margin] > 1)
    clusters = [
        cluster
        for cluster in np.split(frames, np.flatnonzero(np.diff(frames) > _JOINED_WITHIN) + 1)
        if len(cluster)
    ]
    best = np.array([cluster[votes[cluster].argmax()] for cluster in clusters], dtype=int)
    totals = np.array([votes[cluster].sum() for cluster in clusters], dtype=int)
    order = np.argsort(-totals, kind="stable")
    return best[order], totals[order]


def shuffled_screen(
    values: np.ndarray, rows: np.ndarray, totals: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The source's rule for one subject's `most_voted`, given as rows of their frames x regions.

    The three with most votes stand. Each other one must gain more BIC than 80% of shuffles of the frames
    between its neighbours.
    """
    sure = totals > (totals[_ALWAYS_KEPT] if len(totals) > _ALWAYS_KEPT else 0)
    bounds = sorted({0, len(values), *rows[sure].tolist()})
    for row in rows[~sure].tolist():
        if row not in bounds:
            start, stop = bounds[bisect(bounds, row) - 1], bounds[bisect(bounds, row)]
            if beats_resamples(values[start:stop], row - start, rng.permutation, _SHUFFLES, _SHUFFLE_LEVEL):
                insort(bounds, row)
    return np.array(bounds[1:-1], dtype=int)


def looped(values: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frames x subjects x regions and its mask, with the last few frames faded into the first.

    A shift then leaves no seam. The data are tested in this form too, so that they differ from their shifted
    surrogates in nothing but timing.
    """
    overlap = min(_FADED_FRAMES, len(values) // 10)
    loop = closed_loop(values.reshape(len(values), -1), overlap).reshape(-1, *values.shape[1:])
    loop += values.mean(axis=0)
    unfaded = ~(observed[:overlap] & observed[-overlap:])
    loop[:overlap][unfaded] = values[:overlap][unfaded]
    return loop * observed[:-overlap, :, None], observed[:-overlap]


def shifted_apart(values: np.ndarray, observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A `looped` cohort, with each subject's deviations from the mean shifted in time separately.

    Each keeps their autocorrelation, their changes and their censored frames, but no change is shared.
    """
    mean = values.sum(axis=1) / observed.sum(axis=1, keepdims=True)
    shifted = np.zeros_like(values)
    for subject, kept in enumerate(observed.T):
        deviations = values[kept, subject] - mean[kept]
        shifted[kept, subject] = np.roll(deviations, rng.integers(max(len(deviations), 1)), axis=0)
    return shifted
