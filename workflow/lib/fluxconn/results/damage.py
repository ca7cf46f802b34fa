"""Finds stored files that are no longer as they were written, as after a copy that was cut short."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fluxconn.core.errors import InputError

# Damage in a zip file's headers can pass for a version, a cipher or a name that cannot be read.
_DECODING_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, KeyError, OSError)


def is_damaged(path: Path) -> bool:
    """For a .json or an .npz file. The latter has a checksum of each array, and is read whole."""
    try:
        if path.suffix == ".json":
            json.loads(path.read_bytes())
            return False
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is not None
    except (FileNotFoundError, PermissionError):
        return False
    except _DECODING_ERRORS:
        return True


def changed_since(path: Path, nanoseconds: int) -> bool:
    """By the time of its last change of any kind, which no copy and no editor can set back."""
    try:
        return path.stat().st_ctime_ns >= nanoseconds
    except OSError:
        return False


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """For reading a stored file in the block. Damage gives an InputError, and is mended by the next plan."""
    try:
        yield
    except Exception as error:
        if not is_damaged(path):
            raise
        with suppress(OSError):
            os.utime(path)  # A plan looks only at the files that have changed since the last one.
        raise InputError(f"{path}: is damaged. The next `fluxconn run` makes it again.") from error
