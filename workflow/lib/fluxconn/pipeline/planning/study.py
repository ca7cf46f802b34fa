"""Checks a whole study, and plans its jobs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from fluxconn.config.cohort import CohortConfig
from fluxconn.core.errors import InputError, NeedsParticipants, Problems, SettingProblem
from fluxconn.core.levels import Levels
from fluxconn.core.screen import signs_of_life
from fluxconn.files.atomic import plain
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.jobs.guard import Expected
from fluxconn.pipeline.jobs.reads import ReadRecords
from fluxconn.pipeline.jobs.software import planned_versions
from fluxconn.pipeline.planning.analyses import CheckedAnalysis, check_analysis
from fluxconn.pipeline.planning.analysis_inputs import analyses_needed
from fluxconn.pipeline.planning.analysis_jobs import AnalysisPlanner, PlannedAnalysis
from fluxconn.pipeline.planning.anatomy import add_anatomy
from fluxconn.pipeline.planning.cohorts import PlannedCohort, plan_cohort
from fluxconn.pipeline.planning.config import AnalysisConfig, StudyConfig, cohort_prefix, read_config
from fluxconn.pipeline.planning.covariates import review_columns, review_rules
from fluxconn.pipeline.planning.keys import software_key
from fluxconn.pipeline.planning.limits import limit_problems
from fluxconn.pipeline.planning.order import cycle_in_words
from fluxconn.pipeline.planning.plan import Job, Plan, holds_json
from fluxconn.pipeline.planning.pooling import plan_pool
from fluxconn.pipeline.planning.sample import screen_cohort
from fluxconn.pipeline.planning.series_jobs import add_image_jobs, add_series_jobs
from fluxconn.pipeline.planning.threats import foresee
from fluxconn.results import layout, paths
from fluxconn.results.calibration import calibration_of
from fluxconn.results.ledger import Ledger
from fluxconn.results.lock import top_ledger
from fluxconn.results.results import is_whole

_QUIET_SECONDS = 5
# A rough fit to measured reports.
_REPORT_SECONDS, _REPORT_SECONDS_A_RUN = 1, 0.001
_REPORT_MEGABYTES, _REPORT_MEGABYTES_A_RUN = 150, 0.03


@dataclass(frozen=True)
class Survey:
    """All that could be found and checked. `errors` name the config, and are empty if it can run."""

    config: StudyConfig
    cohorts: dict[str, PlannedCohort]
    analyses: dict[str, CheckedAnalysis]
    errors: list[str]
    memo: Memo


def survey(path: Path, whole: bool = False, changes: Mapping[str, object] | None = None) -> Survey:
    """Reads, and writes nothing. `whole` reads every value of every table, however many."""
    problems = Problems()
    config = read_config(path, problems, changes)
    try:
        with suppress(FileNotFoundError):
            config.top.output.stat()
    except OSError as error:
        raise InputError(f"{path}: output: cannot write to {config.top.output}: {error.strerror}.") from error
    memo = Memo(config.top.output / layout.MEMO, software_key)
    cohorts, usable = {}, set()
    for name in config.cohorts:
        cohort, is_usable = _survey_cohort(name, config, memo, problems, whole)
        if cohort:
            cohorts[name] = cohort
        if is_usable:
            usable.add(name)
    analyses = {}
    for name, analysis in config.analyses.items():
        if analysis.cohort not in usable:
            continue
        cohort = cohorts[analysis.cohort]
        try:
            levels = Levels(cohort.sample.levels, analysis.keys.levels)
            column_warnings = review_columns(analysis.method.needs(analysis.settings), cohort, levels)
            analyses[name] = check_analysis(name, analysis, cohort, memo)
            expected = [analyses[name].runs[row] for row in analyses[name].expected]
            column_warnings += review_rules(analysis.keys.include, cohort, expected)
            analyses[name].warnings.extend(dict.fromkeys(column_warnings))
            analyses[name].threats.extend(foresee(analyses[name], cohort, config.top.output, memo, whole))
        except InputError as error:
            table_is_unread = _table_is_unread(config.cohorts[analysis.cohort], cohort)
            problems.errors += [
                _in_analysis(name, analysis, problem)
                for problem in error.problems
                if not (table_is_unread and isinstance(problem, NeedsParticipants))
            ]
    try:
        _in_order(analyses, config)
    except CycleError as cycle:
        names = cycle.args[1][::-1]
        problems.errors.append(f"analyses.{names[0]}: {cycle_in_words(names)}.")
    if not problems.errors:
        problems.errors += limit_problems(config, cohorts, analyses)
    errors = [f"{path}: {error}" for error in dict.fromkeys(problems.errors)]
    return Survey(config, cohorts, analyses, errors, memo)


def _survey_cohort(
    name: str, config: StudyConfig, memo: Memo, problems: Problems, whole: bool
) -> tuple[PlannedCohort | None, bool]:
    """The cohort, if its files could be found, and whether its analyses can be checked against it."""
    settings, pool = config.cohorts[name], config.pools.get(name)
    cohort_problems = Problems()
    cohort = None
    with cohort_problems.collect(), signs_of_life(lambda: "finding and checking the files", _QUIET_SECONDS):
        if pool:
            cohort = plan_pool(pool, memo, cohort_problems, whole)
        else:
            cohort = plan_cohort(settings, memo, cohort_problems, whole)
    is_usable = bool(cohort and cohort.runs)
    if cohort:
        with cohort_problems.collect():
            add_anatomy(cohort, settings.atlas, memo)
    if cohort and not _table_is_unread(settings, cohort):
        try:
            screen_cohort(cohort, memo, cohort_problems)
        except InputError as error:
            problems.errors += [cohort_prefix(name) + problem for problem in error.problems]
            is_usable = False
    problems.errors += [_in_cohort(name, problem) for problem in cohort_problems.errors]
    return cohort, is_usable


def _table_is_unread(settings: CohortConfig, cohort: PlannedCohort) -> bool:
    """Its fault has been reported, and what follows from that need not be."""
    return bool(settings.input.participants) and not cohort.participants


def _in_cohort(name: str, problem: str) -> str:
    prefix = cohort_prefix(name)
    if isinstance(problem, SettingProblem):
        return f"{prefix}input.{problem}"
    return f"{prefix[:-1]}: {problem}" if prefix else problem


def _in_analysis(name: str, analysis: AnalysisConfig, problem: str) -> str:
    """`Method.check` gives plain sentences, and by its contract one may open with a setting's name."""
    opening = problem.split(":")[0].split(".")[0]
    settings = {"select", "include", "levels", *type(analysis.settings).model_fields}
    named = isinstance(problem, SettingProblem) or opening in settings
    # A prediction's columns are looked up as a design's are, under other names.
    alias = {"covariates": "target", "blocks": "site"}.get(opening, "")
    if getattr(analysis.settings, alias, None) and not getattr(analysis.settings, opening, None):
        return f"analyses.{name}.{alias}{problem.removeprefix(opening)}"
    return f"analyses.{name}{'.' if named else ': '}{problem}"


def _in_order(analyses: dict[str, CheckedAnalysis], config: StudyConfig) -> list[str]:
    """Each after those whose results it reads, and otherwise as in the config."""
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(analyses, ()))
    for name, analysis in analyses.items():
        sorter.add(name, *analyses_needed(analysis, config))
    return list(sorter.static_order())


def plan_study(study: Survey, again: bool = False) -> Plan:
    """Save the plan in the output folder. `again` stores every run afresh."""
    output = study.config.top.output
    earlier_plan = Plan.load_or_empty(output)
    plan = Plan(output, intact_until=earlier_plan.intact_until, limits=study.config.top.limits.model_dump())
    for cohort in study.cohorts.values():
        plan.input_states |= cohort.fingerprints
    add_image_jobs(plan, study.cohorts.values(), again)
    for name, cohort in study.cohorts.items():
        add_series_jobs(plan, name, cohort, again)
    analyses = _add_analyses(plan, study, again)
    # These jobs exist only because their runs are not stored, whatever an old receipt says.
    receipts = sorted({receipt for cohort in study.cohorts.values() for receipt in cohort.pending.values()})
    for receipt in receipts:
        (output / receipt).unlink(missing_ok=True)
    _add_report_job(plan, study, analyses, receipts + [analysis.receipt for analysis in analyses.values()])
    plan.inherit(earlier_plan)
    plan.save()
    study.memo.save()
    return plan


def _add_analyses(plan: Plan, study: Survey, again: bool) -> dict[str, PlannedAnalysis]:
    """In the config's order."""
    records = ReadRecords(plan.output, study.config.path.resolve().parent, study.memo)
    planned: dict[str, PlannedAnalysis] = {}
    for name in _in_order(study.analyses, study.config):
        analysis = study.analyses[name]
        cohort = study.cohorts[analysis.config.cohort]
        earlier = {needed: planned[needed] for needed in analyses_needed(analysis, study.config)}
        planned[name] = AnalysisPlanner(plan, study.config, analysis, cohort, records, earlier).add_jobs(
            again
        )
        folder = plan.output / layout.ANALYSES / name
        if not is_whole(folder, planned[name].key) or _has_altered_files(plan, Ledger(folder)):
            (plan.output / planned[name].receipt).unlink(missing_ok=True)
    return {name: planned[name] for name in study.analyses}


def _has_altered_files(plan: Plan, ledger: Ledger) -> bool:
    """An SVG is there to be edited, and no number is read from it."""
    altered = [path for path in ledger.altered(plan.intact_until) if path.suffix != ".svg"]
    plan.mended += [f"{path} is damaged or was edited, and is made again." for path in altered]
    return bool(altered)


def _add_report_job(
    plan: Plan, study: Survey, analyses: dict[str, PlannedAnalysis], inputs: list[str]
) -> None:
    about_analyses = {}
    for name, planned in analyses.items():
        config = study.analyses[name].config
        about_analyses[name] = {"key": planned.key, "method": config.keys.method, "cohort": config.cohort}
        about_analyses[name] |= calibration_of(plan.output, name, planned.key)
    cohorts = study.cohorts.values()
    spec = {
        "software": software_key(),
        "versions": planned_versions(),
        "config": study.config.resolved(),
        "inputs": {path: state for cohort in cohorts for path, state in cohort.fingerprints.items()},
        "cohorts": {name: cohort.spec() for name, cohort in study.cohorts.items()},
        "analyses": about_analyses,
        "with_plugins": [name for name, planned in analyses.items() if planned.has_plugins],
    }
    plan.specs[layout.STUDY_SPEC] = spec = paths.relative(plain(spec), plan.output)
    is_current = (
        holds_json(plan.output / layout.STUDY_SPEC, spec)
        and all((plan.output / name).exists() for name in (*layout.REPORTED, *inputs))
        and not _has_altered_files(plan, top_ledger(plan.output))
    )
    if not is_current:
        (plan.output / layout.job_output("report", "report")).unlink(missing_ok=True)
        (plan.output / layout.STUDY_SPEC).unlink(missing_ok=True)
    expected = plan.add_expected(Expected(fits=False, tidies=True))
    job = Job(
        "report",
        layout.STUDY_SPEC,
        [layout.STUDY_SPEC, *inputs],
        report_seconds(study),
        report_megabytes(study),
    )
    plan.jobs["report"] = {"report": replace(job, expected=expected)}


def report_seconds(study: Survey) -> float:
    return _REPORT_SECONDS + _REPORT_SECONDS_A_RUN * run_count(study)


def report_megabytes(study: Survey) -> float:
    return _REPORT_MEGABYTES + _REPORT_MEGABYTES_A_RUN * run_count(study)


def run_count(study: Survey) -> int:
    return sum(len(cohort.runs) for cohort in study.cohorts.values())
