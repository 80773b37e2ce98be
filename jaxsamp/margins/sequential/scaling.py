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
    of_rows, of_cols = multipliers
    odds = jnp.exp(of_rows)[:, None] * jnp.exp(of_cols)[None]
    return odds / (1 + odds)


def balance(multipliers: Multipliers, ones: Array, free: Array, rounds: Scalar) -> Multipliers:
    """Fit the sums of `ones` over the `free` cells, both (row, column, chain) float32."""
    sums_by_side = ((ones * free).sum(1), (ones * free).sum(0))

    def newton_step(multipliers: Multipliers, side: int) -> Array:
        expected = probabilities(multipliers) * free
        slope = (expected * (1 - expected)).sum(1 - side) + 1e-6
        gap = sums_by_side[side] - expected.sum(1 - side)
        step = jnp.clip(gap / slope, -1, 1)
        return jnp.clip(multipliers[side] + step, -_LIMIT, _LIMIT)

    def both_sides(_: Array, multipliers: Multipliers) -> Multipliers:
        _, of_cols = multipliers
        of_rows = newton_step(multipliers, 0)
        return of_rows, newton_step((of_rows, of_cols), 1)

    return fori_loop(0, rounds, both_sides, multipliers)


def cold_start(ones: AnyArray, free: AnyArray, rounds: int) -> Multipliers:
    """Return the multipliers for one (row, column) matrix, as (row, 1) and (column, 1)."""
    num_rows, num_cols = ones.shape
    of_rows = jnp.zeros((num_rows, 1), jnp.float32)
    of_cols = jnp.zeros((num_cols, 1), jnp.float32)
    chain_ones = jnp.asarray(ones, jnp.float32)[..., None]
    chain_free = jnp.asarray(free, jnp.float32)[..., None]
    return balance((of_rows, of_cols), chain_ones, chain_free, rounds)
