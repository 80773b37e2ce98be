"""A two-state Markov chain along the variables, with any means.

A pair's correlation is the product of those of the neighbours between them: AR(1), if all are
equal. It is the first-order case of Qaqish, "A family of multivariate binary distributions for
simulating correlated binary variables with specified marginal means and correlations", Biometrika
90 (2003), 455–463.
"""

from typing import ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Floats
from jaxsamp.core.packing import carried
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import random_uniform
from jaxsamp.core.tracing import held_within, numpy_like
from jaxsamp.correlated.laws.law import Law, log_chance
from jaxsamp.correlated.request import Moments, pair_range, std_of


@pytree
class Markov(Law):
    """A two-state Markov chain along the variables. Its arrays are in the chain's order."""

    method: ClassVar[str] = "markov"
    chances: AnyArray
    links: AnyArray  # the correlation with the one before, which is 0 where a chain begins
    places: AnyArray  # each variable's, in that order

    @property
    def width(self) -> int:
        return len(self.chances)

    def means(self) -> Array:
        return jnp.asarray(self.chances)[self.places]

    def moments(self) -> tuple[Array, Array]:
        is_later = ~np.tri(self.width, dtype=bool)
        onward = jnp.where(is_later, self.links[None], 1).cumprod(1) * is_later
        std = jnp.asarray(std_of(cast(Floats, self.chances)))
        means = self.means()
        covariance = (onward + onward.T) * jnp.outer(std, std)
        return means, covariance[self.places][:, self.places]

    def draw(self, key: Array, count: int) -> Array:
        coins = random_uniform(key, (self.width, count))
        after_zero, after_one = self._steps()
        if_zero = coins < after_zero[:, None]
        if_one = coins < after_one[:, None]
        return carried(if_zero ^ if_one, if_zero)[self.places]

    def log_joint(self, bits: Array) -> Array:
        x = bits[jnp.argsort(self.places)] != 0
        after_zero, after_one = self._steps()
        chances = jnp.where(jnp.roll(x, 1), after_one, after_zero)
        return log_chance(jnp.where(x, chances, 1 - chances)).sum()

    def _steps(self) -> tuple[Array, Array]:
        """Return the chances of a one after a zero, and after a one."""
        before = jnp.roll(self.chances, 1)
        std = std_of(cast(Floats, self.chances))
        std_before = jnp.roll(std, 1)
        slope = self.links * std / jnp.where(std_before > 0, std_before, 1)
        after_zero = self.chances - slope * before
        return jnp.clip(after_zero, 0, 1), jnp.clip(after_zero + slope, 0, 1)


def fit(target: Moments) -> Markov:
    """Fit a chain to the neighbours' correlations. It misses a request of any other form."""
    links = np.zeros(target.mean.shape)
    links[..., 1:] = np.diagonal(target.correlation, 1, -2, -1)
    return with_links(target.mean, links, np.arange(target.correlation.shape[-1]))


def with_links(chances: Floats, links: Floats, places: AnyArray) -> Markov:
    before = numpy_like(chances).roll(chances, 1, -1)
    within = held_within(links, *pair_range(chances, before))
    return Markov(chances, within, np.broadcast_to(places, chances.shape).astype(np.int32))
