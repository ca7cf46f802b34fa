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
"""The middle of the densities that are usually reported, 0.1 to 0.3."""

# `mean_measures` averages over blocks of about this many frames, so that its bias is alike in every run.
_BLOCK_FRAMES = 50
# Below this density paths are long, and a sparse product is the quicker.
_SPARSE_DENSITY = 0.04
# Tools round a density differently, so a matrix that was cut to one may lack this share of its edges, or one.
_ROUNDING_SHARE = 0.01
# Correlations saved with two decimals leave about 5% of a graph's edges to ties, or a couple in a small one.
# Beyond these limits, as in a binary matrix, the graph would be mostly an accident of how ties are broken.
_MOST_TIED_SHARE = 0.1
_MOST_TIED_EDGES = 2


class _Graph:
    """A binary graph, from edges x their two regions. It has a method for each of GRAPH_MEASURES."""

    def __init__(self, regions: int, edges: np.ndarray) -> None:
        first, second = edges.T
        self._adjacency = np.zeros((regions, regions), dtype=np.float32)
        self._adjacency[first, second] = 1
        self._adjacency[second, first] = 1

    def path_length(self) -> float:
        """The mean over the pairs of regions that a path joins."""
        pairs = self._pairs_by_distance
        return np.average(1 + np.arange(len(pairs)), weights=pairs)

    def efficiency(self) -> float:
        """The mean inverse distance. A pair that no path joins counts as 0."""
        pairs, regions = self._pairs_by_distance, len(self._adjacency)
        return np.sum(pairs / (1 + np.arange(len(pairs)))) / (regions * (regions - 1))

    def clustering(self) -> float:
        """A region with fewer than two neighbours has a clustering of 0."""
        degrees = self._adjacency.sum(axis=1).astype(float)
        closed_walks = np.einsum("ij,ij->i", self._for_products @ self._adjacency, self._adjacency)
        return np.mean(closed_walks / np.maximum(degrees * (degrees - 1), 1))

    def modularity(self) -> float:
        """Merge the two modules that gain most, until none gain (Clauset, Newman and Moore 2004)."""
        degrees = self._adjacency.sum(axis=1).astype(float)
        # Times the squared sum of the degrees, gains are whole numbers, so rounding breaks no tie.
        gains = degrees.sum() * self._adjacency - np.outer(degrees, degrees)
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
    def _for_products(self) -> Any:
        """The adjacency matrix, in the form that multiplies quickest."""
        if self._adjacency.mean() > _SPARSE_DENSITY:
            return self._adjacency
        from scipy.sparse import csr_array

        return csr_array(self._adjacency)

    @cached_property
    def _pairs_by_distance(self) -> np.ndarray:
        """How many ordered pairs of regions are 1, 2, ... edges apart, searching from all regions at once."""
        reached = self._adjacency + np.eye(len(self._adjacency), dtype=np.float32)
        totals = [len(reached), int(np.count_nonzero(reached))]
        while totals[-2] < totals[-1] < reached.size:
            reached = np.minimum(reached + self._for_products @ reached, 1)
            totals.append(int(np.count_nonzero(reached)))
        return np.diff(totals)


def graph_measures(
    weights: np.ndarray, densities: Sequence[float], measures: Sequence[str] = GRAPH_MEASURES
) -> np.ndarray:
    """Measures x densities of the binary graphs that keep the largest of regions x regions `weights`.

    Each graph holds the strongest spanning tree, so that every path is finite, and then the strongest edges.
    A zero is no edge, so the graph of a thresholded matrix may be in pieces. A density that the weights
    cannot give, having too few edges or too many equal ones, is NaN. The regions' order does not matter.
    """
    weights = np.triu(weights, 1).astype(float)
    weights = _in_canonical_order(weights + weights.T)
    usable_weights = edges_of(weights)[is_edge(edges_of(weights))]
    sizes = [_edge_count(len(weights), density) for density in densities]
    ranked_edges = _strongest_first(weights, max(sizes))
    values = np.full((len(measures), len(densities)), np.nan)
    for column, size in enumerate(sizes):
        if _can_give(usable_weights, size):
            graph = _Graph(len(weights), ranked_edges[:size])
            values[:, column] = [getattr(graph, name)() for name in measures]
    return values


def is_edge(weights: np.ndarray) -> np.ndarray:
    """Which of a network's weights, one for each pair of regions, can be edges of its graph.

    A zero marks an edge that was cut away. The weights below it are no edges either: they were weaker still.
    """
    return weights > 0 if (weights == 0).any() else np.ones(len(weights), dtype=bool)


def _edge_count(regions: int, density: float) -> int:
    """A graph has at least as many edges as regions: a tree alone has no clustering."""
    pairs = regions * (regions - 1) // 2
    return min(max(regions, round(density * pairs)), pairs)


def _can_give(weights: np.ndarray, size: int) -> bool:
    """Whether the weights of a network's edges settle which `size` of them are the strongest."""
    if len(weights) <= size:
        return len(weights) > 0 and size - len(weights) <= max(1, _ROUNDING_SHARE * size)
    weakest_kept = np.partition(weights, -size)[-size]
    tied_kept = size - np.count_nonzero(weights > weakest_kept)
    tied_dropped = np.count_nonzero(weights >= weakest_kept) - size
    return bool(min(tied_kept, tied_dropped) <= max(_MOST_TIED_EDGES, _MOST_TIED_SHARE * size))


def _in_canonical_order(weights: np.ndarray) -> np.ndarray:
    """The symmetric weights, with the regions in an order that the weights alone decide.

    Ties, between edges or between merges of modules, go to the first. So they now fall alike however the
    atlas lists its regions. Regions are ranked by strength, and equals by their neighbours' ranks.
    """
    # Sorted first, a sum is rounded alike in any order of the regions.
    strengths = np.sort(weights, axis=1).sum(axis=1)
    ranks = np.unique(strengths, return_inverse=True)[1]
    while ranks.max() < len(weights) - 1:
        weight_ranks = np.unique(weights, return_inverse=True)[1].reshape(weights.shape)
        neighbourhoods = np.sort(weight_ranks * len(weights) + ranks, axis=1)
        finer = np.unique(np.column_stack([ranks, neighbourhoods]), axis=0, return_inverse=True)[1]
        if finer.max() == ranks.max():
            break
        ranks = finer
    order = np.argsort(ranks, kind="stable")
    return weights[np.ix_(order, order)]


def _strongest_first(weights: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` edges x their two regions: the spanning tree's, then the others from the largest down."""
    pair_weights = edges_of(weights)
    priorities = np.where(edges_of(_spanning_tree(weights)), np.inf, pair_weights)
    candidates = np.flatnonzero(is_edge(pair_weights))
    if len(candidates) > most:
        lowest = np.partition(priorities[candidates], -most)[-most]
        candidates = candidates[priorities[candidates] >= lowest]
    chosen = candidates[np.argsort(-priorities[candidates], kind="stable")[:most]]
    return np.transpose(np.triu_indices(len(weights), 1))[chosen]


def _spanning_tree(weights: np.ndarray) -> np.ndarray:
    """Regions x regions flags of the maximum spanning tree, by Prim's algorithm.

    Sorting every edge, as scipy's sparse solver does, takes several times as long.
    """
    regions = len(weights)
    best_weights = weights[0].copy()
    parents = np.zeros(regions, dtype=int)
    outside = np.arange(regions) > 0
    for _ in range(regions - 1):
        joining = np.where(outside, best_weights, -np.inf).argmax()
        outside[joining] = False
        nearer = outside & (weights[joining] > best_weights)
        best_weights[nearer] = weights[joining, nearer]
        parents[nearer] = joining
    tree = np.zeros((regions, regions), dtype=bool)
    tree[np.arange(1, regions), parents[1:]] = True
    return tree | tree.T


def mean_measures(values: np.ndarray, partial: bool) -> np.ndarray:
    """MEASURES of the edges of greatest size, averaged over consecutive blocks of about 50 frames.

    values: frames x regions. partial: whether edges are partial correlations.
    """
    blocks = np.array_split(values, max(1, round(len(values) / _BLOCK_FRAMES)))
    networks = (np.abs(own_network(block, partial)) for block in blocks)
    return np.mean([graph_measures(network, [DENSITY], MEASURES)[:, 0] for network in networks], axis=0)
