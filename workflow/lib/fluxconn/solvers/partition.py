"""Divides frames into the stretches within which they are most alike, by dynamic programming."""

import numpy as np

from fluxconn.solvers.compiled import kernel


def block_sums(
    likeness: np.ndarray, frames: np.ndarray, fresh: np.ndarray, memory: int, sums: np.ndarray
) -> None:
    """Set sums[b, a], for a < b, to the sum of the likeness among the rows a to b - 1. Alters `likeness`.

    Frames up to `memory` apart are first levelled with those further apart, lag by lag, and separately for
    the `fresh` frames after a gap, which prewhitening could not filter. Otherwise the gaps, or copies that
    are a little rougher than a band-passed run, would make the run look divided.
    """
    _block_sums(likeness, frames, fresh, memory, sums, *np.zeros((2, memory + 1, 3)))


@kernel(True)
def _block_sums(
    likeness: np.ndarray,
    frames: np.ndarray,
    fresh: np.ndarray,
    memory: int,
    sums: np.ndarray,
    totals: np.ndarray,
    pairs: np.ndarray,
) -> None:
    count, far = len(likeness), 0.0
    distant = count * (count - 1) / 2
    for last in range(count if memory else 0):
        for first in range(last):
            far += likeness[last, first]
        for first in range(last - memory if last > memory else 0, last):
            lag = frames[last] - frames[first]
            if lag <= memory:
                totals[lag, fresh[first] + fresh[last]] += likeness[last, first]
                pairs[lag, fresh[first] + fresh[last]] += 1
                far, distant = far - likeness[last, first], distant - 1
    for last in range(count):
        for first in range(last - memory if last > memory else 0, last):
            lag = frames[last] - frames[first]
            if lag <= memory:
                kind = fresh[first] + fresh[last]
                likeness[last, first] -= totals[lag, kind] / pairs[lag, kind] - far / distant
        added = np.float64(likeness[last, last])
        sums[last + 1, last] = added
        for first in range(last - 1, -1, -1):
            added += 2.0 * likeness[last, first]
            sums[last + 1, first] = sums[last, first] + added


def partition(sums: np.ndarray, bounds: np.ndarray, shortest: int, price: float) -> tuple[np.ndarray, float]:
    """The inner `bounds` that explain the largest sum of squares less `price` each, and what they explain."""
    best, before = np.empty(len(bounds)), np.zeros(len(bounds), dtype=np.int64)
    _best_ends(sums, bounds, shortest, price, best, before)
    chosen = [before[-1]]
    while chosen[-1]:
        chosen.append(before[chosen[-1]])
    return np.array(chosen)[-2::-1], best[-1] + price * (len(chosen) - 1) - sums[-1, 0] / bounds[-1]


@kernel(True)
def _best_ends(
    sums: np.ndarray, bounds: np.ndarray, shortest: int, price: float, best: np.ndarray, before: np.ndarray
) -> None:
    """For each bound, the value of the best division that ends there, and the bound before it in that."""
    best[0] = price
    for stop in range(1, len(bounds)):
        top, where = -1e30, 0
        for start in range(stop):
            size = bounds[stop] - bounds[start]
            if size < shortest:
                break
            value = best[start] + sums[stop, start] / size
            if value > top:
                top, where = value, start
        best[stop], before[stop] = top - price, where


def highest_price(sums: np.ndarray, bounds: np.ndarray, shortest: int, price: float) -> float:
    """The highest price at which any division pays, or `price` if that is higher (Dinkelbach's method)."""
    while True:
        chosen, explained = partition(sums, bounds, shortest, price)
        if len(chosen) == 0 or explained / len(chosen) <= price * (1 + 1e-9):
            return price
        price = explained / len(chosen)
