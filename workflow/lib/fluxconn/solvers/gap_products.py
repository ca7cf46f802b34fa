"""Inner products with the absolute differences among some numbers, for many orders of them at once."""

import numpy as np

from fluxconn.solvers.compiled import FUSED, aligned, kernel
from fluxconn.solvers.lanes import DOUBLES, larger, read, write

_COLUMNS = 4
_DRAWS = 2 * DOUBLES
_CACHED_VALUES = 64_000


def gap_products(values: np.ndarray, against: np.ndarray) -> np.ndarray:
    """From draws x people, and pairs x columns in the order of `np.triu_indices`, to draws x columns."""
    (draws, people), columns = values.shape, against.shape[1]
    filled = np.pad(values, ((0, -draws % _DRAWS), (0, 0))).reshape(-1, _DRAWS, people)
    groups = aligned((len(filled), people, _DRAWS))
    groups[:] = filled.swapaxes(1, 2)
    wide = np.ascontiguousarray(np.pad(against, ((0, 0), (0, -columns % _COLUMNS))), dtype=float)
    sums = aligned((len(groups), wide.shape[1], _DRAWS))
    step = 1 + _CACHED_VALUES // (people * _DRAWS)
    for first in range(0, len(groups), step):
        _add(groups[first : first + step], wide, sums[first : first + step])
    return sums.swapaxes(1, 2).reshape(-1, wide.shape[1])[:draws, :columns]


@kernel(FUSED)
def _add(groups: np.ndarray, against: np.ndarray, sums: np.ndarray) -> None:
    """Two vectors of draws by four columns, which is as many sums as can be under way at once."""
    people, start = groups.shape[1], 0
    for one in range(people - 1):
        for g in range(len(groups)):
            low, high = read(groups, (g, one, 0)), read(groups, (g, one, DOUBLES))
            for c in range(0, against.shape[1], _COLUMNS):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = low - low
                for other in range(one + 1, people):
                    a, b = read(groups, (g, other, 0)) - low, read(groups, (g, other, DOUBLES)) - high
                    a, b, row = (
                        larger(a, 0 - a),
                        larger(b, 0 - b),
                        against[np.uint64(start + other - one - 1)],
                    )
                    w0, w1, w2, w3 = row[c], row[c + 1], row[c + 2], row[c + 3]
                    a0, a1, a2, a3 = a0 + w0 * a, a1 + w1 * a, a2 + w2 * a, a3 + w3 * a
                    b0, b1, b2, b3 = b0 + w0 * b, b1 + w1 * b, b2 + w2 * b, b3 + w3 * b
                for place, own in enumerate((a0, b0, a1, b1, a2, b2, a3, b3)):
                    here = g, c + place // 2, place % 2 * DOUBLES
                    write(sums, here, read(sums, here) + own)
        start += people - one - 1
