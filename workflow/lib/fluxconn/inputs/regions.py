"""The user's table of regions, for series and matrices that come with none."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.core.data import region_table
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.columns import Columns, content_rows
from fluxconn.files.numbers import is_missing, to_number
from fluxconn.files.text import read_rows
from fluxconn.inputs.people.review import one_word_twice
from fluxconn.inputs.people.subject_ids import spelt_alike
from fluxconn.inputs.sides import SIDES

_NAME_COLUMNS = ("name", "region", "roiname", "regionname", "labelname", "label")
_NUMBER_COLUMNS = (
    *("index", "id", "number", "order", "position", "column", "idx", "no", "num", "value", "code", "label"),
    *(
        f"{noun}{word}"
        for noun in ("roi", "region", "parcel", "node", "label")
        for word in ("label", "id", "index", "number", "no", "")
    ),
    *("", "unnamed:0"),
)
_NUMBERED = re.compile(r"#?(?:(?:nz)?(?:mean|med|median)_|x(?=\d))?(\d+)", re.IGNORECASE)
# A medial region's stated centre may lie this far across the midline.
_MIDLINE_MM = 10


@dataclass(frozen=True)
class RegionFile:
    """`written`: the names before any was told apart by its hemisphere. `numbers`: its `index` column."""

    path: Path
    table: pd.DataFrame
    written: list[str]
    numbers: list[int] | None
    warnings: list[str]


def read_regions(path: Path) -> pd.DataFrame:
    return read_region_file(path).table


def read_region_file(path: Path) -> RegionFile:
    columns = _columns(path)
    name_column = next(name for name in _NAME_COLUMNS if name in columns.names)
    written = columns.cells(name_column)
    table = region_table(written)
    for heading in {"hemisphere", "hemi"} & {*columns.names}:
        table["hemisphere"] = [SIDES.get(cell.lower(), "") for cell in columns.cells(heading)]
    if not written:
        raise InputError(f"{path}: has a header but no regions.")
    if "" in written:
        raise InputError(f"{path}: line {columns.rows[written.index('')][0]} has no name. Name or remove it.")
    repeated = table["name"].duplicated(keep=False) & (table["hemisphere"] != "")
    table.loc[repeated, "name"] += "_" + table["hemisphere"][repeated]
    if len(faulty := table["name"][table["name"].duplicated()]):
        raise InputError(
            f"{path}: the names {listing(map(repr, faulty))} are repeated. Give each region a name of its "
            "own, or tell pairs apart by a `hemisphere` column."
        )
    if "network" in columns.names:
        cells = ["" if is_missing(cell) else cell for cell in columns.cells("network")]
        commonest = {cell.casefold(): cell for cell, _ in reversed(Counter(cells).most_common())}
        table["network"] = [commonest[cell.casefold()] for cell in cells]
    for axis in {*"xyz"} & {*columns.names}:
        table[axis] = columns.numbers(axis, lambda row: True)
    warnings = [f"{path.name}: {sentence}" for sentence in _doubts(table)]
    return RegionFile(path, table, written, _numbers(columns, name_column), warnings)


def _columns(path: Path) -> Columns:
    rows = [row for row in read_rows(path).rows if not row[1][0].startswith("#")] or content_rows(path)
    plain = ([re.sub(r"[\s_.-]", "", cell.lower()) for cell in cells] for _, cells in rows)
    start, header = next(
        ((row, headings) for row, headings in enumerate(plain) if {*headings} & {*_NAME_COLUMNS}), (0, None)
    )
    if header is None:
        raise InputError(f"{path}: needs a header with a `name` column. It begins: {listing(rows[0][1])}.")
    body = [(line, cells) for line, cells in rows[start + 1 :] if cells != rows[start][1]]
    # A last row that fills one cell of several is a note if it is a sentence, and else a region.
    while (
        len(header) > 1 and body and not any(body[-1][1][1:]) and re.search(r": |( \S+){3}", body[-1][1][0])
    ):
        body.pop()
    if body and all(len(cells) == len(header) + 1 and cells[0].isdigit() and cells[-1] for _, cells in body):
        header = ["", *header]  # R's write.table gives its row numbers no heading.
    for line, cells in body:
        if any(cells[len(header) :]):
            raise InputError(f"{path}: line {line} has {len(cells)} cells under a header of {len(header)}.")
    return Columns(path, header, [(line, cells + [""] * (len(header) - len(cells))) for line, cells in body])


def _numbers(columns: Columns, name_column: str) -> list[int] | None:
    for heading in _NUMBER_COLUMNS:
        if heading != name_column and heading in columns.names:
            position = columns.names.index(heading)
            numbers = [to_number(cells[position]) for _, cells in columns.rows]
            whole = [int(number) for number in numbers if number is not None and number.is_integer()]
            if len(set(whole)) == len(numbers):
                return whole
    return None


def _doubts(table: pd.DataFrame) -> Iterator[str]:
    """Columns that contradict each other, as when only some were sorted, and networks spelt in two ways."""
    named = np.array(_sides(table["name"]))
    given = table["hemisphere"].to_numpy()
    if len(wrong := table["name"][(named != "") & (given != "") & (named != given)]):
        yield f"the hemisphere contradicts the name for {listing(wrong, 5)}. Were only some columns sorted?"
    side = np.where(given != "", given, named)
    across = ((side == "L") & (table["x"] > _MIDLINE_MM)) | ((side == "R") & (table["x"] < -_MIDLINE_MM))
    if across.any():
        crossed = listing(table["name"][across], 5)
        yield f"x lies in the other hemisphere for {crossed}. In MNI, left is negative."
    for names in spelt_alike(table["name"])[:5]:
        yield f"{listing(map(repr, names))} are used as different regions. Is one entered twice?"
    sizes = Counter(filter(None, table["network"])).most_common(60)
    for (one, many), (other, few) in combinations(sizes, 2):
        if one_word_twice(one, other, rare=few == 1 < many - 1):
            yield f'"{one}" and "{other}" are used as two networks. If they are one, spell them alike.'


def label_numbers(names: Sequence[str]) -> list[int] | None:
    """The atlas's values, where names such as 2001 or AFNI's Mean_2001 give nothing else."""
    matches = [_NUMBERED.fullmatch(name) for name in names]
    return [int(match[1]) for match in matches if match] if names and all(matches) else None


def name_keys(names: Sequence[str]) -> list[str]:
    """Names without case or punctuation, which R and spreadsheets change, unless that confuses two."""
    numbers = label_numbers(names)
    keys = (
        list(map(str, numbers)) if numbers else [re.sub(r"^x(?=\d)|[\W_]+", "", n.casefold()) for n in names]
    )
    return keys if len(set(keys)) == len(keys) else list(names)


def _sides(names: Iterable[str]) -> list[str]:
    """Where names also end in a small m, a or p (medial, anterior, posterior), a small l means lateral."""
    split_names = [re.split(r"[\W_]+", name) for name in names]
    l_is_lateral = any(words[-1] in ("m", "a", "p") for words in split_names)
    sides = []
    for words in split_names:
        if l_is_lateral and words[-1] == "l":
            words.pop()
        named = {SIDES[word.lower()] for word in words if word.lower() in SIDES}
        sides.append(named.pop() if len(named) == 1 else "")
    return sides


def with_sides_from_names(table: pd.DataFrame) -> pd.DataFrame:
    """Fill in the hemisphere where a name shows it, as in Precentral_L or 7Networks_LH_Vis_1."""
    pairs = zip(table["hemisphere"], _sides(table["name"]), strict=True)
    return table.assign(hemisphere=[known or named for known, named in pairs])
