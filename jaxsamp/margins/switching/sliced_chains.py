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
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.execution.plan import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.packing import WORD, spread
from jaxsamp.core.padding import next_power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import nth_word, offset, random_words
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.core.typed_jax import fori_loop, gather, in_own_kernel
from jaxsamp.margins.structure.costs import TILE
from jaxsamp.margins.structure.edge_draws import as_draw
from jaxsamp.margins.structure.edge_list import EdgeList, Stretches
from jaxsamp.margins.structure.schedule import random_index, reflected

_GROUP_EDGES = 2**24  # in a group's draws


class SlicedState(NamedTuple):
    heads: AnyArray  # (edge, bit, word)
    moved: AnyArray  # (edge, word): whether this one has ever been exchanged, or never can be


class _Places(NamedTuple):
    """What all chains share, for each place of the list."""

    line: AnyArray
    line_sum: AnyArray
    num_before: AnyArray  # in its line
    order: AnyArray  # a shuffle, so that ones which share a line do not go on together
    place_in_order: AnyArray


@pytree
class SlicedChains:
    """A sampler that runs one chain for each draw. Its draws are (edge, 2), with −1 for padding."""

    count: Scalar
    places: _Places
    stretches: Stretches
    side: Scalar  # 0 if the lines are rows, 1 if they are columns
    twins: AnyArray | None
    state: SlicedState
    first_sweep: Scalar
    sweeps: Scalar
    directed: bool = static()
    reach: int | None = static()  # if given, it bounds the lines' sums, and the list is one tile

    @classmethod
    def from_start(cls, edges: EdgeList, sweeps: Scalar) -> "SlicedChains":
        assert edges.runs is not None
        xp = array_module(edges)
        side = edges.lines.light
        first, end = edges.runs
        order = edges.orders[0]
        num_before = np.arange(edges.length) - first
        places = edges.pairs[:, side], end - first, num_before, order, order.argsort()
        words = group_size(_GROUP_EDGES / WORD / edges.length, 4, 8)
        heads = sliced_heads(edges, edges.pairs)[..., None]
        state = heads, spread(edges.stuck)[:, None]
        return cls(
            np.int32(edges.count),
            _Places(*(x.astype(np.int32) for x in places)),
            edges.stretches,
            np.int32(side),
            edges.twins,
            SlicedState(*(xp.broadcast_to(x, (*x.shape[:-1], words)) for x in state)),
            np.int32(0),
            sweeps,
            edges.kind == "directed",
            _reach(end - first),
        )

    @property
    def group_size(self) -> int:
        return WORD * self.state.moved.shape[-1]

    @property
    def real(self) -> Array:
        return jnp.arange(len(self.state.moved)) < self.count

    @property
    def margin(self) -> int:
        """A slice that reached past either end of a list would be moved back inside."""
        return self.reach or TILE

    def draw_group(self, key: Array) -> Group:
        def step(time: Array, carry: tuple[Array, SlicedState]) -> tuple[Array, SlicedState]:
            # Made a sweep ahead, or XLA would generate them again for every edge.
            return self._salts(key, time + 1), self._sweep(*carry)

        start = self._salts(key, self.first_sweep), self.state
        state = fori_loop(self.first_sweep, self.sweeps, step, start)[1]
        keys = jax.random.split(offset(key, 0, 1), self.group_size)
        finish = functools.partial(as_draw, real=self.real, twins=self.twins)
        return Group(jax.vmap(finish)(keys, self.pairs(state, self.group_size)), state=state)

    def pairs(self, state: SlicedState, num_chains: int) -> Array:
        """(chain, edge, 2), for the first chains."""
        words = jnp.asarray(state.heads)[..., : -(-num_chains // WORD)]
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
        sources = in_own_kernel(
            lambda: [jnp.pad(x, self.margin) for x in (own, gather(own, partner))]
        )
        old, new = in_own_kernel(lambda: [gather(state.heads, x) for x in sources])
        wins = self._contest(old, new)
        partner_wins, moved = in_own_kernel(
            lambda: (gather(wins, partner), gather(state.moved, own))
        )
        # One pair in four stays, by chance. These coins are all that sets the chains apart.
        pair = jnp.minimum(slots, partner).astype(jnp.uint32)[:, None]
        coins = nth_word(salts[1], pair) | nth_word(salts[2], pair)
        moves = in_own_kernel(lambda: wins & partner_wins & coins)
        old, new = (x[self.margin : -self.margin] for x in (old, new))
        return SlicedState(old ^ ((old ^ new) & moves[:, None]), moved | moves)

    def _schedule(self, slots: Array, salts: Array) -> tuple[Array, Array]:
        """The one that each place takes, and its partner."""
        places = self.places
        # Each line is rotated, so that none of its ones is always the last.
        turn = random_index(salts[0], places.line_sum)
        wraps = places.num_before + turn >= places.line_sum
        own = slots + turn - wraps * places.line_sum
        opposite = reflected(salts[1], places.place_in_order, *self.stretches[:2])
        return own, gather(places.order, jnp.where(self.real, opposite, slots))

    def _contest(self, old: Array, new: Array) -> Array:
        """(edge, word): whether a place may give up its old cell for its new one."""
        places = self.places
        length, bits, words = self.state.heads.shape

        size = TILE if self.reach is None else length
        margin = self.margin

        def one_tile(number: Scalar, wins: Array) -> Array:
            def tile(values: AnyArray, shift: Scalar = 0) -> Array:
                start = number * TILE + shift
                return lax.dynamic_slice_in_dim(values, start, size, allow_negative_indices=False)

            def compare(gap: Array, so_far: Array) -> Array:
                own_old = tile(old, margin)
                own_new = tile(new, margin)
                earlier_old = tile(old, margin - gap)
                earlier_new = tile(new, margin - gap)
                unwanted = _differ(own_new, earlier_new) & _differ(own_new, earlier_old)
                unwanted &= _differ(own_old, earlier_new)
                vacant = _differ(own_new, tile(old, margin + gap))
                num_before = tile(places.num_before)[:, None]
                num_after = tile(places.line_sum)[:, None] - 1 - num_before
                unwanted |= spread(num_before < gap)
                return so_far & unwanted & (vacant | spread(num_after < gap))

            valid = _differ(tile(old, margin), tile(new, margin))
            if self.directed:
                valid &= _differ(tile(new, margin), _as_bits(tile(places.line), bits)[..., None])
            longest = tile(places.line_sum).max() if self.reach is None else np.int32(self.reach)
            valid = fori_loop(np.int32(1), longest, compare, valid)
            return lax.dynamic_update_slice_in_dim(wins, valid, number * TILE, 0)

        none = jnp.zeros((length, words), jnp.uint32)
        if self.reach is not None:
            return one_tile(0, none) & spread(self.real)[:, None]
        return fori_loop(np.int32(0), (self.count + (TILE - 1)) // TILE, one_tile, none)


def sliced_heads(edges: EdgeList, pairs: AnyArray) -> AnyArray:
    """(..., edge, bit): words in which every chain has these (..., edge, 2) pairs."""
    crossing = 1 - edges.lines.light
    bits = (len(edges.lines.ranks[crossing]) - 1).bit_length()
    return _as_bits(pairs[..., crossing], bits)


def _reach(line_sums: AnyArray) -> int | None:
    if is_traced(line_sums) or not target.current().counts_launches:
        return None
    return next_power_of_two(int(line_sums.max()))


def _as_bits(numbers: AnyArray, bits: int) -> AnyArray:
    return spread(numbers[..., None] >> np.arange(bits, dtype=np.int32) & 1 > 0)


def _differ(first: Array, second: AnyArray) -> Array:
    """Of two (place, bit, word) numbers. A reduction is vectorized, and an unrolled loop is not."""
    return jnp.bitwise_or.reduce(first ^ second, axis=1)
