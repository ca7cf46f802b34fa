"""A large cohort's distances, measured and stored in tiles, so that no job holds all pairs or all features.

A task's scans are cut into bands. A tile has the distances between two bands, or within one.
"""

from collections.abc import Callable
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from fluxconn.methods.distance_regression import distances

# A tile is measured from at most so many values, and from a number of scans within these bounds.
_MOST_VALUES = 2**29
_MOST_SCANS, _FEWEST_SCANS = 6000, 1000


class Tile(NamedTuple):
    """task: its position. first, second: the numbers of two of its bands, the lower first."""

    task: int
    first: int
    second: int


def is_tiled(scans: int, features: int) -> bool:
    """scans: the cohort's, of all tasks."""
    return scans > distances.MANY_SCANS or (scans > _FEWEST_SCANS and scans * features > _MOST_VALUES)


def bands_of(scans: int, features: int) -> list[slice]:
    """For one task. Any two are few enough to measure together. Where all scans are, they are one band."""
    at_once = max(min(_MOST_VALUES // features, _MOST_SCANS), _FEWEST_SCANS)
    number = 1 if scans <= at_once else ceil(2 * scans / at_once)
    return [slice(*ends) for ends in pairwise(scans * band // number for band in range(number + 1))]


class TiledMatrix:
    """Stands for the symmetric scans x scans. It holds one band of rows, and so is best read in order.

    read: gives the tile of two bands, the lower first.
    """

    def __init__(self, bands: list[slice], read: Callable[[int, int], np.ndarray]) -> None:
        self._bands = bands
        self._read = read
        self._held: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return int(self._bands[-1].stop)

    def __getitem__(self, rows: slice) -> np.ndarray:
        wanted = np.arange(len(self))[rows]
        taken = np.empty((len(wanted), len(self)), dtype=np.float32)
        for number, band in enumerate(self._bands):
            is_inside = (band.start <= wanted) & (wanted < band.stop)
            if is_inside.any():
                taken[is_inside] = self._band(number)[wanted[is_inside] - band.start]
        return taken

    def _band(self, number: int) -> np.ndarray:
        if number not in self._held:
            self._held.clear()
            band = self._bands[number]
            rows = np.empty((band.stop - band.start, len(self)), dtype=np.float32)
            for other, columns in enumerate(self._bands):
                rows[:, columns] = (
                    self._read(number, other) if number <= other else self._read(other, number).T
                )
            self._held[number] = rows
        return self._held[number]
