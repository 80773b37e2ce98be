"""Exactly uniform draws: each walks through the recursion's table, and places a one at each step.

A draw keeps its columns in order of falling need. The table says which class the next one goes to.
A random column of that class changes places with the class's last, and so joins the class below.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Bools, HostArray, Scalar
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.flat_words import FlatWords, flattened, line_offsets, width_for
from jaxsamp.core.jax_internals import LITTLE_UNROLLING, QUICK_TO_COMPILE, under_tracing
from jaxsamp.core.packing import WORD, spread
from jaxsamp.core.padding import aligned_empty, next_power_of_two, pad_matrix, pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import nth_word, random_words
from jaxsamp.core.typed_jax import IN_BOUNDS, fori_loop, gather, in_own_kernel, line_at
from jaxsamp.margins.exact.filling import Filling
from jaxsamp.margins.exact.move_table import MoveTable

# The least room for each array. Spare room costs next to nothing, and lets one program serve.
_LEAST_MOVES = 2**19
_LEAST_ONES = 2**11
_LEAST_COLUMNS = 2**7


class _Walks(NamedTuple):
    """The draws so far."""

    first_move: Array  # (draw,): of its state
    num_moves: Array
    columns: Array  # (place × draw,): the columns' offsets in the buffer, by falling need
    words: Array  # (cell × word,)


@pytree
class ExactDraws:
    """A sampler whose draws are `FlatWords`."""

    table: MoveTable
    blank: AnyArray  # (cell,) words: the cells before any is placed
    change: Scalar  # 1 if ones are placed, and −1 if zeros are
    num_steps: Scalar
    rows: AnyArray  # (step,): the offset of the row that it fills
    columns: AnyArray  # (place,)
    width: int = static()

    @classmethod
    def of(cls, start: Bools, filling: Filling, table: MoveTable) -> "ExactDraws":
        row_offsets, col_offsets = line_offsets(start.shape)
        blank = start.copy()
        varying = blank
        if filling.transposed:
            col_offsets, row_offsets = line_offsets(start.shape)
            varying = blank.T
        varying[np.ix_(filling.rows, filling.cols)] = filling.inverted
        rows = row_offsets[filling.rows].repeat(filling.row_sums)
        columns = col_offsets[filling.cols]
        cells = flattened(pad_matrix(blank))
        return cls(
            table=table._replace(choices=_roomy(table.choices), effects=_roomy(table.effects)),
            blank=spread(cells),
            change=np.array(-1 if filling.inverted else 1).astype(np.uint32),
            num_steps=np.int32(len(rows)),
            rows=pad_to(rows, (_room(len(rows), _LEAST_ONES),)),
            columns=pad_to(columns, (_room(len(columns), _LEAST_COLUMNS),)),
            width=width_for(start.shape) * target.current().widening,
        )

    @property
    def group_size(self) -> int:
        return WORD * self.width

    @property
    def cpu_options(self) -> dict[str, int]:
        return LITTLE_UNROLLING | QUICK_TO_COMPILE

    def draw_group(self, key: Array) -> Group:
        size = self.group_size
        draws = lax.iota(jnp.int32, size)
        bits = self.change << (draws % WORD).astype(jnp.uint32)
        seeds = random_words(key, (2, 2, size))

        def words_at(step: Array) -> Array:
            """Make each word from two seeds, so that a draw has 128 random bits to itself."""
            number = step.astype(jnp.uint32)
            return nth_word(nth_word(seeds[0], number) + seeds[1], number)

        def place_one(step: Array, walks: _Walks) -> _Walks:
            # XLA would repeat the hashes in every gather, and not vectorize them there.
            for_move, for_column = in_own_kernel(lambda: words_at(step))
            slot = walks.first_move + _below(for_move, walks.num_moves)
            threshold, alias = gather(self.table.choices, slot).T
            keeps_slot = for_move * walks.num_moves.astype(jnp.uint32) < threshold
            move = in_own_kernel(lambda: jnp.where(keeps_slot, slot, alias.astype(jnp.int32)))
            first, available, first_move, num_moves = gather(self.table.effects, move).T

            def places() -> Array:
                chosen = first + _below(for_column, available)
                return jnp.stack([chosen, first + available - 1]) * size + draws

            exchanged = in_own_kernel(places)
            taken = gather(walks.columns, exchanged)
            columns = walks.columns.at[exchanged[::-1]].set(taken, **IN_BOUNDS)
            # Draws own separate bits, so adding or subtracting them cannot carry.
            cells = line_at(self.rows, step) + taken[0]
            words = walks.words.at[cells * self.width + (draws >> 5)].add(bits, **IN_BOUNDS)
            return _Walks(first_move, num_moves, columns, words)

        start = _Walks(
            first_move=jnp.zeros(size, jnp.int32),
            num_moves=jnp.full(size, self.table.num_first_moves),
            columns=jnp.repeat(self.columns, size),
            words=jnp.repeat(self.blank, self.width),
        )
        end = fori_loop(np.int32(0), self.num_steps, place_one, start)
        return Group(FlatWords(end.words.reshape(-1, self.width)))


def _below(words: Array, limits: Array) -> Array:
    return lax.mulhi(words, limits.astype(jnp.uint32)).astype(jnp.int32)


def _room(count: int, least: int) -> int:
    return max(count, 1) if under_tracing() else max(next_power_of_two(count), least)


def _roomy(by_move: AnyArray) -> HostArray:
    """Add room that is never read or written, and so takes no memory on a CPU."""
    room = aligned_empty((_room(len(by_move), _LEAST_MOVES), by_move.shape[1]), by_move.dtype)
    room[: len(by_move)] = by_move
    return room
