"""Keeps compiled kernels on disk, so that none is ever stale, damaged, or meant for another processor.

Numba's cache watches only a kernel's own file, checks nothing that it loads, and lets processes that save at
the same moment mix their files up. So each kernel gets a cache folder of its own for each signature, named
after all that went into its machine code. A folder is filled in private, and then renamed into place.
"""

import hashlib
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding

from fluxconn.core.caches import KERNELS, can_write, writable_cache
from fluxconn.core.project import PACKAGE
from fluxconn.core.screen import show_from_job

_CHECKSUM = "checksum"
# A kernel sees only what its module imports at the top.
_IMPORT = re.compile(r"^(?:from|import) fluxconn([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
# Numba's settings that have no bearing on machine code.
_OTHER_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS")


def compiled_for(
    function: Callable[..., Any], code: str, options: dict[str, Any], signature: tuple[Any, ...]
) -> Any:
    """A numba dispatcher that is ready for arguments of these types.

    code: the `source_key` of the function's file when it was imported. options: those of `njit`.
    """
    root = _cache_root()
    if root is None:
        return numba.njit(**options)(function)
    source = Path(function.__code__.co_filename)
    key = _digest(_toolchain(), source, code, function.__qualname__, signature)
    folder = root / f"{source.stem}.{function.__name__}.{key}"
    if _is_intact(folder):
        return _through_cache(folder, function, options, signature)
    if folder.exists():
        show_from_job(f"warning: the compiled kernel in {folder} is damaged, and is made again.")
        shutil.rmtree(folder, ignore_errors=True)
    draft = root / f".draft.{secrets.token_hex(8)}"
    try:
        dispatcher = _through_cache(draft, function, options, signature)
        with suppress(OSError):  # Another process was quicker, or the disk is full.
            (draft / _CHECKSUM).write_text(_checksum(draft))
            draft.rename(folder)
    except OSError:
        dispatcher = numba.njit(**options)(function)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return dispatcher


def _through_cache(
    folder: Path, function: Callable[..., Any], options: dict[str, Any], signature: tuple[Any, ...]
) -> Any:
    """Loaded from the folder, or else compiled and saved there."""
    # Numba reads this setting, which NUMBA_CACHE_DIR sets, when it makes a dispatcher.
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    finally:
        config.CACHE_DIR = usual
    if dispatcher is not function:  # With NUMBA_DISABLE_JIT, it is.
        dispatcher.compile(signature)
    return dispatcher


@cache
def _cache_root() -> Path | None:
    """None if nothing can be written anywhere."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = (Path(chosen).absolute() if chosen else PACKAGE / "__pycache__") / KERNELS
    if can_write(root):
        return root
    fallback = writable_cache()
    return fallback / KERNELS if fallback and can_write(fallback / KERNELS) else None


@cache
def _toolchain() -> str:
    """The processor, the compiler and its settings."""
    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor.
        processor.append(binding.get_host_cpu_features().flatten())
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    names = sorted(name for name in os.environ if name.startswith("NUMBA_") and name not in _OTHER_SETTINGS)
    return _digest(processor, versions, [(name, os.environ[name]) for name in names])


def source_key(source: Path) -> str:
    """Of a file and all of the library that it imports, whose functions and constants may be compiled in."""
    digests: dict[Path, str] = {}
    waiting = [source]
    while waiting:
        path = waiting.pop()
        if path not in digests:
            digests[path], imported = _digest_and_imports(path)
            waiting += imported
    return _digest(sorted(digests.values()))


@cache
def _digest_and_imports(path: Path) -> tuple[str, list[Path]]:
    text = path.read_text(encoding="utf-8")
    return _digest(text), list(_imported_files(text))


def _imported_files(text: str) -> Iterator[Path]:
    for module, names in _IMPORT.findall(text):
        base = PACKAGE.joinpath(*module.split("."))
        # Each imported name may itself be a module.
        for stem in (base, *(base / name for name in re.findall(r"\w+", names))):
            yield from (path for path in (Path(f"{stem}.py"), stem / "__init__.py") if path.is_file())


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _checksum(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.nb[ci]")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:24]
