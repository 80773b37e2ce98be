"""An ERGM's Metropolis–Hastings chains, each of which picks its own dyads."""

import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import PILOT_SEED, as_key
from jaxsamp.core.tracing import as_numpy
from jaxsamp.core.typed_jax import one_at_a_time
from jaxsamp.graphs.samplers.ergm_dynamics import ERGMDynamics
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.toggles.far_starts import EXAGGERATION, SCRAMBLING
from jaxsamp.graphs.toggles.walk import Walk, side_by_side

_GROUP_WORK = 2**15  # in coins, for a sweep of a group's chains


@pytree
class Metropolis(ERGMDynamics):
    walk: Walk

    @property
    def lanes(self) -> int:
        if self.walk.scores.runs_alone:
            return power_of_two(_GROUP_WORK / self.cost, 1, 64)
        rows, cols = self.space.shape
        return group_size(2**18 / (rows * -(-cols // 32)), 8, 512)

    @property
    def cost(self) -> float:
        return self.walk.cost()

    @property
    def affords_dense_graphs(self) -> bool:
        return self.has_few_partners

    def advance(self, key: Array, first: Scalar, stop: Scalar, state: Graphs) -> Graphs:
        return one_at_a_time(_advance)(self.walk, key, first, stop, state)

    def distant_starts(self, start: AnyArray) -> list[AnyArray]:
        if not self.walk.constraint.is_any:
            return super().distant_starts(start)
        graph = Graphs.of(as_numpy(start), self.space)
        factors = -1, 0, EXAGGERATION  # with a cap, the first gives way to the empty graph
        starts = [as_numpy(_scrambled(self.walk.tilted(factor), graph)) for factor in factors]
        return [starts[0] if self.walk.constraint.keeps else self.space.lowest, *starts[1:]]


@program
def _scrambled(walk: Walk, graph: Graphs) -> Array:
    times = np.int32(0), np.int32(SCRAMBLING)
    end = one_at_a_time(_advance)(walk, as_key(~PILOT_SEED), *times, graph)
    return node_sets.unpack_rows(end.rows, walk.space.shape[1])[0]


def _advance(walk: Walk, key: Array, first: Scalar, stop: Scalar, graphs: Graphs) -> Graphs:
    walk = walk.ready()

    def run(chain: Array, graph: Graphs) -> Graphs:
        return walk.sweeps(key, first, stop, chain, walk.begin(graph)).graph.packed(walk.space)

    return side_by_side(walk.each_chain(run, graphs))
