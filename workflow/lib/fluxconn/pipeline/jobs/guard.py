"""Lets a job store nothing unless all that it has read is what was planned, and records what else it read."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fluxconn.core.errors import InputError
from fluxconn.core.project import PACKAGE, PROJECT
from fluxconn.files import atomic
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.engine.file_watch import FileWatch, Signature, installed_name, signature_of, watching
from fluxconn.pipeline.jobs import software
from fluxconn.pipeline.jobs.named_files import files_named_in
from fluxconn.pipeline.jobs.reads import UNSTEADY, ReadRecords, Reads
from fluxconn.results import layout
from fluxconn.results.results import SUMMARY, read_summary

_KNOWN_BY_VERSION = {*software.NUMERICAL_LIBRARIES.values(), *software.DRAWING_LIBRARIES.values()}
_PIPELINE_FOLDERS = (layout.WORK, layout.SERIES, layout.LOGS, layout.QUALITY, ".snakemake")


@dataclass(frozen=True)
class Expected:
    """What a job's plan counted on. Only JSON values.

    software: the spec that holds the versions of the libraries, and the hashes of fluxconn's files.
    files: the state of each input, by its absolute path.
    possible: the same, for those that it may not need. One that is no part of its key has no state.
    key: that of the work, under which its other reads are recorded. With none, they are not.
    earlier_keys: those of the work that it builds on.
    results: the key of each analysis whose folder it reads. Its own has none.
    fits: its key leaves out the code that only presents.
    tidies: it moves stale and edited outputs aside after reading them, so no output counts as its input.
    """

    software: str = ""
    files: dict[str, str] = field(default_factory=dict)
    possible: dict[str, str] = field(default_factory=dict)
    key: str = ""
    earlier_keys: list[str] = field(default_factory=list)
    results: dict[str, str] = field(default_factory=dict)
    fits: bool = True
    tidies: bool = False
    has_plugins: bool = False
    config_folder: str = "/"


@contextmanager
def guarding(root: Path, expected: Expected) -> Iterator["Guard"]:
    """Raises an InputError that names what has changed: at once, or in place of storing a file."""
    planned_software = atomic.read_json(root / expected.software)
    _check_versions(planned_software["versions"])
    with watching() as watch:
        guard = Guard(root, expected, planned_software["files"], watch)
        with watch.paused():
            guard.begin()
        with atomic.guarded(guard.before_storing):
            yield guard


def _check_versions(planned: dict[str, Any]) -> None:
    for name, version in software.installed_versions().items():
        if not f"{version}.".startswith(f"{planned[name]}."):
            raise InputError(
                f"this job has {name} {version}, but the run was planned with {planned[name]}, so nothing "
                "was stored. Run the same command again, in the installation that the jobs use."
            )


class Guard:
    """unplanned: what the job has read so far that its key does not cover."""

    def __init__(
        self, root: Path, expected: Expected, planned_code: dict[str, str], watch: FileWatch
    ) -> None:
        self._root = root
        self._expected = expected
        self._planned_code = planned_code
        self._watch = watch
        self._records = ReadRecords(root, Path(expected.config_folder), Memo())
        states = expected.possible | expected.files
        self._planned = {Path(name): state for name, state in states.items() if state}
        self._possible: dict[Path, tuple[Signature, str]] = {}
        self._searched: set[Path] = set()
        self._refusal: InputError | None = None
        self._modules_seen = 0
        self.unplanned = Reads(place=self._records.place)
        folders = [*_PIPELINE_FOLDERS, *(f"{layout.ANALYSES}/{name}" for name in expected.results)]
        if expected.tidies:
            folders.append(".")
        self._ignored = tuple(
            f"{folder}/" for folder in (*(root / name for name in folders), PROJECT / "resources")
        )

    def begin(self) -> None:
        for name, state in self._expected.files.items():
            if Path(name) not in self._records.written:
                self._require(Path(name), state)
        # The parts of one result must not come from two versions of a file.
        for key in (*self._expected.earlier_keys, self._expected.key):
            for reads in self._records.under(key) if key else ():
                for name, state in reads.opened.items():
                    self._require(self._records.path_of(name), state)
        for name, key in self._expected.results.items():
            folder = self._root / layout.ANALYSES / name
            if key and read_summary(folder, key) is None:
                raise self._refuse(folder)
        self._may_use(map(Path, self._expected.possible))
        self._check()

    def _require(self, path: Path, state: str) -> None:
        self._watch.note(path)
        if self._records.state_of(path) != state:
            raise self._refuse(path)

    def before_storing(self, path: Path) -> None:
        if self._watch.is_paused:  # It is a record of this guard's own.
            return
        with self._watch.paused():
            self._check()
            # No file of an analysis counts until its summary is there.
            is_part_of_result = path.is_relative_to(self._root / layout.ANALYSES) and path.name != SUMMARY
            if self._expected.key and not is_part_of_result:
                self._record()

    def _check(self) -> None:
        if self._refusal:
            raise self._refusal
        for path in sorted(self._watch.recent):
            if f"{path}/".startswith(self._ignored) or not self._watch.is_input(path):
                continue
            name = installed_name(path)
            if name is None or path in self._planned:
                self._check_users_file(path)
            elif path.is_file():
                self._check_installed_file(path, name)
        self._watch.recent.clear()
        if self._modules_seen != len(sys.modules):
            self._check_loaded_code()
            self._modules_seen = len(sys.modules)

    def _check_users_file(self, path: Path) -> None:
        state, name = self._records.state_of(path), self._records.name_of(path)
        is_steady = self._watch.is_unchanged(path)
        if path in self._planned and state != self._planned[path]:
            raise self._refuse(path)
        if path.is_dir():
            if path not in self._planned:
                self.unplanned.possible.setdefault(name, state if is_steady else UNSTEADY)
        elif not is_steady:
            raise self._refuse(path)
        elif path not in self._planned:
            self.unplanned.opened[name] = state
        if path.suffix == ".py" and self._expected.has_plugins and path not in self._searched:
            self._searched.add(path)
            self._may_use(files_named_in(path))

    def _check_installed_file(self, path: Path, name: str) -> None:
        if path.is_relative_to(PACKAGE):
            is_planned = software.content_hash(path) == self._planned_code.get(name)
            if path.suffix == ".py" and not (is_planned and self._watch.is_unchanged(path)):
                raise self._refuse(path)
        elif self._expected.has_plugins and name.partition("/")[0] not in _KNOWN_BY_VERSION:
            self.unplanned.installed[name] = software.content_hash(path)

    def _may_use(self, paths: Iterable[Path]) -> None:
        for path in paths:
            is_known = path in self._possible or str(path) in self._expected.files
            if not is_known and not f"{path}/".startswith(self._ignored):
                self._possible[path] = signature_of(path), self._records.state_of(path)

    def _check_loaded_code(self) -> None:
        """A worker may have imported it long before this job."""
        for name, loaded in software.loaded_code().items():
            if loaded != self._planned_code.get(name):
                raise self._refuse(PACKAGE.parent / name)
            if self._expected.fits and software.only_presents(name):
                self.unplanned.installed[name] = loaded

    def _record(self) -> None:
        outputs = {path for path in (*self._possible, *self._planned) if self._watch.wrote(path)}
        if outputs:
            self._records.add_written(outputs)
        for path, (signature, state) in self._possible.items():
            # A folder's signature changes with any file that comes and goes.
            if not path.is_dir() and signature_of(path) != signature:
                state = UNSTEADY
            if state != self._planned.get(path):
                self.unplanned.possible[self._records.name_of(path)] = state
        reads = self.unplanned
        reads.opened = {
            name: state
            for name, state in reads.opened.items()
            if not self._watch.wrote(self._records.path_of(name))
        }
        if self._expected.has_plugins or reads.opened or reads.possible or reads.installed:
            self._records.add(self._expected.key, reads)

    def _refuse(self, path: Path) -> InputError:
        """From now on the job stores nothing, whatever becomes of this error."""
        self._refusal = InputError(
            f"{path}: has changed since the run was planned, so nothing was stored. "
            "Run the same command again."
        )
        return self._refusal
