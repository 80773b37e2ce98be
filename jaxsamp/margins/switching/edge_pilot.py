"""The edge-list chains' pilot: the start's ones that each line keeps, and the checkerboards."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Flag, Kind, PyTree, Scalar
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.pilot import PilotSetup, group_by_group, run_pilot, share_out
from jaxsamp.core.packing import WORD, pack
from jaxsamp.core.padding import next_power_of_two, power_of_two
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.tracing import array_module, is_traced, on_device
from jaxsamp.core.typed_jax import fori_loop, gather, in_own_kernel, line_at, marked
from jaxsamp.margins.structure.edge_draws import with_triangles_one_way
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.switching import hashed_chains
from jaxsamp.margins.switching.hashed_chains import HashedChains, HashedState
from jaxsamp.margins.switching.sliced_chains import SlicedChains, SlicedState, sliced_heads

_STATE_EDGES = 2**20  # in all its chains
_WORK = 2**29  # edge visits, some ten seconds
_BUDGET = (200, 20_000)  # the least and the most sweeps that a pilot is allowed
_LEAST_RELAXATION = 2.0
_LEAST_SLICED_RELAXATION = 2.5  # two chains that share a schedule part at about this rate
_LEAST_SLICED_GROUPS = 2
_MOST_SLICED_GROUPS = 16
_LEAST_OBSERVED = 16  # of a sliced group's chains
_SLICED_SPEEDUP = 8
_MOST_LINES = 2**10  # this many of each side's heaviest lines get a curve of their own
_PAIR_CELLS = 2**21  # of work on each chain's checkerboards
_BLOCK_WORDS = 4  # of each line, which one step of that count compares
_ENOUGH_CHAINS = 16  # to show their own variance
_MOVED_SHARE = 0.1  # each edge must have moved in this share of the chains
_SALTS = np.array([0x9E3779B1, 0x85EBCA6B], np.uint32)


_ListChains: TypeAlias = HashedChains | SlicedChains


class _StartEdges(NamedTuple):
    """The start's edges, which the curves compare each chain with."""

    tails: AnyArray
    heads: AnyArray
    num_edges: Scalar
    twinned: AnyArray  # (edge,): an arc that counts as kept when it is reversed
    ranks: tuple[AnyArray, AnyArray]  # (row,) and (column,): each line's place by falling sum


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
    own_places = _inverses(orders[::2])  # every other chain begins at the data
    observe = _observer(listed, sampler, sampler.group_size, chains)
    setup = PilotSetup(
        sampler,
        HashedState(pairs[..., 0], pairs[..., 1], np.zeros(pairs.shape[:-1], bool)),
        origins,
        num_own=1,
        observe=functools.partial(group_by_group, observe, on_threads=True),
        budget=int(np.clip(_WORK // (listed.length * chains), *_BUDGET)),
        least_relaxation=_LEAST_RELAXATION,
        has_moved=functools.partial(_every_edge_moved, listed.stuck, own_places),
        least_jump=1,
    )
    if chains < _ENOUGH_CHAINS:
        at_start = observe(sampler.state)[:, 0]
        setup = setup._replace(least_variance=functools.partial(_binomial_variance, at_start))
    return setup


def _inverses(orders: AnyArray) -> AnyArray:
    """Invert each row's permutation. On the host that needs no sort."""
    if is_traced(orders):
        return orders.argsort(1)
    places = np.empty_like(orders)
    np.put_along_axis(places, np.asarray(orders), np.arange(orders.shape[1]), 1)
    return places


def _set_up_sliced(listed: EdgeList, starts: AnyArray, chains: int) -> PilotSetup:
    sampler = SlicedChains.from_start(listed, np.int32(0))
    xp = array_module(listed)
    size = sampler.group_size
    groups = power_of_two(chains / size, _LEAST_SLICED_GROUPS, _MOST_SLICED_GROUPS)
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
    affordable_sweeps = _SLICED_SPEEDUP * _WORK // (listed.length * groups * size)
    return PilotSetup(
        sampler,
        states,
        cohorts.ravel(),
        num_own=own,
        observe=functools.partial(group_by_group, observe, on_threads=True),
        budget=int(np.clip(affordable_sweeps, *_BUDGET)),
        least_relaxation=_LEAST_SLICED_RELAXATION,
        has_moved=functools.partial(_every_one_moved, members[0, 0, 0]),
        least_jump=1,
    )


def _observer(
    listed: EdgeList, sampler: _ListChains, observed: int, chains: int
) -> Callable[[PyTree], AnyArray]:
    """Return a function from one group's state to the curves of its first `observed` chains.

    The pilot has `chains` in all.
    """
    ranks = listed.lines.ranks
    start = _StartEdges(
        tails=listed.pairs[:, 0],
        heads=listed.pairs[:, 1],
        num_edges=np.int32(listed.count),
        twinned=listed.twinned,
        ranks=ranks,
    )
    heavy = 0
    if chains >= _ENOUGH_CHAINS:
        short, long = sorted(map(len, ranks))
        affordable = next_power_of_two(int((_PAIR_CELLS / long) ** 0.5))
        heavy = max(min(short, affordable), 8)
    stateless = dataclasses.replace(sampler, state=None)  # type: ignore[arg-type]
    return functools.partial(
        _observe,
        on_device(start),
        on_device(stateless),
        kind=listed.kind,
        observed=observed,
        heavy=heavy,
    )


@program
def _observe(
    start: _StartEdges,
    sampler: _ListChains,
    state: PyTree,
    *,
    kind: Kind,
    observed: int,
    heavy: int,
) -> Array:
    """Return the curves as (curve, chain).

    The checkerboards are those of the `heavy` heaviest lines of one side.
    """
    length = len(start.tails)
    real = jnp.arange(length) < start.num_edges
    bucket = functools.partial(hashed_chains.bucket, kind, real, salts=_SALTS)

    # XLA would work these out again for each chain, inside gathers that it does not vectorize.
    row_ranks, col_ranks = start.ranks
    own_buckets, reversed_buckets, ranked_tails, ranked_heads = in_own_kernel(
        lambda: (
            bucket(start.tails, start.heads),
            bucket(start.heads, start.tails),
            jnp.asarray(row_ranks)[start.tails],
            jnp.asarray(col_ranks)[start.heads],
        )
    )

    count_checkerboards = _checkerboard_counter(start, real, kind, heavy)

    def by_line(kept: Array, ranked_ends: Array, num_lines: int) -> Array:
        return jax.ops.segment_sum(kept, ranked_ends, min(num_lines, _MOST_LINES))

    def one_chain(pairs: Array) -> Array:
        if sampler.twins is not None and sampler.twins.strata is not None:
            # A triangle's direction changes its checkerboards with the other blocks. Chains may
            # keep that of their start, which a draw does not.
            pairs = with_triangles_one_way(pairs, real, sampler.twins)
        tails = pairs[:, 0]
        heads = pairs[:, 1]
        held = marked((hashed_chains.table_size(length) + 1,), bucket(tails, heads))
        kept = gather(held, own_buckets)
        if kind == "directed":
            # The chains reverse such arcs' triangles only at the very end, by renaming.
            kept |= start.twinned & gather(held, reversed_buckets)
        kept = (kept & real).astype(jnp.int32)

        curves = [kept.sum()]
        if heavy:
            curves.append(count_checkerboards(pairs))
        curves.append(by_line(kept, ranked_tails, len(row_ranks)))
        curves.append(by_line(kept, ranked_heads, len(col_ranks)))
        return jnp.hstack(curves, dtype=jnp.float32)

    by_chain = hashed_chains.each_chain(one_chain, sampler.pairs(state, observed), length)
    return cast(Array, by_chain.T)


def _checkerboard_counter(
    start: _StartEdges, real: Array, kind: Kind, heavy: int
) -> Callable[[Array], Array]:
    """Return a function of a list: the checkerboards among the shorter side's heaviest lines."""
    side = int(len(start.ranks[0]) > len(start.ranks[1]))
    line_ranks = start.ranks[side]
    place_ranks = start.ranks[1 - side]
    sides = [side, 1 - side] if kind == "undirected" else [side]
    start_ends = start.tails, start.heads
    place_sums = jnp.zeros(len(place_ranks), jnp.int32)
    for own in sides:
        place_sums = place_sums.at[start_ends[1 - own]].add(real.astype(jnp.int32))
    # The places go by falling sum, so those that no two lines can share come last.
    block_places = _BLOCK_WORDS * WORD
    num_shareable_blocks = (
        (place_sums > 1).sum(dtype=jnp.int32) + block_places - 1
    ) // block_places
    num_words = _BLOCK_WORDS * math.ceil(len(place_ranks) / block_places)

    def count(pairs: Array) -> Array:
        words = jnp.zeros((num_words, heavy), jnp.uint32)
        for own in sides:
            lines = jnp.where(real, gather(line_ranks, pairs[:, own]), heavy)
            places = gather(place_ranks, pairs[:, 1 - own])
            bits = np.uint32(1) << (places & WORD - 1).astype(jnp.uint32)
            words = words.at[places >> 5, lines].add(bits, mode="drop")
        blocks = words.reshape(-1, _BLOCK_WORDS, heavy)

        def add_block(number: Array, shared: Array) -> Array:
            for word in line_at(blocks, number):
                shared += lax.population_count(word[:, None] & word)
            return shared

        none = jnp.zeros((heavy, heavy), jnp.uint32)
        shared = fori_loop(np.int32(0), num_shareable_blocks, add_block, none)
        line_sums = lax.population_count(words).sum(0, dtype=jnp.uint32)
        unshared = (line_sums - shared).astype(jnp.float32)
        return jnp.triu(unshared * unshared.T, 1).sum()

    return count


def _every_edge_moved(
    stuck: AnyArray, places: AnyArray, states: HashedState, means: AnyArray
) -> Flag:
    """Return whether each edge that can move has done so in enough hashed chains.

    A curve may be flat only because a rare move has not been offered yet.
    """
    own = states.moved.reshape(-1, len(stuck))[::2]
    by_edge = array_module(own, places).take_along_axis(own, places, 1)
    return ((by_edge.mean(0) >= _MOVED_SHARE) | stuck).all()


def _every_one_moved(own: np.uint32, states: SlicedState, means: AnyArray) -> Flag:
    """Return whether each one that can move has done so in enough of each sliced group.

    `own` marks the chains of a word that began at the data.
    """
    moved = array_module(states).bitwise_count(states.moved & own).mean(-1, dtype=np.float32)
    return (moved >= _MOVED_SHARE * int(own).bit_count()).all()


def _binomial_variance(at_start: AnyArray, means: AnyArray) -> AnyArray:
    xp = array_module(at_start, means)
    return means[0] * (1 - means[0] / xp.maximum(xp.asarray(at_start), 1))
