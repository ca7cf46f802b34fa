"""Any method as a plain function from arrays to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fluxconn.config.messages import validate_what_can_be
from fluxconn.config.sample import SampleSettings
from fluxconn.core.cohort import Cohort, Reader
from fluxconn.core.correlation import could_be_correlations
from fluxconn.core.data import (
    Arrays,
    Run,
    RunId,
    Series,
    as_series,
    numbered_regions,
    region_table,
    usable_regions,
)
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.levels import Levels
from fluxconn.core.method import Method, Needs
from fluxconn.core.result import Result
from fluxconn.core.sample import sample_flow
from fluxconn.core.settings import Settings
from fluxconn.core.wording import by_run, listing
from fluxconn.pipeline.engine import stages
from fluxconn.pipeline.engine.conditions import ConditionSplit
from fluxconn.pipeline.engine.criteria import RunValues, bind_rules, check_levels, decide
from fluxconn.pipeline.engine.missing_regions import shared_regions
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.registry import find_method, settings_type
from fluxconn.pipeline.engine.sample import add_sample, screen
from fluxconn.pipeline.engine.vary.combinations import configured

# What rounding to single precision may leave between a correlation and its mirror image.
_ASYMMETRY = 1e-6

Data = Mapping[Any, Any] | Sequence[Any] | np.ndarray
Events: TypeAlias = pd.DataFrame | Mapping[Any, pd.DataFrame] | Sequence[pd.DataFrame]


def analyse(
    method: str | type[Method],
    data: Data,
    /,
    *,
    tr: float | None = None,
    participants: pd.DataFrame | None = None,
    regions: Sequence[str] | pd.DataFrame | None = None,
    events: Events | None = None,
    matrices: bool = False,
    seed: int = 0,
    **settings: Any,
) -> Result:
    """Run a method in this process, writing nothing.

    data: frames x regions arrays, in which a row of NaN is a censored frame (or, with `matrices`,
        connectivity matrices). A sequence has one for each of the subjects "1", "2", ...
        A mapping's keys are subjects, or tuples of subject, session, task and run.
    participants: covariates, indexed by subject; for a sequence of arrays, in the same order. For
        one that differs between a person's runs, index it by subject, session, ... as the keys are.
    regions: names, or a table with `name` and any of hemisphere, network, x, y, z.
    events: onset and duration in seconds, and trial_type: one table for every run, or one for each, in a
        sequence or a mapping as `data` is.
    settings: the method's, and `levels` and `include`, as in a config.
    """
    instance, warnings = start(method, data, tr, participants, regions, events, matrices, seed, settings)
    return complete(instance, warnings)


def complete(method: Method, warnings: Sequence[str] = ()) -> Result:
    """Run every stage of a method from `start`, and finish it."""
    outputs: Any = method._outputs
    for stage in method.stages():
        outputs[stage.name] = [arrays for _, arrays in stages.run_units(method, stage, range(stage.units))]
    result = stages.finish(method, warnings)
    add_sample(result, method.cohort)
    return result


def start(
    method: str | type[Method],
    data: Data,
    tr: float | None = None,
    participants: pd.DataFrame | None = None,
    regions: Sequence[str] | pd.DataFrame | None = None,
    events: Events | None = None,
    matrices: bool = False,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> tuple[Method, list[str]]:
    """A checked method on these arrays, and the warnings so far."""
    cls = find_method(method) if isinstance(method, str) else method
    keywords = {"tr": tr, "participants": participants, "regions": regions, "events": events}
    for name in keywords.keys() & settings_type(cls).model_fields.keys():
        if keywords[name] is not None:
            raise InputError(
                f"{name}: is both an argument of analyse() and a setting of {cls.name}. Rename the setting."
            )
    sample, method_settings = _split_settings(cls, settings or {})
    cls, checked = configured(cls, method_settings)
    needs = cls.needs(checked)
    arrays = _by_run(data, matrices)
    reader = _Memory(arrays, np.nan if tr is None else float(tr), _events_by_run(events, list(arrays)))
    if participants is not None and not isinstance(data, Mapping):
        if len(participants) != len(data):
            raise InputError(f"participants has {len(participants)} rows for {len(data)} arrays.")
        participants = participants.set_axis([run.subject for run in reader.arrays])
    people = pd.DataFrame() if participants is None else participants
    table = _regions(regions, next(iter(reader.arrays.values())).shape[1])
    cohort, warnings = _cohort(reader, needs, checked, people, table, matrices, sample)
    outputs: dict[str, list[Arrays]] = {}
    instance = cls(checked, cohort, stages.random_stream(seed, cls.name), outputs)
    check_method(instance)
    if needs.preparation:
        for run in cohort.runs:
            reader.prepared[run.id] = stages.prepare(needs.preparation, reader.series(run.id, False))
        warnings += by_run((run, ready.warnings) for run, ready in reader.prepared.items())
        instance.cohort, lost = _cohort(reader, needs, checked, people, table, matrices, sample)
        warnings += lost
        check_method(instance)
    return instance, warnings


def _split_settings(
    method: type[Method], settings: Mapping[str, Any]
) -> tuple[SampleSettings, dict[str, Any]]:
    """The sample's settings and the method's. A plugin that has a setting of the same name keeps it."""
    sample_keys = SampleSettings.model_fields.keys() - settings_type(method).model_fields.keys()
    problems = Problems()
    stated = {key: value for key, value in settings.items() if key in sample_keys}
    sample = validate_what_can_be(SampleSettings, stated, "", Path.cwd(), problems)
    problems.raise_errors()
    assert sample is not None
    return sample, {key: value for key, value in settings.items() if key not in sample_keys}


@dataclass
class _Memory:
    arrays: dict[RunId, np.ndarray]
    tr: float
    run_events: dict[RunId, pd.DataFrame]
    prepared: dict[RunId, Series] = field(default_factory=dict)

    def series(self, run: RunId, prepared: bool) -> Series:
        if prepared and run in self.prepared:
            return self.prepared[run]
        return replace(as_series(self.arrays[run]), tr=self.tr)

    def matrix(self, run: RunId) -> np.ndarray:
        return self.arrays[run]

    def events(self, run: RunId) -> pd.DataFrame | None:
        return self.run_events.get(run)

    def displacement(self, run: RunId) -> None:
        return None


def _run_id(key: object) -> RunId:
    return RunId(*map(str, key)) if isinstance(key, tuple) else RunId(str(key))


def _events_by_run(events: Events | None, runs: Sequence[RunId]) -> dict[RunId, pd.DataFrame]:
    if events is None:
        return {}
    if isinstance(events, pd.DataFrame):
        return dict.fromkeys(runs, events)
    items = events.items() if isinstance(events, Mapping) else enumerate(events, start=1)
    tables = {_run_id(key): table for key, table in items}
    if unknown := tables.keys() - set(runs):
        raise InputError(
            f"events: the data has no run {listing(sorted(unknown), 4)}. Give them as the data is."
        )
    return tables


def _by_run(data: Data, matrices: bool) -> dict[RunId, np.ndarray]:
    items = sorted(data.items()) if isinstance(data, Mapping) else enumerate(data, start=1)
    arrays = {_run_id(key): np.asarray(values, dtype=float) for key, values in items}
    if not arrays:
        raise InputError("data holds no arrays.")
    width = next(iter(arrays.values())).shape[-1:]
    for run, values in arrays.items():
        if values.ndim != 2 or values.shape[1:] != width or (matrices and values.shape[:1] != width):
            rows = "regions" if matrices else "frames"
            raise InputError(
                f"{run} has shape {values.shape}; every array must be {rows} x the same regions."
            )
        if matrices and not _symmetric(values):
            raise InputError(f"{run}: the matrix is not symmetric.")
    return {run: _with_diagonal(values) for run, values in arrays.items()} if matrices else arrays


def _with_diagonal(matrix: np.ndarray) -> np.ndarray:
    """As in a file, a diagonal of 0, -1 or NaN becomes 1. The caller's array stays as it is."""
    diagonal = np.nan_to_num(matrix.diagonal())
    unstated = np.flatnonzero((diagonal == 0) | np.isclose(diagonal, -1, atol=1e-3))
    if len(unstated):
        matrix = matrix.copy()
        matrix[unstated, unstated] = 1
    return matrix


def _symmetric(matrix: np.ndarray) -> bool:
    """The first test is the quicker, and settles most."""
    with np.errstate(invalid="ignore"):
        nearly_equal = (matrix - matrix.T).max(initial=0) <= _ASYMMETRY
    return nearly_equal or np.allclose(matrix, matrix.T, atol=_ASYMMETRY, equal_nan=True)


def _cohort(
    reader: _Memory,
    needs: Needs,
    settings: Settings,
    participants: pd.DataFrame,
    regions: pd.DataFrame,
    matrices: bool,
    sample: SampleSettings,
) -> tuple[Cohort, list[str]]:
    """The cohort as it stands, before or after the preparation, and the warnings on it."""
    ids = list(reader.arrays)
    described = [_describe(reader, run, matrices, prepared=False) for run in ids]
    runs = [run for run, _ in described]
    frames_kept = np.array([np.nan if matrices else run.kept for run in runs], dtype=float)
    quality = {
        "mean_fd": np.full(len(runs), np.nan),
        "max_fd": np.full(len(runs), np.nan),
        "frames_kept": frames_kept,
        "seconds_kept": frames_kept * reader.tr,
        "regions_missing": np.array([(~usable).sum() for _, usable in described], dtype=float),
    }
    values = RunValues(
        ids,
        participants,
        partial(_column, participants),
        lambda name: participants.get(name, ()),
        Levels(sample.levels),
    )
    check_levels(sample.levels, values)
    rules = decide(bind_rules(sample.include, values), quality, len(runs))
    split = ConditionSplit.of(settings, needs, runs, values.known, values.levels)
    needs = split.needs_of_runs(needs, values.known) if split else needs
    screening, gathered, _ = screen(needs, runs, values, [], rules, quality)
    flow = sample_flow(screening.criteria, [run.subject for run in ids])

    chosen = [
        _describe(reader, ids[row], matrices, prepared=True) if reader.prepared else described[row]
        for row in screening.candidates
    ]
    runs = [run for run, _ in chosen]
    shared, lost = shared_regions(runs, np.array([usable for _, usable in chosen]), list(regions["name"]))
    columns, warnings = gathered.columns, gathered.warnings + lost
    source: Reader = reader
    if split:
        runs, columns, source, left_out = split.apply(runs, columns, reader)
        warnings += left_out
    return columns.with_measured(runs).cohort(runs, regions, shared, not matrices, source, flow), warnings


def _describe(reader: _Memory, run: RunId, matrices: bool, prepared: bool) -> tuple[Run, np.ndarray]:
    """The run, and which of its regions are usable."""
    if matrices:
        matrix = reader.matrix(run)
        described = Run(run, reader.tr, 0, 0, is_correlation=could_be_correlations(matrix))
        return described, np.isfinite(matrix).sum(axis=0) > 1
    series = reader.series(run, prepared)
    return Run(run, reader.tr, len(reader.arrays[run]), len(series.frames)), usable_regions(series.values)


def _column(participants: pd.DataFrame, runs: Sequence[RunId], name: str, as_labels: bool) -> list[Any]:
    if name not in participants:
        raise InputError(f"participants has no column {name}. Its columns: {listing(participants)}.")
    column = participants[name].rename(index=str)
    column = column.astype(float if pd.api.types.is_numeric_dtype(column) and not as_labels else "str")
    if column.index.has_duplicates:
        raise InputError(
            f"participants has several rows for {column.index[column.index.duplicated()][0]}. Index it by "
            "subject and session, as the keys of the data are."
        )
    depth = column.index.nlevels
    return list(column.reindex([run[:depth] if depth > 1 else run.subject for run in runs]))


def _regions(regions: Sequence[str] | pd.DataFrame | None, width: int) -> pd.DataFrame:
    if isinstance(regions, pd.DataFrame):
        table = region_table(list(regions["name"]))
        table = table.assign(
            **{name: regions[name].to_numpy() for name in table.columns[1:] if name in regions}
        )
    else:
        table = region_table(numbered_regions(width) if regions is None else regions)
    if len(table) != width:
        raise InputError(f"regions names {len(table)} regions, but the arrays have {width}.")
    return table
