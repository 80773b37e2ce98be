"""ERGMs that keep their edges or their degrees, or cap them, against enumeration."""

import graph_laws
import jax
import laws
import networkx as nx
import numpy as np
import pytest

import jaxsamp as js

PATH = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (1, 5), (2, 5)])) > 0
CYCLE = np.array([[0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 0, 0], [1, 0, 1, 0]], bool)
TRIANGLE = np.roll(np.eye(3, dtype=bool), 1, 1)  # no rectangle reverses it
SPURRED = np.pad(TRIANGLE, (0, 1)) | (np.arange(16).reshape(4, 4) == 7)  # its out-degrees differ
SIDES = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 0]], bool)
CLOSURE = "gwesp(0.5, fixed=TRUE) + absdiff('x')", [0.6, -0.5]
ARCS = "mutual + edgecov('lower')", [0.8, -0.9]
slow = pytest.mark.slow


def same_edges(graphs, start):
    return graphs.sum((1, 2)) == start.sum()


def same_degrees(graphs, start):
    return (graphs.sum(1) == start.sum(0)).all(1) & (graphs.sum(2) == start.sum(1)).all(1)


def same_out_degrees(graphs, start):
    return (graphs.sum(2) == start.sum(1)).all(1)


def same_in_degrees(graphs, start):
    return (graphs.sum(1) == start.sum(0)).all(1)


def capped(graphs, start):
    return (graphs.sum(2) <= 2).all(1)


def capped_both_ways(graphs, start):
    return capped(graphs, start) & (graphs.sum(1) <= 1).all(1)


def model_for(start, kind, formula, coef, constraint, **masks):
    size = sum(start.shape) if kind == "bipartite" else len(start)
    attributes = {"x": np.arange(size), "lower": np.tri(size)}
    sides = {"bipartite": len(start)} if kind == "bipartite" else {"directed": kind == "directed"}
    options = {"attributes": attributes, "constraint": constraint, **sides, **masks}
    return js.ERGM(size, formula, coef, **options)


@pytest.mark.parametrize(
    ("start", "kind", "terms", "constraint", "keeps"),
    [
        pytest.param(
            PATH[:5, :5], "undirected", CLOSURE, "edges", same_edges, id="edges", marks=slow
        ),
        pytest.param(PATH, "undirected", CLOSURE, "~degrees", same_degrees, id="degrees"),
        pytest.param(CYCLE, "directed", ARCS, "edges", same_edges, id="arcs", marks=slow),
        pytest.param(CYCLE, "directed", ARCS, "degrees", same_degrees, id="in-out", marks=slow),
        pytest.param(CYCLE, "directed", ARCS, "odegrees", same_out_degrees, id="sent", marks=slow),
        pytest.param(
            CYCLE, "directed", ARCS, "idegrees", same_in_degrees, id="received", marks=slow
        ),
        pytest.param(SPURRED, "directed", ARCS, "degrees", same_degrees, id="hexagon", marks=slow),
        pytest.param(
            SIDES,
            "bipartite",
            ("absdiff('x') + gwb1dsp(0.3, fixed=TRUE) + nodemix('x', levels2=2)", [0.1, 0.7, 1]),
            "degrees",
            same_degrees,
            id="sides",
            marks=slow,
        ),
        pytest.param(
            0 * PATH[:5, :5], "undirected", CLOSURE, "bd(maxout=2)", capped, id="cap", marks=slow
        ),
        pytest.param(
            0 * CYCLE,
            "directed",
            ARCS,
            "bd(maxout=2, maxin=1)",
            capped_both_ways,
            id="caps",
            marks=slow,
        ),
    ],
)
def test_constrained_draws_fit_the_enumerated_law(key, start, kind, terms, constraint, keeps):
    model, graphs = (
        model_for(start, kind, *terms, constraint),
        graph_laws.all_graphs(start.shape, kind),
    )
    graphs = graphs[keeps(graphs, start)]
    draws = model.sample(key, 40_000, start=start if start.any() else None)
    assert draws.ok.all()
    laws.assert_law(
        draws.values, graphs, graph_laws.law(jax.vmap(model.statistics)(graphs), model.coef)
    )


@slow
@pytest.mark.parametrize(
    ("other", "keeps"),
    [(".", None), ("edges", same_edges), ("degrees", same_degrees), ("bd(maxout=2)", capped)],
)
def test_draws_in_blocks_fit_the_enumerated_law(key, other, keeps):
    classes = np.array(list("pqpqqpq"))
    start = nx.to_numpy_array(nx.Graph([(0, 2), (1, 3), (4, 6), (2, 5)]), range(7)) > 0
    attributes = {"x": np.arange(7), "class": classes}
    constraint = f"blockdiag('class') + {other}"
    model = js.ERGM(7, *CLOSURE, attributes=attributes, constraint=constraint)
    assert 'blockdiag("class")' in repr(model)
    graphs = graph_laws.all_graphs((7, 7), "undirected", allowed=np.equal.outer(classes, classes))
    if keeps is not None:
        graphs = graphs[keeps(graphs, start)]
    draws = model.sample(key, 40_000, start=start, method="metropolis")
    assert draws.ok.all()
    chances = graph_laws.law(jax.vmap(model.statistics)(graphs), model.coef)
    laws.assert_law(draws.values, graphs, chances)


def test_blocks_follow_their_nodes_and_refuse_a_tie_between_them(key):
    graph = nx.Graph(["ab", "cd", "de"])
    classes = {"class": {"e": 2, "d": 2, "a": 1, "c": 2, "b": 1}}
    fit = js.fit_ergm(key, graph, "edges", attributes=classes, constraint="blockdiag('class')")
    assert (fit.num_dyads, fit.coef[0]) == (4, pytest.approx(np.log(3)))
    graph.add_edge("a", "e")
    with pytest.raises(ValueError, match=r"graph\[0, 4\] is a tie between two blocks"):
        js.fit_ergm(key, graph, "edges", attributes=classes, constraint="blockdiag('class')")


@slow
@pytest.mark.parametrize("senders", [[], [3]], ids=["among isolates", "under a sender"])
def test_a_triangle_that_is_always_found_turns_at_random(key, senders):
    """Nothing else can move, and both directions have the same statistics."""
    start = np.pad(TRIANGLE, (0, 1))
    start[senders, :3] = True
    model = model_for(start, "directed", ARCS[0], [0.8, 0], "degrees")
    draws = model.sample(key, 4000, start=start)
    assert draws.info["settled"]
    both = laws.enumerate_matrices(start.sum(1), start.sum(0), "directed")
    assert len(both) == 2
    laws.assert_law(draws.values, both)


@slow
def test_a_constraint_says_what_it_cannot_do(key):
    kept, cap = (model_for(PATH, "undirected", *CLOSURE, x) for x in ("degrees", "bd(maxout=2)"))
    with pytest.raises(ValueError, match="Pass a graph as `start`"):
        kept.sample(key, 1)
    with pytest.raises(ValueError, match='only method is "metropolis"'):
        cap.sample(key, 1, method="cftp")
    with pytest.raises(ValueError, match=r"start breaks the constraint bd\(maxout=2"):
        cap.sample(key, 1, start=PATH)
    assert cap.log_prob(PATH) == -np.inf
    masked = model_for(
        PATH,
        "undirected",
        *CLOSURE,
        "degrees",
        present=PATH & (np.add.outer(*[np.arange(6)] * 2) == 1),
    )
    with pytest.warns(js.SamplingWarning, match="may not reach every graph"):
        masked.sample(key, 1, start=PATH)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("degree", "A constraint is"),
        ("edges + degrees", "takes one"),
        ("odegrees", "for directed graphs"),
        ("bd(minout=1)", "`minout` of bd is not supported"),
        ("blockdiag('class')", "no attribute 'class'"),
        ("bd(maxout=0)", "1 or more"),
    ],
)
def test_a_misspelt_constraint_is_named(constraint, message):
    with pytest.raises(ValueError, match=message):
        js.ERGM(4, "triangle", [0], constraint=constraint)
