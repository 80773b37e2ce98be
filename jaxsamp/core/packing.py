"""Bit packing across chains: bit b of word w belongs to chain 32 w + b."""

import abc
import math
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsamp.core.aliases import A, AnyArray, HostArray, Shape
from jaxsamp.core.padding import crop, is_transposed, pad_matrix, pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import array_module

WORD = 32
CACHE_BYTES = 2**17


def spread(flags: A) -> A:
    """Make a word of each flag, with that flag in every chain."""
    return cast(A, array_module(flags).where(flags, np.uint32(0xFFFFFFFF), np.uint32(0)))


def carried(keep: Array, flip: Array, reverse: bool = False) -> Array:
    """Return each x along the first axis, where x starts at 0 and goes to (x & keep) ^ flip."""

    def compose(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier_keep, earlier_flip = earlier
        later_keep, later_flip = later
        return earlier_keep & later_keep, (earlier_flip & later_keep) ^ later_flip

    _, values = lax.associative_scan(compose, (keep, flip), reverse)
    return jnp.asarray(values)


def pack(flags: A) -> A:
    """Pack (..., chain) bools into (..., word)."""
    if isinstance(flags, np.ndarray):
        return cast(A, np.packbits(np.ascontiguousarray(flags), -1, bitorder="little").view("<u4"))
    bits = jnp.reshape(flags, (*flags.shape[:-1], -1, WORD)).astype(jnp.uint32)
    shifts = lax.broadcasted_iota(jnp.uint32, bits.shape, bits.ndim - 1)
    return cast(A, (bits << shifts).sum(-1, dtype=jnp.uint32))


def unpack(words: A) -> A:
    """Unpack (..., word) into (..., chain) bools."""
    bits: AnyArray
    if isinstance(words, np.ndarray):
        as_bytes = np.ascontiguousarray(words, "<u4").view(np.uint8)
        bits = np.unpackbits(as_bytes, bitorder="little").view(bool)
    else:
        shifts = lax.broadcasted_iota(jnp.uint32, (*words.shape, WORD), words.ndim)
        bits = ((words[..., None] >> shifts) & 1).astype(bool)
    return cast(A, bits.reshape(*words.shape[:-1], -1))


def pack_by_line(words: AnyArray) -> AnyArray:
    """Repack (line, place, word) as (line, word, chain), so a word holds 32 places of one chain.

    Each 32 × 32 block of bits is transposed by swapping ever smaller off-diagonal quarters.
    """
    xp = array_module(words)
    lines, places, width = words.shape
    words = pad_to(words, (lines, places + -places % WORD, width))
    blocks = xp.moveaxis(words.reshape(-1, WORD, width), 1, 0).reshape(WORD, -1)
    for size in (16, 8, 4, 2, 1):
        low_halves = np.uint32((2**WORD - 1) // (2**size + 1))
        halves = blocks.reshape(-1, 2, size * blocks.shape[-1])
        first = halves[:, 0]
        second = halves[:, 1]
        swap = ((first >> size) ^ second) & low_halves
        blocks = xp.stack([first ^ (swap << size), second ^ swap], 1).reshape(WORD, -1)
    return xp.moveaxis(blocks, 0, -1).reshape(lines, -1, width * WORD)


def as_float(cells: Array) -> Array:
    """Make bools the float32 zeros and ones that a statistic is given."""
    return cells.astype(jnp.float32) if cells.dtype == bool else cells


class Compact(abc.ABC):
    """A pytree that holds draws in less room than their array would take."""

    unit: ClassVar[int] = 1  # the draws for each place on the leading axis of its leaves

    @abc.abstractmethod
    def one_draw(self) -> jax.ShapeDtypeStruct: ...

    @abc.abstractmethod
    def unpack(self) -> Array: ...

    @abc.abstractmethod
    def unpack_into(self, target: HostArray, first: int) -> None:
        """On the host, fill `target` with the draws from number `first` on."""

    def for_statistic(self) -> Array:
        """Unpack the draws as a statistic is given them."""
        return as_float(self.unpack())

    def padded(self, upright: bool) -> "Compact":
        """Show the matrices with empty lines added. Unless `upright`, they may be transposed."""
        return self


@pytree
class PackedDraws(Compact):
    """Finished draws, eight to a byte: draw 8 p + b is bit b of `planes[p]`.

    The draw axis comes first, as callers want it, so unpacking is one contiguous pass.
    """

    unit: ClassVar[int] = 8
    planes: AnyArray
    transposed: bool = static(default=False)  # the planes hold each draw's transpose
    shape: Shape | None = static(default=None)  # the rest of a plane is padding

    @classmethod
    def repeat(cls, matrix: NDArray[np.bool_], count: int) -> "PackedDraws":
        """Make copies of one matrix, in the form in which a padded sampler gives its draws."""
        plane = np.where(pad_matrix(matrix), np.uint8(255), np.uint8(0))
        planes = np.broadcast_to(plane, (math.ceil(count / cls.unit), *plane.shape))
        return cls(planes, is_transposed(matrix.shape), matrix.shape)

    @classmethod
    def from_words(cls, words: Array) -> "PackedDraws":
        """Make the draws of (..., word) cells, which hold 32 chains to a word."""
        words = jnp.moveaxis(words, -1, 0)[:, None]
        shifts = 8 * lax.broadcasted_iota(jnp.uint32, (1, 4, *(1,) * (words.ndim - 2)), 1)
        return cls((words >> shifts).astype(jnp.uint8).reshape(-1, *words.shape[2:]))

    def padded(self, upright: bool) -> "PackedDraws":
        return PackedDraws(self.planes, self.transposed and upright)

    def unpack(self) -> Array:
        planes = self._upright(jnp.asarray(self.planes))[:, None]
        shifts = lax.broadcasted_iota(jnp.uint8, (1, 8, *(1,) * (planes.ndim - 2)), 1)
        return ((planes & (np.uint8(1) << shifts)) != 0).reshape(-1, *planes.shape[2:])

    def one_draw(self) -> jax.ShapeDtypeStruct:
        stored = self.planes.shape[1:]
        upright = stored[::-1] if self.transposed else stored
        return jax.ShapeDtypeStruct(self.shape or upright, bool)

    def unpack_into(self, target: HostArray, first: int) -> None:
        num_planes = math.ceil((first + len(target)) / 8)
        wanted = np.asarray(self.planes)[:num_planes]
        planes = np.ascontiguousarray(self._upright(wanted))
        step = max(CACHE_BYTES // max(planes[0].size, 1), 1)
        for low in range(0, len(target), 8 * step):
            for place in range(low, min(low + 8, len(target))):
                plane, bit = divmod(first + place, 8)
                draws = target[place : low + 8 * step : 8]
                np.not_equal(planes[plane : plane + len(draws)] & np.uint8(1 << bit), 0, out=draws)

    def _upright(self, planes: A) -> A:
        planes = cast(A, planes.mT) if self.transposed else planes
        return planes if self.shape is None else crop(planes, self.shape)
