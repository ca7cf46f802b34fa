"""Short stand-ins for runs' static networks, with about the same inner products."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.data import Series
from fluxconn.methods._population.arrays import fisher_edges

SKETCH_LENGTH = 1000
"""A squared distance between two sketches is within about 5% of that between the networks."""


def sketched_networks(runs: Sequence[Series], rng: np.random.Generator) -> np.ndarray:
    """Runs x sums of the edges' Fisher's z, with random signs. With few edges, each is a sum of its own.

    rng: must be in the same state for all of a cohort's runs. It has no part in a test's validity.
    """
    edges = np.array([fisher_edges(run.values, partial=False) for run in runs])
    sum_of_edge = rng.permutation(edges.shape[1]) % SKETCH_LENGTH
    signs = rng.choice([-1, 1], edges.shape[1])
    return np.array([np.bincount(sum_of_edge, signs * run_edges) for run_edges in edges], dtype=np.float32)
