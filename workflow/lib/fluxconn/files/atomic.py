"""Writes files so that each is either whole or absent, however the process ends."""

import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from queue import Queue
from threading import Thread
from typing import IO, Any

import numpy as np

PARTIAL = ".fluxconn-partial"
_LARGE_BYTES = 16_000_000
_MOST_WAITING = 32

_recordings: list[list[Path]] = []
_guards: list[Callable[[Path], None]] = []
_waiting: list[Queue[Callable[[bool], None] | None]] = []


@contextmanager
def recording() -> Iterator[list[Path]]:
    """Gives a list, which grows by each file that is written in the block."""
    written: list[Path] = []
    _recordings.append(written)
    try:
        yield written
    finally:
        _recordings.pop()


@contextmanager
def guarded(guard: Callable[[Path], None]) -> Iterator[None]:
    """In the block, `guard` is given each file before it is put in place, and may raise to prevent that."""
    _guards.append(guard)
    try:
        yield
    finally:
        _guards.pop()


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(8)}{PARTIAL}")
    with ExitStack() as stack:
        stack.callback(partial.unlink, missing_ok=True)
        file = stack.enter_context(partial.open("wb"))
        yield file
        file.flush()
        for guard in _guards:
            guard(path)
        tidy = stack.pop_all()

    def settle(wanted: bool) -> None:
        with tidy:
            if wanted:
                os.fsync(file.fileno())
                file.close()
                partial.replace(path)
                for written in _recordings:
                    written.append(path)

    if _waiting:
        _waiting[-1].put(settle)
    else:
        settle(True)


@contextmanager
def without_waiting() -> Iterator[None]:
    """Work goes on while the disk takes each file. They appear in order, and all by the end of the block.

    After one has failed no other appears, and its error is raised at the end.
    """
    queue: Queue[Callable[[bool], None] | None] = Queue(_MOST_WAITING)
    errors: list[Exception] = []

    def settle_all() -> None:
        while settle := queue.get():
            try:
                settle(not errors)
            except Exception as error:
                errors.append(error)

    thread = Thread(target=settle_all, daemon=True)
    thread.start()
    _waiting.append(queue)
    try:
        yield
    finally:
        _waiting.pop().put(None)
        thread.join()
    if errors:
        raise errors[0]


def write_text(path: Path, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode("utf-8", errors="backslashreplace"))


def write_json(path: Path, value: object, indent: int | None = None) -> None:
    write_text(path, json.dumps(plain(value), indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def plain(value: Any) -> Any:
    """As strict JSON values: arrays become lists, paths text, and NaN null."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value


def write_arrays(path: Path, arrays: Iterable[tuple[str, np.ndarray]], compress: bool = False) -> None:
    """An .npz file, written one array at a time so that they need not all be in memory."""
    with writing(path) as file, zipfile.ZipFile(file, "w", compresslevel=1 if compress else None) as archive:
        for name, values in arrays:
            array = np.asarray(values)
            archive.compression = zipfile.ZIP_DEFLATED if compress and _repays(array) else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _repays(array: np.ndarray) -> bool:
    """Whether to compress it. A large array that hardly shrinks would take seconds."""
    if array.nbytes < _LARGE_BYTES:
        return True
    sample = array.flat[array.size // 2 : array.size // 2 + 2**16].tobytes()
    return len(zlib.compress(sample, 1)) < len(sample) / 3
