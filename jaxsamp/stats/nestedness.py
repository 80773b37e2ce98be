"""Nestedness: how far the poorer lines are subsets of the richer ones."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.statistics.exact_sums import ExactSum
from jaxsamp.core.statistics.line_lists import LineLists, Ones
from jaxsamp.core.statistics.packed_pairs import PackedSide, PairForm
from jaxsamp.core.statistics.statistic import (
    Meaning,
    built_in,
)
from jaxsamp.core.typed_jax import fori_loop, gather, line_at
from jaxsamp.stats.matrix_algebra import as_wide, shared_columns

__all__ = ["discrepancy", "nodf", "weighted_nodf"]


def _count_line_pairs(rows: int, cols: int) -> float:
    return (rows * (rows - 1) + cols * (cols - 1)) / 2


def _nodf_of_list(ones: Ones) -> Array:
    def total_overlap(lists: LineLists) -> Array:
        # In each line the ends come by falling sum, so the larger ones are before a run of equals.
        sums = gather(lists.end_sums, lists.ends)
        places = lax.iota(jnp.int32, len(lists.ends))
        begins_run = (sums != jnp.roll(sums, 1)) | (lists.lines != jnp.roll(lists.lines, 1))
        larger = lax.cummax(begins_run * places) - gather(lists.starts, lists.lines)
        inside_larger = jax.ops.segment_sum(lists.real * larger, lists.ends, len(lists.end_sums))
        return (inside_larger.astype(jnp.float32) / jnp.maximum(lists.end_sums, 1)).sum()

    of_columns = total_overlap(ones.along(0, ordered=True))
    of_rows = total_overlap(ones.along(1, ordered=True))
    return 100 * (of_columns + of_rows)


def _nodf_of_side(lines: PackedSide) -> Array:
    def inside_larger(shared: Array, own: Array, other: Array) -> tuple[Array, Array]:
        return shared, own < other

    def add_line(
        so_far: tuple[Array, Array], inside: ExactSum, line_sum: Array
    ) -> tuple[Array, Array]:
        # This is Kahan's sum. The rounding of a plain one would split ties between draws.
        total, excess = so_far
        share = inside.rough / jnp.maximum(line_sum, 1) - excess
        new_total = total + share
        return new_total, (new_total - total) - share

    none = jnp.zeros(lines.num_draws, jnp.float32)
    total, _ = lines.fold_lines(inside_larger, add_line, (none, none))
    return 100 * total


@built_in(
    list_form=_nodf_of_list,
    pair_form=PairForm(_nodf_of_side, "both"),
    divisor=_count_line_pairs,
    symmetric=True,
    meaning=Meaning(high="more nested", low="less nested"),
)
def nodf(matrix: Array) -> Array:
    """Compute nestedness by overlap and decreasing fill (Almeida-Neto et al.), from 0 to 100.

    A pair of rows, or of columns, with unequal sums scores the share of the smaller one's ones
    that the larger also has. The order of the rows and columns does not matter.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The mean score over the pairs of rows and of columns, as a percentage.
    """

    def total_overlap(lines: Array) -> Array:
        sums = lines.sum(1)
        inside_larger = jnp.where(sums[:, None] < sums[None], shared_columns(lines), 0)
        return (inside_larger.sum(1) / jnp.maximum(sums, 1)).sum()

    return 100 * (total_overlap(matrix) + total_overlap(matrix.T))


@built_in(
    divisor=_count_line_pairs,
    symmetric=True,
    takes_counts=True,
    meaning=Meaning(high="more nested", low="less nested"),
)
def weighted_nodf(matrix: Array, *, shape: Array) -> Array:
    """Compute the weighted NODF of Almeida-Neto and Ulrich, from 0 to 100.

    Take a pair of rows, or of columns, of which one has fewer links. The pair scores the share of
    that line's links whose counts are lower than the other line's. So a matrix of ones scores 0.
    Source: Environmental Modelling & Software 26 (2011), 173–178.

    Args:
        matrix: Counts: an array, a frame or a sparse matrix.

    Returns:
        The mean score over the pairs of rows and of columns, as a percentage.
    """

    def total_score(lines: Array, num_lines: Array) -> Array:
        """The lines lie along the last axis, which is the one that vectorizes."""
        links = (lines > 0).sum(0, dtype=jnp.int32)
        by_line = lines.T

        def compare_with(line: Array, lower_links: Array) -> Array:
            is_lower = (lines > 0) & (lines < line_at(by_line, line)[:, None])
            return lower_links + is_lower.sum(0, dtype=jnp.int32) * (links < line_at(links, line))

        lower_links = fori_loop(jnp.int32(0), num_lines, compare_with, 0 * links)
        return (lower_links.astype(jnp.float32) / jnp.maximum(links, 1)).sum()

    table = as_wide(matrix, shape)
    return 100 * (total_score(table.T, shape.min()) + total_score(table, shape.max()))


def _displaced_ones(col_sums: Array, ones: Array, cols: Array, row_sums: Array) -> Array:
    """Compute the discrepancy from cells, or from a list. The last three broadcast together.

    A one is out of place if its column comes later than its row's sum. Tied columns share a range.
    """
    num_cols = len(col_sums)
    rising = jnp.sort(col_sums)
    range_start = num_cols - rising.searchsorted(col_sums, "right")
    range_end = num_cols - rising.searchsorted(col_sums, "left")
    range_size = range_end - range_start
    late_places = ones.astype(jnp.int32) * jnp.clip(range_end[cols] - row_sums, 0, range_size[cols])
    if late_places.ndim == 2:
        by_column = late_places.sum(0)
    else:
        by_column = jax.ops.segment_sum(late_places, cols, num_cols)
    by_range = jax.ops.segment_sum(by_column.astype(jnp.uint32), range_start, num_cols)
    sizes = jnp.ones_like(range_start).at[range_start].set(range_size)
    return (by_range.astype(float) / sizes).sum()


def _discrepancy_of_list(ones: Ones) -> Array:
    sums = ones.sums()
    rows, cols = ones.arcs().T
    return _displaced_ones(sums.cols, rows >= 0, cols, sums.rows[rows])


@built_in(list_form=_discrepancy_of_list, meaning=Meaning(high="less nested", low="more nested"))
def discrepancy(matrix: Array) -> Array:
    """Compute Brualdi and Sanderson's discrepancy: the ones that must move to make it nested.

    With the columns in order of falling sum, it counts the ones of each row that lie past the
    row's own sum. It is averaged over all orders of tied columns, so their order does not matter.
    Source: Oecologia 119 (1999), 256–264.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count, which is 0 for a nested matrix.
    """
    row_sums = matrix.sum(1).astype(jnp.int32)
    col_sums = matrix.sum(0).astype(jnp.int32)
    return _displaced_ones(col_sums, matrix, jnp.arange(len(col_sums))[None], row_sums[:, None])
