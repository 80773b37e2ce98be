"""The faster chain behind `"edges"`, for a matrix with short lines on at least one side.

The ones are listed line by line along that side, and a chain holds only the number of each one's
crossing line, its *head*. Those numbers are sliced into bits, with 32 chains to a word. In a sweep
all chains pair up the same places, and exchange their heads on their own coins.

Two ones can clash only within a line, so clashes are found by comparing the list with shifted
copies of itself. A place wants two cells, its old one and its new one, and they are the same two
after an exchange. It may move only if no earlier place wants either, and no later one holds the
new one. So who may move does not change when they do, and the uniform law is kept.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.packing import WORD, spread
from jaxsamp.core.padding import next_power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import nth_word, offset, random_words
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.core.typed_jax import fori_loop, gather, in_own_kernel
from jaxsamp.margins.structure.costs import TILE
from jaxsamp.margins.structure.edge_draws import as_draw
from jaxsamp.margins.structure.edge_list import EdgeList, Stretches, Twins
from jaxsamp.margins.structure.schedule import random_index, reflected

_GROUP_EDGES = 2**24  # in a group's draws


class SlicedState(NamedTuple):
    heads: AnyArray  # (edge, bit, word)
    moved: AnyArray  # (edge, word): whether this one has ever been exchanged, or never can be


class _ListPlaces(NamedTuple):
    """These arrays have an entry for each place of the list, and all chains share them."""

    line: AnyArray
    line_sum: AnyArray
    num_before: AnyArray  # in its line
    order: AnyArray  # a shuffle, so that ones which share a line do not go on together
    place_in_order: AnyArray


@pytree
class SlicedChains:
    """A sampler that runs one chain for each draw. Its draws are (edge, 2), with −1 for padding."""

    count: Scalar
    places: _ListPlaces
    stretches: Stretches
    side: Scalar  # 0 if the lines are rows, 1 if they are columns
    twins: Twins | None
    state: SlicedState
    first_sweep: Scalar
    sweeps: Scalar
    directed: bool = static()
    # If this is given, it bounds the lines' sums, and the whole list is one tile.
    longest_line: int | None = static()

    @classmethod
    def from_start(cls, edges: EdgeList, sweeps: Scalar) -> "SlicedChains":
        assert edges.runs is not None
        xp = array_module(edges)
        side = edges.lines.light
        first, end = edges.runs
        order = edges.orders[0]
        line_sums = end - first
        places = _ListPlaces(
            line=edges.pairs[:, side].astype(np.int32),
            line_sum=line_sums.astype(np.int32),
            num_before=(np.arange(edges.length) - first).astype(np.int32),
            order=order.astype(np.int32),
            place_in_order=order.argsort().astype(np.int32),
        )
        words = group_size(_GROUP_EDGES / WORD / edges.length, 4, 8)
        heads = sliced_heads(edges, edges.pairs)
        moved = spread(edges.stuck)
        state = SlicedState(
            heads=xp.broadcast_to(heads[..., None], (*heads.shape, words)),
            moved=xp.broadcast_to(moved[:, None], (*moved.shape, words)),
        )
        return cls(
            count=np.int32(edges.count),
            places=places,
            stretches=edges.stretches,
            side=np.int32(side),
            twins=edges.twins,
            state=state,
            first_sweep=np.int32(0),
            sweeps=sweeps,
            directed=edges.kind == "directed",
            longest_line=_longest_line(line_sums),
        )

    @property
    def group_size(self) -> int:
        return WORD * self.state.moved.shape[-1]

    @property
    def real(self) -> Array:
        """Which places of the list hold ones, and not padding."""
        return jnp.arange(len(self.state.moved)) < self.count

    @property
    def padding(self) -> int:
        """The number of places that are added at each end of a list before it is shifted.

        A slice that reached past either end would be moved back inside.
        """
        return self.longest_line or TILE

    def draw_group(self, key: Array) -> Group:
        def step(time: Array, carry: tuple[Array, SlicedState]) -> tuple[Array, SlicedState]:
            salts, state = carry
            # The salts are made a sweep ahead, or XLA would generate them again for every edge.
            return self._salts(key, time + 1), self._sweep(salts, state)

        first_salts = self._salts(key, self.first_sweep)
        _, state = fori_loop(self.first_sweep, self.sweeps, step, (first_salts, self.state))
        keys = jax.random.split(offset(key, self.sweeps, 1), self.group_size)
        finish = functools.partial(as_draw, real=self.real, twins=self.twins)
        draws = jax.vmap(finish)(keys, self.pairs(state, self.group_size))
        return Group(draws, state=state)

    def pairs(self, state: SlicedState, num_chains: int) -> Array:
        """Return the (chain, edge, 2) lists of the first `num_chains` chains."""
        words = jnp.asarray(state.heads)[..., : math.ceil(num_chains / WORD)]
        planes = in_own_kernel(lambda: words.transpose(2, 1, 0))[:, None]
        chains = lax.iota(jnp.uint32, WORD)[:, None]

        def bit(place: int) -> Array:
            return (planes[:, :, place] >> chains & 1) << place

        heads = in_own_kernel(lambda: functools.reduce(jnp.add, map(bit, range(words.shape[1]))))
        heads = heads.reshape(-1, len(words))[:num_chains].astype(jnp.int32)
        is_line = np.arange(2, dtype=np.int32) == self.side
        return jnp.where(is_line, self.places.line[:, None], heads[..., None])

    def _salts(self, key: Array, time: Scalar) -> Array:
        return random_words(offset(key, time), (3, self.group_size // WORD))

    def _sweep(self, salts: Array, state: SlicedState) -> SlicedState:
        slots = lax.iota(jnp.int32, len(state.moved))
        own, partner = in_own_kernel(lambda: self._schedule(slots, salts[0]))

        def padded_sources() -> tuple[Array, Array]:
            offered = gather(own, partner)
            return jnp.pad(own, self.padding), jnp.pad(offered, self.padding)

        old_places, new_places = in_own_kernel(padded_sources)

        def old_and_new() -> tuple[Array, Array]:
            return gather(state.heads, old_places), gather(state.heads, new_places)

        old, new = in_own_kernel(old_and_new)
        wins = self._contest(old, new)

        def in_new_order() -> tuple[Array, Array]:
            return gather(wins, partner), gather(state.moved, own)

        partner_wins, moved = in_own_kernel(in_new_order)
        # One pair in four stays, by chance. These coins are all that sets the chains apart.
        pair = jnp.minimum(slots, partner).astype(jnp.uint32)[:, None]
        coins = nth_word(salts[1], pair) | nth_word(salts[2], pair)
        moves = in_own_kernel(lambda: wins & partner_wins & coins)
        old = old[self.padding : -self.padding]
        new = new[self.padding : -self.padding]
        return SlicedState(old ^ ((old ^ new) & moves[:, None]), moved | moves)

    def _schedule(self, slots: Array, salts: Array) -> tuple[Array, Array]:
        """Return the one that each place takes in this sweep, and the place's partner."""
        places = self.places
        # Each line is rotated, so that none of its ones is always the last.
        turn = random_index(salts[0], places.line_sum)
        wraps = places.num_before + turn >= places.line_sum
        own = slots + turn - wraps * places.line_sum
        stretches = self.stretches
        opposite = reflected(salts[1], places.place_in_order, stretches.first, stretches.size)
        return own, gather(places.order, jnp.where(self.real, opposite, slots))

    def _contest(self, old: Array, new: Array) -> Array:
        """Return, as (edge, word), whether a place may give up its old cell for its new one."""
        places = self.places
        length, bits, words = self.state.heads.shape

        size = TILE if self.longest_line is None else length
        padding = self.padding

        def one_tile(number: Scalar, wins: Array) -> Array:
            def tile(values: AnyArray, shift: Scalar = 0) -> Array:
                start = number * TILE + shift
                return lax.dynamic_slice_in_dim(values, start, size, allow_negative_indices=False)

            def compare(gap: Array, so_far: Array) -> Array:
                own_old = tile(old, padding)
                own_new = tile(new, padding)
                earlier_old = tile(old, padding - gap)
                earlier_new = tile(new, padding - gap)
                unwanted = _differ(own_new, earlier_new) & _differ(own_new, earlier_old)
                unwanted &= _differ(own_old, earlier_new)
                vacant = _differ(own_new, tile(old, padding + gap))
                num_before = tile(places.num_before)[:, None]
                num_after = tile(places.line_sum)[:, None] - 1 - num_before
                unwanted |= spread(num_before < gap)
                return so_far & unwanted & (vacant | spread(num_after < gap))

            valid = _differ(tile(old, padding), tile(new, padding))
            if self.directed:
                own_node = _as_bits(tile(places.line), bits)[..., None]
                valid &= _differ(tile(new, padding), own_node)
            if self.longest_line is None:
                longest: Scalar = tile(places.line_sum).max()
            else:
                longest = np.int32(self.longest_line)
            valid = fori_loop(np.int32(1), longest, compare, valid)
            return lax.dynamic_update_slice_in_dim(wins, valid, number * TILE, 0)

        none = jnp.zeros((length, words), jnp.uint32)
        if self.longest_line is not None:
            return one_tile(0, none) & spread(self.real)[:, None]
        num_tiles = (self.count + (TILE - 1)) // TILE
        return fori_loop(np.int32(0), num_tiles, one_tile, none)


def sliced_heads(edges: EdgeList, pairs: AnyArray) -> AnyArray:
    """Slice the heads of (..., edge, 2) pairs into (..., edge, bit) words, alike in every chain."""
    crossing = 1 - edges.lines.light
    bits = (len(edges.lines.ranks[crossing]) - 1).bit_length()
    return _as_bits(pairs[..., crossing], bits)


def _longest_line(line_sums: AnyArray) -> int | None:
    if is_traced(line_sums) or not target.current().counts_launches:
        return None
    return next_power_of_two(int(line_sums.max()))


def _as_bits(numbers: AnyArray, bits: int) -> AnyArray:
    return spread(numbers[..., None] >> np.arange(bits, dtype=np.int32) & 1 > 0)


def _differ(first: Array, second: AnyArray) -> Array:
    """Return the chains in which two (place, bit, word) numbers differ, as (place, word)."""
    # A reduction is vectorized, and an unrolled loop is not.
    return jnp.bitwise_or.reduce(first ^ second, axis=1)
