"""Reads the table that names the values of a user's label image."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.columns import Columns, content_rows, with_header
from fluxconn.files.numbers import is_missing, is_number
from fluxconn.inputs.sides import SIDES

_VALUE = (
    "index",
    "id",
    "value",
    "roi_label",
    "label_id",
    "code",
    "number",
    "node",
    "label",
    "roi",
    "component",
)
_NAME = ("name", "roi_name", "label_name", "region_name", "region", "label", "roi", "difumo_names")
# The later ones are XCP-D's, MSDL's and DiFuMo's.
_NETWORK = ("network", "network_label", "net_name", "yeo_networks7")


def read_label_table(path: Path, present: np.ndarray, of_maps: bool = False) -> pd.DataFrame:
    """Columns name, hemisphere and network, indexed by label value.

    present: the image's values. of_maps: they count maps from 1, which the table may count from 0.
    """
    table, value, name = _find_columns(path)
    names = table.cells(name)
    values = table.numbers(value) if value else np.arange(1.0, len(names) + 1)
    if of_maps and np.array_equal(np.sort(values), present - 1):
        values = values + 1
    if not value and not np.array_equal(values, present):
        raise InputError(
            f"{path}: lists {len(names)} names with no label values, but the image's labels are not 1 to "
            f"{len(names)}. Give the table the columns `index` and `name`."
        )
    if (values % 1).any():
        raise InputError(f"{path}: the label value {values[values % 1 != 0][0]:g} is not a whole number.")
    labels = pd.DataFrame({"name": names, "hemisphere": "", "network": ""}, index=values.astype(int))
    if "hemisphere" in table.names:
        labels["hemisphere"] = [SIDES.get(cell.lower(), "") for cell in table.cells("hemisphere")]
    if column := next((name for name in _NETWORK if name in table.names), None):
        labels["network"] = ["" if is_missing(cell) else cell for cell in table.cells(column)]
    labels = labels[labels.index > 0].sort_index()
    if labels.index.has_duplicates:
        raise InputError(
            f"{path}: lists the label values {listing(labels.index[labels.index.duplicated()])} twice."
        )
    if len(unnamed := np.setdiff1d(present, labels.index[labels["name"] != ""])):
        raise InputError(f"{path}: has no name for the image's labels {listing(unnamed)}.")
    return labels


def _find_columns(path: Path) -> tuple[Columns, str | None, str]:
    """The table, and its columns of values and of names."""
    rows = content_rows(path)
    for start, (_, cells) in enumerate(rows[:10]):
        header = [re.sub(r"[\s.-]+", "_", cell.lower()) for cell in cells]
        if not {*header} & {*_NAME} or any(map(is_number, cells)) or start == len(rows) - 1:
            continue
        table = with_header(path, header, rows[start + 1 :])
        first = dict(zip(table.names, table.rows[0][1], strict=True))
        value = next((column for column in _VALUE if is_number(first.get(column, ""))), None)
        if name := next((column for column in _NAME if column in first and column != value), None):
            return table, value, name
    # With no header: a lookup table as FreeSurfer writes it, or one name on each line.
    if all(is_number(cells[0]) and cells[1:] and not is_number(cells[1]) for _, cells in rows):
        named = [(line, [cells[0], _leading_words(cells[1:])]) for line, cells in rows]
        return with_header(path, ["index", "name"], named), "index", "name"
    if all(len(cells) == 1 and not is_number(cells[0]) for _, cells in rows):
        return with_header(path, ["name"], rows), None, "name"
    raise InputError(
        f"{path}: needs a header with the columns `index` and `name`, and rows under it. "
        f"It begins: {listing(rows[0][1])}."
    )


def _leading_words(cells: list[str]) -> str:
    """A name with spaces in it, without the colour's three or four numbers that may follow."""
    numbers = next(count for count, cell in enumerate(reversed(cells)) if cell and not is_number(cell))
    return " ".join(filter(None, cells[: len(cells) - min(numbers, 4)] if numbers >= 3 else cells))
