"""Paths as a results folder stores them: from that folder, so that it can be moved or copied.

These take JSON values, and find the absolute paths in any text, be it a path alone or a sentence.
"""

import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

# The first folder of an absolute path, at the start of a text or of a word in it.
_TOP_FOLDER = re.compile(r"""(?<![^\s"'(\[=,])/[^/\s]+(?=/)""")
# Stands for the folder that lies this many steps above the results.
_PACKED = re.compile("\0(\\d+)\0")


def relative(value: Any, folder: Path) -> Any:
    """For people and programs to read: "../data/sub-01.tsv"."""

    def readable(text: str) -> str:
        return _PACKED.sub(lambda match: "/".join([".."] * int(match[1])) or ".", _pack(text, folder))

    return _each_text(value, readable)


def packed(value: Any, folder: Path) -> Any:
    """For a job, which gets the absolute paths back from `unpacked`."""
    return _each_text(value, lambda text: _pack(text, folder))


def unpacked(value: Any, folder: Path) -> Any:
    above = _above(folder)
    return _each_text(value, lambda text: _PACKED.sub(lambda match: above[int(match[1])], text))


def texts_in(value: Any) -> list[str]:
    """Those that may be paths."""
    texts: list[str] = []

    def collect(text: str) -> str:
        texts.append(text)
        return text

    _each_text(value, collect)
    return texts


@cache
def _above(folder: Path) -> list[str]:
    return [str(path).rstrip("/") for path in (folder, *folder.parents)]


_is_folder = cache(os.path.isdir)


def _pack(text: str, folder: Path) -> str:
    """The part of each path that it shares with the folder becomes the number of steps up to there."""
    parts, copied_up_to = [], 0
    for match in _TOP_FOLDER.finditer(text):
        if (start := match.start()) >= copied_up_to and _is_folder(match[0]):
            for steps, shared in enumerate(_above(folder)):
                end = start + len(shared)
                if text.startswith(shared, start) and text[end : end + 1] in ("/", ""):
                    parts += [text[copied_up_to:start], f"\0{steps}\0"]
                    copied_up_to = end
                    break
    return "".join([*parts, text[copied_up_to:]])


def _each_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, str):
        return change(value) if "/" in value or "\0" in value else value
    if isinstance(value, dict):
        return {_each_text(key, change): _each_text(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_each_text(item, change) for item in value]
    return value
