"""The sparse chain behind `"edges"`: its time and memory follow the ones, not the cells.

A chain holds a list of edges. A sweep pairs them all up, and each pair may exchange its heads. The
four cells of a pair, two old and two new, are the same set after the exchange. A pair moves only if
it outranks every other pair that wants one of its cells, and no other pair occupies one. Those
others are then frozen, so who may move does not change when they do, and the uniform law is kept.
Cells are compared by a salted hash, whose collisions only freeze a pair for one sweep.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.pilot import Pilot, Reading, run_pilot
from jaxsamp.core.plan import Group, group_size, power_of_two
from jaxsamp.core.streams import fixed_stream, offset, random_words
from jaxsamp.core.tracing import pytree, static
from jaxsamp.margins.edge_list import EdgeDraws, EdgeList
from jaxsamp.margins.schedule import gather

_BUCKETS_AN_EDGE = 16
_BATCH_EDGES = 2**12  # short lists run side by side, while their tables still fit in the cache
_PILOT_WORK = 2**29  # edge visits, some ten seconds
_PILOT_BUDGET = 200, 20_000

Ends = tuple[Array, Array]  # the tails and the heads of one chain's edges


@pytree
class EdgeChains:
    edges: EdgeList
    sweeps: Any
    dense: bool = static()  # the form of the draws

    @property
    def group_size(self) -> int:
        return group_size(2**18 / len(self.edges.tails), 1, 2048)

    def draw_group(self, key: Array) -> Group:
        edges = self.edges

        def run(key: Array) -> Array:
            def step(time: Array, carry: tuple[Array, Ends]) -> tuple[Array, Ends]:
                # Made a sweep ahead, or XLA would generate them again for every edge.
                return _salts(key, time + 1), sweep(edges, *carry)

            start = _salts(key, 0), (edges.tails, edges.heads)
            ends = lax.fori_loop(jnp.int32(0), self.sweeps, step, start)[1]
            if edges.kind == "undirected":
                ends = jnp.minimum(*ends), jnp.maximum(*ends)
            if edges.twins is not None:
                # Exchanges cannot reverse some triangles of nodes with equal degrees. This does.
                names = gather(edges.twins.shuffle(offset(key, 0, 2)), edges.twin_places)
                ends = gather(names, ends[0]), gather(names, ends[1])
            return jnp.where(edges.real[:, None], jnp.stack(ends, -1), -1)

        pairs = _each_chain(run, jax.random.split(key, self.group_size), edges)
        return Group(EdgeDraws(pairs, edges.shape, edges.kind) if self.dense else pairs)


def sweep(edges: EdgeList, salts: Array, ends: Ends) -> Ends:
    (tails, heads), slots = ends, lax.iota(jnp.int32, len(edges.tails))
    if edges.kind == "undirected":
        turned = _mix(slots, salts[4]) >> 31 > 0
        tails, heads = jnp.where(turned, heads, tails), jnp.where(turned, tails, heads)
    # A reflection of the list: any two places can meet.
    mirror = lax.mulhi(salts[0], edges.count.astype(jnp.uint32)).astype(jnp.int32) - slots
    partner = jnp.where(edges.real, jnp.where(mirror < 0, mirror + edges.count, mirror), slots)
    offered = gather(heads, partner)
    rank = _mix(jnp.minimum(slots, partner), salts[1])  # a bijection, so no two pairs tie

    old, new = (_bucket(edges, tails, head, salts[2:4]) for head in (heads, offered))
    # The branch also stops XLA from hashing again at every look-up, which tripled the cost.
    contest = functools.partial(_contest, _table_size(edges))
    wins = lax.cond(edges.count > 1, contest, lambda old, *_: old < 0, old, new, rank)
    if edges.kind != "bipartite":
        wins &= tails != offered
    # The partner's verdict comes with its new cell, which must not be this one's.
    verdict = new | (wins.astype(jnp.int32) - 1)
    theirs = gather(verdict, partner)
    moves = ((verdict | theirs) >= 0) & (theirs != verdict) & (rank & 15 > 0)  # some stay by chance
    return tails, heads + moves * (offered - heads)


def _contest(size: int, old: Array, new: Array, rank: Array) -> Array:
    """Whether an edge's pair ranks first for both its cells, and no other edge is in either."""
    fast: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    best = (
        jnp.full(size + 1, 2**32 - 1, jnp.uint32)
        .at[old]
        .min(rank, **fast)
        .at[new]
        .min(rank, **fast)
    )
    held = jnp.zeros(size + 1, jnp.uint8).at[old].add(1, **fast)
    faults = (gather(best, old) ^ rank) | (gather(best, new) ^ rank)
    return (faults | (gather(held, old) ^ 1) | gather(held, new)) == 0


@jax.jit
def pilot(edges: EdgeList) -> Pilot:
    """Follow how many of the start's ones each row, each column and the whole matrix has lost."""
    length = len(edges.tails)
    chains = power_of_two(2**20 / length, 4, 1024)
    keys, salts = (
        jax.random.split(fixed_stream(), chains),
        np.array([0x9E3779B1, 0x85EBCA6B], np.uint32),
    )
    start = _bucket(edges, edges.tails, edges.heads, salts)

    def advance(time: Array, state: Any) -> Any:
        def one(chain: Any) -> Any:
            own_salts, (ends, moved) = chain
            ends = sweep(edges, own_salts, ends)
            return ends, moved | (_bucket(edges, *ends, salts) != start)

        return _each_chain(one, (jax.vmap(_salts, (0, None))(keys, time), state), edges)

    def read(state: Any) -> Reading:
        def missing(ends: Ends) -> Array:
            return (
                ~jnp.zeros(_table_size(edges) + 1, bool)
                .at[_bucket(edges, *ends, salts)]
                .set(True)[start]
            )

        lost = _each_chain(missing, state[0], edges).mean(0, dtype=jnp.float32)
        rows, cols = edges.shape

        def totals(x: Array) -> Array:
            lines = (
                jax.ops.segment_sum(x, edges.tails, rows),
                jax.ops.segment_sum(x, edges.heads, cols),
            )
            return jnp.concatenate([*lines, x.sum()[None]])

        # A curve may be flat only because a rare move has not been offered yet.
        credible = ((state[1].mean(0) >= 0.1) | edges.stuck).all()
        return Reading(
            totals(lost),
            jnp.sqrt(totals(lost * (1 - lost)) + 1 / chains),
            credible,
            lost.sum()[None],
        )

    state = jax.tree.map(
        lambda x: jnp.tile(x, (chains, 1)), ((edges.tails, edges.heads), jnp.zeros(length, bool))
    )
    budget = int(np.clip(_PILOT_WORK // (length * chains), *_PILOT_BUDGET))
    return run_pilot(state, advance, read, num_chains=chains, budget=budget)[0]


def _salts(key: Array, time: Any) -> Array:
    return random_words(offset(key, time), (5,))


def _each_chain(function: Any, chains: Any, edges: EdgeList) -> Any:
    most = len(jax.tree.leaves(chains)[0])
    batch = power_of_two(
        most if jax.default_backend() != "cpu" else _BATCH_EDGES / len(edges.tails), 1, most
    )
    return lax.map(function, chains, batch_size=batch if batch > 1 else None)


def _table_size(edges: EdgeList) -> int:
    return min(_BUCKETS_AN_EDGE * len(edges.tails), 2**30)


def _bucket(edges: EdgeList, tails: Array, heads: Array, salts: Any) -> Array:
    """The padding has a bucket to itself."""
    if edges.kind == "undirected":
        tails, heads = jnp.minimum(tails, heads), jnp.maximum(tails, heads)
    hashed = _mix(_mix(tails, salts[0]) + heads.astype(jnp.uint32), salts[1])
    size = _table_size(edges)
    return jnp.where(
        edges.real, lax.mulhi(hashed, jnp.full_like(hashed, size)).astype(jnp.int32), size
    )


def _mix(values: Array, salt: Any) -> Array:
    """Scramble by odd multipliers and shifts. The law does not depend on how well."""
    x = (values.astype(jnp.uint32) ^ salt) * np.uint32(0x9E3779B1)
    x = (x ^ x >> 15) * np.uint32(0x85EBCA6B)
    return x ^ x >> 13
