"""Batches of draws that are held in less room than their array would take."""

import dataclasses

import jax
import numpy as np
from jax import Array

from jaxsamp.core.aliases import HostArray, Kind, PyTree, Shape
from jaxsamp.core.packing import CACHE_BYTES, Compact, as_float
from jaxsamp.core.padding import crop, padded_shape
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.typed_jax import marked


@pytree
class Cropped(Compact):
    """Padded arrays, of which only one corner is wanted."""

    values: Array
    shape: Shape = static()

    def one_draw(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, self.values.dtype)

    def unpack(self) -> Array:
        return crop(self.values, self.shape)

    def unpack_into(self, target: HostArray, first: int) -> None:
        target[...] = crop(np.asarray(self.values), self.shape)[first : first + len(target)]


@pytree
class EdgeDraws(Compact):
    """Matrices that are held as the lists of their edges."""

    pairs: Array  # (draw, edge, 2); −1 for padding
    shape: Shape = static()
    kind: Kind = static()

    def one_draw(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, bool)

    def padded(self, upright: bool) -> "EdgeDraws":
        return dataclasses.replace(self, shape=padded_shape(self.shape))

    def unpack(self) -> Array:
        def fill(pairs: Array) -> Array:
            matrix = marked(self.shape, (pairs[:, 0], pairs[:, 1]))
            return matrix | matrix.T if self.kind == "undirected" else matrix

        return jax.vmap(fill)(self.pairs)

    def unpack_into(self, target: HostArray, first: int) -> None:
        pairs = np.asarray(self.pairs)[first : first + len(target)]
        num_edges = np.count_nonzero(pairs[0, :, 0] >= 0)
        num_cols = self.shape[1]
        step = max(4 * CACHE_BYTES // target[0].size, 1)
        corners = np.arange(step)[:, None] * target[0].size
        for low in range(0, len(target), step):
            block = target[low : low + step]
            rows, cols = np.moveaxis(pairs[low : low + step, :num_edges], -1, 0)
            block.fill(False)
            block.ravel()[corners[: len(block)] + (rows * num_cols + cols)] = True
            if self.kind == "undirected":
                block.ravel()[corners[: len(block)] + (cols * num_cols + rows)] = True


def expand(draws: PyTree) -> PyTree:
    return draws.unpack() if isinstance(draws, Compact) else draws


def one_draw(draws: PyTree) -> PyTree:
    """Return the shape and type of one draw of a batch."""
    if isinstance(draws, Compact):
        return draws.one_draw()
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), draws)


def count_units(draws: PyTree) -> tuple[int, int]:
    """Return the length of the stored leading axis, and the draws that each place on it holds."""
    unit = draws.unit if isinstance(draws, Compact) else 1
    return len(jax.tree.leaves(draws)[0]), unit


def for_statistic(draws: PyTree) -> PyTree:
    """Return a batch as a statistic is given it, with its cells as float32."""
    return draws.for_statistic() if isinstance(draws, Compact) else jax.tree.map(as_float, draws)
