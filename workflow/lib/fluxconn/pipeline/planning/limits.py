"""Refuses a study that would pass the config's `limits`, and names a setting that would make it fit."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fluxconn.config.limits import Limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import duration, in_prose, size_in_words
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.vary.combinations import configured
from fluxconn.pipeline.engine.vary.method import Multiverse
from fluxconn.pipeline.planning.analyses import CheckedAnalysis
from fluxconn.pipeline.planning.cohorts import PlannedCohort
from fluxconn.pipeline.planning.config import MOST_SHARDS, StudyConfig
from fluxconn.pipeline.planning.steps import Step, analysis_steps, reading_step

Change = dict[str, Any]
_HOUR = 3600
_KEEP_THE_NUMBERS = {"export", "shards"}


def limit_problems(
    config: StudyConfig, cohorts: Mapping[str, PlannedCohort], analyses: Mapping[str, CheckedAnalysis]
) -> Iterator[str]:
    limits, folder = config.top.limits, config.path.resolve().parent
    if limits == Limits():
        return
    reading = [reading_step(cohort) for cohort in cohorts.values()]
    for excess, remedy in _excesses(reading, limits):
        yield f"limits: {excess}. {_remedies(None, remedy)}"
    steps = {name: analysis_steps(each.method, each.config.keys.shards) for name, each in analyses.items()}
    for name, analysis in analyses.items():
        if excesses := list(_excesses(steps[name], limits)):
            change = _first_that_fits(
                analysis, folder, lambda steps: not any(_excesses(steps, limits)), limits
            )
            sentence = ", and ".join(excess for excess, _ in excesses)
            yield f"analyses.{name}: {sentence}. {_remedies(change, in_prose(need for _, need in excesses))}"
    if limits.disk_gb:
        yield from _disk_problems(limits, _disk(reading), steps, analyses, folder)


def _excesses(steps: list[Step], limits: Limits) -> Iterator[tuple[str, str]]:
    """For each limit on one job that these steps pass: how, and the limit that would do."""
    if not steps:
        return
    largest = max(steps, key=lambda step: step.megabytes)
    if limits.memory_gb and largest.megabytes > 1000 * limits.memory_gb:
        yield (
            f'its step "{largest.name}" would need about {size_in_words(largest.megabytes)} in one job, '
            f"where limits.memory_gb is {limits.memory_gb:g}",
            f"limits.memory_gb to {_rounded_up(largest.megabytes / 1000):g}",
        )
    longest = max(steps, key=lambda step: step.longest_seconds)
    if limits.hours and longest.longest_seconds > _HOUR * limits.hours:
        yield (
            f'its step "{longest.name}" would take about {duration(longest.longest_seconds)} in one job, '
            f"where limits.hours is {limits.hours:g}",
            f"limits.hours to {_rounded_up(longest.longest_seconds / _HOUR):g}",
        )


def _disk(steps: list[Step]) -> float:
    return sum(step.disk_megabytes for step in steps)


def _disk_problems(
    limits: Limits,
    series_megabytes: float,
    steps: Mapping[str, list[Step]],
    analyses: Mapping[str, CheckedAnalysis],
    folder: Path,
) -> Iterator[str]:
    total = series_megabytes + sum(map(_disk, steps.values()))
    excess = total - 1000 * (limits.disk_gb or math.inf)
    if excess <= 0:
        return
    changes = {}
    for name in sorted(analyses, key=lambda name: -_disk(steps[name])):
        allowed = _disk(steps[name]) - excess

        def fits(lighter: list[Step], allowed: float = allowed) -> bool:
            return _disk(lighter) <= allowed and not any(_excesses(lighter, limits))

        if change := _first_that_fits(analyses[name], folder, fits, limits):
            changes[f" in analyses.{name}"] = change
    where = min(changes, key=lambda where: len(changes[where].keys() - _KEEP_THE_NUMBERS), default="")
    yield (
        f"limits.disk_gb: is {limits.disk_gb:g}, but the study would write about {size_in_words(total)}. "
        + _remedies(changes.get(where), f"limits.disk_gb to {_rounded_up(total / 1000):g}", where)
    )


def _first_that_fits(
    analysis: CheckedAnalysis, folder: Path, fits: Callable[[list[Step]], bool], limits: Limits
) -> Change | None:
    """More shards come first, as they change no result. Then come the method's own offers."""
    for change in ({}, *analysis.method._lighter_settings()):
        with suppress(InputError):
            method = analysis.method
            if change:
                kind = method.inner if isinstance(method, Multiverse) else type(method)
                kind, settings = configured(kind, analysis.config.as_written | change, folder)
                check_method(method := kind(settings, method.cohort, "", {}))
            if fits(steps := analysis_steps(method, analysis.config.keys.shards)):
                return change
            if limits.hours:
                shards = min(max(_shards_needed(step, limits.hours) for step in steps), MOST_SHARDS)
                if fits(analysis_steps(method, shards)):
                    return change | {"shards": shards}
    return None


def _shards_needed(step: Step, hours: float) -> int:
    """With half the time to spare, as each further job has its own start."""
    units_in_time = hours * _HOUR / 2 / max(step.seconds / max(step.units, 1), 1e-9)
    return math.ceil(step.units / max(math.floor(units_in_time), 1))


def _remedies(change: Change | None, higher_limits: str, where: str = "") -> str:
    if not change:
        return f"Raise {higher_limits}, or analyse fewer runs or regions."
    settings = in_prose(f"`{name}: {_as_yaml(value)}`" for name, value in change.items())
    return f"It would fit with {settings}{where}. Or raise {higher_limits}."


def _as_yaml(value: object) -> str:
    return json.dumps(value).replace('"', "")


def _rounded_up(number: float) -> float:
    """To two significant digits."""
    step = 10 ** (math.floor(math.log10(number)) - 1)
    return round(math.ceil(number / step) * step, 12)
