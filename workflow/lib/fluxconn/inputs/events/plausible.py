"""Whether events, once in seconds, can be those of their run."""

from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.inputs.events.layout import Timing

# A shared design may outlast a run that was stopped a little early. Scans taken for seconds at a TR of
# 0.8 s put a fifth of the events past the end.
_SHARE_PAST_THE_END = 0.1
# Nearer to 1 s, a design in scans is hardly shorter than one in seconds with a closing rest.
_TELLING_TR = 1.25
# Fewer events show no pattern.
_FEWEST_EVENTS = 3


def refuse_impossible(path: Path, events: pd.DataFrame, timing: Timing) -> None:
    """Events that mostly lie outside the run, or that last far longer than it."""
    onsets = events["onset"].to_numpy()
    seconds = timing.seconds
    if (onsets > seconds).mean() > 0.5:
        raise InputError(
            f"{path}: most events start after the run ends, at {seconds:g} s. Are the onsets in seconds? "
            + _other_unit(onsets, timing)
        )
    if (onsets + events["duration"] < 0).mean() > 0.5:
        raise InputError(f"{path}: most events end before the run starts. Count onsets from its first frame.")
    # One event of any length may stand for "until the end".
    if (events["duration"] > seconds).sum() > max(1, len(events) / 2):
        raise InputError(
            f"{path}: most events last longer than the run's {seconds:g} s. If the durations are in "
            "milliseconds, correct them, or set input.event_duration."
        )


def _other_unit(onsets: np.ndarray, timing: Timing) -> str:
    if timing.unit is None and onsets.max() <= timing.frames:
        return "They would fit as scans: if they are, set input.events_unit: scans."
    if onsets.max() <= timing.place[1] * timing.seconds:
        return (
            "The file serves several runs. If its times run on through them, as AFNI's global times do, give "
            "each run its own row or file, counted from its first frame."
        )
    if timing.unit is None and np.ptp(onsets) > timing.seconds >= onsets.max() / 1000:
        return "They would fit as milliseconds: if they are, set input.events_unit: milliseconds."
    return "They must count from the run's first frame. Check input.events_unit and input.tr."


def doubts(events: pd.DataFrame, timing: Timing) -> list[str]:
    """A sentence for each sign of another unit or meaning. Stating `input.events_unit` settles the unit."""
    onsets = events["onset"].to_numpy()
    last_end = (onsets + events["duration"].to_numpy()).max()
    sentences = []
    if (onsets > timing.seconds).mean() > _SHARE_PAST_THE_END:
        sentences.append(f"Some events start after the run ends. {_other_unit(onsets, timing)}")
    elif timing.unit is None and len(events) > 1:
        could_be_scans = timing.tr >= _TELLING_TR and last_end <= timing.frames + 1
        remedy = "Check their unit and input.tr. To confirm them, set input.events_unit: seconds."
        if could_be_scans:
            remedy = "If they count scans, set input.events_unit: scans; if they do not, set it to seconds."
        if last_end < timing.seconds / 2:
            sentences.append(f"The events cover under half of the run. {remedy}")
        elif could_be_scans and (onsets % 1 == onsets[0] % 1).all():
            sentences.append(f"The events end well before the run does. {remedy}")
    if any(_overlap(condition) for _, condition in events.groupby("trial_type")):
        sentences.append(
            "Most events of a condition are still going on when the one after the next begins. If their "
            "durations are in milliseconds, correct them, or set input.event_duration."
        )
    elif _are_end_times(events):
        sentences.append(
            "Each event's duration is larger than its onset, and grows with it. If they are the times at "
            "which the events end, correct them, or set input.event_duration."
        )
    return sentences


def _overlap(condition: pd.DataFrame) -> bool:
    events = condition.drop_duplicates("onset").sort_values("onset")
    if len(events) < _FEWEST_EVENTS or _are_end_times(events):
        return False
    onsets, durations = events["onset"].to_numpy(), events["duration"].to_numpy()
    return bool(((onsets + durations)[:-2] > onsets[2:]).mean() > 0.5)


def _are_end_times(events: pd.DataFrame) -> bool:
    if events["onset"].nunique() < _FEWEST_EVENTS or (events["duration"] < events["onset"]).any():
        return False
    return bool(np.ptp(events["duration"]) > np.ptp(events["onset"]) / 2)
