"""Packed draws in a flat buffer, so that one program serves matrices of many shapes.

The buffer holds a padded matrix row by row, with its shorter side first, and then spare room. A
program knows only the buffer's size. Where the lines lie in it is data, as the cells are.
"""

import math
from typing import cast

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import A, AnyArray, HostArray, Ints, Shape
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.packing import CACHE_BYTES, PackedDraws, spread
from jaxsamp.core.padding import (
    is_transposed,
    next_power_of_two,
    pad_matrix,
    pad_to,
    padded_shape,
    power_of_two,
)
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.tracing import array_module, is_traced

MOST_WORDS = 2**23  # in a group's buffer, on a CPU
_SHARED_SIZES = (2**13, 2**15, 2**17)  # in cells; a larger matrix gets a buffer of its own size
_LEAST_LINES = 2**10
_MOST_WIDTH = 32  # words of chains. Fewer leave a CPU's vectors idle, and more waste small runs


@pytree
class FlatWords:
    """A group of draws as (cell, word): bit b of word w is that cell of draw 32 w + b."""

    words: AnyArray

    @classmethod
    def repeat(cls, matrix: AnyArray, width: int) -> "FlatWords":
        """Make copies of one matrix, in so many words."""
        cells = spread(flattened(pad_matrix(matrix)))
        xp = jnp if under_tracing() else np  # a program should not hold every copy as a constant
        return cls(xp.broadcast_to(cells[:, None], (len(cells), width)))

    def as_planes(self, shape: Shape) -> PackedDraws:
        """Show the draws, whose true shape is given, eight to a byte."""
        transposed = is_transposed(shape)
        cells = unflattened(self.words, held_shape(shape))
        if is_traced(cells):
            return PackedDraws(PackedDraws.from_words(jnp.asarray(cells)).planes, transposed, shape)
        rows, cols = shape[::-1] if transposed else shape
        return PackedDraws(_planes_on_host(np.asarray(cells), rows, cols), transposed, shape)


def held_shape(shape: Shape) -> Shape:
    """Return the shape in which a buffer holds a matrix."""
    return tuple(sorted(padded_shape(shape)))


def buffer_size(num_cells: int) -> int:
    """Return the cells of a buffer for this many. A caller's program is shared with no other."""
    if under_tracing():
        return num_cells
    return next((size for size in _SHARED_SIZES if size >= num_cells), num_cells)


def room_for_lines(count: int) -> int:
    """Return the length to which a list of this many lines is padded."""
    return count if under_tracing() else max(next_power_of_two(count), _LEAST_LINES)


def width_for(shape: Shape) -> int:
    """Return the words of chains that a CPU runs side by side, for a matrix of this true shape."""
    return power_of_two(MOST_WORDS / math.prod(padded_shape(shape)), 1, _MOST_WIDTH)


def fills_vectors(shape: Shape) -> bool:
    """Tell whether a matrix is small enough for a CPU to run its full width of chains."""
    return width_for(shape) == _MOST_WIDTH


def shares_buffer(shape: Shape) -> bool:
    """Tell whether a matrix is small enough for one of the buffers that many shapes share."""
    return math.prod(padded_shape(shape)) <= _SHARED_SIZES[-1]


def line_offsets(shape: Shape) -> tuple[Ints, Ints]:
    """Return an offset for each row and each column. A cell lies at the sum of its two."""
    _, stride = held_shape(shape)
    rows, cols = (np.arange(length, dtype=np.int32) for length in shape)
    return (rows, cols * stride) if is_transposed(shape) else (rows * stride, cols)


def flattened(cells: A) -> A:
    """Put (row, column, ...) cells, which are padded already, into a buffer."""
    flat = cells.reshape(-1, *cells.shape[2:])
    return cast(A, pad_to(flat, (buffer_size(len(flat)), *flat.shape[1:])))


def unflattened(words: AnyArray, held: Shape) -> AnyArray:
    """Return a (..., cell, word) buffer as (..., row, column, word)."""
    words = array_module(words).asarray(words)
    return words[..., : math.prod(held), :].reshape(*words.shape[:-2], *held, words.shape[-1])


def _planes_on_host(cells: HostArray, rows: int, cols: int) -> HostArray:
    """Move the bytes of each cell to the first axis, for the corner that is not padding."""
    by_cell = np.ascontiguousarray(cells, "<u4").view(np.uint8)
    planes = np.zeros((by_cell.shape[-1], *cells.shape[:2]), np.uint8)
    step = max(CACHE_BYTES // by_cell[0].size, 1)
    for first in range(0, rows, step):
        block = slice(first, min(first + step, rows))
        planes[:, block, :cols] = by_cell[block, :cols].transpose(2, 0, 1)
    return planes
