"""The last step of a chain on an edge list, which makes a draw of its state."""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.streams import random_words
from jaxsamp.core.typed_jax import gather


def as_draw(key: Array, pairs: Array, real: Array, twins: AnyArray | None) -> Array:
    """Return one chain's (edge, 2) list, with each triangle of twins reversed on a coin.

    The padding becomes −1.
    """
    if twins is not None:
        nodes = jnp.arange(len(twins), dtype=jnp.int32)
        coins = gather(random_words(key, nodes.shape), jnp.minimum(nodes, twins))
        pairs = gather(jnp.where(coins & 1 > 0, twins, nodes), pairs)
    return jnp.where(real[:, None], pairs, -1)
