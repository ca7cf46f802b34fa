"""A participants table's cells, by column and run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fluxconn.config.input import ParticipantsFile
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.levels import column_key
from fluxconn.core.wording import count, listing, suggestion
from fluxconn.files.columns import Row
from fluxconn.files.text import Rows
from fluxconn.inputs.people.missing import agree, means_missing


class SpareRows(str):
    """The warning of rows with no run, which says nothing where several inputs share the table."""


@dataclass
class Participants:
    """A table's cells, as text, for the runs that it has a row for. `first_row` follows the header."""

    table: Rows
    header: list[str]
    rows: dict[RunId, list[Row]]
    settings: ParticipantsFile
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    first_row: int = 0

    def position(self, name: str) -> int:
        """Where a column is, ignoring letter case and spacing if nothing matches exactly."""
        return find_column(name, self.header, self.table.source)

    def has(self, name: str) -> bool:
        return any(cell and column_key(cell) == column_key(name) for cell in self.header)

    def missing_codes(self, name: str, runs: Sequence[RunId]) -> list[list[str]]:
        """For each run, what the user has said stands for a missing value in this column."""
        return [self.stated_codes(name)] * len(runs)

    def stated_codes(self, name: str) -> list[str]:
        """Those that this table's settings give."""
        codes = self.settings.missing
        if isinstance(codes, list):
            return codes
        return [code for column in codes if column_key(column) == column_key(name) for code in codes[column]]

    def notes(self, name: str, runs: Sequence[RunId]) -> list[str]:
        """What the user should know of where this column comes from."""
        return []

    def every_cell(self, name: str) -> list[str]:
        """A column's cells in the whole table, whether or not their rows have a run."""
        position = self.position(name)
        rows = self.table.rows[self.first_row :]
        return [cells[position] for _, cells in rows if position < len(cells)]

    def cells(self, name: str, runs: Sequence[RunId]) -> list[tuple[int, str]]:
        """Each run's line and cell in a column; line 0 and an empty cell for a run with no row."""
        position = self.position(name)
        codes = self.stated_codes(name)
        cells = []
        for run in runs:
            candidates = [(line, row[position]) for line, row in self.rows.get(run, [])] or [(0, "")]
            if (cell := the_filled_cell(candidates, codes)) is None:
                raise InputError(
                    f"{self.table.source}: lines {listing(line for line, _ in candidates)} are all for "
                    f'{run}, and differ in "{name}". Keep one, tell them apart by a `session` column, or '
                    "choose among them with input.participants.rows."
                )
            cells.append(cell)
        return cells


def the_filled_cell(candidates: Sequence[tuple[int, str]], codes: Sequence[str]) -> tuple[int, str] | None:
    """Of the lines and cells that several rows or tables give a run, a filled one; None if they differ."""
    if len(candidates) == 1:
        return candidates[0]
    filled = [(line, cell) for line, cell in candidates if not means_missing(cell, codes)]
    return (filled or candidates)[0] if agree([cell for _, cell in filled]) else None


def find_column(name: str, header: list[str], source: str) -> int:
    positions = [column for column, cell in enumerate(header) if cell == name]
    positions = positions or [
        column for column, cell in enumerate(header) if cell and column_key(cell) == column_key(name)
    ]
    if len(positions) > 1:
        raise InputError(
            f'{count(len(positions), "column")} of {source} are called "{name}". Rename all but one.'
        )
    if not positions:
        columns = listing(filter(None, header), 30)
        hint = f" Write a list in brackets: [{name}]." if "," in name else suggestion(name, header)
        raise InputError(f'no column "{name}" in {source}.{hint} Its columns: {columns}.')
    return positions[0]
