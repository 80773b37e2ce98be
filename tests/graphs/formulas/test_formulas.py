"""Formulas in statnet's notation: their statistics, their attributes and their errors."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from formula_examples import example

import jaxsamp as js
from jaxsamp import terms

# What ergmx's `summary_stats` gives for `example(kind)`.
FROM_ERGMX = {
    "undirected": {
        "edges + nodemix('a')": [18, 5, 2, 5, 4, 1],
        "absdiffcat('x')": [5, 3, 1, 2, 2],
        "degree(0:2) + concurrent": [0, 0, 4, 12],
        "esp(0:2) + dsp(0:2)": [15, 3, 0, 33, 25, 8],
        "gwnsp(0.5, fixed=TRUE) + gwdsp(0.5, TRUE)": [33.1478, 36.1478],
        "gwdegree(0.5, fixed=T) + twopath + transitiveties + cyclicalties": [18.1669, 41, 3, 3],
        "nodefactor('a', levels=c(1, 3)) + nodematch('a', diff=TRUE, levels=-1)": [12, 11, 2, 1],
        "nodematch('x', levels=1:2) + nodecov('x') + kstar(2:3) + triangles": [2, 76, 41, 23, 1],
        "sociality(nodes=2:3) + nodemix('x', levels=2:3, levels2=TRUE)": [5, 2, 2, 3, 2],
    },
    "directed": {
        "nodemix('a')": [6, 3, 2, 5, 2, 4, 6, 4],
        "nodeifactor('a') + nodeofactor('a', base=2)": [9, 14, 9, 9],
        "nodeocov('x') + nodeicov('x') + sender(nodes=2:3) + receiver(nodes=2)": [56, 83, 4, 1, 2],
        "idegree(1:2) + odegree(3)": [0, 4, 0],
        "esp(0:1) + esp(1, type='ITP') + esp(1, type='OSP')": [18, 15, 12, 6],
        "dsp(0:1) + dsp(1, type='ISP')": [65, 45, 58],
        "gwnsp(0.5, fixed=TRUE) + gwnsp(0.5, fixed=TRUE, type='OSP')": [58.4887, 41.3335],
        "gwesp(0.5, fixed=TRUE) + gwidegree(0.5, fixed=TRUE)": [17.9418, 18.1429],
        "twopath + transitiveties + cyclicalties + absdiffcat('x')": [94, 17, 21, 10, 6, 4, 6, 3],
    },
    "bipartite": {
        "b1cov('x') + b2cov('x') + b1factor('a') + b2factor('a')": [19, 21, 7, 1, 3, 5],
        "b1degree(2:3) + b2degree(1)": [0, 1, 4],
        "b1nodematch('a') + b2nodematch('a', diff=TRUE)": [0, 1, 1, 1],
        "gwb1dsp(0.5, fixed=TRUE) + gwb2dsp(0.5, fixed=TRUE)": [3, 9],
        "gwb1degree(0.5, fixed=TRUE) + dsp(0:1) + concurrent + degree(2)": [6.1575, 54, 12, 5, 3],
        "twopath + gwnsp(0.5, fixed=TRUE)": [12, 12],
    },
}


@pytest.mark.parametrize("kind", FROM_ERGMX)
def test_statistics_equal_ergmxs(kind):
    found = js.graph_statistics(example(kind), " + ".join(FROM_ERGMX[kind]))
    expected = np.concatenate(list(FROM_ERGMX[kind].values()))
    np.testing.assert_allclose(list(found.values()), expected, atol=1e-4)


def test_bipartite_mixing_goes_from_side_to_side():
    ties, groups = np.array([[1, 1, 1], [1, 0, 0]]), list("pq" + "pqq")
    found = js.graph_statistics(ties, [terms.nodemix(groups, levels2=True, name="a")])
    assert found == {"mix.a.p.p": 1, "mix.a.q.p": 1, "mix.a.p.q": 2, "mix.a.q.q": 0}


def test_a_model_from_a_formula_has_statnets_names_and_pickles():
    formula = "y ~ edges + gwesp(0.25, fixed=TRUE) + degree(1:2) + offset(nodefactor('a'))"
    model = js.ERGM(4, formula, np.zeros(5), attributes={"a": list("ppqq")})
    names = "edges", "gwesp.fixed.0.25", "degree1", "degree2", "offset(nodefactor.a.q)"
    assert pickle.loads(pickle.dumps(model)).names == names


def test_attributes_follow_their_nodes_from_any_source(tmp_path):
    graph, ages = nx.Graph(["ab", "ac", "cd"]), {"d": 1000, "c": 100, "a": 1, "b": 10}
    frame = pd.DataFrame({"name": list(ages), "age": list(ages.values())})
    frame.to_csv(tmp_path / "nodes.csv", index=False)
    table = js.read_attributes(tmp_path / "nodes.csv")
    for source in ({"age": ages}, frame, frame.set_index("name"), table):
        found = js.graph_statistics(graph, "nodecov('age')", attributes=source)
        assert found == {"nodecov.age": 1212}
    nx.set_node_attributes(graph, ages, "age")
    assert js.graph_statistics(graph, "nodecov('age')") == {"nodecov.age": 1212}


@pytest.mark.parametrize(
    ("formula", "cause", "place"),
    [
        ("edges + triangel", "Did you mean triangle", "triangel"),
        ("edges + nodematch('A')", "Did you mean a", "nodematch('A')"),
        ("edges + nodematch(a)", "in quotes", "nodematch(a)"),
        ("edges + mutual", "directed", "mutual"),
        ("gwesp(fixed=TRUE) + edges", "needs the decay", "gwesp(fixed=TRUE)"),
        ("kstar(2, power=3)", "no argument power", "kstar(2, power=3)"),
        ("nodefactor('a', levels=7)", "3 levels", "nodefactor('a', levels=7)"),
        ("degree(1:2.5)", "whole numbers", "1:2.5"),
        ("edges triangle", "Expected +", "triangle"),
        ("nodecov(print('x'))", "not a value", "nodecov(print('x'))"),
    ],
)
def test_an_error_points_at_its_place(formula, cause, place):
    with pytest.raises(ValueError, match=cause) as raised:
        js.graph_statistics(example("undirected"), formula)
    *_, text, marks = str(raised.value).splitlines()
    assert text[marks.index("^") : marks.rindex("^") + 1] == place
