"""Turns a column of a participants table into numbers or categories."""

import re
from collections import Counter
from collections.abc import Sequence

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.files.numbers import is_missing, is_number, proven_mark, to_number
from fluxconn.inputs.people.participants import Participants

Value = float | str | None

_MISSING_CODES = (-9999.0, -999.0)
_MISSING_WORDS = frozenset(["?", "--", "missing", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"])
# These can be real categories, so they count as missing only among numbers.
_NOT_A_NUMBER = frozenset(["none", "unknown", "pending"])
_UNIT = re.compile(
    r"[-(]?[$€£¥]\s*-?[\d.,]+\)?|-?[\d.,]+(\s*[%$€£¥]|\s+[^\W\d]+\.?)|\([\d.,]+\)|\d+[-/.]\d+[-/.]\d+.*"
)


def covariate(participants: Participants, name: str, runs: Sequence[RunId]) -> list[Value]:
    """Each run's number or category; None where it is missing."""
    cells = _present(participants, name, runs)
    position = participants.position(name)
    if position in map(participants.position, participants.settings.categorical):
        return _categories(cells, len(runs))
    where = f'{participants.table.source}: column "{name}"'
    fix = "If the column holds categories, list it under input.participants.categorical."
    if any(is_number(cell) for _, cell in cells.values()):
        cells = {row: found for row, found in cells.items() if found[1].casefold() not in _NOT_A_NUMBER}
        for line, cell in cells.values():
            if not is_number(cell):
                raise InputError(
                    f'{where}, line {line}: "{cell}" is not a number, but others there are. Correct it, or '
                    f"list it under input.participants.missing. {fix}"
                )
        decimal = _decimal_mark(participants, list(cells.values()), where)
        return [to_number(cells[row][1], decimal) if row in cells else None for row in range(len(runs))]
    for line, cell in cells.values():
        if _UNIT.fullmatch(cell):
            raise InputError(
                f'{where}, line {line}: "{cell}" is a date or has a unit. Write a plain number. {fix}'
            )
    values = _categories(cells, len(runs))
    levels = set(values) - {None}
    if len(levels) > max(6, len({runs[row].subject for row in cells}) / 2):
        examples = listing(sorted(map(str, levels)), 3)
        raise InputError(f"{where}: holds text that differs for most subjects ({examples}). {fix}")
    return values


def labels(participants: Participants, name: str, runs: Sequence[RunId]) -> list[Value]:
    """Each run's label, such as its family, as text even where it looks like a number."""
    return _categories(_present(participants, name, runs), len(runs))


def every_label(participants: Participants, name: str) -> list[str]:
    """The distinct values of a column in the whole table, whether or not their rows have a run."""
    codes = participants.own_codes(name)
    return [cell for cell in dict.fromkeys(participants.every_cell(name)) if not _means_missing(cell, codes)]


def _present(participants: Participants, name: str, runs: Sequence[RunId]) -> dict[int, tuple[int, str]]:
    """The line and cell of each run that has a value."""
    cells, codes = participants.cells(name, runs), participants.missing_codes(name, runs)
    return {row: found for row, found in enumerate(cells) if not _means_missing(found[1], codes[row])}


def _means_missing(cell: str, codes: Sequence[str]) -> bool:
    words = {code.casefold() for code in codes}
    numbers = {*_MISSING_CODES, *map(to_number, words)} - {None}
    coded = to_number(cell, proven_mark(cell) or ".") in numbers
    return is_missing(cell) or cell.casefold() in _MISSING_WORDS | words or coded


def _categories(cells: dict[int, tuple[int, str]], size: int) -> list[Value]:
    """Spellings that differ only in case or spacing become the commonest of them."""

    def plain(cell: str) -> str:
        return " ".join(cell.casefold().split())

    spellings = Counter(cell for _, cell in cells.values())
    commonest = {plain(cell): cell for cell, _ in reversed(spellings.most_common())}
    return [commonest[plain(cells[row][1])] if row in cells else None for row in range(size)]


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
