"""Opens one run's table, whatever kind of file holds it."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from fluxconn.config.input import TableOptions
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files import arrays, binary
from fluxconn.files.grid import Grid, HeaderOnlyError, read_grid
from fluxconn.files.text import read_text
from fluxconn.inputs.absent import AbsentRunError
from fluxconn.inputs.tables import afni, containers, edge_vector, stacked
from fluxconn.inputs.tables.part import Part, naming

_UNREAD = (".gz", ".xlsx", ".xls", ".pkl", ".pickle", ".zip", ".gii", ".brik", ".head", ".rds", ".rdata")
_EMPTY = "its file is empty"
# A line with more than separators, empty quotes and a comment.
_HOLDS_A_VALUE = re.compile(r'[\s,;|"]*[^\s,;|"#]')


def open_table(path: Path, options: TableOptions, numbers: bool = True, part: Part | None = None) -> Grid:
    """`part` is one run of a file that holds several; left out, its first.

    Without `numbers`, a text file's values may be left unread.
    """
    if part and part.block:
        grid = _cut(whole_table(path, options, part.variable), *part.block)
        grid = replace(grid, frames_down=part.block[0] == 0)
    else:
        grid = _as_saved(path, options, numbers or bool(options.edge_order), part)
    if options.edge_order:
        return edge_vector.as_matrix(naming(path, part), grid, options.edge_order, options.edge_diagonal)
    return grid


def whole_table(path: Path, options: TableOptions, variable: str) -> Grid:
    """A table of the whole cohort, which is read once for all its runs and must not be changed."""
    return _whole_table(path, arrays.stamp(path), options.model_dump_json(), variable)


@lru_cache(maxsize=1)
def _whole_table(path: Path, stamp: object, options: str, variable: str) -> Grid:
    part = Part(variable, [], {}) if path.name.lower().endswith(arrays.SUFFIXES) else None
    return _as_saved(path, TableOptions.model_validate_json(options), True, part)


def _cut(grid: Grid, axis: int, start: int, stop: int) -> Grid:
    assert grid.values is not None
    values = grid.values[:, start:stop] if axis else grid.values[start:stop]
    if axis == 0:
        grid = replace(grid, row_labels=grid.row_labels and grid.row_labels[start:stop])
    else:
        grid = replace(grid, column_labels=grid.column_labels and grid.column_labels[start:stop])
    return replace(grid, shape=(len(values), values.shape[1]), values=values)


def _as_saved(path: Path, options: TableOptions, numbers: bool, part: Part | None) -> Grid:
    name = path.name.lower()
    if _has_no_bytes(path):
        raise AbsentRunError(path, _EMPTY)
    if name.endswith(arrays.SUFFIXES):
        return containers.read_part(path, options, part or containers.parts(path, options, False)[0])
    if options.axes:
        raise InputError(f"{path}: input.axes applies to {listing(arrays.SUFFIXES)} files only.")
    if name.endswith(binary.SUFFIXES):
        return binary.read_binary(path)
    if name.endswith(".netcc"):
        return afni.read_netcc(path, options.variable)
    if name.endswith(_UNREAD):
        raise InputError(
            f"{path}: {path.suffix} files are not read as series or matrices. Unpack it, or save it as text, "
            "NumPy, MATLAB, HDF5, Parquet or parcellated CIFTI."
        )
    if part:
        grid = stacked.read_part(path, part, options.index_column, numbers)
    else:
        grid = _read_text_table(path, options, numbers)
    return afni.one_statistic(path, grid, options.variable)


def _has_no_bytes(path: Path) -> bool:
    return path.is_file() and path.stat().st_size == 0


def _read_text_table(path: Path, options: TableOptions, numbers: bool) -> Grid:
    """A file with no value at all is an absent run. One that breaks off among its values is refused."""
    try:
        return read_grid(path, options.header, options.index_column, numbers)
    except HeaderOnlyError:
        raise AbsentRunError(path, "its file has a header but no numbers") from None
    except InputError:
        if not any(map(_HOLDS_A_VALUE.match, read_text(path).split("\n"))):
            raise AbsentRunError(path, _EMPTY) from None
        raise


def parts_of(path: Path, options: TableOptions, matrices: bool, needs_subject: bool) -> list[Part]:
    """The runs in a file; none where it is simply one."""
    name = path.name.lower()
    if not needs_subject and _has_no_bytes(path):
        return []
    if name.endswith(arrays.SUFFIXES):
        return containers.parts(path, options, matrices)
    is_text = not name.endswith((*binary.SUFFIXES, *_UNREAD, ".netcc", ".netts"))
    if is_text and not matrices and options.header is not False:
        return stacked.parts(path, needs_subject)
    return []
