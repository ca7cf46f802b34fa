"""States that any model has learnt, and each run's path through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.state_model import StateModel
from fluxconn.measures.clustering import state_means
from fluxconn.state_models._calling import ModelCall
from fluxconn.state_models._rows import RunRows, Sample

# A person's mean and labels nearly always settle in a few turns. This ends a cycle.
_MOST_TURNS = 20
_PARAMETER = "parameter_"


@dataclass(frozen=True, eq=False)
class ProjectedRun:
    """One run's rows after the model's `project`, and the number in each unbroken stretch."""

    label: str
    rows: np.ndarray
    stretch_lengths: np.ndarray


@dataclass(frozen=True, eq=False)
class FittedStates:
    """A model with what it learnt.

    parameters: what its `fit` returned.
    centres: states x features: the mean row of each state, as the model gets rows.
    origin: the mean of all such rows.
    removed_mean: the mean of what was subtracted from them; zeros if nothing was.
    """

    model: StateModel
    parameters: Arrays
    centres: np.ndarray
    origin: np.ndarray
    removed_mean: np.ndarray

    @classmethod
    def of(
        cls, model: StateModel, parameters: Arrays, sample: Sample, states: int
    ) -> tuple[Self, np.ndarray]:
        """The states that were fitted to this sample, and the state of each of its rows."""
        origin = sample.rows.mean(axis=0, dtype=float)
        fitted = cls(model, parameters, np.tile(origin, (states, 1)), origin, sample.removed_mean)
        labels = fitted.decode_sample(sample)
        centres = state_means(sample.rows, labels, states)
        # A state that no row is in has no centre of its own.
        centres[np.bincount(labels, minlength=states) == 0] = origin
        return replace(fitted, centres=centres), labels

    @classmethod
    def from_arrays(cls, model: StateModel, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Self:
        """The reverse of `as_arrays`."""
        start = prefix + _PARAMETER
        parameters = {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}
        return cls(model, parameters, *(arrays[prefix + name] for name in ("centres", "origin", "mean")))

    def as_arrays(self, prefix: str = "") -> Arrays:
        arrays = {"centres": self.centres, "origin": self.origin, "mean": self.removed_mean}
        arrays |= {_PARAMETER + name: values for name, values in self.parameters.items()}
        return {prefix + name: values for name, values in arrays.items()}

    @property
    def states(self) -> int:
        return len(self.centres)

    def project(self, run: RunRows) -> ProjectedRun:
        parts = [self.project_rows(batch, run.label) for batch in run.batches()]
        rows = np.vstack(parts) if parts else self._projected_centres[:0]
        if self.model.nearest_centre:
            return ProjectedRun(run.label, rows, np.array([len(rows)]))
        return ProjectedRun(run.label, rows, run.stretch_lengths)

    def decode_sample(self, sample: Sample) -> np.ndarray:
        """The state of each of the sample's rows."""
        # Where a row's state does not depend on its neighbours, one call is far quicker than many.
        pieces = [(sample.label, sample.rows)] if self.model.nearest_centre else sample.by_stretch()
        return np.concatenate([self._decode(self.project_rows(rows, label), label) for label, rows in pieces])

    def decode(self, run: ProjectedRun) -> np.ndarray:
        """Each row's state, with no mean removed but that of the whole cohort."""
        return self._decode_shifted(run, self._cohort_shift)

    def decode_centred(self, run: ProjectedRun) -> np.ndarray:
        """Each row's state, once the run's mean row has been made that of the cohort."""
        if not len(run.rows):
            return np.empty(0, dtype=int)
        return self._decode_shifted(run, self._projected_origin - run.rows.mean(axis=0))

    def decode_person(self, runs: Sequence[ProjectedRun]) -> list[np.ndarray]:
        """The states in each of one person's runs, once their own mean row is removed.

        The plain mean of their rows holds some of whichever state they were in most. Removing it would
        even out their occupancy, and break up long visits. So their mean is what their states leave
        unexplained, and is found in turns with the labels.
        """
        row_count = sum(len(run.rows) for run in runs)
        if not row_count:
            return [np.empty(0, dtype=int) for _ in runs]
        plain_mean = np.sum([run.rows.sum(axis=0, dtype=float) for run in runs], axis=0) / row_count
        explained, shares = self._projected_origin, np.zeros(self.states)
        for _ in range(_MOST_TURNS):
            paths = [self._decode_shifted(run, explained - plain_mean) for run in runs]
            previous_shares = shares
            shares = np.bincount(np.concatenate(paths), minlength=self.states) / row_count
            if np.array_equal(shares, previous_shares):
                break
            explained = shares @ self._projected_centres
        return paths

    def _decode_shifted(self, run: ProjectedRun, shift: np.ndarray) -> np.ndarray:
        if not len(run.rows):
            return np.empty(0, dtype=int)
        shift = shift.astype(run.rows.dtype)
        stretches = np.split(run.rows, np.cumsum(run.stretch_lengths)[:-1])
        return np.concatenate([self._decode(rows + shift, run.label) for rows in stretches])

    def project_rows(self, rows: np.ndarray, label: str) -> np.ndarray:
        return ModelCall(self.model, label).project(rows, self.parameters)

    def _decode(self, rows: np.ndarray, label: str) -> np.ndarray:
        return ModelCall(self.model, label).decode(rows, self.parameters, self.states)

    @cached_property
    def _projected_centres(self) -> np.ndarray:
        return self.project_rows(self.centres.astype(np.float32), "the states' centres")

    @cached_property
    def _projected_origin(self) -> np.ndarray:
        return self.project_rows(self.origin[None].astype(np.float32), "the mean row")[0]

    @cached_property
    def _cohort_shift(self) -> np.ndarray:
        ends = np.array([np.zeros_like(self.removed_mean), self.removed_mean], dtype=np.float32)
        zero, mean = self.project_rows(ends, "the mean row")
        return zero - mean


def fit_states(
    model: StateModel, sample: Sample, states: int, rng: np.random.Generator
) -> tuple[FittedStates, np.ndarray]:
    """The model's states in this sample, and the state of each of its rows."""
    stretches = [rows for _, rows in sample.by_stretch()]
    parameters = ModelCall(model, sample.label).fit(stretches, states, rng)
    return FittedStates.of(model, parameters, sample, states)


def sums_by_state(runs: Sequence[RunRows], paths: Sequence[np.ndarray], states: int) -> np.ndarray:
    """States x features: the sum of the rows in each state, in the estimator's own units."""
    sums = np.zeros((states, runs[0].estimate.width))
    for run, labels in zip(runs, paths, strict=True):
        members = (labels == np.arange(states)[:, None]).astype(np.float32)
        start = 0
        for batch in run.estimate.batches():
            sums += members[:, start : start + len(batch)] @ batch
            start += len(batch)
    return sums
