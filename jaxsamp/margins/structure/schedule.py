"""Which rows and columns meet in a sweep. All chains of a group share this; none share coins."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Flag, Ints, Scalar, Shape
from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.streams import random_words
from jaxsamp.core.typed_jax import gather

_NOISE_SHARE = 3  # where like lines are to meet, noise is one part in this many of a sort key
_LEAST_STEP_BITS = 6


class Schedule(NamedTuple):
    """Lines to be shuffled into tuples of a fixed size, each from one class where possible.

    Only lines of one part can trade. With the parts as classes, a small part is offered its moves
    on every sweep however large the matrix, and the arrays' shapes do not depend on the data.
    """

    firsts: AnyArray  # (line,): where the line's class begins, in class order
    sizes: AnyArray  # (line,): of its class
    ranks: AnyArray  # (line,): its place by sum in that class, as the rest of a sort key
    places: AnyArray  # (line,): places in class order, with those that fill no tuple moved last

    @classmethod
    def of(cls, classes: Ints, tuple_size: int, sums: Ints | int = 0) -> "Schedule":
        first, end = runs_of(classes)
        below, up_to = runs_of(classes * (np.max(sums) + 1) + sums)
        sizes = end - first
        middles = ((below + up_to) / 2 - first) / sizes
        ranks = middles * (1 - 1 / _NOISE_SHARE) * 2**32
        left_over = np.arange(len(classes)) >= (end - sizes % tuple_size)[classes.argsort()]
        places = left_over.argsort(stable=True).astype(np.int32)
        return cls(
            firsts=first.astype(np.uint32),
            sizes=sizes.astype(np.uint32),
            ranks=ranks.astype(np.uint32),
            places=places,
        )

    def followed_by(self, other: "Schedule") -> "Schedule":
        """Join two schedules into one, in any shuffle of which this one's lines come first."""
        count = len(self.places)
        later = other._replace(firsts=other.firsts + count, places=other.places + count)
        return Schedule(*map(np.concatenate, zip(self, later, strict=True)))

    def shuffle(self, key: Array, batch: Shape = (), alike: Flag = False) -> Array:
        """Return random (..., line) orders of the lines, whose consecutive runs are the tuples.

        Where `alike` is true, lines of similar sums tend to come together.
        """
        count = len(self.places)
        noise = random_words(key, (*batch, count))
        within_class = jnp.where(alike, self.ranks + noise // _NOISE_SHARE, noise)
        steps = 2 ** max(32 - 2 * (count - 1).bit_length(), _LEAST_STEP_BITS)  # for each line
        widths = jnp.broadcast_to(self.sizes * np.uint32(steps), noise.shape)
        keys = lax.mulhi(within_class, widths) + self.firsts * np.uint32(steps)
        lines = lax.broadcasted_iota(jnp.int32, noise.shape, len(batch))
        _, shuffled = sort_pairs(keys, lines, (count * steps, count))
        return gather(shuffled, (..., self.places))


def reflected(salt: Array, places: AnyArray, first: Scalar, size: Scalar) -> Array:
    """Return each place's partner under a random reflection of its stretch of a list.

    Any two places of a stretch can meet.
    """
    mirror = random_index(salt, size) - (places - first)
    return jnp.where(mirror < 0, mirror + size, mirror) + first


def random_index(salt: Array, limit: Scalar) -> Array:
    """Scale a random word to an integer from 0 up to `limit`."""
    limit = jnp.asarray(limit, jnp.uint32)
    return lax.mulhi(jnp.broadcast_to(salt, limit.shape), limit).astype(jnp.int32)


def in_tuples(order: Array, size: int) -> Array:
    """Cut a shuffled order into whole tuples, as (tuple, member)."""
    return order[: len(order) // size * size].reshape(-1, size)


def runs_of(values: Ints) -> tuple[Ints, Ints]:
    """Return where each value's equals would begin and end, once sorted."""
    ordered = np.sort(values)
    return ordered.searchsorted(values), ordered.searchsorted(values, side="right")
