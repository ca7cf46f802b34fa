"""Finds the tables about the participants that lie among a user's data, for `fluxconn init`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from fluxconn.config.input import ParticipantsFile
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.levels import column_key
from fluxconn.files.numbers import is_number
from fluxconn.inputs.people.id_column import is_id_name
from fluxconn.inputs.people.participants import Participants
from fluxconn.inputs.people.read import SUFFIXES, read_participants
from fluxconn.inputs.tables.guess_pattern import PARTICIPANTS

# Opening a table takes a moment, and a folder with more holds the runs' own.
_MOST_OPENED = 20
_MOST_BYTES = 20_000_000
# A table of regions or of events has such a column too.
_IDS_OF_ANYTHING = ("id", "key", "label", "code")


def loose_tables(folders: Sequence[Path], runs: Sequence[RunId]) -> list[Path]:
    """The tables in these folders that are not named after one subject."""
    subjects = {run.subject for run in runs}
    return [
        path
        for folder in dict.fromkeys(folders)
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in SUFFIXES
        and path.is_file()
        and not path.name.startswith((".", "~$", "sub-"))
        and not path.name.lower().startswith(("readme", "license", "licence", "changes"))
        and (PARTICIPANTS.search(path.name) or subjects.isdisjoint(_words(path.stem)))
    ]


def _words(name: str) -> list[str]:
    """Whatever in a file's name could be an ID: its words, and its numbers."""
    return re.findall(r"[^\W_]+", name) + re.findall(r"\d+", name)


def tables_of_people(tables: Sequence[Path], runs: Sequence[RunId]) -> dict[Path, Participants]:
    """Those that are named as such, or that list the subjects. Each must add a column to those before it."""
    named = [path for path in tables if PARTICIPANTS.search(path.name)]
    others = [path for path in tables if path not in named and path.stat().st_size <= _MOST_BYTES]
    found: dict[Path, Participants] = {}
    columns: set[str] = set()
    for path in [*named, *others][:_MOST_OPENED]:
        with suppress(InputError):
            people = read_participants(ParticipantsFile(file=path), runs)
            new = {column_key(name) for name in people.header if not is_id_name(name, None)} - columns
            if new and (path in named or _lists_the_subjects(people, runs)):
                found[path] = people
                columns |= new
    return found


def _lists_the_subjects(people: Participants, runs: Sequence[RunId]) -> bool:
    """It has most of the runs, under IDs that could not be the numbers of something else."""
    if sum(bool(rows) for rows in people.rows.values()) <= len(runs) / 2:
        return False
    cells = next(rows for rows in people.rows.values() if rows)[0][1]
    return any(
        is_id_name(name, None) and not (column_key(name) in _IDS_OF_ANYTHING and is_number(cell))
        for name, cell in zip(people.header, cells, strict=False)
    )
