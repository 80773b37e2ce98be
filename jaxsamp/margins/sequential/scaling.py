"""Rough maximum-entropy multipliers in a fixed number of steps, for sequential proposals.

The samplers' weights record the probabilities used, so a rough solve costs variance, not bias.
"""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.typed_jax import fori_loop

_LIMIT = 30.0  # keeps products of odds inside float32

Multipliers = tuple[Array, Array]  # log factors of the odds: (row, chain) and (column, chain)


def probabilities(multipliers: Multipliers) -> Array:
    odds = jnp.exp(multipliers[0])[:, None] * jnp.exp(multipliers[1])[None]
    return odds / (1 + odds)


def balance(multipliers: Multipliers, ones: Array, free: Array, rounds: Scalar) -> Multipliers:
    """Fit the sums of `ones` over the `free` cells, both (row, column, chain) float32."""
    sums = (ones * free).sum(1), (ones * free).sum(0)

    def newton_step(multipliers: Multipliers, side: int) -> Array:
        expected = probabilities(multipliers) * free
        slope = (expected * (1 - expected)).sum(1 - side) + 1e-6
        step = jnp.clip((sums[side] - expected.sum(1 - side)) / slope, -1, 1)
        return jnp.clip(multipliers[side] + step, -_LIMIT, _LIMIT)

    def both_sides(_: Array, multipliers: Multipliers) -> Multipliers:
        rows = newton_step(multipliers, 0)
        return rows, newton_step((rows, multipliers[1]), 1)

    return fori_loop(0, rounds, both_sides, multipliers)


def cold_start(ones: AnyArray, free: AnyArray, rounds: int) -> tuple[Array, Array]:
    """The multipliers for one (row, column) matrix, as (row, 1) and (column, 1)."""
    zeros = jnp.zeros((ones.shape[0], 1), jnp.float32), jnp.zeros((ones.shape[1], 1), jnp.float32)
    one_chain = [jnp.asarray(x, jnp.float32)[..., None] for x in (ones, free)]
    return balance(zeros, one_chain[0], one_chain[1], rounds)
