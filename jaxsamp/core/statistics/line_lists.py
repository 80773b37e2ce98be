"""One draw's ones, listed line by line, and the walks over them that statistics are made of.

Time follows the pairs of ones that share a line, and memory the ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.packing import WORD
from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.statistics.exact_sums import ExactSum
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.typed_jax import IN_BOUNDS, cond, fori_loop, gather

T = TypeVar("T")

_MOST_WORDS_A_LINE = 128  # past this, searching a sparse line is quicker than reading its bits
_TILE = 256  # ones that walk side by side. The heaviest lines come first, so theirs are alike


class LineSums(NamedTuple):
    """A draw's sums. They may include the padding's, so the true shape goes with them."""

    rows: Array  # int32
    cols: Array
    shape: Array

    @classmethod
    def of(cls, matrix: Array, shape: Array) -> "LineSums":
        return cls(matrix.sum(1).astype(jnp.int32), matrix.sum(0).astype(jnp.int32), shape)


class Ones(NamedTuple):
    """One draw as a list of its ones. This is what a statistic's list form is given."""

    pairs: Array  # (edge, 2); −1 for padding
    lines: RankedLines
    shape: Array  # the true one

    def along(self, side: int, *, ordered: bool = False) -> "LineLists":
        """List the ones by row, if `side` is 0, or by column. If `ordered`, sort each line."""
        ranks = self.lines.ranks
        return _listed(self.arcs(), side, ranks[side], ranks[1 - side], ordered)

    def as_graph(self, side: int, *, ordered: bool = False) -> "LineLists":
        """List as `along` does, but with no loops, and one rank for a node's row and column."""
        arcs = self.arcs()
        ranks = self.lines.ranks[side]
        return _listed(jnp.where(arcs[:, :1] == arcs[:, 1:], -1, arcs), side, ranks, ranks, ordered)

    def sums(self) -> LineSums:
        """Return the row and column sums, in the matrix's own order."""
        rows, cols = self.arcs().T
        row_ranks, col_ranks = self.lines.ranks
        row_sums = jax.ops.segment_sum(jnp.ones_like(rows), rows, len(row_ranks))
        col_sums = jax.ops.segment_sum(jnp.ones_like(cols), cols, len(col_ranks))
        return LineSums(row_sums, col_sums, self.shape)

    def arcs(self) -> Array:
        """Return each one's row and column, as (one, 2). The padding's are −1."""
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
        """For each one, the number of ones that follow it in its line."""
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

        def add(step: Array, sums: Array) -> Array:
            return sums + jnp.where(step < self.reach, term(step), 0)

        sums = self.each_step(add, jnp.zeros_like(self.reach))
        return totals.at[self.places].add(sums, **IN_BOUNDS)


def has_cell(lists: LineLists, starts: Array, lines: Array, ends: Array) -> Array:
    """Tell whether each of these lines has that end, by bisection. The lists must be ordered."""
    first = gather(starts, lines)
    length = gather(lists.sums, lines)
    last = len(lists.ends) - 1

    def halve(step: Array, found: Array) -> Array:
        further = found + (np.int32(1) << (rounds - 1 - step))
        end_there = gather(lists.ends, jnp.minimum(first + further, last))
        return jnp.where((further < length) & (end_there <= ends), further, found)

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


def returned_arcs(arcs: LineLists) -> Array:
    """Tell for each arc of a graph's ordered lists whether its reverse is there too."""
    return has_cell(arcs, arcs.starts, arcs.ends, arcs.lines)


def shared_ends(lists: LineLists, first: Array, second: Array) -> ExactSum:
    """Count the ends that pairs of lines share."""
    num_words = math.ceil(len(lists.end_sums) / WORD)
    if num_words > _MOST_WORDS_A_LINE:
        return _shared_by_search(lists, first, second)
    bits = bit_lines(lists)
    shared = lax.population_count(gather(bits, first) & gather(bits, second))
    totals = shared.sum(1, dtype=jnp.int32)
    return ExactSum.of_products(totals, totals > 0)


def bit_lines(lists: LineLists) -> Array:
    """Pack each line's ends into (line, word) bits. The padding's line is empty."""
    num_words = math.ceil(len(lists.end_sums) / WORD)
    bits = lists.real.astype(jnp.uint32) << (lists.ends % WORD).astype(jnp.uint32)
    places = lists.lines * num_words + lists.ends // WORD
    words = jnp.zeros(len(lists.sums) * num_words, jnp.uint32).at[places].add(bits, **IN_BOUNDS)
    return words.reshape(-1, num_words)


def _shared_by_search(lists: LineLists, first: Array, second: Array) -> ExactSum:
    """Look for each end of the shorter line in the other."""
    starts = lists.starts
    in_order = gather(lists.sums, first) <= gather(lists.sums, second)
    shorter = jnp.where(in_order, first, second)
    longer = jnp.where(in_order, second, first)

    def visit(tile: Tile, totals: Array) -> Array:
        start = gather(starts, gather(shorter, tile.places))
        others = gather(longer, tile.places)

        def is_shared(step: Array) -> Array:
            ends = gather(lists.ends, (step < tile.reach) * (start + step))
            return has_cell(lists, starts, others, ends).astype(jnp.int32)

        return tile.add_terms(is_shared, totals)

    reach = gather(lists.sums, shorter)
    totals = walk(reach, visit, jnp.zeros_like(reach), 0, len(reach))
    return ExactSum.of_products(totals, reach > 0)


def _listed(
    arcs: Array, side: int, line_ranks: AnyArray, end_ranks: AnyArray, ordered: bool
) -> LineLists:
    real = arcs[:, 0] >= 0
    limits = (len(line_ranks) + 1, len(end_ranks) + 1)

    def ranked(ranks: AnyArray, numbers: Array) -> Array:
        return jnp.where(real, gather(ranks, jnp.maximum(numbers, 0)), len(ranks))

    lines = ranked(line_ranks, arcs[:, side])
    ends = ranked(end_ranks, arcs[:, 1 - side])
    return line_lists(lines, ends, limits, ordered)


def line_lists(lines: Array, ends: Array, limits: tuple[int, int], ordered: bool) -> LineLists:
    """Sort ones into their lines. The last number below each limit marks the padding."""
    if ordered:
        lines, ends = sort_pairs(lines, ends, limits)
    else:  # the sliced chains' draws are listed along the light side already
        listed = (lines[1:] >= lines[:-1]).all()
        lines, ends = cond(listed, lambda: (lines, ends), lambda: sort_pairs(lines, ends, limits))

    def count(numbers: Array, limit: int) -> Array:
        return jnp.zeros(limit, jnp.int32).at[numbers].add(1, **IN_BOUNDS).at[-1].set(0)

    line_limit, end_limit = limits
    return LineLists(lines, ends, count(lines, line_limit), count(ends, end_limit))
