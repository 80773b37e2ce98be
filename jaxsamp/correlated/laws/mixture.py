"""Variables that are independent, given one common bit for their cluster.

Every pair in a cluster has one correlation, which may be anything from 0 to the most that its two
most unlike means allow. It is the exchangeable construction of Jiang, Song, Hou and Zhao, "A set of
efficient methods to generate high-dimensional binary data with specified correlation structures",
The American Statistician 75 (2021), 310–322.
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Floats, Ints
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import offset, random_uniform
from jaxsamp.correlated.laws.law import Law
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


def with_correlation(mean: Floats, correlation: Floats, cluster: Ints) -> Mixture:
    """Return the mixture with this correlation, lowered to what each cluster can reach."""
    least, most = extremes(mean, cluster)
    least_root_odds = np.sqrt(least / (1 - least))
    most_root_odds = np.sqrt(most / (1 - most))
    # These odds of the common bit leave room at both ends.
    common_odds = least_root_odds * most_root_odds
    most_correlation = least_root_odds / most_root_odds
    loading = np.sqrt(np.clip(correlation, 0, most_correlation)) * std_of(mean)
    low = mean - loading * np.sqrt(common_odds)
    high = mean + loading / np.sqrt(common_odds)
    numbers = np.broadcast_to(cluster, mean.shape).astype(np.int32)
    return Mixture(low.clip(0, 1), high.clip(0, 1), common_odds / (1 + common_odds), numbers)


def extremes(mean: Floats, cluster: Ints) -> tuple[Floats, Floats]:
    """Return, for each variable, the least and the greatest mean in its cluster.

    Constants do not count.
    """
    order = cluster.argsort(stable=True)
    firsts = np.flatnonzero(np.diff(cluster[order], prepend=-1))
    varying = np.where(std_of(mean) > 0, mean, np.nan)[..., order]
    least = np.fmin.reduceat(varying, firsts, -1)[..., cluster]
    most = np.fmax.reduceat(varying, firsts, -1)[..., cluster]
    return np.nan_to_num(least, nan=0.5), np.nan_to_num(most, nan=0.5)
