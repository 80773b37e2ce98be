"""The last step of a chain on an edge list, which makes a draw of its state."""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.streams import random_words
from jaxsamp.core.typed_jax import gather, marked
from jaxsamp.margins.structure.edge_list import Twins


def as_draw(key: Array, pairs: Array, real: Array, twins: Twins | None) -> Array:
    """Return one chain's (edge, 2) list, with each triangle of twins reversed on a coin.

    The padding becomes −1. `key` must differ with the number of sweeps, or the check for drift
    would see the same coins at two lengths, and take them for memory.
    """
    if twins is not None:
        nodes = jnp.arange(len(twins.partners), dtype=jnp.int32)
        coins = gather(random_words(key, nodes.shape), jnp.minimum(nodes, twins.partners))
        pairs = _with_twins_swapped(pairs, twins, coins & 1 > 0)
    return jnp.where(real[:, None], pairs, -1)


def with_triangles_one_way(pairs: Array, real: Array, twins: Twins) -> Array:
    """Return one chain's list, with each triangle of twins turned in a standard direction."""
    num_nodes = len(twins.partners)
    tails = pairs[:, 0]
    heads = pairs[:, 1]
    is_backward = real & (gather(twins.partners, tails) == heads) & (tails > heads)
    sends_backward = marked((num_nodes + 1,), jnp.where(is_backward, tails, num_nodes))[:-1]
    is_swapped = sends_backward | gather(sends_backward, twins.partners)
    return _with_twins_swapped(pairs, twins, is_swapped)


def _with_twins_swapped(pairs: Array, twins: Twins, is_swapped: Array) -> Array:
    """Give each node that `is_swapped` its partner's name."""
    nodes = jnp.arange(len(twins.partners), dtype=jnp.int32)
    swapped = gather(jnp.where(is_swapped, twins.partners, nodes), pairs)
    if twins.strata is None:
        return swapped
    # Twins may have different sums in other blocks, so an end is renamed only in the block of its
    # own diagonal cell. That is where its triangle lies.
    tails = pairs[:, 0]
    heads = pairs[:, 1]
    row_groups, col_groups = twins.strata
    in_block_of_tail = gather(col_groups, heads) == gather(col_groups, tails)
    in_block_of_head = gather(row_groups, tails) == gather(row_groups, heads)
    return jnp.where(jnp.stack([in_block_of_tail, in_block_of_head], 1), swapped, pairs)
