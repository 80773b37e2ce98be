"""An ERGM's Metropolis–Hastings chains, in the form that `Ensemble` and the pilot take."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Ints
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.packing import WORD
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import PILOT_SEED, as_key
from jaxsamp.core.tracing import as_numpy, is_traced
from jaxsamp.core.typed_jax import one_at_a_time
from jaxsamp.graphs.metropolis import far_starts
from jaxsamp.graphs.metropolis.metropolis_step import MetropolisKernel, MetropolisState
from jaxsamp.graphs.samplers.dynamics import SweepRanges
from jaxsamp.graphs.samplers.ergm_dynamics import ERGMDynamics
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.toggles import totals

_GROUP_WORK = 2**15  # for one sweep of a group's chains, in the units of `Dynamics.cost`
_FULL_GRAPH_PATIENCE = 1024  # sweeps


@pytree
class Metropolis(ERGMDynamics):
    """Chains that each pick their own dyads, in time that follows the ties and not the nodes."""

    kernel: MetropolisKernel

    @property
    def lanes(self) -> int:
        if self.kernel.scores.runs_alone:
            return power_of_two(_GROUP_WORK / self.cost, 1, 64)
        rows, cols = self.space.shape
        words_in_graph = rows * node_sets.words_for(cols)
        return group_size(2**18 / words_in_graph, 8, 512)

    @property
    def cost(self) -> float:
        return self.kernel.cost()

    @property
    def affords_dense_graphs(self) -> bool:
        return self.has_few_partners

    def run(
        self, key: Array, ranges: SweepRanges, state: Graphs
    ) -> tuple[Graphs, node_sets.PackedRows]:
        state, words = one_at_a_time(_draw_graphs)(self.kernel, key, ranges, state)
        return state, node_sets.PackedRows(words, self.space.shape[1])

    def distant_starts(self, start: AnyArray) -> list[AnyArray]:
        constraint = self.kernel.constraint
        if not constraint.is_any:
            return super().distant_starts(start)
        graph = Graphs.of(as_numpy(start), self.space)

        def scrambled(factor: float) -> AnyArray:
            return as_numpy(_scramble(self.kernel.with_coef_times(factor), graph))

        # The empty graph meets any cap, but does not have the edges or the degrees to be kept.
        opposite = scrambled(-1) if constraint.keeps else self.space.lowest
        return [opposite, scrambled(0), scrambled(far_starts.EXAGGERATION)]

    @property
    def needs_run_from_full_graph(self) -> bool:
        if is_traced(self) or self.kernel.constraint.is_any:
            return False
        return not self.affords_dense_graphs

    def run_from_full_graph(self, usual_free_ties: AnyArray) -> str:
        space = self.space
        ones_for_tie = 2 if space.kind == "undirected" else 1
        usual_ones = np.asarray(usual_free_ties.astype(int) * ones_for_tie + space.lowest.sum())
        full_graph = np.asarray(space.highest)
        with target.on_host():
            result = far_starts.approach(
                self.kernel, full_graph, usual_ones, PILOT_SEED, _FULL_GRAPH_PATIENCE
            )
        return result.outcome

    def packed_curves(self, references: AnyArray, dyads: Ints, state: Graphs) -> Array | None:
        is_large = self.space.num_nodes > totals.MOST_NODES_FOR_PRODUCTS
        if not (is_large and self.kernel.scores.runs_alone):
            return None

        def count_ties(mask: Array) -> Array:
            return node_sets.count(state.rows & node_sets.pack_rows(mask)).sum(0)

        free = jnp.asarray(self.space.free)
        overlaps = [count_ties(reference) for reference in free & references]
        degrees = jnp.concatenate([node_sets.count(state.rows), node_sets.count(state.incoming)])
        i, j = np.divmod(dyads, self.space.shape[1])
        is_tied = state.rows[i, j // WORD] >> (j % WORD).astype(np.uint32)[:, None] & 1
        squared_degrees = (degrees.astype(jnp.float32) ** 2).sum(0)
        statistics = one_at_a_time(_statistics_tie_by_tie)(self.kernel, state).T
        curves = [count_ties(free), *overlaps, degrees, is_tied, squared_degrees, statistics]
        return jnp.vstack([curve.astype(jnp.float32) for curve in curves])


def _draw_graphs(
    kernel: MetropolisKernel, key: Array, ranges: SweepRanges, graphs: Graphs
) -> tuple[Graphs, Array]:
    """Return the chains' last graphs, and their draws as (chain, draw, node, word)."""

    def packed_rows(state: MetropolisState) -> Array:
        return state.graph.packed(kernel.space).rows[..., 0]

    return kernel.run(key, ranges, graphs, packed_rows)


@program
def _scramble(kernel: MetropolisKernel, graph: Graphs) -> Array:
    """Return the matrix at which a short chain from one graph ends."""
    ranges = SweepRanges(np.zeros(1, np.int32), np.full(1, far_starts.SCRAMBLING, np.int32))
    end, _ = one_at_a_time(_draw_graphs)(kernel, as_key(~PILOT_SEED), ranges, graph)
    return node_sets.unpack_rows(end.rows, kernel.space.shape[1])[0]


def _statistics_tie_by_tie(kernel: MetropolisKernel, graphs: Graphs) -> Array:
    def of_one_chain(_: Array, graph: Graphs) -> Array:
        return totals.above_empty(kernel.scores, kernel.space, graph)

    return kernel.map_chains(of_one_chain, graphs)
