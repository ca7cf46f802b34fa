"""A BIDS folder, and what its JSON sidecars say of each file."""

import json
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

from fluxconn.core.errors import InputError
from fluxconn.files.numbers import to_number
from fluxconn.files.text import read_text
from fluxconn.inputs.folders.matching import Name, applying, parse

_JSON_BYTES = 20_000_000
# Each key's value, and the file that it came from.
Metadata = dict[str, tuple[Any, Path]]
# A folder's files by subject, and then by suffix and extension.
_Index = dict[str | None, dict[tuple[str, str], list[Name]]]


class Tree:
    """A BIDS folder, each of whose subfolders is listed only once."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._listed: dict[Path, list[Name]] = {}
        self._indexes: dict[Path, _Index] = {}

    def names(self, folder: Path) -> list[Name]:
        if folder not in self._listed:
            paths = sorted(folder.iterdir()) if folder.is_dir() else []
            self._listed[folder] = [parse(path) for path in paths if not path.name.startswith(".")]
        return self._listed[folder]

    def functional(self) -> list[Name]:
        """The files in every subject's and session's func folder."""
        folders = [*self.root.glob("sub-*/func"), *self.root.glob("sub-*/ses-*/func")]
        return [name for folder in sorted(folders) for name in self.names(folder) if "sub" in name.entities]

    def levels(self, data: Name, suffix: str, extension: str) -> list[list[Name]]:
        """The files of one kind that may apply to `data`, in each folder from the top down to its own.

        `data` may lie in another tree.
        """
        parts = [*_folders(data), "func"]
        subjects = dict.fromkeys([None, data.entities.get("sub")])
        levels = []
        for depth in range(len(parts) + 1):
            index = self._index(self.root.joinpath(*parts[:depth]))
            levels.append(
                [name for subject in subjects for name in index.get(subject, {}).get((suffix, extension), ())]
            )
        return levels

    def of_subject(self, folder: Path, subject: str | None) -> list[Name]:
        return [name for names in self._index(folder).get(subject, {}).values() for name in names]

    def _index(self, folder: Path) -> _Index:
        """A folder may hold thousands of subjects' files, which must not all be looked at for each."""
        if folder not in self._indexes:
            index: _Index = defaultdict(lambda: defaultdict(list))
            for name in self.names(folder):
                index[name.entities.get("sub")][name.suffix, name.extension].append(name)
            self._indexes[folder] = index
        return self._indexes[folder]

    def beside(self, data: Name) -> list[Name]:
        """The files in the func folder of `data`, or in this tree's counterpart of it."""
        parts = _folders(data)
        within = data.path.parent.parent.is_relative_to(self.root / parts[0])
        return self.names(data.path.parent if within else self.root.joinpath(*parts, "func"))

    def metadata(self, data: Name, suffix: str) -> Metadata:
        """What the sidecars that apply to `data` say. Lower files win."""
        paths = [name.path for names in self.levels(data, suffix, ".json") for name in applying(data, names)]
        return {key: stated for path in paths for key, stated in read_sidecar(path).items()}

    @cached_property
    def description(self) -> dict[str, Any]:
        path = self.root / "dataset_description.json"
        return read_json(path) if path.is_file() else {}

    @property
    def maker(self) -> tuple[str, str]:
        """The name, in lower case, and the version of the tool that wrote the folder; "" where not said."""
        tools = self.description.get("GeneratedBy") or [self.description.get("PipelineDescription")]
        first = tools[0] if isinstance(tools, list) and isinstance(tools[0], dict) else {}
        return str(first.get("Name", "")).lower(), str(first.get("Version", ""))

    def linked(self, *keys: str) -> list[Path]:
        """The folders that the description gives as its sources, under any of `keys`."""
        links = self.description.get("DatasetLinks")
        stated = [links.get(key) for key in keys] if isinstance(links, dict) else []
        return [self.root / link.removeprefix("file://") for link in stated if isinstance(link, str)]


def _folders(data: Name) -> list[str]:
    return [f"{key}-{data.entities[key]}" for key in ("sub", "ses") if key in data.entities]


def read_sidecar(path: Path) -> Metadata:
    return {key: (value, path) for key, value in read_json(path).items()}


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, _JSON_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: should hold a JSON object, in braces.")
    return content


def seconds(metadata: Metadata, key: str) -> float | None:
    """A sidecar's number, if it has the key."""
    value, path = metadata.get(key, (None, None))
    if value is None:
        return None
    if isinstance(value, bool) or (number := to_number(str(value).strip())) is None:
        raise InputError(f"{path}: {key} is {json.dumps(value)[:40]}, not a number of seconds.")
    return number
