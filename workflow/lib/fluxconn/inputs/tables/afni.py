"""AFNI's tables: the .netcc files of 3dNetCorr, and the statistics of 3dROIstats."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.grid import Grid
from fluxconn.files.numbers import is_missing, to_number
from fluxconn.files.text import read_text

_CORRELATION = "CC"
_LABELS = ""
# 3dROIstats heads each column with a statistic and the region's label. The first four are series.
_SIGNALS = ("Mean", "NZMean", "Med", "NZMed")
_STATISTIC = re.compile(
    r"(?P<name>(NZ)?(Mean|Med|Sigma|Min|Max|Sum|Mod|count|Volume)|Key|w?pc(\d[xyz]|[a-z]+\d?))"
    r"[_ ](?P<region>.+)",
    re.IGNORECASE,
)
_OF_AFNI = re.compile(r"NZ|Sigma_")


def one_statistic(path: Path, grid: Grid, wanted: str | None) -> Grid:
    """Of 3dROIstats's columns, those of the statistic `wanted`, or else of the mean. Other grids pass."""
    labels = grid.column_labels or [""]
    if not _STATISTIC.fullmatch(labels[0]):
        return grid
    matches = [match for label in labels if (match := _STATISTIC.fullmatch(label))]
    regions: dict[str, list[str]] = defaultdict(list)
    for match in matches:
        regions[match["name"]].append(match["region"])
    if len(matches) < len(labels) or len(set(map(tuple, regions.values()))) > 1:
        return grid
    written = {name.lower(): name for name in regions}
    preferred = [wanted.lower()] if wanted else map(str.lower, _SIGNALS)
    chosen = next((written[name] for name in preferred if name in written), None)
    if chosen is None and not wanted and (len(regions) == 1 and not _OF_AFNI.match(labels[0])):
        return grid  # Regions may be called "mod_1" and "mod_2".
    if chosen is None:
        raise InputError(
            f"{path}: has no {wanted or 'Mean'} of each region. Its statistics: {listing(regions)}. To read "
            "one of those, name it as input.variable."
        )
    notes = [*grid.notes, *_of_several_images(grid.row_labels or [])]
    if len(regions) > 1 and not wanted:
        notes.append(
            f"Each region has the columns {listing(regions)}, of which {chosen} was read. input.variable "
            "chooses another."
        )
    rows_are_sub_bricks = grid.row_labels and re.search(r"\d\[.*\]$", grid.row_labels[0])
    columns = [column for column, match in enumerate(matches) if match["name"] == chosen]
    return replace(
        grid,
        shape=(grid.shape[0], len(columns)),
        values=None if grid.values is None else grid.values[:, columns],
        column_labels=[labels[column] for column in columns],
        frames_down=True if rows_are_sub_bricks else grid.frames_down,
        notes=tuple(notes),
    )


def _of_several_images(row_labels: list[str]) -> list[str]:
    """Given several images, 3dROIstats counts the sub-bricks of each from 0."""
    starts = sum(bool(re.search(r"(^|_)0(\[.*\])?$", label)) for label in row_labels)
    if not 1 < starts < len(row_labels):
        return []
    return ["The sub-bricks start from 0 more than once. If those are several runs, set input.run_frames."]


def read_netcc(path: Path, variable: str | None) -> Grid:
    """The matrix named `variable`, such as PC.

    Rows of labels come first, then each matrix under a comment.
    """
    blocks: dict[str, list[tuple[int, str]]] = {_LABELS: []}
    title = _LABELS
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if (named := re.fullmatch(r"\s*#\s*(\w+)\s*", line)) and named[1] != "WITH_ROI_LABELS":
            title = named[1]
        elif line.strip() and not line.lstrip().startswith("#"):
            blocks.setdefault(title, []).append((number, line))
    heading = blocks.pop(_LABELS)
    wanted = variable or _CORRELATION
    if wanted not in blocks or not heading:
        raise InputError(
            f'{path}: has no matrix "{wanted}" under a row of labels (input.variable). '
            f"It has: {listing(blocks) or 'none'}."
        )
    size = len(heading[-1][1].split())
    limits.refuse_above(path, size, limits.REGIONS, "regions")
    if len(blocks[wanted]) != size:
        raise InputError(f"{path}: labels {size} regions, but {wanted} has {len(blocks[wanted])} rows.")
    numbers = _row(path, *heading[-1], size)
    first = heading[0][1].strip()
    names = [name.strip() for name in first.split("\t" if "\t" in first else None)]
    if len(names) != size or not np.isfinite(numbers).all():
        raise InputError(f"{path}: line {heading[0][0]} does not label each of the {size} regions.")
    labels = [int(number) for number in numbers]
    # With no label table, AFNI names each region by its padded number.
    names = list(map(str, labels)) if all(map(str.isdigit, names)) else names
    values = np.array([_row(path, number, line, size) for number, line in blocks[wanted]])
    return Grid((size, size), values, names, names, label_numbers=labels)


def _row(path: Path, number: int, line: str, size: int) -> list[float]:
    values = [np.nan if is_missing(cell) else to_number(cell) for cell in line.split()]
    if len(values) != size or None in values:
        raise InputError(f"{path}: line {number} does not hold {size} numbers.")
    return [value for value in values if value is not None]
