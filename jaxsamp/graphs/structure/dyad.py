"""Many graphs in words, and what a term may see of them around one dyad."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.packing import WORD
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.graph_space import GraphSpace

_MOST_WRITTEN_OUT = 64  # terms of a sum


class Graphs(NamedTuple):
    """The packed graph of each of some chains."""

    rows: Array  # (node, word, chain): whom each node points to
    cols: Array | None  # who points to it; None if undirected

    @classmethod
    def of(cls, matrix: AnyArray, space: GraphSpace) -> "Graphs":
        """Pack one bool matrix. A concrete one stays in NumPy until a program takes it."""
        packable = cast(Array, matrix)
        cols = None if space.kind == "undirected" else node_sets.pack_rows(packable.T)
        return cls(node_sets.pack_rows(packable), cols)

    @property
    def incoming(self) -> Array:
        return self.rows if self.cols is None else self.cols

    def with_row(self, i: Array, row: Array) -> "Graphs":
        """Replace node i's row, and its bit in the lines that cross it."""
        lines = self.incoming
        word = i // WORD
        shift = (i % WORD).astype(jnp.uint32)
        words_with_i = lax.dynamic_index_in_dim(lines, word, 1, keepdims=False)
        others = words_with_i & ~(jnp.uint32(1) << shift)
        crossing = others | (node_sets.members(row, len(lines)) << shift)
        lines = lax.dynamic_update_index_in_dim(lines, crossing, word, 1)
        if self.cols is None:
            return Graphs(lax.dynamic_update_index_in_dim(lines, row, i, 0), None)
        return Graphs(lax.dynamic_update_index_in_dim(self.rows, row, i, 0), lines)

    def with_node(self, i: Array, row: Array, col: Array) -> "Graphs":
        """Replace all the arcs of node i in a digraph. Its loop is taken from the row."""
        transposed = Graphs(self.incoming, self.rows).with_row(i, col)
        return Graphs(transposed.incoming, transposed.rows).with_row(i, row)


@dataclasses.dataclass(frozen=True)
class Dyad:
    """The dyad i → j, with loops and both of its own arcs left out of every set.

    `out_i` is the set of nodes that i points to, and `in_j` the set of those that point to j.
    `in_i` and `out_j` are named in the same way.

    While a sweep is at node i, only `row` changes, so that XLA need not copy the graphs. Their own
    record of i's arcs is stale. That is harmless: every count that i → j can alter is an
    intersection with `out_i` or `in_j`, and neither holds i.
    """

    space: GraphSpace
    graphs: Graphs
    row: Array
    i: Array
    j: Array  # one node, or one for each chain

    @property
    def out_i(self) -> Array:
        return self._without(self.row, self.j, self.i)

    @property
    def in_j(self) -> Array:
        return self._without(node_sets.row_of(self.graphs.incoming, self.j), self.i, self.j)

    @property
    def in_i(self) -> Array:
        if self.graphs.cols is None:
            return self.out_i
        return self._without(node_sets.row_of(self.graphs.cols, self.i), self.j, self.i)

    @property
    def out_j(self) -> Array:
        return self._without(node_sets.row_of(self.graphs.rows, self.j), self.i, self.j)

    @property
    def reverse(self) -> Array:
        """Whether the arc j → i is present, in a directed graph."""
        return node_sets.contains(node_sets.row_of(self.graphs.incoming, self.i), self.j)

    @functools.cached_property
    def overlaps(self) -> dict[tuple[int, ...], Array]:
        """The number of other nodes that are in all of some of the four sets.

        A key has 1 or 0 for each of `out_i`, `in_i`, `out_j` and `in_j`.
        """
        sets = (self.out_i, self.in_i, self.out_j, self.in_j)
        sizes: dict[tuple[int, ...], Array] = {(0, 0, 0, 0): jnp.int32(self.space.num_nodes - 2)}
        for are_chosen in itertools.product((0, 1), repeat=len(sets)):
            if any(are_chosen):
                common = functools.reduce(operator.and_, itertools.compress(sets, are_chosen))
                sizes[are_chosen] = node_sets.count(common)
        return sizes

    def sum_over(self, nodes: Array, outgoing: bool, score: Callable[[Array], Array]) -> Array:
        """Add up `score` of each member's outgoing or incoming neighbours."""
        lines = self.graphs.rows if outgoing else self.graphs.incoming
        if target.current().counts_launches:
            return self._masked_sum(nodes, lines, score)

        def add(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            nodes, total = carry
            node = node_sets.first(nodes)
            line = node_sets.row_of(lines, node)
            itself = node_sets.only(node, nodes)
            if self.space.loops:
                line &= ~itself
            return nodes & ~itself, total + jnp.where(node < len(lines), score(line), 0)

        zeros = jnp.zeros(nodes.shape[-1], jnp.float32)
        most_members = node_sets.count(nodes).max()
        _, total = fori_loop(jnp.int32(0), most_members, add, (nodes, zeros))
        return total

    def _masked_sum(self, nodes: Array, lines: Array, score: Callable[[Array], Array]) -> Array:
        """Take the same sum in the same order, but over all nodes, in a loop of known length."""
        if self.space.loops:
            itself = np.eye(len(lines), lines.shape[1] * WORD, dtype=bool)
            lines &= ~node_sets.pack_rows(itself)
        scores = jnp.where(node_sets.members(nodes, len(lines)), jax.vmap(score)(lines), 0)
        scores = scores.astype(jnp.float32)
        if len(scores) <= _MOST_WRITTEN_OUT:
            return functools.reduce(jnp.add, jnp.unstack(scores))

        def add(total: Array, score: Array) -> tuple[Array, None]:
            return total + score, None

        total, _ = lax.scan(add, 0 * scores[0], scores, unroll=_MOST_WRITTEN_OUT)
        return total

    def matrices(self) -> Array:
        """Return the graphs without the tie i → j, as (chain, row, column) float32.

        This is slow, and is meant for users' own terms.
        """
        row = self.row & ~node_sets.only(self.j, self.row)
        rows = self.graphs.with_row(self.i, row).rows
        return node_sets.unpack_rows(rows, self.space.shape[1]).astype(jnp.float32)

    def _without(self, nodes: Array, other: Array, itself: Array) -> Array:
        nodes &= ~node_sets.only(other, nodes)
        if self.space.loops:
            nodes &= ~node_sets.only(itself, nodes)
        return nodes


@dataclasses.dataclass(frozen=True)
class PairedDyad(Dyad):
    """The arc i → j, while a sweep changes all the arcs of one of its ends, in and out.

    `row` and `col` are that node's. The arc j → i is taken as given.
    """

    col: Array
    at_head: bool  # the sweep is at j, and not at i
    reverse_tied: bool

    @property
    def out_i(self) -> Array:
        row = node_sets.row_of(self.graphs.rows, self.i) if self.at_head else self.row
        return self._without(row, self.j, self.i)

    @property
    def in_j(self) -> Array:
        return self._without(self.col, self.i, self.j) if self.at_head else super().in_j

    @property
    def in_i(self) -> Array:
        return super().in_i if self.at_head else self._without(self.col, self.j, self.i)

    @property
    def out_j(self) -> Array:
        return self._without(self.row, self.i, self.j) if self.at_head else super().out_j

    @property
    def reverse(self) -> Array:
        return jnp.full(self.row.shape[-1], self.reverse_tied)

    def matrices(self) -> Array:
        node = self.j if self.at_head else self.i
        other = self.i if self.at_head else self.j
        sends = self.reverse & self.at_head
        receives = self.reverse & (not self.at_head)
        row = node_sets.assign(self.row, other, sends)
        col = node_sets.assign(self.col, other, receives)
        rows = self.graphs.with_node(node, row, col).rows
        return node_sets.unpack_rows(rows, self.space.shape[1]).astype(jnp.float32)
