"""An analysis as its jobs receive it, and the method that it describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Reader
from fluxconn.core.data import Run, RunId, Series, regions_from_json
from fluxconn.core.wording import by_run, count
from fluxconn.pipeline.engine import stages
from fluxconn.pipeline.engine.columns import Columns
from fluxconn.pipeline.engine.conditions import ConditionSplit
from fluxconn.pipeline.engine.missing_regions import shared_regions, usable_flags
from fluxconn.pipeline.engine.needs import check_method
from fluxconn.pipeline.engine.registry import find_method
from fluxconn.pipeline.engine.sample import Screening, quality_of
from fluxconn.pipeline.engine.vary.combinations import configured
from fluxconn.plugin import Method, Settings
from fluxconn.results import series as stored
from fluxconn.results.shards import StoredUnits


@dataclass(frozen=True)
class AnalysisSpec:
    """Only JSON values. `stems` and `prepared` have an entry for each run. `columns` is a `Columns`.

    screening: a `Screening`, whose candidates are `runs`, and under "stems" where its own runs are stored.
    """

    name: str
    key: str
    method: str
    plugins: list[str]
    folder: str
    settings: dict[str, Any]
    seed: int
    cohort: str
    has_series: bool
    regions: dict[str, list[Any]]
    runs: list[list[str]]
    stems: list[str]
    prepared: list[str]
    columns: dict[str, Any]
    warnings: list[str]
    shards: dict[str, list[str]]
    title: str
    screening: dict[str, Any]
    condition_split: dict[str, Any] | None
    file_labels: dict[str, dict[str, str]]
    simulated: bool

    def method_and_settings(self) -> tuple[type[Method], Settings]:
        method = find_method(self.method, map(Path, self.plugins))
        return configured(method, self.settings, Path(self.folder))


@dataclass(frozen=True)
class _Disk:
    plain: dict[RunId, Path]
    prepared: dict[RunId, Path]

    def series(self, run: RunId, prepared: bool) -> Series:
        return stored.read_series((self.prepared if prepared else self.plain)[run])

    def matrix(self, run: RunId) -> np.ndarray:
        return np.asarray(stored.read_array(self.plain[run], "matrix"))

    def events(self, run: RunId) -> pd.DataFrame | None:
        return stored.read_events(self.plain[run])

    def displacement(self, run: RunId) -> np.ndarray | None:
        return stored.read_array(self.plain[run], "displacement")


def open_method(spec: AnalysisSpec, root: Path) -> tuple[Method, list[str], Sequence[StoredUnits]]:
    """The checked method on the runs that are in the sample, the warnings so far, and its stages' outputs."""
    ids = [RunId(*run) for run in spec.runs]
    disk = _Disk(
        {run: root / stem for run, stem in zip(ids, spec.stems, strict=True)},
        {run: root / stem for run, stem in zip(ids, spec.prepared or spec.stems, strict=True)},
    )
    screening = Screening.from_json(spec.screening)
    cleaned = [stored.read_record(root / stem) for stem in spec.screening["stems"]]
    survived = np.array([not record.excluded for record in cleaned], dtype=bool)
    chosen, flow = screening.apply(quality_of(cleaned), survived)
    cleaned = [cleaned[row] for row in screening.candidates]
    records = [stored.read_record(disk.prepared[run]) for run in ids] if spec.prepared else cleaned
    rows = [row for row, record in enumerate(records) if ids[row] in chosen and not record.excluded]
    warnings = list(spec.warnings)
    if lost := sum(bool(record.excluded) for record in records):
        warnings.append(f"Cleaning excluded {count(lost, 'run')} (see runs.tsv).")
    if spec.prepared:
        warnings += by_run((ids[row], records[row].warnings) for row in rows)
    motion = [record.quality.get("mean_fd", np.nan) for record in cleaned]
    runs = [
        Run(
            ids[row],
            records[row].tr or np.nan,
            records[row].frames,
            records[row].kept,
            motion[row],
            cleaned[row].quality.get("is_correlation", True),
        )
        for row in rows
    ]

    regions = regions_from_json(spec.regions)
    usable = usable_flags([records[row].unusable for row in rows], len(regions))
    shared, dropped = shared_regions(runs, usable, list(regions["name"]))
    columns = Columns(**spec.columns).take(rows)
    reader: Reader = disk
    if spec.condition_split:
        runs, columns, reader, left_out = ConditionSplit(**spec.condition_split).apply(runs, columns, disk)
        warnings += left_out
    cohort = columns.with_measured(runs).cohort(runs, regions, shared, spec.has_series, reader, flow)

    outputs = {name: StoredUnits([root / path for path in paths]) for name, paths in spec.shards.items()}
    cls, settings = spec.method_and_settings()
    method = cls(settings, cohort, stages.random_stream(spec.seed, cls.name), outputs)
    check_method(method)
    return method, warnings + dropped, list(outputs.values())
