"""Moves that keep the margins, on 32 chains to a word.

`cells` is (row, column, word). Each move is its own inverse and is made on a coin, and which
moves are open does not change when they are made. So a sweep keeps the uniform law whatever rows
and columns the schedule brings together.

The switches are those of Rao, Jana and Bandyopadhyay, "A Markov chain Monte Carlo method for
generating random (0, 1)-matrices with given marginals", Sankhyā A 58 (1996), 225–242. The trade is
a relative of Curveball, which deals out all the places where two rows differ, where this switches
them in pairs: Strona, Nappo, Boccacci, Fattorini and San-Miguel-Ayanz, "A fast and unbiased
procedure to randomize ecological binary matrices with fixed row and column totals", Nature
Communications 5 (2014), 4114.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.packing import carried, spread
from jaxsamp.core.streams import nth_word, random_words
from jaxsamp.core.typed_jax import fori_loop, gather, line_at, with_line


class Crossing(NamedTuple):
    """The places along a pair of lines, which are where the other side's lines cross them."""

    length: Array  # from this one on, no cell can move
    joined: Array | None = None  # (place,) words: whether it is in the stratum of the one before


# (key, first, differ, crossing) -> flips. The arrays are (place, lane), where a lane is one word of
# one pair of lines.
SwitchRule = Callable[[Array, Array, Array, Crossing], Array]
# (place, whether a pair is open, whether this place is unlike its opener) -> whether they switch
_Closes = Callable[[Array, Array, Array], Array]

_ALL = np.uint32(0xFFFFFFFF)


def trade(key: Array, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Pair the successive places where two lines differ, and switch three unlike pairs in four.

    A slow line is seldom offered a switch, so it gains more from such odds than from a fair coin.
    """
    seeds = random_words(key, first.shape[1:])

    def closes(place: Array, is_open: Array, unlike: Array) -> Array:
        return unlike & is_open & (nth_word(seeds, 2 * place) | nth_word(seeds, 2 * place + 1))

    pair_up = _by_prefixes if target.current().counts_launches else _place_by_place
    return pair_up(closes, first, differ, crossing)


def _place_by_place(closes: _Closes, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Return the trade's flips, by one pass forward that closes pairs and one pass back."""
    length, joined = crossing
    none = jnp.zeros_like(first[0])

    def close_pairs(j: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        is_open, opener, closers = carry
        is_open = is_open if joined is None else is_open & line_at(joined, j)
        differs = line_at(differ, j)
        unlike = differs & (opener ^ line_at(first, j))
        closers = with_line(closers, j, closes(j, is_open, unlike))
        return is_open ^ differs, opener ^ unlike, closers

    def reach_back(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        pending, flips = carry
        j = length - 1 - step
        flips = with_line(flips, j, line_at(flips, j) | (pending & line_at(differ, j)))
        return pending ^ line_at(flips, j), flips  # reading back lets XLA update both in place

    zero = np.uint32(0)
    _, _, closers = fori_loop(zero, length, close_pairs, (none, none, jnp.zeros_like(first)))
    _, flips = fori_loop(zero, length, reach_back, (none, closers))
    return flips


def _by_prefixes(closes: _Closes, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Return the same flips as `_place_by_place`, by prefix scans that take few launches."""
    places = lax.iota(jnp.uint32, len(first))[:, None]
    differ &= spread(places < crossing.length)
    joined = _ALL if crossing.joined is None else crossing.joined[:, None]
    keep = jnp.stack([jnp.broadcast_to(joined, first.shape), ~differ], 1)
    both = carried(keep, jnp.stack([differ, differ & first], 1))
    is_open = both[:, 0] ^ differ
    opener = jnp.pad(both[:-1, 1], ((1, 0), (0, 0)))
    closers = closes(places, is_open, differ & (opener ^ first))
    pending = jnp.pad(carried(~differ, closers, reverse=True)[1:], ((0, 1), (0, 0)))
    return closers | (pending & differ)


def switch(key: Array, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Pair neighbouring places, and switch each rectangle that alternates on a coin."""
    left = slice(0, None, 2)
    right = slice(1, None, 2)
    alternates = differ[left] & differ[right] & (first[left] ^ first[right])
    if crossing.joined is not None:
        alternates &= crossing.joined[right, None]
    return jnp.repeat(alternates & random_words(key, alternates.shape), 2, axis=0)


RULES: dict[str, SwitchRule] = {"trade": trade, "switch": switch}


def exchange(
    key: Array,
    cells: Array,
    pairs: Array,
    places: Array,
    length: Array,
    *,
    rule: SwitchRule,
    axis: int,
    free: AnyArray | None,
    strata: Strata | None,
    mirror: bool = False,
) -> Array:
    """Apply a rule to `pairs` (pair, 2) of lines of one axis, crossing them in the order `places`.

    Only `free` (row, column) cells move, and only within a block of the `strata`. With `mirror`, a
    flip is also made across the diagonal, and no node may be among both the pairs and the places.
    """
    *shape, words = cells.shape
    num_cols = shape[1]
    line_step = num_cols if axis == 0 else 1
    place_step = 1 if axis == 0 else num_cols
    first_lines, second_lines = pairs.T
    one = places[:, None] * place_step + first_lines[None] * line_step
    other = places[:, None] * place_step + second_lines[None] * line_step
    flat = cells.reshape(-1, words)
    first = gather(flat, one)
    differ = first ^ gather(flat, other)
    if free is not None:
        both_free = gather(free.ravel(), one) & gather(free.ravel(), other)
        differ &= spread(both_free)[..., None]
    crossing = Crossing(length)
    if strata is not None:
        pair_groups = gather(strata[axis], pairs)
        place_groups = gather(strata[1 - axis], places)
        differ &= spread(pair_groups[:, :1] == pair_groups[:, 1:])
        crossing = Crossing(length, spread(place_groups == jnp.roll(place_groups, 1)))
    flips = rule(key, first.reshape(len(places), -1), differ.reshape(len(places), -1), crossing)

    # Each cell looks up its flip, since a gather is much faster than a scatter.
    idle = -len(flat)  # keeps the slot of a line that took no part negative
    pair_of = _invert(pairs, _iota(len(pairs))[:, None], shape[axis], idle)
    place_of = _invert(places, _iota(len(places)) * len(pairs), shape[1 - axis], idle)
    slot = place_of[:, None] + pair_of[None]
    if mirror:
        slot = jnp.maximum(slot, slot.T)
        found = gather(flips.reshape(-1, words), jnp.maximum(slot, 0))
        return cells ^ (found & spread(slot >= 0)[..., None])
    return cells ^ gather(flips.reshape(-1, words), slot if axis == 1 else slot.T)


def reverse_triangles(
    key: Array, cells: Array, triples: Array, free: AnyArray, strata: Strata | None
) -> Array:
    """Switch along the compact hexagon of each (triple, 3) of nodes that forms a one-way cycle."""
    following = jnp.roll(triples, 1, axis=1)
    forward = cells[triples, following]
    backward = cells[following, triples]
    movable = spread(free[triples, following] & free[following, triples])
    for groups in strata or ():
        movable &= spread(gather(groups, triples) == gather(groups, following))
    one_way = (forward ^ backward) & movable[..., None]
    cyclic = ~(forward[:, 0] ^ forward[:, 1]) & ~(forward[:, 0] ^ forward[:, 2])
    flips = cyclic & one_way[:, 0] & one_way[:, 1] & one_way[:, 2]
    flips = (flips & random_words(key, flips.shape))[:, None]
    cells = cells.at[triples, following].set(forward ^ flips, unique_indices=True)
    return cells.at[following, triples].set(backward ^ flips, unique_indices=True)


def _iota(length: int) -> Array:
    return lax.iota(np.int32, length)


def _invert(lines: Array, numbers: Array, size: int, idle: int) -> Array:
    """Return a table that holds `numbers` at `lines`, and `idle` everywhere else."""
    table = jnp.full(size, idle, jnp.int32).at[lines]
    return table.set(
        numbers, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )
