"""A step-down test (Romano and Wolf 2005) over nested sets of edges, without storing every draw.

Each round takes its critical value over the edges still in play, and rejects those above it. An edge
is in play while the critical value is at or above its `key` (see `graph_properties`). All that a draw
must keep is then its staircase: the largest value among edges with keys up to c, as c grows. That has
a few dozen steps, and the staircases of separate edges or times merge exactly.
"""

from collections.abc import Iterable

import numpy as np

from fluxconn.solvers.compiled import kernel, unless_few


@kernel()
def _climb(values: np.ndarray, order: np.ndarray, highest: np.ndarray, places: np.ndarray) -> int:
    """Notes where each draw's maximum rises, as places in `values`. Returns how often."""
    count = 0
    for step in range(len(order)):
        edge = order[step]
        rises = False
        for draw in range(len(highest)):
            rises |= abs(values[edge, draw]) > highest[draw]
        for draw in range(len(highest) if rises else 0):
            if abs(values[edge, draw]) > highest[draw]:
                highest[draw] = abs(values[edge, draw])
                places[count] = edge * len(highest) + draw
                count += 1
    return count


def staircase(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """From edges x draws of signed values, rows of (draw, key, size) where a draw's maximum rises."""
    # Only the pages that are written take memory.
    places = np.empty(values.size, dtype=np.int64)
    highest = np.zeros(values.shape[1], values.dtype)
    climb = unless_few(2 * values.size, _climb)
    count = climb(values, np.argsort(keys, kind="stable"), highest, places)
    edges, draws = np.divmod(places[:count], len(highest))
    return np.column_stack([draws, keys[edges], np.abs(values[edges, draws])]).astype(float)


def merge(staircases: Iterable[np.ndarray]) -> np.ndarray:
    """The staircase of all the edges together, in order of draw and key."""
    steps = np.concatenate(list(staircases))
    steps = steps[np.lexsort((-steps[:, 2], steps[:, 1], steps[:, 0]))]
    # Ranks, offset by draw, let one running maximum serve all draws.
    height = np.unique(steps[:, 2], return_inverse=True)[1] + steps[:, 0].astype(np.int64) * len(steps)
    return steps[np.diff(np.maximum.accumulate(height), prepend=-1) > 0]


def _spans(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted starts and ends of the spans of c that a draw reaches on edges with keys up to c."""
    draw, key, size = steps.T
    next_key = np.where(np.diff(draw, append=np.inf) == 0, np.roll(key, -1), np.inf)
    end = np.minimum(size, np.nextafter(next_key, -np.inf))
    return np.sort(key[key <= end]), np.sort(end[key <= end])


def _draws_reaching(starts: np.ndarray, ends: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, levels, side="right") - np.searchsorted(ends, levels, side="left")


def step_down_p(steps: np.ndarray, draws: int, level: float) -> float:
    """The least alpha at which the critical value comes to rest below `level`. `steps` is from `merge`."""
    if level <= 0:
        return 1.0
    starts, ends = _spans(steps)
    hurdles = np.append(starts[starts > level], level)
    return float((1 + _draws_reaching(starts, ends, hurdles).max()) / (1 + draws))


def hopeless_level(steps: np.ndarray, draws: int) -> float:
    """A level at and below which `step_down_p` is 1, whatever other edges are merged in later."""
    starts, ends = _spans(steps)
    return float(ends[_draws_reaching(starts, ends, ends) == draws].max(initial=0))
