"""Each subject's network between their change points, pooled with similar segments of other subjects.

The mixtures estimate a network in every frame, and one frame says little, so their estimates are noisy
and shrunk. They place the changes well. This step keeps the places, and estimates the networks afresh.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from fluxconn.core.correlation import autocorrelations, edges_of, matrices_from_edges, standardise
from fluxconn.core.data import Arrays, Series, parts
from fluxconn.methods._population.arrays import LARGEST_CORRELATION
from fluxconn.stats.permutation import fdr

_FALSE_DISCOVERY_RATE = 0.05
# From a graph that is nearly empty to one that is nearly full.
_LASSO_PENALTIES = np.geomspace(0.5, 0.02, 9)
# Keeps BIC finite where the peers agree exactly.
_MOST_FRAMES = 1e5
# BOLD noise has little autocorrelation beyond this lag.
_LAGS = 10


def run_segments(series: Series, points: np.ndarray) -> Arrays:
    """One run cut at these frames and at its joins.

    labels: each row's segment. spans: segments x (first, last frame). edges: segments x correlations.
    sizes: each segment's number of independent frames, by Bartlett's formula.
    """
    values = standardise(series.values)
    starts = np.union1d(np.searchsorted(series.frames, points), np.flatnonzero(np.diff(parts(series))) + 1)
    bounds = np.union1d(starts, [0, len(values)]).astype(int)
    edges = []
    for start, stop in pairwise(bounds):
        unit = values[start:stop] / np.maximum(np.linalg.norm(values[start:stop], axis=0), 1e-12)
        edges.append(edges_of(unit.T @ unit))
    by_lag = autocorrelations(values, min(_LAGS, len(values) // 4)).mean(axis=1)
    return {
        "labels": np.repeat(np.arange(len(edges)), np.diff(bounds)),
        "spans": series.frames[np.column_stack([bounds[:-1], bounds[1:] - 1])],
        "edges": np.array(edges, dtype=np.float32),
        "sizes": np.diff(bounds) / (1 + 2 * by_lag @ by_lag),
    }


@dataclass(frozen=True, eq=False)
class Segments:
    """Every segment of a cohort, as `run_segments` gives them, with spans on the cohort's one time axis.

    fisher: `edges` are on the scale of Fisher's z, where the noise does not depend on the value.
    """

    subjects: np.ndarray
    spans: np.ndarray
    edges: np.ndarray
    sizes: np.ndarray
    fisher: bool = False

    def jumps(self, later: np.ndarray) -> "Segments":
        """The change into each of these segments from the one before. What is stable in a person cancels."""
        z = np.arctanh(self.edges.clip(-LARGEST_CORRELATION, LARGEST_CORRELATION))
        variances = 1 / np.maximum(self.sizes - 3, 0.1)
        spans = np.column_stack([self.spans[later - 1, 0], self.spans[later, 1]])
        sizes = 1 / (variances[later] + variances[later - 1])
        return Segments(self.subjects[later], spans, z[later] - z[later - 1], sizes, fisher=True)

    def pooled(self, segment: int) -> tuple[np.ndarray, float]:
        """The best linear prediction of a segment's correlations, and the frames that it is worth.

        Its peers are other subjects' segments at the same time whose true networks are nearer to its true
        network than its estimate is. It moves towards their mean by as much as the gap between them is noise,
        so where people differ, each keeps their own network.
        """
        estimate, size = self.edges[segment].astype(float), self.sizes[segment]
        first, last = self.spans[segment]
        frame_variance = 1.0 if self.fisher else _frame_variance(estimate, size)
        noise = frame_variance / self.sizes
        overlapping = (self.spans[:, 0] <= last) & (self.spans[:, 1] >= first)
        peers = np.flatnonzero(overlapping & (self.subjects != self.subjects[segment]))
        true_distances = ((self.edges[peers] - estimate) ** 2).mean(axis=1) - noise[peers] - noise[segment]
        peers = peers[true_distances < noise[segment]]
        if len(peers) == 0:
            return estimate, float(size)
        mean = np.average(self.edges[peers], axis=0, weights=self.sizes[peers])
        noise_of_mean = frame_variance / self.sizes[peers].sum()
        prior_variance = max(np.mean((estimate - mean) ** 2) - noise[segment], noise_of_mean)
        shrinkage = noise[segment] / (noise[segment] + prior_variance)
        return estimate + shrinkage * (mean - estimate), float(size + frame_variance / prior_variance)


def _frame_variance(correlations: np.ndarray, size: float) -> float:
    """The mean variance of these correlations, times their number of frames. Noise inflates their squares."""
    squares = np.clip((correlations**2 * size - 1) / max(size - 1, 1), -1 / size, 1)
    return max(float(np.mean((1 - squares) ** 2)), 1e-6)


def shrunk_to_mean(edges: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Shrink a run's segments x correlations to their mean, each by the share of its gap that is noise."""
    mean = np.average(edges, axis=0, weights=sizes)
    noise = np.array(list(map(_frame_variance, edges, sizes))) * (1 / sizes - 1 / sizes.sum())
    gaps = np.maximum(((edges - mean) ** 2).mean(axis=1), 1e-300)
    return edges + np.minimum(noise / gaps, 1)[:, None] * (mean - edges)


def sparse(edges: np.ndarray, size: float) -> np.ndarray:
    """The correlations of the graph of partial correlations that has the lowest BIC."""
    from fluxconn.solvers.graphical_lasso import lowest_bic

    frames = int(np.clip(size, 3, _MOST_FRAMES))
    fitted = lowest_bic(matrices_from_edges(edges), frames, _LASSO_PENALTIES).covariance
    return edges_of(fitted) / fitted[0, 0]


def changed_edges(jump: np.ndarray, size: float) -> np.ndarray:
    """Which edges of a pooled jump are not 0, at a false discovery rate of 5% (Benjamini and Hochberg)."""
    return fdr(2 * special.ndtr(-np.abs(jump) * np.sqrt(size))) <= _FALSE_DISCOVERY_RATE
