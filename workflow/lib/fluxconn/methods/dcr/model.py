"""Binary segmentation by BIC, and the bootstrap of its splits (Cribben et al. 2013)."""

from functools import cache, partial
from math import isqrt

import numpy as np

from fluxconn.methods._rivals.segments import beats_resamples, segment_graph

# The published bootstrap: its mean block, as a share of the stretch, and the upper tail of its 95% interval.
_BLOCK_SHARE = 0.05
_LEVEL = 0.025


def binary_segmentation(values: np.ndarray, shortest: int) -> list[int]:
    """The rows at which frames x regions are split, for as long as a split lowers the BIC.

    A stretch's n possible splits are scanned in steps of sqrt(n / 2), and then singly around the best.
    """

    @cache
    def cost(start: int, stop: int) -> float:
        return segment_graph(values[start:stop]).bic

    def divide(start: int, stop: int) -> list[int]:
        def cost_if_split(split: int) -> float:
            return cost(start, split) + cost(split, stop)

        allowed = range(start + shortest, stop - shortest + 1)
        if not allowed:
            return []
        step = max(isqrt(len(allowed) // 2), 1)
        coarse_best = min(allowed[::step], key=cost_if_split)
        best = min((split for split in allowed if abs(split - coarse_best) < step), key=cost_if_split)
        if cost_if_split(best) >= cost(start, stop):
            return []
        return [*divide(start, best), best, *divide(best, stop)]

    return divide(0, len(values))


def stationary_order(rng: np.random.Generator, frames: int) -> np.ndarray:
    """Row numbers in blocks of random start and geometric length (Politis and Romano 1994)."""
    rows = np.arange(frames)
    starts_block = rng.random(frames) < 1 / (_BLOCK_SHARE * frames)
    block_start = np.maximum.accumulate(np.where(starts_block, rows, 0))
    sources = rng.integers(frames, size=frames)[block_start]
    return (sources + rows - block_start) % frames


def bootstrapped(values: np.ndarray, splits: list[int], draws: int, rng: np.random.Generator) -> list[int]:
    """The splits whose gain between their neighbours exceeds the 97.5% point of that stretch's bootstrap."""
    bounds = [0, *splits, len(values)]
    draw_rows = partial(stationary_order, rng)
    return [
        split
        for start, split, stop in zip(bounds, splits, bounds[2:], strict=False)
        if beats_resamples(values[start:stop], split - start, draw_rows, draws, _LEVEL)
    ]
