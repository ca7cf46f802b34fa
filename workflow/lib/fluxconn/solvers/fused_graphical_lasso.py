"""A sparse precision matrix for each frame, fused over time (Monti et al. 2014), by ADMM.

    minimise  sum_t  -log det P[t] + tr(S[t] P[t]) + sparsity * |P[t]|_1 + smoothness * |P[t] - P[t - 1]|_1

The norms sum over all entries. Symmetric matrices are packed, in the order of `np.triu_indices(regions)`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fluxconn.solvers.fused_lasso import fused_lasso

_RELAXATION = 1.7
_MOST_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Fit:
    """precisions, dual: frames x packed entries. Zeros and ties in `precisions` are exact."""

    precisions: np.ndarray
    dual: np.ndarray
    rho: float
    converged: bool


def unpacked(packed: np.ndarray) -> Iterator[np.ndarray]:
    """Each frame's matrix."""
    size = _size(packed)
    first, second = np.triu_indices(size)
    index = np.empty((size, size), dtype=np.intp)
    index[first, second] = index[second, first] = np.arange(len(first))
    return (row[index] for row in packed)


def fused_graphical_lasso(
    samples: np.ndarray,
    sparsity: float,
    smoothness: float | np.ndarray,
    start: Fit | None = None,
    tolerance: float = 2e-3,
) -> Fit:
    """Fit `samples` (frames x packed entries, of standardised series), in their floating-point precision.

    `smoothness` is one number or one for each gap. It stops when the primal and dual residuals are within
    `tolerance` of the norms of the precisions and of the samples.
    """
    first, second = np.triu_indices(_size(samples))
    if start is None:
        identities = np.tile(first == second, (len(samples), 1)).astype(samples.dtype)
        start = Fit(identities, np.zeros_like(samples), 1.0, False)
    sparse, rho = start.precisions, start.rho
    scaled_dual, scale = start.dual / rho, np.linalg.norm(samples)
    for _ in range(_MOST_ITERATIONS):
        dense = _likelihood_step(rho * (sparse - scaled_dual) - samples, rho)
        target = _RELAXATION * dense + (1 - _RELAXATION) * sparse + scaled_dual
        fused = np.ascontiguousarray(fused_lasso(target.T, smoothness / rho).T, dtype=samples.dtype)
        before, sparse = sparse, fused - np.clip(fused, -sparsity / rho, sparsity / rho)
        scaled_dual = target - sparse
        primal = np.linalg.norm(dense - sparse) / np.linalg.norm(dense)
        dual = rho * np.linalg.norm(sparse - before) / scale
        if max(primal, dual) < tolerance:
            return Fit(sparse, rho * scaled_dual, rho, True)
        factor = 1.5 if primal > 2 * dual else 1 / 1.5 if dual > 2 * primal else 1.0
        rho, scaled_dual = rho * factor, scaled_dual / factor
    return Fit(sparse, rho * scaled_dual, rho, False)


def _size(packed: np.ndarray) -> int:
    return int(np.sqrt(2 * packed.shape[1]))


def _likelihood_step(targets: np.ndarray, rho: float) -> np.ndarray:
    """For each frame, the positive definite P with rho P - inverse(P) = target."""
    # numpy's eigh works in double precision whatever it is given.
    decompose = lapack.ssyevd if targets.dtype == np.float32 else lapack.dsyevd
    size = _size(targets)
    upper = np.ravel_multi_index(np.triu_indices(size), (size, size))
    solved = np.empty_like(targets)
    for frame, target in enumerate(unpacked(targets)):
        values, vectors, failed = decompose(target.T)
        if failed:
            values, vectors = np.linalg.eigh(target)
        roots = vectors * np.sqrt(2 / (np.sqrt(values**2 + 4 * rho) - values))
        solved[frame] = (roots @ roots.T).ravel()[upper]
    return solved
