"""From a run's series to that of one condition: its frames less the evoked response, or its trials' betas."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fluxconn.core.conditions import DELAY_SECONDS
from fluxconn.core.data import Series
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion
from fluxconn.signal.cleaning.denoise import Band, filtered
from fluxconn.signal.cleaning.task import (
    ALL,
    condition_events,
    condition_frames,
    fir_regressors,
    is_baseline,
    of_condition,
    spm_response,
)

FEWEST_FREEDOM = 10
"""With fewer degrees of freedom, or trials, a correlation's standard error is above 0.35."""

# More types of event than this are labels of stimuli, too rare to have a response each.
_MOST_OTHER_TYPES = 6
# The model fits a frame with a leverage above this all but exactly, and leaves nothing of it to correlate.
_MOST_LEVERAGE = 0.99
# Directions of the design with a smaller share of the largest eigenvalue are rounding.
_RANK_TOLERANCE = 1e-10
# A trial's response is near its peak from this long before the delayed event until this long after it.
_PEAK_SECONDS = 2.0
# The filter pads a run with up to this many frames, and cannot filter one that has no more.
_LONGEST_PADDING = 33


class Extent(NamedTuple):
    """What a run has of a condition: its rows before censoring and after, and any reason to leave it out."""

    rows: int
    kept: int
    fault: str = ""


@dataclass(frozen=True, eq=False)
class RunDesign(ABC):
    """When a run's conditions happen. It needs no signal, so it can be checked before any job.

    events: onset and duration in seconds, trial_type, and perhaps weight.
    conditions: names or patterns of trial_type.
    frames: the length of the run's time axis. kept: the numbers of the frames that cleaning leaves.
    joins: as in `Series`. detrend, band: what cleaning did to the series.
    """

    events: pd.DataFrame
    conditions: Sequence[str]
    frames: int
    kept: np.ndarray
    tr: float
    joins: Sequence[int] = ()
    detrend: bool = False
    band: Band | None = None
    # What each condition's series is made with, kept for the next run with this design.
    _arrays: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @cached_property
    def extents(self) -> list[Extent]:
        """What the run has of each of `conditions`."""
        return [self._checked_extent(condition) for condition in self.conditions]

    def _checked_extent(self, condition: str) -> Extent:
        if not of_condition(self.events, condition).any():
            kinds = list(dict.fromkeys(self.events["trial_type"]))
            known = listing(sorted(kinds)) or "none"
            return Extent(0, 0, f"there is no such event.{suggestion(condition, kinds)} The types: {known}.")
        for other in self.conditions:
            if (
                other != condition
                and (of_condition(self.events, other) & of_condition(self.events, condition)).any()
            ):
                return Extent(0, 0, f'"{other}" matches some of the same events.')
        try:
            condition_events(self.events, condition, self.frames * self.tr)
        except InputError:
            return Extent(0, 0, "most of its events start after the run ends. Are the onsets in seconds?")
        return self._extent(condition)

    @abstractmethod
    def _extent(self, condition: str) -> Extent:
        """Of a condition that has events within the run."""

    @abstractmethod
    def series(self, whole: Series, condition: str) -> Series:
        """The condition's series, on a time axis of its own from 0. `whole` has a row for each of `kept`."""

    @cached_property
    def _groups(self) -> dict[str, pd.DataFrame]:
        """The events that share a response: each condition's, and those of each other type but the pauses."""
        events = self.events[[not is_baseline(kind) for kind in self.events["trial_type"]]]
        groups = {}
        for condition in self.conditions:
            if condition != ALL:
                chosen = of_condition(events, condition)
                groups[condition] = events[chosen]
                events = events[~chosen]
        if events["trial_type"].nunique() > _MOST_OTHER_TYPES:
            groups["other events"] = events
        else:
            groups |= {str(kind): of_type for kind, of_type in events.groupby("trial_type")}
        return {name: group for name, group in groups.items() if len(group)}

    @cached_property
    def _nuisance(self) -> np.ndarray:
        """Kept frames x, for each of the joined runs, a constant and any high-pass filter's ringing.

        The filter pads a run by reflecting it through its end frames, so their noise rings on, alike in every
        region. Left in, that would add to the coupling of whichever condition comes first or last.
        """
        constants = np.zeros((len(self.kept), len(self._parts)))
        end_frames = np.zeros((len(self.kept), 2 * len(self._parts)))
        for number, rows in enumerate(self._parts):
            constants[rows, number] = 1
            end_frames[rows[[0, -1]], [2 * number, 2 * number + 1]] = 1
        if self.band is None or not self.band[0]:
            return constants
        return np.hstack([constants, self._as_cleaned(end_frames)])

    @cached_property
    def _parts(self) -> list[np.ndarray]:
        """The positions in `kept` of each of the joined runs."""
        part_of_row = np.searchsorted(self.joins, self.kept, side="right")
        return [np.flatnonzero(part_of_row == part) for part in np.unique(part_of_row)]

    def _as_cleaned(self, regressors: np.ndarray) -> np.ndarray:
        """Kept frames x regressors, filtered as the series were. A filter spreads a response over the run."""
        cleaned = regressors.astype(float)
        for rows in self._parts if regressors.size else ():
            frames = self.kept[rows]
            if np.ptp(frames) >= _LONGEST_PADDING:
                cleaned[rows] = filtered(regressors[rows], frames, self.tr, self.detrend, self.band)
        return cleaned


class BlockDesign(RunDesign):
    """A condition is its frames, DELAY_SECONDS late, after FIR has removed the response to every event."""

    def _extent(self, condition: str) -> Extent:
        frames = self._frames_of(condition)
        rows = self._rows_of(frames)
        freedom = float(np.sum(1 - self._leverages[rows]))
        fault = ""
        if len(frames) < FEWEST_FREEDOM:
            fault = f"it has under {FEWEST_FREEDOM} frames. For brief events, use `estimator: beta_series`."
        elif np.isin(frames, self.kept).sum() < FEWEST_FREEDOM:
            fault = f"cleaning leaves under {FEWEST_FREEDOM} of its frames."
        elif freedom < FEWEST_FREEDOM:
            fault = (
                f"removing the evoked response leaves it under {FEWEST_FREEDOM} degrees of freedom. FIR "
                "needs repeated blocks: clean.join_runs can join runs that have one each."
            )
        return Extent(len(frames), len(rows), fault)

    def series(self, whole: Series, condition: str) -> Series:
        frames = self._frames_of(condition)
        rows = self._rows_of(frames)
        # Centred, large means cost the residuals no precision.
        values = whole.values - whole.values.mean(axis=0)
        residuals = values[rows] - self._basis[rows] @ (self._basis.T @ values)
        starts_block = (np.diff(frames) > 1) | np.isin(frames[1:], self.joins)
        joins = tuple((np.flatnonzero(starts_block) + 1).tolist())
        return Series(residuals, np.searchsorted(frames, self.kept[rows]), self.tr, joins)

    def _frames_of(self, condition: str) -> np.ndarray:
        if condition not in self._arrays:
            inside = condition_frames(self.events, [condition], self.frames, self.tr, DELAY_SECONDS)
            self._arrays[condition] = np.flatnonzero(inside)
        return self._arrays[condition]

    def _rows_of(self, frames: np.ndarray) -> np.ndarray:
        """The positions in `kept` of those of these frames that have a residual."""
        return np.flatnonzero(np.isin(self.kept, frames) & (self._leverages <= _MOST_LEVERAGE))

    @cached_property
    def _basis(self) -> np.ndarray:
        """Kept frames x orthonormal columns that span the model of the response."""
        regressors = fir_regressors(self._groups, self.frames, self.tr).to_numpy()
        design = np.hstack([self._as_cleaned(regressors[self.kept]), self._nuisance])
        lengths = np.linalg.norm(design, axis=0)
        design = design[:, lengths > 0] / lengths[lengths > 0]
        eigenvalues, vectors = np.linalg.eigh(design.T @ design)
        is_real = eigenvalues > _RANK_TOLERANCE * eigenvalues.max(initial=0)
        return design @ (vectors[:, is_real] / np.sqrt(eigenvalues[is_real]))

    @cached_property
    def _leverages(self) -> np.ndarray:
        return np.sum(self._basis**2, axis=1)


class TrialDesign(RunDesign):
    """A condition is its trials' amplitudes, by least squares separate (Mumford et al. 2012).

    Each trial has a model of its own: the trial, the other events of each type, and a constant.
    """

    def _extent(self, condition: str) -> Extent:
        trials = self._trials_of(condition)
        kept = int(self._is_seen(trials).sum())
        fault = f"under {FEWEST_FREEDOM} of its trials are kept." if kept < FEWEST_FREEDOM else ""
        return Extent(len(trials), kept, fault)

    def series(self, whole: Series, condition: str) -> Series:
        trials = self._trials_of(condition)
        numbers = np.flatnonzero(self._is_seen(trials))
        if condition not in self._arrays:
            self._arrays[condition] = np.array([self._filter(trials.iloc[[number]]) for number in numbers])
        return Series(self._arrays[condition] @ (whole.values - whole.values.mean(axis=0)), numbers, self.tr)

    def _trials_of(self, condition: str) -> pd.DataFrame:
        trials = self.events[of_condition(self.events, condition)]
        if condition == ALL:
            trials = trials[[not is_baseline(kind) for kind in trials["trial_type"]]]
        return trials.sort_values("onset", kind="stable")

    def _is_seen(self, trials: pd.DataFrame) -> np.ndarray:
        """Which trials have at least half of the frames at the peak of their response."""
        half_width = max(_PEAK_SECONDS, self.tr / 2)
        starts = (trials["onset"].to_numpy() + DELAY_SECONDS - half_width) / self.tr
        stops = starts + (trials["duration"].to_numpy() + 2 * half_width) / self.tr
        kept = np.searchsorted(self.kept, stops) - np.searchsorted(self.kept, starts)
        return 2 * kept >= np.ceil(stops) - np.ceil(starts)

    def _filter(self, trial: pd.DataFrame) -> np.ndarray:
        """The weights of the kept frames in one trial's beta."""
        # A beta is an amplitude, so the trial's own weight must not scale it.
        response = self._response(trial.assign(weight=1.0))
        weight = trial["weight"].iloc[0] if "weight" in trial else 1
        others = [
            total - weight * response if trial.index[0] in self._groups[name].index else total
            for name, total in self._group_responses.items()
        ]
        design = np.column_stack([response, *others, self._nuisance])
        return np.linalg.pinv(design, rcond=_RANK_TOLERANCE)[0]

    @cached_property
    def _group_responses(self) -> dict[str, np.ndarray]:
        return {name: self._response(group) for name, group in self._groups.items()}

    def _response(self, events: pd.DataFrame) -> np.ndarray:
        return self._as_cleaned(spm_response(events, self.frames, self.tr)[self.kept])[:, 0]
