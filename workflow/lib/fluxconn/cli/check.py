"""fluxconn check: what a run would find, and all that would stop it."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator

from fluxconn.core.data import ENTITIES
from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_lines
from fluxconn.core.startup import available_cores
from fluxconn.core.wording import count, duration, listing
from fluxconn.inputs.people.review import overview
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun
from fluxconn.pipeline.planning.estimate import estimate
from fluxconn.pipeline.planning.sample import foreseen_flow
from fluxconn.pipeline.planning.study import Survey, survey


def main(arguments: argparse.Namespace) -> int:
    study = survey(arguments.config, whole=True)
    for name, cohort in study.cohorts.items():
        print(f"{name or 'Found'}: {cohort.size_in_words()}.")
        for line in (*_summary(cohort), *map(_run_line, cohort.runs if arguments.runs else ())):
            print(f"  {line}")
        for line in foreseen_flow(cohort):
            print(line)
        covariates = cohort.covariates
        if cohort.participants and not covariates:
            covariates = overview(cohort.participants, [planned.run.id for planned in cohort.expected])
        if covariates:
            print("Covariates:" if cohort.covariates else "Columns that an analysis could use:")
        for column, text in covariates.items():
            print(f"  {column}: {text}")
        show_lines("warning", cohort.warnings, most=len(cohort.warnings))
    for name, analysis in study.analyses.items():
        sample = analysis.method.cohort
        print(
            f"{name}: {analysis.method.name} on {count(len(sample.runs), 'run')} of "
            f"{count(len(sample.subjects), 'subject')}."
        )
        lines = [f"{name}: {line}" for line in analysis.warnings + analysis.threats]
        show_lines("warning", lines, most=len(lines))
    if study.errors:
        raise InputError(*study.errors)
    print(_cost(study))
    hint = "" if arguments.runs else " --runs lists every run."
    print(f"No problem stops this study from running.{hint}")
    return 0


def _cost(study: Survey) -> str:
    cost = estimate(study)
    cores = available_cores()
    return (
        f"Roughly {duration(cost.clock_seconds(cores))} on {count(cores, 'core')}, {_size(cost.memory)} of "
        f"memory for each, and {_size(cost.disk)} of disk. A method's first use adds up to half a minute."
    )


def _size(megabytes: float) -> str:
    """To two significant digits."""
    number, unit = (megabytes, "MB") if megabytes < 1000 else (megabytes / 1000, "GB")
    return f"{float(f'{number:.2g}'):,g} {unit}"


def _summary(cohort: PlannedCohort) -> Iterator[str]:
    runs = [planned.run for planned in cohort.included]
    if not runs:
        return
    if cohort.parts:
        sizes = {name: len(part.included) for name, part in cohort.parts.items()}
        yield f"inputs: {listing(f'{name} ({size:,})' for name, size in sizes.items())}"
    yield f"subjects: {listing(dict.fromkeys(run.id.subject for run in runs), 5)}"
    for entity in ENTITIES[1:]:
        if any(labels := Counter(getattr(run.id, entity) for run in runs)):
            counted = (f"{label or 'none'} ({times:,})" for label, times in labels.items())
            yield f"{entity}s: {listing(counted)}"
    yield f"regions: {listing(cohort.regions['name'], 5)}"
    lengths = defaultdict(list)
    for run in runs if cohort.has_series else ():
        lengths[f"TR {run.tr:g} s" if run.tr > 0 else "no TR"].append(run.frames)
    for tr, frames in sorted(lengths.items()):
        span = " to ".join(dict.fromkeys(f"{size:,}" for size in (min(frames), max(frames))))
        yield f"{tr}: {count(len(frames), 'run')} of {span} frames"
    sources = [source for planned in cohort.included for source in planned.sources]
    if masked := sum(len(source.details.get("censored", ())) for source in sources):
        yield f"censored by input.censor: {masked:,} of {count(sum(run.frames for run in runs), 'frame')}"
    if excluded := [planned.run.id for planned in cohort.runs if planned.excluded]:
        yield f"excluded: {listing(excluded, 5)}"


def _run_line(planned: PlannedRun) -> str:
    run = planned.run
    if planned.excluded:
        state = f"excluded: {planned.excluded}"
    elif not run.frames:
        state = "matrix"
    elif run.tr > 0:
        state = f"{run.frames} frames, TR {run.tr:g} s"
    else:
        state = f"{run.frames} frames"
    return "  ".join([str(run.id), state, *(str(source.path) for source in planned.sources)])
