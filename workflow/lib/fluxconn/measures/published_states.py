"""A table of published states, for `states_from`: a row for each state, a column for each region or edge."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fluxconn.core.correlation import edges_of, matrices_from_edges
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing
from fluxconn.files import arrays
from fluxconn.files.grid import Grid, parse_grid, read_grid
from fluxconn.files.numbers import is_number
from fluxconn.files.spreadsheet import read_sheets

MOST_STATES = 50
_SUMMARY_ROWS = ("total", "sum", "mean", "average")
# What stands between two regions' names in the heading of an edge.
_SEPARATORS = ("-", "\N{EN DASH}", "_-_", "--", "_--_", "_", "__", ":", "|", "/", ".")


@dataclass(frozen=True, eq=False)
class PublishedStates:
    """patterns: states x features, in the cohort's order. names: the table's own, if it has any."""

    patterns: np.ndarray
    names: list[str] | None
    warnings: list[str]


def read_published_states(
    path: Path, regions: list[str], usable: np.ndarray, regional: bool
) -> PublishedStates:
    """Columns are matched by their headings, or else by their order.

    regions: the names of those in use. usable: flags them among all of the input's.
    regional: the features are regions. If not they are edges: a matrix's upper triangle row by row, or all
        of the matrix.
    """
    widths = sorted({_width(len(regions), regional), _width(len(usable), regional)})
    if not regional:
        widths += [len(regions) ** 2, len(usable) ** 2]
    values, headings, names = _states_in_rows(_read(path), widths)
    headings = None if headings is None or all(map(is_number, headings)) else headings
    columns = _named_columns(path, headings, regions, regional) if headings else None
    if columns is None and values.shape[1] not in widths:
        feature, other = ("region", "an edge") if regional else ("edge", "a region")
        raise InputError(
            f"{path}: has {count(len(values), 'row')} of {count(values.shape[1], 'number')}. It needs a row "
            f"for each state and a column for each {feature}, of which the data have {widths[0]:,}. If a "
            f"column is {other}, set the `estimator` that the states were made with."
        )
    if not 2 <= len(values) <= MOST_STATES:
        raise InputError(f"{path}: has {count(len(values), 'state')}. It needs 2 to {MOST_STATES}.")
    patterns = _in_order(path, values, usable, regional) if columns is None else values[:, columns]
    _check_values(path, patterns)
    warnings = []
    if headings and columns is None:
        warnings.append(
            f"The headings of {path.name} ({listing(headings, 3)}) are not the regions' names, so its "
            "columns were taken to be in the order of the data."
        )
    return PublishedStates(patterns, None if names is None or all(map(is_number, names)) else names, warnings)


def _width(regions: int, regional: bool) -> int:
    return regions if regional else regions * (regions - 1) // 2


def _read(path: Path) -> Grid:
    name = path.name.lower()
    if name.endswith(arrays.SUFFIXES):
        return _read_array(path)
    if not name.endswith(".xlsx"):
        return read_grid(path, None, None)
    sheets = read_sheets(path)
    if len(sheets) > 1:
        raise InputError(f"{path}: has several sheets ({listing(sheets)}). Save the states on their own.")
    (sheet,) = sheets.values()
    lines = [(number, "\t".join(cells)) for number, cells in sheet.rows]
    return parse_grid(path, lines, "", "\t", None, None, True)


def _read_array(path: Path) -> Grid:
    entries = arrays.entries(path).items()
    tables = [
        name
        for name, entry in entries
        if entry.kind == arrays.NUMBERS and len(entry.shape) == 2 and min(entry.shape) > 1
    ]
    if len(tables) != 1:
        raise InputError(f"{path}: holds {len(tables)} tables of numbers. Save the states on their own.")
    values = np.array(arrays.load(path, tables[0]), dtype=float)
    return Grid((values.shape[0], values.shape[1]), values)


def _states_in_rows(grid: Grid, widths: list[int]) -> tuple[np.ndarray, list[str] | None, list[str] | None]:
    """The values, the columns' headings and the rows' names. A table that was saved sideways is turned."""
    values, headings, names = np.asarray(grid.values), grid.column_labels, grid.row_labels
    if names and names[-1].casefold() in _SUMMARY_ROWS:
        values, names = values[:-1], names[:-1]
    numbered = any(np.array_equal(values[:, 0], first + np.arange(len(values))) for first in (0, 1))
    if numbered and values.shape[1] not in widths:
        values, headings = values[:, 1:], headings and headings[1:]
    if values.shape[1] not in widths and len(values) in widths:
        return values.T, names, headings
    return values, headings, names


def _named_columns(path: Path, headings: list[str], regions: list[str], regional: bool) -> list[int] | None:
    """Each feature's column; None if the headings name no feature."""
    places = {_folded(heading): place for place, heading in enumerate(headings)}
    folded = [_folded(name) for name in regions]
    columns: list[int | None]
    if regional:
        features, columns = regions, [places.get(name) for name in folded]
    else:
        pairs = list(zip(*np.triu_indices(len(regions), 1), strict=True))
        features = [f"{regions[a]}-{regions[b]}" for a, b in pairs]
        attempts = (
            [
                places.get(folded[a] + separator + folded[b], places.get(folded[b] + separator + folded[a]))
                for a, b in pairs
            ]
            for separator in _SEPARATORS
        )
        columns = min(attempts, key=lambda attempt: attempt.count(None))
    missing = [feature for feature, column in zip(features, columns, strict=True) if column is None]
    if len(missing) == len(features):
        return None
    if missing:
        raise InputError(f"{path}: has no column for {listing(missing, 6)}. Use the same atlas and names.")
    if len(places) < len(headings):
        raise InputError(f"{path}: has two columns with one heading.")
    return [column for column in columns if column is not None]


def _folded(name: str) -> str:
    """In lower case, with underscores for spaces."""
    return "_".join(name.casefold().split())


def _in_order(path: Path, values: np.ndarray, usable: np.ndarray, regional: bool) -> np.ndarray:
    """Without the regions that the cohort cannot use, and with each edge once."""
    if regional:
        return values[:, usable] if values.shape[1] == len(usable) else values
    if values.shape[1] in (_width(len(usable), False), _width(int(usable.sum()), False)):
        matrices = matrices_from_edges(values)
    else:
        side = round(values.shape[1] ** 0.5)
        matrices = values.reshape(len(values), side, side)
        if not np.allclose(matrices, matrices.transpose(0, 2, 1), atol=1e-4, equal_nan=True):
            raise InputError(f"{path}: its rows are as long as whole matrices, but are not symmetric.")
    return edges_of(matrices[:, usable][:, :, usable] if matrices.shape[1] == len(usable) else matrices)


def _check_values(path: Path, patterns: np.ndarray) -> None:
    incomplete = np.flatnonzero(~np.isfinite(patterns).all(axis=1))
    if len(incomplete):
        raise InputError(f"{path}: state {incomplete[0] + 1} has a missing or infinite value.")
    if len(np.unique(patterns, axis=0)) < len(patterns):
        raise InputError(f"{path}: holds the same state twice.")
