"""The exact Kolmogorov-Smirnov statistic between every two of many equally long samples.

Merging two connectomes of 268 regions takes 70,000 steps, which is half an hour for 4,000 scans. Counts
on a common grid bound the statistic inside every cell, so only the few cells that could hold the
maximum are merged.
"""

from math import ceil
from typing import Any

import numpy as np

from fluxconn.solvers.compiled import kernel, unless_few

# These set only the speed. The grid's cells come in chunks, each of which is skipped or searched as one.
_CELLS_IN_CHUNK = 64
_MOST_CHUNKS = 96
_VALUES_IN_CELL = 6
# The grid is the quantiles of this many values from each of this many samples, at most.
_GRID_SAMPLES = 50
_GRID_VALUES = 20_000
# So many samples' counts stay in the cache while the others pass.
_TILE = 16


def ks_distances(samples: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """From samples x values, which is sorted in place, to samples x samples."""
    samples.sort(axis=1)
    count, size = samples.shape
    chunks = int(np.clip(size // (_VALUES_IN_CELL * _CELLS_IN_CHUNK), 1, _MOST_CHUNKS))
    cells = chunks * _CELLS_IN_CHUNK
    pooled = np.sort(samples[:: ceil(count / _GRID_SAMPLES), :: ceil(size / _GRID_VALUES)], axis=None)
    grid = pooled[np.linspace(0, len(pooled) - 1, cells + 1)[1:-1].astype(int)]
    below = np.zeros((count, cells + 1), dtype=np.int32)
    below[:, -1] = size
    for counts, sample in zip(below, samples, strict=True):
        counts[1:-1] = np.searchsorted(sample, grid, side="right")
    fullest = np.diff(below, axis=1).reshape(count, chunks, _CELLS_IN_CHUNK).max(axis=2)
    gaps: np.ndarray = np.zeros((count, count), dtype)
    all_pairs = unless_few(count**2 * cells // 2, _all_pairs)
    all_pairs(samples, below, fullest, np.empty(chunks, np.int32), gaps)
    gaps /= size
    return gaps


@kernel()
def _all_pairs(
    samples: np.ndarray, below: np.ndarray, fullest: np.ndarray, peaks: np.ndarray, gaps: np.ndarray
) -> None:
    """Fill `gaps`, samples x samples, with the largest difference between two samples' cumulative counts.

    below: samples x (cells + 1), the number of values below each cell.
    fullest: samples x chunks, the most values in one cell of the chunk.
    peaks: a buffer for one pair's widest gap at the grid's points, in each chunk.
    """
    for tile in range(0, len(samples), _TILE):
        for b in range(tile + 1, len(samples)):
            for a in range(tile, min(tile + _TILE, b)):
                widest_gap: Any = 0
                for chunk in range(len(peaks)):
                    # In 32 bits throughout, and with no index that could be negative, this vectorises.
                    peak = np.int32(0)
                    start = np.uint64(chunk * _CELLS_IN_CHUNK)
                    for step in range(_CELLS_IN_CHUNK):
                        cell = start + np.uint64(step)
                        gap = np.int32(below[a, cell] - below[b, cell])
                        peak = max(peak, gap, np.int32(-gap))
                    peaks[chunk] = peak
                    widest_gap = max(widest_gap, peak)
                for chunk in range(len(peaks)):
                    if peaks[chunk] + max(fullest[a, chunk], fullest[b, chunk]) <= widest_gap:
                        continue
                    for place in range(chunk * _CELLS_IN_CHUNK, (chunk + 1) * _CELLS_IN_CHUNK):
                        i = np.int64(below[a, place])
                        j = np.int64(below[b, place])
                        i_end = below[a, place + 1]
                        j_end = below[b, place + 1]
                        # The gap is widest if all of one sample's values come before any of the other's.
                        while i < i_end and j < j_end and max(i_end - j, j_end - i) > widest_gap:
                            value = min(samples[a, i], samples[b, j])
                            while i < i_end and samples[a, i] == value:
                                i += 1
                            while j < j_end and samples[b, j] == value:
                                j += 1
                            widest_gap = max(widest_gap, abs(i - j))
                gaps[a, b] = gaps[b, a] = widest_gap
