"""The edge-list chains' pilot: the start's ones that each line keeps, and the checkerboards."""

import functools
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import AnyArray, Flag, Kind
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.pilot import PilotSetup, group_by_group, run_pilot, share_out
from jaxsamp.core.padding import next_power_of_two, power_of_two
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.tracing import array_module, on_device
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.switching import edge_chains
from jaxsamp.margins.switching.edge_chains import EdgeChains, EdgeState

_STATE_EDGES = 2**20  # in all its chains
_WORK = 2**29  # edge visits, some ten seconds
_BUDGET = 200, 20_000
_LEAST_RELAXATION = 2.0
_MOST_LINES = 2**10  # of each side get a curve of their own, the heaviest first
_PAIR_CELLS = 2**21  # of work on each chain's checkerboards
_ENOUGH_CHAINS = 16  # to show their own variance
_SALTS = np.array([0x9E3779B1, 0x85EBCA6B], np.uint32)


class _Watch(NamedTuple):
    """What the curves are made from. A line's rank is its place by falling sum."""

    tails: AnyArray  # of the start
    heads: AnyArray
    num_edges: AnyArray
    twinned: AnyArray  # (edge,): an arc that counts as kept when it is reversed
    ranks: tuple[AnyArray, AnyArray]  # (row,) and (column,)


def pilot(listed: EdgeList) -> Mixing:
    sampler = EdgeChains.from_start(listed, np.int32(0))
    xp, length, size = array_module(listed), len(listed.tails), sampler.group_size
    chains = max(power_of_two(_STATE_EDGES / length, 4, 4096), size)
    origins = share_out(chains, len(listed.distant))
    starts = xp.concatenate([xp.stack([listed.tails, listed.heads], -1)[None], listed.distant])
    orders = listed.orders_for(chains)
    pairs = starts[origins[:, None], orders].reshape(-1, size, length, 2)

    watch = on_device(
        _Watch(listed.tails, listed.heads, listed.count, listed.twinned, listed.ranks)
    )
    short, long = sorted(map(len, listed.ranks))
    heavy = min(short, next_power_of_two(int((_PAIR_CELLS / long) ** 0.5)))
    observe = functools.partial(
        _observe, watch, kind=listed.kind, heavy=max(heavy, 8) * (chains >= _ENOUGH_CHAINS)
    )
    setup = PilotSetup(
        sampler,
        EdgeState(pairs[..., 0], pairs[..., 1], np.zeros(pairs.shape[:-1], bool)),
        origins,
        num_own=1,
        observe=functools.partial(group_by_group, observe),
        budget=int(np.clip(_WORK // (length * chains), *_BUDGET)),
        least_relaxation=_LEAST_RELAXATION,
        has_moved=functools.partial(_every_edge_moved, listed.stuck, orders[::2].argsort(1)),
        least_jump=1,
    )
    if chains < _ENOUGH_CHAINS:
        at_start = observe(sampler.state)[:, 0]
        setup = setup._replace(least_variance=functools.partial(_binomial_variance, at_start))
    return run_pilot(setup)


@program
def _observe(watch: _Watch, state: EdgeState, *, kind: Kind, heavy: int) -> Array:
    """(curve, chain). The checkerboards are those of the `heavy` heaviest lines of one side."""
    length = len(watch.tails)
    real = jnp.arange(length) < watch.num_edges
    bucket = functools.partial(edge_chains.bucket, kind, real, salts=_SALTS)

    def by_line(kept: Array, side: int) -> Array:
        ranks, ends = watch.ranks[side], (watch.tails, watch.heads)[side]
        return jax.ops.segment_sum(kept, ranks[ends], min(len(ranks), _MOST_LINES))

    def one_chain(ends: tuple[Array, Array]) -> Array:
        held = jnp.zeros(edge_chains.table_size(length) + 1, bool).at[bucket(*ends)].set(True)
        kept = held[bucket(watch.tails, watch.heads)]
        if kind == "directed":
            # The chains reverse such arcs' triangles only at the very end, by renaming.
            kept |= watch.twinned & held[bucket(watch.heads, watch.tails)]
        kept = (kept & real).astype(jnp.int32)
        second_order = [_checkerboards(watch, ends, real, kind, heavy)] if heavy else []
        curves = [kept.sum(), *second_order, by_line(kept, 0), by_line(kept, 1)]
        return jnp.hstack(curves, dtype=jnp.float32)

    return cast(Array, edge_chains.each_chain(one_chain, (state.tails, state.heads), length).T)


def _checkerboards(
    watch: _Watch, ends: tuple[Array, Array], real: Array, kind: Kind, heavy: int
) -> Array:
    side = int(len(watch.ranks[0]) > len(watch.ranks[1]))
    cells = jnp.zeros((heavy, len(watch.ranks[1 - side])), jnp.float32)
    arcs = [(ends[side], ends[1 - side])] + ([ends[::-1]] if kind == "undirected" else [])
    for line, place in arcs:
        cells = cells.at[jnp.where(real, watch.ranks[side][line], heavy), place].set(1, mode="drop")
    return stats.checkerboards(cells)


def _every_edge_moved(
    stuck: AnyArray, places: AnyArray, states: EdgeState, means: AnyArray
) -> Flag:
    """A curve may be flat only because a rare move has not been offered yet."""
    own = states.moved.reshape(-1, len(stuck))[::2]
    by_edge = array_module(own, places).take_along_axis(own, places, 1)
    return ((by_edge.mean(0) >= 0.1) | stuck).all()


def _binomial_variance(at_start: AnyArray, means: AnyArray) -> AnyArray:
    xp = array_module(at_start, means)
    return means[0] * (1 - means[0] / xp.maximum(xp.asarray(at_start), 1))
