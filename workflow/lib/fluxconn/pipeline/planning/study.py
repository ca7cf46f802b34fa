"""Checks a whole study, and plans its jobs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fluxconn.core.errors import InputError, NeedsParticipants, Problems, SettingProblem
from fluxconn.core.levels import Levels
from fluxconn.core.project import PACKAGE
from fluxconn.core.screen import signs_of_life
from fluxconn.files.atomic import plain, read_json
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.planning.analyses import CheckedAnalysis, add_analysis_jobs, check_analysis
from fluxconn.pipeline.planning.anatomy import add_anatomy
from fluxconn.pipeline.planning.cohorts import PlannedCohort, plan_cohort
from fluxconn.pipeline.planning.config import AnalysisConfig, StudyConfig, cohort_prefix, read_config
from fluxconn.pipeline.planning.covariates import review_columns
from fluxconn.pipeline.planning.keys import code_key, key_of
from fluxconn.pipeline.planning.known_keys import library_key
from fluxconn.pipeline.planning.plan import Job, Plan
from fluxconn.pipeline.planning.pooling import plan_pool
from fluxconn.pipeline.planning.sample import screen_cohort
from fluxconn.pipeline.planning.series_jobs import add_image_jobs, add_series_jobs
from fluxconn.pipeline.planning.threats import foresee
from fluxconn.results import layout, paths
from fluxconn.results.calibration import calibration_of
from fluxconn.results.results import is_whole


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
    memo = Memo(config.top.output / layout.MEMO, library_key)
    cohorts, analyses, unscreened = {}, {}, set()
    for name, cohort in config.cohorts.items():
        own = Problems()
        with own.collect(), signs_of_life(lambda: "finding and checking the files", 5):
            pool = config.pools.get(name)
            cohorts[name] = (
                plan_pool(pool, memo, own, whole) if pool else plan_cohort(cohort, memo, own, whole)
            )
        if name in cohorts:
            with own.collect():
                add_anatomy(cohorts[name], cohort.atlas, memo)
        unread_table = name in cohorts and cohort.input.participants and not cohorts[name].participants
        if name in cohorts and not unread_table:
            try:
                screen_cohort(cohorts[name], memo, own)
            except InputError as error:
                problems.errors += [cohort_prefix(name) + problem for problem in error.problems]
                unscreened.add(name)
        problems.errors += [_in_cohort(name, problem) for problem in own.errors]
    for name, analysis in config.analyses.items():
        found = cohorts.get(analysis.cohort)
        if not found or not found.runs or analysis.cohort in unscreened:
            continue
        try:
            levels = Levels(found.sample.levels, analysis.keys.levels)
            doubts = review_columns(analysis.method.needs(analysis.settings), found, levels)
            analyses[name] = check_analysis(name, analysis, found, memo)
            analyses[name].warnings.extend(doubts)
            analyses[name].threats.extend(foresee(analyses[name], found, config.top.output, memo, whole))
        except InputError as error:
            unread = config.cohorts[analysis.cohort].input.participants and not found.participants
            problems.errors += [
                _in_analysis(name, analysis, problem)
                for problem in error.problems
                if not (unread and isinstance(problem, NeedsParticipants))
            ]
    errors = [f"{path}: {error}" for error in dict.fromkeys(problems.errors)]
    return Survey(config, cohorts, analyses, errors, memo)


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
    own = {"covariates": "target", "blocks": "site"}.get(opening, "")
    if getattr(analysis.settings, own, None) and not getattr(analysis.settings, opening, None):
        return f"analyses.{name}.{own}{problem.removeprefix(opening)}"
    return f"analyses.{name}{'.' if named else ': '}{problem}"


def plan_study(found: Survey, again: bool = False) -> Plan:
    """Save the plan in the output folder. `again` stores every run afresh."""
    plan = Plan(found.config.top.output)
    add_image_jobs(plan, found.cohorts.values(), again)
    for name, cohort in found.cohorts.items():
        add_series_jobs(plan, name, cohort, again)
    analyses, last = {}, []
    for name, analysis in found.analyses.items():
        cohort = found.cohorts[analysis.config.cohort]
        key, output = add_analysis_jobs(plan, found.config, analysis, cohort, found.memo, again)
        analyses[name] = {"key": key, "method": analysis.config.keys.method, "cohort": analysis.config.cohort}
        analyses[name] |= calibration_of(plan.output, name, key)
        last.append(output)
        if not is_whole(plan.output / layout.ANALYSES / name, key):
            (plan.output / output).unlink(missing_ok=True)
    # These jobs exist only because their runs are not stored, whatever an old receipt says.
    receipts = sorted({output for cohort in found.cohorts.values() for output in cohort.pending.values()})
    for receipt in receipts:
        (plan.output / receipt).unlink(missing_ok=True)

    templates = [
        path.read_text(encoding="utf-8") for path in sorted((PACKAGE / "report" / "templates").iterdir())
    ]
    spec = plain(
        {
            "code": key_of(code_key("fluxconn.pipeline.jobs.report"), templates),
            "config": found.config.resolved(),
            "inputs": {
                path: mark for cohort in found.cohorts.values() for path, mark in cohort.fingerprints.items()
            },
            "cohorts": {name: cohort.spec() for name, cohort in found.cohorts.items()},
            "analyses": analyses,
        }
    )
    plan.specs[layout.STUDY_SPEC] = spec = paths.relative(spec, plan.output)
    if not _is_reported(plan.output, spec) or not all(
        (plan.output / path).exists() for path in (*receipts, *last)
    ):
        (plan.output / layout.job_output("report", "report")).unlink(missing_ok=True)
        (plan.output / layout.STUDY_SPEC).unlink(missing_ok=True)
    runs = sum(len(cohort.runs) for cohort in found.cohorts.values())
    inputs = [layout.STUDY_SPEC, *receipts, *last]
    plan.jobs["report"] = {
        "report": Job("report", layout.STUDY_SPEC, inputs, report_seconds(found), 500 + 0.1 * runs)
    }
    plan.inherit()
    plan.save()
    found.memo.save()
    return plan


def report_seconds(found: Survey) -> float:
    return 1 + 0.002 * sum(len(cohort.runs) for cohort in found.cohorts.values())


def _is_reported(output: Path, spec: object) -> bool:
    try:
        return read_json(output / layout.STUDY_SPEC) == spec and all(
            (output / name).exists() for name in layout.REPORTED
        )
    except (OSError, ValueError):
        return False
