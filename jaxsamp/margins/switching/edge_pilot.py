"""The edge-list chains' pilot: the start's ones that each line keeps, and the checkerboards."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import AnyArray, Flag, Kind, PyTree, Scalar
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.pilot import PilotSetup, group_by_group, run_pilot, share_out
from jaxsamp.core.packing import WORD, pack
from jaxsamp.core.padding import next_power_of_two, power_of_two
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.tracing import array_module, on_device
from jaxsamp.core.typed_jax import marked
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.switching import hashed_chains
from jaxsamp.margins.switching.hashed_chains import HashedChains, HashedState
from jaxsamp.margins.switching.sliced_chains import SlicedChains, SlicedState, sliced_heads

_STATE_EDGES = 2**20  # in all its chains
_WORK = 2**29  # edge visits, some ten seconds
_BUDGET = 200, 20_000
_LEAST_RELAXATION = 2.0
_LEAST_SLICED_RELAXATION = 2.5  # two chains that share a schedule part at about this rate
_SLICED_GROUPS = 2, 16  # the fewest and the most
_LEAST_OBSERVED = 16  # of a sliced group's chains
_SLICED_SPEEDUP = 8
_MOST_LINES = 2**10  # of each side get a curve of their own, the heaviest first
_PAIR_CELLS = 2**21  # of work on each chain's checkerboards
_ENOUGH_CHAINS = 16  # to show their own variance
_MOVED_SHARE = 0.1
_SALTS = np.array([0x9E3779B1, 0x85EBCA6B], np.uint32)


_Chains: TypeAlias = HashedChains | SlicedChains


class _Watch(NamedTuple):
    """What the curves are made from. A line's rank is its place by falling sum."""

    tails: AnyArray  # of the start
    heads: AnyArray
    num_edges: Scalar
    twinned: AnyArray  # (edge,): an arc that counts as kept when it is reversed
    ranks: tuple[AnyArray, AnyArray]  # (row,) and (column,)


def pilot(listed: EdgeList) -> Mixing:
    chains = power_of_two(_STATE_EDGES / listed.length, 4, 4096)
    starts = array_module(listed).concatenate([listed.pairs[None], listed.distant])
    set_up = _set_up_sliced if listed.kernel == "sliced" else _set_up_hashed
    return run_pilot(set_up(listed, starts, chains))


def _set_up_hashed(listed: EdgeList, starts: AnyArray, chains: int) -> PilotSetup:
    sampler = HashedChains.from_start(listed, np.int32(0))
    chains = max(chains, sampler.group_size)
    origins = share_out(chains, len(listed.distant))
    orders = listed.orders_for(chains)
    pairs = starts[origins[:, None], orders].reshape(-1, sampler.group_size, listed.length, 2)
    observe = _observer(listed, sampler, sampler.group_size, chains)
    setup = PilotSetup(
        sampler,
        HashedState(pairs[..., 0], pairs[..., 1], np.zeros(pairs.shape[:-1], bool)),
        origins,
        num_own=1,
        observe=functools.partial(group_by_group, observe),
        budget=int(np.clip(_WORK // (listed.length * chains), *_BUDGET)),
        least_relaxation=_LEAST_RELAXATION,
        has_moved=functools.partial(_every_edge_moved, listed.stuck, orders[::2].argsort(1)),
        least_jump=1,
    )
    if chains < _ENOUGH_CHAINS:
        at_start = observe(sampler.state)[:, 0]
        setup = setup._replace(least_variance=functools.partial(_binomial_variance, at_start))
    return setup


def _set_up_sliced(listed: EdgeList, starts: AnyArray, chains: int) -> PilotSetup:
    sampler = SlicedChains.from_start(listed, np.int32(0))
    xp = array_module(listed)
    size = sampler.group_size
    groups = power_of_two(chains / size, *_SLICED_GROUPS)
    observed = power_of_two(chains / groups, _LEAST_OBSERVED, size)
    origins = share_out(WORD, len(listed.distant))  # the same in every word
    members = pack(origins == np.arange(len(starts))[:, None])[..., None]
    heads = (sliced_heads(listed, starts) & members).sum(0, dtype=np.uint32)[..., None]
    # The data's chains count as another start in each group, since each has its own schedule.
    in_group = np.resize(origins, observed)
    own = min(groups, 4)
    cohorts = np.where(in_group > 0, in_group + own - 1, np.arange(groups)[:, None] % own)
    states = SlicedState(
        xp.broadcast_to(heads, (groups, *sampler.state.heads.shape)),
        xp.broadcast_to(sampler.state.moved, (groups, *sampler.state.moved.shape)),
    )
    observe = _observer(listed, sampler, observed, groups * observed)
    return PilotSetup(
        sampler,
        states,
        cohorts.ravel(),
        num_own=own,
        observe=functools.partial(group_by_group, observe),
        budget=int(np.clip(_SLICED_SPEEDUP * _WORK // (listed.length * groups * size), *_BUDGET)),
        least_relaxation=_LEAST_SLICED_RELAXATION,
        has_moved=functools.partial(_every_one_moved, members[0, 0, 0]),
        least_jump=1,
    )


def _observer(
    listed: EdgeList, sampler: _Chains, observed: int, chains: int
) -> Callable[[PyTree], AnyArray]:
    """From one group's state to the curves of its first chains. The pilot has `chains` in all."""
    ranks = listed.lines.ranks
    count = np.int32(listed.count)
    watch = _Watch(listed.pairs[:, 0], listed.pairs[:, 1], count, listed.twinned, ranks)
    short, long = sorted(map(len, ranks))
    heavy = max(min(short, next_power_of_two(int((_PAIR_CELLS / long) ** 0.5))), 8)
    return functools.partial(
        _observe,
        *on_device((watch, dataclasses.replace(sampler, state=None))),  # type: ignore[arg-type]
        kind=listed.kind,
        observed=observed,
        heavy=heavy * (chains >= _ENOUGH_CHAINS),
    )


@program
def _observe(
    watch: _Watch, sampler: _Chains, state: PyTree, *, kind: Kind, observed: int, heavy: int
) -> Array:
    """(curve, chain). The checkerboards are those of the `heavy` heaviest lines of one side."""
    length = len(watch.tails)
    real = jnp.arange(length) < watch.num_edges
    bucket = functools.partial(hashed_chains.bucket, kind, real, salts=_SALTS)

    def by_line(kept: Array, side: int) -> Array:
        ranks = watch.ranks[side]
        ends = (watch.tails, watch.heads)[side]
        return jax.ops.segment_sum(kept, ranks[ends], min(len(ranks), _MOST_LINES))

    def one_chain(pairs: Array) -> Array:
        ends = pairs[:, 0], pairs[:, 1]
        held = marked((hashed_chains.table_size(length) + 1,), bucket(*ends))
        kept = held[bucket(watch.tails, watch.heads)]
        if kind == "directed":
            # The chains reverse such arcs' triangles only at the very end, by renaming.
            kept |= watch.twinned & held[bucket(watch.heads, watch.tails)]
        kept = (kept & real).astype(jnp.int32)
        second_order = [_checkerboards(watch, ends, real, kind, heavy)] if heavy else []
        curves = [kept.sum(), *second_order, by_line(kept, 0), by_line(kept, 1)]
        return jnp.hstack(curves, dtype=jnp.float32)

    return cast(
        Array, hashed_chains.each_chain(one_chain, sampler.pairs(state, observed), length).T
    )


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
    stuck: AnyArray, places: AnyArray, states: HashedState, means: AnyArray
) -> Flag:
    """A curve may be flat only because a rare move has not been offered yet."""
    own = states.moved.reshape(-1, len(stuck))[::2]
    by_edge = array_module(own, places).take_along_axis(own, places, 1)
    return ((by_edge.mean(0) >= _MOVED_SHARE) | stuck).all()


def _every_one_moved(own: np.uint32, states: SlicedState, means: AnyArray) -> Flag:
    """The same, in each group. `own` marks the chains of a word that began at the data."""
    moved = array_module(states).bitwise_count(states.moved & own).mean(-1, dtype=np.float32)
    return (moved >= _MOVED_SHARE * int(own).bit_count()).all()


def _binomial_variance(at_start: AnyArray, means: AnyArray) -> AnyArray:
    xp = array_module(at_start, means)
    return means[0] * (1 - means[0] / xp.maximum(xp.asarray(at_start), 1))
