"""Large tables of numbers as TSV, many times faster than through pandas."""

import csv
import io
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fluxconn.files.atomic import writing
from fluxconn.files.tsv import guard, text_columns, write_tsv

if TYPE_CHECKING:
    import pyarrow as pa

_VALUES_AT_ONCE = 1_000_000
_WIDE_COLUMNS = 200


def write_table(path: Path, table: pd.DataFrame) -> None:
    """`write_tsv`, or `write_wide` for a table that is a few columns of text and then many of floats."""
    text = text_columns(table)
    numbers = table.iloc[:, len(text) :]
    floats = {str(kind) for kind in set(numbers.dtypes)} in ({"float32"}, {"float64"})
    if text and floats and numbers.shape[1] > _WIDE_COLUMNS and text == list(range(len(text))):
        write_wide(path, table.iloc[:, text].fillna("n/a"), list(numbers), numbers.to_numpy())
    else:
        write_tsv(path, table)


def write_wide(path: Path, labels: pd.DataFrame, names: list[str], rows: Iterable[np.ndarray]) -> None:
    """What `write_tsv` would give for the columns of `labels`, followed by rows x `names` of floats."""
    header, *starts = map(_line, [[*labels, *names], *labels.to_numpy().tolist()])
    step, rows = max(1, _VALUES_AT_ONCE // len(names)), iter(rows)
    with writing(path) as file:
        file.write(header + b"\n")
        for first in range(0, len(starts), step):
            cells = _as_text(np.concatenate(list(islice(rows, step))))
            file.write(_lines(starts[first : first + step], cells))


class SymmetricWriter:
    """Writes symmetric matrices with a name on each row and column. Each pair is turned into text once."""

    def __init__(self, corner: str, names: list[str]) -> None:
        self._header = _line([corner, *names]) + b"\n"
        self._starts = [_line([name]) for name in names]
        self._upper = first, second = np.triu_indices(len(names))
        self._positions = np.empty((len(names), len(names)), dtype=np.int32)
        self._positions[first, second] = self._positions[second, first] = np.arange(len(first))

    def write(self, path: Path, matrix: np.ndarray) -> None:
        """One that is not symmetric is written as it is."""
        if np.array_equal(matrix, matrix.T, equal_nan=True):
            cells = _as_text(matrix[self._upper]).take(self._positions.ravel())
        else:
            cells = _as_text(matrix.ravel())
        with writing(path) as file:
            file.write(self._header + _lines(self._starts, cells))


def _as_text(values: np.ndarray) -> "pa.Array":
    import pyarrow as pa

    return pa.array(values, mask=np.isnan(values)).cast(pa.string()).fill_null("n/a")


def _lines(starts: list[bytes], cells: "pa.Array") -> bytes:
    """A line for each of `starts`, with an equal share of the cells."""
    import pyarrow as pa
    import pyarrow.compute as pc

    offsets = np.arange(0, len(cells) + 1, len(cells) // len(starts), dtype=np.int32)
    lines = pc.binary_join(pa.ListArray.from_arrays(offsets, cells), "\t").cast(pa.binary()).to_pylist()
    return b"".join(start + b"\t" + line + b"\n" for start, line in zip(starts, lines, strict=True))


def _line(cells: list[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, delimiter="\t").writerow(map(guard, cells))
    return line.getvalue().removesuffix("\r\n").encode("utf-8", errors="backslashreplace")
