"""The rows or the columns of one graph, kept so that their empty parts are never read.

A line is cut into at most 32 blocks of words, and one more word says which blocks hold a tie.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import Shape
from jaxsamp.core.packing import WORD
from jaxsamp.core.padding import next_power_of_two, pad_to
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.structure import node_sets

T = TypeVar("T")

MOST_WORDS_READ_WHOLE = 8  # of a line; for a longer one it pays to skip the empty blocks
_ONE = np.uint32(1)


class Lines(NamedTuple):
    words: Array  # (line, word, 1)
    degrees: Array  # (line,)
    occupied: Array  # (line,): a bit for each block

    @classmethod
    def of(cls, words: Array) -> "Lines":
        words = _in_whole_blocks(words)
        size = _block_size(words.shape[1])
        has_ties = (words.reshape(len(words), -1, size) > 0).any(-1).astype(jnp.uint32)
        occupied = (has_ties << lax.iota(jnp.uint32, has_ties.shape[1])).sum(1, dtype=jnp.uint32)
        return cls(words, node_sets.count(words)[:, 0], occupied)

    def degree(self, line: Array) -> Array:
        return entry(self.degrees, line)

    def has(self, line: Array, node: Array) -> Array:
        return has_bit(self.words, line, node)

    def flip(self, line: Array, node: Array, gain: Array) -> "Lines":
        """Add the node if `gain` is 1, and drop it if −1. If it is 0, nothing changes."""
        place = node >> 5
        size = _block_size(self.words.shape[1])
        bit = (gain != 0).astype(jnp.uint32) << (node & 31).astype(jnp.uint32)
        word = entry(self.words, line, place, 0) ^ bit
        words = _with_entry(self.words, word, line, place, 0)
        number = lax.div(place, np.int32(size))
        flag = _ONE << number.astype(jnp.uint32)
        flags = entry(self.occupied, line)
        flags = jnp.where((_block(words, line, number) > 0).any(), flags | flag, flags & ~flag)
        return Lines(
            words,
            _with_entry(self.degrees, self.degree(line) + gain, line),
            _with_entry(self.occupied, flags, line),
        )

    def member(self, line: Array, rank: Array) -> Array:
        """The member with `rank` smaller ones before it. For an empty line it is any node."""
        width = self.words.shape[1]
        size = _block_size(self.words.shape[1])

        def members_in(blocks: Array) -> Array:
            return node_sets.count(_block(self.words, line, _lowest(blocks)))[0]

        def is_further(carry: tuple[Array, Array]) -> Array:
            return (carry[0] > 0) & (members_in(carry[0]) <= carry[1])

        def skip_block(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return carry[0] & carry[0] - 1, carry[1] - members_in(carry[0])

        place = jnp.int32(0)
        if width > MOST_WORDS_READ_WHOLE:
            blocks, rank = lax.while_loop(
                is_further, skip_block, (entry(self.occupied, line), rank)
            )
            place = _lowest(blocks) * size
            width = size
        first = place
        left = rank
        for number in range(width - 1):
            left -= _ones(entry(self.words, line, first + number, 0))
            place = place + (left >= 0)
            rank = jnp.where(left >= 0, left, rank)
        word = entry(self.words, line, place, 0)
        return jnp.where(word > 0, WORD * place + node_sets.bit_of(word, rank), 0)

    def without(self, line: Array, *left_out: Array) -> "SparseSet":
        size = _block_size(self.words.shape[1])

        def block(number: Array) -> Array:
            words = _block(self.words, line, number)
            for node in left_out:
                words &= ~node_sets.only(node - WORD * size * number, words)
            return words

        return SparseSet(block, entry(self.occupied, line), size, self.words.shape[1:])


@dataclasses.dataclass(frozen=True)
class SparseSet(node_sets.LazySet):
    block: Callable[[Array], Array]  # its number -> (word, 1)
    occupied: Array
    block_size: int
    shape: Shape

    def __and__(self, other: "SparseSet | Array") -> "SparseSet":
        if isinstance(other, SparseSet):
            block = other.block
            occupied = self.occupied & other.occupied
        else:
            block = functools.partial(_block, other[None], 0)
            occupied = self.occupied
        return dataclasses.replace(
            self, block=lambda x: self.block(x) & block(x), occupied=occupied
        )

    def count(self) -> Array:
        def add(number: Array, total: Array) -> Array:
            return total + node_sets.count(self.block(number))

        return _over_bits(self.occupied, add, jnp.zeros(1, jnp.int32))

    def over_members(self, visit: Callable[[Array, T], T], carry: T) -> T:
        def visit_block(number: Array, carry: T) -> T:
            block = self.block(number)[:, 0]

            def visit_word(place: Array, carry: T) -> T:
                first = WORD * (number * self.block_size + place)
                return _over_bits(entry(block, place), lambda bit, x: visit(first + bit, x), carry)

            return fori_loop(jnp.int32(0), jnp.int32(self.block_size), visit_word, carry)

        return _over_bits(self.occupied, visit_block, carry)


def entry(values: Array, *index: Array | int) -> Array:
    """`values[index]` as a plain load."""
    starts = [jnp.int32(place) for place in index]
    return lax.dynamic_slice(
        values, starts, (1,) * len(index), allow_negative_indices=False
    ).reshape(())


def has_bit(words: Array, line: Array, node: Array) -> Array:
    return entry(words, line, node >> 5, 0) >> (node & 31).astype(jnp.uint32) & 1 > 0


def _with_entry(values: Array, value: Array, *index: Array | int) -> Array:
    starts = [jnp.int32(place) for place in index]
    one = value.reshape((1,) * len(index))
    return lax.dynamic_update_slice(values, one, starts, allow_negative_indices=False)


def _block_size(words: int) -> int:
    return -(-words // WORD)


def _in_whole_blocks(words: Array) -> Array:
    lines, width, _ = words.shape
    if width <= MOST_WORDS_READ_WHOLE:  # part of a vector is slow to load and store
        return pad_to(words, (lines, next_power_of_two(width), 1))
    return pad_to(words, (lines, width + -width % _block_size(width), 1))


def _block(words: Array, line: Array | int, number: Array) -> Array:
    size = _block_size(words.shape[1])
    starts = jnp.int32(line), number * size, jnp.int32(0)
    return lax.dynamic_slice(words, starts, (1, size, 1), allow_negative_indices=False)[0]


def _over_bits(word: Array, visit: Callable[[Array, T], T], carry: T) -> T:
    def step(state: tuple[Array, T]) -> tuple[Array, T]:
        return state[0] & state[0] - 1, visit(_lowest(state[0]), state[1])

    result: T = lax.while_loop(lambda state: state[0] > 0, step, (word, carry))[1]
    return result


def _ones(word: Array) -> Array:
    return lax.population_count(word).astype(jnp.int32)


def _lowest(word: Array) -> Array:
    return _ones(~word & word - 1)
