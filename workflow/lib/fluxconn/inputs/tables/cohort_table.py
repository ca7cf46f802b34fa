"""One table for the whole cohort: subjects end to end, or a row of edges for each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from fluxconn.config.input import Input
from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files import arrays
from fluxconn.files.grid import Grid
from fluxconn.files.numbers import to_number
from fluxconn.files.text import read_text
from fluxconn.inputs.tables import edge_vector, read
from fluxconn.inputs.tables.labels import DOWN, describe
from fluxconn.inputs.tables.part import Part

# For each subject, the frames of each run.
Lengths = list[list[int]]


def subjects_in(path: Path, settings: Input, variable: str) -> list[Part]:
    """The runs in a table whose name and columns give no subject. Empty unless the settings divide it."""
    if not (settings.edge_order or settings.run_frames or settings.run_frames_from):
        return []
    grid = read.whole_table(path, settings.table_options, variable)
    if settings.edge_order:
        return _rows_of_edges(path, grid, settings, variable)
    return _end_to_end(path, grid, settings, variable)


def advice(path: Path, settings: Input) -> str:
    """How a file with no subject might be divided into subjects."""
    if settings.format_record.has_series:
        return " If subjects lie end to end in it, give their lengths as input.run_frames or run_frames_from."
    try:
        return edge_vector.advice(path.name, read.open_table(path, settings.table_options, False).shape)
    except InputError:
        return ""


def _axis_of_subjects(path: Path, grid: Grid, settings: Input) -> int:
    if "subject" in settings.axes:
        return settings.axes.index("subject")
    rows_fit, columns_fit = (edge_vector.fits(size, str(settings.edge_order)) for size in grid.shape)
    # A file names its subjects, and seldom its edges alone.
    if rows_fit and columns_fit and not (grid.row_labels and not grid.column_labels):
        raise InputError(
            f"{path}: is {grid.shape[0]} x {grid.shape[1]}, and either could count the edges. Set input.axes "
            "to [subject, edge] or [edge, subject]."
        )
    return 1 if rows_fit and not columns_fit else 0


def _rows_of_edges(path: Path, grid: Grid, settings: Input, variable: str) -> list[Part]:
    axis = _axis_of_subjects(path, grid, settings)
    limits.refuse_above(path, grid.shape[axis], limits.SUBJECTS, "runs")
    labels = grid.column_labels if axis else grid.row_labels
    subjects = labels or [str(row + 1) for row in range(grid.shape[axis])]
    return [
        Part(variable, [], {"subject": subject}, [axis, row, row + 1]) for row, subject in enumerate(subjects)
    ]


def _end_to_end(path: Path, grid: Grid, settings: Input, variable: str) -> list[Part]:
    lengths = stated_lengths(path, settings)
    total = sum(map(sum, lengths))
    layout = settings.layout or describe(path, grid).layout
    axes = [0 if layout == DOWN else 1] if layout else [0, 1]
    repeated = len(settings.run_frames) == 1
    axes = [
        axis for axis in axes if (grid.shape[axis] % total == 0 if repeated else grid.shape[axis] == total)
    ]
    size = f"{grid.shape[0]} x {grid.shape[1]}"
    if not axes:
        stated = listing(frames for runs in lengths for frames in runs)
        raise InputError(f"{path}: is {size}, and its frames do not divide into runs of {stated}.")
    if len(axes) > 1:
        raise InputError(f"{path}: is {size}, and either could be the frames. Set input.layout.")
    lengths *= grid.shape[axes[0]] // total
    several_runs = any(len(runs) > 1 for runs in lengths)
    parts, start = [], 0
    for subject, runs in enumerate(lengths, 1):
        for run, frames in enumerate(runs, 1):
            labels = {"subject": str(subject)} | ({"run": str(run)} if several_runs else {})
            parts.append(Part(variable, [], labels, [axes[0], start, start + frames]))
            start += frames
    return parts


def stated_lengths(path: Path, settings: Input) -> Lengths:
    """By `input.run_frames`, or by the variable of `path` or the text file that `run_frames_from` names."""
    name = settings.run_frames_from
    if name is None:
        return [[frames] for frames in settings.run_frames]
    if path.name.lower().endswith(arrays.SUFFIXES) and name in arrays.entries(path):
        return _whole_numbers(f"{path}: {name}", _of_variable(arrays.load(path, name)))
    if not (file := settings.root / name).is_file():
        raise InputError(f'{path}: has no variable "{name}", nor is that a file (input.run_frames_from).')
    lines = [re.findall(r'[^\s,;"]+', line) for line in read_text(file).split("\n")]
    rows = [
        [to_number(word) or 0.0 for word in words] for words in lines if re.search(r"^\d", "".join(words))
    ]
    return _whole_numbers(file, [[frames] for frames in rows[0]] if len(rows) == 1 else rows)


def variable_of_lengths(path: Path, frames: int) -> str | None:
    """The name of HMM-MAR's or GLHMM's list, if the file has one that divides so many frames."""
    if not path.name.lower().endswith(arrays.SUFFIXES):
        return None
    for name in ("T", "indices"):
        with suppress(InputError):
            if name in arrays.entries(path):
                lengths = _whole_numbers(path, _of_variable(arrays.load(path, name)))
                if sum(map(len, lengths)) > 1 and sum(map(sum, lengths)) == frames:
                    return name
    return None


def _of_variable(array: np.ndarray) -> list[list[float]]:
    """HMM-MAR's T, a vector or a cell for each subject; or GLHMM's indices, a start and a stop for each."""
    if array.dtype == object:
        return [np.ravel(cell).tolist() for cell in array.ravel(order="F")]
    if array.ndim == 2 and array.shape[1] == 2 and array[0, 0] == 0 and (array[1:, 0] == array[:-1, 1]).all():
        return np.diff(array).tolist()
    return array.reshape(-1, 1).tolist() if array.size == max(array.shape, default=1) else array.tolist()


def _whole_numbers(where: object, lengths: Sequence[Sequence[float]]) -> Lengths:
    numbers = [frames for runs in lengths for frames in runs]
    limits.refuse_above(where, len(numbers), limits.SUBJECTS, "runs")
    if not numbers or not all(isinstance(n, int | float) and n >= 1 and n % 1 == 0 for n in numbers):
        raise InputError(f"{where}: is no list of numbers of frames (input.run_frames_from).")
    return [[int(frames) for frames in runs] for runs in lengths]
