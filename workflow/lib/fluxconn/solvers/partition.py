"""Divides frames into the stretches within which they are most alike, by dynamic programming."""

import numpy as np

from fluxconn.solvers.compiled import kernel


def block_sums(
    similarity: np.ndarray, frames: np.ndarray, after_gap: np.ndarray, memory: int, sums: np.ndarray
) -> None:
    """Set sums[b, a], for a < b, to the summed similarity among the rows a to b - 1.

    similarity: rows x rows. Its lower triangle is read, and altered.
    frames: each row's frame number.
    after_gap: 1 for a row that follows a gap, which prewhitening could not filter, and otherwise 0.
    sums: (rows + 1) x (rows + 1).

    Pairs up to `memory` frames apart are first given the same mean as those further apart. That is done lag
    by lag, and separately for pairs with none, one or two rows after a gap. Otherwise the gaps, or
    surrogates that are a little rougher than a band-passed run, would make the run look divided.
    """
    lag_totals, lag_pairs = np.zeros((2, memory + 1, 3))
    _block_sums(similarity, frames, after_gap, memory, sums, lag_totals, lag_pairs)


@kernel(True)
def _block_sums(
    similarity: np.ndarray,
    frames: np.ndarray,
    after_gap: np.ndarray,
    memory: int,
    sums: np.ndarray,
    lag_totals: np.ndarray,
    lag_pairs: np.ndarray,
) -> None:
    rows = len(similarity)
    distant_total = 0.0
    distant_pairs = rows * (rows - 1) / 2
    for last in range(rows if memory else 0):
        for first in range(last):
            distant_total += similarity[last, first]
        for first in range(last - memory if last > memory else 0, last):
            lag = frames[last] - frames[first]
            if lag <= memory:
                kind = after_gap[first] + after_gap[last]
                lag_totals[lag, kind] += similarity[last, first]
                lag_pairs[lag, kind] += 1
                distant_total -= similarity[last, first]
                distant_pairs -= 1
    for last in range(rows):
        for first in range(last - memory if last > memory else 0, last):
            lag = frames[last] - frames[first]
            if lag <= memory:
                kind = after_gap[first] + after_gap[last]
                lag_mean = lag_totals[lag, kind] / lag_pairs[lag, kind]
                similarity[last, first] -= lag_mean - distant_total / distant_pairs
        added = np.float64(similarity[last, last])
        sums[last + 1, last] = added
        for first in range(last - 1, -1, -1):
            added += 2.0 * similarity[last, first]
            sums[last + 1, first] = sums[last, first] + added


def partition(
    sums: np.ndarray, bounds: np.ndarray, shortest: int, penalty: float
) -> tuple[np.ndarray, float]:
    """The division that explains the largest sum of squares, less `penalty` for each change point.

    bounds: the rows at which a stretch may start or stop, from 0 to the number of rows.
    sums: those of `block_sums` at the bounds. shortest: the fewest rows in a stretch.
    Returns the change points, as places in `bounds`, and the sum of squares that they explain.
    """
    best_values = np.empty(len(bounds))
    previous_bound = np.zeros(len(bounds), dtype=np.int64)
    _best_divisions(sums, bounds, shortest, penalty, best_values, previous_bound)
    starts = [previous_bound[-1]]
    while starts[-1]:
        starts.append(previous_bound[starts[-1]])
    change_points = np.array(starts)[-2::-1]
    undivided = sums[-1, 0] / bounds[-1]
    return change_points, best_values[-1] + penalty * len(change_points) - undivided


@kernel(True)
def _best_divisions(
    sums: np.ndarray,
    bounds: np.ndarray,
    shortest: int,
    penalty: float,
    best_values: np.ndarray,
    previous_bound: np.ndarray,
) -> None:
    """For each bound, the value of the best division that ends there, and the bound before it in that."""
    best_values[0] = penalty
    for stop in range(1, len(bounds)):
        best_value = -1e30
        best_start = 0
        for start in range(stop):
            size = bounds[stop] - bounds[start]
            if size < shortest:
                break
            value = best_values[start] + sums[stop, start] / size
            if value > best_value:
                best_value = value
                best_start = start
        best_values[stop] = best_value - penalty
        previous_bound[stop] = best_start


def highest_price(sums: np.ndarray, bounds: np.ndarray, shortest: int, penalty: float) -> float:
    """The highest penalty at which `partition` finds a change point, or `penalty` if that is higher.

    By Dinkelbach's method: the penalty is raised to what each change point explains, until it stops rising.
    """
    while True:
        change_points, explained = partition(sums, bounds, shortest, penalty)
        if len(change_points) == 0 or explained / len(change_points) <= penalty * (1 + 1e-9):
            return penalty
        penalty = explained / len(change_points)
