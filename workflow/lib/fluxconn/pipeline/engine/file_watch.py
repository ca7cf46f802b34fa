"""Notes the files that this process opens and the folders that it lists, through Python's audit events."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from fluxconn.core.caches import KERNELS, user_cache
from fluxconn.core.project import PACKAGE

Signature = tuple[int, int, int, int] | None
"""Changes whenever a file is written or replaced, even by its own content. None for an absent file."""

# These differ between a cluster's nodes, and libraries look into them as they are imported.
_SYSTEM_FOLDERS = (
    *("/etc", "/lib", "/proc", "/sys", "/usr/lib", "/var/cache"),
    *("/usr/share/locale", "/usr/share/zoneinfo"),
)
_DRAWING_FOLDERS = {"fonts", ".fonts", "matplotlib"}
_INSTALLED_FOLDERS = {"site-packages", "dist-packages"}
_FONT_ENDINGS = (".afm", ".otf", ".ttc", ".ttf")
# For an event that makes or removes something, the position of that path among its arguments.
_CHANGING_EVENTS = {"os.remove": 0, "os.rename": 1, "tempfile.mkdtemp": 0, "tempfile.mkstemp": 0}
_EVENTS = {"open", "import", "os.listdir", "os.scandir", *_CHANGING_EVENTS}


@dataclass
class FileWatch:
    """read: the files and folders, each with its signature when it was first opened. Some may be absent.

    recent: those that were opened since this was last emptied.
    written: the files and temporary folders that the process itself made or changed.
    """

    read: dict[Path, Signature] = field(default_factory=dict)
    recent: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)
    is_paused: bool = False

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For looking at the files that were noted."""
        self.is_paused = True
        try:
            yield
        finally:
            self.is_paused = False

    def note(self, path: Path) -> None:
        if path not in self.read:
            self.read[path] = signature_of(path)
        self.recent.add(path)

    def wrote(self, path: Path) -> bool:
        return path in self.written or not self.written.isdisjoint(path.parents)

    def is_input(self, path: Path) -> bool:
        """False for what the process wrote itself, and for a device or a pipe."""
        is_special = signature_of(path) is not None and not (path.is_file() or path.is_dir())
        return not is_special and not self.wrote(path)

    def is_unchanged(self, path: Path) -> bool:
        return signature_of(path) == self.read[path]


_watches: list[FileWatch] = []


@contextmanager
def watching() -> Iterator[FileWatch]:
    """In the block, the user's code is also always compiled from its source.

    Python's cache misses an edit within the same second, and numba's misses any edit of another file.
    """
    _listen()
    _watches.append(FileWatch())
    try:
        yield _watches[-1]
    finally:
        _watches.pop()


def note_reading(*paths: Path) -> None:
    """For files that may be opened by a library written in C, which raises no audit event."""
    for watch in _watches:
        for path in paths:
            watch.note(path)


def signature_of(path: Path) -> Signature:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def installed_name(path: Path) -> str | None:
    """For a file of fluxconn or of an installed package, its path below its folder of `sys.path`."""
    if path.is_relative_to(PACKAGE):
        return str(path.relative_to(PACKAGE.parent))
    for position, part in enumerate(path.parts):
        if part in _INSTALLED_FOLDERS:
            return "/".join(path.parts[position + 1 :])
    return None


@cache
def _listen() -> None:
    """A hook cannot be removed, so there is one for the life of the process."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _watches or _watches[-1].is_paused:
        return
    if event in _CHANGING_EVENTS:
        _note_writing(_absolute(arguments[_CHANGING_EVENTS[event]]))
    elif event == "open":
        _on_open(_absolute(arguments[0]), flags=arguments[2])
    elif event == "import":  # It names a file only for a compiled module, which is never opened.
        _note_if_relevant(_absolute(arguments[1]))
    elif "importlib" not in sys._getframe(1).f_code.co_filename:  # That lists every folder of sys.path.
        _note_if_relevant(_absolute(arguments[0] or "."))


def _on_open(path: Path | None, flags: int) -> None:
    if path is None:
        return
    if flags & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
        _note_writing(path)
    elif flags & os.O_DIRECTORY:
        return
    elif path.suffix == ".nbi" or (path.suffix == ".pyc" and path.parent.name == "__pycache__"):
        source = path.parent.with_name(f"{path.name.split('.')[0]}.py")
        if not _is_incidental(path) and installed_name(path) is None:
            # Both caches take this to mean that they are empty.
            raise FileNotFoundError(errno.ENOENT, "Not used for a plugin's code", str(path))
        if path.suffix == ".pyc":
            _note_if_relevant(source)
    else:
        _note_if_relevant(path)


def _note_writing(path: Path | None) -> None:
    if path is not None and not path.is_dir():  # A nameless temporary file is opened by its folder.
        for watch in _watches:
            watch.written.add(path)


def _note_if_relevant(path: Path | None) -> None:
    if path is not None and not _is_incidental(path):
        note_reading(path)


def _absolute(name: object) -> Path | None:
    """None for a descriptor, and for a name such as "<string>"."""
    if not isinstance(name, str | bytes | os.PathLike) or os.fsdecode(name).startswith("<"):
        return None
    path = Path(os.fsdecode(name)).absolute()
    return Path(os.path.realpath(path)) if ".." in path.parts else path


def _is_incidental(path: Path) -> bool:
    """Whether it is part of the system, of Python or of a cache, and so no input of a study."""
    if KERNELS in path.parts or path.suffix in _FONT_ENDINGS or path.name.startswith("fontlist-"):
        return True
    if installed_name(path) is not None:
        return False
    is_for_drawing = path.suffix not in (".py", ".pyc") and not _DRAWING_FOLDERS.isdisjoint(path.parts[-3:])
    return is_for_drawing or str(path).startswith(_incidental_folders())


@cache
def _incidental_folders() -> tuple[str, ...]:
    standard_library = Path(os.__file__).parent
    # Atlases are checked against their checksums as they enter the cache.
    atlases = os.environ.get("FLUXCONN_CACHE") or user_cache() / "fluxconn"
    return tuple(f"{folder}/" for folder in (*_SYSTEM_FOLDERS, standard_library, atlases))
