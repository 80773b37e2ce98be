"""Coefficients that a fit holds, and what one does with a fit."""

import pickle

import graph_laws
import networkx as nx
import numpy as np
import pytest
from scipy import optimize, special

import jaxsamp as js

GRAPH = nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 5)])
GROUPS = {"a": list("pppqqr"), "x": 1e4 * np.arange(6)}


def fit(key, formula, **options):
    return js.fit_ergm(key, nx.to_numpy_array(GRAPH), formula, attributes=GROUPS, **options)


def test_a_pair_of_groups_without_ties_is_held_and_the_rest_is_fitted(key):
    with pytest.warns(js.SamplingWarning, match="mix.a.q.r"):
        found = fit(key, "edges + nodemix('a', levels2=c('p.q', 'q.r'))")
    rest, between = special.logit([5 / 7, 1 / 6])
    np.testing.assert_allclose(found.coef, [rest, between - rest, -np.inf], atol=1e-5)
    assert (found.num_dyads, np.isnan(found.standard_errors).tolist()) == (13, [0, 0, 1])
    np.testing.assert_allclose(found.tie_probabilities()[[0, 0, 3], [1, 3, 5]], [5 / 7, 1 / 6, 0])
    assert not np.asarray(found.model.sample(key, 100).values)[:, 3:5, 5].any()
    assert "-inf" in str(pickle.loads(pickle.dumps(found)))

    given = fit(key, "edges + offset(nodemix('a', levels2='q.r'))", offset_coef=[-np.inf])
    np.testing.assert_allclose(given.coef, [special.logit(6 / 13), -np.inf], atol=1e-5)
    with pytest.raises(ValueError, match="counts none of the data's ties"):
        fit(key, "edges + offset(nodematch('a'))", offset_coef=[-np.inf])
    with pytest.raises(ValueError, match="offset_coef needs a number"):
        fit(key, "edges + offset(nodematch('a'))")


def test_an_offset_of_a_dependent_term_against_enumeration(key):
    values = graph_laws.markov_statistics(graph_laws.all_graphs((6, 6), "undirected"))[:, [0, 2]]
    best = optimize.minimize_scalar(lambda x: special.logsumexp(values @ [x, 0.5]) - 6 * x - 0.5)
    found = fit(key, "edges + offset(triangle)", offset_coef=[0.5])
    assert abs(found.coef[0] - best.x) < found.standard_errors[0] / 5
    assert (found.coef[1], found.aic) == (0.5, pytest.approx(2 + 2 * best.fun, abs=0.1))
    assert len(found.plot_traces()) == 1

    again = fit(key, "edges + offset(triangle)", offset_coef=[0.5], init=[1], log_likelihood=False)
    assert abs(again.coef[0] - best.x) < found.standard_errors[0] / 5
    assert np.isnan(again.aic)
    assert "AIC" not in str(again)


def test_intervals_a_frame_and_small_coefficients(key):
    found = fit(key, "edges")
    reach = 1.644854 * np.sqrt(1 / 6 + 1 / 9)
    limits = found.to_pandas(0.9).loc["edges", ["lower", "upper"]]
    np.testing.assert_allclose(limits, np.log(6 / 9) + np.array([-reach, reach]), atol=1e-5)
    with pytest.raises(ValueError, match="ran no chains"):
        found.plot_traces()

    small = fit(key, "edges + nodecov('x')")
    printed = next(line for line in str(small).splitlines() if "nodecov.x" in line).split()[1]
    assert float(printed) == pytest.approx(small.coef[1], rel=1e-3)


def test_the_pseudo_likelihoods_tests_and_intervals_come_with_a_warning(key):
    rough = fit(key, "edges + triangle", method="mple")
    assert "unreliable" in str(rough)
    for read in (lambda: rough.p_values, rough.confidence_intervals, rough.to_pandas):
        with pytest.warns(js.SamplingWarning, match="far too small") as caught:
            read()
        assert len(caught) == 1
    assert fit(key, "edges", method="mple").p_values[0] > 0.05


def test_a_capped_pseudo_likelihood_counts_only_the_dyads_that_have_a_choice(key):
    """Nodes 1 and 2 are at the cap, so four of their absent ties could not be added."""
    capped = fit(key, "edges", constraint="bd(maxout=3)", method="mple")
    assert capped.num_dyads == 11
    assert capped.coef[0] == pytest.approx(np.log(6 / 5), abs=1e-5)
