"""Folders for what can be made again, on machines whose home folder cannot be written. Private."""

import os
import tempfile
from pathlib import Path

KERNELS = "fluxconn-kernels"
"""The name of the folder of compiled kernels, wherever it lies."""


def user_cache() -> Path:
    """Where programs keep their caches. It may be read-only, or not exist."""
    # Unlike Path's, this expanduser does not raise for a user with no home.
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111


def can_write(folder: Path) -> bool:
    """Makes the folder, if need be, and tries a file in it. Permissions alone do not tell."""
    if not folder.is_absolute():
        return False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def writable_cache() -> Path | None:
    """`user_cache`, or else a lasting folder among the temporary files that no other user can enter."""
    if can_write(user_cache()):
        return user_cache()
    try:
        folder = Path(tempfile.gettempdir(), f"fluxconn-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        # Caches hold code, so a folder that someone else made under this name will not do.
        is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
        return folder if is_private and can_write(folder) else Path(tempfile.mkdtemp(prefix="fluxconn-"))
    except OSError:
        return None


def environment_with_cache(folder: Path) -> dict[str, str]:
    """Variables that send the caches of Snakemake and matplotlib there, and leave the atlases in place."""
    variables = {"XDG_CACHE_HOME": str(folder)}
    atlases = user_cache() / "fluxconn"
    if not os.environ.get("FLUXCONN_CACHE") and os.access(atlases, os.R_OK):
        variables["FLUXCONN_CACHE"] = str(atlases)
    return variables


def move_cache_if_read_only() -> None:
    """For this process and all that it starts."""
    folder = writable_cache()
    if folder is not None and folder != user_cache():
        os.environ.update(environment_with_cache(folder))
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
