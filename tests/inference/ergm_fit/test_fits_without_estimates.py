"""Fits that have no estimate say so, and every fit, pilot and trial ends within its budget."""

import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import special

import jaxsamp as js
from jaxsamp.core.execution import driver
from jaxsamp.graphs.samplers import graph_pilot

FLORENTINE = js.datasets.florentine_marriages(isolates=True).values


def survey():
    """Like Sampson's monks, sixteen people name three friends and two name four."""
    ranks = (np.random.default_rng(0).random((18, 18)) + np.eye(18)).argsort(1).argsort(1)
    return ranks < np.repeat([3, 4], [16, 2])[:, None]


@pytest.mark.parametrize(
    ("formula", "direction"),
    [
        ("edges + ostar(2)", r"edges \(\+∞\) and ostar2 \(−∞\):"),
        ("edges + mutual + gwodegree(0.5, fixed=TRUE)", r"edges \(−∞\) and gwodeg.* \(\+∞\):"),
        ("edges + mutual + gwodegree(0.5)", r"edges \(−∞\) and gwodegree \(\+∞\):"),
    ],
)
def test_out_degrees_that_are_as_even_as_can_be(key, formula, direction):
    with pytest.raises(js.ConvergenceError, match=f"The estimate is infinite for {direction}"):
        js.fit_ergm(key, survey(), formula, directed=True)


def test_a_digraph_whose_ties_are_all_mutual(key):
    with pytest.raises(js.ConvergenceError, match=r"infinite for edges \(−∞\) and mutual \(\+∞\)"):
        js.fit_ergm(key, FLORENTINE, "edges + mutual", directed=True)


def test_an_extreme_that_no_bound_confirms_is_not_called_infinite(key):
    """In cliques every two-path is closed, so 3 × triangles − two-stars is at its most."""
    cliques = nx.to_numpy_array(nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(2)))
    message = r"no estimate was found.*kstar2 \(−∞\) and triangle \(\+∞\)"
    with pytest.raises(js.ConvergenceError, match=message):
        js.fit_ergm(key, cliques, "edges + kstar(2) + triangle")


def test_a_decay_that_runs_away(key):
    """Heavy tails need more than two-stars can give, and those are what an infinite decay is."""
    graph = np.arange(6) < np.repeat(np.arange(7), [8, 14, 9, 3, 1, 1, 4])[:, None]
    with pytest.raises(js.ConvergenceError, match=r"gwb1degree.decay \(\+∞\) runs away"):
        js.fit_ergm(key, graph, "edges + gwb1degree(0.5)")


def test_a_term_whose_estimate_is_plus_infinity_is_held_there(key):
    graph = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 5)]))
    formula = "edges + nodematch('a', diff=TRUE, levels='p')"
    with pytest.warns(js.SamplingWarning, match=r"all of the ties .* nodematch.a.p.*\+inf"):
        fit = js.fit_ergm(key, graph, formula, attributes={"a": list("pppqqr")})
    np.testing.assert_allclose(fit.coef, [special.logit(3 / 12), np.inf], atol=1e-5)
    assert fit.num_dyads == 12
    assert np.asarray(fit.model.sample(key, 50).values)[:, [0, 0, 1], [1, 2, 2]].all()


def test_a_fit_stops_at_its_budget_and_shows_its_progress(key, capsys):
    with js.settings(progress=True), pytest.raises(js.ConvergenceError, match="within 100 sweeps"):
        js.fit_ergm(key, FLORENTINE, "edges + triangle", max_sweeps=100)
    assert " sweeps" in capsys.readouterr().err


def test_a_pilot_that_uses_up_its_budget_warns_before_any_draw_is_made(key, monkeypatch):
    monkeypatch.setattr(graph_pilot, "_WORK", 1)
    monkeypatch.setattr(graph_pilot, "_BUDGET", (32, 32))
    monkeypatch.setattr(driver, "collect", lambda *_: pytest.fail("The draws came first."))
    start = nx.to_numpy_array(nx.gnm_random_graph(100, 91, seed=0))
    model = js.ERGM(100, "triangle", [1.0], constraint="edges")
    with pytest.raises(js.SamplingWarning, match=r"after 32 sweeps.* arranged in other ways"):
        model.sample(key, 200, start=start)


def test_a_long_trial_of_exact_draws_shows_its_progress(key, capsys):
    model = js.ERGM(16, "edges + triangle", [-3.0, 1.0])
    with js.settings(progress=True), pytest.raises(js.ConvergenceError, match="within 128 sweeps"):
        model.sample(key, 10, method="cftp", max_sweeps=128)
    assert "trial sweeps" in capsys.readouterr().err


@pytest.mark.slow
def test_a_fit_of_shared_partners_makes_no_trial_of_exact_draws(key, monkeypatch):
    fit = js.fit_ergm(key, FLORENTINE, "edges + gwesp(0.2, fixed=TRUE)", log_likelihood=False)
    monkeypatch.delattr("jaxsamp.graphs.samplers.graph_plans.coalesces_quickly")
    assert fit.model.sample(key, 200).info["method"] == "gibbs"


def test_a_likelihood_that_missing_dyads_leave_level(key):
    """With the missing ties, 4 × edges − triangles is at its most. The likelihood never peaks."""
    graph = np.zeros((6, 6), bool)
    graph[:3, 3:] = graph[3, 5] = True
    missing = np.zeros((6, 6), bool)
    missing[[0, 1, 3], [2, 2, 4]] = True
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=js.SamplingWarning)
        told = (js.SamplingWarning, js.ConvergenceError)
        with pytest.raises(told, match=r"edges \(\+∞\) and triangle \(−∞\)"):
            js.fit_ergm(key, graph | graph.T, "edges + triangle", missing=missing | missing.T)


def test_degrees_are_known_if_only_dyads_between_blocks_are_missing(key):
    classes = np.arange(18) // 9
    is_within = classes[:, None] == classes
    options = {"attributes": {"class": classes}, "constraint": "blockdiag('class') + odegrees"}
    graph = survey() & is_within
    whole = js.fit_ergm(key, graph, "mutual", directed=True, **options)
    masked = js.fit_ergm(key, graph, "mutual", directed=True, missing=~is_within, **options)
    np.testing.assert_array_equal(masked.coef, whole.coef)
