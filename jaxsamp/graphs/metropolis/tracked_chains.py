"""Chains whose statistics are followed from draw to draw, for fits and checks of degeneracy.

`Ensemble` runs them, as it runs those of `sample`. But a draw is not a graph: it is the change in
the statistics, which the steps work out anyway. That is summed in float32 for a few draws only,
and then added to a total in float64 on the host.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Bools, Floats, Ints
from jaxsamp.core.execution import workers
from jaxsamp.core.jax_internals import QUICK_TO_COMPILE
from jaxsamp.core.packing import unpack
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import Seed
from jaxsamp.core.tracing import on_device
from jaxsamp.graphs.metropolis.metropolis_step import MetropolisKernel
from jaxsamp.graphs.samplers.dynamics import SweepRanges
from jaxsamp.graphs.samplers.ensemble import Ensemble
from jaxsamp.graphs.structure.dyad import Graphs

DRAWS_IN_CALL = 32  # from each chain, in one call of the compiled program
_WORK_BETWEEN_INTERRUPTS = 2**25  # of one thread, in the units of `Dynamics.cost`
_CHAINS_IN_BATCH = 32  # where chains cannot run alone


class TrackedChains(NamedTuple):
    """One group of chains, with the statistics of their graphs."""

    graphs: Graphs
    statistics: Floats  # (chain, term), measured from any origin

    @classmethod
    def starting_at(
        cls, kernel: MetropolisKernel, graph: Bools, statistics: Floats
    ) -> "TrackedChains":
        num_chains = 1 if kernel.scores.runs_alone else _CHAINS_IN_BATCH
        one_graph = Graphs.of(graph, kernel.space)
        graphs = jax.tree.map(lambda x: x.repeat(num_chains, -1), one_graph)
        return cls(graphs, np.tile(statistics, (num_chains, 1)))

    @property
    def num_chains(self) -> int:
        return len(self.statistics)

    def count_ones(self) -> Ints:
        """Count the ones in each chain's matrix."""
        ones_in_words = np.bitwise_count(np.asarray(self.graphs.rows))
        return np.asarray(ones_in_words.sum((0, 1)), int)

    def matrix(self, chain: int, num_cols: int) -> Bools:
        words = np.asarray(self.graphs.rows)[..., chain]
        return unpack(words)[:, :num_cols]


@pytree
class _StatisticChanges:
    """Chains whose draws are the changes in their statistics since the call began."""

    cpu_options: ClassVar[Mapping[str, int]] = QUICK_TO_COMPILE  # they run no slower for it
    kernel: MetropolisKernel

    def run(self, key: Array, ranges: SweepRanges, state: Graphs) -> tuple[Graphs, AnyArray]:
        state, changes = self.kernel.run(key, ranges, state, lambda state: state.change)
        return state, self.kernel.scores.in_term_order(changes)


def draw_statistics(
    kernel: MetropolisKernel,
    groups: Sequence[TrackedChains],
    seed: Seed,
    num_draws: int,
    thin: int,
) -> tuple[list[TrackedChains], Floats]:
    """Run the chains for `num_draws` × `thin` sweeps.

    Returns where they end, and their statistics as (chain, draw, term).
    """
    dynamics = on_device(_StatisticChanges(kernel))
    last_sweep = np.int32(num_draws * thin)

    def stage(graphs: Graphs, first_draw: int) -> workers.Draw:
        ensemble = Ensemble(
            dynamics,
            graphs,
            first_sweep=np.int32(first_draw * thin),
            sweeps=np.int32((first_draw + 1) * thin),
            thin=np.int32(thin),
            draws_per_chain=DRAWS_IN_CALL,
            last_sweep=last_sweep,
        )
        return workers.Draw(ensemble, seed)

    compiled = workers.compile_stage(stage(groups[0].graphs, 0), workers.NO_DRAWS, np.uint32(0))

    def run_group(first_draws: range, number: int) -> tuple[TrackedChains, Floats]:
        chains = groups[number]
        drawn = []
        for first_draw in first_draws:
            result = compiled(stage(chains.graphs, first_draw), workers.NO_DRAWS, np.uint32(number))
            changes = np.asarray(result.draws).reshape(chains.num_chains, DRAWS_IN_CALL, -1)
            statistics = chains.statistics[:, None] + changes[:, : num_draws - first_draw]
            chains = TrackedChains(result.state, statistics[:, -1])
            drawn.append(statistics)
        return chains, np.concatenate(drawn, 1)

    # The threads are joined after each round of calls, which is when Ctrl-C takes effect.
    first_draws = range(0, num_draws, DRAWS_IN_CALL)
    cost_of_call = DRAWS_IN_CALL * thin * kernel.cost()
    calls_in_round = max(int(_WORK_BETWEEN_INTERRUPTS / cost_of_call), 1)
    rounds = []
    for first_call in range(0, len(first_draws), calls_in_round):
        run = functools.partial(run_group, first_draws[first_call : first_call + calls_in_round])
        results = workers.map_on_threads(run, len(groups), compiled.calls_out)
        groups = [chains for chains, _ in results]
        rounds.append(np.concatenate([statistics for _, statistics in results]))
    return list(groups), np.concatenate(rounds, 1)


def advance(
    kernel: MetropolisKernel, chains: TrackedChains, seed: Seed, sweeps: int
) -> TrackedChains:
    """Return one group of chains after so many sweeps."""
    groups, _ = draw_statistics(kernel, [chains], seed, num_draws=1, thin=sweeps)
    return groups[0]
