"""Which rows and columns meet in a sweep. All chains of a group share this; none share coins."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Flag, Scalar
from jaxsamp.core.padding import pad_to
from jaxsamp.core.sorting import argsort_in_kernel, sort_pairs
from jaxsamp.core.streams import nth_word
from jaxsamp.core.tracing import array_module
from jaxsamp.core.typed_jax import fori_loop, gather, line_at, with_line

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
    def of(cls, classes: AnyArray, tuple_size: int, sums: AnyArray | int = 0) -> "Schedule":
        first, end = runs_of(classes)
        below, up_to = runs_of(classes * (array_module(sums).max(sums) + 1) + sums)
        sizes = end - first
        middles = ((below + up_to) / 2 - first) / sizes
        ranks = middles * (1 - 1 / _NOISE_SHARE) * 2.0**32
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
        return Schedule(*map(array_module(self, other).concatenate, zip(self, later, strict=True)))

    def shuffle(self, salt: Array, alike: Flag = False) -> Array:
        """Return a random order of the lines, whose consecutive runs are the tuples.

        Where `alike` is true, lines of similar sums tend to come together.
        """
        count = len(self.places)
        steps = _steps_a_line(count)
        lines = lax.iota(jnp.int32, count)
        keys = _sort_keys(salt, lines, self.firsts * steps, self.sizes * steps, self.ranks, alike)
        _, shuffled = sort_pairs(keys, lines, (count * int(steps), count))
        return gather(shuffled, self.places)

    def padded(self, length: int) -> "PaddedSchedule":
        steps = _steps_a_line(len(self.places))
        by_line = self.firsts * steps, self.sizes * steps, self.ranks, self.places
        return PaddedSchedule(np.int32(len(self.places)), *(pad_to(x, (length,)) for x in by_line))


class PaddedSchedule(NamedTuple):
    """A schedule whose number of lines is known only when it runs."""

    num_lines: Scalar
    least_keys: AnyArray  # (line,): of its class
    num_keys: AnyArray
    ranks: AnyArray
    places: AnyArray

    def shuffle_in_kernel(
        self,
        salt: Array,
        is_alike: Callable[[Array], Flag] = lambda line: False,
        source: Callable[[Array], Array] = lambda place: place,
    ) -> Array:
        """Return the order of `Schedule.shuffle`, by loops that fit in one kernel.

        Each place of the result is taken from the place `source(place)` of that order.
        """
        zero = np.int32(0)

        def add_key(line: Array, keys: Array) -> Array:
            least_key = line_at(self.least_keys, line)
            num_keys = line_at(self.num_keys, line)
            rank = line_at(self.ranks, line)
            key = _sort_keys(salt, line, least_key, num_keys, rank, is_alike(line))
            return with_line(keys, line, key)

        keys = fori_loop(zero, self.num_lines, add_key, jnp.zeros_like(self.ranks))
        by_key = argsort_in_kernel(keys, self.num_lines)

        def place_line(place: Array, order: Array) -> Array:
            return with_line(order, place, line_at(by_key, line_at(self.places, source(place))))

        return fori_loop(zero, self.num_lines, place_line, jnp.zeros_like(by_key))


def _steps_a_line(count: int) -> np.uint32:
    """Return the keys that each line adds to its class. A key and a line mostly fit in a word."""
    return np.uint32(2 ** max(32 - 2 * (count - 1).bit_length(), _LEAST_STEP_BITS))


def _sort_keys(
    salt: Array,
    lines: Array,
    least_keys: AnyArray,
    num_keys: AnyArray,
    ranks: AnyArray,
    alike: Flag,
) -> Array:
    noise = nth_word(salt, lines.astype(jnp.uint32))
    within_class = jnp.where(alike, ranks + lax.div(noise, np.uint32(_NOISE_SHARE)), noise)
    return lax.mulhi(within_class, jnp.asarray(num_keys)) + least_keys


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


def runs_of(values: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return where each value's equals would begin and end, once sorted."""
    ordered = array_module(values).sort(values)
    return ordered.searchsorted(values), ordered.searchsorted(values, side="right")
