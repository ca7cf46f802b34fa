"""The start and the end of a run, shared by the command line and the Snakefile. Private."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fluxconn.core.errors import Failure, InputError
from fluxconn.core.screen import show_lines
from fluxconn.files.atomic import PARTIAL, read_json
from fluxconn.pipeline.jobs.runner import describe, read_spec
from fluxconn.pipeline.planning.plan import Plan
from fluxconn.pipeline.planning.study import Survey, plan_study, survey
from fluxconn.results import layout
from fluxconn.results.lock import lock_output

_SILENT = "It was stopped with no message: out of memory, time or disk space?"


def begin(config: Path, again: bool = False, changes: Mapping[str, object] | None = None) -> tuple[Plan, int]:
    """Check the study, lock its output folder and save the plan. Returns the open lock too."""
    study = survey(config, changes=changes)
    if study.errors:
        raise InputError(*study.errors)
    output = study.config.top.output
    try:
        lock = lock_output(output)
        plan = plan_study(study, again)
    except OSError as error:
        raise InputError(f"{config}: output: cannot write to {output}: {error.strerror}.") from error
    forget_failures(plan)
    show_survey(study)
    show_lines("warning", plan.mended)
    return plan, lock


def forget_failures(plan: Plan) -> None:
    for rule, name, _ in plan.outstanding():
        (plan.output / layout.job_failure(rule, name)).unlink(missing_ok=True)


def show_survey(study: Survey) -> None:
    for name, cohort in study.cohorts.items():
        print(f"{name or 'Found'}: {cohort.size_in_words()}.")
        show_lines("warning", cohort.warnings)
    for name, analysis in study.analyses.items():
        show_lines("warning", [f"{name}: {warning}" for warning in analysis.warnings + analysis.threats])


def failures(plan: Plan) -> list[Failure]:
    """The jobs that Snakemake has seen fail. What a job said of itself outranks what its executor did."""
    failed = [(rule, name, job) for rule, name, job in plan.outstanding() if f"{rule}/{name}" in plan.failed]
    return [_failure(plan, rule, name, job.label) for rule, name, job in failed]


def _failure(plan: Plan, rule: str, name: str, label: str) -> Failure:
    log = plan.output / layout.job_log(rule, name)
    has_begun = log.exists() and log.stat().st_size > 0
    causes = plan.causes.get(f"{rule}/{name}", [])
    with suppress(OSError, ValueError):
        causes = read_spec(plan.output, layout.job_failure(rule, name))
    if not causes:
        causes = [_gist(message) for message in plan.failed[f"{rule}/{name}"]]
        if has_begun or not causes:
            causes.append(_SILENT)
    return Failure(label, causes, str(log if has_begun else plan.engine_log))


def _gist(message: str) -> str:
    """An executor's message goes on, in indented lines, to quote the whole command that it ran."""
    return " ".join(message.split("\n    ")[0].split())


def show_failures(plan: Plan) -> list[Failure]:
    failed = failures(plan)
    for failure in {tuple(failure.causes): failure for failure in failed}.values():
        show_lines("error", [f"{failure.label}: {cause}" for cause in failure.causes], most=5)
        print(f"       Its log: {failure.log}", file=sys.stderr)
    return failed


def conclude(plan: Plan, succeeded: bool) -> str:
    """After a success, tidy up; after a failure, show its causes and report what did finish.

    Returns the last line to show.
    """
    report, receipt = plan.output / layout.REPORT, plan.output / layout.job_output("report", "report")
    if succeeded and receipt.exists():
        _tidy(plan)
        return f"Report: {report}"
    if succeeded:
        return "The jobs that were asked for are done. The report is not among them."

    from fluxconn.pipeline.jobs.report import write_outputs

    failed = show_failures(plan)
    receipt.unlink(missing_ok=True)
    try:
        write_outputs(plan.output, read_json(plan.output / layout.STUDY_SPEC), failed)
    except Exception as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else describe(error)[0]
        return f"Not finished, and no report could be written to {plan.output}: {cause}"
    return f"Not finished; the same command carries on from here. Report so far: {report}"


def _tidy(plan: Plan) -> None:
    """Delete the intermediate files of earlier plans that this one has no use for. Parcellations are kept."""
    for name in plan.former:
        if layout.KEYED_FILE.fullmatch(name):
            (plan.output / name).unlink(missing_ok=True)
    plan.former = set()
    plan.note_intact()
    plan.save()
    for folder in (".", layout.SERIES, layout.WORK, f"{layout.WORK}/*"):
        for path in list(plan.output.glob(f"{folder}/.*{PARTIAL}")):
            path.unlink(missing_ok=True)
