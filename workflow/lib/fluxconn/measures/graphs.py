"""Measures of a network's binary graph (Rubinov and Sporns 2010)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fluxconn.core.correlation import edges_of, own_network

GRAPH_MEASURES = ("path_length", "clustering", "efficiency", "modularity")
MEASURES = ("path_length", "clustering")
"""Those that `mean_measures` gives, at DENSITY."""
DENSITY = 0.2
_BLOCK = 50
# Below this density paths are long, and a sparse product is the quicker.
_SPARSE = 0.04


class _Graph:
    """A connected graph, from edges x their two regions. It has a method for each of GRAPH_MEASURES."""

    def __init__(self, regions: int, edges: np.ndarray) -> None:
        self._joined = np.zeros((regions, regions), dtype=np.float32)
        self._joined[*edges.T] = self._joined[*edges.T[::-1]] = 1

    def path_length(self) -> float:
        return np.average(1 + np.arange(len(self._pairs)), weights=self._pairs)

    def efficiency(self) -> float:
        return np.average(1 / (1 + np.arange(len(self._pairs))), weights=self._pairs)

    def clustering(self) -> float:
        """A region with fewer than two neighbours has a clustering of 0."""
        degrees = self._joined.sum(axis=1).astype(float)
        closed = np.einsum("ij,ij->i", self._step @ self._joined, self._joined)
        return np.mean(closed / np.maximum(degrees * (degrees - 1), 1))

    def modularity(self) -> float:
        """Merge the two modules that gain most, until none gain (Clauset, Newman and Moore 2004).

        Of equal gains the first is taken, so the order of the regions can matter.
        """
        degrees = self._joined.sum(axis=1).astype(float)
        # Times the squared sum of the degrees, gains are whole numbers, so rounding breaks no tie.
        gains = degrees.sum() * self._joined - np.outer(degrees, degrees)
        total = np.trace(gains)
        np.fill_diagonal(gains, -np.inf)
        while True:
            kept, merged = divmod(gains.argmax(), len(gains))
            if gains[kept, merged] <= 0:
                return total / degrees.sum() ** 2
            total += 2 * gains[kept, merged]
            gains[kept] = gains[:, kept] = gains[kept] + gains[merged]
            gains[merged] = gains[:, merged] = -np.inf

    @cached_property
    def _step(self) -> Any:
        """The adjacency matrix, in the form that multiplies quickest."""
        if self._joined.mean() > _SPARSE:
            return self._joined
        from scipy.sparse import csr_array

        return csr_array(self._joined)

    @cached_property
    def _pairs(self) -> np.ndarray:
        """How many ordered pairs of regions are 1, 2, ... edges apart, searching from all regions at once."""
        reached = self._joined + np.eye(len(self._joined), dtype=np.float32)
        totals = [len(reached), int(np.count_nonzero(reached))]
        while totals[-2] < totals[-1] < reached.size:
            reached = np.minimum(reached + self._step @ reached, 1)
            totals.append(int(np.count_nonzero(reached)))
        return np.diff(totals)


def graph_measures(
    weights: np.ndarray, densities: Sequence[float], measures: Sequence[str] = GRAPH_MEASURES
) -> np.ndarray:
    """Measures x densities of the binary graphs that keep the largest of regions x regions `weights`.

    Each graph holds the strongest spanning tree, so that every path is finite, and then the strongest edges.
    """
    sizes = [_size(len(weights), density) for density in densities]
    edges = _strongest_first(weights, max(sizes))
    graphs = (_Graph(len(weights), edges[:size]) for size in sizes)
    return np.column_stack([[getattr(graph, name)() for name in measures] for graph in graphs])


def _strongest_first(weights: np.ndarray, most: int) -> np.ndarray:
    """`most` edges x their two regions: the spanning tree's, and then the others from the largest down."""
    cost = np.triu(1 + weights.max() - weights, 1)
    cost += cost.T
    # Prim's algorithm: sorting every edge, as a sparse solver does, takes several times as long.
    least, parent, outside = cost[0].copy(), np.zeros(len(cost), dtype=int), np.arange(len(cost)) > 0
    for _ in range(len(cost) - 1):
        new = np.where(outside, least, np.inf).argmin()
        outside[new], nearer = False, cost[new] < least
        nearer &= outside
        least[nearer], parent[nearer] = cost[new, nearer], new
    others = np.arange(1, len(cost))
    cost[others, parent[1:]] = cost[parent[1:], others] = 0
    costs, most = edges_of(cost), min(most, len(cost) * (len(cost) - 1) // 2)
    chosen = np.flatnonzero(costs <= np.partition(costs, most - 1)[most - 1])
    chosen = chosen[np.argsort(costs[chosen], kind="stable")[:most]]
    return np.transpose(np.triu_indices(len(cost), 1))[chosen]


def _size(regions: int, density: float) -> int:
    return max(regions, round(density * (regions * (regions - 1) // 2)))


def mean_measures(values: np.ndarray, partial: bool) -> np.ndarray:
    """MEASURES of the edges of greatest size, averaged over consecutive blocks of about 50 frames."""
    blocks = np.array_split(values, max(1, round(len(values) / _BLOCK)))
    networks = (np.abs(own_network(block, partial)) for block in blocks)
    return np.mean([graph_measures(network, [DENSITY], MEASURES)[:, 0] for network in networks], axis=0)
