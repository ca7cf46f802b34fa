"""The files that a plugin's source names.

Python does not see h5py or another program open a file, nor a look at whether a file exists. So a file also
counts as a plugin's input if a string in its code could be the name of that file.
"""

import ast
import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_FILE_NAME = re.compile(r"[^\n\0]{1,1000}\.[A-Za-z]\w{0,9}")
_FOLDER_NAME = re.compile(r"[^\n\0]{1,1000}")
# As in `Path(__file__).parent / "data" / "weights" / "first.h5"`.
_MOST_NESTED_FOLDERS = 3
_FIELD = "\1"


def files_named_in(source: Path) -> set[Path]:
    """Most of them do not exist. Each would matter if it came to."""
    try:
        tree = ast.parse(source.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return set()
    texts = set(_texts_in(tree))
    names = [text for text in texts if _FILE_NAME.fullmatch(text)]
    files = {source.with_name(f"{module}.py") for module in _modules_imported_in(tree)}
    for folder in _folders_named(source.parent, texts):
        for name in names:
            files.update(_matches(folder, name) if _FIELD in name else [folder / name])
    return files


def _matches(folder: Path, template: str) -> Iterator[Path]:
    """A field at the start, as in f"{here}/weights.h5", is taken for the folder."""
    pattern = glob.escape(template.removeprefix(f"{_FIELD}/")).replace(_FIELD, "*")
    return (folder / match for match in glob.glob(pattern, root_dir=folder))  # noqa: PTH207 - may be absolute


def _folders_named(start: Path, texts: set[str]) -> set[Path]:
    names = [text for text in texts if _FOLDER_NAME.fullmatch(text) and text.strip("/")]
    folders = {start}
    for _ in range(_MOST_NESTED_FOLDERS):
        for candidate in [folder / name for folder in folders for name in names]:
            with suppress(OSError):  # A sentence is too long to be a name.
                if candidate.is_dir():
                    folders.add(candidate.resolve())
    return folders


def _texts_in(tree: ast.AST) -> Iterator[str]:
    """Each field of an f-string becomes _FIELD."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, ast.JoinedStr):
            yield "".join(
                str(part.value) if isinstance(part, ast.Constant) else _FIELD for part in node.values
            )


def _modules_imported_in(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]
