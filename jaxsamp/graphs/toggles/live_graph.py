"""One graph that a loop changes in place, and what a term sees of it."""

import dataclasses
from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.packing import WORD
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad, Graphs
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.toggles.lines import MOST_WORDS_READ_WHOLE, Lines, SparseSet


@pytree
class LiveGraph:
    """One graph, by rows and by columns, in a form that is quick to toggle."""

    rows: Lines
    cols: Lines | None  # None if undirected
    is_alone: bool = static()  # it is not one of a batch, so loops may stop early

    @classmethod
    def of(cls, graphs: Graphs, is_alone: bool) -> "LiveGraph":
        cols = None if graphs.cols is None else Lines.of(graphs.cols)
        return cls(Lines.of(graphs.rows), cols, is_alone)

    def packed(self, space: GraphSpace) -> Graphs:
        """Return the graph's words, without the padding that `Lines` adds."""
        num_rows, num_cols = space.shape
        rows = self.rows.words[:, : node_sets.words_for(num_cols)]
        if self.cols is None:
            return Graphs(rows, None)
        return Graphs(rows, self.cols.words[:, : node_sets.words_for(num_rows)])

    @property
    def incoming(self) -> Lines:
        return self.rows if self.cols is None else self.cols

    def reversed(self) -> "LiveGraph":
        """Return a digraph with every arc turned round."""
        return LiveGraph(self.incoming, self.rows, self.is_alone)

    def gain(self, i: Array, j: Array) -> Array:
        """Return the number of ties that toggling this dyad adds: 1 or −1."""
        return jnp.where(self.rows.has(i, j), np.int32(-1), np.int32(1))

    def flip(self, i: Array, j: Array, gain: Array) -> "LiveGraph":
        """Add the tie i → j if `gain` is 1, drop it if `gain` is −1, and do nothing if it is 0.

        `gain` must come out of a branch, as must all else that reads this graph. XLA would
        otherwise read the old graph again after the new one is made, and so copy it.
        """
        # An undirected tie is written into the rows of both its ends, unless it is a loop.
        has_second_write = (i != j) * (self.cols is None)
        num_writes = (gain != 0) * (jnp.int32(1) + has_second_write)

        def write(turn: Array, graph: LiveGraph) -> LiveGraph:
            if graph.cols is not None:
                rows = graph.rows.flip(i, j, gain)
                cols = graph.cols.flip(j, i, gain)
                return LiveGraph(rows, cols, self.is_alone)
            line = jnp.where(turn > 0, j, i)
            node = jnp.where(turn > 0, i, j)
            rows = graph.rows.flip(line, node, gain * (turn < num_writes))
            return LiveGraph(rows, None, self.is_alone)

        if self.is_alone:
            return fori_loop(jnp.int32(0), num_writes, write, self)
        graph = write(jnp.int32(0), self)
        if self.cols is None:
            graph = write(jnp.int32(1), graph)
        return graph

    def neighbour(self, lines: Lines, node: Array, word: Array) -> Array:
        """Return the member of a node's line that a random word picks; any node, if it is empty."""
        rank = lax.mulhi(word, lines.degree(node).astype(jnp.uint32)).astype(jnp.int32)
        if self.is_alone:
            return lines.member(node, rank)
        return node_sets.member(node_sets.row_of(lines.words, node), rank[None])[0]

    def dyad(self, space: GraphSpace, i: Array, j: Array) -> Dyad:
        """Return what a term sees of the graph around i → j."""
        graphs = Graphs(self.rows.words, None if self.cols is None else self.cols.words)
        row = node_sets.row_of(graphs.rows, i)
        has_long_lines = max(space.shape) > MOST_WORDS_READ_WHOLE * WORD
        if self.is_alone and has_long_lines:
            return _SparseDyad(space, graphs, row, i, j, self)
        return Dyad(space, graphs, row, i, j)


@dataclasses.dataclass(frozen=True)
class _SparseDyad(Dyad):
    """A dyad with lazy sets, so that a change score's time follows the degrees, not the nodes."""

    graph: LiveGraph

    @property
    def out_i(self) -> Array:
        return self._line(self.graph.rows, self.i, self.j)

    @property
    def in_j(self) -> Array:
        return self._line(self.graph.incoming, self.j, self.i)

    @property
    def in_i(self) -> Array:
        return self._line(self.graph.incoming, self.i, self.j)

    @property
    def out_j(self) -> Array:
        return self._line(self.graph.rows, self.j, self.i)

    @property
    def reverse(self) -> Array:
        return self.graph.incoming.has(self.i, self.j)[None]

    def sum_over(self, nodes: Array, outgoing: bool, score: Callable[[Array], Array]) -> Array:
        lines = self.graph.rows if outgoing else self.graph.incoming

        def add(node: Array, total: Array) -> Array:
            return total + score(self._line(lines, node)).astype(jnp.float32)

        return cast(SparseSet, nodes).over_members(add, jnp.zeros(1, jnp.float32))

    def _line(self, lines: Lines, node: Array, *others: Array) -> Array:
        """Return a node's line without its loop and without `others`."""
        left_out = list(others)
        if self.space.loops:
            left_out.append(node)
        return cast(Array, lines.without(node, *left_out))
