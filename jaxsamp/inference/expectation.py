"""Monte Carlo means whose gradients in a model's parameters are right."""

import functools
from collections.abc import Callable
from typing import Unpack, get_args

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxsamp.core import target
from jaxsamp.core.aliases import Estimator, Flag, PyTree, StatisticFunction
from jaxsamp.core.errors import Diagnostic, check_choice, check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measurement import Measurement, measurement_of
from jaxsamp.core.execution.model import (
    Model,
    ScoreFunction,
    cell_chances,
    plan_draws,
    score_function,
    takes_counts,
)
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleKeywords, SampleOptions
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.packing import as_float
from jaxsamp.core.statistics.statistic import as_statistic
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import as_numpy, entry_point, is_traced


@entry_point
@on_any_mesh
def expectation(
    key: Key,
    model: Model,
    statistic: StatisticFunction,
    num_draws: int,
    *,
    estimator: Estimator = "score",
    **options: Unpack[SampleKeywords],
) -> PyTree:
    """Average a statistic over draws of a model. Works under `jit`, `vmap` and `grad`.

    The ordinary derivative of the statistic is added to the gradient in the model's parameters.
    Under a transformation, draws that cannot be trusted make the result NaN, and
    `jax.experimental.checkify` says why.

    Args:
        key: A JAX random key.
        model: Any model. A biased net has no gradient, and nor has a `"gaussian"` or `"poisson"`
            `CorrelatedBinary`: differentiating their parameters raises `TypeError`.
        statistic: A JAX function of one float32 draw, returning an array or a pytree.
        num_draws: How many draws to average, at least 2.
        estimator: How the gradient is estimated. `"score"` is the score function, in which each
            draw's baseline is the mean of the others. It is unbiased. `"straight_through"` is for
            independent cells, and takes the statistic's own slope in each cell. It is far less
            noisy, but is biased unless the statistic is linear in each cell.
        **options: Passed on to the model's `sample`, as `method`, `sweeps` or `check` would be.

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
    check_choice("estimator", estimator, get_args(Estimator))
    if statistic is None or options.get("draws_per_chain") not in (None, 1):
        raise ValueError("expectation needs a statistic, and one draw from each chain.")
    plan = plan_draws(model, num_draws, SampleOptions.of(options))
    prepare = score_function if estimator == "score" else _straight_through
    plan, log_prob, observe = prepare(model, plan)
    measurement = measurement_of(as_statistic(statistic), plan)
    measured = measurement.plain_function
    draws = driver.sample(plan, seed, num_draws, Measurement(measurement.view))

    def evaluate(draw: Array) -> tuple[PyTree, Array]:
        draw = draw.astype(jnp.float32) if takes_counts(model) else as_float(draw)
        return measured(observe(draw)), log_prob(draw)

    if estimator == "straight_through":
        _check_has_slope(measured, draws.values.shape[1:])
    values, scores = _map_over_draws(evaluate, draws.values)
    drift = driver.check_drift(plan, seed, num_draws, measurement, as_numpy(values))
    trusted: Flag = draws.ok.all()
    if under_tracing() or is_traced(drift.failed):
        trusted = drift.marking(trusted)
    else:
        drift.report()

    def average(x: Array) -> Array:
        x = x.astype(jnp.promote_types(jnp.result_type(x, float), jnp.float32))
        ok = _not_finite(x).marking(trusted) if is_traced(x) else trusted
        return _mean(x, draws.log_weights, scores) * jnp.where(ok, 1, jnp.nan)

    return jax.tree.map(average, values)


def _straight_through(model: Model, plan: Plan) -> ScoreFunction:
    """Give each cell of a draw the derivative of its probability, and the draw no score."""
    chances = cell_chances(model)
    if chances is None:
        raise ValueError(
            'estimator="straight_through" needs independent cells, as max_entropy and an ERGM with '
            f'only dyad-independent terms have. For this {type(model).__name__}, use "score".'
        )
    change = (chances - lax.stop_gradient(chances)).astype(jnp.float32)
    return ScoreFunction(plan, lambda draw: jnp.zeros(()), lambda draw: draw + change)


def _check_has_slope(statistic: StatisticFunction, shape: tuple[int, ...]) -> None:
    """Raise if a value of the statistic has no derivative in the cells, as a count of bits."""
    has_slope: list[bool] = []

    @jax.custom_jvp
    def probe(draw: Array, values: PyTree) -> Array:
        return draw

    @functools.partial(probe.defjvp, symbolic_zeros=True)
    def note_slopes(
        given: tuple[Array, PyTree], slopes: tuple[Array, PyTree]
    ) -> tuple[Array, Array]:
        has_slope.extend(not isinstance(x, SymbolicZero) for x in jax.tree.leaves(slopes[1]))
        return given[0], slopes[0]

    def differentiate(draw: Array) -> PyTree:
        return jax.jvp(lambda cells: probe(cells, statistic(cells)), (draw,), (draw,))

    jax.eval_shape(differentiate, jax.ShapeDtypeStruct(shape, jnp.float32))
    if not all(has_slope):
        raise ValueError(
            'estimator="straight_through" takes the statistic\'s slope in each cell, and this one '
            "has none, so its gradient would be 0. Most built-in statistics count bits, and so "
            'have none. Write it as arithmetic on the cells, or use estimator="score".'
        )


def _map_over_draws(
    function: Callable[[Array], tuple[PyTree, Array]], draws: Array
) -> tuple[PyTree, Array]:
    cells = target.current().batch_cells // 2  # the backward pass takes as much again
    batch = max(cells * len(draws) // max(draws.size, 1), 1)
    if batch >= len(draws):
        return jax.vmap(function)(draws)
    # The backward pass keeps the draws as bools, and nothing else.
    values, scores = lax.map(jax.checkpoint(function), draws, batch_size=batch)
    return values, scores


def _not_finite(values: Array) -> Diagnostic:
    message = "The statistic is NaN or infinite on some draws."
    return Diagnostic(~jnp.isfinite(values).all(), lambda: message, clears_ok=False)


def _mean(x: Array, log_weights: Array | None, scores: Array) -> Array:
    """Return the mean of the values, with the derivatives that reweighting the draws gives it.

    The first and the second are joint cumulants of the values and the scores. Each gets the factor
    that makes it unbiased, as in Fisher's k-statistics.
    """
    count = len(x)
    log_weights = jnp.zeros(count) if log_weights is None else log_weights
    weights = jax.nn.softmax(log_weights)
    origin = lax.stop_gradient(jnp.where(jnp.isfinite(x[0]), x[0], 0))
    mean = origin + _weigh(weights, x - origin[None])

    shifts = _only_derivatives(scores)
    shifts -= _weigh(weights, shifts)
    first_factor = count / (count - 1)
    second_factor = first_factor * count / max(count - 2, 1)
    reweighting = first_factor * (jax.nn.softmax(log_weights + shifts) - weights)
    reweighting += (second_factor - first_factor) * weights * shifts**2 / 2
    return mean + _weigh(reweighting, x - mean[None])


@jax.custom_jvp
def _only_derivatives(scores: Array) -> Array:
    """Return zeros that have the scores' derivatives. Without a gradient, no score is computed."""
    return jnp.zeros_like(scores)


@_only_derivatives.defjvp
def _pass_derivatives_on(scores: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    return _only_derivatives(*scores), changes[0]


def _weigh(weights: Array, x: Array) -> Array:
    return (jnp.expand_dims(weights, range(1, x.ndim)) * x).sum(0)
