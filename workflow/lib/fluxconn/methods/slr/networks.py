"""From the matrices to networks and the graph between them (Bolton et al. 2020, sections 2.5 and 2.7)."""

import numpy as np

from fluxconn.methods.slr.coupling import Coupling


def ward_tree(coactivation: np.ndarray) -> np.ndarray:
    """SciPy's linkage matrix for the columns, whose diagonal entries are 0."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    # A matrix product is several times quicker than pdist, which matters over 10,000 shuffles.
    gram = coactivation.T @ coactivation
    squared = gram.diagonal()[:, None] + gram.diagonal() - 2 * gram
    return linkage(np.sqrt(np.maximum(squareform(squared, checks=False), 0)), "ward")


def null_heights(coactivation: np.ndarray, shuffles: int, rng: np.random.Generator) -> np.ndarray:
    """The height of the tree after each column is shuffled on its own, around the diagonal."""
    size = len(coactivation)
    off_diagonal = ~np.eye(size, dtype=bool)
    columns = coactivation.T[off_diagonal].reshape(size, size - 1)
    shuffled = np.zeros((size, size))
    heights = np.empty(shuffles)
    for shuffle in range(shuffles):
        shuffled[off_diagonal] = rng.permuted(columns, axis=1).ravel()
        heights[shuffle] = ward_tree(shuffled.T)[-1, 2]
    return heights


def cutoff(heights: np.ndarray) -> float:
    """The 95th percentile of `null_heights`, rounded up to one that a tree exceeds with p <= 0.05."""
    return float(np.sort(heights)[-max((len(heights) + 1) // 20, 1)])


def count_above(tree: np.ndarray, height: float) -> int:
    """The number of networks when the tree is cut at this height."""
    return 1 + int((tree[:, 2] > height * (1 + 1e-9)).sum())


def cut(tree: np.ndarray, networks: int) -> np.ndarray:
    """Each region's network, numbered from 0 along the dendrogram's leaves."""
    from scipy.cluster.hierarchy import cut_tree, leaves_list

    labels = cut_tree(tree, n_clusters=networks)[:, 0]
    first = np.unique(labels[leaves_list(tree)], return_index=True)[1]
    return first.argsort().argsort()[labels]


def directed_graph(coupling: Coupling, labels: np.ndarray) -> np.ndarray:
    """Source x target networks: the median causal coupling, counting those that both transitions keep."""
    in_both = (coupling.differences[:, 1] != 0).all(axis=0)
    return block_medians(coupling.causal * in_both, labels)


def state_graphs(coupling: Coupling, labels: np.ndarray) -> np.ndarray:
    """The graphs onto targets at baseline and onto active targets. In both, positive is up-regulation."""
    onset, offset = coupling.differences[:, 1]
    return np.array([block_medians(onset, labels), block_medians(0.0 - offset, labels)])


def block_medians(matrix: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The median from each network to each other one; 0 on the diagonal. A label of -1 is left out."""
    members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    medians = np.array(
        [[np.median(matrix[np.ix_(rows, columns)]) for columns in members] for rows in members]
    )
    np.fill_diagonal(medians, 0)
    return medians + 0.0


def similarity(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r between two matrices off the diagonal; NaN if either is constant there."""
    off_diagonal = ~np.eye(len(first), dtype=bool)
    pair = np.array([first[off_diagonal], second[off_diagonal]])
    return float(np.corrcoef(pair)[0, 1]) if np.ptp(pair, axis=1).all() else np.nan


def purity(clusters: np.ndarray, reference: np.ndarray) -> float:
    """The share of regions that belong to the commonest reference network of their own cluster."""
    commonest = [np.bincount(reference[clusters == label]).max() for label in np.unique(clusters)]
    return float(sum(commonest) / len(clusters))
