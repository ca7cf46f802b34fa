"""What cleaning takes from a run's events: task regressors, and the frames of a condition."""

import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion

ALL = "all"


def task_regressors(events: pd.DataFrame, conditions: Sequence[str], frames: int, tr: float) -> pd.DataFrame:
    """Frames x conditions: events convolved with SPM's response. A pattern pools what it matches."""
    from nilearn.glm.first_level import compute_regressor

    groups = {name: _matching(events, name, frames * tr) for name in conditions if name != ALL}
    if ALL in conditions:
        groups |= {str(name): own for name, own in _matching(events, "*", frames * tr).groupby("trial_type")}
    columns = {}
    for name, own in groups.items():
        timing = np.array([own["onset"], own["duration"], own.get("weight", np.ones(len(own)))])
        with warnings.catch_warnings():
            # nilearn warns of events more than 24 s before the run, whose response is over by then.
            warnings.simplefilter("ignore", UserWarning)
            columns[f"task {name}"] = compute_regressor(timing, "spm", np.arange(frames) * tr)[0][:, 0]
    return pd.DataFrame(columns)


def condition_frames(
    events: pd.DataFrame, conditions: Sequence[str], frames: int, tr: float, delay: float = 0
) -> np.ndarray:
    """Which frames start within an event of the conditions, shifted by `delay` seconds."""
    own = pd.concat([_matching(events, "*" if name == ALL else name, frames * tr) for name in conditions])
    times = np.arange(frames) * tr - delay + 1e-6
    inside = np.zeros(frames, dtype=bool)
    for onset, duration in zip(own["onset"], own["duration"], strict=True):
        inside |= (times >= onset) & (times < onset + duration)
    return inside


def _matching(events: pd.DataFrame, pattern: str, seconds: float) -> pd.DataFrame:
    kinds = list(dict.fromkeys(events["trial_type"]))
    wanted = pattern.lower()
    found = [kind for kind in kinds if kind.lower() == wanted or fnmatchcase(kind.lower(), wanted)]
    if not found:
        raise InputError(
            f'has no condition "{pattern}".{suggestion(pattern, kinds)} '
            f"It has: {listing(kinds) or 'no events'}."
        )
    own = events[events["trial_type"].isin(found)]
    if (own["onset"] > seconds).mean() > 0.5:
        raise InputError(
            f'most events of "{pattern}" start after the run ends, at {seconds:g} s. '
            "Are the onsets in seconds?"
        )
    return own
