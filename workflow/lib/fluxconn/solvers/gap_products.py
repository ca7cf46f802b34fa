"""Inner products with the absolute differences among some numbers, for many orders of them at once."""

import numpy as np

from fluxconn.solvers.compiled import FUSED, aligned, kernel
from fluxconn.solvers.lanes import DOUBLES, larger, read, write

# The kernel takes two SIMD vectors of draws by four columns: as many sums as can be under way at once.
_COLUMNS_AT_ONCE = 4
_DRAWS_IN_BATCH = 2 * DOUBLES
# So many values stay in the processor's cache while the pairs stream past.
_CACHED_VALUES = 64_000


def gap_products(values: np.ndarray, pair_columns: np.ndarray) -> np.ndarray:
    """Draws x columns: the sum over pairs (i, j) of |values[draw, i] - values[draw, j]| x the pair's entry.

    values: draws x people.
    pair_columns: pairs x columns, in the order of `np.triu_indices(people, 1)`. They may end after any row
        of that triangle.
    """
    draws, people = values.shape
    columns = pair_columns.shape[1]
    padded_values = np.pad(values, ((0, -draws % _DRAWS_IN_BATCH), (0, 0)))
    by_batch = padded_values.reshape(-1, _DRAWS_IN_BATCH, people).swapaxes(1, 2)
    batches = aligned(by_batch.shape)
    batches[:] = by_batch
    padded_columns = np.pad(pair_columns, ((0, 0), (0, -columns % _COLUMNS_AT_ONCE)))
    padded_columns = np.ascontiguousarray(padded_columns, dtype=float)
    width = padded_columns.shape[1]
    sums = aligned((len(batches), width, _DRAWS_IN_BATCH))
    step = 1 + _CACHED_VALUES // (people * _DRAWS_IN_BATCH)
    for first in range(0, len(batches), step):
        _add(batches[first : first + step], padded_columns, sums[first : first + step])
    return sums.swapaxes(1, 2).reshape(-1, width)[:draws, :columns]


@kernel(FUSED)
def _add(batches: np.ndarray, pair_columns: np.ndarray, sums: np.ndarray) -> None:
    """batches: batches x people x draws. sums: batches x columns x draws.

    `low` and `high` are the two halves of a batch's draws. Their eight sums are spelled out, so that each
    stays in a register.
    """
    people = batches.shape[1]
    first_pair = 0
    for person in range(people - 1):
        if first_pair >= len(pair_columns):
            break
        for batch in range(len(batches)):
            low_values = read(batches, (batch, person, 0))
            high_values = read(batches, (batch, person, DOUBLES))
            for column in range(0, pair_columns.shape[1], _COLUMNS_AT_ONCE):
                low0 = low1 = low2 = low3 = high0 = high1 = high2 = high3 = low_values - low_values
                for other in range(person + 1, people):
                    low = read(batches, (batch, other, 0)) - low_values
                    high = read(batches, (batch, other, DOUBLES)) - high_values
                    low = larger(low, 0 - low)
                    high = larger(high, 0 - high)
                    entries = pair_columns[np.uint64(first_pair + other - person - 1)]
                    low0 += entries[column] * low
                    low1 += entries[column + 1] * low
                    low2 += entries[column + 2] * low
                    low3 += entries[column + 3] * low
                    high0 += entries[column] * high
                    high1 += entries[column + 1] * high
                    high2 += entries[column + 2] * high
                    high3 += entries[column + 3] * high
                for place, total in enumerate((low0, high0, low1, high1, low2, high2, low3, high3)):
                    cell = batch, column + place // 2, place % 2 * DOUBLES
                    write(sums, cell, read(sums, cell) + total)
        first_pair += people - person - 1
