"""Stores runs' time-varying networks: a file for each run, or in a large cohort, a file for many."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

import numpy as np

from fluxconn.core.data import Run
from fluxconn.core.exports import COMPACT_FROM_RUNS
from fluxconn.core.networks import Networks
from fluxconn.files.atomic import write_arrays
from fluxconn.results.compact import Claim, part_name

FOLDER = "networks/"
_RUNS_IN_PART = 250
_FORMS = {form.__name__: form for form in get_args(Networks)}


def write_networks(
    networks_of: Callable[[Run], Networks | None], runs: Sequence[Run], claim: Claim
) -> dict[int, dict[str, str]]:
    """For each run that has networks, by position: what its entry in summary.json needs to find them."""
    numbered = ((row, networks) for row, run in enumerate(runs) if (networks := networks_of(run)) is not None)
    entries: dict[int, dict[str, str]] = {}
    if len(runs) < COMPACT_FROM_RUNS:
        for row, networks in numbered:
            path = claim(f"run{row}", "npz")
            # A series hardly shrinks, and trying would take longer than all else here.
            write_arrays(path, _members(networks, ""), compress=not hasattr(networks, "values"))
            entries[row] = {"networks": FOLDER + path.name}
        return entries

    def members(of_part: Iterator[tuple[int, Networks]], file: str) -> Iterator[tuple[str, np.ndarray]]:
        for row, networks in of_part:
            entries[row] = {"networks": FOLDER + file, "prefix": f"run{row}/"}
            yield from _members(networks, entries[row]["prefix"])

    for number, of_part in groupby(numbered, key=lambda entry: entry[0] // _RUNS_IN_PART):
        path = claim(part_name(number), "npz")
        write_arrays(path, members(of_part, path.name))
    return entries


def _members(networks: Networks, prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    yield f"{prefix}form", np.array(type(networks).__name__)
    for field in fields(networks):
        yield prefix + field.name, getattr(networks, field.name)


def read_networks(folder: Path, entry: dict[str, Any]) -> Networks:
    """folder: the analysis's. entry: the run's, in summary.json."""
    prefix = entry.get("prefix", "")
    with np.load(folder / entry["networks"]) as stored:
        arrays = {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}
    return _FORMS[str(arrays.pop("form"))](**arrays)
