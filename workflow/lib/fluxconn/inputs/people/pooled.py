"""The participants tables of several inputs, as one."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fluxconn.config.input import ParticipantsFile
from fluxconn.core.data import RunId
from fluxconn.files.text import Rows
from fluxconn.inputs.people.participants import Participants

INPUT = "input"


class Pooled(Participants):
    """Each run's cells come from its own input's table. The further column `input` holds that input's name.

    origins: for each run, its input and what it is called there.
    """

    def __init__(
        self, tables: Mapping[str, Participants], origins: Mapping[RunId, tuple[str, RunId]]
    ) -> None:
        self._tables, self._origins = tables, origins
        parts = list(tables.values())
        source = " or ".join(dict.fromkeys(part.table.source for part in parts)) or "the inputs"
        rows = [row for part in parts for row in part.table.rows]
        categorical = [name for part in parts for name in part.settings.categorical]
        if not any(part.has(INPUT) for part in parts):
            categorical.append(INPUT)
        settings = ParticipantsFile(file=Path(), categorical=categorical)
        super().__init__(Rows(source, rows, parts[0].table.delimiter if parts else ""), [], {}, settings)
        for name in (*(name for part in parts for name in part.header), INPUT):
            if not self.has(name):
                self.header.append(name)

    def missing_codes(self, name: str, runs: Sequence[RunId]) -> list[list[str]]:
        """An input's codes hold for its own table, and so for any other input that shares that."""
        by_file: dict[Path, list[str]] = {}
        for table in self._tables.values():
            by_file.setdefault(table.settings.file, []).extend(table.stated_codes(name))
        codes = {label: by_file[table.settings.file] for label, table in self._tables.items()}
        return [codes.get(self._origins[run][0], []) for run in runs]

    def notes(self, name: str, runs: Sequence[RunId]) -> list[str]:
        return [
            note
            for label, its_runs in self._held(name, runs).items()
            for note in self._tables[label].notes(name, its_runs)
        ]

    def every_cell(self, name: str) -> list[str]:
        cells = [
            cell for table in self._tables.values() if table.has(name) for cell in table.every_cell(name)
        ]
        return cells or [cell for _, cell in self.cells(name, list(self._origins))]

    def cells(self, name: str, runs: Sequence[RunId]) -> list[tuple[int, str]]:
        if self.header[self.position(name)] == INPUT and not any(t.has(INPUT) for t in self._tables.values()):
            return [(0, self._origins[run][0]) for run in runs]
        by_origin = {
            (label, run): cell
            for label, its_runs in self._held(name, runs).items()
            for run, cell in zip(its_runs, self._tables[label].cells(name, its_runs), strict=True)
        }
        return [by_origin.get(self._origins[run], (0, "")) for run in runs]

    def _held(self, name: str, runs: Sequence[RunId]) -> dict[str, list[RunId]]:
        """For each input that has the column, its runs by their own names."""
        origins = [self._origins[run] for run in runs]
        holders = [label for label, table in self._tables.items() if table.has(name)]
        return {label: [run for origin, run in origins if origin == label] for label in holders}
