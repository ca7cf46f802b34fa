"""Turns the lines of a text table into numbers, by the quickest way that can read them."""

from collections import Counter
from pathlib import Path

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.files.numbers import is_missing, proven_mark, to_number
from fluxconn.files.text import WHITESPACE, split_line

# A line's number from 1, and its text.
Line = tuple[int, str]


def read_numbers(path: Path, lines: list[Line], delimiter: str, wanted: range, width: int) -> np.ndarray:
    """The `wanted` columns of lines that each have `width` cells. A missing value is NaN."""
    texts = [line for _, line in lines]
    if (plain := _plain_numbers(texts, delimiter, width)) is not None:
        return plain[:, wanted.start : wanted.stop]
    if delimiter != "," and any("," in text for text in texts) and not any("." in text for text in texts):
        texts = [text.replace(",", ".") for text in texts]
    try:
        values = np.loadtxt(
            texts,
            delimiter=None if delimiter == WHITESPACE else delimiter,
            comments=None,
            quotechar='"',
            converters=dict.fromkeys(set(range(width)) - set(wanted), lambda cell: 0.0) or None,
            ndmin=2,
        )
        if values.shape[1] == width:
            return values[:, wanted.start : wanted.stop]
    except ValueError:
        pass
    return _cell_by_cell(path, lines, delimiter, wanted, width)


def _plain_numbers(texts: list[str], delimiter: str, width: int) -> np.ndarray | None:
    """The quick way, for lines that hold numbers and nothing else. Arrow parses faster than loadtxt."""
    import pyarrow as pa

    if delimiter == WHITESPACE:
        texts = [" ".join(text.split()) for text in texts]
    if not delimiter.isascii():
        return None
    # Arrow takes the cells end to end, with the place at which each starts.
    raw = delimiter.join([*texts, ""]).encode()
    stops = np.flatnonzero(np.frombuffer(raw, np.uint8) == ord(delimiter))
    ends = np.cumsum([len(text) + 1 for text in texts]) - 1
    if len(stops) != width * len(texts) or (stops[width - 1 :: width] != ends).any():
        return None
    starts = np.append(0, stops - np.arange(len(stops)))
    joined = raw.translate(None, delimiter.encode())
    cells = pa.LargeStringArray.from_buffers(len(stops), pa.py_buffer(starts), pa.py_buffer(joined))
    try:
        cells[:width].cast(pa.float64())  # Failing is slow on many cells.
        return np.array(cells.cast(pa.float64())).reshape(len(texts), width)
    except pa.ArrowInvalid:
        return None


def _cell_by_cell(path: Path, lines: list[Line], delimiter: str, wanted: range, width: int) -> np.ndarray:
    """The slow way, which reads missing values and unusual numbers, and says where a fault is."""
    rows = [split_line(line, delimiter) for _, line in lines]
    skip = wanted.start
    marks = Counter(proven_mark(cell) for cells in rows[:20] for cell in cells[skip : skip + 50])
    decimal = "," if marks[","] > marks["."] else "."
    values = np.full((len(rows), len(wanted)), np.nan)
    for row, ((number, _), cells) in enumerate(zip(lines, rows, strict=True)):
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{path}: line {number} has {len(cells)} values, where others have {width}.")
        for column, cell in enumerate(cells[skip : wanted.stop]):
            value = to_number(cell, decimal) if marks[decimal] or "," not in cell else None
            if value is not None:
                values[row, column] = value
            elif cell.lower() in ("inf", "+inf", "-inf"):
                values[row, column] = float(cell)
            elif not is_missing(cell):
                raise InputError(
                    f'{path}: line {number}, column {column + skip + 1}: "{cell[:40]}" is not a number.'
                )
    return values
