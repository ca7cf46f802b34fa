"""Distances between networks: from scans x features to scans x scans."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from fluxconn.core.correlation import edges_of, to_correlation

# Features are multiplied this many at a time, so that no copy of them all is made.
_BLOCK = 4096
# Beyond this many multiplications they are in single precision, which is good to six figures.
_MOST_DOUBLE_PRODUCTS = 10**11
# In single precision, an eigenvalue that is this share of the largest still has four figures.
_LEAST_IN_SINGLE = 1e-3


def is_large(scans: int, features: int) -> bool:
    return scans**2 * features > _MOST_DOUBLE_PRODUCTS


def degrees(matrix: np.ndarray) -> np.ndarray:
    """Each region's sum of positive weights to the others."""
    return np.where(np.eye(len(matrix), dtype=bool), 0, matrix.clip(min=0)).sum(axis=1)


def _shrunk(matrix: np.ndarray, shrinkage: float) -> np.ndarray:
    shrunk = (1 - shrinkage) * matrix
    np.fill_diagonal(shrunk, matrix.diagonal())
    return shrunk


def suits_single(matrix: np.ndarray, shrinkage: float) -> bool:
    """Whether the matrix is conditioned well enough for its logarithm in single precision."""
    values = np.linalg.eigvalsh(_shrunk(matrix, shrinkage))
    return bool(values[0] >= _LEAST_IN_SINGLE * values[-1])


def log_features(matrix: np.ndarray, shrinkage: float, single: bool = False) -> np.ndarray | None:
    """A vector whose Euclidean distances are Frobenius norms between matrix logarithms.

    None if there is no logarithm. `single` allows single precision, at twice the speed, for a matrix that is
    well conditioned.
    """
    shrunk = _shrunk(matrix, shrinkage)
    if single:
        values, vectors = scipy.linalg.eigh(shrunk.astype(np.float32), driver="evd", overwrite_a=True)
    if not single or values[0] < _LEAST_IN_SINGLE * values[-1]:
        values, vectors = np.linalg.eigh(shrunk)
    if values[0] <= 1e-10 * values[-1]:
        return None
    # Less the least, the logarithms have square roots, and a symmetric product is half the work.
    factor = vectors * np.sqrt(np.log(values / values[0]))
    logarithm = factor @ factor.T
    return np.concatenate([logarithm.diagonal() + np.log(values[0]), np.sqrt(2) * edges_of(logarithm)])


def centred_products(features: np.ndarray) -> np.ndarray:
    """Inner products about the mean scan, which keeps the precision of small distances."""
    precision = np.float32 if is_large(*features.shape) else float
    return _products((block - block.mean(axis=0)).astype(precision) for block in _blocks(features))


def euclidean(products: np.ndarray) -> np.ndarray:
    squares = products.diagonal() + products.diagonal()[:, None] - 2 * products
    return np.sqrt(squares.clip(min=0, out=squares), out=squares)


def pearson(features: np.ndarray, products: np.ndarray) -> np.ndarray:
    """(1 - r) / 2, given the features' `centred_products`."""
    # The products are about the mean scan. Undo that, and centre each scan on its own mean instead.
    mean_scan = features.mean(axis=0)
    along_mean = features @ mean_scan - mean_scan @ mean_scan / 2
    scaled_means = features.mean(axis=1) * np.sqrt(features.shape[1])
    covariances = products + (along_mean + along_mean[:, None]) - np.outer(scaled_means, scaled_means)
    distances = ((1 - to_correlation(covariances)) / 2).clip(0, 1)
    np.fill_diagonal(distances, 0)
    return distances


def jaccard(features: np.ndarray, top: float) -> np.ndarray:
    """Between the sets of features strictly above each scan's 1 - top quantile."""
    quantile_rank = int(round((features.shape[1] - 1) * (1 - top), 6))
    strong = np.array([row > np.partition(row, quantile_rank)[quantile_rank] for row in features])
    if is_large(*strong.shape):
        from fluxconn.solvers.overlaps import overlaps

        intersection = overlaps(strong)
    else:
        intersection = _products(block.astype(np.float32) for block in _blocks(strong))
    union = intersection.diagonal() + intersection.diagonal()[:, None] - intersection
    return (union - intersection) / np.maximum(union, 1)


def unlogged(metric: str, distances: np.ndarray) -> np.ndarray:
    """With KS in place of its logarithm, which is negative: squaring that would reverse the order."""
    return np.exp(distances) * (1 - np.eye(len(distances))) if metric == "ks" else distances


def log_ks(features: np.ndarray) -> np.ndarray:
    """The log of the KS statistic. One of 0 counts as half of the smallest step, which has a logarithm.

    Sorts each scan's features in place.
    """
    from fluxconn.solvers.ks_distance import ks_distances

    return np.log(np.maximum(ks_distances(features), 0.5 / features.shape[1]))


def _blocks(features: np.ndarray) -> Iterator[np.ndarray]:
    return (features[:, start : start + _BLOCK] for start in range(0, features.shape[1], _BLOCK))


def _products(blocks: Iterator[np.ndarray]) -> np.ndarray:
    """The sum of block @ block.T, kept as one triangle until the end."""
    upper: Any = None
    for block in blocks:
        add = scipy.linalg.get_blas_funcs("syrk", [block])
        upper = add(1, block.T, beta=upper is not None, c=upper, trans=1, overwrite_c=1)
    return np.add(np.triu(upper, 1), np.triu(upper).T, dtype=float, order="C")
