"""Symmetric matrices over pairs of scans or of people, worked through a few rows at a time.

A cohort of 40,000 has 800 million pairs. No step here makes an array of that size: each keeps sums for each
person, and makes a block of rows when it is asked for. Each person's scans lie together, and `counts` gives
their numbers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

_BLOCK_VALUES = 1_000_000
# Deviations under this share of the largest mean are rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Differences:
    """The matrix of differences among some values, which is never formed whole.

    values: rows x columns. A difference is their Euclidean distance; if `categorical`, 1 for a mismatch.
    """

    values: np.ndarray
    categorical: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self.between(self.values[rows, None], self.values)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of any values that broadcast, with their columns last."""
        if self.categorical:
            return (first[..., 0] != second[..., 0]).astype(float)
        if self.values.shape[1] == 1:
            return np.abs(first[..., 0] - second[..., 0])
        return np.linalg.norm(first - second, axis=-1)

    @property
    def on_a_line(self) -> bool:
        """Whether the differences are the absolute differences of one column."""
        return self.values.shape[1] == 1 and (not self.categorical or np.ptp(self.values) == 1)


class PairMatrix(Protocol):
    """Scans x scans; or people x people, if it is alike for all of a person's scans. An array is one."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


class Block(NamedTuple):
    """Some successive people, and their scans."""

    people: slice
    scans: slice


def row_blocks(rows: int, values_per_row: int | None = None) -> Iterator[slice]:
    """Slices that cover the rows of a matrix, which is square unless `values_per_row` is given."""
    step = max(_BLOCK_VALUES // (values_per_row or rows), 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def blocks(counts: np.ndarray) -> Iterator[Block]:
    starts = np.append(0, np.cumsum(counts))
    for people in row_blocks(len(counts), int(starts[-1] * counts.max())):
        yield Block(people, slice(starts[people.start], starts[people.stop]))


def zero_diagonal(rows: np.ndarray, which: slice) -> np.ndarray:
    """In place, for these rows of a square matrix."""
    np.fill_diagonal(rows[:, which], 0)
    return rows


def triangular_factor(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """R of the QR decomposition of a tall matrix, from blocks of its rows.

    Its columns have the same lengths and angles as the matrix's, to full precision.
    """
    factors = [np.linalg.qr(rows, mode="r") for rows in pieces]
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


class PairColumn:
    """One column of a regression whose rows are the pairs of scans from two different people.

    It splits into the mean for each pair of people, and the scans' deviations from that.

    size, largest, spread: the norm of the means, the largest in size, and their range.
    weighted_mean: over all pairs of scans.
    has_deviations: whether any is more than rounding. deviation_sums: each scan's sum of them.
    """

    def __init__(self, matrix: PairMatrix, counts: np.ndarray) -> None:
        self._matrix = matrix
        self._counts = counts
        self._person = np.repeat(np.arange(len(counts)), counts)
        people = len(counts)
        self._partners = counts.sum() - counts[self._person]
        self.has_deviations = len(matrix) > people
        self.deviation_sums = np.zeros(counts.sum())
        person_sums = np.empty(people)
        weighted_sum = squares = largest_deviation = 0.0
        lowest = np.inf
        highest = -np.inf
        for block in blocks(counts):
            means, deviations = self.parts(block)
            person_sums[block.people] = means.sum(axis=1)
            weighted_sum += counts[block.people] @ means @ counts
            squares += np.vdot(means, means)
            is_pair = np.arange(people)[block.people, None] != np.arange(people)
            lowest = min(lowest, means.min(where=is_pair, initial=np.inf))
            highest = max(highest, means.max(where=is_pair, initial=-np.inf))
            if deviations is not None:
                self.deviation_sums[block.scans] = deviations.sum(axis=1)
                largest_deviation = max(largest_deviation, np.abs(deviations).max())
        self.size = np.sqrt(squares)
        self.largest = max(abs(lowest), abs(highest))
        self.spread = highest - lowest
        self.weighted_mean = weighted_sum / self._partners.sum()
        self.has_deviations = largest_deviation > _ROUNDING * self.largest
        self._mean = person_sums.sum() / (people * (people - 1))
        self._person_effects = (person_sums - person_sums.sum() / (2 * (people - 1))) / (people - 2)

    def parts(self, block: Block) -> tuple[np.ndarray, np.ndarray | None]:
        """The block's people x all people of means, and its scans x all scans of deviations, if any.

        Both are 0 within a person.
        """
        counts = self._counts
        if len(self._matrix) == len(counts):
            return zero_diagonal(np.array(self._matrix[block.people], dtype=float), block.people), None
        rows = np.asarray(self._matrix[block.scans], dtype=float)
        block_counts = counts[block.people]
        sums = np.add.reduceat(rows, np.cumsum(counts) - counts, axis=1)
        sums = np.add.reduceat(sums, np.cumsum(block_counts) - block_counts, axis=0)
        means = zero_diagonal(sums / np.outer(block_counts, counts), block.people)
        if not self.has_deviations:
            return means, None
        deviations = rows - means.repeat(counts, axis=1).repeat(block_counts, axis=0)
        return means, self._zero_within_people(deviations, block)

    def without_person_effects(self, means: np.ndarray, block: Block) -> np.ndarray:
        """The least-squares residual of a block's means on a column for each person."""
        effects = self._person_effects
        return zero_diagonal(means - effects - effects[block.people, None], block.people)

    def centred(self, block: Block, scan_effects: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """The `parts`, free of the scans' effects, or else of the overall mean."""
        means, deviations = self.parts(block)
        if not scan_effects:
            return zero_diagonal(means - self._mean, block.people), deviations
        if deviations is not None:
            effects = self.deviation_sums / self._partners
            deviations = self._zero_within_people(deviations - effects - effects[block.scans, None], block)
        return self.without_person_effects(means, block), deviations

    def _zero_within_people(self, rows: np.ndarray, block: Block) -> np.ndarray:
        person = self._person[block.scans]
        rows[:, block.scans][person[:, None] == person] = 0
        return rows
