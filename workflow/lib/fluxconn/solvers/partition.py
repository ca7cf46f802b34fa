"""Divides frames into the stretches within which they are most alike, by dynamic programming."""

import numpy as np

from fluxconn.solvers.compiled import kernel

_STARTS_AT_ONCE = 64


def block_sums(
    cosines: np.ndarray, frames: np.ndarray, after_gap: np.ndarray, memory: int, sums: np.ndarray
) -> None:
    """Set sums[b, a], for a < b, to the summed similarity among the rows a to b - 1.

    cosines: rows x rows, of which the lower triangle is read. Two rows' similarity is the square.
    frames: each row's frame number.
    after_gap: 1 for a row that follows a gap, which prewhitening could not filter, and otherwise 0.
    sums: (rows + 1) x (rows + 1).

    Pairs up to `memory` frames apart are first given the same mean as those further apart. That is done lag
    by lag, and separately for pairs with none, one or two rows after a gap. Otherwise the gaps, or
    surrogates that are a little rougher than a band-passed run, would make the run look divided.
    """
    lag_totals, lag_pairs = np.zeros((2, memory + 1, 3))
    _block_sums(cosines, frames, after_gap, memory, sums, lag_totals, lag_pairs)


@kernel(True)
def _block_sums(
    cosines: np.ndarray,
    frames: np.ndarray,
    after_gap: np.ndarray,
    memory: int,
    sums: np.ndarray,
    lag_totals: np.ndarray,
    lag_pairs: np.ndarray,
) -> None:
    rows = len(cosines)
    distant_total = 0.0
    distant_pairs = rows * (rows - 1) / 2
    for last in range(rows if memory else 0):
        row = cosines[last]
        for first in range(last):
            distant_total += row[first] * row[first]
        for first in range(last - memory if last > memory else 0, last):
            lag = frames[last] - frames[first]
            if lag <= memory:
                kind = after_gap[first] + after_gap[last]
                similarity = row[first] * row[first]
                lag_totals[lag, kind] += similarity
                lag_pairs[lag, kind] += 1
                distant_total -= similarity
                distant_pairs -= 1
    for last in range(rows):
        row, earlier_sums, later_sums = cosines[last], sums[last], sums[last + 1]
        added = np.float64(row[last] * row[last])
        later_sums[last] = added
        first_near = last - memory if last > memory else 0
        for first in range(last - 1, first_near - 1, -1):
            added += 2.0 * (row[first] * row[first])
            lag = frames[last] - frames[first]
            if lag <= memory:
                kind = after_gap[first] + after_gap[last]
                added -= 2.0 * (lag_totals[lag, kind] / lag_pairs[lag, kind] - distant_total / distant_pairs)
            later_sums[first] = earlier_sums[first] + added
        for step in range(first_near):
            # An unsigned index spares the test for a negative one.
            distant = np.uint64(first_near - 1 - step)
            added += 2.0 * (row[distant] * row[distant])
            later_sums[distant] = earlier_sums[distant] + added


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
    _best_divisions(sums, bounds.astype(float), shortest, penalty, best_values, previous_bound)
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
    possible_starts = 0
    for stop in range(1, len(bounds)):
        end, stretch_sums = bounds[stop], sums[stop]
        while possible_starts < stop and end - bounds[possible_starts] >= shortest:
            possible_starts += 1
        # The best start is mostly that of the bound before. Counting the better ones can be done in
        # vectors, which looking for the best cannot.
        best_start = previous_bound[stop - 1]
        best_value = -1e30
        if possible_starts:
            best_value = best_values[best_start] + stretch_sums[best_start] / (end - bounds[best_start])
        for first in range(0, possible_starts, _STARTS_AT_ONCE):
            after_last = min(first + _STARTS_AT_ONCE, possible_starts)
            better = 0
            for start in range(np.uint64(first), np.uint64(after_last)):
                better += stretch_sums[start] > (best_value - best_values[start]) * (end - bounds[start])
            for place in range(first, after_last if better else 0):
                value = best_values[place] + stretch_sums[place] / (end - bounds[place])
                if value > best_value:
                    best_value = value
                    best_start = place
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
