"""What a table's labels show: the regions' names, which axis is time, and each frame's number."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fluxconn.config.input import Layout, plausible_tr
from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing
from fluxconn.files.grid import TIME_HEADING, Grid
from fluxconn.files.numbers import is_number, to_number

DOWN: Layout = "time_by_region"
ACROSS: Layout = "region_by_time"
_SECONDS = re.compile(r"seconds|time( ?\(s\)|_s)?")
_FRAME_PREFIX = re.compile(r"(t|tr|tp|time(point)?|frame|vol(ume)?|scan)[ _.-]?")
# What pandas, R, MATLAB and Polars call columns that have no names.
_DEFAULT_PREFIX = re.compile(r"(|v|x|var|col(umn)?)[ _.]?")
# Rounded times may lie closer together than the usual step, but not by a fifth.
_SHORTEST_STEP = 0.8


@dataclass(frozen=True)
class Shape:
    """What a file says of itself. `names` and `numbers` label its columns and its rows, where it has any."""

    shape: tuple[int, int]
    names: tuple[list[str] | None, list[str] | None]
    numbers: tuple[list[int] | None, list[int] | None]
    layout: Layout | None

    def frames(self, layout: Layout) -> int:
        return self.shape[0 if layout == DOWN else 1]

    def regions(self, layout: Layout) -> int:
        return self.shape[1 if layout == DOWN else 0]


def describe(path: Path, grid: Grid) -> Shape:
    column_names, column_kind = names_of(grid.column_labels)
    row_names, row_kind = names_of(grid.row_labels)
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
    column_numbers = grid.label_numbers or _count_from_one(grid.column_labels)
    row_numbers = grid.label_numbers or _count_from_one(grid.row_labels)
    return Shape(grid.shape, (column_names, row_names), (column_numbers, row_numbers), layout)


def _count_from_one(labels: list[str] | None) -> list[int] | None:
    numbers = list(range(1, len(labels or ()) + 1))
    return numbers if labels and labels[0] == "1" and labels == list(map(str, numbers)) else None


def names_of(labels: list[str] | None) -> tuple[list[str] | None, str]:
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


def region_names(where: object, shape: Shape, layout: Layout, listed: list[str] | None) -> list[str] | None:
    """The names along the axis of regions, checked along with the size of both axes.

    They may repeat only as those `listed` in the user's table do, which then names them.
    """
    frames = shape.frames(layout)
    regions = shape.regions(layout)
    limits.refuse_above(f"{where} (read as {layout})", regions, limits.REGIONS, "regions")
    limits.refuse_above(where, frames, limits.FRAMES, "frames")
    if min(frames, regions) < 2:
        raise InputError(
            f"{where}: has {count(frames, 'frame')} of {count(regions, 'region')}; two of each is the least."
        )
    names = shape.names[0 if layout == DOWN else 1]
    if faulty := [name for name, times in Counter(names or ()).items() if times > 1 or not name]:
        if names == listed:
            return None
        raise InputError(
            f"{where}: the region names {listing(map(repr, faulty))} are empty or repeated. Rename them, or "
            "list them in this order in input.regions, with a `hemisphere` column that tells them apart."
        )
    return names


def tr_of(grid: Grid) -> float | None:
    """From the file's header or its column of times. A step of 1 may as well be a count, or a default."""
    tr = grid.tr
    if _SECONDS.fullmatch(grid.row_heading) and grid.row_labels and len(grid.row_labels) > 2:
        first, last = (to_number(grid.row_labels[end].replace(",", ".")) for end in (0, -1))
        if first is not None and last is not None:
            step = float(round((last - first) / frame_numbers(grid, DOWN)[-1], 4))
            tr = None if step == 1 else step
    return tr if tr and plausible_tr(tr) else None


def frame_numbers(grid: Grid, layout: Layout) -> np.ndarray:
    """0, 1, 2 ..., with the gaps of a column of frame numbers or times where rows were deleted."""
    labels = grid.row_labels if layout == DOWN else grid.column_labels
    size = grid.shape[0 if layout == DOWN else 1]
    times = np.array([to_number(label.replace(",", ".")) for label in labels or ()], dtype=float)
    intervals = np.diff(times)
    if size > 2 and len(times) and (intervals > 0).all():
        steps = intervals / np.quantile(intervals, 0.5, method="lower")
        if steps.min() > _SHORTEST_STEP and steps.sum() < limits.FRAMES:
            return np.append(0, np.cumsum(np.rint(steps))).astype(int)
    return np.arange(size)
