"""A table of runs x features which, if it is too large to hold, is read a block of features at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

BLOCK_VALUES = 25_000_000
"""A larger table is read in blocks of about this many values."""
_CHUNK_VALUES = 2_000_000
"""Features are worked on this many values at a time."""


def block_bounds(features: int, blocks: int) -> np.ndarray:
    """Where each block starts, and where the last ends."""
    return features * np.arange(blocks + 1) // blocks


class BlockedTable:
    """Reads as an array does in `shape`, `take(features, axis=1)` and `table[:, feature]`.

    read: gives a block, runs x its features, by its number. bounds: as from `block_bounds`.
    """

    ndim = 2

    def __init__(self, read: Callable[[int], np.ndarray], runs: int, bounds: np.ndarray) -> None:
        self._read, self.bounds = read, bounds
        self.shape = (runs, int(bounds[-1]))
        self._held: tuple[int, np.ndarray] | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def block(self, number: int) -> np.ndarray:
        if self._held is None or self._held[0] != number:
            self._held = None  # The last is freed before the next is read.
            self._held = number, self._read(number)
        return self._held[1]

    def take(self, features: Sequence[int] | np.ndarray, axis: int = 1) -> np.ndarray:
        features = np.asarray(features)
        numbers = np.searchsorted(self.bounds, features, side="right") - 1
        if len(features) and numbers.min() == numbers.max():
            return self.block(numbers[0]).take(features - self.bounds[numbers[0]], axis=1)
        taken = np.empty((self.shape[0], len(features)))
        for number in np.unique(numbers).tolist():
            here = numbers == number
            taken[:, here] = self.block(number)[:, features[here] - self.bounds[number]]
        return taken

    def __getitem__(self, index: tuple[slice, int]) -> np.ndarray:
        return self.take([index[1]])[index[0], 0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.hstack([self._read(number) for number in range(len(self.bounds) - 1)], dtype=dtype)


FeatureTable = np.ndarray | BlockedTable


def chunks(
    table: FeatureTable, features: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A few of these features, or of all, at a time: their positions, and a copy of runs x them as floats."""
    features = np.arange(table.shape[1]) if features is None else features
    step = max(1, _CHUNK_VALUES // len(table))
    for start in range(0, len(features), step):
        positions = features[start : start + step]
        yield positions, table.take(positions, axis=1).astype(float, copy=False)


def feature_means(table: FeatureTable) -> np.ndarray:
    """Each feature's mean over the runs that have it."""
    means = [np.ma.masked_invalid(values).mean(axis=0).filled(np.nan) for _, values in chunks(table)]
    return np.concatenate(means)


def mapped(table: FeatureTable, change: Callable[[np.ndarray, int], np.ndarray]) -> FeatureTable:
    """The table after a change to each block, which is given with its first feature's position."""
    if isinstance(table, np.ndarray):
        return change(table, 0)
    return BlockedTable(
        lambda number: change(table.block(number), table.bounds[number]), len(table), table.bounds
    )
