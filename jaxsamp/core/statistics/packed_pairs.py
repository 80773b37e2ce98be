"""Sums over the pairs of lines of a whole group of draws at once, by population counts.

The draws all have the same row and column sums. The loops are as long as the matrix needs, so one
program serves every shape.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Ints, PyTree
from jaxsamp.core.flat_words import FlatWords, buffer_size, held_shape, line_offsets, room_for_lines
from jaxsamp.core.packing import WORD, spread
from jaxsamp.core.padding import next_power_of_two, pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.exact_sums import ExactSum
from jaxsamp.core.tracing import array_module
from jaxsamp.core.typed_jax import (
    fori_loop,
    gather,
    in_own_kernel,
    line_at,
    map_leaves,
    map_over,
    with_line,
)

T = TypeVar("T")

Sides: TypeAlias = Literal["rows", "either", "both"]
# (places shared, the poorer line's sum, the richer one's) -> two factors of the pair's term
PairTerm = Callable[[Array, Array, Array], tuple[Array, Array]]

_TILE = 4  # lines that meet as many others in one step
_MOST_SHARED_SLOTS = 2**13
_BLOCKS_A_TERM = 3  # a pair's term costs as much as counting so many of its blocks


@pytree
class LinesBySum:
    """The rows and the columns that are not empty, by rising sum, and whose pairs are wanted."""

    sums: AnyArray  # (side, position), with 0 for the padding
    offsets: AnyArray  # (side, position): where `FlatWords` hold the line
    positions: AnyArray  # (side, line): each line's, by its number in the matrix
    counts: AnyArray  # (side,)
    num_single: AnyArray  # (side,): the lines with one one, which no pair can share
    sides: AnyArray  # one or two of 0 for the rows and 1 for the columns
    num_slots: int = static()  # room for one side's lines, 32 cells to a slot

    @classmethod
    def of(cls, row_sums: AnyArray, col_sums: AnyArray, sides: Sides) -> "LinesBySum":
        xp = array_module(row_sums, col_sums)
        shape = len(row_sums), len(col_sums)
        room = room_for_lines(max(shape) + WORD)
        by_side = []
        for own_sums, own_offsets in zip((row_sums, col_sums), line_offsets(shape), strict=True):
            order = xp.argsort(xp.where(own_sums > 0, own_sums, max(shape) + 1), stable=True)
            arrays = own_sums[order], xp.take(own_offsets, order), xp.argsort(order)
            by_side.append([pad_to(x.astype(np.int32), (room,)) for x in arrays])
        sums, offsets, positions = (xp.stack(each) for each in zip(*by_side, strict=True))
        counts = (sums > 0).sum(1, dtype=np.int32)
        num_single = (sums == 1).sum(1, dtype=np.int32)
        chosen = np.array(_side_numbers(shape, sides), np.int32)
        num_slots = _count_slots(shape, _side_numbers(shape, sides))
        return cls(sums, offsets, positions, counts, num_single, chosen, num_slots)


def work_of_pairs(row_sums: Ints, col_sums: Ints, sides: Sides) -> float:
    """Estimate a draw's work, in blocks that are counted for a pair."""
    sums = row_sums, col_sums
    return sum(
        math.comb(np.count_nonzero(sums[side]), 2)
        * (np.count_nonzero(sums[1 - side] > 1) / WORD + _BLOCKS_A_TERM)
        for side in _side_numbers((len(row_sums), len(col_sums)), sides)
    )


class PackedSide(NamedTuple):
    """One side's lines, in every draw of a group. This is what a statistic's pair form is given."""

    slots: Array  # (slot, draw): 32 cells of a line. The lines' first blocks come first
    sums: Array  # (position,)
    num_lines: Array
    num_blocks: Array

    @property
    def num_draws(self) -> int:
        return self.slots.shape[1]

    def sum_over_pairs(self, term: PairTerm) -> ExactSum:
        """Add up a term over the pairs of lines that are not empty, for each draw."""

        def add_line(total: ExactSum, of_line: ExactSum, line_sum: Array) -> ExactSum:
            return total.plus(of_line)

        return self.fold_lines(term, add_line, ExactSum.of(jnp.zeros(self.num_draws, jnp.int32)))

    def fold_lines(
        self, term: PairTerm, add_line: Callable[[T, ExactSum, Array], T], total: T
    ) -> T:
        """Add up a term over each line's pairs with the later lines, which are no poorer.

        `add_line` is given the total so far, that sum for one line, and the line's own sum, which
        is 0 for padding. It returns the new total.
        """
        num_tiles = lax.div(self.num_lines + _TILE - 1, np.int32(_TILE))
        places = lax.iota(jnp.int32, _TILE)

        def add_tile(tile: Array, total: T) -> T:
            first = tile * _TILE
            own_sums = _tile_of(self.sums, first)[:, None]

            def meet(other_tile: Array, so_far: ExactSum) -> ExactSum:
                second = other_tile * _TILE
                shared = self._shared(first, second)
                # Sums are written out, since XLA does not vectorize one over the leading axis.
                for place in range(_TILE):
                    later = second + place
                    is_pair = (first + places < later) & (later < self.num_lines)
                    left, right = term(shared[place], own_sums, line_at(self.sums, later))
                    left = jnp.where(is_pair[:, None], left, 0)
                    so_far = so_far.plus(ExactSum.of_products(left, right, axis=()))
                return so_far

            none = ExactSum.of(jnp.zeros((_TILE, self.num_draws), jnp.int32))
            by_line = fori_loop(tile, num_tiles, meet, none)
            for rough, low, line_sum in zip(*by_line, own_sums, strict=True):
                total = add_line(total, ExactSum(rough, low), line_sum)
            return total

        return fori_loop(np.int32(0), num_tiles, add_tile, total)

    def _shared(self, first: Array, second: Array) -> Array:
        """Count what two tiles of lines share, as (second's line, first's line, draw)."""

        def add_block(block: Array, shared: Array) -> Array:
            own = _tile_of(self.slots, block * self.num_lines + first)
            others = _tile_of(self.slots, block * self.num_lines + second)
            return shared + lax.population_count(others[:, None] & own).astype(jnp.int32)

        none = jnp.zeros((_TILE, _TILE, self.num_draws), jnp.int32)
        return fori_loop(np.int32(0), self.num_blocks, add_block, none)


class PairForm(NamedTuple):
    """A statistic that adds up a term over pairs of lines."""

    of_side: Callable[[PackedSide], PyTree]  # gives one number for each draw
    sides: Sides  # with "both", the rows' number and the columns' are added


def over_sides(
    of_side: Callable[[PackedSide], T], lines: LinesBySum, draws: FlatWords | Array
) -> T:
    """Apply a pair form to `FlatWords`, or to (draw, one, 2) lists with −1 for padding."""
    lines = jax.tree.map(jnp.asarray, lines)

    def of_one_side(side: Array) -> T:
        count = line_at(lines.counts, side)
        num_shareable = line_at(lines.counts - lines.num_single, 1 - side)
        num_blocks = lax.div(num_shareable + WORD - 1, np.int32(WORD))
        if isinstance(draws, FlatWords):
            slots = _slots_of_words(jnp.asarray(draws.words), lines, side, num_blocks)
        else:
            slots = _slots_of_lists(draws, lines, side)
        return of_side(PackedSide(slots, line_at(lines.sums, side), count, num_blocks))

    values = map_leaves(sum, map_over(of_one_side, lines.sides))
    if isinstance(draws, FlatWords):  # their slots hold the draws bit by bit, and not word by word
        return map_leaves(lambda x: x.reshape(WORD, -1).T.ravel(), values)
    return values


def _slots_of_words(words: Array, lines: LinesBySum, side: Array, num_blocks: Array) -> Array:
    count = line_at(lines.counts, side)
    own = line_at(lines.offsets, side)
    crossing = line_at(lines.offsets, 1 - side)
    first_place = line_at(lines.num_single, 1 - side)
    end = line_at(lines.counts, 1 - side)
    bits = lax.iota(jnp.uint32, WORD)[:, None]

    def fill(slot: Array, slots: Array) -> Array:
        places = first_place + lax.div(slot, count) * WORD + lax.iota(jnp.int32, WORD)
        cells = line_at(own, lax.rem(slot, count)) + gather(crossing, places)
        block = in_own_kernel(lambda: gather(words, cells) & spread(places < end)[:, None])
        # First the places of a byte come together, for the four draws that lie a byte apart.
        by_byte = in_own_kernel(lambda: _in_bytes(block))
        in_byte = by_byte[:, None] >> (8 * bits[:4, :, None]) & 255
        by_draw = sum(in_byte[byte] << np.uint32(8 * byte) for byte in range(4))
        return with_line(slots, slot, jnp.reshape(by_draw, (WORD, -1)))

    slots = jnp.zeros((lines.num_slots, WORD, words.shape[1]), jnp.uint32)
    return fori_loop(np.int32(0), count * num_blocks, fill, slots).reshape(lines.num_slots, -1)


def _in_bytes(block: Array) -> Array:
    """Turn (place, word) into (eight places, bit of a byte, word), with a place to each bit."""
    eights = block.reshape(4, 8, 1, -1)
    bits = lax.iota(jnp.uint32, 8)[:, None]
    lowest = np.uint32(0x01010101)
    return jnp.asarray(sum((eights[:, place] >> bits & lowest) << place for place in range(8)))


def _slots_of_lists(pairs: Array, lines: LinesBySum, side: Array) -> Array:
    num_draws = len(pairs)
    ends = jnp.maximum(pairs, 0)
    rows = gather(lines.positions[0], ends[..., 0])
    cols = gather(lines.positions[1], ends[..., 1])
    own = jnp.where(side == 0, rows, cols)
    place = jnp.where(side == 0, cols, rows) - line_at(lines.num_single, 1 - side)
    is_shareable = (pairs[..., 0] >= 0) & (place >= 0)
    slot = jnp.where(is_shareable, (place >> 5) * line_at(lines.counts, side) + own, 0)
    bits = is_shareable.astype(jnp.uint32) << (place & 31).astype(jnp.uint32)
    cells = slot * num_draws + lax.iota(jnp.int32, num_draws)[:, None]
    slots = jnp.zeros(lines.num_slots * num_draws, jnp.uint32)
    return slots.at[cells].add(bits, mode="promise_in_bounds").reshape(-1, num_draws)


def _tile_of(values: Array, first: Array) -> Array:
    return lax.dynamic_slice_in_dim(values, first, _TILE, allow_negative_indices=False)


def _side_numbers(shape: tuple[int, int], sides: Sides) -> list[int]:
    return {"rows": [0], "either": [int(shape[1] < shape[0])], "both": [0, 1]}[sides]


def _count_slots(shape: tuple[int, int], sides: list[int]) -> int:
    needed = max(shape[side] * math.ceil(shape[1 - side] / WORD) for side in sides)
    if needed > _MOST_SHARED_SLOTS:
        return needed + _TILE
    usual = buffer_size(math.prod(held_shape(shape))) // (WORD // 2)
    return max(next_power_of_two(needed), min(usual, _MOST_SHARED_SLOTS // 4)) + _TILE
