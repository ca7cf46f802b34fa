"""Tables as TSV in which users' text stays text, even in a spreadsheet."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fluxconn.files.atomic import write_text

# A spreadsheet would run these as formulas. An apostrophe before them stops that.
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?$)'*[=+@\t\r-]")


def guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: object) -> object:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def text_columns(table: pd.DataFrame) -> list[int]:
    return [column for column, kind in enumerate(table.dtypes) if not pd.api.types.is_numeric_dtype(kind)]


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, tsv_text(table))


def tsv_text(table: pd.DataFrame) -> str:
    guarded = table.rename(columns=guard)
    for column in text_columns(table):
        cells = table.iloc[:, column]
        # Long tables repeat a few names, which seldom need a guard.
        if cells.dtype != "str" or any(guard(cell) is not cell for cell in cells.unique()):
            guarded.isetitem(column, cells.astype(object).map(guard))
    return guarded.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")


def read_tsv(path: Path, text: Sequence[int], rows: int | None = None) -> pd.DataFrame:
    """`text` gives the positions of the columns that hold text, such as IDs."""
    table = pd.read_csv(
        path,
        sep="\t",
        dtype=dict.fromkeys(text, "str"),
        keep_default_na=False,
        na_values=["n/a"],
        nrows=rows,
    )
    for column in text:
        cells = table.iloc[:, column]
        if any(_unguard(cell) is not cell for cell in cells.unique()):
            table.isetitem(column, cells.map(_unguard))
    return table.rename(columns=_unguard)
