"""Remembers what was learnt from each input file, for as long as the file stays the same."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from fluxconn.files.atomic import write_json

# A larger file, such as an image, takes too long to hash for every run of a cohort.
_HASHED_BYTES = 16_000_000
_SAMPLES, _SAMPLE_BYTES = 8, 16_384


class Memo:
    """With no `path` it starts empty. `version` names the readers' code, whose change empties it.

    That takes time to work out, so it is asked for only where there is something to load or save.
    """

    def __init__(self, path: Path | None = None, version: Callable[[], str] = str) -> None:
        self._path, self._version = path, version
        self._before: dict[str, Any] = {}
        self._now: dict[str, Any] = {}
        if path:
            with suppress(OSError, ValueError):
                self._before = json.loads(path.read_text(encoding="utf-8")).get(version(), {})

    def get(self, question: str, file: Path, answer: Callable[[], Any]) -> Any:
        """`answer()`, which must give JSON values, or what it gave for this file and question before."""
        if (key := _key(question, file)) is None:
            return answer()
        if key not in self._now:
            self._now[key] = self._before[key] if key in self._before else answer()
        return self._now[key]

    def fingerprint(self, file: Path) -> str:
        """The hash of a small file's content. For a large one, its size and a hash of samples from it.

        A gzip file ends in a checksum of its content. Any other may have changed between the samples, so
        its time counts too: in whole seconds, which is all that some ways of copying keep.
        """

        def compute() -> str:
            status = file.stat()
            if not file.is_file():
                return f"size:{status.st_size},mtime_ns:{status.st_mtime_ns}"
            if status.st_size > _HASHED_BYTES:
                time = "" if file.suffix == ".gz" else f",mtime:{int(status.st_mtime)}"
                return f"size:{status.st_size}{time},samples:{_sampled(file, status.st_size)}"
            return "sha256:" + hashlib.sha256(file.read_bytes()).hexdigest()

        return self.get("fingerprint", file, compute)

    def save(self) -> None:
        if self._path and self._now != self._before:
            write_json(self._path, {self._version(): self._now})


def _key(question: str, file: Path) -> str | None:
    try:
        status = file.stat()
    except OSError:
        return None
    asked = f"{question}|{status.st_size}|{status.st_mtime_ns}|{status.st_ctime_ns}|{file}"
    return hashlib.sha256(asked.encode(errors="surrogatepass")).hexdigest()[:32]


def _sampled(file: Path, size: int) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        for sample in range(_SAMPLES):
            stream.seek((size - _SAMPLE_BYTES) * sample // (_SAMPLES - 1))
            digest.update(stream.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:32]
