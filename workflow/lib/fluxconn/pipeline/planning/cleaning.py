"""Checks a cohort's `clean` settings against its runs and their files, before any job."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fluxconn.config.clean import Clean
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.wording import listing, suggestion
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source
from fluxconn.pipeline.planning.keys import code_key, key_of
from fluxconn.signal.cleaning.nuisance import Nuisance


def check_settings(clean: Clean, sources: Sequence[Source], has_coverage: bool) -> None:
    problems = Problems()
    tasks = list(dict.fromkeys(source.id.task for source in sources))
    for step in ("regress_task", "keep_condition"):
        for task in setting if isinstance(setting := getattr(clean, step), dict) else ():
            if task.lower() not in map(str.lower, tasks):
                found = listing(filter(None, tasks)) or "runs with no task"
                problems.errors.append(
                    f'clean.{step}: no run has the task "{task}".{suggestion(task, tasks)} Found: {found}.'
                )
    timed = [
        step for step in ("band", "min_seconds", "regress_task", "keep_condition") if getattr(clean, step)
    ]
    if timed and any(math.isnan(source.tr) for source in sources):
        problems.errors.append(
            f"clean.{timed[0]}: needs the TR, which the files do not give. Set input.tr, in seconds."
        )
    elif (low := clean.band and clean.band[0]) and low >= (nyquist := 0.5 / max(own.tr for own in sources)):
        problems.errors.append(
            f"clean.band: starts at {low:g} Hz, but these runs hold nothing above {nyquist:.3g} Hz."
        )
    if clean.min_coverage and not has_coverage:
        problems.errors.append("clean.min_coverage: tables do not record how well each region was covered.")
    problems.raise_errors()


def check_files(
    source: Source, clean: Clean, measured: Mapping[str, np.ndarray], files_key: str, memo: Memo
) -> tuple[str, ...]:
    """Raise what cleaning would raise of a run's confounds and events, and give its warnings. Remembered."""

    def ask(nuisance: Nuisance) -> tuple[str, list[str]]:
        try:
            nuisance.check()
        except InputError as error:
            return str(error), []
        return "", nuisance.warnings

    question = key_of(
        code_key("fluxconn.signal.cleaning.nuisance"),
        clean.model_dump(),
        files_key,
        source.tr,
        source.details,
    )
    fault, warnings = memo.get(
        f"clean|{question}", source.path, partial(ask, Nuisance(source, clean, measured))
    )
    if fault:
        raise InputError(fault)
    return tuple(warnings)


def joined(sources: Sequence[Source], join: bool) -> list[list[Source]]:
    """The runs that are cleaned together, in order. An excluded run stays alone."""
    groups: dict[object, list[Source]] = {}
    for source in sources:
        groups.setdefault(source.id[:3] if join and not source.excluded else source.id, []).append(source)
    for group in groups.values():
        if len({f"{source.tr:.4g}" for source in group}) > 1:
            raise InputError(
                f"clean.join_runs: the TRs differ among {listing(source.id for source in group)}."
            )
    return list(groups.values())
