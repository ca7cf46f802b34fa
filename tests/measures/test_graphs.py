"""Graph measures against networkx."""

import networkx as nx
import numpy as np
import pytest

import fluxconn
from fluxconn.measures.graphs import graph_measures, mean_measures


def peer_graph(matrix, edges):
    full = nx.from_numpy_array(matrix - np.diag(np.diag(matrix)))
    peer = nx.Graph(nx.maximum_spanning_tree(full).edges)
    others = [pair for pair in sorted(full.edges, key=lambda pair: -matrix[pair]) if not peer.has_edge(*pair)]
    peer.add_edges_from(others[: edges - peer.number_of_edges()])
    return peer


@pytest.mark.parametrize(
    "regions, scale, sizes",
    [(25, 1, {0.2: 60, 0.3: 90}), (25, 40, {0.2: 60, 0.3: 90}), (100, 1, {0.001: 100, 0.03: 148})],
)
def test_measures_match_networkx_at_each_density(regions, scale, sizes):
    rng = np.random.default_rng(4)
    own, shared = rng.normal(size=(regions, 30)), rng.normal(size=(regions // 5, 30))
    matrix = scale * np.corrcoef(own + np.repeat(shared, 5, axis=0))
    matrix[0] = matrix[:, 0] = 1e-3 * matrix[0]
    found = graph_measures(matrix, list(sizes))
    for column, edges in enumerate(sizes.values()):
        peer = peer_graph(matrix, edges)
        expected = [nx.average_shortest_path_length(peer), nx.average_clustering(peer)]
        np.testing.assert_allclose(found[:3, column], [*expected, nx.global_efficiency(peer)])
        greedy = nx.community.modularity(peer, nx.community.greedy_modularity_communities(peer))
        assert found[3, column] == pytest.approx(greedy, abs=0.02)  # The two break ties differently.


def test_block_means_ignore_the_sign_of_a_region():
    values = np.random.default_rng(0).normal(size=(100, 12))
    flipped = values * np.where(np.arange(12) % 3, 1, -1)
    np.testing.assert_allclose(mean_measures(values, False), mean_measures(flipped, False))


@pytest.mark.parametrize("regions, edges", [(2, 1), (4, 4), (9, 9), (40, 156)])
def test_block_means_match_networkx(regions, edges):
    values = np.random.default_rng(regions).normal(size=(100, regions))
    peers = [peer_graph(np.abs(np.corrcoef(block.T)), edges) for block in (values[:50], values[50:])]
    expected = [(nx.average_shortest_path_length(peer), nx.average_clustering(peer)) for peer in peers]
    np.testing.assert_allclose(mean_measures(values, False), np.mean(expected, axis=0))


def modular_network(seed, kept=1.0):
    """Correlations of four modules of ten regions, with all but the strongest share of edges set to 0."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(120, 40)) + 0.5 * np.repeat(rng.normal(size=(120, 4)), 10, axis=1)
    matrix = np.corrcoef(values.T)
    matrix = (matrix + matrix.T) / 2
    return np.where(matrix >= np.quantile(matrix[np.triu_indices(40, 1)], 1 - kept), matrix, 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", [np.copy, np.sign], ids=["weighted", "binary"])
def test_a_thresholded_matrix_gives_its_own_graph_and_no_denser_one(seed, form):
    matrix = form(modular_network(seed, kept=0.125))
    peer = nx.from_numpy_array(np.triu(matrix, 1) > 0)
    lengths = [steps for _, row in nx.shortest_path_length(peer) for steps in row.values() if steps]
    measures = graph_measures(matrix, [0.125, 0.15])
    expected = [np.mean(lengths), nx.average_clustering(peer), nx.global_efficiency(peer)]
    np.testing.assert_allclose(measures[:3, 0], expected)
    assert np.isnan(measures[:, 1]).all()


def test_a_binary_matrix_cannot_be_thinned():
    matrix = modular_network(0, kept=0.3)
    assert np.isnan(graph_measures(np.sign(matrix), [0.2])).all()
    assert np.isfinite(graph_measures(matrix.round(2), [0.2])).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_measure_depends_on_the_order_of_the_regions(seed):
    order = np.random.default_rng(seed).permutation(40)
    full, cut = modular_network(seed), modular_network(seed, kept=0.125)
    for matrix in (full, full.round(2), cut, np.sign(cut)):
        shuffled = graph_measures(matrix[np.ix_(order, order)], [0.1, 0.125])
        np.testing.assert_array_equal(shuffled, graph_measures(matrix, [0.1, 0.125]))


def test_densities_that_a_matrix_cannot_reach_are_refused():
    matrices = [modular_network(seed, kept=0.125) for seed in range(3)]
    with pytest.raises(fluxconn.InputError, match=r"sub-1.* 0.15, 0.2, 0.25, 0.3\. .*density of 0.126"):
        fluxconn.analyse("group_test", matrices, matrices=True, measure="graph")
