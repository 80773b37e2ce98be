"""Random subsets and orders, for a batch of draws that lie along the last axis."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import Scalar
from jaxsamp.core.streams import offset, random_below, random_words
from jaxsamp.core.typed_jax import IN_BOUNDS, fori_loop, in_own_kernel, line_at, with_line

NEVER = np.uint32(2**32 - 1)  # the rank of a place that cannot be chosen


def lowest_ranked(draw_ranks: Callable[[Array], Array], counts: Array, num_places: int) -> Array:
    """Mark in each lane the `counts` places that have the lowest random ranks.

    `draw_ranks(attempt)` gives fresh uint32 ranks, as (place, lane). A lane in which the last place
    to be chosen ties with the next is drawn anew, which favours no place.
    """

    def attempt(number: Array) -> Array:
        ranks = in_own_kernel(lambda: draw_ranks(number))

        def try_bit(place: Array, limit: Array) -> Array:
            higher = limit | np.uint32(2**31) >> place.astype(jnp.uint32)
            return jnp.where(_count(ranks < higher) <= counts, higher, limit)

        # This is the greatest limit that has no more than enough ranks under it.
        limit = fori_loop(0, 32, try_bit, jnp.zeros(ranks.shape[-1], jnp.uint32))
        return ranks < limit

    def is_short(state: tuple[Array, Array]) -> Array:
        _, chosen = state
        return (_count(chosen) < counts).any()

    def try_again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        number, chosen = state
        return number + 1, jnp.where(_count(chosen) < counts, attempt(number), chosen)

    nothing = jnp.zeros((num_places, len(counts)), bool)
    _, chosen = lax.while_loop(is_short, try_again, (jnp.int32(0), nothing))
    return chosen


def random_subsets(key: Array, is_open: Array, counts: Array) -> Array:
    """Choose in each lane so many of its open (place, lane) places, all with the same chance."""

    def draw_ranks(attempt: Array) -> Array:
        words = random_words(offset(key, attempt), (is_open.size,))
        return jnp.where(is_open, words.reshape(is_open.shape), NEVER)

    return lowest_ranked(draw_ranks, counts, len(is_open))


def shuffled(key: Array, values: Array, count: Scalar, lanes: int) -> Array:
    """Put the first `count` values in a random order for each lane. Returns (place, lane)."""
    lane_numbers = lax.iota(jnp.int32, lanes)

    def insert(place: Array, order: Array) -> Array:
        # This is Fisher and Yates's shuffle, done from the inside out.
        other = random_below(offset(key, place), place + 1, (lanes,))
        displaced = in_own_kernel(lambda: order.at[other, lane_numbers].get(**IN_BOUNDS))
        order = with_line(order, place, displaced)
        return order.at[other, lane_numbers].set(line_at(values, place), **IN_BOUNDS)

    unshuffled = jnp.broadcast_to(values[:, None], (len(values), lanes))
    return fori_loop(np.int32(0), count, insert, unshuffled)


def _count(marks: Array) -> Array:
    return marks.sum(0, dtype=jnp.int32)
