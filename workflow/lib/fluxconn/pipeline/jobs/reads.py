"""Records of the files that jobs read beyond those in their keys, such as a plugin's data.

A record is filed under the key of the work. Once a file in it has changed, that key is spent, and the work
gets the next one. So nothing need be deleted, and whatever was built on the work runs again too.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

from fluxconn.core.project import PACKAGE
from fluxconn.files.atomic import read_json, write_json
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.jobs.software import content_hash
from fluxconn.results import layout

ABSENT = "absent"
UNSTEADY = "changed while it was in use"
"""A state that no file ever has."""

_WRITTEN = "written"


@dataclass
class Reads:
    """Each file has its state. The user's are named from the config's folder.

    opened: the files that the job opened.
    possible: the folders that it listed, and the files that its code or settings name, opened or not.
    installed: files of fluxconn and of other packages, by `installed_name`.
    place: stands for the config's folder, since a plugin may know a file by its absolute path.
    """

    opened: dict[str, str] = field(default_factory=dict)
    possible: dict[str, str] = field(default_factory=dict)
    installed: dict[str, str] = field(default_factory=dict)
    place: str = ""


class ReadRecords:
    """Those of one output folder. `config_folder` is where the config is."""

    def __init__(self, output: Path, config_folder: Path, memo: Memo) -> None:
        self._output = output
        self._config_folder = config_folder
        self._memo = memo
        self.place = _digest(str(config_folder))

    def name_of(self, path: Path) -> str:
        return os.path.relpath(path, self._config_folder)

    def path_of(self, name: str) -> Path:
        return Path(os.path.normpath(self._config_folder / name))

    def state_of(self, path: Path) -> str:
        """A file's fingerprint, a hash of the names in a folder, or ABSENT."""
        try:
            if path.is_dir():
                return f"folder:{_digest([entry.name for entry in self.entries_of(path)])}"
            return self._memo.fingerprint(path)
        except (OSError, ValueError):
            return ABSENT

    def entries_of(self, folder: Path) -> list[Path]:
        """Less what running a study makes there."""
        made = {"__pycache__", ".snakemake"}
        return sorted(
            entry
            for entry in folder.iterdir()
            if entry.name not in made and not self._output.is_relative_to(entry)
        )

    def add(self, key: str, reads: Reads) -> None:
        self._store(key, asdict(reads))

    def add_written(self, paths: set[Path]) -> None:
        """Note that these files, which a plugin names, are its outputs and not its inputs."""
        self._store(_WRITTEN, sorted(map(self.name_of, paths)))

    @cached_property
    def written(self) -> set[Path]:
        return {self.path_of(name) for names in self._stored(_WRITTEN) for name in names or ()}

    def under(self, key: str) -> Iterator[Reads]:
        for stored in self._stored(key):
            yield Reads(installed={_WRITTEN: UNSTEADY}) if stored is None else Reads(**stored)

    def still_hold(self, key: str) -> bool:
        """Whether every file that was read for this key is as it was."""
        return all(map(self._holds, self.under(key)))

    def _holds(self, reads: Reads) -> bool:
        inputs = {
            name: state for name, state in reads.possible.items() if self.path_of(name) not in self.written
        }
        inputs |= reads.opened
        if reads.place != self.place and any(state != ABSENT for state in inputs.values()):
            return False
        if any(self.state_of(self.path_of(name)) != state for name, state in inputs.items()):
            return False
        return all(_installed_state(name) == state for name, state in reads.installed.items())

    def _store(self, folder: str, value: object) -> None:
        """Under its own hash, so that the like records of many jobs are one file."""
        path = self._output / layout.READS / folder / f"{_digest(value)}.json"
        if not path.exists():
            write_json(path, value)

    def _stored(self, folder: str) -> Iterator:
        """None stands for a record that is damaged."""
        for path in sorted((self._output / layout.READS / folder).glob("*.json")):
            try:
                value = read_json(path)
            except (OSError, ValueError):
                value = None
            yield value if _digest(value) == path.stem else None


def has_records(output: Path, key: str) -> bool:
    return any((output / layout.READS / key).glob("*.json"))


def _installed_state(name: str) -> str:
    candidates = (Path(folder, name) for folder in (str(PACKAGE.parent), *sys.path))
    return next((content_hash(path) for path in candidates if path.is_file()), ABSENT)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
