"""The setting `states_from`: states that an earlier analysis learnt, or a table of them."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator, ValidationInfo

from fluxconn.core.data import Arrays
from fluxconn.core.earlier_results import OR_ANALYSIS_OF_THIS_CONFIG, PendingResult
from fluxconn.core.errors import InputError
from fluxconn.core.settings import InputPath
from fluxconn.core.wording import count, listing

_ARRAYS, _SUMMARY = "arrays.npz", "summary.json"
MODEL = "model_"
"""Begins the name of each of a result's arrays that is needed to apply its states."""


def is_table(source: Any, info: ValidationInfo | None = None) -> bool:
    """Whether a value of `states_from` names a table of states. With `info`, it is as the user wrote it."""
    if not isinstance(source, str | Path):
        return False
    folder = (info.context or {}).get("folder") if info else None
    path = (folder or Path.cwd()) / Path(source).expanduser()
    return path.is_file() and path.name not in (_ARRAYS, _SUMMARY)


def _arrays_file(path: Path) -> Path:
    """The file that holds the states, since a change to that file should rerun the analysis."""
    folder = path.parent if path.name in (_ARRAYS, _SUMMARY) else path
    if (folder / "analyses").is_dir():
        with_states = [
            file.parent for file in sorted(folder.glob(f"analyses/*/{_ARRAYS}")) if _model_names(file)
        ]
        if len(with_states) != 1:
            names = listing(f"analyses/{analysis.name}" for analysis in with_states) or "none"
            raise ValueError(f"name one analysis of {folder}. Those with states to apply: {names}")
        folder = with_states[0]
    if not (folder / _SUMMARY).is_file():
        raise ValueError(f"{path} is no analysis's folder, such as results/analyses/NAME")
    if not _model_names(folder / _ARRAYS):
        raise ValueError(f"{folder} holds no states that can be applied. If it has states, run it again")
    return folder / _ARRAYS


def _table_or_arrays_file(path: Path) -> Path:
    return path if is_table(path) else _arrays_file(path)


def _model_names(file: Path) -> list[str]:
    try:
        with zipfile.ZipFile(file) as stored:
            return [name.removesuffix(".npy") for name in stored.namelist() if name.startswith(MODEL)]
    except (OSError, zipfile.BadZipFile):
        return []


StatesPath = Annotated[InputPath, AfterValidator(_arrays_file), OR_ANALYSIS_OF_THIS_CONFIG]
"""The type of the setting. It takes an analysis's folder, a results folder with one analysis that has
states, or the name of an analysis of the same config."""

StatesPathOrTable = Annotated[InputPath, AfterValidator(_table_or_arrays_file), OR_ANALYSIS_OF_THIS_CONFIG]


class LearntStates:
    """An earlier result's states. `summary` is its summary.json.

    is_pending: it is an analysis of the same config that has yet to run. Its summary then holds only its
        method and settings, and it has no `model`.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_pending = isinstance(path, PendingResult)
        if isinstance(path, PendingResult):
            self.summary, self._folder, self._regions = path.summary, Path(path), None
            return
        self._folder = path.parent
        try:
            self.summary = json.loads(path.with_name(_SUMMARY).read_text(encoding="utf-8"))
            self._regions = list(self.summary["about"]["regions"]["name"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"states_from: {path.with_name(_SUMMARY)} cannot be read.") from error

    @cached_property
    def model(self) -> Arrays:
        """Its arrays whose names begin with "model_", without that."""
        with np.load(self._path) as stored:
            return {name.removeprefix(MODEL): stored[name] for name in _model_names(self._path)}

    def problems(
        self,
        method: str,
        regions: pd.DataFrame,
        settings: Mapping[str, Any],
        defaults: Mapping[str, Any] | None = None,
    ) -> Iterator[str]:
        """For `check`. settings: those that must be as they were, as JSON values.

        defaults: the values of any that did not exist when the result was stored.
        """
        folder, names = self._folder, list(regions["name"])
        if self.summary["method"] != method:
            yield f"states_from: {folder} is a result of {self.summary['method']}, and not of {method}."
            return
        earlier = {**(defaults or {}), **self.summary["settings"]}
        for name, value in settings.items():
            if earlier.get(name) != value:
                yield (
                    f"states_from: {folder} had `{name}: {json.dumps(earlier.get(name))}`. Set the same here."
                )
        if self._regions is not None and not _same_regions(names, self._regions):
            sides = {"here": set(names) - set(self._regions), "there": set(self._regions) - set(names)}
            odd = [f"only {side}: {listing(sorted(extra), 6)}" for side, extra in sides.items() if extra]
            yield (
                f"states_from: the states in {folder} are of {count(len(self._regions), 'region')}, which "
                f"differ from the {len(names)} here ({'; '.join(odd) or 'their order differs'}). Use the "
                "same atlas and regions."
            )


def _same_regions(names: list[str], stored: list[str]) -> bool:
    """A stored region of a custom atlas may have only its number, in which its name now ends."""
    return len(names) == len(stored) and all(
        name == earlier or (earlier.isdigit() and name.endswith(f"_{earlier}"))
        for name, earlier in zip(names, stored, strict=True)
    )
