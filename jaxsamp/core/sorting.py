"""Sorting pairs of small numbers. XLA sorts one array four times as fast as two."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def sort_pairs(first: Array, second: Array, limits: tuple[int, int]) -> tuple[Array, Array]:
    """Sort along the last axis by `first`, and then by `second`. Each is below its limit."""
    first_limit, second_limit = limits
    high_bits = (first_limit - 1).bit_length()
    low_bits = (second_limit - 1).bit_length()
    if high_bits + low_bits > 32:
        high, low = lax.sort((first, second), num_keys=2, is_stable=False)
        return high, low
    packed = first.astype(jnp.uint32) << low_bits | second.astype(jnp.uint32)
    packed = lax.sort(packed, is_stable=False)
    low = packed & np.uint32(2**low_bits - 1)
    return (packed >> low_bits).astype(first.dtype), low.astype(second.dtype)
