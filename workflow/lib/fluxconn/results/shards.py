"""A shard's file: the arrays of some units of one stage, named UNIT/NAME, and its warnings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.files.atomic import write_arrays
from fluxconn.results.damage import naming_damage

_MOST_OPEN_FILES = 32


def write_shard(path: Path, units: Iterable[tuple[int, Arrays]], warnings: Callable[[], list[str]]) -> None:
    def members() -> Iterator[tuple[str, np.ndarray]]:
        done = []
        for unit, arrays in units:
            done.append(unit)
            yield from ((f"{unit}/{name}", array) for name, array in arrays.items())
        yield "units", np.array(done, dtype=int)
        yield "warnings", np.array(warnings(), dtype=str)

    write_arrays(path, members())


class StoredUnits(Sequence[Arrays]):
    """A stage's outputs by unit, each read when it is asked for."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        # Opening a file reads its whole list of arrays, which takes far longer than reading one.
        self._archive = lru_cache(_MOST_OPEN_FILES)(np.load)

    @cached_property
    def _index(self) -> dict[int, tuple[Path, list[str]]]:
        index: dict[int, tuple[Path, list[str]]] = {}
        for path in self._paths:
            with naming_damage(path):
                stored = self._archive(path)
                index |= {unit: (path, []) for unit in stored["units"].tolist()}
                for unit, name in (member.split("/", 1) for member in stored if "/" in member):
                    index[int(unit)][1].append(name)
        return index

    def warnings(self) -> Iterator[str]:
        for path in self._paths:
            with naming_damage(path):
                yield from self._archive(path)["warnings"].tolist()

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, position: Any) -> Any:
        selected = range(len(self))[position]
        if isinstance(selected, range):
            return [self[unit] for unit in selected]
        return {name: self.one_array(selected, name) for name in self._index[selected][1]}

    def one_array(self, unit: int, name: str) -> np.ndarray:
        path = self._index[unit][0]
        with naming_damage(path):
            return self._archive(path)[f"{unit}/{name}"]
