"""Sums of whole numbers that do not depend on their order, and that lose no digit.

A float32 sum gets the high bits right, and a wrapping int32 sum gets the low 32 exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import Floats, HostArray, Ints, Shape
from jaxsamp.core.packing import Compact
from jaxsamp.core.padding import crop
from jaxsamp.core.pytrees import pytree, static

_WRAP = 2.0**32
_SURELY_EXACT = 2.0**23  # in float32, even for a sum that has been halved


class ExactSum(NamedTuple):
    """A whole number, or an array of them. A statistic that is a count returns one."""

    rough: Array
    low: Array

    @classmethod
    def of(cls, counts: Array) -> "ExactSum":
        """Hold integers of 32 bits, with or without a sign."""
        return cls(counts.astype(jnp.float32), counts.astype(jnp.int32))

    @classmethod
    def of_products(cls, left: Array, right: Array, axis: int | Shape | None = None) -> "ExactSum":
        rough = left.astype(jnp.float32) * right.astype(jnp.float32)
        low = left.astype(jnp.int32) * right.astype(jnp.int32)
        return cls(rough.sum(axis), low.sum(axis, dtype=jnp.int32))

    def plus(self, other: "ExactSum") -> "ExactSum":
        return ExactSum(self.rough + other.rough, self.low + other.low)

    def minus(self, other: "ExactSum") -> "ExactSum":
        return ExactSum(self.rough - other.rough, self.low - other.low)

    def halved(self) -> "ExactSum":
        """Halve an even number. Its bit 32, which only the rough sum knows, becomes bit 31."""
        wraps = jnp.round((self.rough - self.low.astype(jnp.float32)) / _WRAP).astype(jnp.int32)
        return ExactSum(self.rough / 2, (self.low >> 1) + (wraps << 31))

    def divided(self, odd: Ints) -> "ExactSum":
        """Divide by odd numbers that leave no remainder. They have inverses modulo 2**32."""
        inverses = np.array([pow(int(x), -1, 2**32) for x in odd], np.uint32).view(np.int32)
        return ExactSum(self.rough / odd.astype(np.float32), self.low * inverses)

    def combined(self, weights: Ints) -> "ExactSum":
        """Multiply this vector of sums by a matrix of small whole numbers."""
        rough = (weights.astype(np.float32) * self.rough).sum(-1)
        low = (weights.astype(np.int32) * self.low).sum(-1, dtype=jnp.int32)
        return ExactSum(rough, low)

    @property
    def value(self) -> Array:
        """The sum, rounded to the widest float that JAX has enabled."""
        low = self.low.astype(float)
        return jnp.round((self.rough.astype(float) - low) / _WRAP) * _WRAP + low

    def on_host(self) -> Floats:
        """Return the sum in float64, which holds every digit."""
        low = np.asarray(self.low, np.float64)
        wraps = np.round((np.asarray(self.rough, np.float64) - low) / _WRAP)
        return np.asarray(wraps * _WRAP + low)


class SumOfPositives(ExactSum):
    """A sum whose terms are not negative, so that its rough part is exact while it is small.

    That part is then the value. It keeps its gradient, and the fractions of a matrix that has any.
    """

    @property
    def value(self) -> Array:
        return jnp.where(self.rough < _SURELY_EXACT, self.rough, super().value)

    def on_host(self) -> Floats:
        return np.where(np.asarray(self.rough) < _SURELY_EXACT, self.rough, super().on_host())


@pytree
class ExactCounts(Compact):
    """A count for each of a batch of draws, perhaps padded. The host reads it in float64."""

    sums: ExactSum
    shape: Shape = static()

    def one_draw(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, np.float64)

    def unpack(self) -> Array:
        return crop(self.sums.value, self.shape)

    def unpack_into(self, target: HostArray, first: int) -> None:
        target[...] = crop(self.sums.on_host(), self.shape)[first : first + len(target)]


def exact_dot(left: Array, right: Array) -> Array:
    return ExactSum.of_products(left, right).value


def pairs_among(counts: Array) -> ExactSum:
    """Add up n (n − 1) / 2 over the counts n."""
    counts = counts.astype(jnp.int32)
    return ExactSum.of_products(counts // 2, counts - 1 + counts % 2)
