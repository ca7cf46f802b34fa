"""An analysis's folder. summary.json is written after the numbers, and lists the files that belong to it."""

import fcntl
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from fluxconn.core.data import Run
from fluxconn.core.exports import CompactConnectomes, RowTable
from fluxconn.core.result import Connectomes, Drawing, Result, Table
from fluxconn.files.atomic import PARTIAL, read_json, without_waiting, write_arrays, write_json, writing
from fluxconn.files.tsv import text_columns, tsv_text
from fluxconn.files.wide import write_table, write_wide
from fluxconn.results import layout, networks
from fluxconn.results.compact import write_compact_connectomes, write_compact_table
from fluxconn.results.connectomes import FileLabels, write_connectomes
from fluxconn.results.ledger import LEDGER, Ledger

SUMMARY = "summary.json"
_RESERVED = ("method", "settings", "findings", "warnings", "about")


class FigureFiles(NamedTuple):
    """`contents` are by file extension."""

    name: str
    caption: str
    contents: dict[str, bytes]

    @classmethod
    def of(cls, figure: Drawing) -> "FigureFiles":
        numbers = tsv_text(figure.data).encode("utf-8", errors="backslashreplace")
        return cls(figure.name, figure.caption, figure.images | {"tsv": numbers})


class ResultWriter:
    """Replaces an earlier result, and leaves every other file in its folder alone."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: list[str] = []
        earlier = read_summary(folder)
        self.ledger = Ledger(folder, also=[SUMMARY, *earlier["about"]["files"]] if earlier else [])
        self.ledger.clear()
        for unfinished in list(folder.rglob(f".*{PARTIAL}")):
            unfinished.unlink()

    def _path(self, subfolder: str, name: str, extension: str) -> Path:
        # An identifier may hold any script's letters and marks, but cannot start with a digit.
        as_identifier = "_" + name.replace("-", "_").replace(".", "_")
        if not (name and (as_identifier.isidentifier() or name.isalnum())):
            raise ValueError(f'"{name}" cannot name a table or figure: use letters, digits, _ and -.')
        self._files.append(f"{subfolder}{name}.{extension}")
        return self.ledger.claim(self._files[-1])

    def write(
        self,
        result: Result,
        figures: Iterable[FigureFiles],
        runs: Sequence[Run],
        head: dict[str, Any],
        about: dict[str, Any],
        labels: FileLabels | None = None,
    ) -> None:
        """The numbers are stored whole before the first figure is asked for, so no fault there loses them.

        head, about: what summary.json starts with, and has under "about". labels: for the runs' own files.
        """
        if taken := [key for key in _RESERVED if key in result.summary]:
            raise ValueError(f"The summary may not use the keys {taken}.")
        tables = {name: self._write_table(name, table) for name, table in result.tables.items()}
        if result.arrays:
            write_arrays(self._path("", "arrays", "npz"), result.arrays.items(), compress=True)
        with without_waiting():
            if result.connectomes:
                self._write_connectomes(result.connectomes, runs, labels or {})
            claim = partial(self._path, networks.FOLDER)
            stored = networks.write_networks(result.networks, runs, claim) if result.networks else {}
        captions: dict[str, str] = {}
        about = about | {
            "format": layout.FORMAT,
            "description": result.description,
            "runs": [{"id": run.id, "networks": None} | stored.get(row, {}) for row, run in enumerate(runs)],
            "tables": tables,
            "figures": captions,
            "files": self._files,
        }
        summary = head | {"findings": result.findings, "warnings": result.warnings} | result.summary
        write_json(self.ledger.claim(SUMMARY), summary | {"about": about}, indent=1)
        try:
            for figure in figures:
                captions[figure.name] = self.write_figure(figure)
        finally:
            write_json(self._folder / SUMMARY, summary | {"about": about}, indent=1)
            self.ledger.seal()

    def _write_table(self, name: str, table: Table) -> dict[str, Any]:
        """Returns its entry in summary.json."""
        entry = {"caption": table.caption, "show": table.show}
        if not isinstance(table, RowTable):
            write_table(self._path("", name, "tsv"), table.data)
            return entry | {"rows": len(table.data), "text_columns": text_columns(table.data)}
        entry |= {"rows": len(table.labels), "text_columns": text_columns(table.labels)}
        if table.compact:
            write_compact_table(table, partial(self._path, f"{name}/"))
            return entry | {"compact": True}
        rows = map(table.row, range(len(table.labels)))
        write_wide(self._path("", name, "tsv"), table.labels, table.columns, rows)
        return entry

    def _write_connectomes(self, connectomes: Connectomes, runs: Sequence[Run], labels: FileLabels) -> None:
        claim = partial(self._path, "connectomes/")
        if isinstance(connectomes, CompactConnectomes):
            write_compact_connectomes(connectomes, runs, claim)
        else:
            write_connectomes(connectomes, runs, claim, labels)

    def write_figure(self, figure: FigureFiles) -> str:
        for extension, content in figure.contents.items():
            with writing(self._path("figures/", figure.name, extension)) as file:
                file.write(content)
        return figure.caption


@contextmanager
def replacing(folder: Path) -> Iterator[ResultWriter]:
    """The folder's one writer. A job that outlived a killed run may still be at work in it."""
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield (writer := ResultWriter(folder))
        writer.ledger.seal()
    finally:
        os.close(handle)


def read_summary(folder: Path, key: str | None = None) -> dict[str, Any] | None:
    """The summary, if the folder holds the result with this key, or with no key given, any result."""
    try:
        summary = read_json(folder / SUMMARY)
        return summary if key in (summary["about"]["key"], None) and "files" in summary["about"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_whole(folder: Path, key: str) -> bool:
    summary = read_summary(folder, key)
    return summary is not None and all((folder / name).exists() for name in summary["about"]["files"])


def set_aside_stale(output: Path, keys: dict[str, str]) -> None:
    """Move results that the config no longer asks for to superseded/, so that none passes for current."""
    superseded = output / layout.SUPERSEDED
    for ledger in list((output / layout.ANALYSES).glob(f"*/{LEDGER}")):
        folder = ledger.parent
        if read_summary(folder, keys.get(folder.name, "")) is None:
            names = (f"{folder.name}.{number}" for number in count(1))
            target = next(path for name in names if not (path := superseded / name).exists())
            target.parent.mkdir(exist_ok=True)
            folder.rename(target)
