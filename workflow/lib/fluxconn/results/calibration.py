"""What `fluxconn calibrate` found. It reaches the report for as long as its analysis is unchanged."""

from pathlib import Path
from typing import Any

from fluxconn.files.atomic import read_json, write_json
from fluxconn.results import layout

_FILE = f"{layout.WORK}/calibration.json"


def store_calibration(output: Path, name: str, key: str, sentences: list[str], records: list[Any]) -> None:
    entry = {"key": key, "calibration": sentences, "calibration_tests": records}
    write_json(output / _FILE, _stored(output) | {name: entry})


def calibration_of(output: Path, name: str, key: str) -> dict[str, Any]:
    """Entries for the analysis's provenance; none if it was not calibrated as it now is."""
    entry = _stored(output).get(name, {})
    return entry if entry.get("key") == key else {}


def _stored(output: Path) -> dict[str, Any]:
    try:
        return read_json(output / _FILE)
    except (OSError, ValueError):
        return {}
