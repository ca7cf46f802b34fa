"""The Gaussian multiplier bootstrap, for frames that are independent or autocorrelated."""

import numpy as np

# A block is long enough if it keeps this share of the variance. Longer ones would be fewer, and noisier.
VARIANCE_KEPT = 0.9


def multipliers(rng: np.random.Generator, draws: int, frames: int, block: int = 1) -> np.ndarray:
    """Frames x draws standard normals, each a moving sum of `block` independent ones (Shao 2010).

    Frames `lag` apart correlate at 1 - lag / block, so a block of 1 gives independent multipliers.
    """
    sums = np.cumsum(rng.standard_normal((frames + block, draws)), axis=0)
    return ((sums[block:] - sums[:-block]) / np.sqrt(block)).astype(np.float32)


def few_blocks_scale(rng: np.random.Generator, draws: int, blocks: float, kept: float) -> np.ndarray:
    """A factor for each draw, which does for the bootstrap what Student's t does for the normal.

    The bootstrap's variance is an estimate from only `blocks` blocks' worth of frames. It is low by the
    share `kept` and, as the scores are centred, by 1 / blocks; and with triangular weights it has
    1.5 * blocks degrees of freedom.
    """
    df = 1.5 * blocks
    return np.sqrt(df / rng.chisquare(df, draws) / (kept * (1 - 1 / blocks))).astype(np.float32)


def block_length(scores: np.ndarray, longest: int) -> tuple[int, float]:
    """The shortest block that keeps 90% of the variance of a sum of scores, and the share that it keeps.

    scores: frames x series, centred, and zero at a missing frame. The series' autocorrelations are
    averaged, and cut where they first reach zero. The share is lower only if `longest` is too short.
    """
    power = np.abs(np.fft.rfft(scores, 2 * len(scores), axis=0)) ** 2
    total = power.sum(axis=0)
    if not (total > 0).any():
        return 1, 1.0
    covariance = np.fft.irfft((power[:, total > 0] / total[total > 0]).mean(axis=1))[: len(scores)]
    covariance[1:] *= 2 * np.logical_and.accumulate(covariance[1:] > 0)
    # The triangular weights of a block make the mean of the first `block` partial sums.
    kept = np.cumsum(np.cumsum(covariance)) / np.arange(1, len(scores) + 1) / covariance.sum()
    block = max(1, min(int(np.searchsorted(kept, VARIANCE_KEPT)) + 1, longest, len(scores)))
    return block, float(kept[block - 1])


def critical_value(maxima: np.ndarray, alpha: float) -> float:
    """The level above which (1 + draws that reach it) / (1 + draws) is at most `alpha`."""
    allowed = int(alpha * (len(maxima) + 1) + 1e-9)
    return float(np.sort(maxima)[-allowed]) if allowed else np.inf
