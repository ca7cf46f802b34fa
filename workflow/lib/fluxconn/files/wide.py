"""Large tables of numbers as TSV, many times faster than through pandas."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.files.atomic import writing
from fluxconn.files.tsv import guard, text_columns, write_tsv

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


def write_wide(path: Path, labels: pd.DataFrame, names: list[str], values: np.ndarray) -> None:
    """What `write_tsv` would give for the columns of `labels`, followed by rows x `names` of floats."""
    import pyarrow as pa
    import pyarrow.compute as pc

    step = max(1, _VALUES_AT_ONCE // len(names))
    header, *starts = map(_line, [[*labels, *names], *labels.to_numpy().tolist()])
    with writing(path) as file:
        file.write(header + b"\n")
        for first in range(0, len(values), step):
            block = values[first : first + step].ravel()
            cells = pc.cast(pa.array(block, mask=np.isnan(block)), pa.string()).fill_null("n/a")
            rows = pa.ListArray.from_arrays(np.arange(0, len(block) + 1, len(names), dtype=np.int32), cells)
            lines = pc.binary_join(rows, "\t").cast(pa.binary()).to_pylist()
            file.writelines(
                start + b"\t" + line + b"\n" for start, line in zip(starts[first:], lines, strict=False)
            )


def _line(cells: list[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, delimiter="\t").writerow(map(guard, cells))
    return line.getvalue().removesuffix("\r\n").encode("utf-8", errors="backslashreplace")
