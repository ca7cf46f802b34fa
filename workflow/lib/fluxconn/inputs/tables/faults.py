"""Signs, in well-formed numbers, that they are not what the config takes them for."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from fluxconn.core.data import usable_regions
from fluxconn.files.numbers import MISSING_CODES

K = TypeVar("K")

LARGEST_Z = 5
"""As Fisher's z, this is a correlation of 0.9999, which no two regions have."""

# An array is compared with others by its products with so many fixed directions.
_DIRECTIONS = 6
# Two copies of a series, or of a run, differ by less than these once one was rounded to a few decimals.
_REGION_TOLERANCE, _RUN_TOLERANCE = 3e-3, 1e-3
# With more of its values at a blank level than this, a table is sparse or coarsely rounded.
_SPARSE_SHARE = 0.05
# Frames count as blanked only where so few runs would have one by chance.
_CHANCE_OF_A_BLANK = 0.01
# Fewer regions may have one value in a frame by chance.
_FEWEST_REGIONS_TO_AGREE = 4
# Shorter series agree by chance.
_FEWEST_FRAMES_TO_COMPARE = 10
# Tables that join runs hold up to so many, of at least so many frames.
_MOST_JOINED_RUNS, _SHORTEST_JOINED_RUN = 8, 30
# Programs that cap r just below 1 leave a z between these along the diagonal.
_CAPPED_Z = (2.5, 20)
# Above this, a diagonal is atanh(1) less rounding error, and may vary.
_ROUNDED_INFINITY = 17


def blanked_frames(values: np.ndarray) -> np.ndarray:
    """The frames in which every region is 0, or at its mean, as censoring by AFNI or by regression leaves."""
    blank = np.zeros(len(values), dtype=bool)
    usable = np.flatnonzero(usable_regions(values))
    if len(usable) < 2:
        return blank
    # A few regions nearly always show that there is none.
    if not any(near.all(axis=1).any() for near in _near_blank(values[:, usable[:3]])):
        return blank
    values = values[:, usable]
    for near in _near_blank(values):
        whole = near.all(axis=1)
        if whole.any() and not whole.all():
            share = near[~whole].mean()
            chance = share ** values.shape[1] * len(values)
            if share < _SPARSE_SHARE and chance < _CHANCE_OF_A_BLANK:
                blank |= whole
    return blank


def filled_frames(values: np.ndarray) -> np.ndarray:
    """The frames in which every region has one and the same value, such as 999."""
    usable = np.flatnonzero(usable_regions(values))
    none = np.zeros(len(values), dtype=bool)
    if len(usable) < _FEWEST_REGIONS_TO_AGREE or (values[:, usable[0]] != values[:, usable[1]]).all():
        return none
    equal = np.diff(values[:, usable], axis=1) == 0
    whole = np.asarray(equal.all(axis=1))
    if whole.all():
        return none
    share = equal[~whole].mean()
    chance = share ** equal.shape[1] * len(values)
    return whole if share < _SPARSE_SHARE and chance < _CHANCE_OF_A_BLANK else none


def partly_zero_regions(values: np.ndarray) -> list[int]:
    """The usable regions that are exactly 0 for a long stretch, where most regions never are."""
    zero = values == 0
    if len(values) < _FEWEST_FRAMES_TO_COMPARE or not 0 < zero.any(axis=0).mean() <= 0.5:
        return []
    stretches = np.lib.stride_tricks.sliding_window_view(zero, _FEWEST_FRAMES_TO_COMPARE, axis=0)
    return np.flatnonzero(stretches.all(axis=-1).any(axis=0) & usable_regions(values)).tolist()


def codes_as_missing(values: np.ndarray) -> np.ndarray:
    """With NaN for -999 and -9999, unless the other values reach half way to those, as measurements might."""
    highest_code = max(MISSING_CODES)
    if not (values <= highest_code).any():
        return values
    coded = np.isin(values, MISSING_CODES)
    return values if (values[~coded] < highest_code / 2).any() else np.where(coded, np.nan, values)


def _near_blank(values: np.ndarray) -> list[np.ndarray]:
    tolerance = 1e-4 * values.std(axis=0)
    return [np.abs(values - level) <= tolerance for level in (0, values.mean(axis=0))]


def standardised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The usable regions as columns of mean 0 and length 1, and their positions."""
    usable = np.flatnonzero(usable_regions(values))
    chosen = values if len(usable) == values.shape[1] else values[:, usable]
    scores = chosen - chosen.mean(axis=0)
    scores /= np.sqrt(np.einsum("tr,tr->r", scores, scores))
    return scores, usable


@cache
def _directions(length: int) -> np.ndarray:
    """Length x `_DIRECTIONS` of fixed numbers that have no pattern."""
    return np.sin(np.outer(np.arange(1.0, length + 1) ** 2, np.sqrt([2, 3, 5, 7, 11, 13])))


def _close_pairs(marks: np.ndarray, tolerance: float) -> Iterator[tuple[int, int]]:
    """Each row of `marks` that has a near copy, with the nearest before it in sorted order."""
    order = np.argsort(marks[:, 0], kind="stable")
    marks = marks[order]
    waiting = np.arange(len(marks))
    for lag in range(1, len(marks)):
        waiting = waiting[waiting >= lag]
        waiting = waiting[marks[waiting, 0] - marks[waiting - lag, 0] <= tolerance]
        if not len(waiting):
            return
        same = np.abs(marks[waiting] - marks[waiting - lag]).max(axis=1) <= tolerance
        for row in waiting[same]:
            one, other = sorted((int(order[row - lag]), int(order[row])))
            yield one, other
        waiting = waiting[~same]


def copied_regions(scores: np.ndarray, positions: np.ndarray) -> list[list[int]]:
    """Pairs of regions that hold one series, whatever its scale or sign."""
    if len(scores) < _FEWEST_FRAMES_TO_COMPARE or not len(positions):
        return []
    pairs = _close_pairs(np.abs(scores.T @ _directions(len(scores))), _REGION_TOLERANCE)
    return [
        positions[[one, other]].tolist()
        for one, other in sorted(pairs)
        if abs(scores[:, one] @ scores[:, other]) > 1 - 1e-6
    ]


def repeats_frames(scores: np.ndarray) -> bool:
    """Whether a frame comes twice, in values too finely graded for that to be chance."""
    if scores.shape[1] < 4:
        return False
    distinct = len(np.unique((scores * _directions(scores.shape[1])[:, 0]).sum(axis=1)))
    finely_graded = len(np.unique(scores[:, 0])) > distinct / 2 > _FEWEST_FRAMES_TO_COMPARE
    return distinct < len(scores) and finely_graded


def mark_of(values: np.ndarray) -> list[float]:
    """A few numbers that agree between two copies of an array, even if one was rounded."""
    if values.size < _DIRECTIONS:
        return []
    mark = ((_directions(len(values)).T @ values) * _directions(values.shape[1]).T).sum(axis=1)
    return (mark / max(np.linalg.norm(mark), 1e-300)).tolist()


def copied_runs(marks: Mapping[K, Sequence[float]]) -> list[tuple[K, K]]:
    runs = [run for run, mark in marks.items() if any(mark)]
    pairs = _close_pairs(np.array([marks[run] for run in runs]), _RUN_TOLERANCE) if runs else ()
    return [(runs[one], runs[other]) for one, other in sorted(pairs)]


def equal_runs(scores: np.ndarray) -> int:
    """The length of equal stretches that each have a mean of 0, as runs demeaned and then joined do; or 0."""
    frames = len(scores)
    for runs in range(_MOST_JOINED_RUNS, 1, -1):
        if frames % runs == 0 and frames >= _SHORTEST_JOINED_RUN * runs and scores.shape[1] > 2:
            means_in_sd = scores.reshape(runs, frames // runs, -1).mean(axis=1) * np.sqrt(frames)
            if np.abs(means_in_sd).max() < _RUN_TOLERANCE:
                return frames // runs
    return 0


def scale_of(matrix: np.ndarray) -> str:
    """One of "z" (the diagonal proves Fisher's z), "large" (that is likely), "huge", "r" and ""."""
    diagonal = matrix.diagonal()
    if np.isposinf(diagonal).any():
        return "z"
    edges = matrix[~np.eye(len(matrix), dtype=bool)]
    largest = np.abs(edges[np.isfinite(edges) & ~np.isin(edges, MISSING_CODES)]).max(initial=0)
    if largest >= LARGEST_Z:
        return "huge"
    # A region that is absent may have a 0 there.
    diagonal = diagonal[np.isfinite(diagonal) & (diagonal != 0)]
    beyond_one = largest > 1.001
    if not len(diagonal):
        return "large" if beyond_one else ""
    if np.allclose(diagonal, 1, atol=1e-3) and not beyond_one:
        return "r"
    # A covariance's diagonal varies.
    constant = np.ptp(diagonal) < 1e-3 or diagonal.min() > _ROUNDED_INFINITY
    capped = _CAPPED_Z[0] < diagonal[0] < _CAPPED_Z[1]
    return "large" if constant and (beyond_one or capped) else ""
