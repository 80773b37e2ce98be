"""Fits under a constraint, to target statistics, and with decays that are estimated."""

import functools

import graph_laws
import laws
import networkx as nx
import numpy as np
import pytest
from scipy import optimize, special

import jaxsamp as js
from jaxsamp.graphs.metropolis import far_starts

FLORENTINE = np.pad(js.datasets.florentine_marriages().values, (0, 1))
KITE = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 5)])) > 0


@functools.cache
def six_nodes():
    graphs = graph_laws.all_graphs((6, 6), "undirected")
    return graphs, graph_laws.markov_statistics(graphs)[:, [0, 2]]


def assert_is_best(fit, deviance, start, relative_to=0.0):
    best = optimize.minimize(deviance, start, method="Nelder-Mead", tol=1e-8)
    assert (abs(fit.coef - best.x) < fit.standard_errors / 5).all()
    found = js.Estimate(fit.log_likelihood, fit.log_likelihood_error)
    laws.assert_estimates(found, relative_to - best.fun, slack=0.02)
    return best.x


@pytest.mark.parametrize(
    ("constraint", "coef", "error"),
    [("edges", 0.357, 0.618), pytest.param("degrees", 0.330, 0.787, marks=pytest.mark.slow)],
)
def test_florentine_triangles_given_the_edges_or_the_degrees(key, constraint, coef, error):
    """The figures are ergmx's."""
    fit = js.fit_ergm(key, FLORENTINE, "triangle", constraint=constraint)
    assert abs(fit.coef[0] - coef) < error / 5
    assert fit.standard_errors[0] == pytest.approx(error, rel=0.15)
    assert f"Under the constraint {constraint}" in str(fit)
    with pytest.raises(ValueError, match="decides each dyad"):
        fit.tie_probabilities()


@pytest.mark.slow
def test_a_constrained_fit_draws_like_its_data_and_refuses_what_is_constant(key):
    fit = js.fit_ergm(key, FLORENTINE, "triangle", constraint="degrees", log_likelihood=False)
    assert (np.asarray(fit.model.sample(key, 20).values).sum(1) == FLORENTINE.sum(1)).all()
    assert fit.model.log_prob(0 * FLORENTINE) == -np.inf
    with pytest.raises(ValueError, match="cannot identify kstar2:"):
        js.fit_ergm(key, FLORENTINE, "kstar(2) + triangle", constraint="degrees")


@pytest.mark.slow
def test_a_capped_fit_against_enumeration(key):
    graphs, values = six_nodes()
    values = values[graphs.sum(1).max(1) <= 3] - [6, 1]
    fit = js.fit_ergm(key, KITE, "edges + triangle", constraint="bd(maxout=3)")
    assert_is_best(fit, lambda x: special.logsumexp(values @ x), [0, 0], np.log(len(values)))
    with pytest.raises(ValueError, match="degrees above the cap"):
        js.fit_ergm(key, KITE, "edges", constraint="bd(maxout=2)")


def test_target_statistics_against_enumeration(key):
    values = six_nodes()[1] - [5.5, 1.25]
    fit = js.fit_ergm(
        key, 6, "edges + triangle", target_statistics={"triangle": 1.25, "edges": 5.5}
    )
    assert_is_best(fit, lambda x: special.logsumexp(values @ x), [0, 0])
    with pytest.raises(ValueError, match="needs a graph"):
        fit.goodness_of_fit(key)


def test_targets_of_independent_terms_are_met_exactly(key):
    fit = functools.partial(js.fit_ergm, key, 6, attributes={"a": list("pppqqq")})
    found = fit("edges + nodematch('a')", target_statistics=[4.5, 3])
    between, within = special.logit([1.5 / 9, 3 / 6])
    np.testing.assert_allclose(found.coef, [between, within - between], atol=1e-6)
    assert found.tie_probabilities().sum() == pytest.approx(9)
    with pytest.warns(js.SamplingWarning, match="nodematch.a"):
        assert fit("edges + nodematch('a')", target_statistics=[3, 0]).coef[1] == -np.inf
    with pytest.raises(js.ConvergenceError, match="No finite coefficients"):
        fit("edges + nodematch('a')", target_statistics=[9, 7])
    with pytest.raises(ValueError, match="a finite number for each of"):
        fit("edges + nodematch('a')", target_statistics=[3])
    with pytest.raises(ValueError, match="only with `target_statistics`"):
        fit("edges")


@pytest.mark.slow
def test_a_curved_fit_against_enumeration(key):
    """The rows are independent, so the sum over all graphs is a power of the sum over one row's."""
    counts = np.array([12, 5, 5, 6, 6, 4, 2])
    graph = np.arange(6) < np.repeat(np.arange(7), counts)[:, None]
    degrees = np.arange(7)
    log_ways = np.log(special.comb(6, degrees))

    def log_chances(x):
        weights = np.exp(x[2]) * (1 - (1 - np.exp(-x[2])) ** degrees)
        return special.log_softmax(x[0] * degrees + x[1] * weights + log_ways)

    fit = js.fit_ergm(key, graph, "edges + gwb1degree(0.3)")
    best = assert_is_best(fit, lambda x: -counts @ (log_chances(x) - log_ways), [0, -1, 0.5])
    assert fit.names == ("edges", "gwb1degree", "gwb1degree.decay")
    slopes = optimize.approx_fprime(best, log_chances)
    information = len(graph) * (slopes.T * np.exp(log_chances(best))) @ slopes
    np.testing.assert_allclose(
        fit.standard_errors**2, np.diag(np.linalg.inv(information)), rtol=0.3
    )
    again = js.ERGM(46, "edges + gwb1degree", fit.coef, bipartite=40)
    assert again.log_prob(graph) == pytest.approx(fit.model.log_prob(graph))


@pytest.mark.slow
def test_a_decay_that_would_be_negative_is_held_at_zero(key):
    graph = np.arange(6) < np.repeat(np.arange(7), [12, 1, 9, 9, 5, 3, 1])[:, None]
    degrees = np.arange(7)
    with pytest.warns(js.SamplingWarning, match="gwb1degree.decay is 0"):
        fit = js.fit_ergm(key, graph, "edges + gwb1degree(0.3)")
    chances = special.softmax(
        fit.coef[:2] @ [degrees, degrees > 0] + np.log(special.comb(6, degrees))
    )
    assert (fit.coef[2], np.isnan(fit.standard_errors[2])) == (0, True)
    assert chances[0] == pytest.approx(12 / 40, abs=0.015)


@pytest.mark.slow
def test_a_decay_whose_term_has_hardly_any_effect(key):
    with pytest.warns(js.SamplingWarning, match="gwesp.decay is 0"):
        fit = js.fit_ergm(key, FLORENTINE, "edges + gwesp(0.5)", log_likelihood=False)
    assert abs(fit.coef[1]) < fit.standard_errors[1]


@pytest.mark.slow
def test_a_fit_says_when_its_check_ran_out_and_its_model_starts_from_the_data(key, monkeypatch):
    monkeypatch.setattr(far_starts, "_WORK", 2**15)
    club = js.datasets.karate_club()
    fit = js.fit_ergm(key, club, "edges + gwesp(0.2, fixed=TRUE)", log_likelihood=False)
    assert "from the full graph ran out of its budget" in str(fit)
    with pytest.warns(js.SamplingWarning, match="too few"):
        assert (fit.model.sample(key, 2, sweeps=0).values == club.values).all()
