"""The table of greatest entropy for traced moments, with implicit derivatives in them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import Floats
from jaxsamp.core.tracing import entry_point
from jaxsamp.correlated.laws.law import dot, outcomes
from jaxsamp.correlated.laws.outcome_table import OutcomeTable
from jaxsamp.correlated.request import Moments, std_of

_NEWTON_STEPS = 60
_STEP_LENGTHS = 0.5 ** np.arange(16)


def fit(target: Moments) -> OutcomeTable:
    """Return the law for one vector's moments. If there is none, the result misses them."""
    size = len(target.mean)
    states = outcomes(size)
    i, j = np.triu_indices(size, 1)
    # The features are standardized by constants, so that only their wanted means have a gradient.
    centre: Floats = lax.stop_gradient(target.mean)
    is_constant = std_of(centre) == 0
    scale = jnp.where(is_constant, 0, 1 / jnp.where(is_constant, 1, std_of(centre)))
    scores = (states - centre) * scale
    features = jnp.concatenate([scores, scores[:, i] * scores[:, j]], 1)
    shifts = (target.mean - centre) * scale
    products = target.covariance[i, j] * scale[i] * scale[j] + shifts[i] * shifts[j]
    is_possible = (~is_constant | (states == centre)).all(1)
    independent = jnp.log(jnp.where(states, centre, 1 - centre)).sum(1)
    base = jnp.where(is_possible, independent, -jnp.inf)
    weights = _solve(jnp.concatenate([shifts, products]), features, base)
    return OutcomeTable(base + dot(features, weights))


@jax.custom_jvp
def _solve(wanted: Array, features: Array, base: Array) -> Array:
    """Return the features' weights at which their means are `wanted`, by Newton's method."""
    rounding = 16 * np.finfo(features.dtype).eps

    def dual(weights: Array) -> Array:
        return jax.nn.logsumexp(base + dot(features, weights)) - dot(weights, wanted)

    def step(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, _, weights = search
        means, covariance = _feature_moments(features, base, weights)
        gaps = wanted - means
        trials = weights + _STEP_LENGTHS[:, None].astype(gaps.dtype) * jnp.linalg.solve(
            covariance, gaps
        )
        is_no_worse = jax.vmap(dual)(trials) <= dual(weights) + rounding
        is_done = (abs(gaps).max() < rounding) | ~is_no_worse.any()
        return count + 1, is_done, jnp.where(is_done, weights, trials[is_no_worse.argmax()])

    start = jnp.int32(0), jnp.bool(False), jnp.zeros_like(wanted)
    *_, weights = lax.while_loop(
        lambda search: (search[0] < _NEWTON_STEPS) & ~search[1], step, start
    )
    return weights


@_solve.defjvp
@entry_point  # JAX may call it long after `_solve`
def _implicit_derivative(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    _, features, base = primals
    weights = _solve(*primals)
    _, covariance = _feature_moments(features, base, weights)
    return weights, jnp.linalg.solve(covariance, tangents[0])


def _feature_moments(features: Array, base: Array, weights: Array) -> tuple[Array, Array]:
    """Return the features' means, and their covariance with just enough added to invert it."""
    chances = jax.nn.softmax(base + dot(features, weights))
    means = dot(chances, features)
    deviations = features - means
    covariance = dot(deviations.T * chances, deviations)
    ridge = 8 * np.finfo(features.dtype).eps * (1 + covariance.diagonal())
    return means, covariance + jnp.diag(ridge)
