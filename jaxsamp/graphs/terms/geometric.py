"""Geometric weights. With r = 1 − exp(−decay), a count s weighs 1 + r + … + r^(s−1).

See Hunter and Handcock, "Inference in curved exponential family models for networks", Journal of
Computational and Graphical Statistics 15 (2006), 565–583.
"""

import dataclasses
import functools
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, PyTree, Scalar
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import is_traced
from jaxsamp.core.typed_jax import gather

T = TypeVar("T")


@pytree
class Geometric:
    """The geometric weights of one decay."""

    decay: Scalar
    is_fixed: bool = static(default=True)  # otherwise a fit estimates it
    is_slope: bool = static(default=False)  # these are the weights' derivatives in the decay
    tables: tuple[AnyArray, AnyArray] | None = None  # weights and rises, for a loop to look up

    @classmethod
    def of(cls, decay: Scalar, name: str) -> "Geometric":
        if is_traced(decay):
            return cls(decay)
        if not (np.ndim(decay) == 0 and 0 <= decay < np.inf):
            raise ValueError(f"The term {name} needs a decay of 0 or more; got {decay!r}.")
        return cls(np.asarray(decay, float))

    def weights(self, most: int) -> Array:
        """Return the weight of each count from 0 to at least `most`."""
        if self.tables is not None:
            weights, _ = self.tables
            return jnp.asarray(weights)
        return jnp.pad(self._rises(most).cumsum(), (1, 0))

    def weigh(self, counts: Array, most: int) -> Array:
        if self.tables is not None or self.is_slope:
            return gather(self.weights(most), counts)
        return _weigh(self.decay, counts, most)

    def rise(self, count: Array) -> Array:
        """Return what one more adds to the weight of a count s, which is r^s."""
        if self.tables is not None:
            _, rises = self.tables
            return gather(rises, count.astype(jnp.int32))
        log_ratio = jnp.maximum(jnp.log(-jnp.expm1(-jnp.float32(self.decay))), -100)
        return jnp.exp(log_ratio * count.astype(jnp.float32))

    def tabulated(self, most: int) -> "Geometric":
        weights = self.weights(most).astype(jnp.float32)
        rises = self._rises(most).astype(jnp.float32)
        return dataclasses.replace(self, tables=(weights, rises))

    def _rises(self, count: int) -> Array:
        def powers(decay: Array) -> Array:
            # As a polynomial, it has finite derivatives at decay 0 too.
            return jnp.where(np.arange(count) > 0, -jnp.expm1(-decay), 1).cumprod()

        decay = jnp.asarray(self.decay, float)
        return jnp.asarray(jax.jacfwd(powers)(decay)) if self.is_slope else powers(decay)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _weigh(decay: Scalar, counts: Array, most: int) -> Array:
    return gather(Geometric(decay).weights(most), counts)


@_weigh.defjvp
def _slope_of_weights(most: int, primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    # Differentiating the lookup would add floats by a scatter, in no set order.
    decay, counts = primals
    decay_tangent, _ = tangents
    slopes = Geometric(decay, is_slope=True).weigh(counts, most)
    return _weigh(decay, counts, most), slopes * decay_tangent


def weighting_of(term: object) -> Geometric | None:
    return getattr(term, "weighting", None)


def reweighted(term: T, **changes: object) -> T:
    """Return a geometrically weighted term with some fields of its weighting changed."""
    weighting = dataclasses.replace(term.weighting, **changes)  # type: ignore[attr-defined]
    return dataclasses.replace(term, weighting=weighting)  # type: ignore[type-var]


def with_tables(terms: T, most: int) -> T:
    """Tabulate the terms' weights before a loop, since XLA would not move that work out of it."""

    def is_weighting(part: object) -> bool:
        return isinstance(part, Geometric)

    def tabulated(part: object) -> object:
        return part.tabulated(most) if isinstance(part, Geometric) else part

    return cast(T, jax.tree.map(tabulated, terms, is_leaf=is_weighting))
