"""The accelerator's forms and widths against enumerated laws, on whatever device JAX has."""

import graph_laws
import jax
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.core import target

pytestmark = pytest.mark.slow

BAND = abs(np.subtract.outer(np.arange(4), np.arange(4))) != 2
DEGREES = 3, 2, 2, 2, 2, 1
MARGINS = {
    "exact": (*laws.SPACES[7][:3], None),
    "trade": (*laws.SPACES[7][:3], None),
    "trade of arcs": (*laws.SPACES[1][:3], None),
    "trade under a mask": ((2, 1, 2, 1), (1, 2, 1, 2), "bipartite", BAND),
    "trade of edges": (DEGREES, None, "undirected", None),
    "switch": (*laws.SPACES[7][:3], None),
    "edges sliced": (*laws.SPACES[1][:3], None),
    "edges hashed": (DEGREES, None, "undirected", None),
}


@pytest.fixture(autouse=True)
def _as_on_an_accelerator():
    own = target.current()
    with target.assuming(target.accelerator() if own.is_cpu else own):
        yield


@pytest.mark.parametrize("case", MARGINS)
def test_fixed_margins(key, case):
    rows, cols, kind, allowed = MARGINS[case]
    null = js.FixedMargins(rows, cols, kind=kind, allowed=allowed)
    draws = null.sample(key, 2**15, method=case.split()[0])
    laws.assert_law(draws.values, laws.enumerate_matrices(rows, cols, kind, allowed))


@pytest.mark.parametrize("method", ["columns", "maxent"])
def test_weighted_draws(key, method):
    rows, cols, kind, count = laws.SPACES[7]
    found = js.FixedMargins(rows, cols, kind=kind).log_count(key, 2**13, method=method)
    laws.assert_estimates(found, np.log(count))


def test_exact_matrices_and_vectors(key):
    states = laws.all_binary(2, 3)
    loose = js.LooseMargins((2, 3), rows=[1, 2]).sample(key, 2**14).values
    laws.assert_law(loose, states[(states.sum(2) == [1, 2]).all(1)])
    cells = js.max_entropy([1, 2], [0.5, 1, 1.5])
    laws.assert_law(
        cells.sample(key, 2**15).values, states, np.exp(jax.vmap(cells.log_prob)(states))
    )
    for method in ("table", "gaussian", "poisson"):
        bits = js.CorrelatedBinary.fit(key, [0.5, 0.5], 0.2, method=method).sample(key, 2**15)
        laws.assert_law(bits.values, laws.all_binary(2), [0.3, 0.2, 0.2, 0.3])


@pytest.mark.parametrize("method", ["cftp", "gibbs", "metropolis"])
@pytest.mark.parametrize(("size", "kind"), [(4, "undirected"), (3, "directed")])
def test_ergms(key, method, size, kind):
    third = "mutual" if kind == "directed" else "gwdsp(0.5, fixed=TRUE)"
    formula = f"edges + gwesp(0.5, fixed=TRUE) + {third}"
    model = js.ERGM(size, formula, [-0.5, 0.3, -0.2], directed=kind == "directed")
    graphs = graph_laws.all_graphs(model.shape, kind)
    law = graph_laws.law(jax.vmap(model.statistics)(graphs), model.coef)
    laws.assert_law(model.sample(key, 2**15, method=method).values, graphs, law)


@pytest.mark.parametrize("constraint", ["edges", "degrees"])
def test_constrained_ergms(key, constraint):
    start = np.array([[0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 0, 0], [0, 0, 0, 0]], bool)
    model = js.ERGM(4, [js.terms.edgecov(np.tri(4))], [0.7], directed=True, constraint=constraint)
    graphs = graph_laws.all_graphs((4, 4), "directed")
    gaps = 1 * graphs - start
    is_kept = (
        gaps.sum((1, 2)) == 0 if constraint == "edges" else ~(gaps.sum(1) | gaps.sum(2)).any(1)
    )
    law = graph_laws.law(jax.vmap(model.statistics)(graphs[is_kept]), model.coef)
    laws.assert_law(model.sample(key, 2**14, start=start).values, graphs[is_kept], law)


@pytest.mark.parametrize("method", ["cftp", "gibbs"])
def test_biased_nets(key, method):
    def chance(graph, i, j):
        return 1 - 0.7 * 0.6 ** graph[j, i] * 0.8 ** (graph[:, i] @ graph[:, j])

    graphs = graph_laws.all_graphs((3, 3), "directed")
    draws = js.BiasedNet(3, 0.3, parent=0.4, sibling=0.2).sample(key, 2**15, method=method)
    laws.assert_law(draws.values, graphs, graph_laws.biased_equilibrium(graphs, chance))
