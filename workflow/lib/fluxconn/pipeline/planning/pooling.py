"""Plans each of a cohort's several inputs, and makes one cohort of them."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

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


def plan_pool(config: PooledCohort, memo: Memo, problems: Problems, whole: bool) -> PlannedCohort:
    """The regions are the first input's."""
    parts: dict[str, PlannedCohort] = {}
    tables = Counter(table.file for part in config.parts.values() for table in part.input.participant_files)
    for name, part in config.parts.items():
        own, first = Problems(), next(iter(parts.values()), None)
        with own.collect():
            parts[name] = plan_cohort(part, memo, own, whole, first.regions if first and first.runs else None)
        shared = any(tables[table.file] > 1 for table in part.input.participant_files)
        problems.warnings += [
            f"{name}: {line}" for line in own.warnings if not (shared and isinstance(line, SpareRows))
        ]
        problems.errors += [
            f"inputs.{name}{'.' if isinstance(e, SettingProblem) else ': '}{e}" for e in own.errors
        ]
    problems.raise_errors()
    if len({part.has_series for part in parts.values()}) > 1:
        raise InputError("inputs: ready-made matrices cannot be pooled with series.")
    timed = {name: any(own.run.tr > 0 for own in part.runs) for name, part in parts.items()}
    if len(set(timed.values())) > 1:
        raise InputError(
            *(f"inputs.{name}.tr: is needed, as other inputs have a TR." for name in timed if not timed[name])
        )

    origins = _origins(config, parts)
    problems.warnings += spelt_twice(list(origins), ("session", "task"))
    planned = {(name, own.run.id): own for name, part in parts.items() for own in part.runs}
    runs = [replace(one := planned[origins[run]], run=replace(one.run, id=run)) for run in in_order(origins)]
    people = {name: part.participants for name, part in parts.items() if part.participants}
    fingerprints = {path: mark for part in parts.values() for path, mark in part.fingerprints.items()}
    problems.warnings += copied_files(runs, fingerprints)
    return replace(
        next(iter(parts.values())),
        runs=runs,
        participants=Pooled(people, origins),
        fingerprints=fingerprints,
        warnings=problems.warnings,
        pending={},
        parts=parts,
    )


def _origins(config: PooledCohort, parts: Mapping[str, PlannedCohort]) -> dict[RunId, tuple[str, RunId]]:
    """Each run's name in the pool, with its input and its name there."""
    holders = defaultdict(list)
    for name, part in parts.items():
        for subject in dict.fromkeys(own.run.id.subject for own in part.runs):
            holders[subject].append(name)
    alike = [
        own for own in spelt_alike(holders) if len({name for label in own for name in holders[label]}) > 1
    ]
    shared = [subject for subject, names in holders.items() if len(names) > 1] + [own[0] for own in alike]
    if shared and config.same_subjects is None:
        raise InputError(
            f"inputs: more than one has the subjects {listing(shared, 5)}. "
            "Beside `inputs`, set same_subjects: true if each is one person, "
            "and false if they are different people."
        )
    files = [table.file for part in config.parts.values() for table in part.input.participant_files]
    if shared and not config.same_subjects and len(set(files)) < len(files):
        raise InputError(
            "inputs: one participants table cannot tell apart the people who share the IDs "
            f"{listing(shared, 5)}. Give each input its own."
        )
    spelling = {label: own[0] for own in alike for label in own}
    origins: dict[RunId, tuple[str, RunId]] = {}
    for name, part in parts.items():
        for run in (own.run.id for own in part.runs):
            apart = config.same_subjects is False
            pooled = run._replace(
                subject=f"{name}-{run.subject}" if apart else spelling.get(run.subject, run.subject)
            )
            if (other := origins.setdefault(pooled, (name, run))) != (name, run):
                raise InputError(
                    f"inputs: {other[0]} and {name} both have {pooled}. Tell them apart by session, task or "
                    "run in their patterns, or exclude one."
                )
    return origins
