"""Which rows and columns meet in a sweep. All chains of a group share this; none share coins."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Ints, Shape
from jaxsamp.core.streams import random_words


class Schedule(NamedTuple):
    """Lines to be shuffled into tuples of a fixed size, each from one class where possible.

    Only lines of one part can trade. With the parts as classes, a small part is offered its moves
    on every sweep however large the matrix, and the arrays' shapes do not depend on the data.
    """

    classes: AnyArray  # (line,)
    places: AnyArray  # (line,): places in class order, with those that fill no tuple moved last

    @classmethod
    def of(cls, classes: Ints, tuple_size: int) -> "Schedule":
        ordered = np.sort(classes)
        first, end = ordered.searchsorted(ordered), ordered.searchsorted(ordered, side="right")
        left_over = np.arange(len(classes)) >= end - (end - first) % tuple_size
        return cls(classes.astype(np.int32), left_over.argsort(stable=True).astype(np.int32))

    def followed_by(self, other: "Schedule") -> "Schedule":
        """One schedule, in any shuffle of which all of this one's lines come first."""
        classes = np.r_[self.classes, other.classes + self.classes.max() + 1]
        return Schedule(classes, np.r_[self.places, other.places + len(self.places)])

    def shuffle(self, key: Array, batch: Shape = ()) -> Array:
        """Random orders of the lines, (..., line), in which consecutive runs are the tuples."""
        shape = (*batch, len(self.classes))
        lines = lax.broadcasted_iota(jnp.int32, shape, len(batch))
        keys = jnp.broadcast_to(self.classes, shape), random_words(key, shape)
        return gather(lax.sort((*keys, lines), num_keys=2)[-1], (..., self.places))


def in_tuples(order: Array, size: int) -> Array:
    """The whole tuples of a shuffled order, as (tuple, member)."""
    return order[: len(order) // size * size].reshape(-1, size)


def gather(values: AnyArray, index: object) -> Array:
    """`values[index]` for an index that is known to be in range, which compiles to less."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
