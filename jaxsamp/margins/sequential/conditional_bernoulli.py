"""Independent coins, given how many come up: the odds of each, given those before it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.padding import power_of_two


def conditional_odds(log_odds: Array, count: Array, width: int, caps: Array | None = None) -> Array:
    """(coin, ones so far, chain), from (coin, chain) log-odds. `width` is more than any `count`.

    `caps` are the most ones that each coin and those before it may have.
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
    return lax.scan(look_back, finished, (log_odds, caps), reverse=True, unroll=unroll)[1]


def pick(values: Array, index: Array) -> Array:
    """Along the first axis, for each chain its own."""
    return jnp.take_along_axis(
        values, index, 0, mode="promise_in_bounds", wrap_negative_indices=False
    )


def add_closely(total: Array, lost: Array, term: Array) -> tuple[Array, Array]:
    """Kahan's summation: a large matrix's log weight has few digits to spare in float32."""
    term -= lost
    return total + term, ((total + term) - total) - term


def round_up(size: int) -> int:
    """To one of two sizes an octave, so that similar margins share a compilation."""
    step = power_of_two(size / 2, 1, 2**26)
    return int(-(-size // step) * step)
