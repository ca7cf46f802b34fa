"""No module imports itself by way of others, counting imports inside functions and for type checking."""

import grimp
import networkx as nx


def test_there_is_no_import_circle():
    modules = grimp.build_graph("fluxconn", cache_dir=None)
    graph = nx.DiGraph({name: modules.find_modules_directly_imported_by(name) for name in modules.modules})
    assert graph.number_of_edges() > 1000
    assert [sorted(circle) for circle in nx.strongly_connected_components(graph) if len(circle) > 1] == []
