"""Applies a cohort's `include` and `levels` to its planned runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np

from fluxconn.core.data import ENTITIES, RunId
from fluxconn.core.errors import InputError, NeedsParticipants, Problems
from fluxconn.core.levels import Levels
from fluxconn.core.sample import BY_CHOICE, UNREADABLE, Criterion, first_failed, sample_flow
from fluxconn.core.wording import count
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.people import covariates
from fluxconn.inputs.people.participants import Participants
from fluxconn.pipeline.engine.columns import tabled_motion
from fluxconn.pipeline.engine.criteria import RunValues, bind_rules, check_levels, decide
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun, faults_of
from fluxconn.pipeline.planning.covariates import review_rules
from fluxconn.pipeline.planning.forecast import forecast_quality


@dataclass(frozen=True)
class _People:
    """A cohort's participants table, which it may lack, and all its runs."""

    table: Participants | None
    runs: Sequence[RunId]

    def __contains__(self, name: object) -> bool:
        try:
            return self.table is not None and self.table.position(str(name)) >= 0
        except InputError:
            return False

    def column(self, runs: Sequence[RunId], name: str, as_labels: bool) -> list[covariates.Value]:
        if self.table is None:
            raise InputError(NeedsParticipants("need a table of participants: set input.participants."))
        return (covariates.labels if as_labels else covariates.covariate)(self.table, name, runs)

    def every_cell(self, name: str) -> list[Any]:
        if self.table is not None and name in self:
            return covariates.every_label(self.table, name)
        return [getattr(run, name) for run in self.runs] if name in ENTITIES else []


def run_values(cohort: PlannedCohort, runs: Sequence[PlannedRun], levels: Levels) -> RunValues:
    people = _People(cohort.participants, [planned.run.id for planned in cohort.runs])
    return RunValues([planned.run.id for planned in runs], people, people.column, people.every_cell, levels)


def screen_cohort(cohort: PlannedCohort, memo: Memo, problems: Problems) -> None:
    """Enters the cohort's criteria, and the participants' `mean_fd`. `problems` is this cohort's own."""
    rows = [row for row, planned in enumerate(cohort.runs) if planned.excluded != BY_CHOICE]
    if not cohort.included:
        return
    levels = Levels(cohort.sample.levels)
    values = run_values(cohort, [cohort.runs[row] for row in rows], levels)
    check_levels(levels.columns, values)
    rules = [rule.widened(rows, len(cohort.runs)) for rule in bind_rules(cohort.sample.include, values)]
    motion = tabled_motion(values.known, values.column)
    for row, mean_fd in zip(rows, motion or (), strict=False):
        run = replace(cohort.runs[row].run, mean_fd=np.nan if mean_fd is None else mean_fd)
        cohort.runs[row] = replace(cohort.runs[row], run=run)
    cohort.has_tabled_motion = motion is not None
    if motion is None and "mean_fd" in values.known:
        problems.warnings.append("The participants' mean_fd is not all numbers, so it is not used as motion.")

    chosen = Criterion(BY_CHOICE, passes=[planned.excluded != BY_CHOICE for planned in cohort.runs])
    cohort.criteria = [chosen, *rules]
    before_reading = list(takewhile(lambda criterion: criterion.passes is not None, cohort.criteria))
    _leave_unread(cohort, before_reading, problems)

    rows = [row for row, planned in enumerate(cohort.runs) if not planned.excluded]
    measures = {measure for rule in rules for measure in rule.measures}
    quality = forecast_quality([cohort.runs[row] for row in rows], measures, memo)
    everywhere = {name: np.full(len(cohort.runs), np.nan) for name in quality}
    for name, column in quality.items():
        everywhere[name][rows] = column
    readable = Criterion(UNREADABLE, passes=[not planned.excluded for planned in cohort.runs])
    in_order = [*before_reading, readable, *cohort.criteria[len(before_reading) :]]
    cohort.foreseen_criteria = decide(in_order, everywhere, len(cohort.runs))
    problems.warnings += review_rules(cohort.sample.include, cohort, cohort.expected)


def _leave_unread(cohort: PlannedCohort, criteria: Sequence[Criterion], problems: Problems) -> None:
    """Images that these criteria exclude are not read, and a fault in such a run's files is no error.

    Tables are quick to read, so all are: runs.tsv then has everyone's quality measures.
    """
    reported = tuple(_faults(cohort))
    unread = {}
    for row, planned in enumerate(cohort.runs):
        criterion = first_failed(criteria, row)
        is_faulty = any(source.faulty for source in planned.sources)
        if criterion is None or not (planned.parcels or is_faulty):
            continue
        sources = [replace(source, excluded=criterion.name, faulty=False) for source in planned.sources]
        cohort.runs[row] = PlannedRun(planned.run, sources, "", criterion.name)
        unread[id(planned.sources)] = sources
    # The jobs of a pooled cohort are planned from its inputs, whose runs have the same lists of sources.
    for part in cohort.parts.values():
        for row, planned in enumerate(part.runs):
            if id(planned.sources) in unread:
                sources = unread[id(planned.sources)]
                part.runs[row] = PlannedRun(planned.run, sources, "", sources[0].excluded)
    remaining = _faults(cohort)
    for lines in (problems.errors, problems.warnings):
        if tuple(remaining) != reported and any(line.endswith(reported) for line in lines):
            lines[:] = [line for line in lines if not line.endswith(reported)] + remaining


def _faults(cohort: PlannedCohort) -> list[str]:
    """The sentences on faulty runs, as planning gave them for each input."""
    parts = cohort.parts.values() if cohort.parts else [cohort]
    sources = ([source for planned in part.runs for source in planned.sources] for part in parts)
    return [fault for of_part in sources for fault in faults_of(of_part)]


def foreseen_flow(cohort: PlannedCohort) -> list[str]:
    """The lines in which `check` shows what each of the cohort's rules excludes. None if it has no rules."""
    if not any(criterion.text for criterion in cohort.foreseen_criteria):
        return []
    subjects = [planned.run.id.subject for planned in cohort.runs]
    lines = [f"Sample, from {count(len(set(subjects)), 'participant')}:"]
    for step in sample_flow(cohort.foreseen_criteria, subjects).to_dict("records"):
        runs = (
            "" if step["runs_excluded"] == step["excluded"] else f" ({count(step['runs_excluded'], 'run')})"
        )
        lines.append(f"  {step['rule']}: excludes {step['excluded']:,}{runs}, leaving {step['remaining']:,}")
    waiting = [criterion.name for criterion in cohort.foreseen_criteria if criterion.passes is None]
    return lines + [f"  {name}: is applied once the runs have been read" for name in waiting]
