"""Variables that are independent, given one common bit for their cluster.

Every pair in a cluster has one correlation, which may be anything from 0 to the most that its two
most unlike means allow. It is the exchangeable construction of Jiang, Song, Hou and Zhao, "A set of
efficient methods to generate high-dimensional binary data with specified correlation structures",
The American Statistician 75 (2021), 310–322.
"""

from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Floats, Ints
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import offset, random_uniform
from jaxsamp.core.tracing import held_within, is_traced, numpy_like
from jaxsamp.correlated.laws.law import Law, log_chance
from jaxsamp.correlated.request import std_of


@pytree
class Mixture(Law):
    """A mixture of two laws of independent bits. Each array has an entry for each variable."""

    method: ClassVar[str] = "mixture"
    low: AnyArray  # the chance of a one if the common bit is 0
    high: AnyArray
    chance_of_high: AnyArray
    cluster: AnyArray

    @property
    def width(self) -> int:
        return len(self.low)

    def means(self) -> Array:
        return jnp.asarray(self.low + self.chance_of_high * (self.high - self.low))

    def moments(self) -> tuple[Array, Array]:
        loading = (self.high - self.low) * jnp.sqrt(self.chance_of_high * (1 - self.chance_of_high))
        means = self.means()
        covariance = jnp.outer(loading, loading)
        same_cluster = self.cluster[:, None] == self.cluster[None]
        return means, covariance * same_cluster

    def draw(self, key: Array, count: int) -> Array:
        common = random_uniform(offset(key, 0), (self.width, count))
        own = random_uniform(offset(key, 1), (self.width, count))
        is_high = common[self.cluster] < self.chance_of_high[:, None]
        return own < jnp.where(is_high, self.high[:, None], self.low[:, None])

    def log_joint(self, bits: Array) -> Array:
        """Return the log probability of the variables, with each common bit summed out."""

        def by_cluster(values: AnyArray) -> Array:
            return jax.ops.segment_sum(values, self.cluster, self.width)

        def given(chances: AnyArray) -> Array:
            return by_cluster(log_chance(jnp.where(bits != 0, chances, 1 - chances)))

        sizes = by_cluster(jnp.ones(self.width))
        common = jnp.where(sizes > 0, by_cluster(self.chance_of_high) / jnp.maximum(sizes, 1), 0.5)
        if_high = log_chance(common) + given(self.high)
        if_low = log_chance(1 - common) + given(self.low)
        return jnp.logaddexp(if_high, if_low).sum()


def with_correlation(mean: Floats, correlation: Floats, cluster: Ints) -> Mixture:
    """Return the mixture with this correlation, lowered to what each cluster can reach."""
    xp = numpy_like(mean, correlation)
    least, most = extremes(mean, cluster)
    least_root_odds = xp.sqrt(least / (1 - least))
    most_root_odds = xp.sqrt(most / (1 - most))
    # These odds of the common bit leave room at both ends.
    common_odds = least_root_odds * most_root_odds
    most_correlation = least_root_odds / most_root_odds
    loading = xp.sqrt(xp.clip(correlation, 0, most_correlation)) * std_of(mean)
    low = held_within(mean - loading * xp.sqrt(common_odds), 0, 1)
    high = held_within(mean + loading / xp.sqrt(common_odds), 0, 1)
    numbers = np.broadcast_to(cluster, mean.shape).astype(np.int32)
    return Mixture(low, high, common_odds / (1 + common_odds), numbers)


def extremes(mean: Floats, cluster: Ints) -> tuple[Floats, Floats]:
    """Return, for each variable, the least and the greatest mean in its cluster.

    Constants do not count.
    """
    xp = numpy_like(mean)
    varies = std_of(mean) > 0
    least = -greatest_in_clusters(xp.where(varies, -mean, -1), cluster)[..., cluster]
    most = greatest_in_clusters(xp.where(varies, mean, 0), cluster)[..., cluster]
    has_variable = most > 0
    return xp.where(has_variable, least, 0.5), xp.where(has_variable, most, 0.5)


def greatest_in_clusters(values: Floats, cluster: Ints) -> Floats:
    """Return the greatest of each cluster's values, which are along the last axis."""
    if is_traced(values):
        return cast(Floats, jax.ops.segment_max(values.T, cluster, cluster.max() + 1).T)
    order = cluster.argsort(stable=True)
    firsts = np.flatnonzero(np.diff(cluster[order], prepend=-1))
    return np.maximum.reduceat(values[..., order], firsts, -1)
