"""Reads the masks, named by `input.censor`, that say which frames another tool has censored."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fluxconn.config.input import Input
from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count
from fluxconn.files import arrays
from fluxconn.files.columns import content_rows
from fluxconn.files.numbers import is_number, to_number
from fluxconn.files.text import is_blank, read_text
from fluxconn.inputs.censor_arrays import read_mask_array
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source

# In a table of confounds, the columns that each mark one frame.
_SPIKE = re.compile(r"(motion|non_?steady_?state)_?outlier_?\d+", re.IGNORECASE)
_FLAGS = {"true": 1.0, "false": 0.0}


def with_censoring(sources: Sequence[Source], settings: Input, memo: Memo) -> list[Source]:
    """Each run with its censored frames in `details`, and with "deleted" if its file has no rows for them."""
    result = []
    for source in sources:
        if source.excluded:
            result.append(source)
        elif "censor" not in source.files:
            result.append(
                source.with_warnings("input.censor names no file for it, so no frame is censored by a mask.")
            )
        else:
            try:
                result.append(_censored(source, settings, memo))
            except InputError as error:
                result.append(source.with_fault(error))
    return result


def _censored(source: Source, settings: Input, memo: Memo) -> Source:
    path = source.files["censor"]
    kind = str(settings.censor_format)
    threshold = settings.censor_threshold
    censored, length = memo.get(f"censor|{kind}|{threshold}", path, partial(_read, path, kind, threshold))
    # Runs that lie end to end in one file may share a mask that is as long.
    start, whole = source.details.get("span", (0, source.frames))
    if length == whole or (length is None and "{run}" not in str(settings.censor)):
        length = length or whole
    else:
        start, whole = 0, source.frames
    if length is None or length == whole:
        if censored and censored[-1] >= whole:
            raise InputError(f"{path}: lists frames beyond the run's {whole}. Is input.censor_format right?")
        censored = [frame - start for frame in censored if start <= frame < start + source.frames]
    elif (
        settings.format_record.is_plain_tables
        and length - len(censored) == source.frames
        and "span" not in source.details
    ):
        source = replace(source, frames=length).with_details(deleted=True)
    else:
        raise InputError(
            f"{path}: has {count(length, 'frame')}, of which it keeps {length - len(censored)}, but the run "
            f"has {source.frames}."
        )
    if 3 * len(censored) > 2 * source.frames:
        source = source.with_warnings(
            "input.censor leaves under a third of the frames. Is input.censor_format the right way round?"
        )
    return source.with_details(censored=censored)


def _read(path: Path, kind: str, threshold: float | None) -> tuple[list[int], int | None]:
    """The censored frames from 0, and the length of the mask if the file holds one."""
    if path.suffix.lower() in arrays.SUFFIXES:
        return read_mask_array(path, kind, threshold)
    if threshold:
        raise InputError(f"{path}: holds one mask, so input.censor_threshold has none to choose among.")
    return _listed(path, kind) if kind.startswith("numbers") else _masked(path, kind)


def _listed(path: Path, kind: str) -> tuple[list[int], None]:
    first = int(kind[-1])
    frames: list[int] = []
    lines = [] if is_blank(path) else read_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        for cell in re.findall(r'[^\s,;"\[\]]+', line.partition("#")[0]):
            frame = to_number(cell)
            if frame is None and not frames and not re.search(r"\d", line):
                break  # A header.
            if frame is None or frame % 1 or frame < first:
                raise InputError(f'{path}: line {number}: "{cell[:40]}" is no frame number from {first}.')
            frames.append(int(frame) - first)
    if len(frames) > 2 >= len(set(frames)):
        raise InputError(
            f"{path}: is a mask, not a list. Set input.censor_format to one_keeps or one_censors."
        )
    return sorted(set(frames)), None


def _only_labels(column: list[list[str]]) -> bool:
    """Whether a column beside a mask counts the frames, or holds notes."""
    marks = [_mark(cell) for cells in column for cell in cells]
    numbers = [mark for mark in marks if mark is not None]
    return not numbers or (len(numbers) > 2 and bool((np.diff(numbers) > 0).all()))


def _mark(cell: str) -> float | None:
    return _FLAGS.get(cell.lower(), to_number(cell.replace(",", ".")))


def _masked(path: Path, kind: str) -> tuple[list[int], int]:
    """A column or a row of 0 and 1, or a column for each censored frame."""
    rows = content_rows(path)
    header: list[str] = []
    while rows and not any(is_number(cell) or cell.lower() in _FLAGS for cell in rows[0][1]):
        header = rows.pop(0)[1]
    if not rows:
        raise InputError(f"{path}: holds no mask of 0 and 1.")
    if len(rows) == 1:
        rows = [(rows[0][0], [cell]) for cell in rows[0][1] if cell]
        header = []
    limits.refuse_above(path, len(rows), limits.FRAMES, "frames")
    width = max(column + 1 for _, cells in rows for column, cell in enumerate(cells) if cell)
    columns = list(range(width))
    if "framewise_displacement" in header and width > 1:
        columns = [column for column, name in enumerate(header) if _SPIKE.fullmatch(name)]
    elif width > 1:
        columns = [
            column
            for column in columns
            if not _only_labels([cells[column : column + 1] for _, cells in rows])
        ]
        if not columns:
            raise InputError(f"{path}: has no column of 0 and 1.")
    marks = np.zeros((len(rows), len(columns)))
    for row, (line, cells) in enumerate(rows):
        for place, cell in enumerate(cells[column] if column < len(cells) else "" for column in columns):
            mark = _mark(cell)
            if mark not in (0, 1):
                raise InputError(
                    f'{path}: line {line}: "{cell[:40]}" is neither 0 nor 1. For a list of frames, set '
                    "input.censor_format to numbers_from_0 or numbers_from_1."
                )
            marks[row, place] = mark
    if kind == "one_keeps" and len(columns) != 1:
        raise InputError(
            f"{path}: has {len(columns)} columns. If each marks a frame, "
            "set input.censor_format: one_censors."
        )
    return np.flatnonzero(marks.any(axis=1) != (kind == "one_keeps")).tolist(), len(rows)
