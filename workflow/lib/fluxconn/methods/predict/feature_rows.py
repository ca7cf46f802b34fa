"""A table of rows x features that is read in blocks of rows, so that a large one is never held whole."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

HELD_VALUES = 2**27
"""A table of up to this many values (512 MB) is read once and kept."""
BLOCK_VALUES = 2**21
"""A block of this size stays in the processor's cache from one step to the next."""
FEWEST_BLOCK_ROWS = 128
"""With fewer rows, a block's products would wait for memory."""
PANEL_VALUES = 2**28
"""Products of rows are made one panel (1 GB) at a time. Each panel reads the later rows again."""
# Above this, single precision is worth having: it halves the time and the memory.
_DOUBLE_VALUES = 2**22


class FeatureRows:
    """`read` takes row numbers, and gives those rows x features. Its result may be changed in place."""

    def __init__(self, count: int, width: int, read: Callable[[np.ndarray], np.ndarray]) -> None:
        self.count = count
        self.width = width
        self.dtype = np.dtype(np.float64 if count * width <= _DOUBLE_VALUES else np.float32)
        self._read = read

    def take(self, rows: np.ndarray) -> np.ndarray:
        """A new array of these rows x features."""
        if self.count * self.width <= HELD_VALUES:
            return np.asarray(self._whole[rows])
        return self._gather(rows)

    def blocks(self, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """These rows a block at a time: the block's positions in `rows`, and its rows x features."""
        for positions in self._slices(len(rows), BLOCK_VALUES):
            yield positions, self.take(rows[positions])

    def times(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """These rows, times features x columns."""
        weights = weights.astype(self.dtype, copy=False)
        product = np.empty((len(rows), weights.shape[1]))
        for positions, block in self.blocks(rows):
            product[positions] = block @ weights
        return product

    def transposed_times(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Features x columns: the transpose of these rows, times as many rows x columns of `values`."""
        product = np.zeros((self.width, values.shape[1]), self.dtype)
        for positions, block in self.blocks(rows):
            product += block.T @ values[positions].astype(self.dtype)
        return product

    def row_products(self, rows: np.ndarray) -> np.ndarray:
        """Rows x rows: the inner product of each two of these rows."""
        products = np.empty((len(rows), len(rows)), self.dtype)
        for here in self._slices(len(rows), PANEL_VALUES):
            panel = self.take(rows[here])
            products[here, here] = panel @ panel.T
            for positions, block in self.blocks(rows[here.stop :]):
                later = slice(here.stop + positions.start, here.stop + positions.stop)
                products[later, here] = block @ panel.T
                products[here, later] = products[later, here].T
            del panel  # Otherwise it would be held while the next is read.
        return products

    def feature_products(self, rows: np.ndarray) -> np.ndarray:
        """Features x features: the inner product of each two features, over these rows."""
        products = np.zeros((self.width, self.width), self.dtype)
        for positions in self._slices(len(rows), max(BLOCK_VALUES, min(self.width**2, PANEL_VALUES))):
            block = self.take(rows[positions])
            products += block.T @ block
        return products

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._gather(np.arange(self.count))

    def _gather(self, rows: np.ndarray) -> np.ndarray:
        table = np.empty((len(rows), self.width), self.dtype)
        for positions in self._slices(len(rows), BLOCK_VALUES):
            table[positions] = self._read(rows[positions])
        return table

    def _slices(self, rows: int, values: int) -> Iterator[slice]:
        size = max(values // self.width, FEWEST_BLOCK_ROWS)
        return (slice(start, min(start + size, rows)) for start in range(0, rows, size))
