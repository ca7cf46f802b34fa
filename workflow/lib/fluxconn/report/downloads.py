"""The result files that travel inside the page, so that it needs no folder beside it."""

import base64
import gzip
from collections.abc import Iterable
from pathlib import Path

# Compressed. With the figures and the viewers, this keeps the page under 10 MB.
_MOST_BYTES = 1_300_000
# A larger file would take the room of many others, or take long to compress.
_LARGEST_FILE_BYTES = 1_000_000


def embedded_files(folder: Path, paths: Iterable[str]) -> dict[str, str]:
    """The files under `folder` that fit, the smallest first: each gzipped, in base64, by its path."""
    sizes = {path: (folder / path).stat().st_size for path in paths if (folder / path).is_file()}
    files, bytes_left = {}, _MOST_BYTES
    for path in sorted(sizes, key=lambda path: (sizes[path], path)):
        if sizes[path] > _LARGEST_FILE_BYTES:
            break
        packed = gzip.compress((folder / path).read_bytes(), compresslevel=6, mtime=0)
        if len(packed) > bytes_left:
            break
        files[path] = base64.b64encode(packed).decode()
        bytes_left -= len(packed)
    return files
