"""Modules of successive networks, by Louvain's method on multilayer modularity (Mucha et al. 2010)."""

from typing import Any

import numpy as np
from scipy import sparse

from fluxconn.solvers.compiled import kernel

# A smaller gain is rounding, and taking it could go round in a circle.
_SMALLEST_GAIN = 1e-10


def multilayer_modules(
    layers: np.ndarray, resolution: float, coupling: float, repeats: int, rng: np.random.Generator
) -> np.ndarray:
    """Repeats x layers x regions of module numbers, each from another random order of the nodes.

    layers: layers x regions x regions, of which the positive edges are used.
    """
    gains = modularity_matrix(layers, resolution, coupling)
    return np.array([_louvain(gains, rng).reshape(layers.shape[:2]) for _ in range(repeats)])


def modularity_matrix(layers: np.ndarray, resolution: float, coupling: float) -> Any:
    """What each two nodes add to the modularity by sharing a module. A node is a region in a layer.

    Within a layer it is their edge less `resolution` times that expected from their strengths. A region and
    itself in the next layer add `coupling`.
    """
    count, regions, _ = layers.shape
    blocks = []
    for layer in layers:
        weights = np.maximum(layer, 0).astype(float)
        np.fill_diagonal(weights, 0)
        strengths = weights.sum(axis=1)
        expected = np.outer(strengths, strengths) / (strengths.sum() or 1)
        blocks.append(sparse.csr_array(weights - resolution * expected))
    to_next = coupling * sparse.eye_array(count * regions, k=regions)
    return sparse.csr_array(sparse.block_diag(blocks) + to_next + to_next.T)


def _louvain(gains: Any, rng: np.random.Generator) -> np.ndarray:
    """Each node's module. Nodes move, modules merge, and nodes move again, until none does.

    Where the coupling outweighs any one edge, the first moves tie each region to itself in other layers.
    Only moving single nodes again, once the modules are large, lets a region change its module.
    """
    modules = _moved(gains, np.arange(gains.shape[0]), rng)
    while True:
        merged = _merged(gains, modules, rng)
        modules = _moved(gains, merged, rng)
        if np.array_equal(modules, merged):
            return modules


def _merged(gains: Any, modules: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each node's module once whole modules have moved, as nodes do, level by level."""
    level = modules
    while True:
        membership = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level)))
        gains = sparse.csr_array(membership.T @ (gains @ membership))
        level = _moved(gains, np.arange(gains.shape[0]), rng)
        modules = level[modules]
        if level.max() + 1 == len(level):
            return modules


def _moved(gains: Any, modules: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each node's module, numbered from 0, once no single node gains by leaving it."""
    size = len(modules)
    modules = modules.astype(np.int64)
    rows = gains.indptr.astype(np.int64), gains.indices.astype(np.int64), gains.data
    _move_nodes(*rows, rng.permutation(size), modules, np.bincount(modules, minlength=size), np.zeros(size))
    return np.unique(modules, return_inverse=True)[1]


@kernel()
def _move_nodes(
    starts: np.ndarray,
    neighbours: np.ndarray,
    gains: np.ndarray,
    order: np.ndarray,
    modules: np.ndarray,
    sizes: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Move each node to the module that gains most, until none moves.

    starts, neighbours, gains: the matrix in compressed rows. sizes: each module's. totals: a buffer of zeros.
    """
    moved = True
    while moved:
        moved = False
        for node in order:
            for entry in range(starts[node], starts[node + 1]):
                if neighbours[entry] != node:
                    totals[modules[neighbours[entry]]] += gains[entry]
            current = modules[node]
            best = current
            best_total = totals[current] + _SMALLEST_GAIN
            for entry in range(starts[node], starts[node + 1]):
                candidate = modules[neighbours[entry]]
                if totals[candidate] > best_total:
                    best = candidate
                    best_total = totals[candidate]
            for entry in range(starts[node], starts[node + 1]):
                totals[modules[neighbours[entry]]] = 0
            if best_total < 0:
                # It does best alone. It shares its module, so some other is empty.
                best = 0
                while sizes[best]:
                    best += 1
            if best != current:
                sizes[current] -= 1
                sizes[best] += 1
                modules[node] = best
                moved = True
