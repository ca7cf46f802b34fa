"""Standardised series, correlation matrices, and their edges. Private.

Edges are always in the order of `np.triu_indices(regions, 1)`.
"""

from functools import lru_cache

import numpy as np
import pandas as pd

# A correlation of 1 would have an infinite z. This is the nearest to 1 that single precision holds.
_LARGEST_R = 1 - 1e-7


def fisher_z(correlations: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlations, -_LARGEST_R, _LARGEST_R))


def standardise(values: np.ndarray) -> np.ndarray:
    """Give each column mean 0 and variance 1. A constant one becomes 0."""
    centred = values - values.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, 1)


def to_correlation(covariances: np.ndarray) -> np.ndarray:
    """Scale ... x regions x regions to a unit diagonal."""
    scale = np.sqrt(np.einsum("...rr->...r", covariances))
    return covariances / (scale[..., :, None] * scale[..., None, :])


def to_partial(covariances: np.ndarray) -> np.ndarray:
    """The partial correlations of ... x regions x regions."""
    return 2 * np.eye(covariances.shape[-1]) - to_correlation(np.linalg.inv(covariances))


def edges_of(matrices: np.ndarray) -> np.ndarray:
    """From ... x regions x regions to ... x edges."""
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size).take(_upper(size), axis=-1)


@lru_cache(4)
def _upper(size: int) -> np.ndarray:
    return np.flatnonzero(~np.tri(size, dtype=bool))


def matrices_from_edges(edges: np.ndarray, diagonal: float = 1.0) -> np.ndarray:
    """From ... x edges to symmetric ... x regions x regions."""
    size = round((1 + np.sqrt(1 + 8 * edges.shape[-1])) / 2)
    first, second = np.triu_indices(size, 1)
    matrices = np.full((*edges.shape[:-1], size, size), float(diagonal))
    matrices[..., first, second] = matrices[..., second, first] = edges
    return matrices


def edge_names(regions: pd.DataFrame) -> pd.DataFrame:
    """A row for each edge, with the names of its two regions."""
    names, (first, second) = regions["name"].to_numpy(), np.triu_indices(len(regions), 1)
    return pd.DataFrame({"region_a": names[first], "region_b": names[second]})


def autocorrelations(values: np.ndarray, lags: int = 10) -> np.ndarray:
    """Lags x regions, from lag 1, of standardised frames x regions."""
    return np.array([(values[lag:] * values[:-lag]).sum(axis=0) for lag in range(1, lags + 1)]) / len(values)


def own_network(values: np.ndarray, partial: bool) -> np.ndarray:
    """The correlations of frames x regions, or partial correlations with a ridge of regions / frames."""
    rows, regions = values.shape
    standard = standardise(values)
    matrix = standard.T @ standard / rows
    return to_partial(matrix + regions / rows * np.eye(regions)) if partial else matrix


def could_be_correlations(network: np.ndarray) -> bool:
    """Whether no edge of regions x regions lies beyond 1 by more than the rounding of single precision."""
    return not (np.abs(edges_of(network)) > 1 + 1e-5).any()
