"""The exact Kolmogorov-Smirnov statistic between every two of many equally long samples.

Merging two connectomes of 268 regions takes 70,000 steps, which is half an hour for 4,000 scans. Counts
on a common grid bound the statistic inside every cell, so only the few cells that could hold the
maximum are merged.
"""

import numba
import numpy as np

_CHUNK = 64
_TILE = 16


def ks_distances(samples: np.ndarray) -> np.ndarray:
    """From samples x values, which is sorted in place, to samples x samples."""
    samples.sort(axis=1)
    size = samples.shape[1]
    cells = _CHUNK * int(np.clip(size // (6 * _CHUNK), 1, 96))
    pooled = np.sort(samples[:: -(-len(samples) // 50), :: -(-size // 20_000)], axis=None)
    grid = pooled[np.linspace(0, len(pooled) - 1, cells + 1)[1:-1].astype(int)]
    below = np.zeros((len(samples), cells + 1), dtype=np.int32)
    below[:, -1] = size
    for counts, sample in zip(below, samples, strict=True):
        counts[1:-1] = np.searchsorted(sample, grid, side="right")
    return _all_pairs(samples, below) / size


@numba.njit(cache=True)
def _all_pairs(samples: np.ndarray, below: np.ndarray) -> np.ndarray:
    number = len(samples)
    gaps = np.zeros((number, number))
    coarse = np.ascontiguousarray(below[:, ::_CHUNK])
    for tile in range(0, number, _TILE):
        for second in range(tile + 1, number):
            for first in range(tile, min(tile + _TILE, second)):
                gap = _largest_gap(
                    samples[first],
                    samples[second],
                    below[first],
                    below[second],
                    coarse[first],
                    coarse[second],
                )
                gaps[first, second] = gaps[second, first] = gap
    return gaps


@numba.njit(cache=True)
def _largest_gap(
    a: np.ndarray,
    b: np.ndarray,
    a_below: np.ndarray,
    b_below: np.ndarray,
    a_coarse: np.ndarray,
    b_coarse: np.ndarray,
) -> int:
    best = 0
    for chunk in range(len(a_coarse)):
        best = max(best, abs(a_coarse[chunk] - b_coarse[chunk]))
    for chunk in range(len(a_coarse) - 1):
        if _bound(a_coarse, b_coarse, chunk) > best:
            for cell in range(chunk * _CHUNK, (chunk + 1) * _CHUNK):
                best = max(best, abs(a_below[cell] - b_below[cell]))
    for chunk in range(len(a_coarse) - 1):
        if _bound(a_coarse, b_coarse, chunk) <= best:
            continue
        for cell in range(chunk * _CHUNK, (chunk + 1) * _CHUNK):
            if _bound(a_below, b_below, cell) <= best:
                continue
            i, j, i_end, j_end = a_below[cell], b_below[cell], a_below[cell + 1], b_below[cell + 1]
            while i < i_end and j < j_end:
                value = min(a[i], b[j])
                while i < i_end and a[i] == value:
                    i += 1
                while j < j_end and b[j] == value:
                    j += 1
                best = max(best, abs(i - j))
    return best


@numba.njit(cache=True, inline="always")
def _bound(a_below: np.ndarray, b_below: np.ndarray, cell: int) -> int:
    """The widest that the gap can be inside a cell: all of one sample's values before any of the other's."""
    return max(a_below[cell + 1] - b_below[cell], b_below[cell + 1] - a_below[cell])
