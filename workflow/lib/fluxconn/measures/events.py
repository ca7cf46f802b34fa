"""Whether change points follow the starts and ends of task events more often than by chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxconn.measures.change_points import SHORTEST, TOLERANCE
from fluxconn.stats.permutation import max_statistic_p, p_values

COLUMNS = ["trial_type", "boundary", "subgroup", "boundaries", "aligned", "expected", "p", "p_fwe"]
_DRAWS = 1999
# Boundaries that are near enough to share a change point should mostly be moved together.
_WINDOWS_IN_A_STRETCH = 3

_Row = tuple[str, str, str]
"""A trial type, "onset" or "offset", and a subgroup's number or "all"."""


@dataclass(frozen=True, eq=False)
class EventRun:
    """frames: those with an estimate. points: its change points. subgroup: counted from 1."""

    frames: np.ndarray
    points: np.ndarray
    events: pd.DataFrame
    tr: float
    subgroup: int


def event_alignment(runs: Sequence[EventRun], window: float, rng: np.random.Generator) -> pd.DataFrame:
    """Count the boundaries with a change point from 2 frames before them to `window` seconds after.

    The null cuts time into stretches, and moves the boundaries in each to a random place among the frames
    where a point could lie. All runs get the same moves, which keeps whatever dependence pooling has made
    between subjects. One shift of the whole run would not do: it leaves a periodic design aligned.
    """
    runs = [run for run in runs if len(run.frames) >= 2 * SHORTEST]
    if not runs:
        return pd.DataFrame(columns=COLUMNS)
    stretch_seconds = _WINDOWS_IN_A_STRETCH * max(window + 2 * TOLERANCE * run.tr for run in runs)
    longest_seconds = max(run.frames[-1] * run.tr for run in runs)
    # Draws x stretches, as shares of the run. The first draw moves nothing, and gives the observed counts.
    moves = rng.random((1 + _DRAWS, int(longest_seconds / stretch_seconds) + 2))
    moves[0] = 0
    stretch_offsets = rng.random((1 + _DRAWS, 1))

    aligned: dict[_Row, np.ndarray] = {}
    totals: dict[_Row, int] = {}
    for run in runs:
        eligible = run.frames[SHORTEST : len(run.frames) - SHORTEST + 1]
        # Twice over, since a window that is moved past the end of the run goes on at its start.
        points_before = np.concatenate([[0], np.cumsum(np.tile(np.isin(eligible, run.points), 2))])
        for (kind, boundary), frames in _boundaries(run.events, run.tr).items():
            starts = np.searchsorted(eligible, frames - TOLERANCE)
            stops = np.searchsorted(eligible, frames + _frames_after(window, run.tr), side="right")
            within_run = stops > starts
            if not within_run.any():
                continue
            starts, stops = starts[within_run], stops[within_run]
            stretches = (eligible[starts] * run.tr / stretch_seconds + stretch_offsets).astype(int)
            shifts = (np.take_along_axis(moves, stretches, axis=1) * len(eligible)).astype(int)
            hits = (points_before[stops + shifts] > points_before[starts + shifts]).sum(axis=1)
            for row in ((kind, boundary, "all"), (kind, boundary, str(run.subgroup))):
                aligned[row] = aligned.get(row, 0) + hits
                totals[row] = totals.get(row, 0) + len(starts)
    if not aligned:
        return pd.DataFrame(columns=COLUMNS)

    rows = sorted(aligned, key=_table_order)
    counts = np.column_stack([aligned[row] for row in rows])
    z = (counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 1e-9)
    return pd.DataFrame(rows, columns=COLUMNS[:3]).assign(
        boundaries=[totals[row] for row in rows],
        aligned=counts[0],
        expected=counts.mean(axis=0),
        p=p_values(counts[0], counts[1:]),
        p_fwe=max_statistic_p(z[0], z[1:].max(axis=1)),
    )


def near_boundaries(events: pd.DataFrame, tr: float, length: int, window: float) -> np.ndarray:
    """Flags for `length` frames: those from 2 frames before an onset or offset to `window` seconds after."""
    near = np.zeros(length, dtype=bool)
    for frames in _boundaries(events, tr).values():
        for frame in frames:
            near[max(frame - TOLERANCE, 0) : max(frame + _frames_after(window, tr) + 1, 0)] = True
    return near


def _frames_after(window: float, tr: float) -> int:
    return max(TOLERANCE, round(window / tr))


def _table_order(row: _Row) -> tuple[int, str, bool]:
    """Everyone, and then each subgroup; within those by trial type, with onsets first."""
    kind, boundary, subgroup = row
    return -1 if subgroup == "all" else int(subgroup), kind, boundary != "onset"


def _boundaries(events: pd.DataFrame, tr: float) -> dict[tuple[str, str], np.ndarray]:
    """The first frame at or after each onset and offset. An event with no duration has no offset."""
    frames = {}
    for kind, of_kind in events.groupby(events["trial_type"].fillna("event").astype(str)):
        lasting = of_kind[of_kind["duration"] > 0]
        times = {"onset": of_kind["onset"], "offset": lasting["onset"] + lasting["duration"]}
        for boundary, seconds in times.items():
            frames[kind, boundary] = np.unique(np.ceil(seconds.dropna().to_numpy() / tr - 1e-6)).astype(int)
    return frames
