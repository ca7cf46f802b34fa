"""A table of rows x features that is read in blocks of rows, so that a large one is never held whole."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from fluxconn.solvers.symmetric import add_products, mirror_lower

HELD_VALUES = 2**27
"""A table of up to this many values (512 MB) is read once and kept."""
BLOCK_VALUES = 2**21
"""A block of this size stays in the processor's cache from one step to the next."""
FEWEST_BLOCK_ROWS = 256
"""With fewer rows, a block's products would wait for memory."""
PANEL_VALUES = 2**28
"""Products of rows are made one panel (1 GB) at a time. Each panel reads the later rows again."""
DOUBLE_VALUES = 2**22
"""Above this, single precision is worth having: it halves the time and the memory."""


class FeatureRows:
    """`read` takes row numbers, and gives those rows x features. Its result may be changed in place."""

    def __init__(self, count: int, width: int, read: Callable[[np.ndarray], np.ndarray]) -> None:
        self.count = count
        self.width = width
        self.dtype = np.dtype(np.float64 if count * width <= DOUBLE_VALUES else np.float32)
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

    def row_products(self, rows: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Inner products: of these rows x these rows, and of the `others` x these rows."""
        among_rows = np.empty((len(rows), len(rows)), self.dtype)
        of_others = np.empty((len(others), len(rows)), self.dtype)
        for here in self._slices(len(rows), PANEL_VALUES):
            panel = self.take(rows[here])
            np.matmul(panel, panel.T, out=among_rows[here, here])
            for later, products in ((rows[here.stop :], among_rows[here.stop :]), (others, of_others)):
                for positions, block in self.blocks(later):
                    products[positions, here] = block @ panel.T
            del panel  # Otherwise it would be held while the next is read.
        return mirror_lower(among_rows), of_others

    def feature_products(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Inner products over these rows: features x features, and features x the columns of `values`."""
        with_values = np.zeros((self.width, values.shape[1]), self.dtype)

        def blocks() -> Iterator[np.ndarray]:
            for positions, block in self.blocks(rows):
                np.add(with_values, block.T @ values[positions].astype(self.dtype), out=with_values)
                yield block

        return add_products(np.zeros((self.width, self.width), self.dtype), blocks()), with_values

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
