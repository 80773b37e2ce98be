"""Independent coins, given how many come up: the odds of each, given those before it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.padding import power_of_two


def conditional_odds(log_odds: Array, count: Array, width: int, caps: Array | None = None) -> Array:
    """Return each coin's log-odds, given the ones before it and `count` ones in all.

    `log_odds` is (coin, chain), and the result is (coin, ones so far, chain). `width` is more than
    any `count`. `caps` are the most ones that each coin and those before it may have.
    """
    taken = jnp.arange(width, dtype=jnp.int32)[:, None]

    def look_back(ways: Array, coin: tuple[Array, Array | None]) -> tuple[Array, Array]:
        """`ways` is the log weight of finishing, for each number of ones so far."""
        odds, cap = coin
        skip = ways if cap is None else jnp.where(taken <= cap[None], ways, -jnp.inf)
        take = odds[None] + jnp.pad(skip[1:], ((0, 1), (0, 0)), constant_values=-jnp.inf)
        return jnp.logaddexp(skip, take), take - skip

    finished = jnp.where(taken == count, 0, jnp.full_like(log_odds[:1], -jnp.inf))
    unroll = target.current().unrolled(len(log_odds))
    _, conditional = lax.scan(look_back, finished, (log_odds, caps), reverse=True, unroll=unroll)
    return conditional


def take_per_chain(values: Array, index: Array) -> Array:
    """Index the first axis of `values`, with each chain using its own `index`."""
    return jnp.take_along_axis(
        values, index, 0, mode="promise_in_bounds", wrap_negative_indices=False
    )


def kahan_add(total: Array, compensation: Array, term: Array) -> tuple[Array, Array]:
    """Add a term by Kahan's summation, and return the new total and compensation.

    A large matrix's log weight has few digits to spare in float32.
    """
    term -= compensation
    return total + term, ((total + term) - total) - term


def round_up(size: int) -> int:
    """Round up to one of two sizes an octave, so that similar margins share a compilation."""
    step = power_of_two(size / 2, 1, 2**26)
    return int(size + -size % step)
