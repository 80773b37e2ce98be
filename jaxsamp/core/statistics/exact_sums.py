"""Sums of whole numbers that do not depend on their order."""

import jax.numpy as jnp
from jax import Array


def exact_dot(left: Array, right: Array) -> Array:
    """The sum of products of whole numbers, in the widest float that JAX has enabled.

    A float32 sum gets the high bits right, and a wrapping uint32 sum gets the low 32 exactly.
    """
    low = (left.astype(jnp.int32) * right.astype(jnp.int32)).sum(dtype=jnp.int32)
    low = low.astype(jnp.uint32).astype(float)
    rough = (left.astype(jnp.float32) * right.astype(jnp.float32)).sum().astype(float)
    return jnp.round((rough - low) / 2.0**32) * 2.0**32 + low
