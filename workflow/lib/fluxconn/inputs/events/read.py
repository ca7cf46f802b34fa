"""Reads a run's events from whichever files it has, and puts them in seconds."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.inputs.events import plausible
from fluxconn.inputs.events.condition_file import read_condition
from fluxconn.inputs.events.layout import CONDITION_ROLE, MODULATOR, Timing
from fluxconn.inputs.events.spm import read_spm
from fluxconn.inputs.events.table import read_table

# HCP's working-memory blocks (Barch et al. 2013, NeuroImage 80:169): a cue and ten trials, or fixation.
_CUE_SECONDS, _TRIAL_SECONDS, _FIXATION_SECONDS = 2.5, 25.0, 15.0


def read_events(
    files: Mapping[str, Path],
    start_time: float = 0,
    warnings: list[str] | None = None,
    timing: Timing | None = None,
) -> pd.DataFrame | None:
    """Columns onset, duration (seconds from frame 0) and trial_type; None if the run has no events file.

    Events that are not all of one height also have `weight`, or modulators (NaN for those with none).

    files: by role: "events" for a table or SPM's file, or "events:NAME" for each condition's file.
    start_time: when frame 0 is taken to be sampled, in seconds, after slice-timing correction.
    warnings: grows by any doubts.
    """
    timing = timing or Timing()
    warnings = [] if warnings is None else warnings
    paths = {
        role.removeprefix(CONDITION_ROLE): path
        for role, path in files.items()
        if role.startswith(CONDITION_ROLE)
    }
    if "events" in files:
        path = files["events"]
        events, timing = _of_one_file(path, timing, warnings)
    elif paths:
        path = next(iter(paths.values()))
        events = _of_condition_files(paths, timing)
    else:
        return None
    events = _in_seconds(path, events, timing, paths)
    if len(events) and paths and all(re.match(r"[02]bk_", name) for name in paths):
        events = _with_cues_and_rest(events.sort_values("onset"))
    events["onset"] -= start_time
    if len(events) and timing.seconds > 0:
        plausible.refuse_impossible(path, events, timing)
        warnings += plausible.doubts(events, timing)
    columns = ["onset", "duration", "trial_type"]
    if (events["weight"] != 1).any():
        columns.append("weight")
    columns += [name for name in events if name.startswith(MODULATOR)]
    return events[columns].sort_values("onset", kind="stable", ignore_index=True)


def _of_one_file(path: Path, timing: Timing, warnings: list[str]) -> tuple[pd.DataFrame, Timing]:
    """The events, and the timing with any unit that the file shows."""
    if path.suffix.lower() != ".mat":
        return read_table(path, warnings), timing
    events, unit = read_spm(path, timing)
    if unit and timing.unit not in (None, unit):
        warnings.append(f"The SPM design counts {unit}, so input.events_unit was not used.")
    return events, replace(timing, unit=unit or timing.unit or _only_possible_unit(path, events, timing))


def _only_possible_unit(path: Path, events: pd.DataFrame, timing: Timing) -> str:
    """SPM's file of conditions may count seconds or scans, and does not say which."""
    last = events["onset"].max()
    if events.empty or timing.tr == 1 or timing.frames < last <= timing.seconds:
        return "seconds"
    raise InputError(
        f"{path}: SPM's conditions may count seconds or scans, and the file does not say which. Set "
        "input.events_unit to the design's."
    )


def _of_condition_files(paths: Mapping[str, Path], timing: Timing) -> pd.DataFrame:
    conditions = [
        read_condition(path, timing, _seconds_per_unit(path, timing)).assign(trial_type=name)
        for name, path in paths.items()
    ]
    return pd.concat(conditions, ignore_index=True)


def _seconds_per_unit(path: Path, timing: Timing) -> float:
    if timing.unit == "scans" and np.isnan(timing.tr):
        raise InputError(f"{path}: the events count scans, and the TR is not known. Set input.tr.")
    return {"scans": timing.tr, "milliseconds": 0.001}.get(timing.unit or "", 1.0)


def _in_seconds(
    path: Path, events: pd.DataFrame, timing: Timing, condition_paths: Mapping[str, Path]
) -> pd.DataFrame:
    scale = _seconds_per_unit(path, timing)
    stated = np.array([timing.stated_duration(name) for name in events["trial_type"]], dtype=float)
    durations = np.where(np.isnan(stated), events["duration"] * scale, stated)
    if np.isnan(durations).any():
        condition = events["trial_type"][np.isnan(durations)].iloc[0]
        raise InputError(
            f"{condition_paths.get(condition, path)}: gives onsets and no durations. Set "
            f"input.event_duration, in seconds: one for all conditions, or as in {{{condition}: 20}}."
        )
    return events.assign(onset=events["onset"] * scale, duration=durations)


def _with_cues_and_rest(blocks: pd.DataFrame) -> pd.DataFrame:
    """Make `cue` and `rest` conditions of their own. A block's file may count its cue or not."""
    onsets, durations = blocks["onset"].to_numpy(), blocks["duration"].to_numpy()
    ends = onsets + durations
    counts_its_cue = durations > _TRIAL_SECONDS + 1
    starts = np.where(counts_its_cue, onsets + _CUE_SECONDS, onsets)
    cues = starts - _CUE_SECONDS
    gaps = np.append(cues[1:] - ends[:-1], _FIXATION_SECONDS)
    rests = gaps > _FIXATION_SECONDS / 2
    added = [
        pd.DataFrame({"onset": cues, "duration": _CUE_SECONDS, "trial_type": "cue"}),
        pd.DataFrame({"onset": ends[rests], "duration": gaps[rests], "trial_type": "rest"}),
    ]
    trials = blocks.assign(onset=starts, duration=ends - starts)
    return pd.concat([trials, *(events.assign(weight=1.0) for events in added)], ignore_index=True)
