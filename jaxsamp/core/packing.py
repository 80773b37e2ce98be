"""Bit packing across chains: bit b of word w belongs to chain 32 w + b."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsamp.core.tracing import pytree

WORD = 32
CACHE_BYTES = 2**17


def spread(flags: Array) -> Array:
    """A word for each flag, with that flag in every chain."""
    return jnp.where(flags, np.uint32(0xFFFFFFFF), np.uint32(0))


def pack(flags: Array) -> Array:
    """(..., chain) bools to (..., word)."""
    bits = flags.reshape(*flags.shape[:-1], -1, WORD).astype(jnp.uint32)
    return (bits << lax.broadcasted_iota(jnp.uint32, bits.shape, bits.ndim - 1)).sum(
        -1, dtype=jnp.uint32
    )


def unpack(words: Array) -> Array:
    """(..., word) to (..., chain) bools."""
    shifts = lax.broadcasted_iota(jnp.uint32, (*words.shape, WORD), words.ndim)
    return ((words[..., None] >> shifts) & 1).astype(bool).reshape(*words.shape[:-1], -1)


class Compact(abc.ABC):
    """A pytree that holds draws in less room than their array would take."""

    unit: ClassVar[int] = 1  # the draws for each place on the leading axis of its leaves

    @abc.abstractmethod
    def one_draw(self) -> jax.ShapeDtypeStruct: ...

    @abc.abstractmethod
    def unpack(self) -> Array: ...

    @abc.abstractmethod
    def unpack_into(self, target: NDArray[Any], first: int) -> None:
        """On the host, fill `target` with the draws from number `first` on."""


@pytree
class PackedDraws(Compact):
    """Finished draws, eight to a byte: draw 8 p + b is bit b of `planes[p]`.

    The draw axis comes first, as callers want it, so unpacking is one contiguous pass.
    """

    unit: ClassVar[int] = 8
    planes: Array

    @classmethod
    def from_words(cls, words: Array) -> "PackedDraws":
        """From (..., word)."""
        words = jnp.moveaxis(words, -1, 0)[:, None]
        shifts = 8 * lax.broadcasted_iota(jnp.uint32, (1, 4, *(1,) * (words.ndim - 2)), 1)
        return cls((words >> shifts).astype(jnp.uint8).reshape(-1, *words.shape[2:]))

    def unpack(self) -> Array:
        planes = self.planes[:, None]
        shifts = lax.broadcasted_iota(jnp.uint8, (1, 8, *(1,) * (planes.ndim - 2)), 1)
        return ((planes & (np.uint8(1) << shifts)) != 0).reshape(-1, *planes.shape[2:])

    def one_draw(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.planes.shape[1:], bool)

    def unpack_into(self, target: NDArray[Any], first: int) -> None:
        planes = np.asarray(self.planes)
        step = max(CACHE_BYTES // max(planes[0].size, 1), 1)
        for low in range(0, len(target), 8 * step):
            for place in range(low, min(low + 8, len(target))):
                plane, bit = divmod(first + place, 8)
                draws = target[place : low + 8 * step : 8]
                np.not_equal(planes[plane : plane + len(draws)] & np.uint8(1 << bit), 0, out=draws)
