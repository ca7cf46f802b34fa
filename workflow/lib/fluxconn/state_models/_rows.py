"""The rows that a model of states is given: those of one run, and the sample that it learns from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.estimators._estimate import Estimate
from fluxconn.measures.clustering import unit_rows
from fluxconn.measures.states import stretch_numbers

# What one job can hold and fit in seconds: a network has thousands of features, and a pattern about 100.
_SAMPLED_NETWORKS, _SAMPLED_PATTERNS = 2400, 24_000
# Successive windows repeat each other, so a model that needs them in order gets more: up to 160 MB.
_SUCCESSIVE_VALUES = 40_000_000
# A piece of a run must hold several visits for a model to learn how states follow each other.
_SHORTEST_PIECE = 100
# Windows that overlap by more than three quarters add next to nothing.
_STEPS_IN_A_WINDOW = 4
# Fewer rows than this, at the same times in every run, could miss whole conditions of a task.
_FEW_ROWS = 20


def sample_limits(features: int, regional: bool, nearest_centre: bool) -> tuple[int, int]:
    """The most rows that a model learns from, and the most runs that they come from."""
    if nearest_centre:
        return _SAMPLED_PATTERNS if regional else _SAMPLED_NETWORKS, _SAMPLED_NETWORKS
    rows = int(np.clip(_SUCCESSIVE_VALUES // features, _SAMPLED_NETWORKS, _SAMPLED_PATTERNS))
    if regional:
        rows = _SAMPLED_PATTERNS
    return rows, rows // _SHORTEST_PIECE


def evenly_spaced(total: int, number: int, offset: float = 0.5) -> np.ndarray:
    """The places of `number` of `total` things, or of all if there are no more.

    offset: where each lies in its share of the things, from 0 to under 1.
    """
    number = min(number, total)
    return ((np.arange(number) + offset) * total / max(number, 1)).astype(int)


@dataclass(frozen=True, eq=False)
class RunRows:
    """Some or all of one run's rows.

    label: names the run in errors.
    chosen: the places of these rows among the estimate's, in order.
    unit_length: rows are compared by direction alone. Unbounded estimates have heavy tails, so that by
        distance the states would tell only how large a frame is.
    """

    label: str
    estimate: Estimate
    chosen: np.ndarray
    unit_length: bool

    @cached_property
    def stretch_lengths(self) -> np.ndarray:
        """The number of rows in each stretch with no gap, no join and no row left out."""
        stretches = stretch_numbers(self.estimate.series, self.estimate.frames[self.chosen])
        starts = np.flatnonzero((np.diff(stretches) != 0) | (np.diff(self.chosen) != 1)) + 1
        lengths = np.diff(np.r_[0, starts, len(self.chosen)])
        return lengths[lengths > 0]

    def batches(self) -> Iterator[np.ndarray]:
        """Rows x features, a few at a time, as the model gets them but for the person's mean."""
        for batch in self.estimate.batches(self.chosen):
            yield unit_rows(batch) if self.unit_length else batch

    def features(self) -> np.ndarray:
        """The batches in one array."""
        return np.concatenate([np.empty((0, self.estimate.width), np.float32), *self.batches()])

    def spaced(self, most: int, rng: np.random.Generator | None = None) -> Self:
        """Up to this many of the rows, evenly spaced. If they are few, `rng` says where they begin."""
        if not len(self.chosen):
            return self
        first, last = np.searchsorted(self.estimate.series.frames, self.estimate.frames[[0, -1]])
        distinct = 1 + _STEPS_IN_A_WINDOW * int(last - first) // self.estimate.span
        offset = rng.random() if rng and most < min(distinct, _FEW_ROWS) else 0.5
        return replace(self, chosen=self.chosen[evenly_spaced(len(self.chosen), min(most, distinct), offset)])

    def piece(self, most: int, rng: np.random.Generator) -> Self:
        """Up to this many successive rows, from a random place."""
        start = rng.integers(max(len(self.chosen) - most, 0) + 1)
        return replace(self, chosen=self.chosen[start : start + most])


def person_sample(runs: Sequence[RunRows], sampled: Sequence[RunRows], in_order: bool, mean: bool) -> Arrays:
    """One person's part of a `Sample`. sampled: the rows to take from each of the `runs`.

    in_order: keep the stretches apart. mean: also find the mean of all of the person's rows.
    """
    rows = np.vstack([run.estimate.features(run.chosen) for run in sampled])
    sizes = np.ones(len(rows))
    if runs[0].unit_length:
        sizes = np.linalg.norm(rows, axis=1)
        rows = unit_rows(rows)
    stretches = [
        (run.label, length)
        for run in sampled
        for length in (run.stretch_lengths if in_order else [len(run.chosen)])
        if length
    ]
    part = {
        "rows": rows,
        "sizes": sizes,
        "labels": np.array([label for label, _ in stretches], dtype=str),
        "lengths": np.array([length for _, length in stretches], dtype=int),
    }
    if mean:
        total = np.zeros(rows.shape[1])
        for run in runs:
            for batch in run.batches():
                total += batch.sum(axis=0)
        part["mean"] = (total / max(sum(len(run.chosen) for run in runs), 1)).astype(np.float32)
    return part


@dataclass(frozen=True, eq=False)
class Sample:
    """What a model learns from.

    rows: rows x features, as the model gets them.
    sizes: what each row was divided by. people, stretches: the number of each row's person and stretch.
    run_labels: for each stretch's number, the name of its run.
    removed_mean: the mean of what was subtracted from the rows; zeros if nothing was.
    """

    rows: np.ndarray
    sizes: np.ndarray
    people: np.ndarray
    stretches: np.ndarray
    run_labels: np.ndarray
    removed_mean: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[Arrays]) -> Self:
        """From each person's `person_sample`."""
        parts = list(parts)
        rows = np.vstack([part["rows"] for part in parts])
        people = np.repeat(np.arange(len(parts)), [len(part["rows"]) for part in parts])
        removed_mean = np.zeros(rows.shape[1])
        for person, part in enumerate(parts):
            if "mean" in part and len(part["rows"]):
                rows[people == person] -= part["mean"]
                removed_mean += len(part["rows"]) / len(rows) * part["mean"]
        sizes, lengths, run_labels = (
            np.concatenate([part[name] for part in parts]) for name in ("sizes", "lengths", "labels")
        )
        stretches = np.repeat(np.arange(len(lengths)), lengths)
        return cls(rows, sizes, people, stretches, run_labels, removed_mean)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Only these rows."""
        return replace(
            self,
            rows=self.rows[rows],
            sizes=self.sizes[rows],
            people=self.people[rows],
            stretches=self.stretches[rows],
        )

    def by_stretch(self) -> list[tuple[str, np.ndarray]]:
        """Each stretch's run, and its rows x features."""
        numbers, starts = np.unique(self.stretches, return_index=True)
        pieces = np.split(self.rows, starts[1:])
        return [(str(self.run_labels[number]), rows) for number, rows in zip(numbers, pieces, strict=True)]

    @property
    def label(self) -> str:
        """Names it in errors."""
        runs = np.unique(self.run_labels[self.stretches])
        return str(runs[0]) if len(runs) == 1 else f"the sample of {len(runs):,} runs"
