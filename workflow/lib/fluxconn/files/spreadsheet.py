"""The sheets of an .xlsx file, as rows of text."""

import warnings
import zipfile
from pathlib import Path

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.text import Rows, check_file


def read_sheets(path: Path) -> dict[str, Rows]:
    """Each visible sheet that holds anything. A formula gives its last saved value."""
    import openpyxl

    check_file(path, limits.TABLE_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.refuse_above(path, unpacked, limits.TABLE_BYTES, "bytes, unpacked,")
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows, cells = [], 0
                for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    cells += len(row) + 1
                    limits.refuse_above(path, cells, limits.TABLE_CELLS, "cells")
                    if any(texts := [cell_text(value) for value in row]):
                        rows.append((number, texts))
                if rows and sheet.sheet_state == "visible":
                    width = max(len(texts) for _, texts in rows)
                    rows = [(number, texts + [""] * (width - len(texts))) for number, texts in rows]
                    sheets[sheet.title] = Rows(f'{path}, sheet "{sheet.title}"', rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and its XML parser through.
        raise InputError(
            f"{path}: is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    if not sheets:
        raise InputError(f"{path}: is empty.")
    return sheets


def cell_text(value: object) -> str:
    """A stored value as the text of a cell."""
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be mistaken for a thousand and more.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else " ".join(str(value).split())
