"""The states of dynamics: which rows are clustered, the model that they give, and each row's state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.plugin import Arrays
from fluxconn.plugin.arrays import matrices_from_edges
from fluxconn.plugin.estimators import Estimate
from fluxconn.plugin.measures import find_states, unit_rows

CLUSTERED_NETWORKS, CLUSTERED_PATTERNS = 2400, 24_000
_MOST_TURNS = 20


def sample(estimate: Estimate, number: int) -> np.ndarray:
    """Up to `number` rows x features, evenly spread and overlapping by 3/4 at most."""
    if not (rows := len(estimate.frames)):
        return estimate.features()
    first, last = np.searchsorted(estimate.series.frames, estimate.frames[[0, -1]])
    number = min(number, rows, 1 + 4 * int(last - first) // estimate.span)
    return estimate.features(((np.arange(number) + 0.5) * rows / number).astype(int))


def scaled(rows: np.ndarray, unit: bool) -> np.ndarray:
    """unit: compare rows by direction alone. Unbounded estimates have heavy tails, so that by distance the
    states would tell only how large a frame is.
    """
    return unit_rows(rows) if unit else rows


def mean_of(estimates: Sequence[Estimate], unit: bool) -> np.ndarray:
    """The mean of all their scaled rows."""
    total = np.zeros(estimates[0].width)
    for estimate in estimates:
        for batch in estimate.batches():
            total += scaled(batch, unit).sum(axis=0)
    return (total / max(sum(len(own.frames) for own in estimates), 1)).astype(np.float32)


def fit(
    samples: Sequence[Arrays], states: int, unit: bool, regional: bool, rng: np.random.Generator
) -> Arrays:
    """The states, a Model's arrays and the evidence, from each person's `rows` and, to be removed, `mean`."""
    rows = np.vstack([own["rows"] for own in samples])
    people = np.repeat(np.arange(len(samples)), [len(own["rows"]) for own in samples])
    sizes, base = np.linalg.norm(rows, axis=1) if unit else np.ones(len(rows)), np.zeros(rows.shape[1])
    rows = scaled(rows, unit)
    for person, own in enumerate(samples):
        if "mean" in own:
            rows[people == person] -= own["mean"]
            base += np.mean(people == person) * own["mean"]
    found = find_states(rows, people, states, rng)
    members = found.pop("labels") == np.arange(states)[:, None]
    centres = np.array([rows[own].mean(axis=0, dtype=float) for own in members])
    # As the average person shows them, and back in the estimator's units.
    patterns = (centres + base) * (members @ sizes / members.sum(axis=1))[:, None]
    return found | {
        "centres": centres.astype(np.float32),
        "mean": base,
        "states": patterns if regional else matrices_from_edges(patterns, np.nan if unit else 1.0),
        "clustered": np.array(len(rows)),
    }


@dataclass(frozen=True, eq=False)
class Model:
    """A row is in the state whose centre is nearest. mean: the mean of what was removed."""

    centres: np.ndarray
    mean: np.ndarray
    unit: bool

    def scores(self, estimate: Estimate) -> np.ndarray:
        """Rows x states, greatest for the nearest state when the cohort's mean is what is removed."""
        parts = [np.empty((0, len(self.centres)))]
        for batch in estimate.batches():
            sizes = np.sqrt(np.einsum("rf,rf->r", batch, batch) + 1e-30)[:, None] if self.unit else 1
            parts.append(batch @ self.centres.T / sizes)
        return np.vstack(parts) - self._offsets

    def without_own_mean(self, scores: np.ndarray, turns: int = _MOST_TURNS) -> np.ndarray:
        """The labels of one person's rows, once their own mean is removed.

        The plain mean of their rows holds some of whichever state they were in most. Removing it would
        even out their occupancy, and break up long visits. So their mean is what their states leave
        unexplained, and is found in turns with the labels. One turn removes the plain mean.
        """
        if not len(scores):
            return np.empty(0, dtype=int)
        half = self._products.diagonal() / 2
        centred, shares = scores - scores.mean(axis=0) - half, np.zeros(len(half))
        for _ in range(turns):
            labels = (centred + self._products @ shares).argmax(axis=1)
            before, shares = shares, np.bincount(labels, minlength=len(half)) / len(labels)
            if np.array_equal(before, shares):
                break
        return labels

    @cached_property
    def _products(self) -> np.ndarray:
        return self.centres.astype(float) @ self.centres.T

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self._products.diagonal() / 2 + self.centres @ self.mean


def own_states(estimates: Sequence[Estimate], labels: np.ndarray, states: int) -> np.ndarray:
    """States x features: one person's mean row in each state; NaN with no visit."""
    members, sums, start = labels == np.arange(states)[:, None], np.zeros((states, estimates[0].width)), 0
    for estimate in estimates:
        for batch in estimate.batches():
            sums += members[:, start : start + len(batch)].astype(np.float32) @ batch
            start += len(batch)
    sizes = members.sum(axis=1, keepdims=True)
    return (sums / np.where(sizes > 0, sizes, np.nan)).astype(np.float32)
