"""What every construction of correlated bits provides."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.pytrees import pytree


@pytree
class Law(abc.ABC):
    """Its leaves are its real parameters."""

    method: ClassVar[str]

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """The random numbers that one draw takes."""

    @abc.abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """The means, and a matrix that has the covariances off its diagonal."""

    def means(self) -> Array:
        """Without the pairs, which may be too many."""
        return self.moments()[0]

    @property
    def name(self) -> str:
        return self.method

    @abc.abstractmethod
    def draw(self, key: Array, count: int) -> Array:
        """(bit, draw) bools: the variables, then any latent bits that `log_joint` needs."""

    def log_joint(self, bits: Array) -> Array | None:
        """The log probability of one draw with its latent bits, where there is a formula."""
        return None

    def log_prob(self, x: Array) -> Array | None:
        return self.log_joint(x)


def dot(left: AnyArray, right: AnyArray) -> Array:
    return jnp.matmul(left, right, precision="highest")


def outcomes(size: int) -> Array:
    """All 2**size vectors in counting order, the first variable changing most slowly."""
    return (jnp.arange(2**size)[:, None] >> jnp.arange(size)[None, ::-1]) & 1
