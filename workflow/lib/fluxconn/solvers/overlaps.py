"""The number of members that every two of many large sets share, by counting bits."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from fluxconn.solvers.compiled import kernel

_TILE = 64


def overlaps(members: np.ndarray) -> np.ndarray:
    """From sets x flags to sets x sets."""
    packed = np.packbits(members, axis=1)
    words = np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 256)))).view(np.uint64)
    counts = np.empty((len(words), len(words)))
    _count(words, counts)
    return counts


def _ones(typing_context: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])


_count_ones: Any = intrinsic(_ones)


@kernel()
def _count(words: np.ndarray, counts: np.ndarray) -> None:
    for tile in range(0, len(words), _TILE):
        for b in range(tile, len(words)):
            for a in range(tile, min(tile + _TILE, b + 1)):
                total = np.uint64(0)
                for place in range(words.shape[1]):
                    total += _count_ones(words[a, place] & words[b, place])
                counts[a, b] = counts[b, a] = total
