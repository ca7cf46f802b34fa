"""Change points of one run or of a subgroup, from any estimate of a time-varying network.

The fused lasso of the estimate proposes them (Kundu et al., equation 5). An estimate that is smoothed over
time or pooled over people has jumps where the subject has none, so a point is kept only if the subject's own
frames show it too. Changes that are too small for that can still be the cohort's: see `cohort_changes`.
"""

from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from itertools import islice, pairwise

import numpy as np

from fluxconn.core.data import Series, parts
from fluxconn.core.startup import DEFERRED
from fluxconn.signal.prewhiten import prewhiten
from fluxconn.solvers.group_fused_lasso import candidate_jumps
from fluxconn.stats.surrogates import phase_randomised, stationary_copies

DEFERRED.update(["fluxconn.solvers.partition", "scipy.linalg"])

SHORTEST = 5
"""The fewest frames in a segment; up to three times this where autocorrelation outlasts prewhitening."""

TOLERANCE = 2
"""Points this many frames apart count as the same."""

LONGEST_RUN = 5000
"""The test holds two matrices of frames x frames."""

# A run must beat the second highest of 39 surrogates, which a stationary run does 2 times in 40.
_SURROGATES = 39
_RANK_TO_BEAT = 2
# More candidates than a run can have segments, so that the test decides and not the lasso's penalty.
_FRAMES_PER_CANDIDATE = 8
_FEWEST_CANDIDATES = 4
# Added to each principal component's variance (a region has 1), so that whitening does not inflate noise.
_RIDGE = 0.3
# Frames count as autocorrelated at a lag, of up to 20, at which their mean cosine is above 0.08.
_LONGEST_LAG = 20
_AUTOCORRELATED = 0.08
# A change in too few edges to show in a sample of this many would not pass the whole-network test.
MOST_EDGES = 5000
# The lasso's cost grows with the cube of its rows, so a longer estimate goes to it in pieces. Each has a
# margin on both sides, since the lasso hardly sees a change at the end of what it is given.
_LONGEST_WHOLE = 500
_PIECE, _MARGIN = 180, 30


def network_change_points(
    estimate: np.ndarray, frames: np.ndarray, series: Series, rng: np.random.Generator
) -> np.ndarray:
    """The first frame of each new segment in one run.

    estimate: rows x edges, at the original `frames`, which may be fewer than those of `series`.
    If the run is stationary and Gaussian, the chance of any point is at most 5% (for each joined part).
    """
    points = [np.empty(0, dtype=int)]
    estimate = proposing_edges(estimate)
    part_of_row = parts(series)
    part_of_estimate = np.searchsorted(series.joins, frames, side="right")
    for part in np.unique(part_of_estimate):
        estimated = slice(*np.searchsorted(part_of_estimate, [part, part + 1]))
        rows = part_of_row == part
        if rows.sum() < 2 * SHORTEST:
            continue
        run = Series(series.values[rows], series.frames[rows], series.tr)
        # Most runs cannot be divided at any row, which a few surrogates show sooner than the lasso would.
        test = _DivisionTest(run)
        if (penalty := test.penalty(None, rng)) is None:
            continue
        wanted = max(rows.sum() // _FRAMES_PER_CANDIDATE, _FEWEST_CANDIDATES)
        proposed = frames[estimated][_proposed_rows(estimate[estimated], wanted)]
        points.append(run.frames[test.divide(np.searchsorted(run.frames, proposed), penalty)])
    return np.concatenate(points)


def proposing_edges(estimate: np.ndarray) -> np.ndarray:
    """Of rows x edges, the evenly spaced edges that `network_change_points` reads."""
    if estimate.shape[1] <= MOST_EDGES:
        return estimate
    return estimate[:, np.linspace(0, estimate.shape[1] - 1, MOST_EDGES).astype(int)]


def confirm(candidates: np.ndarray, series: Series, rng: np.random.Generator) -> np.ndarray:
    """The candidate rows that best divide the frames' outer products, with a penalty for each division.

    The penalty is the second highest at which any of 39 stationary surrogates of the run, with its gaps,
    would be divided anywhere at all. So a stationary run is divided with a chance of at most 2 in 40.
    """
    candidates = candidates[(candidates >= SHORTEST) & (candidates <= len(series.values) - SHORTEST)]
    if len(candidates) == 0:
        return candidates
    test = _DivisionTest(series)
    penalty = test.penalty(candidates, rng)
    return candidates[:0] if penalty is None else test.divide(candidates, penalty)


class _DivisionTest:
    """One run's test. See `confirm`. Candidates are rows at which a segment may start."""

    def __init__(self, series: Series) -> None:
        self._series, self._values = series, _whitened(series)
        self._rows, segments = len(series.values), series.segments()
        self._has_gaps = len(segments) > 1
        self._frames = series.frames.astype(np.int64) if self._has_gaps else np.arange(self._rows)
        self._follows_gap = np.zeros(self._rows, dtype=np.int64)
        self._follows_gap[[segment.start for segment in segments]] = self._has_gaps
        self._lag = _longest_correlated_lag(self._values, self._frames)
        self._shortest = min(SHORTEST + 2 * self._lag, 3 * SHORTEST, self._rows // 2)
        self._cosines = np.zeros((self._rows, self._rows), np.float32)
        self._sums = np.zeros((self._rows + 1, self._rows + 1))

    def penalty(self, candidates: np.ndarray | None, rng: np.random.Generator) -> float | None:
        """None as soon as it is too high for any of the candidates or, without them, for any row."""
        from fluxconn.solvers.partition import highest_price

        every_row = np.arange(self._rows + 1)
        if candidates is None:
            observed = self._sums_of(self._values), every_row
        else:
            observed = self._observed_at(candidates)
        highest_observed = highest_price(*observed, self._shortest, 0.0)
        highest_penalties = [0.0] * _RANK_TO_BEAT
        for surrogate in islice(self._surrogates(rng), _SURROGATES):
            penalty = highest_price(self._sums_of(surrogate), every_row, self._shortest, highest_penalties[0])
            highest_penalties = sorted([*highest_penalties, penalty])[1:]
            if highest_penalties[0] >= highest_observed:
                return None
        return highest_penalties[0]

    def divide(self, candidates: np.ndarray, penalty: float) -> np.ndarray:
        """The candidates that are kept."""
        from fluxconn.solvers.partition import partition

        sums, bounds = self._observed_at(candidates)
        return bounds[partition(sums, bounds, self._shortest, penalty)[0]]

    def _observed_at(self, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The run's sums at the candidates and its ends, and those rows."""
        bounds = np.unique(np.r_[0, candidates, self._rows])
        return self._sums_of(self._values)[np.ix_(bounds, bounds)], bounds

    def _surrogates(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        if self._has_gaps:
            return map(_whitened, stationary_copies(self._series, rng))
        return phase_randomised(self._values, rng)

    def _sums_of(self, values: np.ndarray) -> np.ndarray:
        """Those of `block_sums`. The next call writes over them."""
        from fluxconn.solvers.partition import block_sums

        block_sums(_cosines(values, self._cosines), self._frames, self._follows_gap, self._lag, self._sums)
        return self._sums


def shared_change_points(points: Sequence[np.ndarray]) -> list[tuple[int, int]]:
    """The frames near which more than half of these subjects change, each with the number who do.

    points: each subject's. The frame with most votes is taken first, and a point votes only once.
    """
    subjects_at: dict[int, list[int]] = {}
    for subject, frames in enumerate(points):
        for frame in np.asarray(frames, dtype=int).tolist():
            subjects_at.setdefault(frame, []).append(subject)

    def around(centre: int) -> range:
        return range(centre - TOLERANCE, centre + TOLERANCE + 1)

    def votes(centre: int) -> int:
        return len({subject for frame in around(centre) for subject in subjects_at.get(frame, ())})

    centres = {centre for frame in subjects_at for centre in around(frame)}
    queue = [(-votes(centre), centre) for centre in centres]
    heapify(queue)
    shared = []
    while queue and -2 * queue[0][0] > len(points):
        negated_votes, centre = heappop(queue)
        remaining = votes(centre)
        if remaining < -negated_votes:
            # Some of its points have voted for another frame since it was queued.
            heappush(queue, (-remaining, centre))
            continue
        voters = [frame for frame in around(centre) for _ in subjects_at.pop(frame, ())]
        shared.append((voters[(len(voters) - 1) // 2], remaining))
    return sorted(shared)


def _proposed_rows(estimate: np.ndarray, wanted: int) -> np.ndarray:
    """About so many jumps of the group fused lasso of rows x edges."""
    rows = len(estimate)
    if rows <= _LONGEST_WHOLE:
        return candidate_jumps(estimate, wanted)
    proposed = []
    for start, stop in pairwise(np.linspace(0, rows, round(rows / _PIECE) + 1).astype(int)):
        first = max(start - _MARGIN, 0)
        piece = estimate[first : stop + _MARGIN]
        jumps = first + candidate_jumps(piece, wanted * len(piece) // rows)
        proposed.append(jumps[(jumps >= start) & (jumps < stop)])
    return np.concatenate(proposed)


def _whitened(series: Series) -> np.ndarray:
    """The frames, whitened in time and across regions."""
    # A higher order would magnify what a band-pass filter leaves at the ends of a run.
    values = prewhiten(series.values, series.segments(), most=1)[0]
    variances, axes = np.linalg.eigh(values.T @ values / len(values))
    return (values @ axes / np.sqrt(variances + _RIDGE)).astype(np.float32)


def _directions(values: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("fr,fr->f", values, values))
    return values / (lengths[:, None] + np.float32(1e-20))


def _cosines(values: np.ndarray, buffer: np.ndarray) -> np.ndarray:
    """The lower triangle of frames x frames, written over `buffer`.

    Their squares are the inner products of the frames' unit outer products.
    """
    from scipy.linalg.blas import ssyrk

    return ssyrk(1.0, _directions(values).T, c=buffer.T, trans=True, overwrite_c=True).T


def _longest_correlated_lag(values: np.ndarray, frames: np.ndarray) -> int:
    unit, longest = _directions(values), 0
    for lag in range(1, min(_LONGEST_LAG, len(frames) // 4) + 1):
        _, early, late = np.intersect1d(frames + lag, frames, assume_unique=True, return_indices=True)
        if len(early) and abs(np.vdot(unit[early], unit[late])) > _AUTOCORRELATED * len(early):
            longest = lag
    return longest
