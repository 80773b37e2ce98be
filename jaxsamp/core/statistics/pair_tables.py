"""Counts over the pairs of ones that share a line, made in a table of the pairs of their ends."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxsamp.core.aliases import Scalar
from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.statistics.exact_sums import ExactSum
from jaxsamp.core.statistics.line_lists import LineLists, Tile, walk
from jaxsamp.core.typed_jax import IN_BOUNDS, fori_loop, gather

_TABLE_CELLS = 2**22


def is_one_table(num_ends: int) -> bool:
    """Tell whether all pairs of ends fit in one table. If not, the lists must be ordered."""
    return num_ends**2 <= _TABLE_CELLS


def rectangles(lists: LineLists) -> Array:
    """Count the rectangles of ones that each one forms with the later ones of its line."""
    return _over_pairs_of_ends(
        lists, _counts_type(lists), _Pairs.add, lambda cells, tile: cells - 1
    )


def meetings(lists: LineLists) -> ExactSum:
    """Count the pairs of ends that share any line, each by the last one that marks its cell."""
    counted = _over_pairs_of_ends(
        lists, jnp.int32, _Pairs.mark, lambda cells, tile: cells == tile.places
    )
    return ExactSum.of_products(counted, counted > 0)


def _over_pairs_of_ends(
    lists: LineLists,
    dtype: DTypeLike,
    write: Callable[["_Pairs", Tile, Array], Array],
    term: Callable[[Array, Tile], Array],
) -> Array:
    """Write each pair's cell of a table, then add up a term of it, a block of rows at a time."""
    size = len(lists.end_sums) - 1
    count = len(lists.lines)
    rows = min(max(_TABLE_CELLS // size, 1), size)
    places = lax.iota(jnp.int32, count)
    reach = lists.num_later
    table = jnp.zeros(rows * size + 1, dtype)
    totals = jnp.zeros(count, jnp.int32)

    def count_block(
        pairs: _Pairs, table: Array, totals: Array, *span: Scalar
    ) -> tuple[Array, Array]:
        table = walk(pairs.reach, functools.partial(write, pairs), table, *span)
        return table, walk(pairs.reach, functools.partial(pairs.read, table, term), totals, *span)

    if rows == size:
        stop = jnp.where(reach > 0, places + 1, 0).max()
        _, totals = count_block(_Pairs(lists.ends, places, reach, size), table, totals, 0, stop)
        return totals

    blocks = math.ceil(size / rows)
    block_of = jnp.where(reach > 0, lists.ends // rows, blocks)
    block_of, order = sort_pairs(block_of, places, (blocks + 1, count))
    bounds = block_of.searchsorted(jnp.arange(blocks + 1, dtype=jnp.int32)).astype(jnp.int32)
    reach = gather(reach, order)

    def one_block(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pairs = _Pairs(lists.ends, order, reach, size, block * rows)
        first = bounds[block]
        stop = bounds[block + 1]
        table, totals = count_block(pairs, *state, first, stop)
        # The table is cleared in place only if that waits for the reading.
        stop = jnp.where(totals[0] >= 0, stop, first)
        return walk(reach, pairs.clear, table, first, stop), totals

    _, totals = fori_loop(np.int32(0), np.int32(blocks), one_block, (table, totals))
    return totals.at[order].set(totals, **IN_BOUNDS)


def shared_lines(lists: LineLists) -> Array:
    """Count the lines that each two ends share, above the diagonal of an (end, end) table."""
    size = len(lists.end_sums) - 1
    reach = lists.num_later
    pairs = _Pairs(lists.ends, lax.iota(jnp.int32, len(reach)), reach, size)
    empty_table = jnp.zeros(size**2 + 1, _counts_type(lists))  # idle steps go to its last cell
    table = walk(reach, pairs.add, empty_table, 0, len(reach))
    return table[:-1].reshape(size, size)


class _Pairs(NamedTuple):
    """Steps from a one to each later one of its line, with a cell of a table for their ends."""

    ends: Array
    order: Array  # in which the ones are walked
    reach: Array  # in that order
    size: int
    first_row: Scalar = 0

    def add(self, tile: Tile, table: Array) -> Array:
        cells = self._cells(tile, len(table) - 1)
        return tile.each_step(lambda step, table: table.at[cells(step)].add(1, **IN_BOUNDS), table)

    def mark(self, tile: Tile, table: Array) -> Array:
        cells = self._cells(tile, len(table) - 1)
        return tile.each_step(
            lambda step, table: table.at[cells(step)].max(tile.places, **IN_BOUNDS), table
        )

    def clear(self, tile: Tile, table: Array) -> Array:
        cells = self._cells(tile, len(table) - 1)
        return tile.each_step(lambda step, table: table.at[cells(step)].set(0, **IN_BOUNDS), table)

    def read(
        self, table: Array, term: Callable[[Array, Tile], Array], tile: Tile, totals: Array
    ) -> Array:
        cells = self._cells(tile, len(table) - 1)
        return tile.add_terms(
            lambda step: term(gather(table, cells(step)).astype(jnp.int32), tile), totals
        )

    def _cells(self, tile: Tile, spare: int) -> Callable[[Array], Array]:
        places = gather(self.order, tile.places)
        own = gather(self.ends, places)

        def at_step(step: Array) -> Array:
            other = gather(self.ends, places + jnp.minimum(step + 1, tile.reach))
            cells = (jnp.minimum(own, other) - self.first_row) * self.size + jnp.maximum(own, other)
            return jnp.where(step < tile.reach, cells, spare)

        return at_step


def _counts_type(lists: LineLists) -> DTypeLike:
    return np.uint16 if len(lists.sums) <= 2**16 else np.int32
