"""Batches of tables of counts, padded so that a few programs serve every small table."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, HostArray, Shape
from jaxsamp.core.packing import Compact
from jaxsamp.core.padding import crop, pad_to, padded_shape
from jaxsamp.core.pytrees import pytree, static

# These hold nearly every ecological web.
_SHARED_SHAPES = ((16, 32), (32, 64), (32, 128), (64, 128))


def held_table_shape(shape: Shape) -> Shape:
    """Return the shape in which a table is held: padded, and strictly wider than it is tall."""
    short, long = sorted(shape)
    for rows, cols in _SHARED_SHAPES:
        if short <= rows and long <= cols:
            return rows, cols
    rows, cols = padded_shape((short, long))
    return rows, max(cols, rows + 2)


def is_tall(shape: Shape) -> bool:
    """Tell whether a table of this true shape is held transposed."""
    return shape[0] > shape[1]


def held_table(table: HostArray) -> HostArray:
    """Return a table as a sampler holds it: padded, and with its shorter side first."""
    wide = table.T if is_tall(table.shape) else table
    return pad_to(wide.astype(np.int32), held_table_shape(table.shape))


@pytree
class CountDraws(Compact):
    """Finished tables of counts."""

    tables: AnyArray  # (draw, row, column) int32
    transposed: bool = static(default=False)
    shape: Shape | None = static(default=None)  # the rest of a table is padding

    def at_true_shape(self, shape: Shape) -> "CountDraws":
        return CountDraws(self.tables, is_tall(shape), shape)

    def padded(self, upright: bool) -> "CountDraws":
        return dataclasses.replace(self, transposed=self.transposed and upright, shape=None)

    def one_draw(self) -> jax.ShapeDtypeStruct:
        stored = self.tables.shape[1:]
        upright = stored[::-1] if self.transposed else stored
        return jax.ShapeDtypeStruct(self.shape or upright, np.int32)

    def unpack(self) -> Array:
        return jnp.asarray(self._upright(jnp.asarray(self.tables)))

    def for_statistic(self) -> Array:
        return self.unpack().astype(jnp.float32)

    def unpack_into(self, target: HostArray, first: int) -> None:
        target[...] = self._upright(np.asarray(self.tables)[first : first + len(target)])

    def _upright(self, tables: AnyArray) -> AnyArray:
        tables = tables.mT if self.transposed else tables
        return tables if self.shape is None else crop(tables, self.shape)
