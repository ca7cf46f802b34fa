"""Gives a cohort a row for each run and condition, so that a method treats conditions as it does runs."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Reader
from fluxconn.core.conditions import CONDITION, DELAY_SECONDS, ConditionSettings
from fluxconn.core.data import ConditionId, Run, RunId, Series
from fluxconn.core.errors import InputError, about
from fluxconn.core.levels import Levels
from fluxconn.core.method import Needs
from fluxconn.core.result import Result
from fluxconn.core.settings import Settings
from fluxconn.core.terms import columns_of
from fluxconn.core.wording import count, listing
from fluxconn.pipeline.engine.columns import Columns
from fluxconn.signal.cleaning.task import ALL, RESPONSE_SECONDS
from fluxconn.signal.conditions import BlockDesign, Extent, RunDesign, TrialDesign

_SHOWN_RUNS = 5
_EVENT_COLUMNS = ("onset", "duration", "trial_type", "weight")
_COLE = (
    "Cole MW, et al. (2019). Task activations produce spurious but systematic inflation of task functional "
    "connectivity estimates. NeuroImage 189:1-18."
)


def asked_conditions(settings: Settings) -> tuple[list[str], bool]:
    """The conditions that these settings ask for, and whether the estimator takes their trials."""
    if not isinstance(settings, ConditionSettings):
        return [], False
    estimator: Any = getattr(settings, "estimator", None)
    if estimator is not None and estimator._takes_trials:
        return settings.conditions or [ALL], True
    return settings.conditions, False


def describe_conditions(result: Result, settings: Settings) -> None:
    """Open the methods text with how the runs were split, if they were."""
    patterns, trials = asked_conditions(settings)
    if not patterns:
        return
    names = listing(patterns, len(patterns))
    if trials:
        sentences = (
            "Each trial's amplitude was fitted by least squares separate, with SPM's haemodynamic response. "
            f"Each run gave a network for each condition ({names})."
        )
    else:
        sentences = (
            "The evoked response was removed from each run by a finite impulse response (FIR) model, with a "
            f"regressor for each frame from an event's start until {RESPONSE_SECONDS:g} s after its end "
            f"(Cole et al. 2019). Each run then gave a network for each condition ({names}), from the frames "
            f"of its events, delayed by {DELAY_SECONDS:g} s."
        )
        result.citations = [*result.citations, _COLE]
    result.description = f"{sentences} {result.description}"


@dataclass(frozen=True)
class ConditionSplit:
    """How an analysis splits its runs. Only JSON values.

    patterns: the conditions as written. labels: what results call each. order: the labels, reference first.
    trials: a condition's series is its trials' betas, and not its frames.
    covariates: the tested columns. in_model: `condition` is tested or adjusted for.
    filters: by run, cleaning's `detrend` and `band`, if it has either.
    """

    patterns: list[str]
    labels: list[str]
    order: list[str]
    trials: bool
    covariates: list[str]
    in_model: bool
    filters: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, settings: Settings, needs: Needs, runs: Sequence[Run], known: Container[str], levels: Levels
    ) -> Self | None:
        """None if the runs stay whole. `known`: the participants' columns."""
        patterns, trials = asked_conditions(settings)
        if not patterns:
            return None
        in_model = CONDITION in columns_of([*needs.covariates, *needs.adjust], known)
        labels = [levels.label(CONDITION, pattern) for pattern in patterns]
        problem = ""
        if not any(run.frames for run in runs):
            problem = "need time series, but the input is ready-made matrices."
        elif any(np.isnan(run.tr) for run in runs):
            problem = "need the TR, which the files do not give. Set input.tr, in seconds."
        elif in_model and CONDITION in known:
            problem = (
                'the participants have a column "condition" too, so the covariate could mean either. Give '
                "that column another name with input.participants.rename."
            )
        elif len(set(labels)) < len(labels):
            problem = "`levels` gives two of them one label. To pool conditions, name them by one pattern."
        if problem:
            raise InputError(about("conditions", problem))
        stated = levels.order(CONDITION) if CONDITION in levels else []
        order = list(dict.fromkeys([*(label for label in stated if label in labels), *labels]))
        return cls(patterns, labels, order, trials, columns_of(needs.covariates, known), in_model)

    def needs_of_runs(self, needs: Needs, known: Container[str]) -> Needs:
        """With only the columns that whole runs have."""
        covariates = [name for name in self.covariates if name != CONDITION]
        adjust = [name for name in columns_of(needs.adjust, known) if name != CONDITION]
        return replace(needs, covariates=covariates, adjust=adjust)

    def design(self, run: Run, events: pd.DataFrame, kept: np.ndarray, joins: Sequence[int]) -> RunDesign:
        """`kept`: the numbers of the frames that cleaning leaves."""
        table = tuple((name, tuple(column)) for name, column in events.items() if name in _EVENT_COLUMNS)
        detrend, band = self.filters.get(str(run.id), (False, None))
        return _shared_design(
            TrialDesign if self.trials else BlockDesign,
            table,
            tuple(kept.tolist()),
            conditions=tuple(self.patterns),
            frames=run.frames,
            tr=run.tr,
            joins=tuple(joins),
            detrend=detrend,
            band=band and tuple(band),
        )

    def extents(
        self, run: Run, events: pd.DataFrame | None, kept: np.ndarray, joins: Sequence[int]
    ) -> list[Extent]:
        """What the run has of each condition."""
        if events is None:
            return [Extent(0, 0, "no events were found. Set input.events.")] * len(self.patterns)
        if absent := [name for name in _EVENT_COLUMNS[:3] if name not in events]:
            return [Extent(0, 0, f"the events have no column {listing(absent)}.")] * len(self.patterns)
        return self.design(run, events, kept, joins).extents

    def rows(
        self, runs: Sequence[Run], columns: Columns, extents: Sequence[Sequence[Extent]]
    ) -> tuple[list[Run], Columns, list[str]]:
        """A row for each run and condition that will do, their columns, and sentences on the others."""
        rows, positions = [], []
        faulty: dict[tuple[str, str], list[RunId]] = {}
        for position, (run, run_extents) in enumerate(zip(runs, extents, strict=True)):
            for label, extent in zip(self.labels, run_extents, strict=True):
                if extent.fault:
                    faulty.setdefault((label, extent.fault), []).append(run.id)
                    continue
                rows.append(
                    replace(run, id=ConditionId.of(run.id, label), frames=extent.rows, kept=extent.kept)
                )
                positions.append(position)
        usable = {row.condition for row in rows}
        errors, warnings = [], []
        for (label, fault), ids in faulty.items():
            where = f"{count(len(ids), 'run')} ({listing(ids, _SHOWN_RUNS)})"
            if label in usable:
                warnings.append(f'Left out the condition "{label}" of {where}: {fault}')
            else:
                errors.append(about("conditions", f'no run can give "{label}". In {where}, {fault}'))
        if errors:
            raise InputError(*errors)
        columns = columns.take(positions)
        values = {CONDITION: [row.condition for row in rows]} if self.in_model else {}
        columns = replace(
            columns,
            values=columns.values | values,
            covariates=self.covariates,
            levels=columns.levels | {CONDITION: self.order},
        )
        return rows, columns, warnings

    def apply(
        self, runs: Sequence[Run], columns: Columns, reader: Reader
    ) -> tuple[list[Run], Columns, Reader, list[str]]:
        """As `rows`, from the cleaned runs, with a reader of those rows."""
        extents = []
        for run in runs:
            series = reader.series(run.id, True)
            extents.append(self.extents(run, reader.events(run.id), series.frames, series.joins))
        rows, columns, warnings = self.rows(runs, columns, extents)
        return rows, columns, _ConditionReader(reader, self, runs), warnings


@lru_cache(16)
def _shared_design(kind: Any, events: tuple, kept: tuple, **fields: Any) -> RunDesign:
    """Most people have the same timing, and a design takes longer to make than to apply."""
    table = pd.DataFrame(dict(events)).astype({"trial_type": str})
    return kind(events=table, kept=np.array(kept, dtype=int), **fields)


class _ConditionReader:
    """Gives each condition's series, from the reader of whole runs."""

    def __init__(self, whole: Reader, split: ConditionSplit, runs: Sequence[Run]) -> None:
        self._whole = whole
        self._split = split
        self._runs = {run.id: run for run in runs}
        self._latest: tuple[tuple[RunId, bool], Series, RunDesign] | None = None

    def series(self, run: RunId, prepared: bool) -> Series:
        assert isinstance(run, ConditionId)
        # A run's conditions follow one another, and share its model.
        if self._latest is None or self._latest[0] != (run.whole, prepared):
            series = self._whole.series(run.whole, prepared)
            events = self._whole.events(run.whole)
            assert events is not None
            design = self._split.design(self._runs[run.whole], events, series.frames, series.joins)
            self._latest = (run.whole, prepared), series, design
        _, series, design = self._latest
        return design.series(series, self._split.patterns[self._split.labels.index(run.condition)])

    def matrix(self, run: RunId) -> np.ndarray:
        raise RuntimeError("Ready-made matrices have no conditions.")

    def events(self, run: RunId) -> None:
        """A condition has a time axis of its own, on which the run's events and motion have no place."""

    def displacement(self, run: RunId) -> None:
        """As `events`."""
