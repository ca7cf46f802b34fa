"""Does an edge vary more over time than it would in a stationary series?"""

from collections.abc import Callable, Iterable
from itertools import chain, islice

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Arrays, Series
from fluxconn.stats.permutation import max_statistic_p, p_values
from fluxconn.stats.surrogates import closed_loop, phase_randomised

Edges = Callable[[Series, np.ndarray], Iterable[np.ndarray]]
"""From an unbroken series, and the frames at which networks should start, to batches of rows x edges."""

# A stretch is closed into a loop by fading its end into its start over one window. A frame-wise estimator
# has no window, and gets this many frames, which outlast the haemodynamic response at usual TRs.
_FRAME_WISE_FADE = 10
# A stretch loses one fade in being closed, and needs more than another to vary in.
_SHORTEST_IN_FADES = 2.5
# These keep the logarithm and the z of an edge that never varies finite.
_SMALLEST_VARIANCE = 1e-12
_SMALLEST_SPREAD = 1e-9
_EDGES_AT_ONCE = 1000


def shortest_stretch(span: int) -> float:
    """The fewest frames in a stretch that can be tested, for networks of `span` frames."""
    return _SHORTEST_IN_FADES * _fade_frames(span)


def sums_of_squares(
    series: Series, edges: Edges, span: int, copies: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """(The data, then its surrogates) x edges, over half-overlapping networks; and the degrees of freedom.

    span: the frames that make a network. copies: the number of phase-randomised surrogates.
    Each unbroken stretch has its own mean and its own surrogates.
    """
    standard = standardise(series.values).astype(np.float32)
    regions = standard.shape[1]
    squares = np.zeros((1 + copies, regions * (regions - 1) // 2), np.float32)
    freedom = 0
    for segment in series.segments():
        if segment.stop - segment.start < shortest_stretch(span):
            continue
        loop = closed_loop(standard[segment], _fade_frames(span))
        network_count = min(round(2 * len(loop) / span), len(loop))
        starts = np.arange(network_count) * len(loop) // network_count
        frames = np.arange(len(loop) + span - 1)
        data_and_surrogates = islice(chain([loop], phase_randomised(loop, rng)), 1 + copies)
        for total, values in zip(squares, data_and_surrogates, strict=True):
            unrolled = Series(values[frames % len(loop)], frames, series.tr)
            stretch_squares, rows = _squares_about_mean(edges(unrolled, starts))
            total += stretch_squares
        freedom += max(rows - 1, 0)
    return squares, freedom


def variability_tests(variances: np.ndarray, expected: np.ndarray) -> Arrays:
    """Each edge's spread, its z among all draws, and its p-values.

    variances: (the data, then draws from the null) x edges. expected: each edge's mean over the surrogates.
    """
    observed, p = np.empty((2, len(expected)))
    maxima = np.full(len(variances) - 1, -np.inf)
    for start in range(0, len(expected), _EDGES_AT_ONCE):
        edges = slice(start, start + _EDGES_AT_ONCE)
        # The data takes part in the scaling, so that under the null it is one draw like any other.
        logs = np.log(np.maximum(variances[:, edges], _SMALLEST_VARIANCE, dtype=float))
        z = (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), _SMALLEST_SPREAD)
        observed[edges] = z[0]
        p[edges] = p_values(z[0], z[1:])
        maxima = np.maximum(maxima, z[1:].max(axis=1))
    return {
        "sd": np.sqrt(variances[0], dtype=float),
        "sd_surrogates": np.sqrt(expected),
        "z": observed,
        "p": p,
        "p_fwe": max_statistic_p(observed, maxima),
    }


def _fade_frames(span: int) -> int:
    return span if span > 2 else _FRAME_WISE_FADE


def _squares_about_mean(batches: Iterable[np.ndarray]) -> tuple[np.ndarray | float, int]:
    """Each column's sum of squares about its mean, and the number of rows."""
    # Sums are taken about the first batch's mean, so that single precision loses little.
    origin = None
    sums = squares = 0.0
    rows = 0
    for batch in batches:
        origin = batch.mean(axis=0) if origin is None else origin
        shifted = batch - origin
        sums = sums + shifted.sum(axis=0)
        squares = squares + np.einsum("re,re->e", shifted, shifted)
        rows += len(shifted)
    return squares - sums**2 / max(rows, 1), rows
