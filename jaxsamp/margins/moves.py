"""Moves that keep the margins, on 32 chains to a word.

`cells` is (column, row, word). Each move is its own inverse and is made on a fair coin, and
which moves are open does not change when they are made. So a sweep keeps the uniform law
whatever rows and columns the schedule brings together.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.packing import spread
from jaxsamp.core.streams import random_words
from jaxsamp.margins.schedule import gather

# (key, top, differ) -> flips, each (column, lane): a lane is one word of one pair of rows.
Rule = Callable[[Array, Array, Array], Array]


def trade(key: Array, top: Array, differ: Array) -> Array:
    """Pair the successive columns where two rows differ, and switch each unlike pair on a coin."""
    # Neighbouring columns cannot both close a pair, so one coin serves the two.
    coins = random_words(key, ((len(top) + 1) // 2, top.shape[1]))
    none = jnp.zeros_like(top[0])

    def close_pairs(j: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        is_open, opener, closers = carry
        differs = _line(differ, j)
        unlike = differs & (opener ^ _line(top, j))
        closes = unlike & is_open & _line(coins, j >> 1)
        closers = lax.dynamic_update_index_in_dim(closers, closes, j, 0)
        return is_open ^ differs, opener ^ unlike, closers

    def reach_back(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        pending, flips = carry
        j = length - 1 - step
        flip = _line(flips, j) | (pending & _line(differ, j))
        flips = lax.dynamic_update_index_in_dim(flips, flip, j, 0)
        return pending ^ _line(flips, j), flips  # reading back lets XLA update both in place

    first, length = np.uint32(0), jnp.uint32(len(top))
    *_, closers = lax.fori_loop(first, length, close_pairs, (none, none, jnp.zeros_like(top)))
    return lax.fori_loop(first, length, reach_back, (none, closers))[1]


def switch(key: Array, top: Array, differ: Array) -> Array:
    """Pair neighbouring columns, and switch each rectangle that alternates on a coin."""
    left, right = slice(0, -1, 2), slice(1, None, 2)
    alternates = differ[left] & differ[right] & (top[left] ^ top[right])
    flips = jnp.repeat(alternates & random_words(key, alternates.shape), 2, axis=0)
    return jnp.pad(flips, ((0, len(top) % 2), (0, 0)))


RULES: dict[str, Rule] = {"trade": trade, "switch": switch}


def exchange(
    key: Array,
    cells: Array,
    rule: Rule,
    pairs: Array,
    cols: Array,
    *,
    free: Array | None,
    mirror: bool,
) -> Array:
    """Apply a rule to the rows in `pairs` (pair, 2), taking the columns in the order `cols`.

    Only `free` (column, row) cells move. With `mirror`, a flip is also made across the diagonal,
    and no node may be both among the rows and among the columns.
    """
    n, m, words = cells.shape
    upper, lower = (cols[:, None] * m + pairs[:, side][None] for side in (0, 1))
    flat = cells.reshape(n * m, words)
    top = gather(flat, upper)
    differ = top ^ gather(flat, lower)
    if free is not None:
        differ &= spread(gather(free.ravel(), upper) & gather(free.ravel(), lower))[..., None]
    flips = rule(key, top.reshape(len(cols), -1), differ.reshape(len(cols), -1))

    # Each cell looks up its flip, since a gather is much faster than a scatter.
    idle = -n * m  # keeps the slot of a line that took no part negative
    pair_of = jnp.full(m, idle, jnp.int32).at[pairs].set(_iota(len(pairs))[:, None])
    place_of = jnp.full(n, idle, jnp.int32).at[cols].set(_iota(len(cols)) * len(pairs))
    slot = place_of[:, None] + pair_of[None]
    if mirror:
        slot = jnp.maximum(slot, pair_of[:, None] + place_of[None])
    found = gather(flips.reshape(-1, words), jnp.maximum(slot, 0))
    return cells ^ (found & spread(slot >= 0)[..., None])


def reverse_triangles(key: Array, cells: Array, triples: Array, free: Array) -> Array:
    """Switch along the compact hexagon of each (triple, 3) of nodes that forms a one-way cycle."""
    following = jnp.roll(triples, 1, axis=1)
    forward, backward = cells[triples, following], cells[following, triples]
    movable = spread(free[triples, following] & free[following, triples])
    one_way = (forward ^ backward) & movable[..., None]
    cyclic = ~(forward[:, 0] ^ forward[:, 1]) & ~(forward[:, 0] ^ forward[:, 2])
    flips = cyclic & one_way[:, 0] & one_way[:, 1] & one_way[:, 2]
    flips = (flips & random_words(key, flips.shape))[:, None]
    cells = cells.at[triples, following].set(forward ^ flips, unique_indices=True)
    return cells.at[following, triples].set(backward ^ flips, unique_indices=True)


def _iota(length: int) -> Array:
    return lax.iota(np.int32, length)


def _line(values: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False)
