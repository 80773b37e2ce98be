"""The general chain behind `"edges"`: its time and memory follow the ones, whatever the sums.

A chain holds a list of edges. A sweep pairs them all up, and each pair may exchange its heads. The
four cells of a pair, two old and two new, are the same set after the exchange. A pair moves only if
it outranks every other pair that wants one of its cells, and no other pair occupies one. Those
others are then frozen, so who may move does not change when they do, and the uniform law is kept.
Cells are compared by a salted hash, whose collisions only freeze a pair for one sweep.

An exchange is a switch along an alternating rectangle, as in Rao, Jana and Bandyopadhyay, "A Markov
chain Monte Carlo method for generating random (0, 1)-matrices with given marginals", Sankhyā A 58
(1996), 225–242.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Kind, PyTree, Scalar
from jaxsamp.core.execution.plan import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.tracing import array_module
from jaxsamp.core.typed_jax import IN_BOUNDS, fori_loop, gather, in_own_kernel
from jaxsamp.margins.structure.edge_draws import as_draw
from jaxsamp.margins.structure.edge_list import EdgeList, Stretches
from jaxsamp.margins.structure.schedule import reflected

_BUCKETS_AN_EDGE = 16
_COUNT_BITS = 6
_BATCH_EDGES = 2**12  # short lists run side by side, while their tables still fit in the cache


class HashedState(NamedTuple):
    """Each is (chain, edge), or (edge,) for one chain."""

    tails: AnyArray
    heads: AnyArray
    moved: AnyArray  # whether this place in the list has ever been exchanged


@pytree
class HashedChains:
    """A sampler that runs one chain for each draw. Its draws are (edge, 2), with −1 for padding."""

    count: Scalar
    stretches: Stretches
    twins: AnyArray | None
    state: HashedState
    first_sweep: Scalar
    sweeps: Scalar
    kind: Kind = static()

    @classmethod
    def from_start(cls, edges: EdgeList, sweeps: Scalar) -> "HashedChains":
        orders = edges.orders_for(group_size(2**18 / edges.length, 1, 2048))
        pairs = array_module(edges).asarray(edges.pairs)[orders]
        state = HashedState(pairs[..., 0], pairs[..., 1], np.zeros(orders.shape, bool))
        return cls(
            np.int32(edges.count),
            edges.stretches,
            edges.twins,
            state,
            np.int32(0),
            sweeps,
            edges.kind,
        )

    @property
    def group_size(self) -> int:
        return len(self.state.tails)

    @property
    def real(self) -> Array:
        return jnp.arange(self.state.tails.shape[1]) < self.count

    def draw_group(self, key: Array) -> Group:
        keys = jax.random.split(key, self.group_size)
        pairs, state = each_chain(self._run_chain, (keys, self.state), len(self.real))
        return Group(pairs, state=state)

    def pairs(self, state: HashedState, num_chains: int) -> Array:
        """(chain, edge, 2), for the first chains."""
        return jnp.stack([state.tails, state.heads], -1)[:num_chains]

    def _run_chain(self, chain: tuple[Array, HashedState]) -> tuple[Array, HashedState]:
        key, state = chain

        def step(time: Array, carry: tuple[Array, HashedState]) -> tuple[Array, HashedState]:
            # Made a sweep ahead, or XLA would generate them again for every edge.
            return _salts(key, time + 1), self._sweep(*carry)

        start = _salts(key, self.first_sweep), state
        state = fori_loop(self.first_sweep, self.sweeps, step, start)[1]
        ends = state.tails, state.heads
        if self.kind == "undirected":
            ends = jnp.minimum(*ends), jnp.maximum(*ends)
        return as_draw(offset(key, 0, 2), jnp.stack(ends, -1), self.real, self.twins), state

    def _sweep(self, salts: Array, state: HashedState) -> HashedState:
        tails, heads, moved = state
        real = self.real
        slots = lax.iota(jnp.int32, len(tails))
        if self.kind == "undirected":
            turned = (_mix(slots, salts[4]) >> 31 > 0) & self.stretches.one_mode
            tails, heads = jnp.where(turned, heads, tails), jnp.where(turned, tails, heads)
        partner = jnp.where(real, reflected(salts[0], slots, *self.stretches[:2]), slots)
        offered = in_own_kernel(lambda: gather(heads, partner))
        rank = _rank(jnp.minimum(slots, partner), salts[1])

        old, new = in_own_kernel(
            lambda: [bucket(self.kind, real, tails, x, salts[2:4]) for x in (heads, offered)]
        )
        wins = _contest(old, new, rank)
        if self.kind != "bipartite":
            wins &= tails != offered
        # The partner's verdict comes with its new cell, which must not be this one's.
        verdict = in_own_kernel(lambda: new | (wins.astype(jnp.int32) - 1))
        theirs = in_own_kernel(lambda: gather(verdict, partner))
        stays = rank & 15 == 0  # by chance, so that the chain is not periodic
        moves = ((verdict | theirs) >= 0) & (theirs != verdict) & ~stays
        exchanged = heads + moves * (offered - heads)
        return HashedState(tails, exchanged, moved | (exchanged != heads))


def _contest(old: Array, new: Array, rank: Array) -> Array:
    """Whether an edge's pair ranks first for both its cells, and no other edge is in either.

    A bucket holds the best rank that wants it, and in its low bits the edges that are in it.
    """
    bid = rank << _COUNT_BITS
    low_bits = np.uint32(2**_COUNT_BITS - 1)
    table = jnp.full(table_size(len(old)) + 1, ~low_bits)
    table = table.at[new].min(bid, **IN_BOUNDS).at[old].add(1, **IN_BOUNDS)
    at_old = gather(table, old)
    at_new = gather(table, new)
    return (at_new == bid) & (at_old & low_bits == 1) & (at_old >> _COUNT_BITS > rank)


def _rank(pairs: Array, salt: Array) -> Array:
    """A bijection of the numbers below the size limit, so no two pairs tie."""
    mask = np.uint32(2 ** (32 - _COUNT_BITS) - 1)
    x = (pairs.astype(jnp.uint32) ^ salt) * np.uint32(0x9E3779B1) & mask
    x = (x ^ x >> 13) * np.uint32(0x85EBCA6B) & mask
    return x ^ x >> 11


def _salts(key: Array, time: Scalar) -> Array:
    return random_words(offset(key, time), (5,))


def each_chain(function: Callable[[PyTree], PyTree], chains: PyTree, length: int) -> PyTree:
    """Map over chains whose lists have this length."""
    most = len(jax.tree.leaves(chains)[0])
    batch = power_of_two(
        most if target.current().counts_launches else _BATCH_EDGES / length, 1, most
    )
    return lax.map(function, chains, batch_size=batch if batch > 1 else None)


def table_size(length: int) -> int:
    return min(_BUCKETS_AN_EDGE * length, 2**30)


def bucket(kind: Kind, real: Array, tails: AnyArray, heads: AnyArray, salts: AnyArray) -> Array:
    """Each edge's place in a hash table. The padding has a bucket to itself."""
    if kind == "undirected":
        tails, heads = jnp.minimum(tails, heads), jnp.maximum(tails, heads)
    hashed = _mix(_mix(tails, salts[0]) + heads.astype(jnp.uint32), salts[1])
    size = table_size(len(real))
    return jnp.where(real, lax.mulhi(hashed, jnp.full_like(hashed, size)).astype(jnp.int32), size)


def _mix(values: AnyArray, salt: Scalar) -> Array:
    """Scramble by odd multipliers and shifts. The law does not depend on how well."""
    x = (jnp.asarray(values, jnp.uint32) ^ salt) * np.uint32(0x9E3779B1)
    x = (x ^ x >> 15) * np.uint32(0x85EBCA6B)
    return x ^ x >> 13
