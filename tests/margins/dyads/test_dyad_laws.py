"""The named nulls of ones, against enumeration."""

import graph_laws
import laws
import named_laws
import numpy as np
import pytest
from named_laws import named_model

from jaxsamp.core import target

DRAWS = 2**16


def digraph(size, one_way="", mutual=""):
    """Each tie is written as the digits of its two ends."""
    graph = np.zeros((size, size), bool)
    for tail, head in [*one_way.split(), *mutual.split(), *mutual[::-1].split()]:
        graph[int(tail), int(head)] = True
    return graph


GRAPHS = {
    "both sorts": digraph(6, "01 12 20 34", "03 25"),
    "mutual only": digraph(6, mutual="01 12 23 34 45"),
    "a lone triangle": digraph(3, "01 12 20"),
    "twins with arcs": digraph(5, "01 12 20 03 13 23", "04 14 24"),
    # The path 0, 2, 1, 3 has the same ties at each node, and no move leads there.
    "out of reach": digraph(4, "01 12 23"),
}


@pytest.mark.parametrize("graph", [digraph(4, "01 12", "23"), digraph(3, "01 02 12"), digraph(4)])
def test_the_dyad_census(key, graph):
    graphs = graph_laws.all_graphs(graph.shape, "directed")
    states = graphs[(named_laws.dyad_census(graphs) == named_laws.dyad_census(graph)).all(1)]
    laws.assert_law(named_model("dyad_census", graph).sample(key, DRAWS).values, states)


@pytest.mark.parametrize("name", GRAPHS)
def test_reciprocity(key, name):
    states = named_laws.reached_by_switches_and_reversals(GRAPHS[name])
    assert (len(states) == 1) == (name == "out of reach")
    laws.assert_law(named_model("reciprocity", GRAPHS[name]).sample(key, DRAWS).values, states)


@pytest.mark.parametrize(
    ("kind", "matrix"),
    [
        ("bipartite", np.array([[1, 1, 1], [1, 0, 0]], bool)),
        ("directed", digraph(3, "01", "02")),
        ("undirected", digraph(4, mutual="01 02 03 12")),
    ],
)
def test_proportional(key, kind, matrix):
    states = graph_laws.all_graphs(matrix.shape, kind)
    chances = named_laws.proportional_chances(matrix, kind)
    law = np.where(states, chances, 1 - chances).prod((1, 2)) ** (
        0.5 if kind == "undirected" else 1
    )
    laws.assert_law(
        named_model("proportional", matrix, kind).sample(key, DRAWS).values, states, law
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dyad_census", "reciprocity"])
def test_an_accelerators_form_gives_the_same_graphs(key, name):
    graph = (np.random.default_rng(0).random((12, 12)) < 0.25) & ~np.eye(12, dtype=bool)
    with target.assuming(target.CPU._replace(counts_launches=True)):
        other = named_model(name, graph).sample(key, 64).values
    np.testing.assert_array_equal(other, named_model(name, graph).sample(key, 64).values)
