"""What an ERGM's graphs must have, beyond the dyads that are held."""

from typing import Literal, NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Flag
from jaxsamp.core.errors import Diagnostic
from jaxsamp.graphs.structure.graph_space import GraphSpace


class Constraint(NamedTuple):
    keeps: Literal["edges", "degrees"] | None = None  # of the graph that the chains start from
    most_out: int | None = None  # ties in a row
    most_in: int | None = None

    @property
    def is_any(self) -> bool:
        return self != Constraint()

    def __str__(self) -> str:
        caps = ("maxout", self.most_out), ("maxin", self.most_in)
        return self.keeps or f"bd({', '.join(f'{name}={x}' for name, x in caps if x)})"

    def exceeds_cap(self, graph: AnyArray) -> Flag:
        found: Flag = False
        for axis, most in ((1, self.most_out), (0, self.most_in)):
            if most is not None:
                found = found | (graph.sum(axis) > most).any()
        return found

    def can_toggle(self, graph: Bools) -> Bools:
        """The ties, and the dyads whose ends both have room under the cap."""
        can_send = graph.sum(1, keepdims=True) < (self.most_out or np.inf)
        return np.asarray(graph | can_send & (graph.sum(0) < (self.most_in or np.inf)))

    def differs(self, graph: AnyArray, other: AnyArray, dyads: AnyArray) -> Flag:
        """In what is kept."""
        gaps = 1 * graph - 1 * other
        if self.keeps == "degrees":
            return gaps.sum(0).any() | gaps.sum(1).any()
        return self.keeps == "edges" and (gaps * dyads).sum() != 0

    def connection(self, space: GraphSpace) -> Diagnostic:
        """Switches are known to join all the graphs with given degrees only if no dyad is held."""
        return Diagnostic(
            self.keeps == "degrees" and (space.free != space.dyads).any(),
            lambda: (
                "Some dyads are held, so switches may not reach every graph with these degrees. "
                "The result is for those that they do reach."
            ),
        )
