"""The patterns of changing covariance that different people have in common.

Each block of frames gives a covariance, less its subject's mean. Two blocks of different subjects resemble
each other only by chance or by being in a shared state, so the leading eigenvectors of those similarities
sort the blocks into states, and their eigenvalues say whether there is more than chance.
"""

import warnings
from itertools import pairwise

import numpy as np
import scipy
from scipy import sparse

from fluxconn.methods.pooled_states.frames import Frames, squared_norms

LENGTHS = (16, 48)
"""The frames in a block. Short blocks see brief states, and long ones faint states."""

_KMEANS_STARTS = 5
# A change that only just reaches the limit is seen about half of the time, as blocks straddle its switches.
_DETECTION_MARGIN = 1.3
# Standardising leaves a mark on shorter runs that all subjects share, so their differences count as chance.
_LONG_RUN = 64
# Up to this many blocks, a full eigendecomposition is quicker than an iterative one.
_FEW_BLOCKS = 300


class Blocks:
    """features: blocks x pairs of components, of unit length. block: each row's. subjects: each one's blocks.

    variances: the components'. One is weighted by its share of signal, if the average component is noise.
    within_runs: remove each run's mean and not each subject's, which leaves only change within runs.
    scramble: for a surrogate. What sets each run apart from its subject's others then gets signs that are
        random for each subject, so that it stays as large but is not shared.
    """

    def __init__(
        self,
        frames: Frames,
        values: np.ndarray,
        variances: np.ndarray,
        length: int,
        within_runs: bool = False,
        scramble: np.random.Generator | None = None,
    ) -> None:
        first, second = np.triu_indices(len(variances))
        taper = np.sqrt(variances / (1 + variances))
        self.weights = (taper[first] * taper[second] * np.where(first == second, 1, 2**0.5)).astype("f4")
        self.block = block_of_rows(frames, length)
        bounds = [*self.block[[run.start for run in frames.runs]].tolist(), self.block[-1] + 1]
        runs = [slice(*pair) for pair in pairwise(bounds)]
        self.subjects = [
            slice(self.block[rows.start], self.block[rows.stop - 1] + 1) for rows in frames.subjects
        ]

        self.features = np.empty((bounds[-1], len(first)), dtype=np.float32)
        pairs = first * len(variances) + second
        for rows, blocks in zip(frames.runs, runs, strict=True):
            number = blocks.stop - blocks.start
            size = (rows.stop - rows.start) // number
            stacked = values[rows][: number * size].reshape(number, size, -1)
            products = (stacked.transpose(0, 2, 1) @ stacked).reshape(number, -1)
            self.features[blocks] = products.take(pairs, axis=1) * (self.weights / size)
        for blocks in runs if within_runs else self.subjects:
            self.features[blocks] -= self.features[blocks].mean(axis=0)

        if scramble is not None and frames.several_runs_each and not within_runs:
            signs = scramble.choice(np.array([-1, 1], "f4"), (len(frames.subjects), len(variances)))
            for rows, blocks in zip(frames.runs, runs, strict=True):
                if rows.stop - rows.start >= _LONG_RUN:
                    sign = signs[frames.subject[rows.start]]
                    run_mean = self.features[blocks].mean(axis=0)
                    self.features[blocks] += run_mean * (sign[first] * sign[second] - 1)
        self.powers = squared_norms(self.features)
        self.features /= np.sqrt(self.powers + 1e-10)[:, None]

    def leading(self, number: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The largest eigenvalues, largest first, and the blocks' coordinates, at a linear cost."""
        features, blocks = self.features, len(self.features)
        within_subjects = sparse.block_diag(
            [features[rows] @ features[rows].T for rows in self.subjects], format="csr"
        )
        if blocks <= max(_FEW_BLOCKS, 4 * number) or not features.any():
            values, vectors = np.linalg.eigh(features @ features.T - within_subjects.toarray())
        else:
            # The tolerance is relative, so eigenvalues near 0 would never meet it without the shift of 1.
            shifted = scipy.sparse.linalg.LinearOperator(
                (blocks, blocks),
                lambda vector: features @ (vector @ features) - within_subjects @ vector + vector,
                dtype=np.float32,
            )
            start = rng.normal(size=blocks).astype(np.float32)
            values, vectors = scipy.sparse.linalg.eigsh(
                shifted, min(number, features.shape[1]), which="LA", tol=1e-2, v0=start
            )
            values -= 1
        values = values[::-1][:number].astype(float)
        vectors = vectors[:, ::-1][:, :number]
        return values, vectors * np.sqrt(np.maximum(values, 1e-12))

    def detectable(self, eigenvalue: float) -> float:
        """Roughly the difference between two equally common states, in an entry, that passes this limit."""
        others = len(self.features) * (1 - 1 / len(self.subjects))
        signal_share = min(eigenvalue / others, 0.99)
        odds = signal_share / (1 - signal_share)
        return float(2 * _DETECTION_MARGIN * np.sqrt(odds * self.powers.mean() / np.sum(self.weights**2)))


def block_of_rows(frames: Frames, length: int) -> np.ndarray:
    """Each row's block. A run is cut into equal blocks of at least `length` rows; the last takes the rest."""
    block, first_block = np.empty(len(frames.subject), dtype=np.int64), 0
    for run in frames.runs:
        rows = run.stop - run.start
        number = max(rows // length, 1)
        block[run] = first_block + np.minimum(np.arange(rows) // (rows // number), number - 1)
        first_block += number
    return block


def kmeans_labels(points: np.ndarray, states: int, rng: np.random.Generator) -> np.ndarray:
    """Each point's cluster, from 0. There may be fewer than `states`."""
    points = points + 1e-9 * rng.normal(size=points.shape)
    # Its warning is of an empty cluster, which only means one state fewer to start from.
    with warnings.catch_warnings(action="ignore"):
        fits = [
            scipy.cluster.vq.kmeans2(points, min(states, len(points)), minit="++", seed=rng)
            for _ in range(_KMEANS_STARTS)
        ]
    errors = [np.sum((points - centres[labels]) ** 2) for centres, labels in fits]
    return np.unique(fits[np.argmin(errors)][1], return_inverse=True)[1]
