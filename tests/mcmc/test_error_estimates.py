"""Error bars: do they cover, and do they say when they cannot?"""

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import signal, stats

import jaxsamp as js
from jaxsamp import mcmc

RUNS = 600


def normal(x):
    return -(x**2) / 2


def assert_covers(value, error, truth, quantile=1.96):
    """95% intervals cover between 93% and 96% of the time, as far as `RUNS` runs can tell."""
    covered = int((abs(np.asarray(value) - truth) <= quantile * np.asarray(error)).sum())
    assert stats.binom.ppf(1e-6, RUNS, 0.93) <= covered <= stats.binom.isf(1e-6, RUNS, 0.96)


@pytest.fixture
def runs(key):
    """A walk with short steps: about 20 of them make one effective draw."""
    kernel = mcmc.metropolis_hastings(normal, mcmc.gaussian_walk(0.5))
    return mcmc.run(key, kernel, jnp.zeros(4 * RUNS), 2500, warmup=300)


def test_estimate_covers_with_few_chains(runs):
    sets = jax.tree.map(lambda x: x.reshape(RUNS, 4, *x.shape[1:]), runs)
    estimates = jax.vmap(mcmc.Chains.estimate)(sets)
    assert_covers(estimates.value, estimates.standard_error, 0)
    eager = jax.tree.map(lambda x: x[0], sets).estimate()
    np.testing.assert_allclose(eager.standard_error, estimates.standard_error[0], rtol=1e-4)
    whole = runs.estimate()  # from the spread of the chains' means
    np.testing.assert_allclose(whole.standard_error * RUNS**0.5, estimates.value.std(), rtol=0.15)


def test_the_papers_estimators_cover(runs):
    x = runs.values.reshape(RUNS, 4, -1)
    batched = jax.vmap(lambda x: mcmc.batch_means(x, 10))(x)
    controlled = jax.vmap(lambda x: mcmc.control_variates(x + x**2 / 4, x, 0.0, 10))(x)
    for estimate, truth in (
        (batched, 0),
        (jax.vmap(lambda x: mcmc.hannan(x, 80))(x), 0),
        (jax.vmap(lambda x: mcmc.importance_ratio(x, 900 + 0.3 * x, 10))(x), 0.3),
        (controlled, 0.25),
    ):
        assert_covers(estimate.value, estimate.standard_error, truth, quantile=2.02)
    assert controlled.value.std() < batched.value.std() / 2
    p_values = jax.vmap(lambda x: mcmc.compare_segments(x, 2, 4).p_value)(x)
    assert_covers(p_values, 0.95, 1, quantile=1)


def test_the_formulas_as_printed():
    y, z = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(2, 200)))
    blocks = y.reshape(25, 8).mean(1), z.reshape(25, 8).mean(1)
    assert float(mcmc.batch_covariance(y, z)) == pytest.approx(np.cov(blocks)[0, 1] / 25, rel=1e-4)
    y -= y.mean()
    total = sum(
        (1 - abs(j) / 200) * (y[abs(j) :] * y[: 200 - abs(j)]).mean() for j in range(-9, 10)
    )
    assert float(mcmc.hannan(y, 10).standard_error ** 2) == pytest.approx(
        200 / 190 / 191 * total, 1e-4
    )
    assert mcmc.compare_segments(y + 6 * (np.arange(200) < 100)).p_value < laws.FALSE_ALARM


def test_chains_in_separate_modes_are_reported(key):
    kernel = mcmc.metropolis_hastings(lambda x: normal(abs(x) - 10), mcmc.gaussian_walk(1.0))
    chains = mcmc.run(key, kernel, jnp.array([-10.0, 10, 10, 10]), 1000)
    with pytest.warns(js.SamplingWarning, match="disagree"):
        chains.estimate()
    assert chains.rhat() > 1.3
    assert np.isnan(jax.jit(mcmc.Chains.estimate)(chains).value)


def test_chains_that_never_move_are_flagged(key):
    kernel = mcmc.metropolis_hastings(lambda x: normal(1e15 * x), mcmc.gaussian_walk(1.0))
    chains = mcmc.run(key, kernel, jnp.zeros(4), 1000)
    with pytest.warns(js.SamplingWarning, match="4 of the 4 chains never moved"):
        assert np.isnan(chains.estimate().standard_error)
    assert np.isnan(chains.ess())
    assert (chains.info["rejection_rate"] == 1).all()


def test_export_to_arviz(key):
    kernel = mcmc.metropolis_hastings(normal, mcmc.gaussian_walk(2.4))
    chains = mcmc.run(
        key, kernel, jnp.zeros(4), 1000, statistic=lambda x: {"x": x, "two": x * jnp.ones(2)}
    )
    posterior = chains.to_arviz().posterior
    assert posterior["two"].dims[:2] == ("chain", "draw")
    np.testing.assert_array_equal(posterior["x"], chains.values["x"])
    assert 400 < chains.ess()["x"] < 1600
