"""Random streams. Every sampler runs on Philox, whatever kind of key the caller holds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Twice as fast as JAX's default on a CPU, with a 64-bit key, and reproducible under vmap.
GENERATOR = "philox4x32"
_SALT = np.frombuffer(b"jaxsamp.", "<u4")


def stream(key: Any) -> Array:
    """Derive a Philox key from a typed key of any kind, or from an old-style `PRNGKey`."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        words = jax.random.key_data(key)
    elif dtype == np.uint32 and key.ndim > 0:
        words = key
    else:
        raise TypeError(
            "The first argument must be a JAX random key, such as jax.random.key(0); "
            f"got {type(key).__name__}."
        )
    if words.ndim != 1:
        raise ValueError(
            f"Expected one random key, got a batch of shape {words.shape[:-1]}. "
            "Use jax.vmap to run several."
        )
    return _absorb(words)


def fixed_stream() -> Array:
    """The stream of pilot runs. It is the same on every call, so a model has one pilot."""
    return jax.random.wrap_key_data(jnp.array([1996, 225], jnp.uint32), impl=GENERATOR)


def branch(key: Array, index: Any) -> Array:
    """Like `fold_in`, in a form that XLA compiles as one kernel and not twenty."""
    return jax.random.wrap_key_data(random_words(offset(key, index), (2,)), impl=GENERATOR)


def offset(key: Array, time: Any, purpose: Any = 0) -> Array:
    """A neighbouring key, at no cost: Philox gives independent streams for distinct keys.

    Offsets add up, so two offsets in a row can collide. `branch` or split in between.
    """
    step = jnp.where(np.array([True, False]), jnp.uint32(purpose), jnp.uint32(time))
    return jax.random.wrap_key_data(jax.random.key_data(key) + step, impl=GENERATOR)


def two_keys(key: Array) -> tuple[Array, Array]:
    """Like `split`, for a key of any kind; at no cost if it is ours."""
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and jax.random.key_impl(key) == GENERATOR:
        return key, offset(key, 0, 2**30)
    first, second = jax.random.split(key)
    return first, second


def random_words(key: Array, shape: tuple[int, ...]) -> Array:
    """Words of 32 fair coins."""
    return jax.random.bits(key, shape, jnp.uint32)


def random_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    return as_uniform(random_words(key, shape))


def as_uniform(words: Array) -> Array:
    """Float32 in (0, 1) from all 32 bits, so that small probabilities keep their digits."""
    return jnp.minimum((words.astype(jnp.float32) + 0.5) / 2.0**32, 1 - 2.0**-24)


def lower_half(words: Array) -> Array:
    """A uniform in (0, 1/2] from the high 31 bits. With the last as a sign, both tails are fine."""
    return ((words >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) / 2.0**32


def random_below(key: Array, limit: Array, shape: tuple[int, ...]) -> Array:
    """Integers in [0, limit), whose distribution function is within 2**-32 of the uniform one."""
    limit = jnp.broadcast_to(limit.astype(jnp.uint32), shape)
    return lax.mulhi(random_words(key, shape), limit).astype(jnp.int32)


def toss(words: Array, log_odds: Array) -> tuple[Array, Array]:
    """Coins with these log-odds, and the exact log probability of how each fell.

    The rarer side gets a whole number of the 2**32 words: none only if the odds are infinite.
    """
    rare = jnp.round(jax.nn.sigmoid(-abs(log_odds)) * 2.0**32)
    rare = jnp.where(jnp.isinf(log_odds), 0, jnp.maximum(rare, 1))
    surprise = words < rare.astype(jnp.uint32)
    chance = rare / 2.0**32
    return surprise ^ (log_odds > 0), jnp.where(surprise, jnp.log(chance), jnp.log1p(-chance))


@jax.jit
def _absorb(words: Array) -> Array:
    # The salt keeps our streams apart from those that the caller derives from a Philox key.
    head = jnp.pad(words[:2], (0, 2 - len(words[:2]))) ^ _SALT
    key = jax.random.wrap_key_data(head, impl=GENERATOR)
    for word in words[2:]:
        key = jax.random.fold_in(key, word)
    return key
