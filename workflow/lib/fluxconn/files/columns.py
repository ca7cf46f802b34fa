"""A text table with a header, whose columns are read by name: confounds, events, label tables."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion
from fluxconn.files.numbers import is_missing, is_number, proven_mark, to_number
from fluxconn.files.text import read_rows

Row = tuple[int, list[str]]
# A spreadsheet's errors, such as #N/A and #DIV/0!, are values and not comments.
_COMMENT = re.compile(r"#(?!(n/?a|[a-z/0]+[!?])$)", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """`rows` are as wide as `names`, and each has its line number."""

    path: Path
    names: list[str]
    rows: list[Row]

    def cells(self, name: str) -> list[str]:
        if name not in self.names:
            raise InputError(
                f'{self.path}: has no column "{name}".{suggestion(name, self.names)} '
                f"Its columns: {listing(filter(None, self.names), 20)}."
            )
        if self.names.count(name) > 1:
            raise InputError(f'{self.path}: has more than one column "{name}".')
        position = self.names.index(name)
        return [cells[position] for _, cells in self.rows]

    def numbers(self, name: str, may_lack: Callable[[int], bool] = lambda row: False) -> np.ndarray:
        """A missing value is NaN in the rows (from 0) that `may_lack` it, and else an error."""
        cells = self.cells(name)
        decimal = self._decimal_mark(cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            # A comma or point that stands alone is never taken for a thousands separator.
            doubtful = {".": ",", ",": "."}[decimal] in cell and decimal not in cell
            number = None if doubtful else to_number(cell, decimal)
            if number is not None:
                values[row] = number
            elif not (is_missing(cell) and may_lack(row)):
                what = "the value is missing" if is_missing(cell) else f'"{cell[:40]}" is not a number'
                raise InputError(
                    f'{self.path}: column "{name}", row {row + 1} (line {self.rows[row][0]}): {what}.'
                )
        return values

    def _decimal_mark(self, cells: list[str]) -> str:
        if not any("," in cell for cell in cells):
            return "."
        marks = set(map(proven_mark, cells)) - {None}
        marks = marks or {proven_mark(cell) for _, row in self.rows for cell in row if "," in cell}
        return "," if "," in marks and "." not in marks else "."


def content_rows(path: Path) -> list[Row]:
    """A table's rows without comments, or titles and notes that fill a single cell."""
    rows = [row for row in read_rows(path).rows if not _COMMENT.match(row[1][0])]
    if not rows:
        raise InputError(f"{path}: holds only comments.")
    filled = Counter(sum(map(bool, cells)) for _, cells in rows).most_common(1)[0][0]

    def is_note(cells: list[str]) -> bool:
        return filled > 1 and not any(cells[1:]) and not (is_number(cells[0]) or is_missing(cells[0]))

    while is_note(rows[0][1]):
        rows.pop(0)
    while is_note(rows[-1][1]):
        rows.pop()
    return rows


def with_header(path: Path, names: list[str], rows: list[Row]) -> Columns:
    while names and not names[-1]:
        names = names[:-1]
    # The ABCD-BIDS pipeline turns each space of a padded file into a tab.
    is_padded = any(len(cells) > len(names) + 1 for _, cells in rows)
    if is_padded and all(sum(map(bool, cells)) == len(names) for _, cells in rows):
        rows = [(line, list(filter(None, cells))) for line, cells in rows]
    counted = all(
        len(cells) == len(names) + 1 and cells[0] == str(row) for row, (_, cells) in enumerate(rows, 1)
    )
    if counted and any(cells[-1] for _, cells in rows):
        names = ["", *names]  # R's write.table gives its row numbers no heading.
    for line, cells in rows:
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"{path}: line {line} has {len(cells)} values, where {len(names)} columns are named."
            )
    return Columns(path, names, [(line, cells[: len(names)]) for line, cells in rows])


def read_columns(
    path: Path, rename: Callable[[str], str] = str.lower, example: str = "", keys: Sequence[str] = ()
) -> Columns:
    """The header is the first row with all of `keys`, or else the last above the first row with a number.

    rename: is applied to each name. example: the columns that an error suggests.
    """
    rows = content_rows(path)
    first = next((row for row, (_, cells) in enumerate(rows) if any(map(_is_value, cells))), len(rows))
    if keys:
        keyed = (row for row, (_, cells) in enumerate(rows[:first], 1) if {*keys} <= {*map(rename, cells)})
        first = next(keyed, first)
    if first == 0:
        such_as = f", such as {example}" if example else ""
        raise InputError(f"{path}: needs a header row that names its columns{such_as}.")
    return with_header(path, [rename(cell) for cell in rows[first - 1][1]], rows[first:])


def _is_value(cell: str) -> bool:
    return is_number(cell) or (bool(cell) and is_missing(cell))
