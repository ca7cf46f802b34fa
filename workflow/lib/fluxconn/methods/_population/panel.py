"""A cohort on one time axis, for the mixture models, which compare subjects frame by frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Series, as_series


@dataclass(frozen=True, eq=False)
class Panel:
    """values: regions x subjects x frames, standardised within each run, and 0 where not observed.
    observed: subjects x frames, 1 or 0.
    linked: for each of the frames - 1 gaps, 1 within a run and 0 between two.
    """

    values: np.ndarray
    observed: np.ndarray
    linked: np.ndarray

    @classmethod
    def of(cls, arrays: Sequence[np.ndarray] | np.ndarray) -> "Panel":
        """From a frames x regions array for each subject. A row of NaN is a censored frame."""
        if len({np.shape(array) for array in arrays}) != 1:
            raise ValueError("Every subject needs the same number of frames and regions.")
        runs = [as_series(array) for array in arrays]
        return cls.place(runs, range(len(runs)), [run.frames for run in runs], [len(arrays[0])])

    @classmethod
    def place(
        cls,
        runs: Sequence[Series],
        subjects: Sequence[int] | np.ndarray,
        columns: Sequence[np.ndarray],
        lengths: Sequence[int],
    ) -> "Panel":
        """Put each run's rows at its `columns` of an axis made of stretches of these `lengths`.

        subjects: each run's, from 0.
        """
        values = np.zeros((runs[0].values.shape[1], max(subjects) + 1, sum(lengths)), dtype=np.float32)
        observed = np.zeros(values.shape[1:], dtype=np.float32)
        linked = np.ones(sum(lengths) - 1)
        linked[np.cumsum(lengths)[:-1] - 1] = 0
        for run, subject, run_columns in zip(runs, subjects, columns, strict=True):
            values[:, subject, run_columns] = standardise(run.values).T
            observed[subject, run_columns] = 1
            joins = np.array(run.joins, dtype=int) + run_columns[0] - run.frames[0]
            linked[joins[(joins > run_columns[0]) & (joins <= run_columns[-1])] - 1] = 0
        return cls(values, observed, linked)

    def window_bounds(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The start and stop of a centred window on each frame, cut off at the ends of its run."""
        frames = np.arange(self.observed.shape[1])
        ends = np.concatenate([[0], np.flatnonzero(self.linked == 0) + 1, [len(frames)]])
        run = np.searchsorted(ends, frames, side="right")
        return np.maximum(frames - width // 2, ends[run - 1]), np.minimum(frames + width // 2 + 1, ends[run])
