"""Several participants tables as one, such as HCP's behavioural and restricted files."""

from collections.abc import Sequence
from statistics import median

from fluxconn.config.input import Input
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.files.text import Rows
from fluxconn.inputs.motion import LEAST_MEDIAN_DISPLACEMENT_MM, MOST_MEDIAN_DISPLACEMENT_MM
from fluxconn.inputs.people.covariates import covariate
from fluxconn.inputs.people.missing import agree
from fluxconn.inputs.people.participants import Participants, the_filled_cell
from fluxconn.inputs.people.read import read_participants
from fluxconn.inputs.people.visits import VisitTables, read_visits


def read_people(settings: Input, runs: Sequence[RunId]) -> Participants | None:
    """All that an input says of its people: the tables that it names, and BIDS's sessions and scans."""
    files = settings.participant_files
    named = [read_participants(file, runs) for file in files]
    tables = [*named, *read_visits(settings, runs)]
    if not tables:
        return None
    people = tables[0] if len(tables) == 1 and named else Joined(tables)
    for table in named:
        if isinstance(table.settings.missing, dict):
            for column in table.settings.missing:
                people.position(column)
    people.warnings += _motion_doubts(people, runs)
    return people


def _motion_doubts(people: Participants, runs: Sequence[RunId]) -> list[str]:
    """A column `mean_fd` stands for the runs' motion, in mm."""
    if not people.has("mean_fd"):
        return []
    try:
        stated = [value for value in covariate(people, "mean_fd", runs) if isinstance(value, float)]
    except InputError:
        return []  # It is reported where the column is used.
    if not stated or LEAST_MEDIAN_DISPLACEMENT_MM < median(stated) < MOST_MEDIAN_DISPLACEMENT_MM:
        return []
    return [f'The column "mean_fd" has a median of {median(stated):.3g}, which is not plausible in mm.']


class Joined(Participants):
    """Each column comes from the table that has it. Two that have it must agree.

    A column of sessions.tsv or scans.tsv gives way to a named table's, and is then `sessions.NAME`.
    """

    def __init__(self, parts: Sequence[Participants]) -> None:
        self._parts = parts
        source = " or ".join(dict.fromkeys(part.table.source for part in parts))
        table = Rows(source, [row for part in parts for row in part.table.rows], parts[0].table.delimiter)
        categorical = [name for part in parts for name in part.settings.categorical]
        settings = parts[0].settings.model_copy(update={"categorical": categorical})
        super().__init__(table, [], {}, settings, [line for part in parts for line in part.warnings])
        self.files = [file for part in parts for file in part.files]
        for part in parts:
            if isinstance(part, VisitTables):
                part.rename(self.has)
            self.header += [name for name in part.header if name not in self.header]

    def stated_codes(self, name: str) -> list[str]:
        """A list of codes is not for another named table's columns. A mapping may name any column."""
        named = any(part.has(name) for part in self._parts if not isinstance(part, VisitTables))
        return [
            code
            for part in self._parts
            if part.has(name) or not named or isinstance(part.settings.missing, dict)
            for code in part.stated_codes(name)
        ]

    def notes(self, name: str, runs: Sequence[RunId]) -> list[str]:
        notes = [note for part in self._parts if part.has(name) for note in part.notes(name, runs)]
        for part in self._parts:
            if isinstance(part, VisitTables) and part.has(qualified := f"{part.kind}.{name}"):
                pairs = zip(self.cells(name, runs), part.cells(qualified, runs), strict=True)
                if any(cell and not agree([cell, used]) for (_, used), (_, cell) in pairs):
                    notes.append(
                        f'The {part.kind}.tsv files give other values. To use those, write "{qualified}".'
                    )
        return notes

    def every_cell(self, name: str) -> list[str]:
        return [cell for part in self._parts if part.has(name) for cell in part.every_cell(name)]

    def cells(self, name: str, runs: Sequence[RunId]) -> list[tuple[int, str]]:
        self.position(name)
        columns = [part.cells(name, runs) for part in self._parts if part.has(name)]
        codes = self.stated_codes(name)
        cells = []
        for run, candidates in zip(runs, zip(*columns, strict=True), strict=True):
            if (cell := the_filled_cell(candidates, codes)) is None:
                values = " and ".join(f'"{value}"' for _, value in candidates if value)
                raise InputError(f'{self.table.source}: the tables differ in "{name}" for {run}: {values}.')
            cells.append(cell)
        return cells
