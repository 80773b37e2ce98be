"""What an ERGM's chains share: their state, and the statistics that a pilot follows."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.samplers.dynamics import Dynamics
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.terms.term import Term
from jaxsamp.graphs.toggles.totals import statistics_of

MOST_NODES_FOR_DENSE = 128  # where dense graphs are slow to work on


@pytree
class ERGMDynamics(Dynamics):
    """A Markov chain of an ERGM, whose state is `Graphs`."""

    terms: tuple[Term, ...]

    @property
    def has_few_partners(self) -> bool:
        """Whether even the full graph has modest degrees."""
        highest = self.space.highest
        if self.space.num_nodes <= MOST_NODES_FOR_DENSE:
            return True
        if is_traced(highest):
            return False
        full_graph = np.asarray(highest)
        max_degree = int(max(full_graph.sum(0).max(), full_graph.sum(1).max()))
        return max_degree < MOST_NODES_FOR_DENSE // 2

    def encode(self, matrix: AnyArray) -> Graphs:
        return Graphs.of(matrix, self.space)

    def decode(self, state: Graphs) -> node_sets.PackedRows:
        return node_sets.PackedRows(jnp.moveaxis(state.rows, -1, 0), self.space.shape[1])

    def summaries(self, matrix: Array) -> Array:
        return statistics_of(self.terms, self.space, matrix)
