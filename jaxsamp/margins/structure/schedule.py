"""Which rows and columns meet in a sweep. All chains of a group share this; none share coins."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.inputs.matrices import Ints
from jaxsamp.core.streams import random_words


class Schedule(NamedTuple):
    """Lines to be dealt at random into in_tuples of a fixed size, each of one suit where possible.

    Only lines of one part can trade. Dealing within parts offers a small part its moves on every
    sweep however large the matrix, and keeps the arrays' shapes independent of the data.
    """

    classes: Any  # (line,)
    places: Any  # (line,): places in suit order, with those that fill no hand moved to the end

    @classmethod
    def of(cls, classes: Ints, tuple_size: int) -> "Schedule":
        ordered = np.sort(classes)
        first, end = ordered.searchsorted(ordered), ordered.searchsorted(ordered, side="right")
        left_over = np.arange(len(classes)) >= end - (end - first) % hand
        return cls(classes.astype(np.int32), left_over.argsort(stable=True).astype(np.int32))

    def followed_by(self, other: "Schedule") -> "Schedule":
        """One schedule, in any shuffle of which all of this one's lines come first."""
        classes = np.r_[self.classes, other.classes + self.classes.max() + 1]
        return Schedule(classes, np.r_[self.places, other.places + len(self.places)])

    def shuffle(self, key: Array, batch: tuple[int, ...] = ()) -> Array:
        """Random orders of the lines, (..., line), in which consecutive runs are the in_tuples."""
        shape = (*batch, len(self.classes))
        lines = lax.broadcasted_iota(jnp.int32, shape, len(batch))
        keys = jnp.broadcast_to(self.classes, shape), random_words(key, shape)
        return gather(lax.sort((*keys, lines), num_keys=2)[-1], (..., self.places))


def in_tuples(order: Array, size: int) -> Array:
    """The whole in_tuples of a shuffled schedule, as (hand, card)."""
    return order[: len(order) // size * size].reshape(-1, size)


def gather(values: Array, index: Any) -> Array:
    """`values[index]` for an index that is known to be in range, which compiles to less."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
