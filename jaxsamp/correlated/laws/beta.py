"""Variables that are independent, given a continuous effect for their cluster.

Within a cluster, P(bit i) = pᵢ + √(ρ pᵢ (1 − pᵢ)) Z, where Z has mean 0 and variance 1. Every pair
then has correlation ρ. Here Z is a beta variable on the widest interval that keeps every
probability in [0, 1]. For equal means, a cluster's total is then beta-binomial.

The ends of that interval are the two values of the `Mixture` at the greatest correlation, ρ_max.
The beta's two shapes add up to ρ_max / ρ − 1.
"""

from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Floats, Ints, Shape
from jaxsamp.core.padding import next_power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import offset, random_uniform
from jaxsamp.core.tracing import held_within, numpy_like
from jaxsamp.correlated.laws import mixture
from jaxsamp.correlated.laws.law import Law

# The sum of the shapes is held within these. Beyond them float32 cannot tell the laws apart.
_LEAST_SHAPES = 1e-12
_MOST_SHAPES = 1e12
# Each try at a gamma variable fails less than 5% of the time, so all fail less than once in 2**26.
_TRIES = 6
_SERIES_LIMIT = 0.05  # below this, a power series keeps the digits that a logarithm would lose


@pytree
class BetaEffects(Law):
    """Each bit's chance lies between its `low` and `high`, as far along as its cluster's effect."""

    method: ClassVar[str] = "beta"
    low: AnyArray  # (variable,)
    high: AnyArray
    cluster: AnyArray
    effect_mean: AnyArray  # (cluster,)
    share: AnyArray  # (cluster,): the correlation, as a share of the greatest possible
    largest: int = static()  # at least the most variables in a cluster

    @property
    def width(self) -> int:
        return len(self.low) + 4 * len(self.share)

    def means(self) -> Array:
        effect_mean = jnp.asarray(self.effect_mean)[self.cluster]
        return jnp.asarray(self.low + effect_mean * (self.high - self.low))

    def moments(self) -> tuple[Array, Array]:
        effect_variance = jnp.asarray(self.effect_mean * (1 - self.effect_mean) * self.share)
        span = jnp.asarray(self.high - self.low)
        covariance = jnp.outer(span * effect_variance[self.cluster], span)
        same_cluster = self.cluster[:, None] == self.cluster[None]
        return self.means(), covariance * same_cluster

    def draw(self, key: Array, count: int) -> Array:
        share = jnp.asarray(self.share, jnp.float32)[:, None]
        effect_mean = jnp.asarray(self.effect_mean, jnp.float32)[:, None]
        total = jnp.clip((1 - share) / share, _LEAST_SHAPES, _MOST_SHAPES)
        shapes = jnp.stack([total * effect_mean, total * (1 - effect_mean)])
        first, second = _log_gammas(key, shapes, (2, len(share), count))
        effects = jnp.where(share > 0, jax.nn.sigmoid(first - second), effect_mean)
        chances = self.low[:, None] + effects[self.cluster] * (self.high - self.low)[:, None]
        return random_uniform(offset(key, 0), chances.shape) < chances

    def log_joint(self, bits: Array) -> Array:
        """Return the log probability of the variables, with each cluster's effect summed out.

        Each variable takes its `high` or its `low` by a draw from Pólya's urn. The recursion
        follows the law of how many have taken their `high`, given the bits so far.
        """
        order = jnp.argsort(self.cluster)
        cluster = jnp.asarray(self.cluster)[order]
        num_before = jnp.arange(len(order)) - jnp.searchsorted(cluster, cluster)
        if_low = jnp.where(bits != 0, self.low, 1 - self.low)[order]
        if_high = jnp.where(bits != 0, self.high, 1 - self.high)[order]
        num_high = jnp.arange(self.largest)
        none_yet = (num_high == 0).astype(if_low.dtype)

        @jax.checkpoint
        def see_bit(law: Array, variable: tuple[Array, ...]) -> tuple[Array, Array]:
            before, mean, share, chance_if_low, chance_if_high = variable
            law = jnp.where(before == 0, none_yet, law)
            share = jnp.where(before == 0, 0, share)
            takes_high = (mean * (1 - share) + num_high * share) / (1 - share + before * share)
            with_low = law * (1 - takes_high) * chance_if_low
            with_high = law * takes_high * chance_if_high
            chance = (with_low + with_high).sum()
            return (with_low + jnp.roll(with_high, 1)) / chance, jnp.log(chance)

        effects = jnp.asarray(self.effect_mean)[cluster], jnp.asarray(self.share)[cluster]
        _, log_chances = lax.scan(see_bit, none_yet, (num_before, *effects, if_low, if_high))
        return jnp.sum(log_chances)

    def log_prob(self, x: Array) -> None:
        """Offer none: the recursion keeps its digits for draws, but not for every vector."""


def with_correlation(mean: Floats, correlation: Floats, cluster: Ints) -> BetaEffects:
    """Return the law with this correlation, lowered to what each cluster can reach."""
    widest = mixture.with_correlation(mean, np.full((), 2.0), cluster)
    least, most = mixture.extremes(mean, cluster)
    greatest = numpy_like(mean).sqrt(least / (1 - least) * (1 - most) / most)
    share = cast(Floats, held_within(correlation / greatest, 0, 1))
    _, firsts = np.unique(cluster, return_index=True)
    return BetaEffects(
        low=widest.low,
        high=widest.high,
        cluster=widest.cluster,
        effect_mean=widest.chance_of_high[..., firsts],
        # A constant asks for no correlation, so a cluster's own is the greatest of its members'.
        share=mixture.greatest_in_clusters(share, cluster),
        largest=next_power_of_two(int(np.bincount(cluster).max())),
    )


def _log_gammas(key: Array, shapes: Array, size: Shape) -> Array:
    """Draw the logarithms of gamma variables, in a fixed number of steps.

    The method is that of Marsaglia and Tsang, "A simple method for generating gamma variables", ACM
    Transactions on Mathematical Software 26 (2000), 363–372. It draws with the shape plus one, and
    a power of a uniform then takes the one off.
    """
    centre = shapes + 2 / 3

    def try_again(accepted: Array, number: Array) -> tuple[Array, None]:
        uniforms = random_uniform(offset(key, number, 1), (2, *size))
        step = jax.scipy.special.ndtri(uniforms[0]) / jnp.sqrt(9 * centre)
        is_accepted = jnp.log(uniforms[1]) < 3 * centre * _log1p_past_cubic(step)
        return jnp.where((step > -1) & is_accepted, step, accepted), None

    step, _ = lax.scan(try_again, jnp.zeros(size, jnp.float32), jnp.arange(_TRIES))
    boost = jnp.log(random_uniform(offset(key, 1), size)) / shapes
    return jnp.log(centre) + 3 * jnp.log1p(step) + boost


def _log1p_past_cubic(x: Array) -> Array:
    """Return log(1 + x) − x + x²/2 − x³/3."""
    series = x**4 * (-1 / 4 + x * (1 / 5 + x * (-1 / 6 + x / 7)))
    direct = jnp.log1p(jnp.maximum(x, -1 + 2.0**-24)) - x + x**2 / 2 - x**3 / 3
    return jnp.where(abs(x) < _SERIES_LIMIT, series, direct)
