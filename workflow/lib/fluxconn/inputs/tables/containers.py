"""Finds the runs in a file of arrays, which may hold one, a subject's, or a whole cohort's."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluxconn.config.input import TableOptions
from fluxconn.core import limits
from fluxconn.core.data import ENTITIES, PREFIXES
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files import arrays
from fluxconn.files.grid import Grid
from fluxconn.inputs.tables import conn
from fluxconn.inputs.tables.pattern import as_expression

_BIDS_KEYS = {prefix: entity for entity, prefix in PREFIXES.items()}


class Part(NamedTuple):
    """One run in a file: its variable, its place along the axes that count runs, and its own labels."""

    variable: str
    place: list[int]
    labels: dict[str, str]


def parts(path: Path, options: TableOptions, matrices: bool) -> list[Part]:
    found = arrays.entries(path)
    with arrays.naming_damage(path):
        kind = conn.holds(found, options.variable)
        if kind == conn.SERIES:
            own = conn.sessions(path)
            several = [Part(kind, [session], {"session": str(session)}) for session in own]
            return several or [Part(kind, [], {})]
    chosen = _variables(path, found, kind or options.variable, matrices)
    listed = []
    for name, labels in chosen.items():
        axes = _axes(path, name, found[name], options.axes)
        counted = {
            axis: size for axis, size in zip(axes, _sizes(found[name], axes), strict=True) if axis in ENTITIES
        }
        limits.refuse_above(path, int(np.prod(list(counted.values()), dtype=float)), limits.SUBJECTS, "runs")
        for place in np.ndindex(*counted.values()):
            numbers = {axis: str(position + 1) for axis, position in zip(counted, place, strict=True)}
            part = Part(name, list(place), labels | numbers)
            # An empty cell is a scan that was not made.
            if found[name].kind != arrays.CELLS or np.size(_values(path, part, axes)):
                listed.append(part)
    if not listed:
        raise InputError(f"{path}: holds no run: its cells are empty.")
    return listed


def read_part(path: Path, options: TableOptions, part: Part) -> Grid:
    found = arrays.entries(path)
    kind = conn.holds(found, part.variable)
    with arrays.naming_damage(path):
        if kind == conn.SERIES:
            return conn.read_series(path, part.place[0] if part.place else None)
        axes = _axes(path, part.variable, found[part.variable], options.axes)
        values = _values(path, part, axes)
        values = np.squeeze(values) if values.ndim > 2 else values
        if values.ndim != 2 or values.dtype.kind not in "fiu":
            raise InputError(
                f"{path}: holds {values.dtype} of shape {values.shape}, not a 2-D array of real numbers."
            )
        values = np.array(values, dtype=float)
        if kind == conn.MATRIX:
            return conn.square(path, values)
    down = axes.index("frame") < axes.index("region") if "frame" in axes else None
    if part.variable.endswith("_timeseries") and part.labels and down is None:
        down = True  # As nilearn's maskers give them to giga_connectome.
    return Grid((len(values), values.shape[1]), values, frames_down=down, tr=found[part.variable].tr)


def _values(path: Path, part: Part, axes: Sequence[str]) -> np.ndarray:
    array = arrays.load(path, part.variable)
    if not axes:
        return np.asarray(array.item()) if array.dtype == object else array
    array = array.reshape(_sizes(arrays.entries(path)[part.variable], axes))
    place = iter(part.place)
    return np.asarray(array[tuple(next(place) if axis in ENTITIES else slice(None) for axis in axes)])


def _sizes(entry: arrays.Entry, axes: Sequence[str]) -> tuple[int, ...]:
    """The shape, without axes of length 1 unless `axes` names them."""
    if len(entry.shape) == len(axes):
        return entry.shape
    return tuple(size for size in entry.shape if size > 1) if axes else ()


def _axes(path: Path, name: str, entry: arrays.Entry, axes: Sequence[str]) -> Sequence[str]:
    """`input.axes`, if they fit the array; none for an array that is one run."""
    long, cells = sum(size > 1 for size in entry.shape), entry.kind == arrays.CELLS
    if not axes and long <= (0 if cells else 2):
        return ()
    if axes and len(_sizes(entry, axes)) == len(axes) and cells != ("region" in axes):
        return axes
    runs = ["subject", "task", "session", "run"]
    example = runs[: max(long, 1)] if cells else ["frame", "region", *runs][: max(long, 2)]
    cause = f"does not fit input.axes ({listing(axes)})" if axes else "is several runs, not a 2-D array"
    raise InputError(
        f"{path}: {_shown(name, entry)} {cause}. Say what each of its axes counts, in their order, as in "
        f"input.axes: [{listing(example)}]."
    )


def _shown(name: str, entry: arrays.Entry) -> str:
    size = " x ".join(map(str, entry.shape))
    return f"{name or 'the array'} ({size}{'' if entry.kind == arrays.NUMBERS else f' {entry.kind}'})"


def _variables(
    path: Path, found: Mapping[str, arrays.Entry], wanted: str | None, matrices: bool
) -> dict[str, dict[str, str]]:
    """The arrays to read, each with the labels that its name gives."""
    readable = {name: entry for name, entry in found.items() if entry.kind in (arrays.NUMBERS, arrays.CELLS)}
    held = listing(_shown(name, entry) for name, entry in found.items()) or "nothing"
    if wanted is None:
        tables = [name for name, entry in readable.items() if sum(size > 1 for size in entry.shape) >= 2]
        ending = "_connectome" if matrices else "_timeseries"
        named = [name for name in tables if name.endswith(ending) and "subject" in _bids_labels(name)]
        numeric = [name for name in tables if readable[name].kind == arrays.NUMBERS]
        cells = [name for name, entry in readable.items() if entry.kind == arrays.CELLS]
        tables = [name for name in numeric if not re.search("[./]", name)] or numeric or cells
        if not named and "" not in found and len(tables) != 1:
            raise InputError(f"{path}: name the array to read as input.variable. It holds: {held}.")
        chosen = {name: _bids_labels(name) for name in named} or {(tables or [""])[0]: {}}
    elif wanted in readable or "" in found:
        return {wanted if wanted in readable else "": {}}
    else:
        expression = as_expression(wanted, "variable")
        chosen = {
            name: _bids_labels(name) | match.groupdict()
            for name in readable
            if (match := expression.fullmatch(name) or expression.fullmatch(name.rpartition("/")[2]))
        }
        if not chosen:
            raise InputError(f'{path}: has no numeric array "{wanted}" (input.variable). It holds: {held}.')
    seen: dict[object, str] = {}
    for name, labels in chosen.items():
        if (other := seen.setdefault(tuple(labels.items()), name)) != name:
            own = [word for word in name.rpartition("/")[2].split("_") if word not in other.split("_")[1:]]
            example = f"*{own[-1]}_*" if name.endswith(("_timeseries", "_connectome")) else name
            raise InputError(
                f"{path}: {other} and {name} would be the same run. Choose with input.variable, as in "
                f'"{example.replace("_*", "_*" + name.rpartition("_")[2])}".'
            )
    return chosen


def _bids_labels(name: str) -> dict[str, str]:
    return {
        _BIDS_KEYS[key]: label for key, label in re.findall(r"(?:^|[/_])(sub|ses|task|run)-([^/_]+)", name)
    }
