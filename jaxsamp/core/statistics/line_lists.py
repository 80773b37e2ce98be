"""One draw's ones, listed line by line, and the walks over them that statistics are made of.

Time follows the pairs of ones that share a line, and memory the ones.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.statistics.exact_sums import ExactSum
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.statistics.shared_totals import LineSums
from jaxsamp.core.typed_jax import IN_BOUNDS, cond, fori_loop, gather

T = TypeVar("T")

_TILE = 256  # ones that walk side by side. The heaviest lines come first, so theirs are alike
_TABLE_CELLS = 2**22


class Ones(NamedTuple):
    """One draw."""

    pairs: Array  # (edge, 2); −1 for padding
    lines: RankedLines
    shape: Array  # the true one

    def along(self, side: int, *, ordered: bool = False) -> "LineLists":
        """Listed by row, if `side` is 0, or by column; if `ordered`, sorted within each too."""
        ranks = self.lines.ranks
        return _listed(self.arcs(), side, ranks[side], ranks[1 - side], ordered)

    def as_graph(self, side: int, *, ordered: bool = False) -> "LineLists":
        """The same without the diagonal, and with one number for a node's row and its column."""
        arcs = self.arcs()
        ranks = self.lines.ranks[side]
        return _listed(jnp.where(arcs[:, :1] == arcs[:, 1:], -1, arcs), side, ranks, ranks, ordered)

    def sums(self) -> LineSums:
        """By the lines' own numbers."""
        arcs = self.arcs()
        rows, cols = (
            jax.ops.segment_sum(jnp.ones(len(arcs), jnp.int32), arcs[:, side], len(ranks))
            for side, ranks in enumerate(self.lines.ranks)
        )
        return LineSums(rows, cols, self.shape)

    def arcs(self) -> Array:
        mirrored = self.lines.kind == "undirected"
        return jnp.concatenate([self.pairs, self.pairs[:, ::-1]]) if mirrored else self.pairs


class LineLists(NamedTuple):
    """Lines go by their ranks. The padding comes last, in an extra line whose sum counts as 0."""

    lines: Array  # (one,), rising
    ends: Array  # (one,): the crossing lines
    sums: Array  # (line + 1,)
    end_sums: Array

    @property
    def real(self) -> Array:
        return self.lines < len(self.sums) - 1

    @property
    def starts(self) -> Array:
        return self.sums.cumsum() - self.sums

    @property
    def num_later(self) -> Array:
        """The ones that follow each in its line."""
        last = gather(self.sums.cumsum(), self.lines) - 1
        return jnp.maximum(last - lax.iota(jnp.int32, len(self.lines)), 0)


class Tile(NamedTuple):
    """Ones that take their steps side by side."""

    places: Array
    reach: Array

    def each_step(self, step: Callable[[Array, T], T], carry: T) -> T:
        return fori_loop(np.int32(0), self.reach.max(), step, carry)

    def add_terms(self, term: Callable[[Array], Array], totals: Array) -> Array:
        """Add a term for each of a one's steps to its place in `totals`."""
        sums = self.each_step(
            lambda step, sums: sums + jnp.where(step < self.reach, term(step), 0), self.reach * 0
        )
        return totals.at[self.places].add(sums, **IN_BOUNDS)


def has_cell(lists: LineLists, starts: Array, lines: Array, ends: Array) -> Array:
    """By bisection, in ordered lists."""
    first = gather(starts, lines)
    length = gather(lists.sums, lines)
    last = len(lists.ends) - 1

    def halve(step: Array, found: Array) -> Array:
        further = found + (np.int32(1) << (rounds - 1 - step))
        passes = (further < length) & (
            gather(lists.ends, jnp.minimum(first + further, last)) <= ends
        )
        return jnp.where(passes, further, found)

    rounds = 32 - lax.clz(jnp.maximum(length.max() - 1, 0))
    found = fori_loop(np.int32(0), rounds, halve, jnp.zeros_like(lines))
    return (length > 0) & (gather(lists.ends, jnp.minimum(first + found, last)) == ends)


def walk(reach: Array, visit: Callable[[Tile, T], T], carry: T, first: Scalar, stop: Scalar) -> T:
    """Visit the ones from `first` to `stop` a tile at a time. Each has `reach` steps to take."""

    def one_tile(number: Array, carry: T) -> T:
        wanted = first + number * _TILE + lax.iota(jnp.int32, _TILE)
        places = jnp.minimum(wanted, len(reach) - 1)
        return visit(Tile(places, jnp.where(wanted < stop, gather(reach, places), 0)), carry)

    return fori_loop(np.int32(0), (jnp.int32(stop) - first + _TILE - 1) // _TILE, one_tile, carry)


def is_one_table(num_ends: int) -> bool:
    """If not, `rectangles` needs ordered lists."""
    return num_ends**2 <= _TABLE_CELLS


def rectangles(lists: LineLists) -> Array:
    """For each one, over the later ones of its line: the other lines that have both their ends."""
    return _over_pairs_of_ends(
        lists, _counts_type(lists), _Pairs.add, lambda cells, tile: cells - 1
    )


def meetings(lists: LineLists) -> ExactSum:
    """The pairs of ends that share any line. Each is counted by the last one that signs for it."""
    signed = _over_pairs_of_ends(
        lists, jnp.int32, _Pairs.sign, lambda cells, tile: cells == tile.places
    )
    return ExactSum.of_products(signed, signed > 0)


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
        return count_block(_Pairs(lists.ends, places, reach, size), table, totals, 0, stop)[1]

    blocks = -(-size // rows)
    block_of = jnp.where(reach > 0, lists.ends // rows, blocks)
    block_of, order = sort_pairs(block_of, places, (blocks + 1, count))
    bounds = block_of.searchsorted(jnp.arange(blocks + 1, dtype=jnp.int32)).astype(jnp.int32)
    reach = gather(reach, order)

    def one_block(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pairs = _Pairs(lists.ends, order, reach, size, block * rows)
        span = (bounds[block], bounds[block + 1])
        table, totals = count_block(pairs, *state, *span)
        # The table is cleared in place only if that waits for the reading.
        stop = jnp.where(totals[0] >= 0, span[1], span[0])
        return walk(reach, pairs.clear, table, span[0], stop), totals

    totals = fori_loop(np.int32(0), np.int32(blocks), one_block, (table, totals))[1]
    return totals.at[order].set(totals, **IN_BOUNDS)


def shared_lines(lists: LineLists) -> Array:
    """(end, end): the lines that have both, above the diagonal."""
    size = len(lists.end_sums) - 1
    reach = lists.num_later
    pairs = _Pairs(lists.ends, lax.iota(jnp.int32, len(reach)), reach, size)
    return walk(reach, pairs.add, jnp.zeros(size**2 + 1, _counts_type(lists)), 0, len(reach))[
        :-1
    ].reshape(size, size)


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

    def sign(self, tile: Tile, table: Array) -> Array:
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


def _listed(
    arcs: Array, side: int, line_ranks: AnyArray, end_ranks: AnyArray, ordered: bool
) -> LineLists:
    real = arcs[:, 0] >= 0
    limits = (len(line_ranks) + 1, len(end_ranks) + 1)
    lines, ends = (
        jnp.where(real, gather(ranks, jnp.maximum(numbers, 0)), len(ranks))
        for ranks, numbers in ((line_ranks, arcs[:, side]), (end_ranks, arcs[:, 1 - side]))
    )
    return line_lists(lines, ends, limits, ordered)


def line_lists(lines: Array, ends: Array, limits: tuple[int, int], ordered: bool) -> LineLists:
    """The last number below each limit marks the padding."""
    if ordered:
        lines, ends = sort_pairs(lines, ends, limits)
    else:  # the sliced chains' draws are listed along the light side already
        listed = (lines[1:] >= lines[:-1]).all()
        lines, ends = cond(listed, lambda: (lines, ends), lambda: sort_pairs(lines, ends, limits))
    sums, end_sums = (
        jnp.zeros(limit, jnp.int32).at[numbers].add(1, **IN_BOUNDS).at[-1].set(0)
        for limit, numbers in zip(limits, (lines, ends), strict=True)
    )
    return LineLists(lines, ends, sums, end_sums)
