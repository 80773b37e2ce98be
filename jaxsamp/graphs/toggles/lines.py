"""The rows or the columns of one graph, kept so that their empty parts are never read.

A line is cut into at most 32 blocks of words, and one more word says which blocks hold a tie.
"""

import dataclasses
import functools
import math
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
    """All the rows, or all the columns, of one graph."""

    words: Array  # (line, word, 1)
    degrees: Array  # (line,)
    occupied: Array  # (line,): a bit for each block, which is set if the block holds a tie

    @classmethod
    def of(cls, words: Array) -> "Lines":
        words = _in_whole_blocks(words)
        blocks = words.reshape(len(words), -1, _block_size(words))
        has_ties = (blocks > 0).any(-1).astype(jnp.uint32)
        block_numbers = lax.iota(jnp.uint32, has_ties.shape[1])
        occupied = (has_ties << block_numbers).sum(1, dtype=jnp.uint32)
        return cls(words, node_sets.count(words)[:, 0], occupied)

    def degree(self, line: Array) -> Array:
        return entry(self.degrees, line)

    def has(self, line: Array, node: Array) -> Array:
        return has_bit(self.words, line, node)

    def flip(self, line: Array, node: Array, gain: Array) -> "Lines":
        """Add the node if `gain` is 1, and drop it if −1. If it is 0, nothing changes."""
        place = _word_of(node)
        bit = (gain != 0).astype(jnp.uint32) << _place_in_word(node)
        word = entry(self.words, line, place, 0) ^ bit
        words = _with_entry(self.words, word, line, place, 0)

        block_number = lax.div(place, np.int32(_block_size(self.words)))
        flag = _ONE << block_number.astype(jnp.uint32)
        flags = entry(self.occupied, line)
        has_ties = (_block(words, line, block_number) > 0).any()
        flags = jnp.where(has_ties, flags | flag, flags & ~flag)
        return Lines(
            words,
            _with_entry(self.degrees, self.degree(line) + gain, line),
            _with_entry(self.occupied, flags, line),
        )

    def member(self, line: Array, rank: Array) -> Array:
        """Return the member with `rank` smaller ones before it; any node, if the line is empty."""
        first_word = jnp.int32(0)
        num_words = self.words.shape[1]
        if num_words > MOST_WORDS_READ_WHOLE:
            block_number, rank = self._find_block(line, rank)
            num_words = _block_size(self.words)
            first_word = block_number * num_words

        # Step past each word that has too few members, without a branch.
        place = first_word
        rank_left = rank
        for number in range(num_words - 1):
            rank_left -= _count_bits(entry(self.words, line, first_word + number, 0))
            place = place + (rank_left >= 0)
            rank = jnp.where(rank_left >= 0, rank_left, rank)
        word = entry(self.words, line, place, 0)
        return jnp.where(word > 0, WORD * place + node_sets.bit_of(word, rank), 0)

    def _find_block(self, line: Array, rank: Array) -> tuple[Array, Array]:
        """Return the block that holds the member of this rank, and its rank within that block."""

        def members_in_first(blocks: Array) -> Array:
            return node_sets.count(_block(self.words, line, _lowest_bit(blocks)))[0]

        def is_in_later_block(carry: tuple[Array, Array]) -> Array:
            blocks, rank = carry
            return (blocks > 0) & (members_in_first(blocks) <= rank)

        def skip_block(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            blocks, rank = carry
            return _without_lowest_bit(blocks), rank - members_in_first(blocks)

        occupied = entry(self.occupied, line)
        blocks, rank = lax.while_loop(is_in_later_block, skip_block, (occupied, rank))
        return _lowest_bit(blocks), rank

    def without(self, line: Array, *left_out: Array) -> "SparseSet":
        """Return a line as a lazy set, with some nodes left out."""
        size = _block_size(self.words)

        def block(number: Array) -> Array:
            words = _block(self.words, line, number)
            for node in left_out:
                words &= ~node_sets.only(node - WORD * size * number, words)
            return words

        return SparseSet(block, entry(self.occupied, line), size, self.words.shape[1:])


@dataclasses.dataclass(frozen=True)
class SparseSet(node_sets.LazySet):
    """A set of nodes of which only the occupied blocks are ever read."""

    block: Callable[[Array], Array]  # its number -> (word, 1)
    occupied: Array
    block_size: int
    shape: Shape

    def __and__(self, other: "SparseSet | Array") -> "SparseSet":
        if isinstance(other, SparseSet):
            other_block = other.block
            occupied = self.occupied & other.occupied
        else:
            other_block = functools.partial(_block, other[None], 0)
            occupied = self.occupied

        def block(number: Array) -> Array:
            return self.block(number) & other_block(number)

        return dataclasses.replace(self, block=block, occupied=occupied)

    def count(self) -> Array:
        def add(number: Array, total: Array) -> Array:
            return total + node_sets.count(self.block(number))

        return _over_bits(self.occupied, add, jnp.zeros(1, jnp.int32))

    def over_members(self, visit: Callable[[Array, T], T], carry: T) -> T:
        """Fold `visit(node, carry)` over the members, in increasing order."""

        def visit_block(number: Array, carry: T) -> T:
            block = self.block(number)[:, 0]

            def visit_word(place: Array, carry: T) -> T:
                first = WORD * (number * self.block_size + place)
                return _over_bits(entry(block, place), lambda bit, x: visit(first + bit, x), carry)

            return fori_loop(jnp.int32(0), jnp.int32(self.block_size), visit_word, carry)

        return _over_bits(self.occupied, visit_block, carry)


def entry(values: Array, *index: Array | int) -> Array:
    """Return `values[index]`, as a plain load with no handling of negative indices."""
    starts = [jnp.int32(place) for place in index]
    one = lax.dynamic_slice(values, starts, (1,) * len(index), allow_negative_indices=False)
    return one.reshape(())


def has_bit(words: Array, line: Array, node: Array) -> Array:
    """Return whether a node is in one line of (line, word, 1) words."""
    word = entry(words, line, _word_of(node), 0)
    return (word >> _place_in_word(node)) & 1 > 0


def _word_of(node: Array) -> Array:
    return node >> 5  # a word holds 2**5 nodes


def _place_in_word(node: Array) -> Array:
    return (node & 31).astype(jnp.uint32)


def _with_entry(values: Array, value: Array, *index: Array | int) -> Array:
    starts = [jnp.int32(place) for place in index]
    one = value.reshape((1,) * len(index))
    return lax.dynamic_update_slice(values, one, starts, allow_negative_indices=False)


def _block_size(words: Array) -> int:
    """Return the number of words in a block, such that a line has at most 32 blocks."""
    return math.ceil(words.shape[1] / WORD)


def _in_whole_blocks(words: Array) -> Array:
    num_lines, width, _ = words.shape
    if width <= MOST_WORDS_READ_WHOLE:  # part of a vector is slow to load and store
        return pad_to(words, (num_lines, next_power_of_two(width), 1))
    size = _block_size(words)
    return pad_to(words, (num_lines, size * math.ceil(width / size), 1))


def _block(words: Array, line: Array | int, number: Array) -> Array:
    size = _block_size(words)
    starts = (jnp.int32(line), number * size, jnp.int32(0))
    return lax.dynamic_slice(words, starts, (1, size, 1), allow_negative_indices=False)[0]


def _over_bits(word: Array, visit: Callable[[Array, T], T], carry: T) -> T:
    """Fold `visit(place, carry)` over the places of a word's ones, from the lowest."""

    def has_bits_left(state: tuple[Array, T]) -> Array:
        bits, _ = state
        return bits > 0

    def visit_lowest(state: tuple[Array, T]) -> tuple[Array, T]:
        bits, carry = state
        return _without_lowest_bit(bits), visit(_lowest_bit(bits), carry)

    _, carry = lax.while_loop(has_bits_left, visit_lowest, (word, carry))
    return carry


def _count_bits(word: Array) -> Array:
    return lax.population_count(word).astype(jnp.int32)


def _lowest_bit(word: Array) -> Array:
    """Return the place of the lowest one. Subtracting 1 turns just the zeros below it to ones."""
    return _count_bits(~word & (word - 1))


def _without_lowest_bit(word: Array) -> Array:
    """Clear the lowest one. Subtracting 1 clears it, and leaves the bits above it as they are."""
    return word & (word - 1)
