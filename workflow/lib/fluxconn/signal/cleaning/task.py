"""What a run's events give: the frames of a condition, and regressors for the response that they evoke."""

import math
import re
import statistics
import warnings
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion

ALL = "all"
RESPONSE_SECONDS = 18.0
"""FIR models this long after an event's end, by when the undershoot has faded (Cole et al. 2019)."""
SPM_CAUTION = (
    "clean.regress_task removes only SPM's shape of response. What that misses is shared between regions, "
    "and can pass for a change in connectivity (Cole et al. 2019). Set clean.task_response: fir."
)

# These name the pauses between tasks, which evoke nothing of their own.
_BASELINE = re.compile(
    r"(rest(ing)?|fix(ation)?|(fixation[ _-]?)?cross|baseline|blank|null|iti|isi)[ _-]?\d*"
)
# Durations that differ by less than this evoke all but the same response, which takes seconds to change.
_SAME_SECONDS = 1.0
# Shorter events are trials, and one twice as long is a longer trial, not two.
_SHORTEST_BLOCK_SECONDS = 10.0
# Designs seldom repeat a condition more often than this in a row, so a longer event is a long block.
_MOST_JOINED_BLOCKS = 3
# Times in files are rounded, so an onset this near to a frame, in frames, is on it.
_ON_A_FRAME = 0.02
# Keeps rounding from moving a frame that starts with an event to just before it.
_NUDGE_SECONDS = 1e-6

EventsByName = Mapping[str, pd.DataFrame]


def is_baseline(trial_type: str) -> bool:
    return bool(_BASELINE.fullmatch(trial_type.lower()))


def of_condition(events: pd.DataFrame, pattern: str) -> np.ndarray:
    """A flag for each event whose `trial_type` is this name, or matches this pattern, in any case."""
    wanted = "*" if pattern == ALL else pattern.lower()
    kinds = {
        kind
        for kind in set(events["trial_type"])
        if kind.lower() == wanted or fnmatchcase(kind.lower(), wanted)
    }
    return events["trial_type"].isin(kinds).to_numpy()


def condition_events(events: pd.DataFrame, pattern: str, seconds: float) -> pd.DataFrame:
    """The events of one condition, in a run of so many seconds. It is an error if there are none."""
    chosen = events[of_condition(events, pattern)]
    if chosen.empty:
        kinds = list(dict.fromkeys(events["trial_type"]))
        raise InputError(
            f'has no condition "{pattern}".{suggestion(pattern, kinds)} '
            f"It has: {listing(kinds) or 'no events'}."
        )
    if (chosen["onset"] > seconds).mean() > 0.5:
        raise InputError(
            f'most events of "{pattern}" start after the run ends, at {seconds:g} s. '
            "Are the onsets in seconds?"
        )
    return chosen


def condition_frames(
    events: pd.DataFrame, conditions: Sequence[str], frames: int, tr: float, delay: float = 0
) -> np.ndarray:
    """A flag for each frame that starts within an event of the conditions, shifted by `delay` seconds."""
    chosen = pd.concat([condition_events(events, name, frames * tr) for name in conditions])
    times = np.arange(frames) * tr - delay + _NUDGE_SECONDS
    inside = np.zeros(frames, dtype=bool)
    for onset, duration in zip(chosen["onset"], chosen["duration"], strict=True):
        inside |= (times >= onset) & (times < onset + duration)
    return inside


def modelled_events(
    events: pd.DataFrame, conditions: Sequence[str], seconds: float, fir: bool
) -> EventsByName:
    """The events that share each response. A pattern pools what it matches, and `all` gives each type."""
    groups = {name: condition_events(events, name, seconds) for name in conditions if name != ALL}
    if ALL in conditions:
        for name, of_type in condition_events(events, "*", seconds).groupby("trial_type"):
            # FIR for the pauses too would spend their degrees of freedom on the tails of the tasks.
            if not (fir and is_baseline(str(name))):
                groups[str(name)] = of_type
    return groups


def task_regressors(
    events: pd.DataFrame, conditions: Sequence[str], frames: int, tr: float, response: str = "spm"
) -> pd.DataFrame:
    """Frames x regressors for the response to these conditions. `response` is "spm" or "fir"."""
    groups = modelled_events(events, conditions, frames * tr, fir=response == "fir")
    if response == "fir":
        return fir_regressors(groups, frames, tr)
    return pd.DataFrame(
        {f"task {name}": spm_response(group, frames, tr)[:, 0] for name, group in groups.items()}
    )


def fir_cautions(events: pd.DataFrame, conditions: Sequence[str], seconds: float) -> list[str]:
    """A sentence on the conditions that occur once, and so have a regressor for each of their frames."""
    groups = modelled_events(events, conditions, seconds, fir=True)
    single = [name for name, group in groups.items() if len(group) == 1]
    if not single:
        return []
    return [
        "FIR needs repeated events, and removes all the signal during those that occur once: "
        f"{listing(single)}. Pool conditions with a pattern, or set clean.join_runs."
    ]


def spm_response(events: pd.DataFrame, frames: int, tr: float, model: str = "spm") -> np.ndarray:
    """Frames x 1: the events convolved with SPM's response. nilearn's "spm + derivative" adds a column."""
    from nilearn.glm.first_level import compute_regressor

    timing = np.array([events["onset"], events["duration"], _weights(events)])
    with warnings.catch_warnings():
        # nilearn warns of events more than 24 s before the run, whose response is over by then.
        warnings.simplefilter("ignore", UserWarning)
        return compute_regressor(timing, model, np.arange(frames) * tr)[0]


def fir_regressors(groups: EventsByName, frames: int, tr: float) -> pd.DataFrame:
    """Frames x regressors that fit a response of any shape to each group of events.

    There is one for each frame from an event's start until RESPONSE_SECONDS after its end. An event that
    starts between two frames is shared between two lags. Where durations differ, so do the times at which
    the response falls, and further regressors follow the events' ends.
    """
    columns: dict[str, np.ndarray] = {}
    tail = round(RESPONSE_SECONDS / tr)
    for name, events in groups.items():
        blocks, seams = _as_equal_blocks(events)
        onsets, durations = blocks["onset"].to_numpy(), blocks["duration"].to_numpy()
        weights = _weights(blocks)
        if np.ptp(durations) <= _SAME_SECONDS:
            durations = np.full(len(blocks), statistics.median_low(durations))
        else:
            from_ends = _lagged((onsets + durations) / tr, np.full(len(blocks), tail), weights, frames)
            columns |= {f"task {name}, end + {lag}": column for lag, column in enumerate(from_ends.T)}
        from_starts = _lagged(onsets / tr, np.round(durations / tr).astype(int) + tail, weights, frames)
        columns |= {f"task {name}, start + {lag}": column for lag, column in enumerate(from_starts.T)}
        for seam in seams:
            # If the long event was one block after all, the seam lacks the transient of a block's start.
            instant = pd.DataFrame({"onset": [seam], "duration": [0.0]})
            transient = spm_response(instant, frames, tr, "spm + derivative")
            for order, column in enumerate(transient.T / np.abs(transient).max(initial=1e-300)):
                columns[f"task {name}, seam at {seam:g} s + {order}"] = column
    return pd.DataFrame(
        {name: column for name, column in columns.items() if column.any()}, index=range(frames)
    )


def _weights(events: pd.DataFrame) -> np.ndarray:
    return events["weight"].to_numpy(dtype=float) if "weight" in events else np.ones(len(events))


def _as_equal_blocks(events: pd.DataFrame) -> tuple[pd.DataFrame, list[float]]:
    """The events, with any that lasts several of the usual blocks cut into those; and the times of the cuts.

    Files often give two successive blocks of a condition as one event. Left whole, its second half would
    have lags that no other event reaches, and so no frames to spare.
    """
    usual = statistics.median_low(events["duration"])
    if usual < _SHORTEST_BLOCK_SECONDS:
        return events, []
    rows, seams = [], []
    for onset, duration, weight in zip(events["onset"], events["duration"], _weights(events), strict=True):
        parts = max(round(duration / usual), 1)
        if parts > _MOST_JOINED_BLOCKS or abs(duration / parts - usual) > _SAME_SECONDS:
            parts = 1
        starts = [onset + part * duration / parts for part in range(parts)]
        rows += [(start, duration / parts, weight) for start in starts]
        seams += starts[1:]
    return pd.DataFrame(rows, columns=["onset", "duration", "weight"]), seams


def _lagged(starts: np.ndarray, lags: np.ndarray, weights: np.ndarray, frames: int) -> np.ndarray:
    """Frames x lags, from each event's start in frames, its number of lags, and its weight.

    The response is a straight line from one lag to the next, so a start need not be on a frame.
    """
    starts = np.where(np.abs(starts - starts.round()) <= _ON_A_FRAME, starts.round(), starts)
    # A lag beyond the last frame would be an empty column, and a duration in error could ask for millions.
    lags = np.clip(lags, 0, frames - np.ceil(starts).astype(int))
    design = np.zeros((frames, min(lags.max(initial=0), 2 * frames) + 1))
    for start, lag_count, weight in zip(starts, lags, weights, strict=True):
        first = math.ceil(start)
        steps = np.arange(max(-first, 0), min(lag_count, 2 * frames))
        share_of_next = first - start
        design[first + steps, steps] += weight * (1 - share_of_next)
        design[first + steps, steps + 1] += weight * share_of_next
    return design
