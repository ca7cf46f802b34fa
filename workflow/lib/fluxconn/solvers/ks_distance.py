"""The exact Kolmogorov-Smirnov statistic between every two of many equally long samples.

Merging two connectomes of 268 regions takes 70,000 steps, which is half an hour for 4,000 scans. Counts
on a common grid bound the statistic inside every cell, so only the few cells that could hold the
maximum are merged.
"""

from typing import Any

import numpy as np

from fluxconn.solvers.compiled import kernel, unless_few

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
    widest = np.diff(below, axis=1).reshape(len(samples), -1, _CHUNK).max(axis=2)
    gaps = np.zeros((len(samples), len(samples)))
    all_pairs = unless_few(len(samples) ** 2 * cells // 2, _all_pairs)
    all_pairs(samples, below, widest, np.empty(widest.shape[1], np.int32), gaps)
    return gaps / size


@kernel()
def _all_pairs(
    samples: np.ndarray, below: np.ndarray, widest: np.ndarray, peaks: np.ndarray, gaps: np.ndarray
) -> None:
    """widest: samples x chunks of cells, the most values in a cell. peaks: room for one pair's chunks."""
    for tile in range(0, len(samples), _TILE):
        for b in range(tile + 1, len(samples)):
            for a in range(tile, min(tile + _TILE, b)):
                best: Any = 0
                for chunk in range(len(peaks)):
                    # In 32 bits throughout, and with no index that could be negative, this vectorises.
                    peak, start = np.int32(0), np.uint64(chunk * _CHUNK)
                    for step in range(_CHUNK):
                        cell = start + np.uint64(step)
                        gap = np.int32(below[a, cell] - below[b, cell])
                        peak = max(peak, gap, np.int32(-gap))
                    peaks[chunk], best = peak, max(best, peak)
                for chunk in range(len(peaks)):
                    if peaks[chunk] + max(widest[a, chunk], widest[b, chunk]) <= best:
                        continue
                    for place in range(chunk * _CHUNK, (chunk + 1) * _CHUNK):
                        i, j = np.int64(below[a, place]), np.int64(below[b, place])
                        i_end, j_end = below[a, place + 1], below[b, place + 1]
                        # The gap is widest if all of one sample's values come before any of the other's.
                        while i < i_end and j < j_end and max(i_end - j, j_end - i) > best:
                            value = min(samples[a, i], samples[b, j])
                            while i < i_end and samples[a, i] == value:
                                i += 1
                            while j < j_end and samples[b, j] == value:
                                j += 1
                            best = max(best, abs(i - j))
                gaps[a, b] = gaps[b, a] = best
