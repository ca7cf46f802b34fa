"""Distances between networks: from scans x features to scans x scans."""

from collections.abc import Iterator

import numpy as np
import scipy

from fluxconn.core.correlation import edges_of
from fluxconn.solvers.pair_blocks import row_blocks, zero_diagonal
from fluxconn.solvers.symmetric import add_products

# Features are multiplied this many at a time, so that no copy of them all is made.
_BLOCK = 4096
# Beyond this many multiplications they are in single precision, which is good to six figures.
_MOST_DOUBLE_PRODUCTS = 10**11
# In single precision, an eigenvalue that is this share of the largest still has four figures.
_LEAST_IN_SINGLE = 1e-3


MANY_SCANS = 4000
"""With more, features and distances are held in single precision, and are measured in tiles."""


def precision_for(scans: int) -> type:
    return np.float32 if scans > MANY_SCANS else np.float64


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
    precision = np.float32 if is_large(*features.shape) else precision_for(len(features))
    centred = (block - block.mean(axis=0) for block in _blocks(features))
    return _products(centred, len(features), precision)


def euclidean(products: np.ndarray) -> np.ndarray:
    """Given the features' `centred_products`."""
    lengths = products.diagonal().astype(float)
    distances = np.empty_like(products)
    for rows in row_blocks(len(products)):
        distances[rows] = np.sqrt((lengths + lengths[rows, None] - 2 * products[rows]).clip(min=0))
    return distances


def pearson(features: np.ndarray, products: np.ndarray) -> np.ndarray:
    """(1 - r) / 2, given the features' `centred_products`."""
    # The products are about the mean scan. Undo that, and centre each scan on its own mean instead.
    mean_scan = features.mean(axis=0, dtype=float)
    along_mean = np.einsum("sf,f->s", features, mean_scan) - mean_scan @ mean_scan / 2
    scaled_means = features.mean(axis=1, dtype=float) * np.sqrt(features.shape[1])
    spreads = np.sqrt(products.diagonal() + 2 * along_mean - scaled_means**2)
    distances = np.empty_like(products)
    for rows in row_blocks(len(products)):
        covariances = products[rows] + (along_mean + along_mean[rows, None])
        covariances -= np.outer(scaled_means[rows], scaled_means)
        r = covariances / np.outer(spreads[rows], spreads)
        distances[rows] = zero_diagonal(((1 - r) / 2).clip(0, 1), rows)
    return distances


def jaccard(features: np.ndarray, top: float) -> np.ndarray:
    """Between the sets of features strictly above each scan's 1 - top quantile."""
    quantile_rank = int(round((features.shape[1] - 1) * (1 - top), 6))
    strong = np.empty(features.shape, dtype=bool)
    for flags, row in zip(strong, features, strict=True):
        flags[:] = row > np.partition(row, quantile_rank)[quantile_rank]
    if is_large(*features.shape):
        from fluxconn.solvers.overlaps import overlaps

        matrix = overlaps(strong, precision_for(len(strong)))
    else:
        matrix = _products(_blocks(strong), len(strong), np.float32)
    set_sizes = matrix.diagonal().copy()
    # The sizes of the intersections are replaced by the distances.
    for rows in row_blocks(len(matrix)):
        union = set_sizes + set_sizes[rows, None] - matrix[rows]
        matrix[rows] = (union - matrix[rows]) / np.maximum(union, 1)
    return matrix


def unlogged(metric: str, distances: np.ndarray) -> np.ndarray:
    """With KS in place of its logarithm, which is negative: squaring that would reverse the order."""
    return np.exp(distances) * (1 - np.eye(len(distances))) if metric == "ks" else distances


def log_ks(features: np.ndarray) -> np.ndarray:
    """The log of the KS statistic. One of 0 counts as half of the smallest step, which has a logarithm.

    Sorts each scan's features in place.
    """
    from fluxconn.solvers.ks_distance import ks_distances

    matrix = ks_distances(features, precision_for(len(features)))
    np.maximum(matrix, 0.5 / features.shape[1], out=matrix)
    return np.log(matrix, out=matrix)


def _blocks(features: np.ndarray) -> Iterator[np.ndarray]:
    return (features[:, start : start + _BLOCK] for start in range(0, features.shape[1], _BLOCK))


def _products(blocks: Iterator[np.ndarray], scans: int, dtype: type) -> np.ndarray:
    """The sum of block @ block.T, made in this precision."""
    matrix = add_products(
        np.zeros((scans, scans), dtype), (block.astype(dtype, copy=False).T for block in blocks)
    )
    return matrix.astype(precision_for(len(matrix)), copy=False)
