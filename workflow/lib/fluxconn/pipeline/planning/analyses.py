"""From an analysis's settings to its runs and its checked method."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from fluxconn.core.errors import InputError, about
from fluxconn.core.levels import Levels
from fluxconn.core.sample import passing
from fluxconn.core.wording import count, listing
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.selection import select
from fluxconn.pipeline.engine.columns import Columns
from fluxconn.pipeline.engine.conditions import ConditionSplit
from fluxconn.pipeline.engine.criteria import bind_rules, check_levels
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.sample import Screening, screen
from fluxconn.pipeline.engine.stages import take_warnings
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun
from fluxconn.pipeline.planning.conditions import confound_cautions, forecast_extents, with_filters
from fluxconn.pipeline.planning.config import AnalysisConfig
from fluxconn.pipeline.planning.forecast import forecast_quality
from fluxconn.pipeline.planning.sample import run_values
from fluxconn.plugin import Method

_SHOWN_IDS = 5


@dataclass(frozen=True)
class CheckedAnalysis:
    """runs, columns: of the screening's candidates. screened_stems: where each screened run is stored.

    expected: the positions in `runs` of those that the rules on quality are foreseen to keep. `method` has
        only these. is_foreseen: every such rule could be foreseen.
    """

    name: str
    config: AnalysisConfig
    method: Method
    runs: list[PlannedRun]
    columns: Columns
    warnings: list[str]
    screening: Screening
    screened_stems: list[str]
    expected: list[int]
    is_foreseen: bool
    split: ConditionSplit | None
    # These stay out of the jobs' keys. The last job finds them again, from the cleaned runs.
    threats: list[str] = field(default_factory=list)


def check_analysis(name: str, config: AnalysisConfig, cohort: PlannedCohort, memo: Memo) -> CheckedAnalysis:
    """Choose the runs, look up their covariates, and hold them against the method's needs."""
    needs = config.method.needs(config.settings)
    rows = _selected_rows(config, cohort)
    selected = [cohort.runs[row] for row in rows]
    values = run_values(cohort, selected, Levels(cohort.sample.levels, config.keys.levels))
    check_levels(config.keys.levels, values)
    rules = bind_rules(config.keys.include, values)
    waiting = [criterion.take(rows) for criterion in cohort.criteria if criterion.passes is None]
    measures = {measure for criterion in (*waiting, *rules) for measure in criterion.measures}
    quality = forecast_quality(selected, measures, memo)
    selected_runs = [planned.run for planned in selected]
    split = ConditionSplit.of(config.settings, needs, selected_runs, values.known, values.levels)
    split = split and with_filters(split, selected)
    needs = split.needs_of_runs(needs, values.known) if split else needs
    screening, gathered, passes = screen(needs, selected_runs, values, waiting, rules, quality)
    runs = [selected[row] for row in screening.candidates]
    expected = np.flatnonzero(passes).tolist()
    every_region = np.ones(len(cohort.regions), dtype=bool)
    expected_runs, columns = [runs[row].run for row in expected], gathered.columns.take(expected)
    left_out: list[str] = []
    if split:
        extents = forecast_extents(split, [runs[row] for row in expected], memo)
        expected_runs, columns, left_out = split.rows(expected_runs, columns, extents)
    view = columns.cohort(expected_runs, cohort.regions, every_region, cohort.has_series, None)
    method = config.method(config.settings, view, "", {})
    check_method(method)
    warnings = [*gathered.warnings, *_who_has_no_run(config, cohort, selected), *take_warnings(method)]
    if split:
        warnings += confound_cautions(split, selected)
    stems = [planned.stem for planned in selected]
    is_foreseen = measures <= set(quality)
    return CheckedAnalysis(
        name,
        config,
        method,
        runs,
        gathered.columns,
        warnings,
        screening,
        stems,
        expected,
        is_foreseen,
        split,
        left_out,
    )


def _selected_rows(config: AnalysisConfig, cohort: PlannedCohort) -> list[int]:
    """The positions of the cohort's runs that `select` takes, less those that its decided rules exclude."""
    selected = set(select([planned.run.id for planned in cohort.included], config.keys.select))
    kept = np.flatnonzero(passing(cohort.criteria, len(cohort.runs))).tolist()
    rows = [row for row in kept if cohort.runs[row].run.id in selected]
    if not rows:
        raise InputError(about("select", "the cohort's `include` excludes every run that it selects."))
    return rows


def _who_has_no_run(config: AnalysisConfig, cohort: PlannedCohort, selected: list[PlannedRun]) -> list[str]:
    """A sentence on the subjects who lack the selected runs, unless they were excluded on purpose."""
    if config.keys.select.subject is not None:
        return []
    every_run = [planned.run.id for planned in cohort.runs]
    matching = set(select(every_run, config.keys.select))
    kept = passing(cohort.criteria, len(every_run))
    on_purpose = {
        run.subject for run, passes in zip(every_run, kept, strict=True) if run in matching and not passes
    }
    in_sample = {run.subject for run in compress(every_run, kept)}
    absent = sorted(in_sample - on_purpose - {planned.run.id.subject for planned in selected})
    if not absent:
        return []
    named = f": {listing(absent)}" if len(absent) <= _SHOWN_IDS else " (see runs.tsv)"
    return [f"{count(len(absent), 'subject')} had no such run to analyse{named}."]
