"""Gradients of Monte Carlo means, against the derivatives of enumerated ones."""

import functools

import graph_laws
import jax
import jax.numpy as jnp
import laws
import numpy as np
import optax
import pytest
import scored_laws
from jax.flatten_util import ravel_pytree

import jaxsamp as js
from jaxsamp import terms


def assert_gradient(key, build, parameters, states, num_draws=200, **options):
    """Small batches, so that a baseline that included its own draw would show as a bias."""
    point, rebuild = ravel_pytree((parameters, jnp.float32(0.7)))

    def statistic(draw, scale):
        return jnp.exp(scale * draw.ravel()[1]) * draw.sum()

    def sampled(point, key):
        parameters, scale = rebuild(point)
        return js.expectation(
            key, build(parameters), lambda x: statistic(x, scale), num_draws, **options
        )

    def exact(point):
        parameters, scale = rebuild(point)
        law = jax.nn.softmax(build(parameters).unnormalized_log_prob(states))
        return law @ jax.vmap(statistic, (0, None))(states.astype(np.float32), scale)

    keys = jax.random.split(key, 400)
    found = jax.jit(jax.vmap(jax.value_and_grad(sampled), (None, 0)))(point, keys)
    estimate = js.Draws(jnp.column_stack(found), None, jnp.ones(400, bool), {}).estimate()
    laws.assert_estimates(
        estimate, np.hstack(jax.jit(jax.value_and_grad(exact))(point)), slack=1e-6
    )


@pytest.mark.parametrize("method", ["cftp", "auto"])
def test_an_ergms_coefficients_and_covariates(key, method):
    def build(parameters):
        return js.ERGM(4, [terms.nodecov(parameters[1]), terms.triangle()], parameters[0])

    parameters = jnp.array([-0.6, 0.5]), jnp.array([0.1, 0.9, 0.4, -0.3])
    assert_gradient(
        key, build, parameters, graph_laws.all_graphs((4, 4), "undirected"), method=method
    )


def test_a_gamrot_law(key):
    parameters = jax.random.normal(jax.random.key(1), (3, 4)), jnp.array([0.3, -0.8])
    assert_gradient(
        key, lambda p: js.CorrelatedBinary.from_gamrot(*p), parameters, laws.all_binary(3), 4
    )


def test_a_table(key):
    logits = jax.random.normal(jax.random.key(1), (8,))
    assert_gradient(key, js.CorrelatedBinary.from_table, logits, laws.all_binary(3), 4)


@pytest.mark.slow
def test_the_margins_of_a_maximum_entropy_matrix(key):
    def build(t):
        return js.max_entropy(
            jnp.array([3, 1 + t[0]]), jnp.array([1.2 + t[0], 1.3 + t[1], 1.5 - t[1]])
        )

    assert_gradient(key, build, jnp.array([0.1, 0.2]), laws.all_binary(2, 3))


@pytest.mark.slow
def test_fifty_gamrot_variables_with_the_model_as_the_argument(key):
    model = js.CorrelatedBinary.from_gamrot(
        3 * jax.random.normal(jax.random.key(1), (50, 100)), jnp.zeros(50)
    )
    sampled = jax.jit(jax.grad(lambda m: js.expectation(key, m, jnp.sum, 100_000)))(model)
    exact = jax.jit(jax.grad(lambda m: m.mean.sum()))(model)
    # A source's score has standard deviation 1/2, and the sum's is under 5.
    gaps = sampled.parameters["source_logits"] - exact.parameters["source_logits"]
    assert (
        abs(gaps).max() < 6 * 2.5 / 100_000**0.5 < abs(exact.parameters["source_logits"]).max() / 5
    )


@pytest.mark.slow
def test_an_optax_loop_reaches_a_density_and_a_transitivity(key, compilations):
    model, optimizer = (
        js.ERGM(10, [terms.edges(), terms.triangle()], [-1.0, 0.0]),
        optax.adam(0.08, 0.7),
    )
    target = jnp.array([0.3, 0.35])

    def features(graph):
        return jnp.stack([graph.sum() / 90, js.stats.transitivity(graph)])

    @jax.jit
    def step(coef, state, time):
        def loss(coef):
            means = js.expectation(
                jax.random.fold_in(key, time), model.with_coef(coef), features, 512
            )
            return ((means - target) ** 2).sum()

        updates, state = optimizer.update(jax.grad(loss)(coef), state)
        return coef + updates * jnp.minimum(1, (200 - time) / 100), state

    coef, state = step(model.coef, optimizer.init(model.coef), 0)
    compilations.clear()
    for time in range(1, 200):
        coef, state = step(coef, state, time)
    assert not compilations
    np.testing.assert_allclose(
        js.expectation(key, model.with_coef(coef), features, 20_000), target, atol=0.02
    )


def test_a_model_without_a_score_refuses_its_gradient_but_not_the_statistics(key):
    def mean(baseline, scale):
        net = js.BiasedNet(3, baseline)
        return js.expectation(key, net, lambda y: scale * y.sum(), 1000, method="cftp")

    assert float(jax.jit(jax.grad(mean, 1))(0.5, 2.0)) == pytest.approx(float(mean(0.5, 1.0)))
    with pytest.raises(TypeError, match="no gradient in the parameters of this BiasedNet"):
        jax.grad(mean)(0.5, 2.0)


def test_weighted_draws_and_log_prob_of_fixed_margins(key):
    rows, cols, kind, size = laws.SPACES[7]
    null, states = js.FixedMargins(rows, cols), laws.enumerate_matrices(rows, cols, kind)
    estimate = null.sample(key, 20_000, method="columns").estimate()
    mean = js.expectation(key, null, jnp.asarray, 20_000, method="columns")
    np.testing.assert_allclose(mean, estimate.value, atol=1e-5)
    assert (jax.vmap(null.log_prob)(states) == 0).sum() == size
    assert null.log_prob(states[0][:, ::-1]) == -np.inf
    loose = js.LooseMargins((4, 5), rows=rows)
    assert (loose.log_prob(states[0][:, ::-1]), loose.log_prob(states[0][::-1])) == (0, -np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["fixed", "fixed, as lists", "loose", "entropy"])
def test_the_scores_of_cells(key, model):
    states = laws.all_binary(2, 3)
    options = {}
    if model == "loose":
        build = functools.partial(js.LooseMargins, (2, 3), total=3)
    elif model == "entropy":
        build = functools.partial(js.max_entropy, [1.0, 2.0], [0.8, 1.0, 1.2])
    else:
        build = functools.partial(js.FixedMargins, [1, 2], [1, 1, 1])
        options = {"sweeps": 40, "check": False}
    scores = jnp.asarray(scored_laws.random_scores((2, 3)), jnp.float32)
    if model != "fixed, as lists":
        assert_gradient(key, lambda x: build(log_odds=x), scores, states, 20, **options)
        return

    def slope(statistic, **more):
        mean = functools.partial(js.expectation, key, statistic=statistic, num_draws=64)
        return jax.grad(lambda model: mean(model, **options, **more))(build(log_odds=scores))

    of_lists = slope(lambda pairs: (pairs.sum(1) == 0).sum(), form="edges")
    np.testing.assert_allclose(of_lists.log_odds, slope(lambda y: y[0, 0]).log_odds, atol=1e-6)


def assert_unbiased(key, sampled, exact, count=4000):
    found = jax.jit(jax.vmap(sampled))(jax.random.split(key, count))
    estimate = js.Draws(found, None, jnp.ones(count, bool), {}).estimate()
    laws.assert_estimates(estimate, exact, slack=1e-5)
    assert estimate.standard_error.max() < abs(exact).max() / 20, "too few draws to see a bias"


def test_the_second_derivative_is_unbiased_from_three_draws(key):
    def model(x):
        return js.CorrelatedBinary.from_table(jnp.array([0, 0, 0, 1]) * x)

    def sampled(key):
        return jax.hessian(lambda x: js.expectation(key, model(x), jnp.prod, 3))(-0.5)

    assert_unbiased(key, sampled, jax.hessian(lambda x: jnp.exp(x) / (3 + jnp.exp(x)))(-0.5))


@pytest.mark.parametrize("model", ["entropy", pytest.param("ergm", marks=pytest.mark.slow)])
def test_straight_through_is_right_for_a_statistic_that_is_linear_in_each_cell(key, model):
    def build(scores):
        if model == "ergm":
            return js.ERGM(3, [terms.edgecov(scores + scores.T)], [0.5])
        return js.MaxEntropy(scores, jnp.zeros(()), jnp.ones((), bool))

    def statistic(y):
        return y[0, 1] * y[1, 2] * (1 + y[0, 2]) - y[1, 0] / 2

    def mean(scores, key):
        return js.expectation(key, build(scores), statistic, 8, estimator="straight_through")

    def exact(scores):
        states = (
            graph_laws.all_graphs((3, 3), "undirected")
            if model == "ergm"
            else laws.all_binary(3, 3)
        )
        law = jax.nn.softmax(build(scores).unnormalized_log_prob(states))
        return law @ jax.vmap(statistic)(states.astype(np.float32))

    scores = jnp.asarray(scored_laws.random_scores((3, 3)), jnp.float32)
    assert_unbiased(key, lambda key: jax.grad(mean)(scores, key), jax.grad(exact)(scores), 400)
    with pytest.raises(ValueError, match="needs independent cells"):
        js.expectation(
            key, js.LooseMargins((2, 2), total=1), jnp.sum, 8, estimator="straight_through"
        )


@pytest.mark.parametrize(
    "statistic", [js.stats.c_score, lambda y: {"ones": y.sum(), "first": y[0, 0] > 0}]
)
def test_straight_through_refuses_a_statistic_without_a_slope(key, statistic):
    model = js.MaxEntropy(jnp.zeros((3, 3)), jnp.zeros(()), jnp.ones((), bool))
    with pytest.raises(ValueError, match="has none"):
        js.expectation(key, model, statistic, 8, estimator="straight_through")
