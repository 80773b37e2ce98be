"""Sums of whole numbers that do not depend on their order.

A float32 sum gets the high bits right, and a wrapping int32 sum gets the low 32 exactly.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import Ints


class ExactSum(NamedTuple):
    rough: Array
    low: Array

    @classmethod
    def of_products(cls, left: Array, right: Array) -> "ExactSum":
        rough = (left.astype(jnp.float32) * right.astype(jnp.float32)).sum()
        return cls(rough, (left.astype(jnp.int32) * right.astype(jnp.int32)).sum(dtype=jnp.int32))

    def divided(self, odd: Ints) -> "ExactSum":
        """By odd numbers that leave no remainder. They have inverses in wrapping arithmetic."""
        inverses = np.array([pow(int(x), -1, 2**32) for x in odd], np.uint32).view(np.int32)
        return ExactSum(self.rough / odd.astype(np.float32), self.low * inverses)

    def combined(self, weights: Ints) -> "ExactSum":
        """A matrix of small whole numbers times a vector of sums."""
        rough = (weights.astype(np.float32) * self.rough).sum(-1)
        return ExactSum(rough, (weights.astype(np.int32) * self.low).sum(-1, dtype=jnp.int32))

    @property
    def value(self) -> Array:
        """In the widest float that JAX has enabled."""
        low = self.low.astype(float)
        return jnp.round((self.rough.astype(float) - low) / 2.0**32) * 2.0**32 + low


def exact_dot(left: Array, right: Array) -> Array:
    return ExactSum.of_products(left, right).value


def pairs_among(counts: Array) -> ExactSum:
    """The sum of n (n − 1) / 2."""
    counts = counts.astype(jnp.int32)
    return ExactSum.of_products(counts // 2, counts - 1 + counts % 2)
