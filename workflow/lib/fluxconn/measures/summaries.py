"""Summaries of a network's edges: by region, by pair of networks, and over time."""

import numpy as np
import pandas as pd

from fluxconn.core.correlation import matrices_from_edges

# The pairs come from at most a few hundred networks, so more of them add no precision.
_MOST_PAIRS = 2000
# So many differences stay in the processor's cache.
_VALUES_AT_ONCE = 100_000


def strengths(edges: np.ndarray) -> np.ndarray:
    """From ... x edges to ... x regions: each region's mean edge, signs kept."""
    matrix = matrices_from_edges(edges, 0.0)
    return matrix.sum(axis=-1) / (matrix.shape[-1] - 1)


class NetworkMeans:
    """The mean edge within each network and between each two, from each region's network.

    A region with no network is left out, as is a network of one region with itself.
    pairs: columns network_a and network_b, a row for each mean.
    """

    def __init__(self, networks: pd.Series) -> None:
        codes, names = pd.factorize(networks.where(networks != ""))
        lower, higher = np.sort(codes[np.array(np.triu_indices(len(codes), 1))], axis=0)
        self._has_networks = lower >= 0
        pair_codes = (lower * len(names) + higher)[self._has_networks]
        pairs, self._pair_of_edge, self._sizes = np.unique(
            pair_codes, return_inverse=True, return_counts=True
        )
        first, second = np.divmod(pairs, max(len(names), 1))
        self.pairs = pd.DataFrame({"network_a": names[first], "network_b": names[second]})

    def of(self, edges: np.ndarray) -> np.ndarray:
        """From one network's edges to a mean for each row of `pairs`."""
        return np.bincount(self._pair_of_edge, edges[self._has_networks]) / self._sizes


def distant_pairs(frames: np.ndarray, apart: int) -> np.ndarray:
    """Pairs x (the later row, the earlier) of rising `frames` that are at least so many frames apart.

    There are none unless some three rows are that far apart.
    """
    if not _has_three_apart(frames, apart):
        return np.empty((0, 2), dtype=int)
    return np.argwhere(frames[:, None] - frames >= apart)


def _has_three_apart(frames: np.ndarray, apart: int) -> bool:
    return len(frames) > 0 and bool(((frames - frames[0] >= apart) & (frames[-1] - frames >= apart)).any())


def spread_over_time(values: np.ndarray, frames: np.ndarray, apart: int) -> np.ndarray:
    """The standard deviation of each column, from the mean difference of rows at least `apart` frames apart.

    values: rows x features. frames: each row's, rising. NaN unless some three rows are that far apart.
    Overlapping windows are alike, so their spread about their own mean shrinks in a short or censored run.
    A mean over distant pairs does not. Differences are not squared, which would skew it in such a run.
    """
    pairs = distant_pairs(frames, apart)
    if not len(pairs):
        return np.full(values.shape[1], np.nan)
    pairs = pairs[np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_PAIRS)).round().astype(int)]
    total = np.zeros(values.shape[1])
    step = max(1, _VALUES_AT_ONCE // values.shape[1])
    for start in range(0, len(pairs), step):
        later, earlier = pairs[start : start + step].T
        total += np.abs(values[later] - values[earlier]).sum(axis=0)
    # Two normal values differ by 2 / sqrt(pi) standard deviations on average.
    return total / len(pairs) * np.pi**0.5 / 2


def sd_from_distant_pairs(values: np.ndarray, frames: np.ndarray, apart: int) -> float:
    """The root of half the mean squared difference of values that are at least `apart` frames apart.

    With `apart` = 1 it is the usual standard deviation. Unlike `spread_over_time`, it does not take the
    values to be normal. NaN unless some three are that far apart.
    """
    if not _has_three_apart(frames, apart):
        return np.nan
    centred = values - values.mean()
    earlier_counts = np.searchsorted(frames, frames - apart, side="right")
    earlier_sums = np.append(0, np.cumsum(centred))[earlier_counts]
    earlier_squares = np.append(0, np.cumsum(centred**2))[earlier_counts]
    squared_differences = earlier_counts * centred**2 - 2 * centred * earlier_sums + earlier_squares
    return float(np.sqrt(max(squared_differences.sum(), 0) / (2 * earlier_counts.sum())))
