"""Each default method against enumerated laws, at a million draws and its default length."""

import awkward
import graph_laws
import jax
import laws
import numpy as np
import pytest
import scored_laws
from scipy import special

import jaxsamp as js
from jaxsamp import terms

pytestmark = pytest.mark.slow
MILLION = 1_000_000
UNDIRECTED = [(3, 2, 2, 2, 3), (2,) * 6, (4, 3, 3, 2, 2, 1, 1)]


each_space = pytest.mark.parametrize("space", laws.SPACES, ids=lambda x: f"{x[2]}-{x[3]}")


def assert_uniform(key, space, method, num_draws=MILLION):
    rows, cols, kind, _ = space
    draws = js.FixedMargins(rows, cols, kind=kind).sample(key, num_draws, method=method)
    laws.assert_law(draws.values, laws.enumerate_matrices(rows, cols, kind))


@each_space
def test_fixed_margins(key, space):
    assert_uniform(key, space, "trade")


@pytest.mark.parametrize("space", laws.SPACES[-3:], ids=lambda x: f"{x[2]}-{x[3]}")
def test_exact_draws(key, space):
    assert_uniform(key, space, "exact")


@each_space
def test_sliced_lists(key, space):
    assert_uniform(key, space, "edges")


@pytest.mark.parametrize("list_kernel", ["hashed"], indirect=True)
@pytest.mark.parametrize(("space", "millions"), [(1, 1), (7, 4)], ids=["directed", "bipartite"])
def test_hashed_lists(key, space, millions, list_kernel):
    """Small spaces get this kernel only if they are undirected.

    A list's order is forgotten slowly, and it takes several million draws to see that.
    """
    assert_uniform(key, laws.SPACES[space], "edges", millions * MILLION)


def test_the_switch_chain(key):
    """It is no default, and slow, so one space must do."""
    assert_uniform(key, laws.SPACES[7], "switch")


@pytest.mark.parametrize(
    ("degrees", "method"), [*((each, "trade") for each in UNDIRECTED), (UNDIRECTED[1], "edges")]
)
def test_fixed_degrees(key, degrees, method):
    draws = js.FixedMargins(degrees, kind="undirected").sample(key, MILLION, method=method)
    laws.assert_law(draws.values, laws.enumerate_matrices(degrees, kind="undirected"))


@pytest.mark.parametrize("method", ["cftp", "gibbs", "metropolis"])
@pytest.mark.parametrize("directed", [False, True])
def test_ergms(key, directed, method):
    listed = [terms.edges(), terms.triangle(), terms.mutual() if directed else terms.kstar(2)]
    model = js.ERGM(
        4 if directed else 5, listed, [-0.6, 0.2, 0.7 if directed else -0.2], directed=directed
    )
    graphs = graph_laws.all_graphs(model.shape, model.kind)
    law = graph_laws.law(jax.vmap(model.statistics)(graphs), model.coef)
    laws.assert_law(model.sample(key, MILLION, method=method).values, graphs, law)


@pytest.mark.parametrize("method", ["cftp", "gibbs"])
def test_a_biased_net(key, method):
    def chance(y, i, j):
        return 1 - 0.8 * 0.05 ** (y[:, i] @ y[:, j])

    graphs = graph_laws.all_graphs((3, 3), "directed")
    draws = js.BiasedNet(3, 0.2, sibling=0.95).sample(key, MILLION, method=method)
    laws.assert_law(draws.values, graphs, graph_laws.biased_equilibrium(graphs, chance))


def test_a_mask_with_holes(key):
    rows, cols, allowed = (3, 2, 2, 1, 2), (2, 2, 2, 3, 1), awkward.shifts(5) < 3
    draws = js.FixedMargins(rows, cols, allowed=allowed).sample(key, MILLION)
    laws.assert_law(draws.values, laws.enumerate_matrices(rows, cols, allowed=allowed))


@pytest.mark.parametrize("name", scored_laws.FIXED)
def test_fixed_margins_with_scores(key, name):
    arguments, states, law = scored_laws.fixed(name)
    laws.assert_law(js.FixedMargins(**arguments).sample(key, MILLION).values, states, law)


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
def test_loose_margins_with_scores(key, kind):
    shape = (3, 4) if kind == "bipartite" else (4, 4)
    states = graph_laws.all_graphs(shape, kind)
    states = states[states.sum((1, 2)) == 6]
    scores = scored_laws.random_scores(shape, kind)
    draws = js.LooseMargins(shape, total=6, kind=kind, log_odds=scores).sample(key, MILLION)
    laws.assert_law(draws.values, states, scored_laws.law_of(states, scores, kind))


def test_max_entropy_with_scores(key):
    states = laws.all_binary(3, 3)
    log_odds = scored_laws.random_scores((3, 3))
    chances = special.expit(log_odds)
    prior = log_odds + np.arange(3)[:, None] - 2 * np.arange(3)
    draws = js.max_entropy(chances.sum(1), chances.sum(0), log_odds=prior).sample(key, MILLION)
    laws.assert_law(draws.values, states, scored_laws.law_of(states, log_odds))
