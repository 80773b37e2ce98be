"""Hastings's examples, detailed balance, proposals, combinators and `run`."""

import blackjax
import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import stats

import jaxsamp as js
from jaxsamp import mcmc


def normal(x):
    return -sum((leaf**2).sum() for leaf in jax.tree.leaves(x)) / 2


def last(key, kernel, start, steps, chains=20_000):
    """Independent draws: the last states of many chains."""
    starts = jax.tree.map(lambda x: jnp.broadcast_to(x, (chains, *jnp.shape(x))), start)
    return jax.tree.map(
        lambda x: np.asarray(x[:, 0]), mcmc.run(key, kernel, starts, 1, thin=steps).values
    )


def assert_normal(draws):
    assert stats.kstest(np.ravel(draws), "norm").pvalue > laws.FALSE_ALARM


def test_example_1_poisson(key):
    kernel = mcmc.metropolis_hastings(
        lambda i: i * np.log(2.5) - gammaln(i + 1.0), mcmc.integer_walk()
    )
    counts = np.bincount(last(key, kernel, 0, 300), minlength=30)
    assert laws.fit(counts, stats.poisson(2.5).pmf(np.arange(30))) > laws.FALSE_ALARM


def test_example_2_reflection_lowers_the_error(key):
    errors = []
    for walk in (mcmc.uniform_walk(1.0), mcmc.reflected_walk(1.0)):
        chains = mcmc.run(key, mcmc.metropolis_hastings(normal, walk), jnp.zeros(2000), 1000)
        assert_normal(chains.values[:, -1])
        errors.append(jax.vmap(mcmc.batch_means)(chains.values).standard_error)
    # The paper's single runs gave 0.11 and 0.02: each lies among ours.
    for paper, ours in zip((0.11, 0.02), errors, strict=True):
        assert np.quantile(ours, 0.01) < paper < np.quantile(ours, 0.99)


@pytest.mark.parametrize("order", ["fixed", "random"])
def test_example_3_ordered_exponentials(key, order):
    def propose(key, x, k):
        below, is_last = jnp.where(k > 0, x[k - 1], 0), k == 3
        low = jnp.where(is_last, (below + x[k]) / 2, below)
        high = jnp.where(is_last, 2 * x[k] - below, x[(k + 1) % 4])
        y = jax.random.uniform(key, minval=low, maxval=high)
        return x.at[k].set(y), jnp.where(is_last, jnp.log((x[k] - below) / (y - below)), 0)

    kernel = mcmc.coordinatewise(lambda x: -x.sum(), propose, order=order)
    starts = jnp.tile(jnp.arange(1.0, 5), (256, 1))
    chains = mcmc.run(key, kernel, starts, 500, warmup=5000, thin=40)
    laws.assert_estimates(chains.estimate(), np.cumsum(1 / np.arange(4, 0, -1)))


@pytest.mark.parametrize(
    ("rule", "g"),
    [
        ("metropolis", lambda x: 1 + x),
        ("barker", np.ones_like),
        (mcmc.gamma_rule(2.0), lambda x: 1 + x**2 / 2),
        (jnp.sqrt, np.sqrt),
    ],
)
def test_each_rule_has_its_transition_matrix_and_detailed_balance(key, rule, g):
    target = np.array([0.1, 0.2, 0.3, 0.4])
    q = np.random.default_rng(0).dirichlet(np.full(4, 2), 4)

    def propose(key, i):
        log_q = jnp.log(q)
        j = jax.random.categorical(key, log_q[i])
        return j, log_q[j, i] - log_q[i, j]

    kernel = mcmc.metropolis_hastings(lambda i: jnp.log(target)[i], propose, rule=rule)
    starts = np.repeat(np.arange(4), [100_000, 200_000, 300_000, 400_000])
    flows = np.zeros((4, 4))
    np.add.at(flows, (starts, mcmc.run(key, kernel, starts, 1).values[:, 0]), 1)
    assert (abs(flows - flows.T) <= (laws.SIGMAS + 0.5) * np.sqrt(flows + flows.T)).all()
    ratio = (target * q.T) / (target[:, None] * q)
    expected = q * g(np.minimum(ratio, 1 / ratio)) / (1 + 1 / ratio)
    expected += np.diag(1 - expected.sum(1))
    assert laws.fit(flows.ravel(), (target[:, None] * expected).ravel()) > laws.FALSE_ALARM


def test_invalid_proposals_are_rejected_and_counted(key):
    def log_density(x):
        return jnp.where(x > 1, -jnp.inf, jnp.log(x))  # NaN below zero

    kernel = mcmc.metropolis_hastings(log_density, mcmc.uniform_walk(2.0))
    chains = mcmc.run(key, kernel, jnp.full(200, 0.5), 1000, warmup=100)
    assert ((chains.values > 0) & (chains.values <= 1)).all()
    laws.assert_estimates(chains.estimate(), 2 / 3)
    assert stats.binomtest(int(chains.info["num_invalid"].sum()), 200_000, 0.75).pvalue > 1e-6
    stayed = (chains.values[:, 1:] == chains.values[:, :-1]).mean(1)
    np.testing.assert_allclose(chains.info["rejection_rate"], stayed, atol=0.0011)
    assert abs(chains.info["acceptance_rate"].mean() + stayed.mean() - 1) < 0.005

    with pytest.raises(ValueError, match="Chain 1 starts outside the support"):
        mcmc.run(key, kernel, jnp.array([0.5, -1.0]), 10)
    with pytest.raises(ValueError, match="outside the support"):
        kernel.init(2.0)
    assert not jax.jit(lambda x: mcmc.run(key, kernel, x, 10).ok)(jnp.array([0.5, 2.0])).any()


def test_the_independence_sampler(key):
    wide = mcmc.independence(
        lambda key: 1 + 2 * jax.random.normal(key), lambda x: -((x - 1) ** 2) / 8
    )
    assert_normal(last(key, mcmc.metropolis_hastings(normal, wide), 0.0, 60))


def test_bit_flips(key):
    def log_density(x):
        return x[0] * x[1] * 1.5 - x[2] * 1.0

    states = laws.all_binary(3)
    kernel = mcmc.metropolis_hastings(log_density, mcmc.bit_flip())
    law = np.exp(states[:, 0] * states[:, 1] * 1.5 - states[:, 2])
    laws.assert_law(last(key, kernel, np.zeros(3, bool), 100), states, law)


@pytest.mark.parametrize(
    ("rows", "cols", "kind"),
    [
        laws.SPACES[1][:3],
        laws.SPACES[5][:3],
        laws.SPACES[7][:3],
        ((3, 2, 2, 2, 3), None, "undirected"),
    ],
)
def test_a_tilted_law_with_fixed_margins(key, rows, cols, kind):
    states = laws.enumerate_matrices(rows, cols, kind)
    tilt = np.random.default_rng(0).normal(0, 0.3, states.shape[1:])
    kernel = mcmc.metropolis_hastings(lambda x: (x * tilt).sum(), mcmc.switch(kind))
    draws = last(key, kernel, states[0], 600, chains=4096)
    laws.assert_law(draws, states, np.exp((states * tilt).sum((1, 2))))


@pytest.mark.parametrize("combine", [mcmc.sequence, lambda parts: mcmc.mixture(parts, [1, 2, 1])])
def test_blocks_of_a_pytree_with_a_blackjax_kernel_among_them(key, combine):
    walk = mcmc.gaussian_walk(1.5)
    parts = [
        mcmc.metropolis_hastings(normal, mcmc.on_part(walk, "a")),
        mcmc.metropolis_hastings(normal, mcmc.on_part(mcmc.on_part(walk, [0, 2]), "b")),
        blackjax.normal_random_walk(normal, 1.0),
    ]
    draws = last(key, combine(parts), {"a": 3.0, "b": jnp.full(3, 3.0)}, 400, chains=2048)
    assert_normal(np.c_[draws["a"], draws["b"]])


def test_coordinates_may_be_blocks(key):
    kernel = mcmc.coordinatewise(normal, mcmc.on_part(mcmc.gaussian_walk([1.0, 2.0])))
    assert_normal(last(key, kernel, jnp.ones((3, 2)), 150, chains=2048))


def test_kernels_run_in_each_others_loops(key):
    assert_normal(last(key, blackjax.mala(normal, 0.5), jnp.ones(2), 100, chains=2048))
    ours = mcmc.metropolis_hastings(normal, mcmc.gaussian_walk(2.4))
    _, (states, _) = blackjax.util.run_inference_algorithm(key, ours, 50_000, initial_position=0.0)
    assert_normal(states.position[49::50])


def test_warmup_thinning_statistic_and_continuing(key, compilations):
    def walk(scale):
        return mcmc.metropolis_hastings(normal, mcmc.gaussian_walk(scale))

    whole = mcmc.run(key, walk(1.0), jnp.zeros((3, 2)), 20)
    part = mcmc.run(key, walk(1.0), jnp.zeros((3, 2)), 5, warmup=5, thin=3, statistic=jnp.sum)
    np.testing.assert_allclose(part.values, whole.values[:, 7::3].sum(-1), atol=1e-5)
    np.testing.assert_allclose(part.final_state.position, whole.values[:, -1], atol=1e-5)
    more = mcmc.run(key, walk(1e-6), whole, 20)
    np.testing.assert_allclose(more.values[:, 0], whole.values[:, -1], atol=1e-4)
    compilations.clear()
    mcmc.run(key, walk(0.3), jnp.ones((3, 2)), 20, warmup=7, thin=2)
    assert len(compilations) <= 1  # `ones` itself


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key, kernel: mcmc.run(key, kernel, 0.0, 5), "leading chain axis"),
        (lambda key, kernel: mcmc.run(key, kernel, jnp.zeros(2, int), 5), "made of floats"),
        (lambda key, kernel: mcmc.run(key, normal, jnp.zeros(2), 5), "`init` and `step`"),
        (lambda key, kernel: mcmc.metropolis_hastings(normal, normal, rule=jnp.exp), "1 . x"),
        (lambda key, kernel: mcmc.gamma_rule(0.5), "at least 1"),
        (lambda key, kernel: mcmc.gaussian_walk(0), "positive"),
        (lambda key, kernel: mcmc.mixture([kernel], [-1]), "none negative"),
        (
            lambda key, kernel: mcmc.metropolis_hastings(jnp.sin, normal).init(jnp.ones(2)),
            "one number",
        ),
    ],
)
def test_bad_input(key, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(key, js.mcmc.metropolis_hastings(normal, mcmc.gaussian_walk(1.0)))
