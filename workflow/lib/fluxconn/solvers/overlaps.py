"""The number of members that every two of many large sets share, by counting bits."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from fluxconn.solvers.compiled import kernel

# So many sets stay in the cache while the others pass.
_TILE = 64
# Rows are padded to a multiple of this, so that the inner loop is whole SIMD vectors.
_ROW_BYTES = 256


def overlaps(members: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """From sets x flags to sets x sets."""
    packed = np.packbits(members, axis=1)
    padded = np.pad(packed, ((0, 0), (0, -packed.shape[1] % _ROW_BYTES)))
    words = np.ascontiguousarray(padded).view(np.uint64)
    counts: np.ndarray = np.empty((len(words), len(words)), dtype)
    _count(words, counts)
    return counts


def _population_count(typing_context: Any, word: Any) -> Any:
    """The processor's instruction that counts a word's set bits."""
    return types.uint64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])


_count_ones: Any = intrinsic(_population_count)


@kernel()
def _count(words: np.ndarray, counts: np.ndarray) -> None:
    for tile in range(0, len(words), _TILE):
        for b in range(tile, len(words)):
            for a in range(tile, min(tile + _TILE, b + 1)):
                total = np.uint64(0)
                for place in range(words.shape[1]):
                    total += _count_ones(words[a, place] & words[b, place])
                counts[a, b] = counts[b, a] = total
