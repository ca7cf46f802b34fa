"""From signals to the pairs of successive states on which each region's regressions are fitted."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fluxconn.core.data import usable_regions
from fluxconn.core.wording import listing
from fluxconn.plugin import InputError, Series
from fluxconn.solvers.binary_data import BinaryData, pack


def state_pairs(run: Series | np.ndarray) -> np.ndarray:
    """A packed row for each pair of successive frames: all regions' states at t + 1, then at t.

    A region is active where its z-score over the run is above 0. No pair spans a gap or a join.
    """
    series = run if isinstance(run, Series) else Series(run, np.arange(len(run)), np.nan)
    flat = np.flatnonzero(~usable_regions(series.values))
    if len(flat):
        raise InputError(f"A run is constant or not finite in column {listing(flat)}, counting from 0.")
    runs = np.split(series.values, np.searchsorted(series.frames, series.joins))
    active = np.concatenate([values > values.mean(axis=0, dtype=float) for values in runs if len(values)])
    starts = np.concatenate([np.arange(part.start, part.stop - 1) for part in series.segments()])
    return pack(np.hstack([active[starts + 1], active[starts]]))


class Transitions:
    """A cohort's `state_pairs`, given as one array for each subject."""

    def __init__(self, subjects: Sequence[np.ndarray], regions: int) -> None:
        self.regions = regions
        self.subject_count = len(subjects)
        self.words = np.concatenate(subjects)
        self.subjects = np.repeat(np.arange(len(subjects), dtype=np.int32), [len(rows) for rows in subjects])

    @classmethod
    def of(cls, runs: Sequence[Series | np.ndarray] | np.ndarray) -> "Transitions":
        """From one run for each subject."""
        widths = {(run.values if isinstance(run, Series) else run).shape[1] for run in runs}
        if len(widths) != 1:
            raise InputError("There must be at least one run, and all must have the same regions.")
        return cls([state_pairs(run) for run in runs], widths.pop())

    @cached_property
    def both_ways(self) -> "Transitions":
        """These subjects, and then each of them again with time running backwards."""
        forwards = np.split(self.words, np.searchsorted(self.subjects, np.arange(1, self.subject_count)))
        backwards = []
        for words in forwards:
            states = np.unpackbits(words.view(np.uint8), axis=1, count=2 * self.regions, bitorder="little")
            backwards.append(pack(np.roll(states, self.regions, axis=1)))
        return Transitions([*forwards, *backwards], self.regions)

    def regression(self, region: int, state: int, chosen: np.ndarray | None = None) -> BinaryData:
        """Whether `region` leaves `state`, given the others at t + 1 and then at t.

        chosen: a boolean for each subject; by default all.
        """
        keep = self._bit(self.regions + region) == state
        rows = np.flatnonzero(keep if chosen is None else keep & chosen[self.subjects])
        others = np.delete(np.arange(self.regions), region)
        return BinaryData(
            self.words.take(rows, axis=0),
            np.append(others, others + self.regions),
            self._bit(region)[rows] != state,
            self.subjects[rows],
        )

    def _bit(self, column: int) -> np.ndarray:
        return self.words[:, column // 32] >> column % 32 & 1
