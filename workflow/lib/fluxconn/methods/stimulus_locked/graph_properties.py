"""Graph properties that adding edges preserves, in the form that `stepdown` tests.

All work on `statistic`: regions x regions, symmetric, not negative, with a zero diagonal. The graph at
a critical value c has the edges whose statistic is above c.

A property's `level` is the c below which that graph has it, or 0 if it never does. An edge's `key` is
the c below which the edge can no longer help to bring it about (Neykov, Lu and Liu 2019).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class GraphProperty(Protocol):
    def keys(self, statistic: np.ndarray) -> np.ndarray:
        """Regions x regions."""

    def level(self, statistic: np.ndarray, floor: float = 0.0) -> float:
        """A level at or below `floor` may be given as 0, to save the search."""


def degree_levels(statistic: np.ndarray, degree: int) -> np.ndarray:
    """For each region, the level below which it has more than `degree` edges."""
    if degree >= statistic.shape[-1]:
        return np.zeros(statistic.shape[:-1])
    return np.sort(statistic, axis=-1)[..., -degree - 1]


def _spanning_tree(statistic: np.ndarray) -> list[tuple[int, int, float]]:
    """The heaviest spanning tree (Prim), as (node, the earlier node that it joins, weight)."""
    outside = np.arange(len(statistic)) > 0
    best = statistic[0].copy()
    parent = np.zeros(len(statistic), dtype=int)
    tree = []
    for _ in range(len(statistic) - 1):
        node = int(np.argmax(np.where(outside, best, -1)))
        tree.append((node, int(parent[node]), float(best[node])))
        outside[node] = False
        parent[statistic[node] > best] = node
        best = np.maximum(best, statistic[node])
    return tree


@dataclass(frozen=True)
class Components:
    """At most this many connected components; 1 is connectedness. Edges between components help."""

    most: int

    def keys(self, statistic: np.ndarray) -> np.ndarray:
        keys = np.full(statistic.shape, np.inf)
        inside = [0]
        for node, parent, weight in _spanning_tree(statistic):
            keys[node, inside] = keys[inside, node] = np.minimum(keys[parent, inside], weight)
            inside.append(node)
        return keys

    def level(self, statistic: np.ndarray, floor: float = 0.0) -> float:
        weights = sorted(weight for _, _, weight in _spanning_tree(statistic))
        return weights[self.most - 1] if self.most <= len(weights) else np.inf


@dataclass(frozen=True)
class Isolated:
    """At most this many nodes without an edge. Edges that touch one help."""

    most: int

    def keys(self, statistic: np.ndarray) -> np.ndarray:
        strongest = statistic.max(axis=1)
        return np.minimum.outer(strongest, strongest)

    def level(self, statistic: np.ndarray, floor: float = 0.0) -> float:
        return float(np.sort(statistic.max(axis=1))[self.most]) if self.most < len(statistic) else np.inf


@dataclass(frozen=True)
class Clique:
    """This many nodes, all joined to each other. Every edge not yet found helps."""

    size: int

    def keys(self, statistic: np.ndarray) -> np.ndarray:
        return statistic

    def level(self, statistic: np.ndarray, floor: float = 0.0) -> float:
        first, second = np.nonzero(np.triu(statistic > floor, 1))
        order = np.argsort(-statistic[first, second], kind="stable")
        neighbours = [0] * len(statistic)
        for j, k in zip(first[order].tolist(), second[order].tolist(), strict=True):
            if _has_clique(neighbours, neighbours[j] & neighbours[k], self.size - 2):
                return float(statistic[j, k])
            neighbours[j] |= 1 << k
            neighbours[k] |= 1 << j
        return 0.0


def _has_clique(neighbours: list[int], among: int, size: int) -> bool:
    """Sets of nodes are the bits of an integer."""
    if size <= 0:
        return True
    while among.bit_count() >= size:
        node = among.bit_length() - 1
        among ^= 1 << node
        if _has_clique(neighbours, among & neighbours[node], size - 1):
            return True
    return False
