"""Runs a method's stages and preparation the same way in a job and in a notebook."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fluxconn.core.data import Arrays, Series, usable_regions
from fluxconn.core.finding import Caution
from fluxconn.findings.conclusion import conclude
from fluxconn.findings.threats import design_cautions
from fluxconn.pipeline.engine.conditions import describe_conditions
from fluxconn.plugin import Method, Preparation, Result, Stage


def random_stream(seed: int, method_name: str) -> str:
    """The root of a method's random streams. What the user calls the analysis has no part in it."""
    return f"{seed}\0{method_name}"


def share(units: int, part: int, parts: int) -> range:
    """The units of one of `parts` shards, which count from 0."""
    return range(units * part // parts, units * (part + 1) // parts)


def run_units(method: Method, stage: Stage, units: Iterable[int]) -> Iterator[tuple[int, Arrays]]:
    """Each unit's arrays. The settings that the stage ignores are taken away while it works."""
    settings, cohort = method.settings, method.cohort
    method.settings = settings.model_copy()
    method.cohort = cohort._without(stage.ignores)
    for name in stage.ignores:
        del method.settings.__dict__[name]
    try:
        for unit in units:
            yield unit, _as_arrays(stage.work(unit), stage.name)
    finally:
        method.settings, method.cohort = settings, cohort


def _as_arrays(output: object, stage: str) -> Arrays:
    if not isinstance(output, dict):
        raise TypeError(f'Stage "{stage}" returned {type(output).__name__}, not a dict of arrays.')
    return {name: plain_array(name, value) for name, value in output.items()}


def plain_array(name: str, value: object) -> np.ndarray:
    """An array that can be stored without pickling."""
    array = np.asarray(value)
    if array.dtype.hasobject:
        if not all(isinstance(item, str) for item in array.flat):
            raise TypeError(f'"{name}" holds Python objects. Only arrays of numbers or text can be stored.')
        return array.astype(str)
    return array


def take_warnings(method: Method) -> list[str]:
    warnings, method._warnings = method._warnings, []
    return warnings


def finish(method: Method, warnings: Iterable[str]) -> Result:
    """The method's result, with the warnings from earlier jobs ahead of its own."""
    result = method.finish()
    if not isinstance(result, Result):
        raise TypeError(f"finish() returned {type(result).__name__}, not a Result.")
    cohort, settings = method.cohort, method.settings
    describe_conditions(result, settings)
    threats = design_cautions(cohort, method.needs(settings), type(settings).model_fields, cohort.runs)
    conclude(result, [*map(Caution, warnings), *threats, *map(Caution, take_warnings(method))])
    return result


def prepare(preparation: Preparation, series: Series) -> Series:
    """Apply a preparation to the usable regions, leaving the others missing."""
    usable = usable_regions(series.values)
    prepared = preparation.apply(replace(series, values=series.values[:, usable], warnings=()))
    values = np.full((len(prepared.values), len(usable)), np.nan)
    values[:, usable] = prepared.values
    return replace(prepared, values=values)
