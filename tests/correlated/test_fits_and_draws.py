"""Correlated binary vectors: fits, closed-form moments, and draws."""

import itertools

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import jaxsamp as js
from jaxsamp.correlated import screen
from jaxsamp.correlated.laws import gaussian

fit = js.CorrelatedBinary.fit
MEAN, CORRELATION = js.datasets.gamrot_moments()
SECOND = CORRELATION * np.sqrt(np.outer(MEAN * (1 - MEAN), MEAN * (1 - MEAN))) + np.outer(
    MEAN, MEAN
)


def assert_attains(model, mean, correlation, tolerance=1e-6):
    np.testing.assert_allclose(model.mean, mean, rtol=0, atol=tolerance)
    expected = np.where(np.eye(len(mean)), 1, correlation)
    np.testing.assert_allclose(model.correlation, expected, rtol=0, atol=tolerance)


def assert_second_moments(draws, truth):
    """The paper's exact binomial tests, allowing for their number."""
    x, pairs = (
        np.asarray(draws),
        list(itertools.combinations_with_replacement(range(len(truth)), 2)),
    )
    for i, j in pairs:
        count = np.count_nonzero(x[:, i] & x[:, j])
        assert stats.binomtest(count, len(x), truth[i, j]).pvalue > laws.FALSE_ALARM / len(pairs)


@pytest.mark.parametrize("method", ["auto", "table", "gaussian", "poisson"])
def test_the_papers_experiment(key, method):
    model = fit(key, MEAN, CORRELATION, method=method)
    assert model.method == ("gamrot" if method == "auto" else method)
    assert SECOND[0, 1:].round(7).tolist() == [0.334125, 0.3636868, 0.3805842]
    assert_attains(model, MEAN, CORRELATION)
    assert_second_moments(model.sample(key, 10**7).values, SECOND)


def test_gamrots_moments_and_draws_equal_the_enumeration_of_f_and_g(key):
    rng = np.random.default_rng(0)
    choices, sources = rng.normal(size=(3, 4)), rng.normal(size=2)
    phi, gamma, states = special.softmax(choices, 1), special.expit(sources), laws.all_binary(3)
    law = np.zeros(8)
    for g, picks in itertools.product(laws.all_binary(2), itertools.product(range(4), repeat=3)):
        chance = np.where(g, gamma, 1 - gamma).prod() * phi[range(3), picks].prod()
        law[laws.locate(np.r_[g, ~g][None, picks], states)] += chance
    model = js.CorrelatedBinary.from_gamrot(choices, sources)
    table = js.CorrelatedBinary.from_table(np.log(law)[laws.locate(states[:, ::-1], states)])
    for each in (model, table):
        np.testing.assert_allclose(each.mean, law @ states, atol=1e-6)
        np.testing.assert_allclose(
            each.covariance, np.cov(states.T, aweights=law, ddof=0), atol=1e-6
        )
        np.testing.assert_allclose(np.exp(jax.jit(jax.vmap(each.log_prob))(states)), law, rtol=1e-5)
        laws.assert_law(each.sample(key, 200_000).values, states, law)


def test_the_gaussian_moments_equal_scipys_integral(key):
    model = fit(key, [0.02, 0.6], -0.17, method="gaussian")
    h, factor = (np.asarray(x, float) for x in model.parameters.values())
    both = stats.multivariate_normal(cov=factor @ factor.T).cdf(h)
    assert both == pytest.approx(0.012 - 0.17 * np.sqrt(0.02 * 0.98 * 0.24), abs=1e-6)


def test_negative_correlations_by_gamrots_procedure(key):
    assert_attains(fit(key, [0.5] * 3, -0.3, method="gamrot"), [0.5] * 3, -0.3)


@pytest.mark.parametrize(("size", "method"), [(4, "auto"), (6, "table"), (8, "auto")])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), spread=st.sampled_from([0.02, 0.2, 2.0]))
def test_the_moments_of_any_law_can_be_fitted(key, size, method, seed, spread):
    rng, states = np.random.default_rng(seed), laws.all_binary(size)
    law = rng.dirichlet(np.full(2**size, spread)).round(4)  # many outcomes are impossible
    law /= law.sum()
    second = (states.T * law) @ states
    model = fit(key, np.minimum(law @ states, 1), second_moments=second, method=method)
    np.testing.assert_allclose(
        model.covariance + jnp.outer(model.mean, model.mean), second, atol=2e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "rho"), [(0.1, 0.9), (0.5, 0.1)])
def test_a_hundred_variables(key, mean, rho):
    lags = abs(np.subtract.outer(np.arange(100), np.arange(100)))
    for correlation in (rho, rho**lags):
        model = fit(key, np.full(100, mean), correlation)
        assert_attains(model, np.full(100, mean), correlation, 1e-5)
    second = mean**2 + mean * (1 - mean) * rho ** lags[:4, :4]
    assert_second_moments(model.sample(key, 50_000).values[:, 60:64], second)


def test_auto_does_not_compile_a_procedure_that_has_no_chance(key, monkeypatch):
    monkeypatch.delattr("jaxsamp.correlated.laws.gamrot._restart")
    for size, method in ((5, "table"), (12, "table"), (31, "gaussian")):
        correlation = 0.5 ** abs(np.subtract.outer(np.arange(size), np.arange(size)))
        assert fit(key, [0.4] * size, correlation).method == method


def test_the_screens_gradient_is_that_of_its_criterion():
    def criterion(point):
        *gaps, gradient = screen._gaps(point, MEAN, SECOND - np.outer(MEAN, MEAN))
        return sum((gap**2).sum() for gap in gaps), gradient

    point = np.random.default_rng(0).normal(size=27)
    differences = optimize.approx_fprime(point, lambda x: criterion(x)[0])
    np.testing.assert_allclose(criterion(point)[1], differences, atol=1e-6)


def test_poisson_serves_a_long_series(key):
    correlation = 0.6 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))
    assert_attains(fit(key, [0.3] * 30, correlation, method="poisson"), [0.3] * 30, correlation)


def test_the_correlation_is_that_of_the_bits_not_of_a_latent_normal(key):
    draws = fit(key, [0.5, 0.5], 0.5, method="gaussian").sample(key, 100_000).values
    laws.assert_law(draws, laws.all_binary(2), [3, 1, 1, 3])


def test_a_pair_exactly_on_its_bound(key):
    rounded = np.float32(-np.sqrt(0.06 / 0.56))
    for form in ({"correlation": rounded}, {"covariance": -0.06}, {"second_moments": 0}):
        draws = fit(key, [0.2, 0.3], **form).sample(key, 100_000).values
        laws.assert_law(draws, laws.all_binary(2), [0.5, 0.2, 0.3, 0])


def test_a_bound_that_was_worked_out_in_float32(key):
    low, high = mean = np.float32([0.98, 0.99])
    largest = (low - low * high) / np.sqrt(low * (1 - low) * high * (1 - high))
    for means in (mean, [0.98, 0.99]):
        assert_attains(fit(key, means, largest), mean, largest, 2e-5)
    with pytest.raises(js.InfeasibleError, match="must lie from"):
        fit(key, mean, largest + 1e-4)


@pytest.mark.slow
def test_a_thousand_variables_solve_each_distinct_pair_once(key, monkeypatch):
    solved, honest = [], gaussian._angles
    monkeypatch.setattr(gaussian, "_angles", lambda x: solved.append(len(x)) or honest(x))
    correlation = 0.5 ** abs(np.subtract.outer(np.arange(1000), np.arange(1000)))
    model = fit(key, np.full(1000, 0.4), correlation)
    assert (model.method, solved) == ("gaussian", [999])
    assert_attains(model, np.full(1000, 0.4), correlation, 1e-5)


def test_four_fair_bits_beyond_any_gaussian(key):
    assert_second_moments(
        fit(key, [0.5] * 4, -0.3).sample(key, 10**6).values, 0.175 + 0.325 * np.eye(4)
    )
    with pytest.raises(js.ConvergenceError, match=r"gaussian by 0.08\d"):
        fit(key, [0.5] * 4, -0.3, method="gaussian")
    nearest = fit(key, [0.5] * 4, -0.3, method="gaussian", nearest=True)
    assert_attains(nearest, [0.5] * 4, 2 / np.pi * np.arcsin(-1 / 3))


def test_constants_copies_and_negations(key):
    correlation = np.eye(5)
    correlation[2:, 2:] = np.outer([1, 1, -1], [1, 1, -1])
    correlation[0] = correlation[:, 0] = np.nan  # as numpy.corrcoef gives for a constant
    model = fit(key, [0, 1, 0.3, 0.3, 0.7], correlation, method="table")
    states = np.array([[0, 1, 1, 1, 0], [0, 1, 0, 0, 1]])
    laws.assert_law(model.sample(key, 10_000).values, states, [0.3, 0.7])
    assert np.exp(model.log_prob(states[0])) == pytest.approx(0.3)
    assert model.log_prob([0, 1, 1, 0, 0]) == -np.inf
    assert fit(key, [1, 0], 0.0).sample(key, 2).values.tolist() == [[True, False]] * 2


@pytest.mark.parametrize(
    ("mean", "correlation", "error", "message"),
    [
        ([0.1, 0.9], 0.5, js.InfeasibleError, r"pair \(0, 1\).*from -1 to 0.1111"),
        ([0.5] * 5, -0.5, js.InfeasibleError, "negative variance"),
        ([0.5] * 3, -0.4, js.InfeasibleError, "every pair is within its range"),
        ([0.5, 1.5], 0.1, ValueError, r"mean\[1\] is 1.5"),
        ([0.5, 0.5], [[1, 0.1], [0.2, 1]], ValueError, "symmetric"),
        ([0.5, 0.5], [[0.25, 0.1], [0.1, 0.25]], ValueError, "must be 1"),
        ([0.5, 0.5], None, ValueError, "exactly one"),
    ],
)
def test_impossible_requests(key, mean, correlation, error, message):
    with pytest.raises(error, match=message):
        fit(key, mean, correlation)


def test_the_nearest_law_on_request(key):
    assert_attains(fit(key, [0.5] * 3, -0.4, nearest=True), [0.5] * 3, -1 / 3, 1e-5)
