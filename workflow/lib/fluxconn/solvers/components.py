"""Connected components of the edges that pass a threshold, for many draws at once.

Edges are in the order of `np.triu_indices`, which gives `first` and `second`. Positive statistics and
negative ones form separate graphs, held as one whose second half of the nodes is the negative copy.
"""

import numpy as np

from fluxconn.solvers.compiled import kernel, part

HIGHEST = 1000
"""A statistic of more steps than this counts as this many."""

# Once about this many edges for each region are joined, nearly every node is in the largest component.
# It sets only the speed.
_JOINED_PER_REGION = 12


@part()
def _root(parent: np.ndarray, node: int) -> int:
    """The node that stands for this one's component, in a union-find forest."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@part()
def _join(parent: np.ndarray, size: np.ndarray, one: int, other: int) -> int:
    """Add an edge, and give its component's root. `size` counts each root's edges."""
    one = _root(parent, one)
    other = _root(parent, other)
    if one != other:
        if size[one] < size[other]:
            one, other = other, one
        parent[other] = one
        size[one] += size[other]
    size[one] += 1
    return one


@kernel()
def largest_components(
    statistics: np.ndarray, threshold: float, first: np.ndarray, second: np.ndarray, regions: int
) -> np.ndarray:
    """For each row of draws x edges, the most edges in a component whose statistics pass the threshold."""
    largest = np.zeros(len(statistics), np.int64)
    for draw, row in enumerate(statistics):
        parent = np.arange(2 * regions)
        size = np.zeros(2 * regions, np.int64)
        for edge in range(len(row)):
            if abs(row[edge]) > threshold:
                side = regions * (row[edge] < 0)
                _join(parent, size, side + first[edge], side + second[edge])
        largest[draw] = size.max()
    return largest


@kernel()
def extent_sums(
    statistics: np.ndarray,
    step: float,
    powers: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    regions: int,
) -> tuple[np.ndarray, np.ndarray]:
    """What threshold-free enhancement sums: each edge's level, and each node's extent at every level.

    An edge's level is its statistic in whole steps. It is in the graph of its sign at every level from 1 up
    to that. The extents are levels x (2 x regions): `powers[k]`, for a component of k edges.

    Most edges lie so low that both their ends are by then in the largest component. Those are only counted.
    """
    levels = np.empty(len(statistics), np.int16)
    counts = np.zeros(2 * HIGHEST + 1, np.int64)
    for edge in range(len(levels)):
        scaled = statistics[edge] * (1 / step)
        is_number = scaled == scaled
        levels[edge] = min(max(scaled, -HIGHEST), HIGHEST) if is_number else 0
    for edge in range(len(levels)):
        counts[np.uint16(HIGHEST + levels[edge])] += 1
    top = HIGHEST
    while top and not counts[HIGHEST + top] + counts[HIGHEST - top]:
        top -= 1
    cut = top + 1
    edges_above = 0
    while cut > 1 and edges_above < _JOINED_PER_REGION * regions:
        cut -= 1
        edges_above += counts[HIGHEST + cut] + counts[HIGHEST - cut]

    # For each level, a linked list of the edges to be joined.
    first_of_level = np.full(top + 1, -1)
    next_of_level = np.empty(len(levels), np.int32)
    for edge in range(len(levels)):
        level = abs(levels[edge])
        if level >= cut:
            next_of_level[edge] = first_of_level[level]
            first_of_level[level] = edge
    parent = np.arange(2 * regions)
    size = np.zeros(2 * regions, np.int64)
    sums = np.zeros((top + 1, 2 * regions))
    positive_root = 0
    negative_root = regions
    for level in range(top, 0, -1):
        if level == cut - 1:
            positive_root = _list_outside_edges(
                levels, first_of_level, next_of_level, parent, size, cut, 1, regions
            )
            negative_root = _list_outside_edges(
                levels, first_of_level, next_of_level, parent, size, cut, -1, regions
            )
        edge = first_of_level[level]
        while edge >= 0:
            side = regions * (levels[edge] < 0)
            _join(parent, size, side + first[edge], side + second[edge])
            counts[HIGHEST + levels[edge]] -= 1
            edge = next_of_level[edge]
        size[_root(parent, positive_root)] += counts[HIGHEST + level]
        size[_root(parent, negative_root)] += counts[HIGHEST - level]
        for node in range(2 * regions):
            sums[level, node] = powers[size[_root(parent, node)]]
    return levels, sums


@part()
def _list_outside_edges(
    levels: np.ndarray,
    first_of_level: np.ndarray,
    next_of_level: np.ndarray,
    parent: np.ndarray,
    size: np.ndarray,
    cut: int,
    sign: int,
    regions: int,
) -> int:
    """List this sign's edges below the cut with an end outside its largest component, and give its root."""
    side = regions * (sign < 0)
    largest = _root(parent, side)
    for node in range(side, side + regions):
        if parent[node] == node and size[node] > size[largest]:
            largest = node
    outside = np.empty(regions, np.bool_)
    for region in range(regions):
        outside[region] = _root(parent, side + region) != largest
    for region in range(regions):
        for other in range(regions if outside[region] else 0):
            if other > region or not outside[other]:
                low = min(region, other)
                high = max(region, other)
                edge = low * (2 * regions - low - 3) // 2 + high - 1
                level = sign * levels[edge]
                if 0 < level < cut:
                    next_of_level[edge] = first_of_level[level]
                    first_of_level[level] = edge
    return largest
