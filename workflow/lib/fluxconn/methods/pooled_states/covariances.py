"""One state's covariance, shrunk as far as people disagree about it, and the likelihood of frames under it.

Only a frame's direction counts: the angular Gaussian (Tyler 1987).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from fluxconn.methods.pooled_states.frames import Frames, squared_norms

FOLDS = 32
"""Subjects are left out one at a time up to this many, and beyond it in this many groups."""

RIDGE = 1e-3
"""Keeps a cohort of low rank, as after regressing out the global signal, clear of rounding errors."""

# A row with less weight than this in a state is left out of its estimate, which saves most of the time.
_LEAST_WEIGHT = 0.02
# Shrinkage is the same within an octave of components: the first 4, then 4, 8, 16 and so on.
_FIRST_BAND = 4
# A little shrinkage always remains, so that a state is positive definite.
_MOST_KEPT = 0.995


def whiten(values: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """`values` (float32 rows) in axes where `covariance` is the identity, and half its log determinant."""
    root, failed = lapack.spotrf(covariance, lower=True, clean=True)
    if failed:
        raise np.linalg.LinAlgError("A state's covariance is not positive definite.")
    if len(values) > len(root):
        white = values @ lapack.strtri(root, lower=True)[0].T
    else:
        white = blas.strsm(1.0, root, values.T, lower=True).T
    return white, float(np.log(root.diagonal(), dtype=float).sum())


def angular_log_likelihood(values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """For each row, up to a term that is the same under every covariance."""
    white, half_log_determinant = whiten(values, covariance)
    return -half_log_determinant - values.shape[1] / 2 * np.log(squared_norms(white), dtype=float)


def state_logs(values: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Rows x states: `angular_log_likelihood` under each of states x columns x columns."""
    return np.column_stack([angular_log_likelihood(values, each) for each in covariances.astype(np.float32)])


def kept_shares(scatters: np.ndarray, sizes: np.ndarray, mean: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """For each entry, the share of a state's departure from `mean` that is signal: the Wiener filter.

    scatters, sizes: the state's summed products and rows in each group of people. Their disagreement is
        the noise, which so includes autocorrelation and individuality.
    bands: each column's band. Signal and noise are averaged over the entries that join two bands.
    """
    total, visited = sizes.sum(), sizes > 0
    if visited.sum() < 2:
        return np.zeros_like(mean)
    state = scatters.sum(axis=0) / total
    residuals = scatters[visited] - sizes[visited, None, None].astype(scatters.dtype) * state
    noise = np.einsum("gij,gij->ij", residuals, residuals) / (total**2 - np.sum(sizes**2))
    in_band = np.eye(bands.max() + 1)[bands]
    shares = 1 - (in_band.T @ noise @ in_band) / (in_band.T @ (state - mean) ** 2 @ in_band + 1e-30)
    # Shares that are positive semi-definite keep a covariance so (Schur's product theorem).
    eigenvalues, axes = np.linalg.eigh(np.maximum(shares, 0))
    shares = (axes * np.maximum(eigenvalues, 0)) @ axes.T
    scale = np.sqrt(_MOST_KEPT / np.maximum(np.diag(shares), _MOST_KEPT))
    return (shares * np.outer(scale, scale))[np.ix_(bands, bands)]


@dataclass(frozen=True, eq=False)
class State:
    """members: each row's weight in it.
    covariance: from all of them.
    held_out: for each fold of subjects, the covariance without them.
    logs: every row's log-likelihood, under the covariance that leaves out the row's subject.
    parameters: their effective number, after shrinkage.
    """

    members: np.ndarray
    covariance: np.ndarray
    held_out: np.ndarray
    logs: np.ndarray
    parameters: float

    def without(self, subject: int) -> np.ndarray:
        return self.held_out[subject % FOLDS]


class Pool:
    """Estimates states from the directions of a cohort's aligned frames."""

    def __init__(self, frames: Frames, values: np.ndarray) -> None:
        self._frames, self._values = frames, values
        # Neighbours in the list of subjects are often of one site or group, so folds take turns.
        fold = frames.subject % FOLDS
        self._rows = [np.flatnonzero(fold == number) for number in range(fold.max() + 1)]
        self._folds = [values[rows] for rows in self._rows]
        scatters = _scatters(self._folds)
        self._mean = scatters.sum(axis=0) / len(values)
        other_rows = np.maximum(len(values) - np.bincount(fold), 1)[:, None, None]
        self._means_of_others = ((scatters.sum(axis=0) - scatters) / other_rows).astype(np.float32)
        self._bands = np.log2(np.maximum(np.arange(values.shape[1]) * 2 // _FIRST_BAND, 1)).astype(int)

    def state(self, members: np.ndarray) -> State:
        """members: each row's weight in the state, from 0 to 1."""
        members = np.where(members > _LEAST_WEIGHT, members, 0).astype(np.float32)
        roots = [np.sqrt(members[rows]) for rows in self._rows]
        scatters = _scatters(
            [values[root > 0] * root[root > 0, None] for values, root in zip(self._folds, roots, strict=True)]
        )
        sizes = np.array([root @ root for root in roots], dtype=float)
        shares = kept_shares(scatters, sizes, self._mean, self._bands)
        total = scatters.sum(axis=0)
        logs, held_out = np.empty(len(members)), np.empty_like(scatters)
        for fold, (values, rows) in enumerate(zip(self._folds, self._rows, strict=True)):
            other_rows, mean = sizes.sum() - sizes[fold], self._means_of_others[fold]
            estimate = (total - scatters[fold]) / other_rows if other_rows > 0.5 else mean
            held_out[fold] = _shrunk(estimate, mean, shares)
            logs[rows] = angular_log_likelihood(values, held_out[fold])
        covariance = _shrunk(total / max(sizes.sum(), 1), self._mean, shares)
        return State(members, covariance, held_out, logs, float(shares.sum() + np.trace(shares)) / 2)

    def unchanging(self, states: Sequence[State], labels: np.ndarray) -> float:
        """The log-likelihood if each subject stayed throughout in the mixture of the states on their path."""
        total, occupancy = 0.0, self._frames.occupancy(labels, len(states))
        for subject, rows in enumerate(self._frames.subjects):
            mixture = np.tensordot(occupancy[subject], [state.without(subject) for state in states], 1)
            total += angular_log_likelihood(self._values[rows], mixture).sum()
        return total


def _scatters(groups: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([values.T @ values for values in groups])


def _shrunk(estimate: np.ndarray, mean: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Aligned components are uncorrelated on average, so the target is the diagonal of `mean`."""
    covariance = shares * estimate
    covariance.flat[:: len(mean) + 1] += (1 - shares.diagonal()) * mean.diagonal() + RIDGE
    return covariance
