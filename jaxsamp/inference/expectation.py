"""Monte Carlo means whose gradients in a model's parameters are right."""

from typing import Unpack

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import PyTree, StatisticFunction
from jaxsamp.core.compact_draws import as_float
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measurement import Measurement, measurement_of
from jaxsamp.core.execution.model import Model, plan_draws, score_function
from jaxsamp.core.execution.sample_options import SampleKeywords, SampleOptions
from jaxsamp.core.jax_internals import check_if_asked
from jaxsamp.core.statistics.statistic import as_statistic
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import as_numpy, entry_point, is_traced


@entry_point
def expectation(
    key: Key,
    model: Model,
    statistic: StatisticFunction,
    num_draws: int,
    **options: Unpack[SampleKeywords],
) -> PyTree:
    """Average a statistic over draws of a model. Works under `jit`, `vmap` and `grad`.

    The gradient in the model's parameters is the score-function estimate, in which each draw's
    baseline is the mean of the others. The ordinary derivative of the statistic is added to it.
    Under a transformation, draws that cannot be trusted make the result NaN, and
    `jax.experimental.checkify` says why.

    Args:
        key: A JAX random key.
        model: Any model. Gradients exist for an `ERGM`, a `MaxEntropy`, and a Gamrot or table
            `CorrelatedBinary`; differentiating another one's parameters raises `TypeError`.
        statistic: A JAX function of one float32 draw, returning an array or a pytree.
        num_draws: How many draws to average, at least 2.
        **options: Passed on to the model's `sample`, as `method` or `sweeps` would be.

    Returns:
        The mean, in the form of the statistic.

    Examples:
        >>> def ties(coef):
        ...     model = js.ERGM(5, [js.terms.edges()], coef)
        ...     return expectation(jax.random.key(0), model, jnp.sum, 100_000) / 2
        >>> round(float(jax.grad(ties)(jnp.zeros(1))[0]), 1)  # the variance of ten fair coins
        2.5
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws, least=2)
    if statistic is None or options.get("draws_per_chain") not in (None, 1):
        raise ValueError("expectation needs a statistic, and one draw from each chain.")
    plan = plan_draws(model, num_draws, SampleOptions.of(options))
    plan, log_prob, observe = score_function(model, plan)
    measurement = measurement_of(as_statistic(statistic), plan)
    measured = measurement.plain_function
    draws = driver.sample(plan, seed, num_draws, Measurement(measurement.view))

    @jax.checkpoint  # the backward pass keeps the draws as bools, and nothing else
    def evaluate(draw: Array) -> tuple[PyTree, Array]:
        draw = as_float(draw)
        return measured(observe(draw)), log_prob(draw)

    cells = target.current().batch_cells // 2  # the backward pass takes as much again
    batch = min(max(cells * num_draws // max(draws.values.size, 1), 1), num_draws)
    values, scores = lax.map(evaluate, draws.values, batch_size=batch)
    drift = driver.check_drift(plan, seed, num_draws, measurement, as_numpy(values))
    if is_traced(drift.failed):
        drift.leave_reason()
    else:
        drift.report()
    trusted = draws.ok.all() & ~drift.failed if is_traced(drift.failed) else draws.ok.all()
    log_weights = jnp.zeros(num_draws) if draws.log_weights is None else draws.log_weights
    weights = jax.nn.softmax(log_weights)
    # Zero in value. Its derivatives, of any order, are those of reweighting the draws.
    reweighting = jax.nn.softmax(log_weights + (scores - lax.stop_gradient(scores))) - weights

    def average(x: Array) -> Array:
        x = x.astype(jnp.promote_types(jnp.result_type(x, float), jnp.float32))
        if is_traced(x):
            check_if_asked(jnp.isfinite(x).all(), "The statistic is NaN or infinite on some draws.")
        origin = lax.stop_gradient(jnp.where(jnp.isfinite(x[0]), x[0], 0))
        mean = origin + _weigh(weights, x - origin[None])
        mean += _weigh(reweighting, x - mean[None]) * (num_draws / (num_draws - 1))
        return mean * jnp.where(trusted, 1, jnp.nan)

    return jax.tree.map(average, values)


def _weigh(weights: Array, x: Array) -> Array:
    return (jnp.expand_dims(weights, range(1, x.ndim)) * x).sum(0)
