"""Which rows and columns meet in a sweep. All chains of a group share this; none share coins."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.matrices import Ints
from jaxsamp.core.streams import random_words


class Deck(NamedTuple):
    """Lines to be dealt at random into hands of a fixed size, each of one suit where possible.

    Only lines of one part can trade. Dealing within parts offers a small part its moves on every
    sweep however large the matrix, and keeps the arrays' shapes independent of the data.
    """

    suits: Any  # (line,)
    places: Any  # (line,): places in suit order, with those that fill no hand moved to the end

    @classmethod
    def of(cls, suits: Ints, hand: int) -> "Deck":
        ordered = np.sort(suits)
        first, end = ordered.searchsorted(ordered), ordered.searchsorted(ordered, side="right")
        left_over = np.arange(len(suits)) >= end - (end - first) % hand
        return cls(suits.astype(np.int32), left_over.argsort(stable=True).astype(np.int32))

    def followed_by(self, other: "Deck") -> "Deck":
        """One deck, in any shuffle of which all of this one's lines come first."""
        suits = np.r_[self.suits, other.suits + self.suits.max() + 1]
        return Deck(suits, np.r_[self.places, other.places + len(self.places)])

    def shuffle(self, key: Array, batch: tuple[int, ...] = ()) -> Array:
        """Random orders of the lines, (..., line), in which consecutive runs are the hands."""
        shape = (*batch, len(self.suits))
        lines = lax.broadcasted_iota(jnp.int32, shape, len(batch))
        keys = jnp.broadcast_to(self.suits, shape), random_words(key, shape)
        return gather(lax.sort((*keys, lines), num_keys=2)[-1], (..., self.places))


def hands(order: Array, size: int) -> Array:
    """The whole hands of a shuffled deck, as (hand, card)."""
    return order[: len(order) // size * size].reshape(-1, size)


def gather(values: Array, index: Any) -> Array:
    """`values[index]` for an index that is known to be in range, which compiles to less."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
