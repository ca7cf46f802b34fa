"""Finds the runs in a file of arrays, which may hold one, a subject's, or a whole cohort's."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fluxconn.config.input import TableOptions
from fluxconn.core import limits
from fluxconn.core.data import ENTITIES, PREFIXES
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files import arrays
from fluxconn.files.grid import Grid
from fluxconn.inputs.absent import AbsentRunError
from fluxconn.inputs.tables import conn
from fluxconn.inputs.tables.part import Part, naming
from fluxconn.inputs.tables.pattern import as_expression

_BIDS_KEYS = {prefix: entity for entity, prefix in PREFIXES.items()}


def parts(path: Path, options: TableOptions, matrices: bool) -> list[Part]:
    entries = arrays.entries(path)
    with arrays.naming_damage(path):
        kind = conn.holds(entries, options.variable)
        if kind == conn.SERIES:
            sessions = [Part(kind, [session], {"session": str(session)}) for session in conn.sessions(path)]
            return sessions or [Part(kind, [], {})]
    listed = []
    for name, labels in _variables(path, entries, kind or options.variable, matrices).items():
        axes = _axes(path, name, entries[name], options.axes)
        sizes = zip(axes, _sizes(entries[name], axes), strict=True)
        counted = {axis: size for axis, size in sizes if axis in ENTITIES}
        limits.refuse_above(path, int(np.prod(list(counted.values()), dtype=float)), limits.SUBJECTS, "runs")
        for place in np.ndindex(*counted.values()):
            numbers = {axis: str(position + 1) for axis, position in zip(counted, place, strict=True)}
            listed.append(Part(name, list(place), labels | numbers))
    if not listed:
        raise InputError(f"{path}: holds no run: its cells are empty.")
    return listed


def read_part(path: Path, options: TableOptions, part: Part) -> Grid:
    entries = arrays.entries(path)
    kind = conn.holds(entries, part.variable)
    with arrays.naming_damage(path):
        if kind == conn.SERIES:
            return conn.read_series(path, part.place[0] if part.place else None)
        axes = _axes(path, part.variable, entries[part.variable], options.axes)
        values = _values(path, part, axes)
        if not values.size:
            raise AbsentRunError(naming(path, part), "its array is empty")
        if values.ndim > 2:
            values = np.squeeze(values)
        if values.ndim == 1:
            values = values[None]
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
    return Grid((len(values), values.shape[1]), values, frames_down=down, tr=entries[part.variable].tr)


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
    long_axes = sum(size > 1 for size in entry.shape)
    is_cells = entry.kind == arrays.CELLS
    if not axes and long_axes <= (0 if is_cells else 2):
        return ()
    if axes and len(_sizes(entry, axes)) == len(axes) and is_cells != ("region" in axes):
        return axes
    runs = ["subject", "task", "session", "run"]
    example = runs[: max(long_axes, 1)] if is_cells else ["frame", "region", *runs][: max(long_axes, 2)]
    cause = f"does not fit input.axes ({listing(axes)})" if axes else "is several runs, not a 2-D array"
    raise InputError(
        f"{path}: {_shown(name, entry)} {cause}. Say what each of its axes counts, in their order, as in "
        f"input.axes: [{listing(example)}]."
    )


def _shown(name: str, entry: arrays.Entry) -> str:
    size = " x ".join(map(str, entry.shape))
    return f"{name or 'the array'} ({size}{'' if entry.kind == arrays.NUMBERS else f' {entry.kind}'})"


def _variables(
    path: Path, entries: Mapping[str, arrays.Entry], wanted: str | None, matrices: bool
) -> dict[str, dict[str, str]]:
    """The arrays to read, each with the labels that its name gives."""
    if "" in entries:  # A .npy file's one array.
        return {"": {}}
    readable = {
        name: entry for name, entry in entries.items() if entry.kind in (arrays.NUMBERS, arrays.CELLS)
    }
    held = listing(_shown(name, entry) for name, entry in entries.items()) or "nothing"
    if wanted is None:
        chosen = _likely_variables(readable, matrices)
        if not chosen:
            raise InputError(f"{path}: name the array to read as input.variable. It holds: {held}.")
    elif wanted in readable:
        return {wanted: {}}
    else:
        expression = as_expression(wanted, "variable")
        chosen = {
            name: _bids_labels(name) | match.groupdict()
            for name in readable
            if (match := expression.fullmatch(name) or expression.fullmatch(name.rpartition("/")[2]))
        }
        if not chosen:
            raise InputError(f'{path}: has no numeric array "{wanted}" (input.variable). It holds: {held}.')
    _refuse_two_for_one_run(path, chosen)
    return chosen


def _likely_variables(readable: Mapping[str, arrays.Entry], matrices: bool) -> dict[str, dict[str, str]]:
    """giga_connectome's arrays, or else the file's one table; empty where there is doubt."""
    long_axes = {name: sum(size > 1 for size in entry.shape) for name, entry in readable.items()}
    tables = [name for name in readable if long_axes[name] >= 2]
    ending = "_connectome" if matrices else "_timeseries"
    if named := [name for name in tables if name.endswith(ending) and "subject" in _bids_labels(name)]:
        return {name: _bids_labels(name) for name in named}
    numeric = [name for name in tables if readable[name].kind == arrays.NUMBERS]
    outermost = [name for name in numeric if not re.search("[./]", name)]
    cells = [name for name, entry in readable.items() if entry.kind == arrays.CELLS]
    vectors = [name for name in readable if long_axes[name] == 1] if matrices else []
    candidates = outermost or numeric or cells or vectors
    return {candidates[0]: {}} if len(candidates) == 1 else {}


def _refuse_two_for_one_run(path: Path, chosen: Mapping[str, dict[str, str]]) -> None:
    first_with: dict[object, str] = {}
    for name, labels in chosen.items():
        other = first_with.setdefault(tuple(labels.items()), name)
        if other == name:
            continue
        example = name
        if name.endswith(("_timeseries", "_connectome")):
            distinct = [
                word for word in name.rpartition("/")[2].split("_") if word not in other.split("_")[1:]
            ]
            example = f"*{distinct[-1]}_*{name.rpartition('_')[2]}"
        raise InputError(
            f"{path}: {other} and {name} would be the same run. Choose with input.variable, as in "
            f'"{example}".'
        )


def _bids_labels(name: str) -> dict[str, str]:
    return {
        _BIDS_KEYS[key]: label for key, label in re.findall(r"(?:^|[/_])(sub|ses|task|run)-([^/_]+)", name)
    }
