"""Divides frames into the stretches within which they are most alike, by dynamic programming."""

import numba
import numpy as np


@numba.njit(cache=True, fastmath=True)
def block_sums(
    likeness: np.ndarray, frames: np.ndarray, fresh: np.ndarray, memory: int, sums: np.ndarray
) -> None:
    """Set sums[b, a], for a < b, to the sum of the likeness among the rows a to b - 1. Alters `likeness`.

    Frames up to `memory` apart are first levelled with those further apart, lag by lag, and separately for
    the `fresh` frames after a gap, which prewhitening could not filter. Otherwise the gaps, or copies that
    are a little rougher than a band-passed run, would make the run look divided.
    """
    count, far = len(likeness), 0.0
    distant = count * (count - 1) / 2
    totals, pairs = np.zeros((memory + 1, 3)), np.zeros((memory + 1, 3))
    for last in range(count if memory else 0):
        for first in range(last):
            far += likeness[last, first]
        for first in range(max(last - memory, 0), last):
            lag = frames[last] - frames[first]
            if lag <= memory:
                totals[lag, fresh[first] + fresh[last]] += likeness[last, first]
                pairs[lag, fresh[first] + fresh[last]] += 1
                far, distant = far - likeness[last, first], distant - 1
    for last in range(count):
        for first in range(max(last - memory, 0), last):
            lag = frames[last] - frames[first]
            if lag <= memory:
                kind = fresh[first] + fresh[last]
                likeness[last, first] -= totals[lag, kind] / pairs[lag, kind] - far / distant
        added = float(likeness[last, last])
        sums[last + 1, last] = added
        for first in range(last - 1, -1, -1):
            added += 2.0 * likeness[last, first]
            sums[last + 1, first] = sums[last, first] + added


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def partition(sums: np.ndarray, bounds: np.ndarray, shortest: int, price: float) -> tuple[np.ndarray, float]:
    """The inner `bounds` that explain the largest sum of squares less `price` each, and what they explain."""
    best = np.full(len(bounds), -1e30)
    before = np.zeros(len(bounds), dtype=np.int64)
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
    chosen = np.empty(len(bounds), dtype=np.int64)
    number, at = 0, before[-1]
    while at > 0:
        chosen[number], number, at = at, number + 1, before[at]
    return chosen[:number][::-1], best[-1] + price * number - sums[-1, 0] / bounds[-1]


def highest_price(sums: np.ndarray, bounds: np.ndarray, shortest: int, price: float) -> float:
    """The highest price at which any division pays, or `price` if that is higher (Dinkelbach's method)."""
    while True:
        chosen, explained = partition(sums, bounds, shortest, price)
        if len(chosen) == 0 or explained / len(chosen) <= price * (1 + 1e-9):
            return price
        price = explained / len(chosen)
