"""fluxconn check: what a run would find, and all that would stop it."""

import argparse
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from fluxconn.core.data import ENTITIES
from fluxconn.core.errors import InputError
from fluxconn.core.screen import show_lines
from fluxconn.core.startup import available_cores
from fluxconn.core.wording import count, duration, listing, size_in_words
from fluxconn.inputs.people.review import overview
from fluxconn.pipeline.planning.cohorts import PlannedCohort, PlannedRun
from fluxconn.pipeline.planning.estimate import Estimate, estimate
from fluxconn.pipeline.planning.sample import foreseen_flow
from fluxconn.pipeline.planning.steps import analysis_steps, reading_step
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
    if arguments.steps:
        print("Steps:", *_step_lines(study), sep="\n")
    cost = estimate(study)
    print(_cost_in_words(cost))
    show_lines("warning", list(_beyond_this_machine(cost, study.config.top.output)))
    hint = "" if arguments.runs else " --runs lists every run."
    print(f"No problem stops this study from running.{hint}")
    return 0


def _cost_in_words(cost: Estimate) -> str:
    cores = available_cores()
    return (
        f"Roughly {duration(cost.clock_seconds(cores))} on {count(cores, 'core')}, "
        f"{size_in_words(cost.memory)} of memory for each, and {size_in_words(cost.disk)} of disk. "
        "A method's first use adds up to half a minute."
    )


def _beyond_this_machine(cost: Estimate, output: Path) -> Iterator[str]:
    """Only warnings, since the study may be meant for a cluster, or be partly stored already."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e6
    if cost.memory > memory:
        yield (
            f"This machine has {size_in_words(memory)} of memory, which is less than one job needs. "
            f"Set `limits: {{memory_gb: {memory / 1000:.0f}}}`, and `check` looks for a setting that fits."
        )
    folder = next(folder for folder in (output, *output.resolve().parents) if folder.exists())
    if cost.disk > (free := shutil.disk_usage(folder).free / 1e6):
        yield f"Only {size_in_words(free)} of disk is free for {output}."


def _step_lines(study: Survey) -> Iterator[str]:
    chains = {name or "runs": [reading_step(cohort)] for name, cohort in study.cohorts.items()}
    analyses = {
        name: analysis_steps(each.method, each.config.keys.shards) for name, each in study.analyses.items()
    }
    for name, steps in (*chains.items(), *analyses.items()):
        for step in steps:
            yield (
                f"  {name}, {step.name}: {count(step.jobs, 'job')} of up to {duration(step.longest_seconds)} "
                f"and {size_in_words(step.megabytes)}"
            )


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
