"""Each argument in a formula means what it means in statnet, or is refused by name."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from formula_examples import example

import jaxsamp as js
from jaxsamp import terms

# What `summary` in statnet's ergm 4.12 gives for `example(kind)`, with w = outer(1:12, 1:12, "+").
FROM_STATNET = json.loads(Path(__file__).with_name("statnet_summaries.json").read_text())
SUMS = np.add.outer(np.arange(1, 13), np.arange(1, 13))
NEW_TERMS = {
    "undirected": "altkstar(1.5, fixed=TRUE) + triadcensus + degrange(c(0, 2), c(3, 5)) + "
    "degree(1:2, by='s') + gwdegree(0.3, fixed=TRUE, attr='s')",
    "directed": "mutual(same='s') + mutual(by='a') + diff('x', pow=2, sign.action='posonly') + "
    "triadcensus + idegrange(2) + odegrange(1, 4, by='s') + dgwesp(0.4, fixed=TRUE, type='ITP') + "
    "dgwdsp(0.4, fixed=TRUE)",
    "bipartite": "b1degrange(1, 3) + b2degrange(2) + b1degree(2, by='s') + diff('x')",
}


@pytest.mark.parametrize("kind", FROM_STATNET)
def test_names_and_values_equal_statnets(kind):
    expected = [pair for summary in FROM_STATNET[kind].values() for pair in summary.items()]
    names, values = zip(*expected, strict=True)
    formula = " + ".join(FROM_STATNET[kind])
    found = js.graph_statistics(example(kind), formula, attributes={"w": SUMS})
    assert tuple(name.split()[0] for name in found) == names
    np.testing.assert_allclose(list(found.values()), values, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", NEW_TERMS)
def test_terms_equal_ergmxs_on_random_graphs(kind):
    ergmx = pytest.importorskip("ergmx")
    options = {"bipartite": "type"} if kind == "bipartite" else {}
    for seed in range(10):
        graph = example(kind, seed)
        expected = ergmx.summary_stats(graph, NEW_TERMS[kind], **options)
        found = js.graph_statistics(graph, NEW_TERMS[kind])
        np.testing.assert_allclose(list(found.values()), list(expected.values()), rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("triangle('a')", "argument `attr` of triangle is not supported"),
        ("kstar(2, 'a')", "argument `attr` of kstar"),
        ("sociality(2:3)", "argument `attr` of sociality"),
        ("degree(2, 's', TRUE)", "argument `homophily`"),
        ("b1nodematch('a', alpha=0.5)", "argument `alpha`"),
        ("degree(2, levels=1)", "`levels` of degree2 need an attribute"),
        ("mutual('a', 's')", "not both"),
        ("gwdegree(0.5, FALSE, 's')", "needs fixed=TRUE"),
        ("altkstar(2)", "needs fixed=TRUE"),
        ("nodemix('a', c('p', 'q'))", "`base` takes the places"),
        ("nodemix('a', b1levels=1)", "for a bipartite graph"),
        ("nodemix('a', lev=1)", "no argument lev"),
        ("absdiff(c('x', 'z'))", "takes one attribute"),
        ("diff('x', pow=0.5)", "no power 0.5"),
        ("degrange(3, 2)", "from < to"),
        ("triadcensus(4)", "from 0 to 3"),
        ("nodecov(~log(x))", "R expressions are not evaluated"),
        ("edgecov(net$weight)", "R expressions"),
        ("edgecov(w + 1)", "R expressions"),
        ("edgecov(as.matrix(w))", "R expressions"),
        ("nodefactor('a', levels=-LARGEST)", "R expressions"),
        ("sum", "valued ties are not supported"),
        ("nodematch('a', form='sum')", "valued ties are not supported"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(formula, message):
    with pytest.raises(ValueError, match=message):
        js.graph_statistics(example("undirected"), formula, attributes={"w": SUMS})


def test_a_number_in_the_place_of_gwdegrees_attribute_is_a_cutoff():
    found = js.graph_statistics(example("undirected"), "gwdegree(0.5, TRUE, 30)")
    assert found == {"gwdeg.fixed.0.5": pytest.approx(18.1669, abs=1e-4)}


def test_a_covariate_may_have_gaps_where_there_can_be_no_tie():
    graph = example("undirected")
    with_gaps = np.where(np.eye(12), np.nan, SUMS)
    assert js.graph_statistics(graph, [terms.edgecov(with_gaps)]) == {"edgecov": 215}
    with pytest.raises(ValueError, match=r"edgecov has nan at \[0, 0\]"):
        js.graph_statistics(graph, [terms.edgecov(with_gaps)], loops=True)

    is_within = np.equal.outer(graph.vs["a"], graph.vs["a"])
    attributes = {"a": graph.vs["a"], "w": np.where(is_within, with_gaps, np.inf)}
    model = js.ERGM(12, "edgecov(w)", [1], attributes=attributes, constraint="blockdiag('a')")
    ties = is_within & ~np.eye(12, dtype=bool)
    assert model.statistics(ties) == SUMS[ties].sum() / 2
    with pytest.raises(ValueError, match=r"has inf at \[0, 1\]"):
        js.ERGM(12, "edgecov(w)", [1], attributes=attributes)


def test_a_covariate_may_be_a_graphs_edge_attribute():
    data = nx.Graph(["ab", "bc", "cd"])
    trade = nx.Graph()
    trade.add_weighted_edges_from([("d", "c", 5), ("a", "d", 70), ("b", "a", 300)])

    def statistics(formula, covariate=trade):
        return js.graph_statistics(data, formula, attributes={"trade": covariate})

    assert statistics("edgecov(trade, 'weight')") == {"edgecov.weight": 305}
    with pytest.warns(js.SamplingWarning, match="each of its edges counts as 1"):
        assert statistics("edgecov(trade)") == {"edgecov.trade": 2}
    with pytest.raises(ValueError, match="no edge attribute 'tons'"):
        statistics("edgecov(trade, 'tons')")
    with pytest.raises(ValueError, match="a matrix of ties"):
        statistics("edgecov(trade, 'weight')", js.datasets.karate_club())
    data.graph["kin"] = np.ones((4, 4))
    assert js.graph_statistics(data, "edgecov('kin')") == {"edgecov.kin": 3}


def test_several_attributes_are_joined_node_by_node():
    graph = nx.Graph(["ab", "bc", "cd"])
    attributes = {
        "sex": {"d": "M", "c": "M", "b": "F", "a": "F"},
        "year": pd.Series([1, 2, 2, 1], list("adcb")),
    }
    found = js.graph_statistics(graph, "nodematch(c('sex', 'year'), TRUE)", attributes=attributes)
    assert found == {"nodematch.sex.year.F.1": 1, "nodematch.sex.year.M.2": 1}


def test_the_functions_make_the_terms_of_the_formulas():
    graph = example("directed")
    sex = graph.vs["s"]
    listed = [
        terms.mutual(same=sex),
        terms.diff(graph.vs["x"], pow=2, dir="h-t"),
        terms.odegrange(3, by=sex),
        terms.triadcensus("030T"),
        terms.dgwesp(0.5),
    ]
    found = js.graph_statistics(graph, listed)
    np.testing.assert_allclose(list(found.values())[:3], [2, 241, 5])
    assert list(found)[2:] == ["odeg3+.F", "odeg3+.M", "triadcensus.030T", "gwesp"]


def test_the_third_argument_of_b1degree_is_homophily():
    attributes = {"s": ["F", "M", "F", "M"]}
    with pytest.raises(ValueError, match="`homophily` of b1degree"):
        js.graph_statistics(np.eye(2), "b1degree(1, 's', TRUE)", attributes=attributes, bipartite=2)


def test_an_undirected_graph_has_one_type_of_partner():
    club = js.datasets.karate_club()
    assert js.graph_statistics(club, "esp(1, type='ISP')") == js.graph_statistics(club, "esp(1)")


@pytest.mark.parametrize("formula", ["nodefactor('x')", "nodematch('x', levels=1)", "nodemix('x')"])
def test_levels_by_place_are_warned_of_if_their_order_depends_on_case(formula):
    options = {"attributes": {"x": ["a", "B", "c", "a"]}, "directed": False}
    with pytest.warns(js.SamplingWarning, match="'B' is the first"):
        js.graph_statistics(1 - np.eye(4), formula, **options)
    by_name = js.graph_statistics(1 - np.eye(4), "nodefactor('x', levels=c('B', 'c'))", **options)
    assert by_name == {"nodefactor.x.B": 3, "nodefactor.x.c": 3}
