"""The last step of a chain on an edge list, which makes a draw of its state."""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.streams import random_words
from jaxsamp.core.typed_jax import gather
from jaxsamp.margins.structure.edge_list import Twins


def as_draw(key: Array, pairs: Array, real: Array, twins: Twins | None) -> Array:
    """Return one chain's (edge, 2) list, with each triangle of twins reversed on a coin.

    The padding becomes −1.
    """
    if twins is not None:
        pairs = _with_twins_swapped(key, pairs, twins)
    return jnp.where(real[:, None], pairs, -1)


def _with_twins_swapped(key: Array, pairs: Array, twins: Twins) -> Array:
    nodes = jnp.arange(len(twins.partners), dtype=jnp.int32)
    coins = gather(random_words(key, nodes.shape), jnp.minimum(nodes, twins.partners))
    swapped = gather(jnp.where(coins & 1 > 0, twins.partners, nodes), pairs)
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
