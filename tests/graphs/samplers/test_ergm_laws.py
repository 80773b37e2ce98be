"""ERGM samplers against enumeration."""

import graph_laws
import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import special

import jaxsamp as js
from jaxsamp import terms
from jaxsamp.graphs.samplers import graph_plans
from jaxsamp.graphs.samplers.cftp import Coupling

EGO = np.add.outer(np.arange(5) == 0, np.arange(5) == 0) & ~np.eye(5, dtype=bool)
APART = np.add.outer(np.arange(5), np.arange(5)) != 7
CASES = {
    "undirected": (
        5,
        [terms.edges(), terms.triangle(), terms.kstar(2), terms.gwesp(0.5)],
        [0.2, 0.5, -0.3, -0.2],
        {},
    ),
    "directed": (
        3,
        [terms.edges(), terms.mutual(), terms.ctriple(), terms.isolates()],
        [-0.4, 1, -0.8, 0.5],
        {"directed": True, "loops": True},
    ),
    "bipartite": (
        6,
        [terms.nodecov(np.arange(6) / 9), terms.b1star(2), terms.gwdsp(0.3)],
        [-0.5, 0.6, -0.3],
        {"bipartite": 2},
    ),
    "egocentric": (
        5,
        [terms.edges(), terms.triangle(), terms.kstar(2), terms.gwesp(0.5)],
        [-0.5, -0.4, 0.2, 0.3],
        {"present": EGO, "allowed": APART},
    ),
}


def markov(size, edges, triangle):
    return js.ERGM(size, [terms.edges(), terms.triangle()], [edges, triangle])


def exact(model, **options):
    options = {name: x for name, x in options.items() if name in ("loops", "allowed", "present")}
    graphs = graph_laws.all_graphs(model.shape, model.kind, **options)
    return graphs, graph_laws.law(jax.vmap(model.statistics)(graphs), model.coef)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["cftp", "gibbs", "metropolis"])
def test_each_method_fits_the_enumerated_law(key, case, method):
    *arguments, options = CASES[case]
    model = js.ERGM(*arguments, **options)
    draws = model.sample(key, 50_000, method=method)
    assert draws.ok.all()
    assert draws.info["method"] == method
    laws.assert_law(draws.values, *exact(model, **options))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cftp", "gibbs", "metropolis"])
def test_terms_that_are_not_monotone_fit_the_enumerated_law(key, method):
    formula = "edges + degree(2) + esp(1) + dsp(0) + gwnsp(0.5, fixed=TRUE)"
    model = js.ERGM(5, formula, [-0.3, 0.3, -0.1, 0.05, 0.05])
    laws.assert_law(model.sample(key, 100_000, method=method).values, *exact(model))


def test_redrawing_the_past_is_biased_and_the_test_sees_it(key, monkeypatch):
    monkeypatch.setattr(graph_plans, "_FIRST_DEPTH", 1)  # so that most draws must go further back

    def draw(coef):
        return markov(4, *coef).sample(key, 200_000, method="cftp")

    coef, honest = jnp.array([-2.0, 2.2]), Coupling.coins
    graphs, law = exact(markov(4, *coef))
    draws = jax.jit(draw)(coef)
    laws.assert_law(draws.values, graphs, law)
    assert len(np.unique(draws.info["depth"])) > 2
    assert (draws.info["coalescence"] <= draws.info["depth"]).all()
    np.testing.assert_array_equal(draws.values, draw(coef).values)  # from another first depth

    def fresh(self, key, lanes):
        return honest(self, key, lanes._replace(time=lanes.time + 4 * lanes.depth))

    monkeypatch.setattr(Coupling, "coins", fresh)
    jax.clear_caches()
    assert laws.law_p_value(jax.jit(draw)(coef).values, graphs, law) < laws.FALSE_ALARM
    jax.clear_caches()


def test_terms_of_ones_own(key):
    def largest_degree(graph):
        return graph.sum(1).max()

    def paths(graph, i, j):
        return graph[i] @ graph[j]

    def between(lower, upper, i, j):
        return 0.0 * i, paths(upper, i, j)  # loose even where the two graphs meet

    triangles = terms.custom(lambda y: jnp.trace(y @ y @ y) / 6, change=paths, bounds=between)
    model = js.ERGM(4, [terms.custom(largest_degree, monotone="statistic"), triangles], [-0.4, 0.5])
    laws.assert_law(model.sample(key, 20_000, method="cftp").values, *exact(model))
    bare = js.ERGM(4, [terms.custom(largest_degree)], [-0.8])
    draws = bare.sample(key, 20_000)
    assert draws.info["method"] == "gibbs"
    laws.assert_law(draws.values, *exact(bare))
    with pytest.raises(ValueError, match="`bounds` for largest_degree"):
        bare.sample(key, 1, method="cftp")


def test_pairs_of_arcs_are_drawn_together_under_every_kind_of_term(key):
    def returned(graph):
        return (graph * graph.T).sum(1).max()

    listed = [terms.mutual(), terms.gwesp(0.5), terms.gwdsp(0.4, type="ISP"), terms.istar(2)]
    listed += [terms.ttriple(), terms.edgecov(np.tri(4)), terms.custom(returned)]
    masks = {"allowed": ~np.eye(4, k=-3, dtype=bool), "present": np.eye(4, k=2, dtype=bool)}
    model = js.ERGM(4, listed, [1, -0.5, 0.3, -0.4, 0.3, -0.6, -0.8], directed=True, **masks)
    laws.assert_law(model.sample(key, 30_000, method="gibbs").values, *exact(model, **masks))


@pytest.mark.slow
def test_weak_gwesp_is_exact_and_strong_gwesp_turns_to_chains(key):
    weak = js.ERGM(36, [terms.edges(), terms.gwesp(0.5)], [-3, 0.05])
    assert weak.sample(key, 50).info["method"] == "cftp"
    strong = weak.with_coef([-3, 0.7])
    chains = strong.sample(key, 128, statistic=strong.statistics)
    assert chains.info["method"] == "gibbs"
    assert chains.info["settled"]


@pytest.mark.slow
def test_a_grid_of_the_papers_seven_node_models_is_one_batch(key, compilations):
    table = graph_laws.markov_statistics(graph_laws.all_graphs((7, 7), "undirected"))
    values, counts = np.unique(table @ [2**16, 2**8, 1], return_counts=True)
    table = values[:, None] >> np.array([16, 8, 0]) & 255
    model = js.ERGM(7, [terms.edges(), terms.kstar(2), terms.triangle()], np.zeros(3))

    @jax.jit
    @jax.vmap
    def cell(coef):
        draws = model.with_coef(coef).sample(key, 2000, method="cftp", statistic=model.statistics)
        return draws.estimate().value

    first, second = np.meshgrid([-3, -1.5, 0, 1.5], [-0.4, 0.05, 0.2])
    for grid in ([first, second, 0 * second], [first, 0 * second, 3 * second]):
        coefs = np.stack(grid, -1).reshape(-1, 3)
        compilations.clear()
        means = cell(coefs)
        law = special.softmax(coefs @ table.T + np.log(counts), axis=1)
        error = np.sqrt((law @ table**2 - (law @ table) ** 2) / 2000) + 1 / 2000  # rare counts
        laws.assert_estimates(js.Estimate(means, error), law @ table)
    assert not compilations


def test_a_hundred_coefficients_compile_once(key, compilations):
    for step in range(100):
        markov(4, -1 + step / 100, 0.1).sample(key, 33)
        if step == 0:
            compilations.clear()
    assert not compilations


def test_a_model_with_two_phases_is_reported_by_every_method(key, monkeypatch):
    monkeypatch.setattr(
        "jaxsamp.graphs.samplers.graph_pilot._BUDGET", (40, 40)
    )  # to keep the test short
    monkeypatch.setattr("jaxsamp.graphs.samplers.gibbs.Gibbs.state_words", 2**14)
    monkeypatch.setattr("jaxsamp.graphs.samplers.graph_pilot._CHAINS", (64, 64))
    model = markov(100, -3, 0.1)
    with pytest.raises(js.ConvergenceError, match="coalesced within 40 sweeps"):
        model.sample(key, 10, method="cftp", max_sweeps=40)
    for method in ("gibbs", "metropolis"):
        with pytest.warns(js.SamplingWarning, match="empty and the full graph still disagree"):
            model.sample(key, 10, method=method, sweeps=10)


def test_slow_draws_are_marked_and_never_dropped(key):
    def draw(edges, max_sweeps):
        return markov(4, edges, 2.2).sample(key, 1000, method="cftp", max_sweeps=max_sweeps)

    short, full = jax.jit(draw, static_argnums=1)(-2.0, 3), draw(-2.0, None)
    assert 0 < short.ok.sum() < 1000
    np.testing.assert_array_equal(short.values[short.ok], full.values[short.ok])
    assert np.isnan(short.estimate().value).all()
    with pytest.raises(js.ConvergenceError, match="Some draws did not coalesce within 3"):
        draw(-2.0, 3)


def test_a_degenerate_model_warns(key):
    with pytest.warns(js.SamplingWarning, match="degenerate"):
        assert markov(8, 0, 2).sample(key, 10, method="gibbs").values.mean() > 0.8


def test_several_draws_from_each_chain_and_a_given_start(key):
    model = markov(4, -2, 2.2)
    graphs, law = exact(model)
    draws = model.sample(
        key, 40_000, start=graphs[5], draws_per_chain=20, thin=1, statistic=jnp.sum
    )
    estimate, values = draws.estimate(), np.asarray(draws.values)
    laws.assert_estimates(estimate, law @ graphs.sum((1, 2)))
    assert estimate.standard_error > 1.5 * values.std() / 200
    assert float(estimate.standard_error) == pytest.approx(
        values.reshape(-1, 20).mean(1).std() / 2000**0.5, 0.01
    )
    with pytest.warns(js.SamplingWarning, match="too few"):
        assert (model.sample(key, 9, start=graphs[5], sweeps=0).values == graphs[5]).all()


@pytest.mark.parametrize(
    ("size", "method"), [(31, "cftp"), (32, "cftp"), (33, "metropolis"), (65, "cftp")]
)
def test_both_sides_of_a_word_boundary(key, size, method):
    """Only the dyads among the first and the last nodes are free, so the law is a small one's."""
    chosen = np.ix_(*[[0, size - 3, size - 2, size - 1]] * 2)
    allowed = np.zeros((size, size), bool)
    allowed[chosen] = True
    model = js.ERGM(size, [terms.edges(), terms.triangle()], [-0.5, 1], allowed=allowed)
    draws = np.asarray(model.sample(key, 2048, method=method).values)
    assert not (draws & ~allowed).any()
    laws.assert_law(draws[:, *chosen], *exact(markov(4, -0.5, 1)))
