"""Biased nets against the exact equilibrium of their chain."""

import graph_laws
import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest

import jaxsamp as js


def chance(baseline, parent=0, sibling=0, double_role=0, dichotomize=False):
    def of(y, i, j):
        s = min(y[:, i] @ y[:, j], 1 if dichotomize else 99)
        stays = (1 - parent) ** y[j, i] * (1 - sibling) ** s * (1 - double_role) ** (s * y[j, i])
        return 1 - (1 - baseline) * stays

    return of


@pytest.mark.parametrize("method", ["cftp", "gibbs"])
def test_the_three_node_equilibrium(key, method):
    graphs = graph_laws.all_graphs((3, 3), "directed")
    for biases in ({"parent": 0.3, "sibling": 0.2, "double_role": 0.6}, {"sibling": 0.95}):
        law = graph_laws.biased_equilibrium(graphs, chance(0.2, **biases))
        draws = js.BiasedNet(3, 0.2, **biases).sample(key, 200_000, method=method)
        laws.assert_law(draws.values, graphs, law)
    assert law @ graphs.sum((1, 2)) == pytest.approx(
        1.869585, abs=1e-6
    )  # not a fixed sweep's 1.838


def test_undirected_dichotomized_with_a_held_dyad_and_a_bias_of_ones_own(key):
    def popularity(graph, i, j):
        return graph[i].sum() + graph[j].sum()

    def both(y, i, j):
        return 1 - (1 - chance(0.1, sibling=0.3, dichotomize=True)(y, i, j)) * 0.9 ** popularity(
            y, i, j
        )

    present = np.add.outer(np.arange(4), np.arange(4)) == 1
    options = {"dichotomize": True, "directed": False, "present": present}
    net = js.BiasedNet(4, 0.1, sibling=0.3, biases=[(popularity, 0.1)], **options)
    graphs = graph_laws.all_graphs((4, 4), "undirected", present=present)
    law = graph_laws.biased_equilibrium(graphs, both, undirected=True)
    laws.assert_law(net.sample(key, 50_000).values, graphs, law)


def test_nodes_beyond_the_first_word(key):
    chosen, allowed = np.ix_([0, 31, 32], [0, 31, 32]), np.zeros((33, 33), bool)
    allowed[chosen] = True
    draws = js.BiasedNet(33, 0.2, parent=0.3, sibling=0.6, allowed=allowed).sample(key, 8000).values
    graphs = graph_laws.all_graphs((3, 3), "directed")
    laws.assert_law(
        draws[:, *chosen], graphs, graph_laws.biased_equilibrium(graphs, chance(0.2, 0.3, 0.6))
    )


@pytest.mark.parametrize("dichotomize", [False, True])
def test_the_sibling_transition_disappears_when_dichotomized(key, dichotomize):
    def density(sibling):
        net = js.BiasedNet(25, 0.125, sibling=sibling, dichotomize=dichotomize)
        return net.sample(key, 64, method="cftp", statistic=jnp.sum).estimate().value / 600

    low, middle, high = jax.vmap(density)(jnp.array([0.0, 0.05, 0.2]))
    assert abs(low - 0.125) < 0.01
    assert low < middle < 0.2
    assert 0.2 < high < 0.35 if dichotomize else high > 0.95
