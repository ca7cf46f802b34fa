"""Chooses runs by subject, session, task and run."""

import re
from collections.abc import Iterable, Sequence

from fluxconn.config.input import Selection
from fluxconn.core.data import ENTITIES, PREFIXES, RunId
from fluxconn.core.errors import InputError, Problems, about
from fluxconn.core.wording import listing, suggestion
from fluxconn.inputs.people.subject_ids import match_labels, spelt_alike


def in_order(runs: Iterable[RunId]) -> list[RunId]:
    """Sorted, with run 2 before run 10."""

    def padded(run: RunId) -> tuple[list[str], RunId]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in run], run

    return sorted(runs, key=padded)


def spelt_twice(runs: Sequence[RunId], entities: Sequence[str] = ENTITIES) -> list[str]:
    """A sentence for each label that the files' names seem to spell in two ways."""
    return [
        f"""The {entity}s "{'" and "'.join(labels)}" count as different. If they are one, name them alike."""
        for entity in entities
        for labels in spelt_alike(getattr(run, entity) for run in runs)[:5]
    ]


def select(runs: Sequence[RunId], selection: Selection) -> list[RunId]:
    """The runs that match. A label that no run has is an error, as is an empty result."""
    chosen = list(runs)
    problems = Problems()
    for entity in ENTITIES:
        typed = getattr(selection, entity)
        if typed is None:
            continue
        on_disk = list(dict.fromkeys(filter(None, (getattr(run, entity) for run in runs))))
        with problems.about(f"select.{entity}"):
            meant = match_labels(typed, on_disk, PREFIXES[entity])
            if absent := [label for label in typed if label not in meant]:
                raise InputError(
                    f'no run has the {entity} "{listing(absent)}".{suggestion(absent[0], on_disk)} '
                    f"Found: {listing(on_disk) or f'runs with no {entity}'}."
                )
            wanted = set(meant.values())
            chosen = [run for run in chosen if getattr(run, entity) in wanted]
    problems.raise_errors()
    if not chosen:
        raise InputError(about("select", "no run matches all of it."))
    return chosen


def named_runs(runs: Sequence[RunId], names: Sequence[str]) -> set[RunId]:
    """The runs that `exclude` means: a subject, or some of a run's parts, as in sub-01_run-2."""
    named: set[RunId] = set()
    problems = Problems()
    entities = {prefix: entity for entity, prefix in PREFIXES.items()}
    for name in names:
        parts = re.split(r"(?:^|_)(sub|ses|task|run)-", name)
        labels = {entities[prefix]: [label] for prefix, label in zip(parts[1::2], parts[2::2], strict=True)}
        try:
            named.update(select(runs, Selection(**(labels | ({"subject": parts[:1]} if parts[0] else {})))))
        except InputError:
            problems.errors.append(
                about("exclude", f'no run is called "{name}". Runs are named like {runs[0]}.')
            )
    problems.raise_errors()
    return named
