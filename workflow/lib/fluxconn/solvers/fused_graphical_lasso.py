"""A sparse precision matrix for each frame, fused over time (Monti et al. 2014), by ADMM.

    minimise  sum_t  -log det P[t] + tr(S[t] P[t]) + sparsity * |P[t]|_1 + smoothness * |P[t] - P[t - 1]|_1

The norms sum over all entries. Symmetric matrices are packed, in the order of `np.triu_indices(regions)`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fluxconn.solvers.fused_lasso import fused_lasso

# Over-relaxation, within the range of 1.5 to 1.8 that speeds ADMM (Boyd et al. 2011, section 3.4.3).
_RELAXATION = 1.7
# Residual balancing: rho changes by this factor when one residual is so many times the other.
_RHO_FACTOR = 1.5
_IMBALANCE = 2
_MOST_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Fit:
    """precisions, dual: frames x packed entries. Zeros and ties in `precisions` are exact."""

    precisions: np.ndarray
    dual: np.ndarray
    rho: float
    converged: bool


def unpacked(packed: np.ndarray) -> Iterator[np.ndarray]:
    """From frames x packed entries to each frame's regions x regions."""
    size = _regions(packed)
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
    first, second = np.triu_indices(_regions(samples))
    if start is None:
        identities = np.tile(first == second, (len(samples), 1)).astype(samples.dtype)
        start = Fit(identities, np.zeros_like(samples), 1.0, False)
    sparse = start.precisions
    rho = start.rho
    scaled_dual = start.dual / rho
    scale = np.linalg.norm(samples)
    for _ in range(_MOST_ITERATIONS):
        dense = _likelihood_step(rho * (sparse - scaled_dual) - samples, rho)
        target = _RELAXATION * dense + (1 - _RELAXATION) * sparse + scaled_dual
        fused = np.ascontiguousarray(fused_lasso(target.T, smoothness / rho).T, dtype=samples.dtype)
        previous = sparse
        # Soft thresholding after the fusion solves both penalties at once.
        sparse = fused - np.clip(fused, -sparsity / rho, sparsity / rho)
        scaled_dual = target - sparse
        primal_residual = np.linalg.norm(dense - sparse) / np.linalg.norm(dense)
        dual_residual = rho * np.linalg.norm(sparse - previous) / scale
        if max(primal_residual, dual_residual) < tolerance:
            return Fit(sparse, rho * scaled_dual, rho, True)
        if primal_residual > _IMBALANCE * dual_residual:
            factor = _RHO_FACTOR
        elif dual_residual > _IMBALANCE * primal_residual:
            factor = 1 / _RHO_FACTOR
        else:
            factor = 1.0
        rho = rho * factor
        scaled_dual = scaled_dual / factor
    return Fit(sparse, rho * scaled_dual, rho, False)


def _regions(packed: np.ndarray) -> int:
    """The number of regions whose triangle, with its diagonal, has so many entries."""
    return int(np.sqrt(2 * packed.shape[1]))


def _likelihood_step(targets: np.ndarray, rho: float) -> np.ndarray:
    """For each frame, the positive definite P with rho P - inverse(P) = target."""
    # numpy's eigh works in double precision whatever it is given.
    decompose = lapack.ssyevd if targets.dtype == np.float32 else lapack.dsyevd
    size = _regions(targets)
    upper = np.ravel_multi_index(np.triu_indices(size), (size, size))
    solved = np.empty_like(targets)
    for frame, target in enumerate(unpacked(targets)):
        values, vectors, failed = decompose(target.T)
        if failed:
            values, vectors = np.linalg.eigh(target)
        roots = vectors * np.sqrt(2 / (np.sqrt(values**2 + 4 * rho) - values))
        solved[frame] = (roots @ roots.T).ravel()[upper]
    return solved
