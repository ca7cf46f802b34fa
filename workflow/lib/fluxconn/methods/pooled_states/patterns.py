"""The patterns of change that different people have in common: whether there are any, and where they lead.

Each block of frames gives a covariance, less its subject's mean. Two blocks of different subjects resemble
each other only by chance or by being in a shared state, so the leading eigenvectors of those resemblances
sort the blocks into states, and their eigenvalues say whether there is more than chance.
"""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
from scipy import sparse, special

from fluxconn.methods.pooled_states.frames import Frames, directions, squared_norms
from fluxconn.plugin.stats import phase_randomised

LENGTHS = (16, 48)
"""The frames in a block. Short blocks see brief states, and long ones faint states."""
LEVEL = 0.01
"""A bound on the chance of detecting change in a stationary cohort."""

# The copies after which the test is made, and its level there. A clear change needs only a few.
_LOOKS = ((5, LEVEL / 20), (19, LEVEL * 19 / 20))
_RESTARTS = 5
# A change that only just gives the limit is seen about half of the time, as blocks straddle its switches.
_TO_SPARE = 1.3
# Standardising leaves a mark on shorter runs that all subjects share, so their differences count as chance.
_LONG_RUN = 64
# The limits allow for imperfect copies by this factor, and again for the same mark on longer runs.
_ALLOWANCE = 1.05


class Blocks:
    """features: blocks x pairs of components, of unit length. block: each row's. subjects: each one's.

    variances: the components'. One is weighted by its share of signal, if the average component is noise.
    scramble: for a stationary copy. What sets each run apart from its subject's others is then turned in a
        way that is random for each subject, so that it stays as large but is not shared.
    """

    def __init__(
        self,
        frames: Frames,
        values: np.ndarray,
        variances: np.ndarray,
        length: int,
        scramble: np.random.Generator | None = None,
    ) -> None:
        first, second = np.triu_indices(len(variances))
        taper = np.sqrt(variances / (1 + variances))
        self.weights = (taper[first] * taper[second] * np.where(first == second, 1, 2**0.5)).astype("f4")
        numbers = [max((run.stop - run.start) // length, 1) for run in frames.runs]
        starts = np.cumsum([0, *numbers])
        self.features = np.empty((starts[-1], len(first)), dtype=np.float32)
        self.block = np.empty(len(values), dtype=np.int64)
        pairs = first * len(variances) + second
        for run, number, start in zip(frames.runs, numbers, starts, strict=False):
            size = (run.stop - run.start) // number
            cut = values[run][: number * size].reshape(number, size, -1)
            products = (cut.transpose(0, 2, 1) @ cut).reshape(number, -1)
            self.features[start : start + number] = products.take(pairs, axis=1) * (self.weights / size)
            self.block[run] = start + np.minimum(np.arange(run.stop - run.start) // size, number - 1)
        self.subjects = [
            slice(self.block[own.start], self.block[own.stop - 1] + 1) for own in frames.subjects
        ]
        for own in self.subjects:
            self.features[own] -= self.features[own].mean(axis=0)
        if scramble is not None and len(frames.runs) > len(frames.subjects):
            signs = scramble.choice(np.array([-1, 1], "f4"), (len(frames.subjects), len(variances)))
            for run, (start, stop) in zip(frames.runs, pairwise(starts), strict=True):
                if run.stop - run.start >= _LONG_RUN:
                    rows, sign = self.features[start:stop], signs[frames.owner[run.start]]
                    rows += rows.mean(axis=0) * (sign[first] * sign[second] - 1)
        self.powers = squared_norms(self.features)
        self.features /= np.sqrt(self.powers + 1e-10)[:, None]

    def leading(self, number: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The largest eigenvalues, largest first, and the blocks' coordinates, at a linear cost."""
        features, blocks = self.features, len(self.features)
        within = sparse.block_diag([features[own] @ features[own].T for own in self.subjects], format="csr")
        if blocks <= max(300, 4 * number) or not features.any():
            values, vectors = np.linalg.eigh(features @ features.T - within.toarray())
        else:
            # The tolerance is relative, so eigenvalues near 0 would never meet it without the shift of 1.
            shifted = scipy.sparse.linalg.LinearOperator(
                (blocks, blocks), lambda v: features @ (v @ features) - within @ v + v, dtype=np.float32
            )
            start = rng.normal(size=blocks).astype(np.float32)
            values, vectors = scipy.sparse.linalg.eigsh(
                shifted, min(number, features.shape[1]), which="LA", tol=1e-2, v0=start
            )
            values -= 1
        values, vectors = values[::-1][:number].astype(float), vectors[:, ::-1][:, :number]
        return values, vectors * np.sqrt(np.maximum(values, 1e-12))

    def labels(self, points: np.ndarray, states: int, rng: np.random.Generator) -> np.ndarray:
        """Each row's state, by k-means on the blocks' coordinates. There may be fewer than `states`."""
        points = points + 1e-9 * rng.normal(size=points.shape)
        # Its warning is of an empty cluster, which only means one state fewer to start from.
        with warnings.catch_warnings(action="ignore"):
            tries = [
                scipy.cluster.vq.kmeans2(points, min(states, len(points)), minit="++", seed=rng)
                for _ in range(_RESTARTS)
            ]
        found = min(tries, key=lambda fit: np.sum((points - fit[0][fit[1]]) ** 2))[1]
        return np.unique(found, return_inverse=True)[1][self.block]

    def visible(self, eigenvalue: float) -> float:
        """The difference between two equally common states, in an entry, that clears this eigenvalue."""
        others = len(self.features) * (1 - 1 / len(self.subjects))
        share = min(eigenvalue / others, 0.99)
        return float(
            2 * _TO_SPARE * np.sqrt(share / (1 - share) * self.powers.mean() / np.sum(self.weights**2))
        )


@dataclass(frozen=True)
class Detection:
    """For each of LENGTHS, the largest eigenvalue and what it had to exceed.

    copies: the stationary copies that the limits came from.
    """

    eigenvalues: np.ndarray
    limits: np.ndarray
    copies: int

    @property
    def changes(self) -> bool:
        return bool((self.eigenvalues > self.limits).any())


def detect(frames: Frames, variances: np.ndarray, seen: np.ndarray, rng: np.random.Generator) -> Detection:
    """Compare the eigenvalues `seen` with those of copies in which no subject's network changes.

    A copy of the aligned `frames` keeps each run's spectra and cross-spectra. The limit is a prediction
    bound on the eigenvalue's logarithm.
    """
    sources = [phase_randomised(frames.values[run], rng) for run in frames.runs]
    allowance = _ALLOWANCE ** (2 if len(frames.runs) > len(frames.subjects) else 1)
    null: list[list[float]] = []
    for copies, level in _LOOKS:
        while len(null) < copies:
            copy = directions(np.vstack([next(source) for source in sources]))
            alike = (Blocks(frames, copy, variances, length, rng) for length in LENGTHS)
            null.append([own.leading(1, rng)[0][0] for own in alike])
        logs = np.log(np.maximum(null, 1e-3))
        reach = special.stdtrit(copies - 1, 1 - level / len(LENGTHS)) * np.sqrt(1 + 1 / copies)
        limits = allowance * np.exp(logs.mean(axis=0) + reach * logs.std(axis=0, ddof=1))
        detection = Detection(seen, limits, copies)
        if detection.changes:
            break
    return detection
