"""Scores states against conditions that are known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxconn.core.data import ENTITIES, RunId, Series
from fluxconn.measures.conditions import condition_names

UNSCORED = ""
# In seconds. A frame at an onset must not fall before it by a rounding error.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Truth:
    """A run's kept frames, and the name of each one's condition."""

    frames: np.ndarray
    conditions: np.ndarray

    @classmethod
    def of(cls, series: Series, events: pd.DataFrame | None, task: str) -> "Truth":
        """A frame counts if it lies in the events of exactly one trial type. With no events, in its task."""
        names = np.full(len(series.frames), task if events is None else UNSCORED, dtype=object)
        if events is not None:
            seconds = series.frames * series.tr
            in_several = np.zeros(len(names), dtype=bool)
            starts = np.searchsorted(seconds, events["onset"] - _ROUNDING)
            stops = np.searchsorted(seconds, events["onset"] + events["duration"] - _ROUNDING)
            for name, start, stop in zip(condition_names(events), starts, stops, strict=True):
                in_several[start:stop] |= (names[start:stop] != UNSCORED) & (names[start:stop] != name)
                names[start:stop] = name
            names[in_several] = UNSCORED
        return cls(series.frames, names)


def score_paths(paths: pd.DataFrame, truths: Mapping[RunId, Truth]) -> dict[str, float]:
    """Agreement of a table `state_paths` with the conditions, and with who the person is.

    All runs are scored together, so a state must mean the same in everyone. Each frame takes the state of
    its run's nearest row, so that windows are scored on the same frames as anything else. A run with no row
    counts as a state of its own.
    """
    from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

    keys = paths.reindex(columns=list(ENTITIES), fill_value="").astype(object).fillna("").astype(str)
    rows_of = keys.groupby(list(ENTITIES)).indices
    frames = paths["frame"].to_numpy()
    codes = pd.factorize(paths["state"])[0]
    states, conditions, people = [], [], []
    for run, truth in truths.items():
        scored = truth.conditions != UNSCORED
        frame_states = np.full(scored.sum(), -1)
        if (rows := rows_of.get(run)) is not None:
            rows = rows[np.argsort(frames[rows], kind="stable")]
            midpoints = (frames[rows][1:] + frames[rows][:-1]) / 2
            frame_states = codes[rows][np.searchsorted(midpoints, truth.frames[scored])]
        states.append(frame_states)
        conditions.append(truth.conditions[scored])
        people.append(np.full(len(frame_states), run.subject, dtype=object))
    labels = np.concatenate(states)
    condition = pd.factorize(np.concatenate(conditions))[0]
    person = pd.factorize(np.concatenate(people))[0]
    return {
        "states": len(np.unique(codes)),
        "ari": adjusted_rand_score(condition, labels),
        "person": adjusted_mutual_info_score(person, labels) if person.any() else np.nan,
    }
