"""From an analysis's settings to its checked cohort and its jobs."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError, NeedsParticipants, Problems
from fluxconn.core.levels import Levels
from fluxconn.core.wording import count, listing
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.people import covariates
from fluxconn.inputs.people.participants import Participants
from fluxconn.inputs.selection import select
from fluxconn.pipeline.engine.columns import Columns, gather
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.spec import AnalysisSpec
from fluxconn.pipeline.engine.stages import take_warnings
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun
from fluxconn.pipeline.planning.config import AnalysisConfig, StudyConfig
from fluxconn.pipeline.planning.keys import job_key, key_of
from fluxconn.pipeline.planning.plan import Job, Plan, batches, job_count
from fluxconn.plugin import Cohort, Method, Preparation, Run, Settings
from fluxconn.results import layout
from fluxconn.results.paths import relative
from fluxconn.results.series import is_stored


@dataclass(frozen=True)
class CheckedAnalysis:
    name: str
    config: AnalysisConfig
    method: Method
    runs: list[PlannedRun]
    columns: Columns
    warnings: list[str]
    # These stay out of the jobs' keys. The last job finds them again, from the cleaned runs.
    threats: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _People:
    """The participants' columns for some runs."""

    table: Participants | None
    runs: list[RunId]

    def __contains__(self, name: object) -> bool:
        try:
            return self.table is not None and self.table.position(str(name)) >= 0
        except InputError:
            return False

    def column(self, name: str, labels: bool) -> list[covariates.Value]:
        if self.table is None:
            raise InputError(NeedsParticipants("need a table of participants: set input.participants."))
        return (covariates.labels if labels else covariates.covariate)(self.table, name, self.runs)


def check_analysis(name: str, config: AnalysisConfig, cohort: PlannedCohort) -> CheckedAnalysis:
    """Choose the runs, look up their covariates, and hold them against the method's needs."""
    needs, problems = config.method.needs(config.settings), Problems()
    runs = cohort.included
    with problems.collect():
        chosen = set(select([planned.run.id for planned in runs], config.keys.select))
        runs = [planned for planned in runs if planned.run.id in chosen]
    ids = [planned.run.id for planned in runs]
    people = _People(cohort.participants, ids)
    levels = Levels(cohort.sample.levels, config.keys.levels)
    with problems.collect():
        columns, rows, warnings = gather(
            needs, [planned.run for planned in runs], people, people.column, levels
        )
    problems.raise_errors()
    runs = [runs[row] for row in rows]
    absent = {planned.run.id.subject for planned in cohort.runs} - {run.subject for run in ids}
    if absent and config.keys.select.subject is None:
        warnings.append(
            f"{count(len(absent), 'subject')} had no such run to analyse: {listing(sorted(absent), 30)}."
        )
    every = np.ones(len(cohort.regions), dtype=bool)
    view = columns.cohort([planned.run for planned in runs], cohort.regions, every, cohort.has_series, None)
    method = config.method(config.settings, view, "", {})
    check_method(method)
    warnings += take_warnings(method)
    return CheckedAnalysis(name, config, method, runs, columns, warnings)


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
    waiting = sorted({cohort.pending[stem] for stem in stems + prepared if stem in cohort.pending})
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
