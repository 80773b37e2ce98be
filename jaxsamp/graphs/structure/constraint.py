"""What an ERGM's graphs must have, beyond the dyads that are held."""

from typing import Literal, NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Flag
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.draw_check import HeldCells
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import array_module
from jaxsamp.graphs.structure.graph_space import GraphSpace

Kept = Literal["edges", "degrees", "odegrees", "idegrees"]


class Constraint(NamedTuple):
    """What the graphs keep of their start, or caps on their degrees. The default is neither."""

    keeps: Kept | None = None  # of the graph that the chains start from
    most_out: int | None = None  # ties in a row
    most_in: int | None = None  # ties in a column

    @property
    def is_any(self) -> bool:
        return self != Constraint()

    def __str__(self) -> str:
        if self.keeps:
            return self.keeps
        caps = []
        if self.most_out:
            caps.append(f"maxout={self.most_out}")
        if self.most_in:
            caps.append(f"maxin={self.most_in}")
        return f"bd({', '.join(caps)})"

    def exceeds_cap(self, graph: AnyArray) -> Flag:
        exceeds: Flag = False
        if self.most_out is not None:
            exceeds = exceeds | (graph.sum(-1) > self.most_out).any()
        if self.most_in is not None:
            exceeds = exceeds | (graph.sum(-2) > self.most_in).any()
        return exceeds

    def can_toggle(self, graph: Bools) -> Bools:
        """Return a mask of the ties, and of the dyads whose ends are both below their caps."""
        can_send = graph.sum(1, keepdims=True) < (self.most_out or np.inf)
        can_receive = graph.sum(0) < (self.most_in or np.inf)
        return np.asarray(graph | (can_send & can_receive))

    def differs(self, graph: AnyArray, other: AnyArray, dyads: AnyArray) -> Flag:
        """Return whether a graph, or any of a batch, differs from another in what is kept."""
        gaps = 1 * graph - 1 * other
        if self.keeps == "degrees":
            return gaps.sum(-2).any() | gaps.sum(-1).any()
        if self.keeps == "odegrees":
            return gaps.sum(-1).any()
        if self.keeps == "idegrees":
            return gaps.sum(-2).any()
        return self.keeps == "edges" and (gaps * dyads).sum((-2, -1)).any()

    def irreducibility(self, space: GraphSpace) -> Diagnostic:
        """Return the check that chains can reach every graph that meets the constraint.

        Switches are known to join all the graphs with given degrees only if no dyad is held.
        Each block is a graph of its own.
        """
        dyads: AnyArray = space.dyads
        if space.blocks is not None:
            dyads = dyads & space.blocks.within(space.shape)
        return Diagnostic(
            self.keeps == "degrees" and (space.free != dyads).any(),
            lambda: (
                "Some dyads are held, so switches may not reach every graph with these degrees. "
                "The result is for those that they do reach."
            ),
        )


@pytree
class ConstrainedGraphs:
    """The rule that graphs keep their held dyads and their constraint."""

    held: HeldCells
    start: AnyArray  # a graph that has what the constraint keeps
    dyads: AnyArray
    constraint: Constraint = static()

    def __call__(self, graphs: AnyArray) -> Flag:
        differs = self.constraint.differs(graphs, self.start, self.dyads)
        is_broken = differs | self.constraint.exceeds_cap(graphs)
        return self.held(graphs) & array_module(is_broken).logical_not(is_broken)
