"""Walks that the host drives, a short leg at a time, and whose statistics it keeps in float64."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Bools, Floats, Ints, Scalar
from jaxsamp.core.compilation import programs
from jaxsamp.core.execution import workers
from jaxsamp.core.jax_internals import QUICK_TO_COMPILE
from jaxsamp.core.packing import unpack
from jaxsamp.core.streams import Seed, as_key, branch
from jaxsamp.core.tracing import on_device
from jaxsamp.core.typed_jax import fori_loop, with_line
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.toggles.walk import Position, Walk, side_by_side

LEG = 32  # draws
_STRETCH_WORK = 2**25  # in coins, for one thread; Ctrl-C takes effect between stretches
_LANES_OF_BATCH = 32  # where chains cannot run alone


class Chains(NamedTuple):
    """Those that one program advances."""

    graphs: Graphs
    statistics: Floats  # (chain, term), from any origin

    @classmethod
    def at(cls, walk: Walk, graph: Bools, statistics: Floats) -> "Chains":
        lanes = 1 if walk.scores.runs_alone else _LANES_OF_BATCH
        graphs = jax.tree.map(lambda x: x.repeat(lanes, -1), Graphs.of(graph, walk.space))
        return cls(graphs, np.tile(statistics, (lanes, 1)))

    def cells(self) -> Ints:
        """The ones in each chain's matrix."""
        return np.asarray(np.bitwise_count(np.asarray(self.graphs.rows)).sum((0, 1)), int)

    def matrix(self, walk: Walk, chain: int) -> Bools:
        return unpack(np.asarray(self.graphs.rows)[..., chain])[:, : walk.space.shape[1]]


def advance(
    walk: Walk, groups: Sequence[Chains], seed: Seed, draws: int, thin: int = 1
) -> tuple[list[Chains], Floats]:
    """The chains after `draws` × `thin` sweeps, and their statistics: (chain, draw, term)."""
    walk = on_device(walk)
    like = walk, groups[0].graphs, seed, np.zeros(3, np.int32)
    leg = programs.compile_for(_leg, like, options=QUICK_TO_COMPILE)  # it runs no slower for it

    def go(first: int, number: int) -> tuple[Chains, Floats]:
        graphs, statistics = groups[number]
        kept = []
        for now in range(first, min(first + stretch, draws), LEG):
            count = min(LEG, draws - now)
            times = np.array([now * thin, count, thin], np.int32)
            graphs, changes = leg(walk, graphs, seeds[number], times)
            kept.append(statistics[:, None] + np.asarray(changes)[:, :count])
            statistics = kept[-1][:, -1]
        return Chains(graphs, statistics), np.concatenate(kept, 1)

    seeds = [branch(seed, number) for number in range(len(groups))]
    parts = []
    stretch = LEG * max(int(_STRETCH_WORK / (LEG * thin * walk.cost())), 1)
    for first in range(0, draws, stretch):
        ends = workers.map_on_threads(functools.partial(go, first), len(groups), leg.calls_out)
        groups = [chains for chains, _ in ends]
        parts.append(np.concatenate([values for _, values in ends]))
    return list(groups), np.concatenate(parts, 1)


def _leg(walk: Walk, graphs: Graphs, seed: Seed, times: Array) -> tuple[Graphs, AnyArray]:
    first, count, thin = times
    walk = walk.ready()

    def run(chain: Scalar, graph: Graphs) -> tuple[Graphs, Array]:
        def draw(index: Array, carry: tuple[Position, Array]) -> tuple[Position, Array]:
            now = first + index * thin
            at = walk.sweeps(as_key(seed), now, now + thin, chain, carry[0])
            return at, with_line(carry[1], index, at.change)

        start = walk.begin(graph), jnp.zeros((LEG, len(walk.coef)), jnp.float32)
        end, changes = fori_loop(jnp.int32(0), count, draw, start)
        return end.graph.packed(walk.space), changes

    ends, changes = walk.each_chain(run, graphs)
    return side_by_side(ends), walk.scores.by_term(changes)
