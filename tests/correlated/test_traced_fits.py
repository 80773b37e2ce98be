"""Fits to traced moments, against the fits to the same moments when they are concrete."""

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import stats

import jaxsamp as js

slow = pytest.mark.slow
MEAN = np.array([0.3, 0.45, 0.4, 0.6, 0.5])
CLUSTERS = ["b", "a", "b", "a", "b"]
LAGS = abs(np.subtract.outer(np.arange(5), np.arange(5)))
METHODS = ("markov", "mixture", "beta", "table")
REQUESTS = {
    "one number": (MEAN, lambda x: {"correlation": x}),
    "by cluster": (MEAN, lambda x: {"correlation": {"a": x, "b": x / 2}, "clusters": CLUSTERS}),
    "subjects": (np.stack([MEAN, 1 - MEAN]), lambda x: {"correlation": x}),
    "odds ratio": (np.full(5, 0.3), lambda x: {"odds_ratio": 1 + 5 * x}),
    "a constant": (np.r_[MEAN[:4], 1], lambda x: {"correlation": x}),
}
QUICK = [("markov", "by cluster"), ("beta", "subjects")]
SLOW = [
    ("mixture", "odds ratio"),
    ("mixture", "a constant"),
    ("table", "by cluster"),
    ("table", "a constant"),
]


def fit(mean, method, **request):
    return js.CorrelatedBinary.fit(jax.random.key(0), mean, method=method, **request)


@pytest.mark.parametrize(
    ("method", "name"), [*QUICK, *(pytest.param(*x, marks=slow) for x in SLOW)]
)
def test_a_traced_fit_has_the_law_of_a_concrete_one(key, method, name):
    mean, request = REQUESTS[name]

    def traced(mean, x):
        model = fit(mean, method, **request(x))
        return model.correlation, model.sample(key, 4).ok.all()

    means = np.stack([mean, mean, mean, mean + 1])
    correlations, ok = jax.jit(jax.vmap(traced))(means, jnp.array([0.0, 0.2, np.nan, 0.2]))
    assert ok.tolist() == [True, True, False, False]
    for found, x in zip(correlations, (0.0, 0.2), strict=False):
        np.testing.assert_allclose(found, fit(mean, method, **request(x)).correlation, atol=1e-4)


@pytest.mark.parametrize("method", ["markov", pytest.param("beta", marks=slow)])
def test_a_request_that_is_missed_is_nan(method):
    @jax.jit
    def first_mean(correlation):
        return fit(MEAN, method, correlation=correlation).mean[0]

    chain, shared = 0.3**LAGS, np.where(LAGS, 0.3, 1)
    met, of_another_form = (chain, shared) if method == "markov" else (shared, chain)
    assert first_mean(met) == pytest.approx(0.3)
    for missed in (of_another_form, np.triu(met), met + np.eye(5), np.where(LAGS, 0.9, 1)):
        assert np.isnan(first_mean(missed))
    with pytest.raises(TypeError, match="needs `method` to be"):
        jax.jit(lambda x: fit(MEAN, "auto", correlation=x))(0.1)


def exact_mean(model, statistic):
    """Average over all vectors. The beta's effect is integrated by quadrature."""
    states = laws.all_binary(len(model.mean))
    if model.method != "beta":
        return np.exp(model.log_prob(states)) @ statistic(states.T)
    parameters = {name: np.asarray(x) for name, x in model.parameters.items()}
    total = 1 / parameters["share"][0] - 1
    centre = parameters["effect_mean"][0]
    nodes, weights = np.polynomial.legendre.leggauss(400)
    effects = stats.beta(total * centre, total * (1 - centre)).ppf((nodes + 1) / 2)[:, None, None]
    chances = parameters["low"] + effects * (parameters["high"] - parameters["low"])
    return weights / 2 @ np.where(states, chances, 1 - chances).prod(-1) @ statistic(states.T)


@pytest.mark.parametrize("method", ["markov", *(pytest.param(x, marks=slow) for x in METHODS[1:])])
def test_the_gradient_in_the_means_and_the_correlation(key, method):
    def statistic(x):
        return x[0] * x[1] * x[2] + x[3] * (1 - x[1])

    @jax.jit
    @jax.grad
    def gradient(point, key):
        return js.expectation(key, fit(point[:4], method, correlation=point[4]), statistic, 4096)

    def exact(point):
        return exact_mean(fit(point[:4], method, correlation=point[4]), statistic)

    keys = jax.random.split(key, 64)
    for correlation, step in ((0.2, 1e-3), (0.0, 1e-3)):
        point = np.r_[MEAN[:4], correlation]
        near = np.r_[MEAN[:4], max(correlation, 2 * step)]  # a difference needs room on both sides
        with jax.enable_x64():
            slopes = [(exact(near + h) - exact(near - h)) / (2 * step) for h in step * np.eye(5)]
        found = np.stack([gradient(point, each) for each in keys])
        estimate = js.Draws(found, None, np.ones(64, bool), {}).estimate()
        laws.assert_estimates(estimate, slopes, slack=0 if correlation else 5e-4)
    on_the_bound = np.array([0.5, 0.5, 0.5, 0.5, 1.0])
    assert np.isnan(gradient(on_the_bound, key)).all()


def test_a_markov_law_is_passed_to_grad(key):
    model = fit(MEAN, "markov", correlation=0.2)
    sampled = jax.jit(jax.grad(lambda law: js.expectation(key, law, jnp.sum, 50_000)))(model)
    # Each slope is 1. A score has a standard deviation under 3, and the sum one under 1.5.
    np.testing.assert_allclose(sampled.parameters["chances"], 1, atol=6 * 4.5 / 50_000**0.5)
