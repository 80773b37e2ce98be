"""The deviance of a count from its expected value, with all its digits in float32."""

import jax.numpy as jnp
from jax import Array

_NEAR = 0.1  # below this relative gap, four terms of the series are exact to float32


def half_deviance(base: Array, gap: Array) -> Array:
    """Return (base + gap) × log((base + gap) / base) − gap, for a positive base.

    For a small gap the two parts nearly cancel, so a series is used. That is the method of Loader,
    "Fast and accurate computation of binomial probabilities" (2000).
    """
    count = base + gap
    relative = gap / (base + count)
    square = relative**2
    tail = relative * square * (1 / 3 + square * (1 / 5 + square / 7))
    by_series = gap * relative + 2 * count * tail
    directly = count * jnp.log(jnp.where(count > 0, count / base, 1)) - gap
    return jnp.where(abs(relative) < _NEAR, by_series, directly)
