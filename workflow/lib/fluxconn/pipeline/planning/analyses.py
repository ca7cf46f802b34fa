"""From an analysis's settings to its checked cohort and its jobs."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import compress
from pathlib import Path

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
from fluxconn.pipeline.engine.spec import AnalysisSpec
from fluxconn.pipeline.engine.stages import take_warnings
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun
from fluxconn.pipeline.planning.conditions import forecast_extents
from fluxconn.pipeline.planning.config import AnalysisConfig, StudyConfig
from fluxconn.pipeline.planning.forecast import forecast_quality
from fluxconn.pipeline.planning.keys import job_key, key_of
from fluxconn.pipeline.planning.plan import Job, Plan, batches, job_count
from fluxconn.pipeline.planning.sample import run_values
from fluxconn.plugin import Cohort, Method, Preparation, Run, Settings
from fluxconn.results import layout
from fluxconn.results.paths import relative
from fluxconn.results.series import is_stored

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


def add_analysis_jobs(
    plan: Plan, study: StudyConfig, analysis: CheckedAnalysis, cohort: PlannedCohort, memo: Memo, again: bool
) -> tuple[str, str]:
    """Returns the result's key and the output of the last job."""
    name, method, config = analysis.name, analysis.method, analysis.config
    preparation = method.needs(method.settings).preparation
    stems = [planned.stem for planned in analysis.runs]
    prepared = _prepared_stems(preparation, analysis.runs) if preparation else []
    regions = cohort.regions.to_dict("list")
    paths = [own for own in _held(method) if isinstance(own, Path) and own.exists()]
    files = {str(path): memo.fingerprint(path) for path in paths}
    cohort.fingerprints |= files
    classes = {type(own) for own in _held(method) if not isinstance(own, Path)}
    methods = {cls for cls in classes if issubclass(cls, Method)}
    code = job_key("fluxconn.pipeline.jobs.shard", classes, methods)
    ids = [list(planned.run.id) for planned in analysis.runs]
    base = key_of(code, name, study.top.seed, ids, prepared or stems, regions, list(files.values()))
    split = asdict(analysis.split) if analysis.split else None
    # Which columns are tested bears on no run's series.
    base = key_of(base, analysis.screening.undecided(), analysis.split and analysis.split.labels)
    screening = asdict(analysis.screening) | {"stems": analysis.screened_stems}

    folder = study.path.resolve().parent

    def key_without(ignored: set[str], before: str) -> str:
        used = {part: value for part, value in analysis.columns.by_setting().items() if part not in ignored}
        settings = method.settings.model_dump(mode="json", exclude=ignored)
        return key_of(before, relative(settings, folder), used)

    key, shards = base, {}
    for stage in method.stages():
        key = key_without(set(stage.ignores), key + stage.name)
        parts = min(
            config.keys.shards or job_count(stage.units * stage.seconds, stage.units), max(stage.units, 1)
        )
        shards[stage.name] = stage, key, [f"{name}_{stage.name}_{part + 1}of{parts}" for part in range(parts)]
    title = (config.method.__doc__ or "").strip().split("\n")[0]
    code = job_key("fluxconn.pipeline.jobs.finish", classes, methods)
    key = key_of(key, screening, analysis.columns.background, analysis.columns.levels)
    key = key_without(set(), key_of(key, code, title, relative(analysis.warnings, folder), config.cohort))

    spec = AnalysisSpec(
        name=name,
        key=key,
        method=config.keys.method,
        plugins=[str(path) for path in study.top.plugins],
        folder=str(folder),
        settings=config.as_written,
        seed=study.top.seed,
        cohort=config.cohort,
        has_series=cohort.has_series,
        regions=regions,
        runs=ids,
        stems=stems,
        prepared=prepared,
        columns=asdict(analysis.columns),
        warnings=analysis.warnings,
        title=title,
        screening=screening,
        condition_split=split,
        shards={
            stage.name: [
                layout.job_output("shard", layout.job_name(job, key_of(stage_key, job))) for job in jobs
            ]
            for stage, stage_key, jobs in shards.values()
        },
    )
    path = plan.add_spec(name, asdict(spec))
    if preparation:
        _add_prepare_jobs(plan, analysis, cohort, preparation, prepared, path, again)
    needed = analysis.screened_stems + prepared
    waiting = sorted({cohort.pending[stem] for stem in needed if stem in cohort.pending})
    for position, (stage, stage_key, jobs) in enumerate(shards.values()):
        for part, job in enumerate(jobs):
            label = f"{name}: {stage.name}" + (f", part {part + 1} of {len(jobs)}" if len(jobs) > 1 else "")
            seconds = stage.units * stage.seconds / len(jobs)
            work = Job(label, path, waiting, seconds, stage.megabytes, [position, part, len(jobs)])
            plan.add_job("shard", job, key_of(stage_key, job), work)
        waiting = waiting + spec.shards[stage.name]
    megabytes = max((stage.megabytes for stage, _, _ in shards.values()), default=1000)
    finish = Job(f"{name}: tables and figures", path, waiting, finish_seconds(method.cohort), megabytes + 300)
    return key, plan.add_job("finish", name, key, finish)


def finish_seconds(cohort: Cohort) -> float:
    """Mostly drawing, and storing each run's networks."""
    return 2 + 0.01 * len(cohort.runs) + 3e-5 * len(cohort.regions) ** 2


def preparation_seconds(preparation: Preparation, run: Run, regions: int) -> float:
    return 0.01 + preparation.seconds_per_million_values * run.frames * regions / 1e6


def _held(value: object) -> Iterator[object]:
    """The paths, settings and methods that a value is or holds. A setting may be code: an estimator is."""
    if isinstance(value, Path | Settings | Method):
        yield value
    if isinstance(value, Settings | Method):
        value = vars(value)
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _held(item)


def _prepared_stems(preparation: Preparation, runs: list[PlannedRun]) -> list[str]:
    code = job_key("fluxconn.pipeline.jobs.prepare", {type(own) for own in _held(preparation)})
    key = key_of(type(preparation).__name__, code, preparation.model_dump())
    return [
        layout.stem(f"{layout.WORK}/prepared", planned.run.id, key_of(key, planned.stem)) for planned in runs
    ]


def _add_prepare_jobs(
    plan: Plan,
    analysis: CheckedAnalysis,
    cohort: PlannedCohort,
    preparation: Preparation,
    prepared: list[str],
    spec: str,
    again: bool,
) -> None:
    """Jobs for the runs that are neither prepared already nor promised by another analysis."""
    plan.keep.update(prepared)
    missing = [
        row
        for row, stem in enumerate(prepared)
        if stem not in cohort.pending and (again or not is_stored(plan.output / stem))
    ]

    def millions(row: int) -> float:
        return analysis.runs[row].run.frames * len(cohort.regions) / 1e6

    def seconds(row: int) -> float:
        return preparation_seconds(preparation, analysis.runs[row].run, len(cohort.regions))

    for rows in batches(missing, seconds):
        stems = [analysis.runs[row].stem for row in rows]
        inputs = sorted({cohort.pending[stem] for stem in stems if stem in cohort.pending})
        label = f"{analysis.name}: preparing {count(len(rows), 'run')}"
        job = Job(
            label, spec, inputs, sum(map(seconds, rows)), 200 + 200 * max(map(millions, rows)), list(rows)
        )
        output = plan.add_job("prepare", analysis.name, key_of([prepared[row] for row in rows]), job)
        cohort.pending |= {prepared[row]: output for row in rows}
