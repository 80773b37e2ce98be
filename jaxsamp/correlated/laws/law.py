"""What every construction of correlated bits provides."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.pytrees import pytree


@pytree
class Law(abc.ABC):
    """A law on vectors of bits. Its pytree leaves are its parameters."""

    method: ClassVar[str]

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """The number of random numbers that one draw takes."""

    @abc.abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Return the means, and a matrix that has the covariances off its diagonal."""

    def means(self) -> Array:
        """Return the means. A law whose pairs may be too many to list overrides this."""
        means, _ = self.moments()
        return means

    @property
    def name(self) -> str:
        return self.method

    @abc.abstractmethod
    def draw(self, key: Array, count: int) -> Array:
        """Draw (bit, draw) bools: the variables, then any latent bits that `log_joint` needs."""

    def log_joint(self, bits: Array) -> Array | None:
        """Return the log probability of a draw with its latent bits, if there is a formula."""
        return None

    def log_prob(self, x: Array) -> Array | None:
        return self.log_joint(x)


def log_chance(chance: Array) -> Array:
    """Return the logarithm, without the NaN gradient that a chance of 0 would leave."""
    is_possible = chance > 0
    return jnp.where(is_possible, jnp.log(jnp.where(is_possible, chance, 1)), -jnp.inf)


def dot(left: AnyArray, right: AnyArray) -> Array:
    return jnp.matmul(left, right, precision="highest")


def outcomes(size: int) -> Array:
    """Return all 2**size vectors in counting order, the first variable changing most slowly."""
    return (jnp.arange(2**size)[:, None] >> jnp.arange(size)[None, ::-1]) & 1
