"""Checks a cohort's `clean` settings against its runs and their files, before any job."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fluxconn.config.clean import Clean
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.wording import listing, suggestion
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source
from fluxconn.pipeline.planning.keys import key_of
from fluxconn.signal.cleaning.nuisance import Nuisance
from fluxconn.signal.cleaning.run import foreseen_exclusion

_EXCLUDED = "Cleaning will exclude it: "


def check_settings(clean: Clean, sources: Sequence[Source], has_coverage: bool) -> None:
    problems = Problems()
    tasks = list(dict.fromkeys(source.id.task for source in sources))
    for step in ("regress_task", "keep_condition"):
        setting = getattr(clean, step)
        for task in setting if isinstance(setting, dict) else ():
            if task.lower() not in map(str.lower, tasks):
                known = listing(filter(None, tasks)) or "runs with no task"
                problems.errors.append(
                    f'clean.{step}: no run has the task "{task}".{suggestion(task, tasks)} Found: {known}.'
                )
    timed = [
        step for step in ("band", "min_seconds", "regress_task", "keep_condition") if getattr(clean, step)
    ]
    nyquist = 0.5 / max(source.tr for source in sources)
    low = clean.band and clean.band[0]
    if timed and any(math.isnan(source.tr) for source in sources):
        problems.errors.append(
            f"clean.{timed[0]}: needs the TR, which the files do not give. Set input.tr, in seconds."
        )
    elif low and low >= nyquist:
        problems.errors.append(
            f"clean.band: starts at {low:g} Hz, but these runs hold nothing above {nyquist:.3g} Hz."
        )
    if clean.min_coverage and not has_coverage:
        problems.errors.append("clean.min_coverage: tables do not record how well each region was covered.")
    if not clean.remove_components and any("components" in source.files for source in sources):
        problems.errors.append("input.components: does nothing without clean.remove_components.")
    problems.raise_errors()


def check_files(
    source: Source, clean: Clean, measured: Mapping[str, np.ndarray], files_key: str, memo: Memo
) -> tuple[str, ...]:
    """Raise what cleaning would raise of a run's confounds and events, and give its warnings. Remembered."""

    def ask() -> tuple[str, list[str]]:
        nuisance = Nuisance(source, clean, measured)
        try:
            nuisance.check()
        except InputError as error:
            return str(error), []
        # Joined runs are judged together, and the lack of a TR is the config's error.
        lacks_tr = clean.band and math.isnan(source.tr)
        reason = "" if clean.join_runs or lacks_tr else foreseen_exclusion(nuisance)
        return "", [*nuisance.warnings, f"{_EXCLUDED}{reason}."] if reason else nuisance.warnings

    question = key_of(clean.model_dump(), files_key, source.id, source.tr, source.details)
    fault, warnings = memo.get(f"clean|{question}", source.path, ask)
    if fault:
        raise InputError(fault)
    return tuple(warnings)


def refuse_if_none_is_left(sources: Sequence[Source]) -> None:
    """`sources` have the warnings of `check_files`."""
    reasons = [
        next((line for line in source.warnings if line.startswith(_EXCLUDED)), "") for source in sources
    ]
    if reasons and all(reasons):
        doubts = [line for line in sources[0].warnings if line != reasons[0]]
        first = f"{sources[0].id}: {reasons[0].removeprefix(_EXCLUDED)}"
        raise InputError(" ".join([f"clean: would exclude every run. {first}", *doubts]))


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
