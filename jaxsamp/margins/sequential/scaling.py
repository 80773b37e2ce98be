"""Rough maximum-entropy multipliers in a fixed number of steps, for the sequential samplers' proposals.

Their weights record the probabilities that were used, so a rough solve costs variance, not bias.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

_LIMIT = 30.0  # keeps products of odds inside float32

Multipliers = tuple[Array, Array]  # log factors of the odds: (row, chain) and (column, chain)


def probabilities(multipliers: Multipliers) -> Array:
    odds = jnp.exp(multipliers[0])[:, None] * jnp.exp(multipliers[1])[None]
    return odds / (1 + odds)


def balance(multipliers: Multipliers, ones: Array, free: Array, rounds: Any) -> Multipliers:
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

    return lax.fori_loop(0, rounds, both_sides, multipliers)


def cold_start(ones: Array, free: Array, rounds: int) -> tuple[Array, Array]:
    """The multipliers for one (row, column) matrix, as (row, 1) and (column, 1)."""
    zeros = jnp.zeros((ones.shape[0], 1), jnp.float32), jnp.zeros((ones.shape[1], 1), jnp.float32)
    ones, free = (x[..., None].astype(jnp.float32) for x in (ones, free))
    return balance(zeros, ones, free, rounds)
