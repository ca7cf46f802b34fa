"""The data files of SPSS, Stata and SAS, as rows of text."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.code_pages import named_code_page
from fluxconn.files.spreadsheet import cell_text
from fluxconn.files.text import Rows, check_file

_READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
SUFFIXES = tuple(_READERS)


def read_statistics_file(path: Path, use_labels: bool, means_no_answer: Callable[[str], bool]) -> Rows:
    """The variables' names, and then each case. A value that the file declares missing is empty.

    use_labels: a variable whose values all have labels gives those.
    means_no_answer: whether a label, such as "Refused", stands for a missing value.
    """
    import pyreadstat

    check_file(path, limits.TABLE_BYTES)
    read = getattr(pyreadstat, _READERS[path.suffix.lower()])
    options = {"output_format": "dict", "encoding": named_code_page()}
    try:
        about = read(str(path), metadataonly=True, **options)[1]
        limits.refuse_above(
            path, (about.number_rows or 0) * about.number_columns, limits.TABLE_CELLS, "cells"
        )
        variables, about = read(str(path), **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        raise InputError(f"{path}: is damaged, or not a {path.suffix} file ({error}).") from error
    columns = [
        _cells(values, about.variable_value_labels.get(name, {}), use_labels, means_no_answer)
        for name, values in variables.items()
    ]
    rows = [list(variables), *map(list, zip(*columns, strict=True))]
    return Rows(str(path), [(line, cells) for line, cells in enumerate(rows, 1) if any(cells)])


def _cells(
    values: Sequence[Any], labels: Mapping[Any, str], use_labels: bool, means_no_answer: Callable[[str], bool]
) -> list[str]:
    unanswered = {value for value, label in labels.items() if means_no_answer(label)}
    values = [
        None if value in unanswered or (isinstance(value, float) and math.isnan(value)) else value
        for value in values
    ]
    # A scale with labels only at its ends stays a scale.
    if use_labels and all(value in labels for value in values if value not in (None, "")):
        return [cell_text(labels.get(value)) for value in values]
    return [cell_text(value) for value in values]
