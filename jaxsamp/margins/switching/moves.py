"""Moves that keep the margins, on 32 chains to a word.

`cells` is (row, column, word). Each move is its own inverse and is made on a coin, and which
moves are open does not change when they are made. So a sweep keeps the uniform law whatever rows
and columns the schedule brings together. For a law with scores, see `freezing.py`.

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
from jaxsamp.core.aliases import AnyArray, Flag, Scalar
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.packing import carried, spread
from jaxsamp.core.streams import nth_word, random_words
from jaxsamp.core.typed_jax import fori_loop, gather, line_at, with_line
from jaxsamp.margins.switching.freezing import unfrozen


class Crossing(NamedTuple):
    """The places along a pair of lines, which are where the other side's lines cross them."""

    length: Array  # from this one on, no cell can move
    joined: Array | None = None  # (place,) words: whether it is in the stratum of the one before


class Coins(NamedTuple):
    """The random words from which a group's coins and schedule are hashed, turn by turn."""

    of_chains: Array  # (2, word)
    of_schedule: Array  # (2,)

    @classmethod
    def of(cls, key: Array, width: int) -> "Coins":
        words = random_words(key, (2, width + 1))
        return cls(words[:, :width], words[:, width])

    def for_chains(self, time: Array, turn: Scalar, tuples: Array) -> Array:
        """Return a word of coins for these tuples of lines, which broadcast against the words."""
        return _hashed(self.of_chains, time, turn, tuples)

    def for_schedule(self, time: Array, turn: Scalar) -> Array:
        return _hashed(self.of_schedule, time, turn, np.uint32(0))


def _hashed(words: Array, time: Array, turn: Scalar, numbers: AnyArray | np.uint32) -> Array:
    count_of_turn = jnp.asarray(_TURNS_A_SWEEP * time + turn).astype(jnp.uint32)
    return nth_word(nth_word(words[0], count_of_turn) + words[1], jnp.asarray(numbers, jnp.uint32))


# (seeds, first, differ, crossing) -> flips. There is a seed for each lane, which is one word of one
# pair of lines, and the other arrays are (place, lane).
SwitchRule = Callable[[Array, Array, Array, Crossing], Array]

# In turn 0 of a sweep the columns trade, and in turn 1 the rows.
TRIANGLE_TURN = 2
_ROLE_TURN = 3
_TURNS_A_SWEEP = 4
_ALL = np.uint32(0xFFFFFFFF)


def pairs_alike(is_row: Flag, time: Array, turn: Scalar) -> Array:
    """Tell which lines are to meet others of similar sums in this turn.

    Such lines trade most, so each side is paired that way on every other sweep.
    """
    return jnp.asarray((is_row == (turn == 1)) & (time & 1 == turn))


def with_roles_drawn(coins: Coins, time: Array, places: Array) -> Array:
    """Exchange on a coin the two halves of each four places of an undirected graph's order.

    The first two then trade. A stratum may have just two nodes, which must take either role.
    """
    quads = (places >> 2).astype(jnp.uint32)
    return places ^ (nth_word(coins.for_schedule(time, _ROLE_TURN), quads) & 2).astype(jnp.int32)


def trade(seeds: Array, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Pair the successive places where two lines differ, and switch three unlike pairs in four.

    A slow line is seldom offered a switch, so it gains more from such odds than from a fair coin.
    Neighbouring places may share a word of coins, since they never both close a pair.
    """
    pair_up = _by_prefix_scans if target.current().counts_launches else _place_by_place
    return pair_up(seeds, first, differ, crossing)


def _place_by_place(seeds: Array, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Pass forward to close pairs of places, and back to flip the places that opened them."""
    length, joined = crossing
    none = jnp.zeros_like(seeds)

    def close_pairs(place: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        is_open, opener, closers = carry
        if joined is not None:
            is_open &= line_at(joined, place)
        differs = line_at(differ, place)
        unlike = differs & (opener ^ line_at(first, place))
        coins = nth_word(seeds, place) | nth_word(seeds, place + 1)
        return (
            is_open ^ differs,
            opener ^ unlike,
            with_line(closers, place, unlike & is_open & coins),
        )

    def reach_back(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        pending, flips = carry
        place = length - 1 - step
        flips = with_line(flips, place, line_at(flips, place) | (pending & line_at(differ, place)))
        return pending ^ line_at(flips, place), flips  # reading back lets XLA update both in place

    zero = np.uint32(0)
    *_, closers = fori_loop(zero, length, close_pairs, (none, none, jnp.zeros_like(first)))
    _, flips = fori_loop(zero, length, reach_back, (none, closers))
    return flips


def _by_prefix_scans(seeds: Array, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Make the same two passes in a few launches."""
    places = lax.iota(jnp.uint32, len(first))[:, None]
    differ &= spread(places < crossing.length)
    joined = _ALL if crossing.joined is None else crossing.joined[:, None]
    keep = jnp.stack([jnp.broadcast_to(joined, first.shape), ~differ], 1)
    both = carried(keep, jnp.stack([differ, differ & first], 1))
    is_open = both[:, 0] ^ differ
    opener = jnp.pad(both[:-1, 1], ((1, 0), (0, 0)))
    coins = nth_word(seeds, places) | nth_word(seeds, places + 1)
    closers = is_open & differ & (opener ^ first) & coins
    pending = jnp.pad(carried(~differ, closers, reverse=True)[1:], ((0, 1), (0, 0)))
    return closers | (pending & differ)


def switch(seeds: Array, first: Array, differ: Array, crossing: Crossing) -> Array:
    """Pair neighbouring places, and switch each rectangle that alternates on a coin."""
    left = slice(0, None, 2)
    right = slice(1, None, 2)
    alternates = differ[left] & differ[right] & (first[left] ^ first[right])
    if crossing.joined is not None:
        alternates &= crossing.joined[right, None]
    coins = nth_word(seeds, lax.iota(jnp.uint32, len(alternates))[:, None])
    return jnp.repeat(alternates & coins, 2, axis=0)


RULES: dict[str, SwitchRule] = {"trade": trade, "switch": switch}


def exchange(
    seeds: Array,
    cells: Array,
    pairs: Array,
    places: Array,
    length: Array,
    *,
    rule: SwitchRule,
    axis: int,
    free: AnyArray | None,
    strata: Strata | None,
    scores: AnyArray | None,
    mirror: bool = False,
) -> Array:
    """Apply a rule to `pairs` (pair, 2) of lines of one axis, crossing them in the order `places`.

    The `seeds` are (pair, word). Only `free` (row, column) cells move, and only within a block of
    the `strata`. With `mirror`, a flip is also made across the diagonal, and no node may be among
    both the pairs and the places.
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
    if scores is not None:
        gaps = gather(scores.ravel(), one) - gather(scores.ravel(), other)
        numbers = _iota(len(places))[:, None, None]
        differ = unfrozen(seeds, numbers, first, differ, gaps[..., None])
    by_lane = len(places), -1
    flips = rule(seeds.ravel(), first.reshape(by_lane), differ.reshape(by_lane), crossing)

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
    coins: Array,
    cells: Array,
    triples: Array,
    free: AnyArray,
    strata: Strata | None,
    scores: AnyArray | None,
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
    flips &= coins
    if scores is not None:
        nodes = list(triples.T)
        gaps = gap_of_triangle(lambda tail, head: gather(scores, (tail, head)), nodes)
        flips = unfrozen(coins, jnp.uint32(0), ~forward[:, 0], flips, gaps[:, None])
    flips = flips[:, None]
    cells = cells.at[triples, following].set(forward ^ flips, unique_indices=True)
    return cells.at[following, triples].set(backward ^ flips, unique_indices=True)


def gap_of_triangle(score: Callable[[Array, Array], Array], nodes: list[Array]) -> Array:
    """Return the score of the cycle through three nodes in this order, less that of its reverse."""
    a, b, c = nodes
    return (score(a, b) - score(b, a)) + (score(b, c) - score(c, b)) + (score(c, a) - score(a, c))


def _iota(length: int) -> Array:
    return lax.iota(np.int32, length)


def _invert(lines: Array, numbers: Array, size: int, idle: int) -> Array:
    """Return a table that holds `numbers` at `lines`, and `idle` everywhere else."""
    table = jnp.full(size, idle, jnp.int32).at[lines]
    return table.set(
        numbers, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )
