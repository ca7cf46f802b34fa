"""Cuts the series of correlations across subjects into segments (Kundu et al. 2018).

All that a least-squares segmentation needs of frames x edges is the frames' inner products.
"""

import numpy as np

from fluxconn.solvers.compiled import kernel
from fluxconn.solvers.group_fused_lasso import candidate_jumps

# At most one split for every 10 frames, and the source's limit of 100 in all.
_FRAMES_PER_SPLIT = 10
_MOST_SPLITS = 100
# A bend counts if the slope changes by this share of the curve's mean slope.
_ELBOW = 0.5
# Bounds the memory of the edges that are formed at once.
_BLOCK_CELLS = 8_000_000


def frame_products(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Frames x frames: inner products of the edges' correlations across subjects, less their mean over time.

    values: frames x subjects x regions, 0 where not `observed` (frames x subjects).
    """
    frames, _, regions = values.shape
    weights = observed[..., None].astype(np.float32)
    unit = (values - values.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)) * weights
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-20)
    products, step = np.zeros((frames, frames)), max(_BLOCK_CELLS // (frames * regions), 1)
    for first in range(0, regions - 1, step):
        block = unit[:, :, first : first + step].transpose(0, 2, 1) @ unit[:, :, first:]
        edges = block.reshape(frames, -1).take(np.flatnonzero(np.triu(np.ones(block.shape[1:]), 1)), axis=1)
        edges -= edges.mean(axis=0)
        products += edges @ edges.T
    return products


def best_splits(products: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """For 0, 1, ... splits among the `candidates`: the most sum of squares explained, and by which rows."""
    bounds = np.concatenate([[0], candidates, [len(products)]]).astype(int)
    sums = np.pad(products.cumsum(axis=0).cumsum(axis=1), (1, 0))[np.ix_(bounds, bounds)]
    within = sums.diagonal()[:, None] + sums.diagonal() - 2 * sums
    most = min(len(candidates), len(products) // _FRAMES_PER_SPLIT, _MOST_SPLITS)
    explained, before = _best_partitions(within / np.maximum(bounds[:, None] - bounds, 1), most)
    splits = []
    for number in range(most + 1):
        chosen = [len(bounds) - 1]
        for level in range(number, 0, -1):
            chosen.append(before[level, chosen[-1]])
        splits.append(bounds[chosen[:0:-1]])
    return explained - explained[0], splits


def segment(products: np.ndarray, candidates: int) -> np.ndarray:
    """The first row of each new segment: the group fused lasso's candidates, pruned at an elbow.

    The elbow is the last sharp bend in the log residual, scaled to fall by 1 a split on average.
    """
    total = np.trace(products)
    if len(products) < 2 * _FRAMES_PER_SPLIT or total < 1e-6:
        return np.empty(0, dtype=int)
    # The margin covers the rounding of single precision.
    rotated = np.linalg.cholesky(products + 1e-6 * total * np.eye(len(products)))
    explained, splits = best_splits(products, candidate_jumps(rotated, min(candidates, len(products) // 2)))
    curve = np.log(np.maximum(total - explained, 1e-6 * total))
    bends = np.diff(curve, 2) * (len(curve) - 1) > _ELBOW * (curve[0] - curve[-1])
    return splits[np.flatnonzero(bends)[-1] + 1 if bends.any() else 0]


def highest_penalty(products: np.ndarray) -> float:
    """The most that any set of splits explains for each split."""
    explained = best_splits(products, np.arange(1, len(products)))[0]
    return float(np.max(explained[1:] / np.arange(1, len(explained))))


def penalised_splits(products: np.ndarray, candidates: np.ndarray, penalty: float) -> np.ndarray:
    """The candidates that together explain most, less `penalty` for each."""
    explained, splits = best_splits(products, candidates)
    return splits[np.argmax(explained - penalty * np.arange(len(explained)))]


@kernel()
def _best_partitions(gains: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """gains[b, a] is that of a segment from bound a to bound b. Gives each best total, and the way back."""
    size = len(gains)
    best, before = np.full((most + 1, size), -np.inf), np.zeros((most + 1, size), dtype=np.int64)
    best[0] = gains[:, 0]
    for level in range(1, most + 1):
        for stop in range(level + 1, size):
            top, where = -np.inf, 0
            for start in range(level, stop):
                total = best[level - 1, start] + gains[stop, start]
                if total > top:
                    top, where = total, start
            best[level, stop], before[level, stop] = top, where
    return best[:, -1].copy(), before
