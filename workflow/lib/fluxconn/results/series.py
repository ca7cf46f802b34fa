"""A run's stored series or matrix: STEM.npz, and STEM.json, which is written last and marks it whole."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.correlation import could_be_correlations
from fluxconn.core.data import Arrays, Series, usable_regions
from fluxconn.files.atomic import plain, read_json, write_arrays, write_json
from fluxconn.results.damage import is_damaged, naming_damage

CARPET_LEVELS_PER_SD = 32
"""The scale of the extra array "before": the uncleaned series as z-scores, in bytes."""

_RECORD_CHECKSUM = "record_checksum"


@dataclass(frozen=True)
class Record:
    """What can be known of a stored run without opening its numbers.

    unusable: positions of the regions that are missing or constant.
    excluded: why cleaning left the run out; empty if it did not.
    quality: JSON values for the report.
    """

    tr: float | None
    frames: int
    kept: int
    unusable: list[int] = field(default_factory=list)
    excluded: str = ""
    warnings: list[str] = field(default_factory=list)
    quality: dict[str, Any] = field(default_factory=dict)


def _file(stem: Path, extension: str) -> Path:
    return stem.with_name(f"{stem.name}.{extension}")


def files_of(stem: Path) -> tuple[Path, Path]:
    return _file(stem, "json"), _file(stem, "npz")


def is_stored(stem: Path) -> bool:
    return all(file.exists() for file in files_of(stem))


def is_intact(stem: Path) -> bool:
    """Whether a stored run is as it was written. This reads all of it."""
    if any(map(is_damaged, files_of(stem))):
        return False
    with suppress(KeyError), np.load(_file(stem, "npz")) as stored:
        return bool(stored[_RECORD_CHECKSUM] == _checksum(read_json(_file(stem, "json"))))
    return False


def _checksum(record: object) -> int:
    return zlib.crc32(json.dumps(plain(record)).encode())


def _write(stem: Path, arrays: Arrays, record: Record) -> None:
    # The arrays have checksums of their own, in the zip file.
    checksum = np.array(_checksum(asdict(record)))
    write_arrays(_file(stem, "npz"), (arrays | {_RECORD_CHECKSUM: checksum}).items())
    write_json(_file(stem, "json"), asdict(record))


@contextmanager
def _arrays_of(stem: Path) -> Iterator[Any]:
    with naming_damage(_file(stem, "npz")), np.load(_file(stem, "npz")) as stored:
        yield stored


def write_series(
    stem: Path,
    series: Series,
    frames: int,
    events: pd.DataFrame | None = None,
    excluded: str = "",
    quality: dict[str, Any] | None = None,
    extra: Arrays | None = None,
) -> None:
    """`frames` is the length of the original time axis; `extra` holds arrays for the report."""
    arrays = {
        "values": _narrowest(series.values),
        "frames": series.frames,
        "joins": np.array(series.joins, dtype=int),
    }
    if events is not None:
        kinds = {"onset": float, "duration": float, "trial_type": str, "weight": float}
        for name in events.columns.intersection(list(kinds)):
            arrays[f"events_{name}"] = np.array(list(events[name]), dtype=kinds[name])
    unusable = np.flatnonzero(~usable_regions(series.values)).tolist()
    record = Record(
        series.tr, frames, len(series.frames), unusable, excluded, list(series.warnings), quality or {}
    )
    _write(stem, arrays | (extra or {}), record)


def _narrowest(values: np.ndarray) -> np.ndarray:
    """In single precision where that loses nothing, as for most files that needed no cleaning."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if np.array_equal(single, values) else values


def write_matrix(stem: Path, matrix: np.ndarray) -> None:
    unusable = np.flatnonzero(np.isnan(matrix.diagonal())).tolist()
    _write(
        stem,
        {"matrix": matrix},
        Record(None, 0, 0, unusable, quality={"is_correlation": could_be_correlations(matrix)}),
    )


def read_record(stem: Path) -> Record:
    with naming_damage(_file(stem, "json")):
        return Record(**read_json(_file(stem, "json")))


def read_array(stem: Path, name: str) -> np.ndarray | None:
    with _arrays_of(stem) as stored:
        return stored.get(name)


def read_series(stem: Path) -> Series:
    record = read_record(stem)
    with _arrays_of(stem) as stored:
        values, joins = stored["values"].astype(float, copy=False), tuple(stored["joins"].tolist())
        return Series(values, stored["frames"], record.tr or np.nan, joins, tuple(record.warnings))


def read_events(stem: Path) -> pd.DataFrame | None:
    with _arrays_of(stem) as stored:
        columns = {
            name.removeprefix("events_"): stored[name] for name in stored if name.startswith("events_")
        }
    return pd.DataFrame(columns) if columns else None
