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
    rows: Lines
    cols: Lines | None  # None if undirected
    is_alone: bool = static()  # it is not one of a batch, so loops may stop early

    @classmethod
    def of(cls, graphs: Graphs, is_alone: bool) -> "LiveGraph":
        cols = None if graphs.cols is None else Lines.of(graphs.cols)
        return cls(Lines.of(graphs.rows), cols, is_alone)

    def packed(self, space: GraphSpace) -> Graphs:
        rows, cols = (-(-side // WORD) for side in space.shape)
        return Graphs(self.rows.words[:, :cols], self.cols and self.cols.words[:, :rows])

    @property
    def incoming(self) -> Lines:
        return self.cols or self.rows

    def gain(self, i: Array, j: Array) -> Array:
        """The ties that toggling this dyad adds."""
        return jnp.where(self.rows.has(i, j), np.int32(-1), np.int32(1))

    def flip(self, i: Array, j: Array, gain: Array) -> "LiveGraph":
        """`gain` may be 0. It must come out of a branch, as must all else that reads this graph.

        XLA would otherwise read the old graph again after the new one is made, and so copy it.
        """

        def write(turn: Array, graph: LiveGraph) -> LiveGraph:
            if graph.cols is not None:
                return LiveGraph(
                    graph.rows.flip(i, j, gain), graph.cols.flip(j, i, gain), self.is_alone
                )
            line = jnp.where(turn > 0, j, i)
            node = jnp.where(turn > 0, i, j)
            return LiveGraph(
                graph.rows.flip(line, node, gain * (turn < needed)), None, self.is_alone
            )

        needed = (gain != 0) * (jnp.int32(1) + (i != j) * (self.cols is None))
        if self.is_alone:
            return fori_loop(jnp.int32(0), needed, write, self)
        once = write(jnp.int32(0), self)
        return write(jnp.int32(1), once) if self.cols is None else once

    def neighbour(self, lines: Lines, node: Array, word: Array) -> Array:
        """One that a random word picks from a node's line; or any node, if it has none."""
        rank = lax.mulhi(word, lines.degree(node).astype(jnp.uint32)).astype(jnp.int32)
        if self.is_alone:
            return lines.member(node, rank)
        return node_sets.member(node_sets.row_of(lines.words, node), rank[None])[0]

    def dyad(self, space: GraphSpace, i: Array, j: Array) -> Dyad:
        graphs = Graphs(self.rows.words, self.cols and self.cols.words)
        whole = space, graphs, node_sets.row_of(graphs.rows, i), i, j
        is_long = max(space.shape) > MOST_WORDS_READ_WHOLE * WORD
        return _SparseDyad(*whole, self) if self.is_alone and is_long else Dyad(*whole)


@dataclasses.dataclass(frozen=True)
class _SparseDyad(Dyad):
    """Its sets are lazy, so a change score takes time by the degrees and not by the nodes."""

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
        return cast(Array, lines.without(node, *others, *[node] * self.space.loops))
