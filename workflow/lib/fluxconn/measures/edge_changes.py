"""Change points of single edges: proposed by their fused lasso, and tested on the subject's own frames."""

import math

import numpy as np

from fluxconn.core.correlation import autocorrelations, standardise
from fluxconn.core.data import Series, parts, rows_of
from fluxconn.measures.change_points import SHORTEST
from fluxconn.signal.prewhiten import prewhiten
from fluxconn.solvers.compiled import kernel, part
from fluxconn.solvers.fused_lasso import solve_into

# The lasso's penalty, as a share of the one that would leave the edge flat. It proposes more than enough.
_PENALTY_SHARE = 0.1
# With fewer regions, scaling each frame to one length would itself distort the correlations.
_FEWEST_TO_NORMALISE = 8
# The square of z for a two-sided p of 0.01.
_AT_A_KNOWN_POINT = 6.63


def edge_change_points(
    estimate: np.ndarray, frames: np.ndarray, series: Series, network_points: np.ndarray
) -> np.ndarray:
    """Rows of (edge, first frame of the new segment), from `estimate` (rows x edges) at these `frames`.

    A point stays if the edge's correlation differs between the segments on either side: at p < 0.01 where
    the whole network changes, and elsewhere at z**2 > 2 log(frames) + 2, which allows for the search.
    Nothing is corrected over edges.
    """
    points = [np.empty((0, 2), dtype=int)]
    for number in np.unique(parts(series)):
        run = rows_of(series, parts(series) == number)
        rows = (frames >= run.frames[0]) & (frames <= run.frames[-1])
        if len(run.frames) < 2 * SHORTEST or rows.sum() < 2:
            continue
        values = prewhiten(run.values, run.segments(), most=1)[0]
        if values.shape[1] >= _FEWEST_TO_NORMALISE:
            # A burst of amplitude would let a few frames decide a segment's correlation.
            values = standardise(values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300))
        by_lag = autocorrelations(values)
        courses = np.ascontiguousarray(estimate[rows].T, dtype=np.float32)
        length, count = courses.shape[1], len(run.frames)
        flags = np.zeros((len(courses), count), dtype=bool)
        _search(
            courses,
            np.searchsorted(run.frames, frames[rows]),
            np.ascontiguousarray(values.T),
            np.isin(run.frames, network_points),
            np.maximum(1 + 2 * by_lag.T @ by_lag, 1),
            flags,
            np.ones((3, length)),
            np.empty((5, 2 * length)),
            np.zeros((count + 1, 4)),
            np.zeros(count + 2, dtype=np.int64),
        )
        edges, point_rows = np.nonzero(flags)
        points.append(np.column_stack([edges, run.frames[point_rows]]))
    return np.vstack(points)


@kernel()
def _search(
    estimate: np.ndarray,
    row_of: np.ndarray,
    values: np.ndarray,
    known: np.ndarray,
    inflation: np.ndarray,
    flags: np.ndarray,
    course: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Sets `flags`, edges x rows of `values`. `inflation` is Bartlett's factor on each edge's variance.

    estimate: edges x estimates. row_of: each estimate's row. known: flags of the network's change points.
    The rest are buffers. course: an edge's values, their weights and its penalties. sums: running sums of
    two regions' squares and their product, and then the size of each jump. bounds: the candidates.
    """
    count, length, edge = values.shape[1], estimate.shape[1], -1
    for a in range(len(values)):
        for b in range(a + 1, len(values)):
            edge += 1
            mean = total = largest = 0.0
            for t in range(length):
                course[0, t] = estimate[edge, t]
                mean += course[0, t]
            for t in range(length):
                total += course[0, t] - mean / length
                largest = abs(total) if abs(total) > largest else largest
            for t in range(length):
                course[2, t] = _PENALTY_SHARE * largest
            solve_into(course, course[2], work)
            for t in range(count):
                sums[t + 1, 0] = sums[t, 0] + values[a, t] * values[a, t]
                sums[t + 1, 1] = sums[t, 1] + values[b, t] * values[b, t]
                sums[t + 1, 2] = sums[t, 2] + values[a, t] * values[b, t]
                sums[t, 3] = np.inf if known[t] else 0.0
            for t in range(1, length):
                if not known[row_of[t]]:
                    sums[row_of[t], 3] = abs(course[0, t] - course[0, t - 1])

            # Not a literal 0, for which numba would compile `_prune` a second time.
            number = count - count
            for t in range(SHORTEST, count - SHORTEST + 1):
                peak = sums[t, 3] > 1e-9
                for near in range(t - SHORTEST + 1, t + SHORTEST if peak else 0):
                    peak &= sums[t, 3] >= sums[near, 3]
                number += peak
                bounds[number] = t if peak else bounds[number]
            bounds[number + 1] = count
            for kept in range(1, _prune(bounds, number, sums, known, inflation[a, b]) + 1):
                flags[edge, bounds[kept]] = True


@part()
def _prune(bounds: np.ndarray, number: int, sums: np.ndarray, known: np.ndarray, inflation: float) -> int:
    """Remove the weakest of bounds[1 : number + 1] until all pass. Returns how many are left."""
    searched = 2 * math.log(len(known)) + 2
    while number:
        weakest, least = 0, 1.0
        before, before_variance = 0.0, 0.0
        for segment in range(number + 1):
            start, stop = bounds[segment], bounds[segment + 1]
            scale = math.sqrt((sums[stop, 0] - sums[start, 0]) * (sums[stop, 1] - sums[start, 1])) + 1e-300
            r, size = (sums[stop, 2] - sums[start, 2]) / scale, (stop - start) / inflation - 3
            z = math.atanh(r if abs(r) < 0.9999 else math.copysign(0.9999, r))
            variance = 1 / size if size > 1e-3 else 1e3
            if segment:
                needed = _AT_A_KNOWN_POINT if known[start] else searched
                strength = (z - before) ** 2 / (variance + before_variance) / needed
                if strength < least:
                    weakest, least = segment, strength
            before, before_variance = z, variance
        if weakest == 0:
            break
        for segment in range(weakest, number + 1):
            bounds[segment] = bounds[segment + 1]
        number -= 1
    return number
