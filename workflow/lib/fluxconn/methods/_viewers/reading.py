"""A film's viewers, read one at a time, so that a large cohort's series are never held together."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np


class FrameSums(NamedTuple):
    """Over the viewers who kept each frame.

    values: frames x regions. squares: for each frame, over its regions too. viewers: their number.
    """

    values: np.ndarray
    squares: np.ndarray
    viewers: np.ndarray


class Viewers:
    """Stands for an array of viewers x frames x regions. `read` gives one viewer's, by position."""

    def __init__(self, shape: tuple[int, int, int], read: Callable[[int], np.ndarray]) -> None:
        self.shape = shape
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, position: int) -> np.ndarray:
        return self._read(position)

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._read, range(len(self)))

    def whole(self) -> np.ndarray:
        return np.fromiter(self, np.dtype((float, self.shape[1:])), len(self))

    @cached_property
    def sums(self) -> FrameSums:
        return _summed(self)


ViewerData = np.ndarray | Viewers
"""Standardised viewers x frames x regions. A censored frame is NaN in every region."""


def frame_sums(data: ViewerData) -> FrameSums:
    return data.sums if isinstance(data, Viewers) else _summed(data)


def is_kept(viewer: np.ndarray) -> np.ndarray:
    """For each frame of ... x frames x regions."""
    return ~np.isnan(viewer[..., 0])


def zero_filled(viewer: np.ndarray) -> np.ndarray:
    """With 0 in the censored frames. It is not a copy if there are none."""
    kept = is_kept(viewer)
    return viewer if kept.all() else np.where(kept[..., None], viewer, 0)


def _summed(data: ViewerData) -> FrameSums:
    _, frames, regions = data.shape
    values, squares, viewers = np.zeros((frames, regions)), np.zeros(frames), np.zeros(frames, dtype=int)
    for viewer in data:
        filled = zero_filled(viewer)
        values += filled
        squares += np.einsum("fr,fr->f", filled, filled)
        viewers += is_kept(viewer)
    return FrameSums(values, squares, viewers)
