"""Sets of nodes, 32 to a word. A set is (word, chain); a graph's rows are (node, word, chain)."""

import abc
import functools
import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import A, HostArray, Shape
from jaxsamp.core.packing import CACHE_BYTES, WORD, Compact, pack, unpack
from jaxsamp.core.padding import pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.typed_jax import line_at, with_line

_MOST_WORDS_WRITTEN_OUT = 8


class LazySet(abc.ABC):
    """A stand-in for a set under `&` and `count`, which reads words only as they are needed."""

    shape: Shape  # of the set that it stands for

    @abc.abstractmethod
    def count(self) -> Array: ...


def words_for(num_nodes: int) -> int:
    """Return the number of words in a set of so many nodes."""
    return math.ceil(num_nodes / WORD)


def pack_rows(matrix: A) -> A:
    """Pack one bool matrix into (node, word, 1) words."""
    rows, cols = matrix.shape
    padded = pad_to(matrix, (rows, WORD * words_for(cols)))
    return cast(A, pack(padded)[..., None])


def unpack_rows(rows: Array, length: int) -> Array:
    """Unpack (..., word, chain) words into (chain, ..., node) bools."""
    return unpack(jnp.moveaxis(rows, -1, 0))[..., :length]


def only(node: Array | int, like: Array) -> Array:
    """Return the set of one node, which may differ between chains."""
    node = jnp.atleast_1d(node).astype(jnp.uint32)[None]
    words = lax.broadcasted_iota(jnp.uint32, (like.shape[-2], 1), 0)
    return jnp.where(words == node // WORD, np.uint32(1) << node % WORD, np.uint32(0))


def assign(nodes: Array, node: Array, inside: Array) -> Array:
    """Put a node in the sets of the chains where `inside` holds, and take it out of the rest."""
    if target.current().counts_launches:  # a choice fuses with what decides it
        return jnp.where(inside, nodes | only(node, nodes), nodes & ~only(node, nodes))
    place = node.astype(jnp.uint32) // WORD
    bit = np.uint32(1) << node.astype(jnp.uint32) % WORD
    word = line_at(nodes, place)
    return with_line(nodes, place, jnp.where(inside, word | bit, word & ~bit))


def count(nodes: Array) -> Array:
    """Return the size of each chain's set."""
    if isinstance(nodes, LazySet):
        return nodes.count()
    if target.current().counts_launches and nodes.shape[-2] <= _MOST_WORDS_WRITTEN_OUT:
        sizes = lax.population_count(nodes).astype(jnp.int32)
        return functools.reduce(jnp.add, jnp.unstack(sizes, axis=-2))
    # A reduction also ends a fusion. Written out word by word, XLA would redo it for each user.
    return lax.population_count(nodes).astype(jnp.int32).sum(-2, dtype=jnp.int32)


def contains(nodes: Array, node: Array | int) -> Array:
    return count(nodes & only(node, nodes)) > 0


def members(nodes: Array, length: int) -> Array:
    """Return (node, chain) words that are 1 for a member and 0 otherwise."""
    shifts = lax.broadcasted_iota(jnp.uint32, (1, WORD, 1), 1)
    return ((nodes[:, None] >> shifts) & 1).reshape(-1, nodes.shape[-1])[:length]


def first(nodes: Array) -> Array:
    """Return the least member, or a large number for an empty set."""
    # Subtracting 1 turns just the zeros below a word's lowest one to ones.
    trailing_zeros = lax.population_count(~nodes & (nodes - 1)).astype(jnp.int32)
    starts = WORD * lax.broadcasted_iota(jnp.int32, nodes.shape, 0)
    return jnp.where(nodes > 0, starts + trailing_zeros, 2**16).min(0)


def member(nodes: Array, rank: Array) -> Array:
    """Return the member with `rank` smaller ones before it, or 0 for an empty set."""
    sizes = lax.population_count(nodes).astype(jnp.int32)
    is_earlier = np.tri(len(nodes), k=-1, dtype=np.int32).T[..., None]
    rank_in_word = rank[None] - (sizes[:, None] * is_earlier).sum(0, dtype=jnp.int32)
    holds_member = (rank_in_word >= 0) & (rank_in_word < sizes)
    # A word's first node is a multiple of 32, so one number can carry both it and a rank.
    start_and_rank = WORD * lax.broadcasted_iota(jnp.int32, nodes.shape, 0) + rank_in_word
    word = jnp.where(holds_member, nodes, 0).max(0)
    chosen = jnp.where(holds_member, start_and_rank, 0).max(0)
    start = chosen & -WORD
    node = start + bit_of(word, chosen & (WORD - 1))
    return computed_once(jnp.where(word > 0, node, 0))


def bit_of(word: Array, rank: Array) -> Array:
    """Find, by bisection, the place of the one that has `rank` ones below it."""
    node = jnp.zeros_like(rank)
    for width in (16, 8, 4, 2, 1):
        size = lax.population_count(word & np.uint32(2**width - 1)).astype(jnp.int32)
        later = rank >= size
        word = jnp.where(later, word >> width, word)
        node = jnp.where(later, node + width, node)
        rank -= size * later
    return node


def computed_once(values: Array) -> Array:
    """Return the values through a reduction, or XLA would recompute them for every word."""
    return jnp.where(np.array([[True], [False]]), values[None], -1).max(0)


def row_of(rows: Array, node: Array) -> Array:
    """Return the row of a node, which may differ between chains."""
    if node.size == 1:
        node = node.reshape(())
        row = lax.dynamic_index_in_dim(rows, node, keepdims=False, allow_negative_indices=False)
        return cast(Array, row)
    stride = rows[0].size
    within_row = lax.iota(jnp.int32, stride).reshape(rows.shape[1:])
    places = jnp.minimum(node, len(rows) - 1)[None] * stride + within_row
    return rows.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


@pytree
class PackedRows(Compact):
    """Drawn graphs, whose rows stay packed until they are measured or handed to the caller."""

    words: Array  # (draw, node, word)
    length: int = static()
    transposed: bool = static(default=False)

    def one_draw(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.words.shape[1], self.length), bool)

    def unpack(self) -> Array:
        graphs = unpack(self.words)[..., : self.length]
        return graphs.mT if self.transposed else graphs

    def unpack_into(self, target: HostArray, first: int) -> None:
        words = np.ascontiguousarray(self.words[first : first + len(target)], "<u4")
        step = max(CACHE_BYTES // (words[0].size * WORD), 1)
        for low in range(0, len(target), step):
            cells = np.unpackbits(words[low : low + step].view(np.uint8), bitorder="little")
            # As one item, a row loses its padding in one short copy.
            padded_rows = cells.reshape(-1, words.shape[2] * WORD)
            rows = padded_rows[:, : self.length].view(f"V{self.length}")
            graphs = rows.copy().view(bool).reshape(-1, words.shape[1], self.length)
            target[low : low + step] = graphs.mT if self.transposed else graphs
