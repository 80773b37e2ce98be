"""Padding matrices with empty lines to a few shapes, so that a few programs serve them all."""

import functools
import math
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from jaxsamp.core.aliases import A, HostArray, Shape
from jaxsamp.core.tracing import is_traced

_ALIGNMENT = 64  # bytes
_LEAST_SIDE = 16
_SMALL_CELLS = 2**13  # up to here compiling costs more than running, so the steps are coarse
_SHORT_LIST = 2**9
_STEPS_AN_OCTAVE = 8


@functools.lru_cache(256)  # every small step of a run asks
def padded_shape(shape: Shape) -> Shape:
    """Return the shape that a matrix is padded to, which follows from `shape` alone.

    Its sides are even, and a square's are multiples of four.
    """
    coarse = tuple(max(next_power_of_two(side), _LEAST_SIDE) for side in shape)
    if math.prod(coarse) <= _SMALL_CELLS:
        return coarse
    least_step = 4 if shape[0] == shape[1] else 2
    return tuple(_round_up_finely(side, least_step, side + 4) for side in shape)


def padded_length(count: int, least: int) -> int:
    """Return the length that a list is padded to: a multiple of `least`, a power of two."""
    if count <= _SHORT_LIST:
        return max(next_power_of_two(count), least)
    return _round_up_finely(count, least, count)


def is_transposed(shape: Shape) -> bool:
    """Return whether samplers hold a matrix of this shape transposed.

    They put the shorter side first, so a shape and its transpose share their programs.
    """
    rows, cols = padded_shape(shape)
    return rows > cols


def pad_matrix(matrix: A) -> A:
    """Return a matrix as a sampler holds it: padded, and with the shorter side first."""
    padded = pad_to(matrix, padded_shape(matrix.shape))
    return cast(A, padded.T) if is_transposed(matrix.shape) else padded


def pad_to(values: A, shape: Shape) -> A:
    """Pad with zeros at the end of each axis."""
    if is_traced(values):
        widths = [(0, wanted - side) for wanted, side in zip(shape, values.shape, strict=True)]
        return cast(A, jnp.pad(values, widths))
    padded = np.zeros(shape, values.dtype)
    crop(padded, values.shape)[...] = values
    return cast(A, padded)


def aligned_empty(shape: Shape, dtype: DTypeLike) -> HostArray:
    """Make an array that JAX can take over without a copy. Its values are not set."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return cast(HostArray, raw[start : start + size].view(dtype).reshape(shape))


def pad_list(pairs: HostArray, length: int) -> HostArray:
    """Pad an (edge, 2) list with rows of −1."""
    return np.pad(pairs, ((0, length - len(pairs)), (0, 0)), constant_values=-1)


def crop(values: A, shape: Shape) -> A:
    """Return the leading corner of the last axes."""
    corner: tuple[Any, ...] = (..., *map(slice, shape))
    return cast(A, values[corner])


def power_of_two(target: float, least: int, most: int) -> int:
    """Return the greatest power of two up to `target`, held within the limits."""
    return min(max(1 << int(math.log2(max(target, 1))), least), most)


def next_power_of_two(size: int) -> int:
    """Return the least power of two that is `size` or more."""
    return 1 << max(size - 1, 0).bit_length()


def _round_up_finely(size: int, least_step: int, most_step: int) -> int:
    """Round up to a multiple of a power of two that is a small share of `size`."""
    step = power_of_two(size / _STEPS_AN_OCTAVE, least_step, most_step)
    return size + -size % step
