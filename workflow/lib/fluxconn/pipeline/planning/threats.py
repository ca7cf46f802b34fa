"""The threats to an analysis, before any job: from what cleaning has left of each run, or will leave."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fluxconn.config.clean import Clean
from fluxconn.core.data import Run
from fluxconn.core.errors import InputError, about
from fluxconn.findings.threats import threats
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.cohort import load_series
from fluxconn.pipeline.planning.analyses import CheckedAnalysis
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun
from fluxconn.results import layout
from fluxconn.results.series import is_stored, read_record
from fluxconn.signal.cleaning.nuisance import Nuisance

# Past this many, only `check` reads every run's files for this. The report always has the answer.
_READ_RUNS = 300


def foresee(
    analysis: CheckedAnalysis, cohort: PlannedCohort, output: Path, memo: Memo, whole: bool
) -> list[str]:
    method = analysis.method
    needs = method.needs(method.settings)
    if not needs.covariates or not (whole or len(analysis.runs) <= _READ_RUNS):
        return []
    runs = [_cleaned(planned, cohort, output, memo) for planned in analysis.runs]
    try:
        columns = analysis.columns.with_measured(runs)
    except InputError as error:
        setting = "covariates" if "mean_fd" in analysis.columns.covariates else "adjust"
        raise InputError(about(setting, str(error))) from None
    view = columns.cohort(runs, cohort.regions, np.ones(len(cohort.regions), bool), cohort.has_series, None)
    return threats(view, needs, type(method.settings).model_fields, runs)


def _cleaned(planned: PlannedRun, cohort: PlannedCohort, output: Path, memo: Memo) -> Run:
    if not cohort.has_series:
        return planned.run
    if (output / layout.SERIES).is_dir() and is_stored(output / planned.stem):
        record = read_record(output / planned.stem)
        return replace(planned.run, kept=record.kept, mean_fd=record.quality.get("mean_fd", np.nan))
    clean = planned.clean or Clean()
    measures = [
        memo.get(f"kept|{planned.key}|{part}", source.path, partial(_measure, source, clean))
        for part, source in enumerate(planned.sources)
    ]
    kept, moved, counted = np.sum(measures, axis=0)
    return replace(planned.run, kept=int(kept), mean_fd=moved / counted if counted else np.nan)


def _measure(source: Source, clean: Clean) -> list[float]:
    """The frames that will be kept, and the sum and number of the displacements."""
    usable, motion = np.ones(source.frames, dtype=bool), np.empty(0)
    # A fault in the files is reported where they are checked.
    with suppress(InputError):
        nuisance = Nuisance(source, clean)
        if nuisance.displacement is not None:
            motion = nuisance.displacement[~nuisance.dropped & np.isfinite(nuisance.displacement)]
        usable &= ~nuisance.dropped & ~nuisance.censored
        if nuisance.wanted is not None:
            usable &= nuisance.wanted
        if "layout" in source.details and not source.gapless:
            usable &= np.isin(np.arange(source.frames), load_series(source).frames)
    return [float(usable.sum()), float(motion.sum()), len(motion)]
