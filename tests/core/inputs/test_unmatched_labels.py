"""Labels that are extra are left out, and those that match nowhere are never ignored in silence."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxsamp as js


@pytest.mark.parametrize("names", [list("abcde"), [11, 12, 13, 14, 15]])
def test_extra_names_in_a_node_table_are_left_out(names):
    graph = nx.path_graph(names[:3])
    table = pd.DataFrame({"size": [1, 10, 100, 7, 8], "team": list("xxyzw")}, names)[::-1]
    found = js.graph_statistics(graph, "nodecov('size') + nodefactor('team')", attributes=table)
    assert found == {"nodecov.size": 121, "nodefactor.team.y": 1}
    assert js.graph_statistics(graph, [js.terms.nodecov(table["size"])]) == {"nodecov.size": 121}
    with pytest.raises(ValueError, match="some group has none of the graph's nodes"):
        js.graph_statistics(graph, js.terms.nodefactor(table["team"]))


@pytest.mark.parametrize("names", [list("abcde"), [11, 12, 13, 14, 15]])
def test_extra_names_in_strata_are_left_out(key, names):
    matrix = pd.DataFrame(np.eye(4, dtype=int), columns=names[:4])
    strata = pd.Series(list("xxyyz"), names)[::-1]
    draws = js.LooseMargins.from_matrix(matrix, fixed="rows", col_strata=strata).sample(key, 64)
    assert (np.asarray(draws.values).any(0) == np.kron(np.eye(2), np.ones((2, 2)))).all()


@pytest.mark.parametrize(
    ("nodes", "table"),
    [
        ([1, 2, 3, 4], "id,team\n0003,y\n0001,x\n0004,y\n0002,x\n"),
        ([1001, 1002, 1003, 1004], "who,team\ns1003,y\ns1001,x\ns1004,y\ns1002,x\n"),
        ([11, 12, 13, 14], "team,pupil\ny,13\nx,11\ny,14\nx,12\n"),
        (list("abcd"), "team,code\ny,c\nx,a\ny,d\nx,b\n"),
    ],
)
def test_a_node_table_is_matched_or_the_caller_is_told(write, recwarn, nodes, table):
    graph = nx.Graph([nodes[:2], nodes[2:]])
    attributes = js.read_attributes(write(table))
    found = js.graph_statistics(graph, "nodematch('team')", attributes=attributes)
    assert found == {"nodematch.team": 2} or "by position" in str(recwarn.pop().message)


@pytest.mark.parametrize("nodes", [[2, 0, 1], [30, 10, 20]])
def test_numbered_nodes_out_of_order_and_a_plain_array_are_warned_of(nodes):
    graph = nx.path_graph(nodes)
    with pytest.warns(js.SamplingWarning, match="not in order"):
        js.graph_statistics(graph, [js.terms.nodecov(np.array([1.0, 10, 100]))])
    by_node = dict(zip(sorted(nodes), [1.0, 10, 100], strict=True))
    assert list(js.graph_statistics(graph, [js.terms.nodecov(by_node)]).values()) == [112]


@pytest.mark.parametrize(("directed", "num_dyads"), [(False, 10), (True, 20)])
def test_edges_marked_na_are_missing_and_not_ties(key, directed, num_dyads):
    graph = igraph.Graph(5, [(0, 1), (1, 2), (2, 3), (3, 4)], directed=directed)
    graph.es["na"] = [False, False, False, True]
    fit = js.fit_ergm(key, graph, "edges")
    assert fit.coef[0] == pytest.approx(np.log(3 / (num_dyads - 4)), abs=1e-5)
    with pytest.warns(js.SamplingWarning, match="`na`"):
        js.FixedMargins.from_matrix(graph)


@pytest.mark.parametrize("names", [list("abcde"), [11, 12, 13, 14, 15]])
def test_extra_names_in_distances_are_left_out(key, names):
    matrix = pd.DataFrame([[1, 1, 0], [0, 1, 1]], columns=names[:3])
    places = np.array([0.0, 1, 10, 50, 70])
    distances = pd.DataFrame(abs(places[:, None] - places), names, names).iloc[::-1, ::-1]
    result = js.null_test(key, matrix, js.stats.mean_pairwise_distance(distances), num_draws=99)
    np.testing.assert_allclose(result.observed, [1, 9])
