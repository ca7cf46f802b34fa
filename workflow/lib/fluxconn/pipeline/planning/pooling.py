"""Plans each of a cohort's several inputs, and makes one cohort of them."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from fluxconn.config.pool import PooledCohort
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError, Problems, SettingProblem
from fluxconn.core.wording import listing
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.people.participants import SpareRows
from fluxconn.inputs.people.pooled import Pooled
from fluxconn.inputs.people.subject_ids import spelt_alike
from fluxconn.inputs.selection import in_order, spelt_twice
from fluxconn.pipeline.planning.cohorts import PlannedCohort, copied_files, plan_cohort

Origins = dict[RunId, tuple[str, RunId]]
"""For each run's name in the pool: its input, and its name there."""


def plan_pool(config: PooledCohort, memo: Memo, problems: Problems, whole: bool) -> PlannedCohort:
    """The regions are the first input's."""
    parts = _plan_inputs(config, memo, problems, whole)
    _require_alike(parts)
    origins = _origins(config, parts)
    problems.warnings += spelt_twice(list(origins), ("session", "task"))
    by_origin = {(name, planned.run.id): planned for name, part in parts.items() for planned in part.runs}
    runs = []
    for pooled_id in in_order(origins):
        planned = by_origin[origins[pooled_id]]
        runs.append(replace(planned, run=replace(planned.run, id=pooled_id)))
    tables = {name: part.participants for name, part in parts.items() if part.participants}
    fingerprints = {path: mark for part in parts.values() for path, mark in part.fingerprints.items()}
    problems.warnings += copied_files(runs, fingerprints)
    return replace(
        next(iter(parts.values())),
        runs=runs,
        participants=Pooled(tables, origins),
        fingerprints=fingerprints,
        warnings=problems.warnings,
        pending={},
        parts=parts,
    )


def _plan_inputs(
    config: PooledCohort, memo: Memo, problems: Problems, whole: bool
) -> dict[str, PlannedCohort]:
    """Each input as a cohort of its own. Its problems are passed on under its name."""
    parts: dict[str, PlannedCohort] = {}
    table_uses = Counter(_participant_files(config))
    for name, part in config.parts.items():
        input_problems = Problems()
        first = next(iter(parts.values()), None)
        pooled_regions = first.regions if first and first.runs else None
        with input_problems.collect():
            parts[name] = plan_cohort(part, memo, input_problems, whole, pooled_regions)
        shares_table = any(table_uses[table.file] > 1 for table in part.input.participant_files)
        for warning in input_problems.warnings:
            if not (shares_table and isinstance(warning, SpareRows)):
                problems.warnings.append(f"{name}: {warning}")
        for error in input_problems.errors:
            separator = "." if isinstance(error, SettingProblem) else ": "
            problems.errors.append(f"inputs.{name}{separator}{error}")
    problems.raise_errors()
    return parts


def _participant_files(config: PooledCohort) -> list[Path]:
    return [table.file for part in config.parts.values() for table in part.input.participant_files]


def _require_alike(parts: Mapping[str, PlannedCohort]) -> None:
    if len({part.has_series for part in parts.values()}) > 1:
        raise InputError("inputs: ready-made matrices cannot be pooled with series.")
    without_tr = [
        name for name, part in parts.items() if not any(planned.run.tr > 0 for planned in part.runs)
    ]
    if 0 < len(without_tr) < len(parts):
        raise InputError(*(f"inputs.{name}.tr: is needed, as other inputs have a TR." for name in without_tr))


def _origins(config: PooledCohort, parts: Mapping[str, PlannedCohort]) -> Origins:
    spellings = _shared_subjects(config, parts)
    origins: Origins = {}
    for name, part in parts.items():
        for planned in part.runs:
            run = planned.run.id
            if config.same_subjects is False:
                pooled_id = run._replace(subject=f"{name}-{run.subject}")
            else:
                pooled_id = run._replace(subject=spellings.get(run.subject, run.subject))
            holder = origins.setdefault(pooled_id, (name, run))
            if holder != (name, run):
                raise InputError(
                    f"inputs: {holder[0]} and {name} both have {pooled_id}. Tell them apart by session, task "
                    "or run in their patterns, or exclude one."
                )
    return origins


def _shared_subjects(config: PooledCohort, parts: Mapping[str, PlannedCohort]) -> dict[str, str]:
    """One spelling for each ID that inputs spell differently. The config must say what shared IDs mean."""
    inputs_of = defaultdict(list)
    for name, part in parts.items():
        for subject in dict.fromkeys(planned.run.id.subject for planned in part.runs):
            inputs_of[subject].append(name)
    variants = [
        spellings
        for spellings in spelt_alike(inputs_of)
        if len({name for subject in spellings for name in inputs_of[subject]}) > 1
    ]
    shared = [subject for subject, names in inputs_of.items() if len(names) > 1]
    shared += [spellings[0] for spellings in variants]
    if shared and config.same_subjects is None:
        raise InputError(
            f"inputs: more than one has the subjects {listing(shared, 5)}. "
            "Beside `inputs`, set same_subjects: true if each is one person, "
            "and false if they are different people."
        )
    files = _participant_files(config)
    if shared and not config.same_subjects and len(set(files)) < len(files):
        raise InputError(
            "inputs: one participants table cannot tell apart the people who share the IDs "
            f"{listing(shared, 5)}. Give each input its own."
        )
    return {subject: spellings[0] for spellings in variants for subject in spellings}
