"""The threats to an analysis, before any job: from what cleaning has left of each run, or will leave."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fluxconn.core.data import Run
from fluxconn.core.errors import InputError, about
from fluxconn.findings.threats import threats
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.engine.missing_regions import shared_regions, usable_flags
from fluxconn.pipeline.planning.analyses import CheckedAnalysis
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun
from fluxconn.pipeline.planning.conditions import forecast_extents
from fluxconn.pipeline.planning.forecast import forecast_frames, missing_regions
from fluxconn.results import layout
from fluxconn.results.series import Record, is_stored, read_record

# Past this many, only `check` reads every run's files for this. The report always has the answer.
_READ_RUNS = 300


def foresee(
    analysis: CheckedAnalysis, cohort: PlannedCohort, output: Path, memo: Memo, whole: bool
) -> list[str]:
    """A sentence on the regions that will be lost, and one on each threat to the design."""
    method = analysis.method
    needs = method.needs(method.settings)
    expected = [analysis.runs[row] for row in analysis.expected]
    reads_files = whole or len(expected) <= _READ_RUNS
    has_stored = reads_files and (output / layout.SERIES).is_dir()
    records = [_stored_record(planned, output) if has_stored else None for planned in expected]
    # A rule that could not be foreseen may yet exclude the runs that lack regions.
    warnings = _lost_regions(expected, records, cohort) if analysis.is_foreseen else []
    if not needs.covariates or not reads_files:
        return warnings
    runs = [_cleaned(planned, record, memo) for planned, record in zip(expected, records, strict=True)]
    columns = analysis.columns.take(analysis.expected)
    if analysis.split:
        runs, columns, _ = analysis.split.rows(
            runs, columns, forecast_extents(analysis.split, expected, memo)
        )
    try:
        columns = columns.with_measured(runs)
    except InputError as error:
        setting = "covariates" if "mean_fd" in analysis.columns.covariates else "adjust"
        raise InputError(about(setting, str(error))) from None
    view = columns.cohort(runs, cohort.regions, np.ones(len(cohort.regions), bool), cohort.has_series, None)
    return warnings + threats(view, needs, type(method.settings).model_fields, view.runs)


def _stored_record(planned: PlannedRun, output: Path) -> Record | None:
    try:
        return read_record(output / planned.stem) if is_stored(output / planned.stem) else None
    except (InputError, TypeError):  # It is damaged, and the plan will have it made again.
        return None


def _lost_regions(runs: list[PlannedRun], records: list[Record | None], cohort: PlannedCohort) -> list[str]:
    pairs = [pair for pair in zip(runs, records, strict=True) if not (pair[1] and pair[1].excluded)]
    missing = [record.unusable if record else missing_regions(planned) or [] for planned, record in pairs]
    usable = usable_flags(missing, len(cohort.regions))
    return shared_regions([planned.run for planned, _ in pairs], usable, list(cohort.regions["name"]))[1]


def _cleaned(planned: PlannedRun, record: Record | None, memo: Memo) -> Run:
    if not planned.run.frames:
        return planned.run
    if record:
        return replace(planned.run, kept=record.kept, mean_fd=record.quality.get("mean_fd", np.nan))
    forecast = forecast_frames(planned, memo)
    return replace(planned.run, kept=int(forecast["frames_kept"]), mean_fd=forecast["mean_fd"])
