"""One draw's ones, listed line by line, and the walks over them that statistics are made of.

Time follows the pairs of ones that share a line, and memory the ones.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.typed_jax import IN_BOUNDS, cond, fori_loop, gather

T = TypeVar("T")

# (the ones' places, step, which of them take it, carry) -> (carry, a term for each)
Step = Callable[[Array, Array, Array, T], tuple[T, Array]]

_TILE = 128  # ones that walk side by side. The heaviest lines come first, so theirs are alike
_TABLE_CELLS = 2**22


class Ones(NamedTuple):
    """One draw."""

    pairs: Array  # (edge, 2); −1 for padding
    lines: RankedLines

    def along(self, side: int, *, ordered: bool = False) -> "LineLists":
        """Listed by row, if `side` is 0, or by column; if `ordered`, sorted within each too."""
        ranks = self.lines.ranks
        return _listed(self._arcs(), side, ranks[side], ranks[1 - side], ordered)

    def as_graph(self, side: int, *, ordered: bool = False) -> "LineLists":
        """The same without the diagonal, and with one number for a node's row and its column."""
        arcs, ranks = self._arcs(), self.lines.ranks[side]
        return _listed(jnp.where(arcs[:, :1] == arcs[:, 1:], -1, arcs), side, ranks, ranks, ordered)

    def _arcs(self) -> Array:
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


def has_cell(lists: LineLists, starts: Array, lines: Array, ends: Array) -> Array:
    """By bisection, in ordered lists."""
    first, length = gather(starts, lines), gather(lists.sums, lines)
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


def walk(
    reach: Array, step: Step[T], carry: T, totals: Array, first: Scalar, stop: Scalar
) -> tuple[T, Array]:
    """The ones from `first` to `stop` take `reach` steps each, and add the terms to `totals`."""

    def one_tile(number: Array, state: tuple[T, Array]) -> tuple[T, Array]:
        wanted = first + number * _TILE + lax.iota(jnp.int32, _TILE)
        places = jnp.minimum(wanted, len(reach) - 1)
        steps = jnp.where(wanted < stop, gather(reach, places), 0)

        def one_step(index: Array, so_far: tuple[T, Array]) -> tuple[T, Array]:
            carry, terms = step(places, index, index < steps, so_far[0])
            return carry, so_far[1] + jnp.where(index < steps, terms, 0)

        carry, sums = fori_loop(np.int32(0), steps.max(), one_step, (state[0], steps * 0))
        return carry, state[1].at[places].add(sums, **IN_BOUNDS)

    tiles = (jnp.int32(stop) - first + (_TILE - 1)) // _TILE
    return fori_loop(np.int32(0), tiles, one_tile, (carry, totals))


def is_one_table(num_ends: int) -> bool:
    """If not, `rectangles` needs ordered lists."""
    return num_ends**2 <= _TABLE_CELLS


def rectangles(lists: LineLists) -> Array:
    """For each one, over the later ones of its line: the other lines that have both their ends.

    The pairs of ends are counted in a table, a block of its rows at a time.
    """
    size, count = len(lists.end_sums) - 1, len(lists.lines)
    rows = min(max(_TABLE_CELLS // size, 1), size)
    places, reach = lax.iota(jnp.int32, count), lists.num_later
    table, totals = _table(lists, rows), jnp.zeros(count, jnp.int32)
    if rows == size:
        pairs = _Pairs(lists.ends, places, size, 0, len(table) - 1)
        stop = jnp.where(reach > 0, places + 1, 0).max()
        table, _ = walk(reach, pairs.add, table, totals, 0, stop)
        return walk(reach, pairs.read, table, totals, 0, stop)[1]

    blocks = -(-size // rows)
    block_of, order = sort_pairs(
        jnp.where(reach > 0, lists.ends // rows, blocks), places, (blocks + 1, count)
    )
    bounds = block_of.searchsorted(jnp.arange(blocks + 1, dtype=jnp.int32)).astype(jnp.int32)
    reach = gather(reach, order)

    def one_block(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pairs = _Pairs(lists.ends, order, size, block * rows, len(table) - 1)
        for step in (pairs.add, pairs.read, pairs.clear):
            state = walk(reach, step, *state, bounds[block], bounds[block + 1])
        return state

    totals = fori_loop(np.int32(0), np.int32(blocks), one_block, (table, totals))[1]
    return totals.at[order].set(totals, **IN_BOUNDS)


def shared_lines(lists: LineLists) -> Array:
    """(end, end): the lines that have both, above the diagonal."""
    size, reach = len(lists.end_sums) - 1, lists.num_later
    pairs = _Pairs(lists.ends, lax.iota(jnp.int32, len(reach)), size, 0, size**2)
    table, _ = walk(reach, pairs.add, _table(lists, size), reach, 0, len(reach))
    return table[:-1].reshape(size, size)


class _Pairs(NamedTuple):
    """Steps from a one to each later one of its line, with a cell of a table for their ends."""

    ends: Array
    order: Array  # in which the ones are walked
    size: int
    first_row: Scalar
    spare_cell: int

    def add(self, ones: Array, step: Array, active: Array, table: Array) -> tuple[Array, Array]:
        return table.at[self._cells(ones, step, active)].add(1, **IN_BOUNDS), ones * 0

    def read(self, ones: Array, step: Array, active: Array, table: Array) -> tuple[Array, Array]:
        return table, gather(table, self._cells(ones, step, active)).astype(jnp.int32) - 1

    def clear(self, ones: Array, step: Array, active: Array, table: Array) -> tuple[Array, Array]:
        return table.at[self._cells(ones, step, active)].set(0, **IN_BOUNDS), ones * 0

    def _cells(self, ones: Array, step: Array, active: Array) -> Array:
        places = gather(self.order, ones)
        own, other = gather(self.ends, places), gather(self.ends, places + active * (step + 1))
        cells = (jnp.minimum(own, other) - self.first_row) * self.size + jnp.maximum(own, other)
        return jnp.where(active, cells, self.spare_cell)


def _table(lists: LineLists, rows: int) -> Array:
    dtype = jnp.uint16 if len(lists.sums) <= 2**16 else jnp.int32
    return jnp.zeros(rows * (len(lists.end_sums) - 1) + 1, dtype)


def _listed(
    arcs: Array, side: int, line_ranks: AnyArray, end_ranks: AnyArray, ordered: bool
) -> LineLists:
    real, limits = arcs[:, 0] >= 0, (len(line_ranks) + 1, len(end_ranks) + 1)
    lines, ends = (
        jnp.where(real, gather(ranks, jnp.maximum(numbers, 0)), len(ranks))
        for ranks, numbers in ((line_ranks, arcs[:, side]), (end_ranks, arcs[:, 1 - side]))
    )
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
