"""Turns a column of a participants table into numbers or categories."""

import re
from collections import Counter
from collections.abc import Sequence

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.numbers import is_number, proven_mark, to_number
from fluxconn.inputs.people.missing import is_code, is_no_number, means_missing, value_key
from fluxconn.inputs.people.participants import Participants

Value = float | str | None

_UNIT = re.compile(
    r"[-(]?[$€£¥]\s*-?[\d.,]+\)?|-?[\d.,]+(\s*[%$€£¥]|\s+[^\W\d]+\.?)|\([\d.,]+\)|\d+[-/.]\d+[-/.]\d+.*"
)
# So many categories are allowed even where few people have each, as with sites in a small study.
_FEW_CATEGORIES = 6
_IF_CATEGORIES = "If the column holds categories, list it under input.participants.categorical."

# For each run that has a value, by its position: the line and the cell.
Cells = dict[int, tuple[int, str]]


def covariate(participants: Participants, name: str, runs: Sequence[RunId]) -> list[Value]:
    """Each run's number or category; None where it is missing."""
    cells = _present(participants, name, runs)
    if participants.position(name) in map(participants.position, participants.settings.categorical):
        return _categories(cells, len(runs))
    where = f'{participants.table.source}: column "{name}"'
    if codes := codes_among_labels([cell for _, cell in cells.values()]):
        cells = {row: (line, cell) for row, (line, cell) in cells.items() if cell not in codes}
    if any(is_number(cell) for _, cell in cells.values()):
        return _numbers(participants, cells, len(runs), where)
    for line, cell in cells.values():
        if _UNIT.fullmatch(cell):
            raise InputError(
                f'{where}, line {line}: "{cell}" is a date or has a unit. Write a plain number. '
                f"{_IF_CATEGORIES}"
            )
    values = _categories(cells, len(runs))
    levels = set(values) - {None}
    subjects = {runs[row].subject for row in cells}
    if len(levels) > max(_FEW_CATEGORIES, len(subjects) / 2):
        examples = listing(sorted(map(str, levels)), 3)
        raise InputError(f"{where}: holds text that differs for most subjects ({examples}). {_IF_CATEGORIES}")
    return values


def codes_among_labels(cells: Sequence[str]) -> set[str]:
    """The numbers in a column that is mostly words, if each is a usual code for a missing value."""
    numbers = [cell for cell in cells if is_number(cell)]
    words = [cell for cell in cells if not (is_number(cell) or is_no_number(cell))]
    return set(numbers) if len(numbers) < len(words) and all(map(is_code, numbers)) else set()


def _numbers(participants: Participants, cells: Cells, size: int, where: str) -> list[Value]:
    cells = {row: (line, cell) for row, (line, cell) in cells.items() if not is_no_number(cell)}
    for line, cell in cells.values():
        if not is_number(cell):
            raise InputError(
                f'{where}, line {line}: "{cell}" is not a number, but others there are. Correct it, or '
                f"list it under input.participants.missing. {_IF_CATEGORIES}"
            )
    decimal = _decimal_mark(participants, list(cells.values()), where)
    return [to_number(cells[row][1], decimal) if row in cells else None for row in range(size)]


def labels(participants: Participants, name: str, runs: Sequence[RunId]) -> list[Value]:
    """Each run's label, such as its family, as text even where it looks like a number."""
    return _categories(_present(participants, name, runs), len(runs))


def every_label(participants: Participants, name: str) -> list[str]:
    """The distinct values of a column in the whole table, whether or not their rows have a run."""
    codes = participants.stated_codes(name)
    return [cell for cell in dict.fromkeys(participants.every_cell(name)) if not means_missing(cell, codes)]


def _present(participants: Participants, name: str, runs: Sequence[RunId]) -> Cells:
    cells = participants.cells(name, runs)
    codes = participants.missing_codes(name, runs)
    return {
        row: (line, cell) for row, (line, cell) in enumerate(cells) if not means_missing(cell, codes[row])
    }


def _categories(cells: Cells, size: int) -> list[Value]:
    """The spellings of one value become the commonest of them."""
    spellings = Counter(cell for _, cell in cells.values())
    commonest = {value_key(cell): cell for cell, _ in reversed(spellings.most_common())}
    return [commonest[value_key(cells[row][1])] if row in cells else None for row in range(size)]


def _decimal_mark(participants: Participants, cells: list[tuple[int, str]], where: str) -> str:
    proofs = {mark: (line, cell) for line, cell in cells if (mark := proven_mark(cell))}
    if len(proofs) == 2:
        (line, cell), (other_line, other) = sorted(proofs.values())
        raise InputError(
            f'{where}: "{cell}" on line {line} and "{other}" on line {other_line} differ in decimal mark.'
        )
    doubtful = [(line, cell) for line, cell in cells if to_number(cell, ".") != to_number(cell, ",")]
    if proofs or not doubtful:
        return next(iter(proofs), ".")
    line, cell = doubtful[0]
    table = participants.table
    elsewhere = {proven_mark(other) for _, row in table.rows for other in row} - {None}
    if "," not in cell and "," not in elsewhere and (elsewhere or table.delimiter != ";"):
        return "."
    if "," in cell and table.delimiter and elsewhere == {","}:
        return ","
    raise InputError(
        f'{where}, line {line}: "{cell}" could hold a decimal mark or a thousands separator. '
        "Remove thousands separators, or write one value of the column with four decimals."
    )
