"""Chooses among the files that hold one run in different spaces or stages of processing."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing, suggestion

# For each run, its files by the name of their variant. A run may have none.
Candidates = Mapping[RunId, Mapping[str, Path]]


def exactly(wanted: str, variants: Sequence[str]) -> list[str]:
    return [variant for variant in variants if variant.lower() == wanted.lower()]


def by_entities(wanted: str, variants: Sequence[str]) -> list[str]:
    """`space-fsLR`, or just `fsLR`, means any variant with that part."""

    def has(variant: str, part: str) -> bool:
        return any(part in (entity, entity.partition("-")[2]) for entity in variant.lower().split("_"))

    parts = wanted.lower().replace("seg-", "atlas-").split("_")
    return exactly("_".join(parts), variants) or [v for v in variants if all(has(v, part) for part in parts)]


def choose(
    candidates: Candidates, wanted: Sequence[str], matching: Callable[[str, Sequence[str]], list[str]]
) -> tuple[dict[RunId, str], list[str]]:
    """Each run's variant, the first of `wanted` that it has, and warnings. A run with none is left out."""
    known = sorted({variant for variants in candidates.values() for variant in variants})
    for name in wanted:
        if not matching(name, known):
            raise InputError(
                f'input.variant: no run has "{name}".{suggestion(name, known)} Found: {listing(known, 30)}.'
            )
    options = {
        run: next(filter(None, (matching(name, list(variants)) for name in wanted)), [])
        if wanted
        else list(variants)
        for run, variants in candidates.items()
    }
    if several := [run for run, variants in options.items() if len(variants) > 1]:
        matched = sorted({variant for run in several for variant in options[run]})
        raise InputError(
            f"{count(len(several), 'run')}, such as {several[0]}, match in more than one variant. "
            f"Set input.variant to one of: {listing(matched, 30)}."
        )
    chosen = {run: variants[0] for run, variants in options.items() if variants}
    by_task: dict[str, dict[str, RunId]] = defaultdict(dict)
    for run, variant in chosen.items():
        by_task[run.task].setdefault(variant, run)
    mixed = [
        f"The runs of task {task} differ in variant: "
        f"{listing(f'{v} ({run})' for v, run in variants.items())}."
        for task, variants in by_task.items()
        if len(variants) > 1
    ]
    if mixed and not wanted:
        raise InputError(
            *(f"{sentence} Set input.variant to one, or to a list to accept the mix." for sentence in mixed)
        )
    return chosen, mixed
