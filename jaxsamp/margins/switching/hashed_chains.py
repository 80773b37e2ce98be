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
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.tracing import array_module
from jaxsamp.core.typed_jax import IN_BOUNDS, fori_loop, gather, in_own_kernel
from jaxsamp.margins.structure.edge_draws import as_draw
from jaxsamp.margins.structure.edge_list import EdgeList, Stretches, Twins
from jaxsamp.margins.structure.schedule import reflected

_BUCKETS_AN_EDGE = 16
_COUNT_BITS = 6
_BATCH_EDGES = 2**12  # short lists run side by side, while their tables still fit in the cache

# What each of a sweep's random words is for.
_PARTNER_SALT = 0
_RANK_SALT = 1
_HASH_SALTS = slice(2, 4)
_TURN_SALT = 4
_NUM_SALTS = 5


class HashedState(NamedTuple):
    """The chains' edge lists. Each array is (chain, edge), or (edge,) for one chain."""

    tails: AnyArray
    heads: AnyArray
    moved: AnyArray  # whether this place in the list has ever been exchanged


@pytree
class HashedChains:
    """A sampler that runs one chain for each draw. Its draws are (edge, 2), with −1 for padding."""

    count: Scalar
    stretches: Stretches
    twins: Twins | None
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
            count=np.int32(edges.count),
            stretches=edges.stretches,
            twins=edges.twins,
            state=state,
            first_sweep=np.int32(0),
            sweeps=sweeps,
            kind=edges.kind,
        )

    @property
    def group_size(self) -> int:
        return len(self.state.tails)

    @property
    def real(self) -> Array:
        """Which places of the list hold edges, and not padding."""
        return jnp.arange(self.state.tails.shape[1]) < self.count

    def draw_group(self, key: Array) -> Group:
        keys = jax.random.split(key, self.group_size)
        pairs, state = each_chain(self._run_chain, (keys, self.state), len(self.real))
        return Group(pairs, state=state)

    def pairs(self, state: HashedState, num_chains: int) -> Array:
        """Return the (chain, edge, 2) lists of the first `num_chains` chains."""
        return jnp.stack([state.tails, state.heads], -1)[:num_chains]

    def _run_chain(self, chain: tuple[Array, HashedState]) -> tuple[Array, HashedState]:
        key, state = chain

        def step(time: Array, carry: tuple[Array, HashedState]) -> tuple[Array, HashedState]:
            salts, state = carry
            # The salts are made a sweep ahead, or XLA would generate them again for every edge.
            return _salts(key, time + 1), self._sweep(salts, state)

        first_salts = _salts(key, self.first_sweep)
        _, state = fori_loop(self.first_sweep, self.sweeps, step, (first_salts, state))
        tails = state.tails
        heads = state.heads
        if self.kind == "undirected":
            tails, heads = _lesser_first(tails, heads)
        pairs = jnp.stack([tails, heads], -1)
        return as_draw(offset(key, self.sweeps, 2), pairs, self.real, self.twins), state

    def _sweep(self, salts: Array, state: HashedState) -> HashedState:
        tails, heads, moved = state
        real = self.real
        stretches = self.stretches
        slots = lax.iota(jnp.int32, len(tails))
        if self.kind == "undirected":
            turned = (_mix(slots, salts[_TURN_SALT]) >> 31 > 0) & stretches.one_mode
            tails = jnp.where(turned, state.heads, state.tails)
            heads = jnp.where(turned, state.tails, state.heads)
        opposite = reflected(salts[_PARTNER_SALT], slots, stretches.first, stretches.size)
        partner = jnp.where(real, opposite, slots)
        offered = in_own_kernel(lambda: gather(heads, partner))
        rank = _rank(jnp.minimum(slots, partner), salts[_RANK_SALT])

        def buckets() -> tuple[Array, Array]:
            old = bucket(self.kind, real, tails, heads, salts[_HASH_SALTS])
            new = bucket(self.kind, real, tails, offered, salts[_HASH_SALTS])
            return old, new

        old, new = in_own_kernel(buckets)
        wins = _contest(old, new, rank)
        if self.kind != "bipartite":
            wins &= tails != offered
        # A claim is the new cell's bucket, or −1 for a loser. A pair's two claims must differ.
        claim = in_own_kernel(lambda: new | (wins.astype(jnp.int32) - 1))
        partner_claim = in_own_kernel(lambda: gather(claim, partner))
        stays = rank & 15 == 0  # by chance, so that the chain is not periodic
        moves = ((claim | partner_claim) >= 0) & (partner_claim != claim) & ~stays
        exchanged = heads + moves * (offered - heads)
        return HashedState(tails, exchanged, moved | (exchanged != heads))


def _contest(old: Array, new: Array, rank: Array) -> Array:
    """Return whether an edge's pair ranks first for both its cells, and no other edge is in either.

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
    """Give each pair a random rank. The hash is a bijection below the size limit, so none tie."""
    mask = np.uint32(2 ** (32 - _COUNT_BITS) - 1)
    x = (pairs.astype(jnp.uint32) ^ salt) * np.uint32(0x9E3779B1) & mask
    x = (x ^ x >> 13) * np.uint32(0x85EBCA6B) & mask
    return x ^ x >> 11


def _salts(key: Array, time: Scalar) -> Array:
    return random_words(offset(key, time), (_NUM_SALTS,))


def _lesser_first(tails: AnyArray, heads: AnyArray) -> tuple[Array, Array]:
    return jnp.minimum(tails, heads), jnp.maximum(tails, heads)


def each_chain(function: Callable[[PyTree], PyTree], chains: PyTree, length: int) -> PyTree:
    """Map a function over chains whose lists have this length."""
    num_chains = len(jax.tree.leaves(chains)[0])
    wanted = num_chains if target.current().counts_launches else _BATCH_EDGES / length
    batch = power_of_two(wanted, 1, num_chains)
    return lax.map(function, chains, batch_size=batch if batch > 1 else None)


def table_size(length: int) -> int:
    return min(_BUCKETS_AN_EDGE * length, 2**30)


def bucket(kind: Kind, real: Array, tails: AnyArray, heads: AnyArray, salts: AnyArray) -> Array:
    """Return each edge's place in a hash table. The padding has a bucket to itself."""
    if kind == "undirected":
        tails, heads = _lesser_first(tails, heads)
    hashed = _mix(_mix(tails, salts[0]) + heads.astype(jnp.uint32), salts[1])
    size = table_size(len(real))
    buckets = lax.mulhi(hashed, jnp.full_like(hashed, size)).astype(jnp.int32)
    return jnp.where(real, buckets, size)


def _mix(values: AnyArray, salt: Scalar) -> Array:
    """Scramble by odd multipliers and shifts. The law does not depend on how well."""
    x = (jnp.asarray(values, jnp.uint32) ^ salt) * np.uint32(0x9E3779B1)
    x = (x ^ x >> 15) * np.uint32(0x85EBCA6B)
    return x ^ x >> 13
