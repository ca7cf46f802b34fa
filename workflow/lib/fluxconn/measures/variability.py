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

_FRAME_WISE_FADE = 10


def shortest_stretch(span: int) -> float:
    """In frames. A stretch loses a window in being closed into a loop, and needs room to vary after that."""
    return 2.5 * _fade(span)


def sums_of_squares(
    series: Series, edges: Edges, span: int, copies: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """(The data, then its copies) x edges, over half-overlapping networks; and the degrees of freedom.

    span: the frames that make a network. Each unbroken stretch has its own mean and its own copies.
    """
    standard, df = standardise(series.values).astype(np.float32), 0
    squares = np.zeros((1 + copies, standard.shape[1] * (standard.shape[1] - 1) // 2), np.float32)
    for segment in series.segments():
        if segment.stop - segment.start < shortest_stretch(span):
            continue
        loop = closed_loop(standard[segment], _fade(span))
        number = min(round(2 * len(loop) / span), len(loop))
        starts, frames = np.arange(number) * len(loop) // number, np.arange(len(loop) + span - 1)
        versions = islice(chain([loop], phase_randomised(loop, rng)), 1 + copies)
        for total, values in zip(squares, versions, strict=True):
            own, rows = _about_the_mean(edges(Series(values[frames % len(loop)], frames, series.tr), starts))
            total += own
        df += max(rows - 1, 0)
    return squares, df


def variability_tests(variances: np.ndarray, expected: np.ndarray) -> Arrays:
    """Each edge's spread, its z among all draws, and its p-values.

    variances: (the data, then draws from the null) x edges. expected: the mean variance of the copies.
    """
    # The data takes part in the scaling, so that under the null it is one draw like any other.
    logs = np.log(np.maximum(variances, 1e-12))
    z = (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-9)
    return {
        "sd": np.sqrt(variances[0]),
        "sd_surrogates": np.sqrt(expected),
        "z": z[0],
        "p": p_values(z[0], z[1:]),
        "p_fwe": max_statistic_p(z[0], z[1:].max(axis=1)),
    }


def _fade(span: int) -> int:
    return span if span > 2 else _FRAME_WISE_FADE


def _about_the_mean(batches: Iterable[np.ndarray]) -> tuple[np.ndarray | float, int]:
    """Each column's sum of squares about its mean, and the number of rows."""
    origin, sums, squares, rows = None, 0.0, 0.0, 0
    for batch in batches:
        origin = batch.mean(axis=0) if origin is None else origin
        batch = batch - origin
        sums = sums + batch.sum(axis=0)
        squares = squares + np.einsum("re,re->e", batch, batch)
        rows += len(batch)
    return squares - sums**2 / max(rows, 1), rows
