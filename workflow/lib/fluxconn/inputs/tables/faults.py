"""Signs, in well-formed numbers, that they are not what the config takes them for."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from fluxconn.core.data import usable_regions

K = TypeVar("K")

_MARKS = 6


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
        # In sparse or coarsely rounded data, such frames come by chance.
        if whole.any() and not whole.all() and (share := near[~whole].mean()) < 0.05:
            blank |= whole & (share ** values.shape[1] * len(values) < 0.01)
    return blank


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
    if len(scores) < 10 or not len(positions):
        return []
    pairs = _close_pairs(np.abs(scores.T @ _directions(len(scores))), 3e-3)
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
    return distinct < len(scores) and len(np.unique(scores[:, 0])) > 0.5 * distinct > 10


def mark_of(values: np.ndarray) -> list[float]:
    """A few numbers that agree between two copies of an array, even if one was rounded."""
    if values.size < _MARKS:
        return []
    mark = ((_directions(len(values)).T @ values) * _directions(values.shape[1]).T).sum(axis=1)
    return (mark / max(np.linalg.norm(mark), 1e-300)).tolist()


def copied_runs(marks: Mapping[K, Sequence[float]]) -> list[tuple[K, K]]:
    runs = [run for run, mark in marks.items() if any(mark)]
    pairs = _close_pairs(np.array([marks[run] for run in runs]), 1e-3) if runs else ()
    return [(runs[one], runs[other]) for one, other in sorted(pairs)]


def equal_runs(scores: np.ndarray) -> int:
    """The length of equal stretches that each have a mean of 0, as runs demeaned and then joined do; or 0."""
    frames = len(scores)
    for runs in range(8, 1, -1):
        if frames % runs == 0 and frames >= 30 * runs and scores.shape[1] > 2:
            means = scores.reshape(runs, frames // runs, -1).mean(axis=1) * np.sqrt(frames)
            if np.abs(means).max() < 1e-3:
                return frames // runs
    return 0


def scale_of(matrix: np.ndarray) -> str:
    """Gives "z" where the diagonal proves Fisher's z, "large" where that is likely, "r", or else ""."""
    diagonal, edges = matrix.diagonal(), np.abs(matrix[~np.eye(len(matrix), dtype=bool)])
    if np.isposinf(diagonal).any():
        return "z"
    largest, diagonal = edges[np.isfinite(edges)].max(initial=0), diagonal[np.isfinite(diagonal)]
    if len(diagonal) and np.allclose(diagonal, 1, atol=1e-3) and largest <= 1.001:
        return "r"
    # Programs that cap r below 1 leave one large value along the diagonal. A covariance's diagonal varies.
    constant = not len(diagonal) or np.ptp(diagonal) < 1e-3 or diagonal.min() > 17
    capped = len(diagonal) and 2.5 < diagonal[0] < 20
    return "large" if constant and largest < 5 and (largest > 1.001 or capped) else ""
