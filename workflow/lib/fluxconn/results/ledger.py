"""Which files in a folder fluxconn wrote. No other is ever deleted or replaced."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from fluxconn.core.errors import InputError
from fluxconn.files.atomic import write_text
from fluxconn.results.damage import changed_since, is_damaged

LEDGER = ".files"


class Ledger:
    """A line for each file: its name, entered before it is written, and then a tab and its hash.

    `also` names files that are known by other means to be fluxconn's.
    """

    def __init__(self, folder: Path, file: str = LEDGER, also: Iterable[str] = ()) -> None:
        self._folder, self._file = folder, folder / file
        self._hashes = dict.fromkeys(also, "")
        with suppress(FileNotFoundError):
            for line in self._file.read_text(encoding="utf-8", errors="replace").splitlines():
                name, _, known = line.partition("\t")
                self._hashes[name] = known

    def check(self, name: str) -> None:
        if name not in self._hashes and os.path.lexists(self._folder / name):
            raise InputError(
                f"{self._folder}: holds a {name} that fluxconn did not write. "
                "Move it, or choose another `output`."
            )

    def claim(self, name: str) -> Path:
        """The path, which may now be written."""
        self.check(name)
        self._keep_if_edited(name)
        self._hashes[name] = ""
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with self._file.open("a", encoding="utf-8") as file:
            file.write(name + "\n")
        return self._folder / name

    def seal(self) -> None:
        """Note what each file that a person could edit now holds."""
        for name, known in self._hashes.items():
            if not known and not name.endswith((".npz", ".log")) and (self._folder / name).is_file():
                self._hashes[name] = _hash(self._folder / name)
        write_text(self._file, "".join(f"{name}\t{known}\n" for name, known in self._hashes.items()))

    def clear(self) -> None:
        """Delete them all, in the order in which `also` and then the ledger name them."""
        for name in self._hashes:
            path = self._folder / name
            if path.is_file() and path.resolve().is_relative_to(self._folder.resolve()):
                self._keep_if_edited(name)
                path.unlink(missing_ok=True)
        self._hashes = {}
        self._file.write_text("")

    def altered(self, since: int) -> list[Path]:
        """The files that were damaged or edited. Only those that changed after `since`, in ns, are read."""
        paths = {name: self._folder / name for name in self._hashes}
        return [path for name, path in paths.items() if changed_since(path, since) and self._is_altered(name)]

    def _is_altered(self, name: str) -> bool:
        path = self._folder / name
        if path.suffix == ".npz":
            return is_damaged(path)
        return bool(self._hashes.get(name)) and path.is_file() and _hash(path) != self._hashes[name]

    def _keep_if_edited(self, name: str) -> None:
        path = self._folder / name
        if path.suffix != ".npz" and self._is_altered(name):
            copies = (path.with_stem(f"{path.stem}.edited-{number}") for number in count(1))
            path.rename(next(copy for copy in copies if not os.path.lexists(copy)))


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]
