"""The graphs that a model ranges over."""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Kind, Scalar, Shape
from jaxsamp.core.errors import check_count
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.batches import as_batch
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike
from jaxsamp.core.inputs.matrices import as_shaped, check_symmetric
from jaxsamp.core.inputs.support import make_support
from jaxsamp.core.pytrees import dropped, nothing, pytree, static
from jaxsamp.core.tracing import as_numpy, is_traced
from jaxsamp.graphs.structure.blocks import Blocks
from jaxsamp.graphs.structure.node_order import NodeOrder, Unlabelled


@pytree
class GraphSpace:
    """The set of graphs between `lowest` and `highest`.

    A bipartite graph is a (first, second) matrix.
    """

    lowest: AnyArray  # (row, column) bool: the dyads that are held present
    highest: AnyArray  # the dyads that may be present
    kind: Kind = static()
    loops: bool = static()
    blocks: Blocks | None = dataclasses.field(default=None, kw_only=True)  # `highest` obeys them
    order: NodeOrder | None = dropped(default_factory=nothing, kw_only=True)
    by_position: tuple[Unlabelled, ...] = dropped(default_factory=tuple)

    @classmethod
    def of(cls, num_nodes: int, directed: bool, loops: bool, bipartite: int | None) -> "GraphSpace":
        """Return the space of all graphs of this kind, with no dyad held."""
        size = check_count("num_nodes", num_nodes, least=2)
        kind: Kind = "directed" if directed else "undirected"
        shape = (size, size)
        if bipartite is not None:
            first = check_count("bipartite", bipartite)
            if isinstance(bipartite, bool) or first >= size or directed or loops:
                raise ValueError(
                    "`bipartite` is the number of nodes on the first side, less than num_nodes. "
                    "Such a graph is undirected, and has no loops."
                )
            shape = (first, size - first)
            kind = "bipartite"
        support = make_support(shape, kind, None, None, loops=loops)
        return cls(support.present, support.allowed, kind, bool(loops))

    def masked(
        self, allowed: MatrixLike | None, present: MatrixLike | None, order: NodeOrder | None = None
    ) -> "GraphSpace":
        """Return the space in which the masks hold some dyads.

        Its nodes are in `order`, or if that has no labels, in the order of the masks.
        """
        no_labels = Labels(kind=self.kind)
        order_of_masks = NodeOrder(first_labels(no_labels, allowed, present))
        order = (order or NodeOrder(no_labels)).or_else(order_of_masks)
        if allowed is not None:
            allowed = order.arrange(allowed, self.shape, "allowed").values
        if present is not None:
            present = order.arrange(present, self.shape, "present").values
        support = make_support(self.shape, self.kind, allowed, present, loops=self.loops)
        return GraphSpace(support.present, support.allowed, self.kind, self.loops, order=order)

    def in_blocks(self, blocks: Blocks) -> "GraphSpace":
        """Return the space without the ties between blocks."""
        is_within = blocks.within(self.shape)
        if not is_traced(self.lowest):
            _check_within_blocks(self.lowest, blocks, "present")
        return dataclasses.replace(self, highest=self.highest & is_within, blocks=blocks)

    @property
    def shape(self) -> Shape:
        return self.lowest.shape

    @property
    def num_nodes(self) -> int:
        return sum(self.shape) if self.kind == "bipartite" else self.shape[0]

    @property
    def dyads(self) -> Bools:
        """The mask that has each dyad once."""
        cells = np.ones(self.shape, bool)
        if self.kind != "bipartite":
            np.fill_diagonal(cells, self.loops)
        return np.triu(cells) if self.kind == "undirected" else cells

    @property
    def free(self) -> AnyArray:
        """The mask that has each dyad once, unless it is held."""
        return self.highest & ~self.lowest & self.dyads

    def at_random(self, density: Scalar) -> AnyArray:
        """Return a random graph with about this share of the free dyads. Its seed is fixed."""
        noise = np.random.default_rng(0).random(self.shape, np.float32)
        if self.kind == "undirected":
            noise = np.where(self.dyads, noise, noise.T)
        return ((noise < density) & self.highest) | self.lowest

    def outline(self) -> "GraphSpace":
        """Return the space without its masks. Its shape and kind are all that a term reads."""
        no_mask = np.zeros(0, bool)
        return _Outline(no_mask, no_mask, self.kind, self.loops, sides=self.shape)

    def filling(self, graph: Bools, missing: Bools) -> "GraphSpace":
        """Return the graphs that agree with this one wherever it is not missing."""
        observed_ties = graph & ~missing
        return GraphSpace(observed_ties, graph | missing, self.kind, self.loops, blocks=self.blocks)

    def arranged(self, matrix: MatrixLike, name: str) -> LabelledMatrix:
        """Return a matrix with the nodes in the model's order."""
        order = self.order or NodeOrder(Labels(kind=self.kind))
        return order.arrange(matrix, self.shape, name)

    def in_order(self, matrix: MatrixLike, name: str) -> MatrixLike:
        """Return its bare values in that order."""
        return self.arranged(matrix, name).values

    def as_graph(self, graph: MatrixLike, name: str = "graph") -> AnyArray:
        """Check a matrix's shape and kind, and return it as float32. It may break the masks."""
        cells = as_shaped(self.in_order(graph, name), self.shape, name)
        if is_traced(cells):
            return cells.astype(jnp.float32)
        if self.kind == "undirected":
            check_symmetric(cells, name)
        if self.kind != "bipartite" and not self.loops and cells.diagonal().any():
            node = cells.diagonal().argmax()
            raise ValueError(f"{name}[{node}, {node}] is 1, but the model has no loops.")
        return cells.astype(np.float32)

    def as_graphs(self, graphs: MatrixLike, name: str) -> AnyArray:
        """Check the shape and the kind of one graph or a batch, and return them as bools."""
        cells = as_batch(graphs, self.shape, lambda graph: self.as_graph(graph, name), name)
        if cells.ndim > 2 and not is_traced(cells):
            is_unfit = self._breaks_kind(cells).any((-2, -1))
            for place in np.argwhere(is_unfit)[:1].tolist():
                self.as_graph(cells[*place], f"{name}{place}")  # which names the cell
        return cells

    def as_members(self, graphs: MatrixLike, name: str) -> AnyArray:
        """Check that one graph or a batch is in the space, and return them as bools."""
        cells = self.as_graphs(graphs, name)
        broken = self.breaches(cells)
        if not is_traced(broken) and broken.any():
            if self.blocks is not None:
                _check_within_blocks(cells, self.blocks, name)
            raise ValueError(
                f"{name}{np.argwhere(broken)[0].tolist()} breaks `allowed` or `present`."
            )
        return cells

    def breaches(self, cells: AnyArray) -> AnyArray:
        """Return a mask of the cells that keep bool matrices out of the space."""
        lowest = as_numpy(self.lowest)
        highest = as_numpy(self.highest)
        return (cells & ~highest) | (~cells & lowest) | self._breaks_kind(cells)

    def _breaks_kind(self, cells: AnyArray) -> AnyArray:
        is_wrong = cells & ~(self.dyads | self.dyads.T if self.kind == "undirected" else self.dyads)
        return is_wrong | (cells != cells.mT) if self.kind == "undirected" else is_wrong


def _check_within_blocks(cells: AnyArray, blocks: Blocks, name: str) -> None:
    between_blocks = cells & ~blocks.within(cells.shape[-2:])
    for place in np.argwhere(between_blocks)[:1].tolist():
        raise ValueError(f"{name}{place} is a tie between two blocks, which {blocks} rules out.")


@pytree
class _Outline(GraphSpace):
    """A space whose masks are empty, so that a program need not be given them."""

    sides: Shape = static(kw_only=True)

    @property
    def shape(self) -> Shape:
        return self.sides
