"""Sorting where XLA's own sort would be slow, or cannot be used."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import Scalar
from jaxsamp.core.typed_jax import fori_loop, in_own_kernel, line_at, with_line


def sort_pairs(first: Array, second: Array, limits: tuple[int, int]) -> tuple[Array, Array]:
    """Sort along the last axis by `first`, and then by `second`. Each is below its limit.

    XLA sorts one array four times as fast as two, so they are packed where they fit.
    """
    first_limit, second_limit = limits
    high_bits = (first_limit - 1).bit_length()
    low_bits = (second_limit - 1).bit_length()
    if high_bits + low_bits > 32:
        high, low = lax.sort((first, second), num_keys=2, is_stable=False)
        return high, low
    packed = first.astype(jnp.uint32) << low_bits | second.astype(jnp.uint32)
    packed = lax.sort(packed, is_stable=False)
    low = packed & np.uint32(2**low_bits - 1)
    return (packed >> low_bits).astype(first.dtype), low.astype(second.dtype)


def argsort_in_kernel(keys: Array, count: Scalar) -> Array:
    """Order the first `count` places by their keys, and equal keys by place.

    This is Shell's sort, whose plain loops can be part of `loop_in_one_kernel`.
    """

    def insert_all(state: tuple[Array, Array]) -> tuple[Array, Array]:
        wider_gap, order = state
        gap = jnp.where(wider_gap < 5, 1, lax.div(5 * wider_gap - 1, np.int32(11)))

        def insert(last: Array, order: Array) -> Array:
            # Without the branch, XLA would copy the order so as to read this later.
            item = in_own_kernel(lambda: line_at(order, last))
            key = line_at(keys, item)

            def goes_earlier(carry: tuple[Array, Array]) -> Array:
                place, order = carry
                other = line_at(order, jnp.maximum(place - gap, 0))
                other_key = line_at(keys, other)
                return (place >= gap) & ((key < other_key) | ((key == other_key) & (item < other)))

            def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
                place, order = carry
                return place - gap, with_line(order, place, line_at(order, place - gap))

            place, order = lax.while_loop(goes_earlier, make_room, (last, order))
            return with_line(order, place, item)

        return gap, fori_loop(gap, count, insert, order)

    unsorted = jnp.asarray(count, jnp.int32), lax.iota(jnp.int32, len(keys))
    _, order = lax.while_loop(lambda state: state[0] > 1, insert_all, unsorted)
    return order
