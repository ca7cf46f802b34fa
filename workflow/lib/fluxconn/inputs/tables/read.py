"""Reads one file of region series, or one connectivity matrix."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fluxconn.config.input import Layout, TableOptions, plausible_tr
from fluxconn.core import limits
from fluxconn.core.data import RunId, Series
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing
from fluxconn.files import arrays, binary
from fluxconn.files.grid import TIME_HEADING, Grid, read_grid
from fluxconn.files.numbers import is_number, to_number
from fluxconn.inputs.tables import afni, containers, faults, stacked
from fluxconn.inputs.tables.containers import Part

DOWN: Layout = "time_by_region"
ACROSS: Layout = "region_by_time"
_SECONDS = re.compile(r"seconds|time( ?\(s\)|_s)?")
_UNREAD = (".gz", ".xlsx", ".xls", ".pkl", ".pickle", ".zip", ".gii", ".brik", ".head", ".rds", ".rdata")
_FRAME_PREFIX = re.compile(r"(t|tr|tp|time(point)?|frame|vol(ume)?|scan)[ _.-]?")
# What pandas, R, MATLAB and Polars call columns that have no names.
_DEFAULT_PREFIX = re.compile(r"(|v|x|var|col(umn)?)[ _.]?")


@dataclass(frozen=True)
class Shape:
    """What a file says of itself. `names` and `numbers` label its columns and its rows, where it has any."""

    shape: tuple[int, int]
    names: tuple[list[str] | None, list[str] | None]
    numbers: tuple[list[int] | None, list[int] | None]
    layout: Layout | None


def open_table(path: Path, options: TableOptions, numbers: bool = True, part: Part | None = None) -> Grid:
    """`part` is one run of a file of arrays; left out, its first."""
    name = path.name.lower()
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
        return stacked.read_part(path, part, options.index_column, numbers)
    return read_grid(path, options.header, options.index_column, numbers)


def parts_of(path: Path, options: TableOptions, matrices: bool, needs_subject: bool) -> list[Part]:
    """The runs in a file; none where it is simply one."""
    name = path.name.lower()
    if name.endswith(arrays.SUFFIXES):
        return containers.parts(path, options, matrices)
    text = not name.endswith((*binary.SUFFIXES, *_UNREAD, ".netcc", ".netts"))
    return stacked.parts(path, needs_subject) if text and not matrices and options.header is not False else []


def naming(path: Path, part: Part | None) -> str:
    """The file, and the run where it holds several."""
    return f"{path} ({RunId(**{'subject': ''} | part.labels)})" if part and part.labels else str(path)


def is_symmetric(values: np.ndarray) -> bool:
    return 2 < len(values) == values.shape[1] and np.allclose(values, values.T, atol=1e-6, equal_nan=True)


def describe(path: Path, grid: Grid) -> Shape:
    (columns, column_kind), (rows, row_kind) = _names(grid.column_labels), _names(grid.row_labels)
    if TIME_HEADING.fullmatch(grid.row_heading) and grid.row_heading != "name":
        row_kind = "frames"
    down = row_kind == "frames" or (column_kind == "regions" and row_kind != "regions")
    across = column_kind == "frames" or (row_kind == "regions" and column_kind != "regions")
    layout: Layout | None = None
    if grid.frames_down is not None:
        layout = DOWN if grid.frames_down else ACROSS
    elif down != across:
        layout = DOWN if down else ACROSS
    elif path.suffix.lower() == ".netts":
        layout = ACROSS
    numbers = [grid.label_numbers or _from_one(labels) for labels in (grid.column_labels, grid.row_labels)]
    return Shape(grid.shape, (columns, rows), (numbers[0], numbers[1]), layout)


def _from_one(labels: list[str] | None) -> list[int] | None:
    numbers = list(range(1, len(labels or ()) + 1))
    return numbers if labels and labels[0] == "1" and labels == list(map(str, numbers)) else None


def _names(labels: list[str] | None) -> tuple[list[str] | None, str]:
    """The labels, unless they only count; and whether they must be "frames" or "regions"."""
    if not labels:
        return None, ""
    numeric = all(map(is_number, labels))
    prefix = "" if numeric else re.sub(r"\d+$", "", labels[0])
    of_frames = _FRAME_PREFIX.fullmatch(prefix.lower())
    if of_frames or _DEFAULT_PREFIX.fullmatch(prefix.lower()):
        numbers = [to_number(label[len(prefix) :]) if label.startswith(prefix) else None for label in labels]
        if numbers in (list(range(len(labels))), list(range(1, len(labels) + 1))):
            return None, "frames" if of_frames else ""
    return labels, "" if numeric else "regions"


def region_names(path: object, found: Shape, layout: Layout, listed: list[str] | None) -> list[str] | None:
    """The names along the axis of regions, checked along with the size of both axes.

    They may repeat only as those `listed` in the user's table do, which then names them.
    """
    down = layout == DOWN
    frames, regions = found.shape if down else found.shape[::-1]
    limits.refuse_above(f"{path} (read as {layout})", regions, limits.REGIONS, "regions")
    limits.refuse_above(path, frames, limits.FRAMES, "frames")
    if min(frames, regions) < 2:
        raise InputError(
            f"{path}: has {count(frames, 'frame')} of {count(regions, 'region')}; two of each is the least."
        )
    names = found.names[0 if down else 1]
    if twice := [name for name, times in Counter(names or ()).items() if times > 1 or not name]:
        if names == listed:
            return None
        raise InputError(
            f"{path}: the region names {listing(map(repr, twice))} are empty or repeated. Rename them, or "
            "list them in this order in input.regions, with a `hemisphere` column that tells them apart."
        )
    return names


def to_series(path: object, grid: Grid, layout: Layout, tr: float) -> Series:
    """A frame that is missing throughout, or that another tool has blanked, is censored."""
    assert grid.values is not None
    values = grid.values if layout == DOWN else np.ascontiguousarray(grid.values.T)
    frames = frame_numbers(grid, layout)
    skips = int(frames[-1] >= len(frames))
    if not np.isfinite(values).all():
        kept = _whole_frames(path, values, layout)
        values, frames = values[kept], frames[kept]
    warnings = ["The file's frame numbers skip; the missing frames count as censored."] * skips
    if (blank := faults.blanked_frames(values)).any():
        values, frames = values[~blank], frames[~blank]
        warnings.append(
            "Frames in which every region is 0, or at its mean, count as censored: AFNI and spike regressors "
            "leave them so."
        )
    return Series(values, frames, tr, warnings=tuple(warnings))


def _whole_frames(path: object, values: np.ndarray, layout: Layout) -> np.ndarray:
    missing = np.isnan(values)
    kept, present = ~missing.all(axis=1), ~missing.all(axis=0)
    if not kept.any():
        raise InputError(f"{path}: every value is missing.")
    bad = np.argwhere(~np.isfinite(values) & kept[:, None] & present)
    if len(bad):
        row, column = bad[0] if layout == DOWN else bad[0][::-1]
        raise InputError(
            f"{path}: {count(len(bad), 'value')} missing or infinite, first at row {row + 1}, column "
            f"{column + 1} of the numbers. Only a whole frame or a whole region may be missing."
        )
    return kept


def tr_of(grid: Grid) -> float | None:
    """From the file's header or its column of times. A step of 1 may as well be a count, or a default."""
    tr = grid.tr
    if _SECONDS.fullmatch(grid.row_heading) and grid.row_labels and len(grid.row_labels) > 2:
        first, last = (to_number(grid.row_labels[end].replace(",", ".")) for end in (0, -1))
        if first is not None and last is not None:
            tr = round((last - first) / frame_numbers(grid, DOWN)[-1], 4)
            tr = None if tr == 1 else float(tr)
    return tr if tr and plausible_tr(tr) else None


def frame_numbers(grid: Grid, layout: Layout) -> np.ndarray:
    """0, 1, 2 ..., with the gaps of a column of frame numbers or times where rows were deleted."""
    labels = grid.row_labels if layout == DOWN else grid.column_labels
    size = grid.shape[0 if layout == DOWN else 1]
    times = np.array([to_number(label.replace(",", ".")) for label in labels or ()], dtype=float)
    if size > 2 and len(times) and (np.diff(times) > 0).all():
        steps = np.diff(times) / np.quantile(np.diff(times), 0.5, method="lower")
        if steps.min() > 0.8 and steps.sum() < limits.FRAMES:
            return np.r_[0, np.cumsum(np.rint(steps))].astype(int)
    return np.arange(size)


def to_matrix(path: object, grid: Grid, fisher_z: bool) -> np.ndarray:
    """A symmetric matrix. One triangle will do, and a diagonal of 0, NaN or infinity becomes 1."""
    assert grid.values is not None
    matrix = grid.values.copy()
    columns, rows = _names(grid.column_labels)[0], _names(grid.row_labels)[0]
    if columns and rows and columns != rows and sorted(columns) == sorted(rows):
        matrix = matrix[[rows.index(name) for name in columns]]
    diagonal, upper = matrix.diagonal().copy(), np.triu_indices(len(matrix), 1)
    above, below = matrix[upper], matrix.T[upper]
    if not np.nan_to_num(below).any():
        below = above
    elif not np.nan_to_num(above).any():
        above = below
    scale = np.abs(above[np.isfinite(above)]).max(initial=0)
    if not np.allclose(above, below, rtol=0, atol=1e-4 * scale, equal_nan=True):
        raise InputError(f"{path}: the matrix is not symmetric. Only undirected connectivity can be read.")
    edges = (above + below) / 2
    matrix[upper] = matrix.T[upper] = np.tanh(edges) if fisher_z else edges
    np.fill_diagonal(matrix, 0)
    present = np.isfinite(matrix).sum(axis=0) > 1
    np.fill_diagonal(matrix, np.where(np.isfinite(diagonal) & (diagonal != 0) & (not fisher_z), diagonal, 1))
    bad = np.argwhere(~np.isfinite(matrix) & present & present[:, None])
    if len(bad):
        raise InputError(
            f"{path}: a value is missing or infinite at row {bad[0][0] + 1}, column {bad[0][1] + 1} "
            "of the numbers. Only a whole region may be missing."
        )
    matrix[~present] = matrix[:, ~present] = np.nan
    return matrix
