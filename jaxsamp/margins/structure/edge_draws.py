"""Draws that are edge lists, and the stages that turn them into what the caller asked for."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, HostArray, Kind, Shape
from jaxsamp.core.execution.measure import expand
from jaxsamp.core.execution.plan import Group, Stage
from jaxsamp.core.packing import CACHE_BYTES, Compact, Cropped
from jaxsamp.core.padding import padded_shape
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import random_words
from jaxsamp.core.typed_jax import gather, marked


def as_draw(key: Array, pairs: Array, real: Array, twins: AnyArray | None) -> Array:
    """One chain's (edge, 2) list, with each triangle of twins reversed on a coin.

    The padding becomes −1.
    """
    if twins is not None:
        nodes = jnp.arange(len(twins), dtype=jnp.int32)
        coins = gather(random_words(key, nodes.shape), jnp.minimum(nodes, twins))
        pairs = gather(jnp.where(coins & 1 > 0, twins, nodes), pairs)
    return jnp.where(real[:, None], pairs, -1)


@pytree
class EdgeDraws(Compact):
    """Finished draws that the caller wants as matrices."""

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
        pairs = pairs[:, : np.count_nonzero(pairs[0, :, 0] >= 0)]
        step = max(4 * CACHE_BYTES // target[0].size, 1)
        corners = np.arange(step)[:, None] * target[0].size
        for low in range(0, len(target), step):
            block = target[low : low + step]
            i, j = np.moveaxis(pairs[low : low + step], -1, 0)
            block.fill(False)
            for row, col in ((i, j), (j, i)) if self.kind == "undirected" else ((i, j),):
                block.ravel()[corners[: len(block)] + (row * self.shape[1] + col)] = True


@pytree
class AsMatrices(Stage):
    """See padded edge lists as the matrices that they stand for."""

    is_program: ClassVar[bool] = False
    shape: Shape = static()
    kind: Kind = static()

    def run(self, group: Group, index: Array) -> Group:
        return Group(EdgeDraws(group.draws, self.shape, self.kind))


@pytree
class WithoutPadding(Stage):
    """See padded edge lists as just their edges."""

    is_program: ClassVar[bool] = False
    count: int = static()

    def run(self, group: Group, index: Array) -> Group:
        return Group(Cropped(group.draws, (self.count, 2)))


@pytree
class AsEdges(Stage):
    """Turn matrices into lists of their edges."""

    count: int = static()
    kind: Kind = static()

    def run(self, group: Group, index: Array) -> Group:
        def as_list(matrix: Array) -> Array:
            matrix = jnp.triu(matrix) if self.kind == "undirected" else matrix
            return jnp.argwhere(matrix, size=self.count).astype(jnp.int32)

        matrices = expand(group.draws)
        device = target.current()
        batch = max(device.batch_cells // matrices[0].size, 1) if device.counts_launches else None
        return group._replace(draws=jax.lax.map(as_list, matrices, batch_size=batch))
