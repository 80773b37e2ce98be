"""Random streams. Every sampler runs on Philox, whatever kind of key the caller holds.

Philox is the counter-based generator of Salmon, Moraes, Dror and Shaw, "Parallel random numbers:
as easy as 1, 2, 3" (SC11, 2011). Distinct keys give independent streams, so the only danger is
that two uses arrive at one key. A *seed*, two words that the host can work on, is therefore
always a hash: of the caller's key, or of another seed and a number. Only a kernel adds to its key.
"""

from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsamp.core import jax_primitives  # noqa: F401  (it lets Philox run on a mesh)
from jaxsamp.core.aliases import AnyArray, Scalar, Shape
from jaxsamp.core.tracing import array_module, as_numpy, is_traced

Key = Array | NDArray[np.uint32]  # a caller's: typed, or the words of an old-style one
Seed = Array | NDArray[np.uint32]  # (2,)

# Twice as fast as JAX's default on a CPU, with a 64-bit key, and reproducible under vmap.
GENERATOR = "philox4x32"
STREAMS_VERSION = 2  # a stored run continues only under the streams that it began with
PILOT_SEED = np.array([1996, 225], np.uint32)  # the same on every call, so a model has one pilot
SALT = np.frombuffer(b"jaxsamp.", "<u4")

_MULTIPLIERS = (np.uint32(0xD2511F53), np.uint32(0xCD9E8D57))
_KEY_STEPS = (np.uint32(0x9E3779B9), np.uint32(0xBB67AE85))
_ROUNDS = 10
# JAX's `bits`, `split` and `fold_in` leave a counter's third word at 0, so ours never meet theirs.
_BRANCH = 2**31
_ACCEPT = 2**31 + 1


def stream(key: Key) -> Seed:
    """Hash a typed key of any kind, or an old-style `PRNGKey`, into a seed."""
    words = key_words(key)
    xp = array_module(words)
    counters = xp.pad(words, (0, -len(words) % 4)).reshape(-1, 4)
    seed: Seed = SALT + np.uint32(len(words))
    for counter in counters:
        seed = xp.stack(philox(seed, list(counter))[:2])
    return seed


def key_words(key: Key) -> Array | NDArray[np.uint32]:
    """Return the words of a caller's key, after checking that it is one key."""
    words: Seed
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
    return as_numpy(words)


def branch(seed: Seed, index: Scalar) -> Seed:
    """Return an independent seed for each `index`."""
    words = philox(seed, [index, 0, _BRANCH, 0])
    # A choice compiles to one kernel, and a stack to three.
    child: Seed = array_module(words).where(np.array([True, False]), words[0], words[1])
    return child


def as_key(seed: Seed) -> Array:
    """Wrap a seed as a typed Philox key."""
    return cast(Array, jax.random.wrap_key_data(jnp.asarray(seed), impl=GENERATOR))


def offset(key: Array, time: Scalar, purpose: Scalar = 0) -> Array:
    """Return a kernel's key for one time and purpose, at no cost.

    Offsets add up, so `key` must come from a hash: a seed, or a split. Never offset an offset.
    """
    step = jnp.where(np.array([True, False]), jnp.uint32(purpose), jnp.uint32(time))
    return as_key(jax.random.key_data(key) + step)


@jax.jit  # a kernel's step is traced on every run, and this would be half of that work
def key_and_word(key: Array) -> tuple[Array, Array]:
    """Split a key of any kind into a key and an independent random word. Calls may be nested."""
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and jax.random.key_impl(key) == GENERATOR:
        # No key's own streams reach this word's counter, so it is safe to make the key by adding.
        words = jax.random.key_data(key)
        next_key = as_key(words + SALT)
        word, *_ = philox(words, [0, 0, _ACCEPT, 0])
        return next_key, jnp.asarray(word)
    first, second = jax.random.split(key)
    return first, random_words(second, ())


def philox(seed: Seed, counter: Sequence[Scalar]) -> list[AnyArray]:
    """Return four random words for a counter of four words, which may be arrays."""
    xp = array_module(seed, counter)
    key = [seed[0], seed[1]]
    words = list(xp.broadcast_arrays(*(xp.asarray(word, np.uint32) for word in counter)))
    with np.errstate(over="ignore"):
        for _ in range(_ROUNDS):
            high, low = _multiply(words[0], _MULTIPLIERS[0])
            other_high, other_low = _multiply(words[2], _MULTIPLIERS[1])
            words = [other_high ^ words[1] ^ key[0], other_low, high ^ words[3] ^ key[1], low]
            key = [word + step for word, step in zip(key, _KEY_STEPS, strict=True)]
    return words


def nth_word(seeds: Array, n: Array) -> Array:
    """Return word n of a short SplitMix-style stream for each seed, at a tenth of Philox's cost.

    The mixer is from Wellons's hash prospector.
    """
    word = seeds + n * _KEY_STEPS[0]
    word = (word ^ word >> 16) * np.uint32(0x21F0AAAD)
    word = (word ^ word >> 15) * np.uint32(0x735A2D97)
    return word ^ word >> 15


def random_words(key: Array, shape: Shape) -> Array:
    """Draw words of 32 fair coins each."""
    return jax.random.bits(key, shape, jnp.uint32)


def random_uniform(key: Array, shape: Shape) -> Array:
    return as_uniform(random_words(key, shape))


def as_uniform(words: Array) -> Array:
    """Turn words into float32 in (0, 1). All 32 bits count, so small values keep their digits."""
    return jnp.minimum((words.astype(jnp.float32) + 0.5) / 2.0**32, 1 - 2.0**-24)


def lower_half(words: Array) -> Array:
    """Turn the high 31 bits of each word into a uniform in (0, 1/2].

    With the last bit as a sign, both tails of a law then keep their digits.
    """
    return ((words >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) / 2.0**32


def random_below(key: Array, limit: Array, shape: Shape) -> Array:
    """Draw integers in [0, limit).

    Their distribution function is within 2**-32 of the uniform one.
    """
    limit = jnp.broadcast_to(limit.astype(jnp.uint32), shape)
    return lax.mulhi(random_words(key, shape), limit).astype(jnp.int32)


def bernoulli(words: Array, log_odds: Array) -> tuple[Array, Array]:
    """Toss coins with these log-odds, and return them with the exact log probability of each.

    The rarer side gets a whole number of the 2**32 words: none only if the odds are infinite.
    """
    rare_words = jnp.round(jax.nn.sigmoid(-abs(log_odds)) * 2.0**32)
    rare_words = jnp.where(jnp.isinf(log_odds), 0, jnp.maximum(rare_words, 1))
    is_rare = words < rare_words.astype(jnp.uint32)
    rare_chance = rare_words / 2.0**32
    is_one = is_rare ^ (log_odds > 0)
    return is_one, jnp.where(is_rare, jnp.log(rare_chance), jnp.log1p(-rare_chance))


def _multiply(words: AnyArray, factor: np.uint32) -> tuple[AnyArray, AnyArray]:
    """Return the high and the low word of each product."""
    if is_traced(words):
        return lax.mulhi(words, factor), words * factor
    product = words.astype(np.uint64) * factor
    return (product >> np.uint64(32)).astype(np.uint32), product.astype(np.uint32)
