"""Graphs too large to read whole: their change scores, their statistics and their chains."""

import graph_laws
import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.metropolis import far_starts
from jaxsamp.graphs.metropolis.metropolis_dynamics import Metropolis
from jaxsamp.graphs.metropolis.metropolis_step import MetropolisKernel
from jaxsamp.graphs.samplers import graph_pilot
from jaxsamp.graphs.samplers.ensemble import initial_state
from jaxsamp.graphs.structure.constraint import Constraint
from jaxsamp.graphs.toggles import dyad_scores, totals

DECAY = "(0.5, fixed=TRUE"
FORMULAS = {
    "undirected": f"edges + triangle + gwesp{DECAY}) + gwdsp{DECAY}) + degree(1) + nodecov('x')",
    "directed": f"mutual + triangle + isolates + gwesp{DECAY}, type='OSP') + dsp(1) + istar(2)",
    "bipartite": f"gwb1dsp{DECAY}) + b2star(2) + b2nodematch('x') + b1factor('x') + twopath",
}


def clustered(rng, shape, kind, nodes):
    """Dense among a few nodes, which lie in different words and blocks."""
    graph = np.zeros(shape, bool)
    graph[np.ix_(nodes % shape[0], nodes % shape[1])] = rng.random((len(nodes),) * 2) < 0.3
    return np.triu(graph, 1) | np.triu(graph, 1).T if kind == "undirected" else graph


@pytest.mark.parametrize(
    ("kind", "size", "options"),
    [
        ("undirected", 1100, {}),
        pytest.param("directed", 300, {"directed": True, "loops": True}, marks=pytest.mark.slow),
        pytest.param("bipartite", 1400, {"bipartite": 290}, marks=pytest.mark.slow),
    ],
)
def test_toggles_add_up_to_the_difference_of_the_definitions(kind, size, options):
    rng, attributes = np.random.default_rng(0), {"x": np.arange(size) % 2}
    count = FORMULAS[kind].count("+") + 1
    model = js.ERGM(size, FORMULAS[kind], np.zeros(count), attributes=attributes, **options)
    nodes = np.r_[0, 31, 32, 63, 64, size - 1, rng.choice(size, 14)]
    first, second = (clustered(rng, model.shape, kind, nodes) for _ in range(2))

    @jax.jit
    def by_definition(graph):
        return jnp.stack([term.statistic(1.0 * graph, model._space) for term in model.terms])

    found = dyad_scores.difference(model.terms, model._space, first, second)
    np.testing.assert_allclose(found, by_definition(second) - by_definition(first), atol=1e-3)
    np.testing.assert_allclose(model.statistics(second), by_definition(second), rtol=1e-5)


@pytest.mark.slow
def test_a_large_graphs_statistics_keep_their_gradient_and_their_batches():
    graph = np.pad(1 - np.eye(4, dtype=np.float32), (0, 400))

    def gwesp(decay, graph):
        return js.ERGM(404, [js.terms.gwesp(decay)], [1.0]).statistics(graph)[0]

    assert jax.grad(gwesp)(0.5, graph) == pytest.approx(6 * np.exp(-0.5))
    both = jax.vmap(gwesp, (None, 0))(0.0, np.stack([graph, 1 - np.eye(404, dtype=np.float32)]))
    assert both.tolist() == [6, 404 * 403 / 2]


@pytest.mark.slow
def test_chains_on_long_lines_fit_a_small_law(key):
    places, size = [0, 33, 1030, 1099], 1100
    chosen, allowed = np.ix_(places, places), np.zeros((size, size), bool)
    allowed[chosen] = True
    model = js.ERGM(size, "edges + triangle", [-0.5, 1], allowed=allowed)
    draws = model.sample(key, 2048, statistic=lambda y: y[chosen], start=0 * allowed)
    graphs = graph_laws.all_graphs((4, 4), "undirected")
    law = graph_laws.law(graph_laws.markov_statistics(graphs), [-0.5, 0, 1])
    assert draws.info["method"] == "metropolis"
    laws.assert_law(np.asarray(draws.values) > 0, graphs, law)


@pytest.mark.slow
def test_a_large_sparse_model_tries_the_full_graph_within_a_budget(key, monkeypatch):
    model = js.ERGM(140, "edges + triangle", [-5, 0.01])
    info = model.sample(key, 4, method="metropolis").info
    assert info["from_full_graph"] == "arrived"
    with pytest.warns(js.SamplingWarning, match="full graph stays dense"):
        model.with_coef([-5, 0.2]).sample(key, 4, method="metropolis")
    monkeypatch.setattr(far_starts, "_WORK", 2**17)
    assert (
        model.with_coef([-5, 0.02]).sample(key, 4, method="metropolis").info["from_full_graph"]
        == "ran out"
    )


@pytest.mark.slow
def test_a_large_pilot_reads_from_words_what_it_would_from_matrices(monkeypatch):
    rng, size = np.random.default_rng(0), 400
    model = js.ERGM(size, "gwesp(0.5, fixed=TRUE) + mutual + edges", [0, 0, 0], directed=True)
    graphs = np.stack(
        [clustered(rng, model.shape, "directed", np.arange(0, size, 9)) for _ in "ab"]
    )
    graphs &= ~np.eye(size, dtype=bool)
    space = space_of(model)
    dynamics = Metropolis(
        space, model.terms, MetropolisKernel.of(space, model.terms, np.zeros(3), Constraint())
    )
    arguments = dynamics, graphs, initial_state(dynamics, graphs, np.arange(2))
    quick = graph_pilot._observe(*arguments)
    monkeypatch.setattr(totals, "MOST_NODES_FOR_PRODUCTS", size)
    plain = jax.jit(graph_pilot._observe.__wrapped__)(*arguments)
    np.testing.assert_allclose(quick, plain, rtol=1e-5)
