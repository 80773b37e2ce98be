"""Gamrot's procedure: x = F g. Each variable copies one of some independent bits, chosen at random.

Here g is joined with its negation, so that correlations may be negative too.

The source is Wojciech Gamrot, "On generating correlated pseudo-random binary numbers".
"""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.minimize import minimize
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import SALT, Seed, as_key, offset, random_uniform, random_words
from jaxsamp.core.typed_jax import map_leaves
from jaxsamp.correlated.laws.law import Law, dot, outcomes
from jaxsamp.correlated.request import Moments

_RESTARTS = 4
_FIRST_SOURCES = 16  # or as many as there are variables, if they are fewer
_ROUNDS = 4  # the sources double from one to the next
_MOST_ENUMERATED = 16


@pytree
class Gamrot(Law):
    """The law in which each variable copies a random source bit, or its negation."""

    method: ClassVar[str] = "gamrot"
    choice_logits: Array  # (variable, 2 × source): its softmax is Φ, over g and then 1 − g
    source_logits: Array  # (source,): its sigmoid is γ

    @property
    def width(self) -> int:
        return len(self.choice_logits) + len(self.source_logits)

    def moments(self) -> tuple[Array, Array]:
        plain, negated = jnp.split(jax.nn.softmax(self.choice_logits), 2, axis=1)
        on = jax.nn.sigmoid(self.source_logits)
        off = jax.nn.sigmoid(-self.source_logits)
        loading = plain - negated
        means = dot(plain, on) + dot(negated, off)
        return means, dot(loading * (on * off)[None], loading.T)

    def draw(self, key: Array, count: int) -> Array:
        """Given g, the rows of F are independent, so each x is one coin and F is never formed."""
        gamma = jax.nn.sigmoid(self.source_logits)[:, None]
        g = random_uniform(offset(key, 0), (len(gamma), count)) < gamma
        ones = self._chance_of_one(g)
        return jnp.concatenate([random_uniform(offset(key, 1), ones.shape) < ones, g])

    def log_joint(self, bits: Array) -> Array:
        x, g = jnp.split(bits != 0, [len(self.choice_logits)])
        agrees = jnp.concatenate([g, ~g])[None] == x[:, None]
        copying = jax.nn.logsumexp(jax.nn.log_softmax(self.choice_logits), 1, where=agrees)
        log_copying = copying.sum()
        log_sources = jax.nn.log_sigmoid(jnp.where(g, 1, -1) * self.source_logits).sum()
        return log_copying + log_sources

    def log_prob(self, x: Array) -> Array | None:
        if len(self.source_logits) > _MOST_ENUMERATED:
            return None

        def with_sources(g: Array) -> Array:
            return self.log_joint(jnp.concatenate([x != 0, g != 0]))

        all_sources = outcomes(len(self.source_logits))
        return jax.nn.logsumexp(jax.vmap(with_sources)(all_sources))

    def _chance_of_one(self, g: Array) -> Array:
        plain, negated = jnp.split(jax.nn.softmax(self.choice_logits), 2, axis=1)
        return negated.sum(1, keepdims=True) + dot(plain - negated, g.astype(plain.dtype))


def fits(key_data: Seed, target: Moments) -> Iterator[Gamrot]:
    """Yield the best law of several restarts, with more sources each time, as Gamrot says."""
    for attempt, sources in enumerate(numbers_of_sources(len(target.mean))):
        yield _restart(key_data, attempt, target.mean, target.covariance, sources=sources)


def numbers_of_sources(num_variables: int) -> list[int]:
    first = min(num_variables, _FIRST_SOURCES)
    return [first * 2**attempt for attempt in range(_ROUNDS)]


def _restart_keys(key_data: Seed, attempt: Scalar) -> Array:
    """Many laws have the same moments, and these keys decide which of them a caller's key gets.

    So they must stay as they are in every release. They make no draws, and need no independence.
    """
    first_words = key_data[:2]
    key = as_key(jnp.pad(first_words, (0, 2 - len(first_words))) ^ SALT)
    for word in key_data[2:]:
        key = jax.random.fold_in(key, word)
    attempt_key = as_key(random_words(offset(key, attempt), (2,)))
    return jax.random.split(attempt_key, _RESTARTS)


@program
def _restart(
    key_data: Seed, attempt: Scalar, mean: AnyArray, covariance: AnyArray, *, sources: int
) -> Gamrot:
    def criterion(law: Gamrot) -> Array:
        """Return Gamrot's Q. The parameters keep γ in range, so its penalty is not needed."""
        means, shared = law.moments()
        attained = jnp.where(jnp.eye(len(mean), dtype=bool), (means * (1 - means))[None], shared)
        return ((means - mean) ** 2).sum() + ((attained - covariance) ** 2).sum()

    def descend(key: Array) -> tuple[Gamrot, Array]:
        choices = jax.random.normal(offset(key, 0), (len(mean), 2 * sources))
        start = Gamrot(choices, jax.random.normal(offset(key, 1), (sources,)))
        return minimize(
            criterion,
            start,
            None,
            good_enough=lambda q, _: q < 1e-20,
            max_steps=2000,
            patience=40,
            progress=0.25,
        )

    laws, values = jax.vmap(descend)(_restart_keys(key_data, attempt))
    return map_leaves(lambda x: x[values.argmin()], laws)
