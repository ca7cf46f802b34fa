"""Graph measures against networkx."""

import networkx as nx
import numpy as np
import pytest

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
