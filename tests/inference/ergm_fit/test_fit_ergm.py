"""Fitting ERGMs, against published fits and enumeration."""

import warnings

import graph_laws
import jax
import laws
import networkx as nx
import numpy as np
import pytest
from scipy import optimize, special

import jaxsamp as js
from jaxsamp import terms

FLORENTINE = np.pad(js.datasets.florentine_marriages().values, (0, 1))  # with the isolated Pucci
MARKOV = [terms.edges(), terms.triangle()]


def test_exact_fits_of_the_florentine_marriages(key):
    fit = js.fit_ergm(key, FLORENTINE, [terms.edges()])
    np.testing.assert_allclose([*fit.coef, *fit.standard_errors], [-1.6094, 0.2449], atol=5e-5)
    assert (fit.method, round(fit.aic, 1)) == ("exact", 110.1)
    assert all(part in str(fit) for part in ("edges", "Pr(>|z|)", "-6.571", "***", "AIC: 110.1"))


def test_the_bundled_wealth_gives_the_fit_of_statnets_tutorial(key):
    families, wealth = (
        js.datasets.florentine_marriages(isolates=True),
        js.datasets.florentine_wealth(),
    )
    fit = js.fit_ergm(key, families, "edges + nodecov('wealth')", attributes={"wealth": wealth})
    published = [-2.594929, 0.010546, 0.536056, 0.004674]
    np.testing.assert_allclose([*fit.coef, *fit.standard_errors], published, rtol=1e-4)


def test_a_covariate_is_fitted_as_by_logistic_regression(key):
    x, (i, j) = 10.0 * np.arange(16), np.triu_indices(16, 1)
    fit = js.fit_ergm(key, FLORENTINE, [terms.edges(), terms.nodecov(x, name="rank")])
    design = np.c_[np.ones(120), x[i] + x[j]]
    p = special.expit(design @ fit.coef)
    np.testing.assert_allclose((FLORENTINE[i, j] - p) @ design, 0, atol=1e-5)
    np.testing.assert_allclose(np.linalg.inv(fit.covariance), (design.T * p * (1 - p)) @ design)
    assert fit.names == ("edges", "nodecov.rank")


def test_the_florentine_triangle_model_and_its_goodness_of_fit(key):
    fit, errors = js.fit_ergm(key, FLORENTINE, MARKOV), np.array([0.35, 0.58])
    assert (abs(fit.coef - [-1.65, 0.17]) < errors / 5).all()
    np.testing.assert_allclose(fit.standard_errors, errors, rtol=0.12)
    assert fit.aic == pytest.approx(112.1, abs=0.1)

    found, graph = fit.goodness_of_fit(key), nx.from_numpy_array(FLORENTINE)
    assert found["degree"].observed[:7].tolist() == nx.degree_histogram(graph)
    assert found["edgewise shared partners"].observed[:3].tolist() == [12, 7, 1]
    geodesic = found["geodesic distance"]
    assert geodesic.observed[[0, 1, 2, 3, 4, -1]].tolist() == [20, 35, 32, 15, 3, 15]
    assert (geodesic.values[-1], set(geodesic.draws.sum(1))) == (np.inf, {120})
    assert found["degree"].p_value.min() > 0.01
    assert "geodesic distance" in str(found)


def test_edges_and_mutual_have_a_closed_form(key):
    """Any digraph with Sampson's 18 nodes, 56 arcs and 15 mutual pairs has his fit."""
    graph, (i, j) = np.zeros((18, 18)), np.triu_indices(18, 1)
    graph[i[:41], j[:41]] = graph[j[:15], i[:15]] = 1
    truth, listed = [-2.153550, 2.296650], [terms.edges(), terms.mutual()]
    np.testing.assert_allclose(
        js.fit_ergm(key, graph, listed, directed=True, method="mple").coef, truth, atol=1e-5
    )
    fit = js.fit_ergm(key, graph, listed, directed=True)
    laws.assert_estimates(js.Estimate(fit.coef, fit.monte_carlo_errors), truth)
    exact = np.array([15, 26, 112]) @ np.log(np.array([15, 13, 112]) / 153)
    laws.assert_estimates(
        js.Estimate(fit.log_likelihood, fit.log_likelihood_error), exact, slack=0.005
    )


def test_missing_and_held_dyads_against_enumeration(key):
    graph = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5)])) > 0
    ends = np.add.outer(2 ** np.arange(6), 2 ** np.arange(6))
    missing, allowed = (ends == 2 + 8) | (ends == 8 + 32), ends != 1 + 32
    graphs = graph_laws.all_graphs((6, 6), "undirected", allowed=allowed)
    values = graph_laws.markov_statistics(graphs)[:, [0, 2]]
    agree = ((graphs == graph) | missing).all((1, 2))
    best = optimize.minimize(
        lambda coef: special.logsumexp(values @ coef) - special.logsumexp(values[agree] @ coef),
        [0, 0],
    )
    fit = js.fit_ergm(
        key, np.where(missing, np.nan, graph), MARKOV, missing=missing, allowed=allowed
    )
    assert (abs(fit.coef - best.x) < fit.standard_errors / 5).all()
    assert (fit.log_likelihood, fit.num_dyads) == (pytest.approx(-best.fun, abs=0.05), 12)
    assert fit.goodness_of_fit(key)["degree"].observed.sum() == pytest.approx(6)


def test_a_bipartite_fit_matches_its_data(key):
    women = js.datasets.southern_women()
    fit = js.fit_ergm(key, women, [terms.edges(), terms.gwb2degree(1.0)])
    values = np.asarray(
        fit.model.sample(key, 4000, method="gibbs", statistic=fit.model.statistics).values
    )
    assert (abs(values.mean(0) - fit.model.statistics(women)) < values.std(0) / 4).all()
    assert fit.goodness_of_fit(key, 20)["second-side degree"].observed.sum() == 14


def test_infinite_and_unidentified_estimates_name_their_terms(key):
    pairs = np.kron(np.eye(2), 1 - np.eye(2))
    with pytest.raises(js.ConvergenceError, match=r"infinite for .*nodematch \(\+∞\)"):
        js.fit_ergm(key, pairs, [terms.edges(), terms.nodematch(list("AABB"))])
    with pytest.raises(js.ConvergenceError, match=r"infinite for triangle \(−∞\)"):
        js.fit_ergm(key, nx.to_numpy_array(nx.cycle_graph(6)), MARKOV)
    with pytest.raises(ValueError, match="cannot identify edges and nodecov"):
        js.fit_ergm(key, pairs, [terms.edges(), terms.nodecov([2] * 4)])


def test_two_cliques_end_in_a_message_about_degeneracy(key):
    graph = np.pad(np.kron(np.eye(2), 1 - np.eye(5)), (0, 10))
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((js.ConvergenceError, js.SamplingWarning), match="degenerate"),
    ):
        js.fit_ergm(key, graph, MARKOV)


def test_ratios_of_normalizing_constants(key):
    edges = js.ERGM(50, [terms.edges()], [0.0], directed=True)
    assert js.log_normalizer_ratio(key, edges, [-1.0]).value == pytest.approx(-930.7195, abs=1e-4)
    model, coef = js.ERGM(4, MARKOV, [0.0, 0.0]), np.array([-1.0, 0.8])
    values = np.asarray(jax.vmap(model.statistics)(graph_laws.all_graphs((4, 4), "undirected")))
    laws.assert_estimates(
        js.log_normalizer_ratio(key, model, coef), special.logsumexp(values @ coef) - np.log(64)
    )
