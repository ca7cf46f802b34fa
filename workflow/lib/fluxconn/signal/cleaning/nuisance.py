"""What the `clean` settings take from one run's confounds and events files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.config.clean import Clean, conditions_for
from fluxconn.core.errors import InputError
from fluxconn.files.text import encoding_warnings
from fluxconn.inputs.components import Components, read_components
from fluxconn.inputs.confounds import FD, Confounds
from fluxconn.inputs.events import read_events
from fluxconn.inputs.events.layout import MODULATOR, Timing
from fluxconn.inputs.source import Source
from fluxconn.signal.cleaning.presets import regressor_names
from fluxconn.signal.cleaning.task import SPM_CAUTION, condition_frames, fir_cautions, task_regressors

_TEDANA_COMPONENT = re.compile(r"ica_\d+")


@dataclass
class Nuisance:
    """Each array has a row for every frame. A file that no step needs may be faulty: that is a warning.

    measured: tissue means from the image.
    """

    source: Source
    clean: Clean
    measured: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def check(self) -> None:
        """Raise what cleaning would raise of these files."""
        _ = self.displacement, self.dropped, self.censored, self.confounds, self.components, self.wanted
        _ = self.events
        if conditions := conditions_for(self.clean.regress_task, self.source.id.task):
            self._check_task(conditions)

    @cached_property
    def _table(self) -> Confounds:
        source = self.source
        return Confounds(source.files, source.frames, self.measured, source.path, source.details)

    @cached_property
    def displacement(self) -> np.ndarray | None:
        """Framewise displacement in mm, NaN in a first frame that has none; None where it is unknown."""
        try:
            if self.clean.fd_threshold or self._table.has_motion:
                values = self._table.column(FD)
                self.warnings += self._table.motion_doubts()
                return np.append(values[0] or np.nan, values[1:])
        except InputError as error:
            if self.clean.fd_threshold:
                raise
            self.warnings.append(f"Motion is not shown: {error}")
        return None

    @cached_property
    def events(self) -> pd.DataFrame | None:
        source = self.source
        timing = Timing(source.frames, source.tr, run_label=source.id.run, **source.details.get("events", {}))
        try:
            events = read_events(source.files, source.details.get("start_time", 0), self.warnings, timing)
            if events is not None and "events" in source.files:
                self.warnings += encoding_warnings(source.files["events"], events["trial_type"])
            return events
        except InputError as error:
            steps = (self.clean.regress_task, self.clean.keep_condition)
            if any(conditions_for(step, self.source.id.task) for step in steps):
                raise
            self.warnings.append(f"The events are not used: {error}")
            return None

    @cached_property
    def dropped(self) -> np.ndarray:
        frames = np.arange(self.source.frames)
        if self.clean.drop_first != "auto":
            return frames < self.clean.drop_first
        marks = [self._table.column(name) != 0 for name in self._table.numbered("non_steady_state_outlier")]
        return frames <= max((frames[mark].max(initial=-1) for mark in marks), default=-1)

    @cached_property
    def censored(self) -> np.ndarray:
        masked = np.isin(np.arange(self.source.frames), self.source.details.get("censored", []))
        if self.clean.fd_threshold is None or self.displacement is None:
            return masked
        return masked | (self.displacement > self.clean.fd_threshold)

    @cached_property
    def confounds(self) -> pd.DataFrame:
        if not self.clean.confounds:
            return pd.DataFrame()
        high_passed = bool(self.clean.band and self.clean.band[0])
        names = regressor_names(self.clean.confounds, self._table, high_passed)
        if any(_TEDANA_COMPONENT.fullmatch(name) for name in names):
            self.warnings.append(
                "ICA components among clean.confounds also take out the signal that they share with the "
                "others. To keep that, set input.components and clean.remove_components: nonaggressive."
            )
        return pd.DataFrame({name: self._table.column(name) for name in names})

    @cached_property
    def components(self) -> Components | None:
        if not self.clean.remove_components:
            return None
        return read_components(self.source.files, self.source.frames, self.source.path)

    @cached_property
    def task(self) -> pd.DataFrame:
        if not (conditions := conditions_for(self.clean.regress_task, self.source.id.task)):
            return pd.DataFrame()
        self._check_task(conditions)
        assert self.events is not None
        regressors = [self._responses(self.events, conditions)]
        # As in SPM and AFNI, a modulator gives its condition a further regressor.
        for modulator in self.events.filter(like=MODULATOR):
            weighted = self.events.assign(weight=self.events[modulator].fillna(0))
            responses = self._responses(weighted, conditions)
            regressors.append(responses.loc[:, responses.any()].add_suffix(f" by {modulator}"))
        return pd.concat(regressors, axis=1)

    def _check_task(self, conditions: list[str]) -> None:
        source, clean = self.source, self.clean
        self._frames_of(conditions, "regress_task")
        assert self.events is not None
        if clean.task_response == "spm":
            self.warnings.append(SPM_CAUTION)
        elif not clean.join_runs:
            self.warnings += fir_cautions(self.events, conditions, source.frames * source.tr)

    def _responses(self, events: pd.DataFrame, conditions: list[str]) -> pd.DataFrame:
        return task_regressors(
            events, conditions, self.source.frames, self.source.tr, self.clean.task_response
        )

    @cached_property
    def wanted(self) -> np.ndarray | None:
        conditions = conditions_for(self.clean.keep_condition, self.source.id.task)
        return self._frames_of(conditions, "keep_condition") if conditions else None

    def _frames_of(self, conditions: list[str], setting: str) -> np.ndarray:
        source = self.source
        if self.events is None:
            raise InputError(
                f"{source.path}: clean.{setting} needs its events, and none were found. Set input.events or "
                f"input.raw, or name the tasks that the step is for, as in {setting}: {{TASK: CONDITION}}."
            )
        try:
            return condition_frames(
                self.events, conditions, source.frames, source.tr, self.clean.condition_delay
            )
        except InputError as error:
            raise InputError(f"{source.files.get('events', source.path)}: {error}") from None
