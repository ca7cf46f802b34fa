"""Finds the header, the label columns and the block of numbers in a text file of series or of a matrix."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.grid_numbers import Line, read_numbers
from fluxconn.files.numbers import is_missing, is_number, proven_mark, to_number
from fluxconn.files.text import WHITESPACE, find_delimiter, read_text, split_line

TIME_HEADING = re.compile(
    r"(frames?|time(point)?s?|t|tr|volumes?|vol|scan|seconds|sub-brick|file|name)( ?\(s\)|_s)?"
)
_INDEX_HEADING = re.compile(r"|unnamed: 0|index|_+index_level_0_+|node|roi|region|parcel|label")

_SPREADSHEET_ERROR = re.compile(
    r'[\s"]*#(N/A|NA\b|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|###)(?![# ]*($|[A-Za-z]))', re.IGNORECASE
)
_NUMBER_WITH_UNIT = re.compile(r"[-+]?[$€£]?\d*[.,]\d+ ?[^\d]*")

_PLAIN = re.compile(r"-?[0-9.]+([eE][-+][0-9]+)?")
_FRACTION = re.compile(r"-?[0-9]+\.0*[1-9][0-9]*(e-[0-9]+)?")
# The layout is worked out from so many of the first rows.
_SAMPLED_ROWS = 12
# 3dROIstats has two: the image, and the frame.
_MOST_LABEL_COLUMNS = 2
_DASHES = "The row of dashes under the header was not taken for a frame. If it is a censored one, write n/a."


class HeaderOnlyError(InputError):
    """A table that names its columns, and has no row."""


@dataclass(frozen=True)
class Grid:
    """A block of numbers as it lies in its file. `values` is None where only the shape was asked for.

    The last five are for formats that say more. frames_down: whether a row is a frame. centres and
    label_numbers: each region's x, y, z, and its value in the atlas. notes: sentences for the user.
    """

    shape: tuple[int, int]
    values: np.ndarray | None
    column_labels: list[str] | None = None
    row_labels: list[str] | None = None
    row_heading: str = ""
    frames_down: bool | None = None
    tr: float | None = None
    centres: list[list[float]] | None = None
    label_numbers: list[int] | None = None
    notes: tuple[str, ...] = ()


def read_grid(path: Path, header: bool | None, index: bool | None, numbers: bool = True) -> Grid:
    """`header` and `index` say whether the first row and column are labels; None works it out."""
    delimiter, text = find_delimiter(read_text(path))
    limits.refuse_above(path, text.count("\n"), 10 * limits.FRAMES, "lines")
    return parse_grid(path, *_content(path, text, delimiter), delimiter, header, index, numbers)


def parse_grid(
    path: Path,
    lines: list[Line],
    comment: str,
    delimiter: str,
    header: bool | None,
    index: bool | None,
    numbers: bool,
) -> Grid:
    """From the table's own lines, and the last `comment` above them."""
    rows = [split_line(line, delimiter) for _, line in lines[:_SAMPLED_ROWS]]
    # Some programs end every line with a separator.
    padding = min(next((n for n, cell in enumerate(reversed(cells)) if cell), 0) for cells in rows)
    rows = [cells[: len(cells) - padding] for cells in rows]
    if header is None:
        header = _is_header(path, lines[0][0], rows)
    heading = rows[0] if header else None
    notes: tuple[str, ...] = ()
    if header:
        lines, rows = lines[1:], rows[1:]
        if _begins_with_dashes(lines, delimiter):
            lines, rows = lines[1:], rows[1:]
            notes = (_DASHES,)
    if not lines:
        raise HeaderOnlyError(f"{path}: has a header but no numbers.")
    width = len(rows[0])
    limits.refuse_above(path, width * len(lines), limits.TABLE_CELLS, "cells")
    if heading is None:
        heading = _comment_heading(comment, delimiter, width)
    else:
        heading = _full_heading(path, heading, lines, rows, delimiter)

    start, labels = _leading_labels(heading, lines, rows, delimiter, index)
    stop = width
    # Under a header, columns of words may follow the numbers: notes, or the rows' names.
    while header and stop > start + 2 and (words := _column_of_words(lines, rows, delimiter, stop - 1)):
        stop -= 1
        if not labels and heading and sorted(words) == sorted(heading[start:stop]):
            labels = words
    values = read_numbers(path, lines, delimiter, range(start, stop), width) if numbers else None
    row_heading = heading[start - 1].lower() if heading and start else ""
    column_labels = heading and heading[start:stop]
    return Grid((len(lines), stop - start), values, column_labels, labels, row_heading, notes=notes)


def _full_heading(
    path: Path, heading: list[str], lines: list[Line], rows: list[list[str]], delimiter: str
) -> list[str]:
    """With a name for every column. R gives none to the column of its rows' names."""
    width = len(rows[0])
    if len(heading) == width:
        return heading
    lacks_one = len(heading) == width - 1
    if lacks_one and _is_label_column("", _column(lines, delimiter, 0), rows, 0, certain_only=True):
        return ["", *heading]
    raise InputError(f"{path}: the header names {len(heading)} columns, but line {lines[0][0]} has {width}.")


def _leading_labels(
    heading: list[str] | None, lines: list[Line], rows: list[list[str]], delimiter: str, index: bool | None
) -> tuple[int, list[str] | None]:
    """How many columns of labels come before the numbers, and the last of them."""
    position, labels = 0, None
    while index is not False and position < min(_MOST_LABEL_COLUMNS, len(rows[0]) - 1):
        is_stated = index and position == 0
        if not is_stated and _falls(rows, position):
            break
        column = _column(lines, delimiter, position)
        name = heading[position] if heading else None
        if not (is_stated or _is_label_column(name, column, rows, position, certain_only=False)):
            break
        position += 1
        labels = column
    return position, labels


def _column_of_words(lines: list[Line], rows: list[list[str]], delimiter: str, position: int) -> list[str]:
    """Its cells; none if any is a number."""
    if not all(position < len(cells) and _is_word(cells[position]) for cells in rows):
        return []
    column = _column(lines, delimiter, position)
    return [] if any(re.match(r"\W*\d", cell) for cell in column) else column


def _begins_with_dashes(lines: list[Line], delimiter: str) -> bool:
    """Whether the first row is a rule, or gives no units.

    Where later rows are alike, all are missing frames.
    """
    dashes = re.compile(
        rf'[\s"{re.escape(delimiter)}]*[-\u2013\u2014][-\u2013\u2014:\s"{re.escape(delimiter)}]*'
    )
    return (
        len(lines) > 1
        and bool(dashes.fullmatch(lines[0][1]))
        and not any(dashes.fullmatch(line) for _, line in lines[1:])
    )


def _content(path: Path, text: str, delimiter: str) -> tuple[list[Line], str]:
    """The table's lines, without comments, a title or a footer, and the last comment above them."""
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        start = line.lstrip()[:2]
        if start.startswith(("#", '"#')) and not _SPREADSHEET_ERROR.match(line):
            comments.append((number, line))
        elif start or "\t" in line:
            lines.append((number, line))

    def is_note(line: str) -> bool:
        if is_number(line.partition(delimiter)[0]):
            return False
        cells = split_line(line, delimiter)
        filled = [cell for cell in cells if cell]
        words = not filled or not (is_number(filled[0]) or is_missing(filled[0]))
        if delimiter == WHITESPACE:
            return (
                words
                and len(filled) not in (width, width - 1)
                and not all(map(is_number, filled[1:] or [""]))
            )
        return words and (
            len(filled) <= 1 or (len(filled) < width - 1 and not is_number(filled[-1]) and len(cells) < width)
        )

    middle = lines[len(lines) // 2 :][:5]
    width = (
        Counter(len(split_line(line, delimiter)) for _, line in middle).most_common(1)[0][0] if lines else 0
    )
    first = next((row for row, (_, line) in enumerate(lines) if not is_note(line)), None)
    if first is None:
        raise InputError(f"{path}: holds no table of numbers.")
    while is_note(lines[-1][1]):
        lines.pop()
    blank = re.compile(rf'[\s"{re.escape(delimiter)}]*')
    # With no header, a leading empty row may be a censored frame as well.
    headless = first == 1 and all(
        is_number(cell) or is_missing(cell) for cell in split_line(lines[first][1], delimiter)
    )
    for number, line in lines[0 if headless else first :]:
        if blank.fullmatch(line):
            raise InputError(
                f"{path}: line {number} holds only separators. Write n/a in its cells if it is a "
                "censored frame or a missing region, and otherwise delete it."
            )
    if lines[first][1].startswith("name\t\t\t"):
        # 3dROIstats -1DRformat puts three tabs after each row's name.
        return [(number, line.replace("\t\t\t", "\t", 1)) for number, line in lines[first:]], ""
    above = [line for number, line in comments if number < lines[first][0]]
    if len(above) > 1 and re.match(r"#\s*File\s+Sub-brick", above[0]):
        # 3dROIstats -1Dformat indents its labels and numbers, and names the image above each row.
        return [(number, line.strip()) for number, line in lines[first:]], above[1].lstrip("#\t ")
    return lines[first:], above[-1] if above else ""


def _comment_heading(comment: str, delimiter: str, width: int) -> list[str] | None:
    """Names in a comment, as AFNI and numpy.savetxt write them; with spaces, not a sentence's words."""
    cells = split_line(comment.strip().lstrip("#"), delimiter)
    names = [cell.lstrip("# ") for cell in cells]
    marked = delimiter != WHITESPACE or all(re.search(r"[\d_#]", cell) for cell in cells)
    return names if len(names) == width and all(names) and marked else None


@lru_cache(4096)  # A cohort's files have the same header.
def _is_word(cell: str) -> bool:
    if is_number(cell) or _NUMBER_WITH_UNIT.fullmatch(cell) or _SPREADSHEET_ERROR.match(cell + ","):
        return False
    return not (is_missing(cell) or cell.lower().lstrip("+-") in ("inf", "infinity"))


def _number(cell: str) -> float | None:
    return to_number(cell, proven_mark(cell) or ("," if "," in cell else "."))


def _whole(cells: list[str]) -> list[float] | None:
    numbers = []
    for number in map(_number, cells):
        if number is None or number % 1:
            return None
        numbers.append(number)
    return numbers


def _counts_up(numbers: list[float] | None) -> bool:
    return bool(numbers and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _is_header(path: Path, line: int, rows: list[list[str]]) -> bool:
    first, below = rows[0], rows[1:]
    if not below:
        return any(map(_is_word, first))
    if _FRACTION.fullmatch(first[-1]) and all(map(_PLAIN.fullmatch, first)):
        return False
    labelled = 0
    while labelled < min(_MOST_LABEL_COLUMNS, len(first) - 1) and all(
        _is_word(cells[labelled]) for cells in below if cells[labelled:]
    ):
        labelled += 1
    words = sum(map(_is_word, first[labelled:]))
    if words > len(first[labelled:]) / 2 or (len(first) == len(below[0]) - 1 and _counts_up(_whole(first))):
        return True
    labels = _whole(first[1:] if labelled or not is_number(first[0]) else first)
    if not labels or len(set(labels)) < max(len(labels), 2):
        return False
    if _counts_up(labels) and not _whole(below[0][1:]):
        return True
    if _whole([cell for cells in below for cell in cells[1:] if is_number(cell)]) and not _counts_up(labels):
        return False
    if len(labels) > 3 and (np.diff(labels) > 0).all() and not _whole(below[0][1:]):
        return True
    raise InputError(
        f"{path}: line {line} holds whole numbers that could be labels or data. Set input.header to true "
        "or false."
    )


def _column(lines: list[Line], delimiter: str, position: int) -> list[str]:
    def cell(line: str) -> str:
        if '"' in line:
            cells = split_line(line, delimiter)
        else:
            cells = line.split(None if delimiter == WHITESPACE else delimiter, position + 1)
        return cells[position].strip() if position < len(cells) else ""

    return [cell(line) for _, line in lines]


def _falls(rows: list[list[str]], position: int) -> bool:
    """Whether the first rows show already that a column is no count."""
    numbers = (_number(cells[position]) for cells in rows if cells[position:])
    return any(one is not None and other is not None and other <= one for one, other in pairwise(numbers))


def _is_label_column(
    heading: str | None, cells: list[str], rows: list[list[str]], position: int, certain_only: bool
) -> bool:
    """Whether a leading column names or counts the rows, as no region's signal would."""
    if all(map(_is_word, cells)):
        return True
    if not is_number(cells[0]):
        return False
    numbers: list[float] = []
    for cell in cells:
        number = _number(cell)
        if number is None or (numbers and number <= numbers[-1]):
            return False
        numbers.append(number)
    headings = () if heading is None or certain_only else (TIME_HEADING, _INDEX_HEADING)
    if any(known.fullmatch(str(heading).lower()) for known in headings):
        return True
    steps = np.diff(numbers)
    whole_beside = _whole([cell for row in rows for cell in row[position + 1 :][:5] if is_number(cell)])
    if len(steps) <= 1:
        return False
    evenly_spaced = np.allclose(steps, steps[0], rtol=1e-3)
    # Among other whole numbers, a few rise by chance.
    rising_count = len(steps) > (4 if whole_beside else 1) and _whole(cells)
    beside = [_number(row[-1]) or 0.0 for row in rows if len(row) > position + 1]
    also_regular = len(beside) > 2 and np.ptp(np.diff(beside)) < 1e-9 and beside[0] != beside[1]
    return bool(evenly_spaced or rising_count) and not also_regular
