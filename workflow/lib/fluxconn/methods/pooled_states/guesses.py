"""Proposals for states, from the covariances of short blocks of frames."""

import warnings
from itertools import pairwise

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import eigh

from fluxconn.methods.pooled_states.likelihood import Pool, squared_norms, whiten

_BLOCK = 16
_BLOCKS_PER_STATE = 16
_MOST_STATES = 36
_MOST_FEATURES = 30_000_000
_LANDMARKS = (200, 1200)


def first_labels(pool: Pool, rng: np.random.Generator) -> np.ndarray:
    """More states than there are likely to be, by k-means on the blocks."""
    blocks = _blocks(pool, np.ones(len(pool.values), dtype=bool))
    states = int(np.clip(len(blocks) // _BLOCKS_PER_STATE, min(4, len(blocks)), _MOST_STATES))
    points = _embed(pool, blocks, pool.mean, states, rng)
    points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-30
    # Its warning is of an empty cluster, which only means one state fewer to start from.
    with warnings.catch_warnings(action="ignore"):
        found = kmeans2(points, states, iter=20, minit="++", seed=rng)[1]
    return np.repeat(np.unique(found, return_inverse=True)[1], [block.stop - block.start for block in blocks])


def halve(pool: Pool, members: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Flag the rows of a state that lie on one side of its blocks' first principal axis."""
    half = np.zeros(len(members), dtype=bool)
    if len(np.unique(pool.frames.owner[members])) > 1:
        blocks = _blocks(pool, members)
        for block in np.flatnonzero(_embed(pool, blocks, pool.covariance(members), 1, rng)[:, 0] > 0):
            half[blocks[block]] = True
    return half


def _blocks(pool: Pool, members: np.ndarray) -> list[slice]:
    """The flagged rows in short stretches, each within one run."""
    blocks = []
    for start, stop in pairwise([*pool.frames.segment_starts(members.astype(int)), len(members)]):
        if members[start]:
            cuts = np.linspace(start, stop, max(1, round((stop - start) / _BLOCK)) + 1).astype(int)
            blocks += [slice(*bounds) for bounds in pairwise(cuts)]
    return blocks


def _embed(
    pool: Pool, blocks: list[slice], covariance: np.ndarray, dimensions: int, rng: np.random.Generator
) -> np.ndarray:
    """Coordinates of the blocks along the patterns of covariance that different subjects have in common.

    In a large cohort the patterns come from a sample of the blocks.
    """
    upper = np.triu_indices(len(covariance))
    sizes = [block.stop - block.start for block in blocks]
    white = whiten(np.vstack([pool.values[block] for block in blocks]), covariance)[0]
    white /= np.sqrt(squared_norms(white))[:, None]
    mean, parts = (white.T @ white)[upper] / len(white), np.split(white, np.cumsum(sizes)[:-1])

    def features(chosen: np.ndarray) -> np.ndarray:
        rows = np.array([(parts[block].T @ parts[block])[upper] / sizes[block] for block in chosen]) - mean
        return rows / np.sqrt(squared_norms(rows))[:, None]

    owners = pool.frames.owner[[block.start for block in blocks]]
    order = rng.permutation(len(blocks))
    most = int(np.clip(_MOST_FEATURES // len(mean), *_LANDMARKS))
    landmarks = features(order[:most])
    rest = [features(order[start : start + most]) @ landmarks.T for start in range(most, len(order), most)]
    gram = np.vstack([landmarks @ landmarks.T, *rest]) * (owners[order, None] != owners[order[:most]])
    count = len(landmarks)
    axes = eigh(gram[:count], subset_by_index=(max(count - dimensions, 0), count - 1))[1]
    return (gram @ axes).astype(float)[np.argsort(order)]
