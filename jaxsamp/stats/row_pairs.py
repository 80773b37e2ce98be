"""Statistics of the pairs of rows."""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.statistics.exact_sums import ExactSum, exact_dot, pairs_among
from jaxsamp.core.statistics.line_lists import LineLists, Ones
from jaxsamp.core.statistics.packed_pairs import PackedSide, PairForm
from jaxsamp.core.statistics.pair_tables import is_one_table, meetings, rectangles, shared_lines
from jaxsamp.core.statistics.statistic import ROWS, DependsOn, Meaning, built_in
from jaxsamp.core.typed_jax import gather
from jaxsamp.stats.matrix_algebra import shared_columns, without_diagonal

__all__ = ["c_score", "checker_pairs", "checkerboards", "cooccurrence", "mean_squared_cooccurrence"]

_SEGREGATION = Meaning(high="rows more segregated", low="rows more aggregated")


def _count_row_pairs(rows: int, cols: int) -> float:
    return rows * (rows - 1) / 2


def _cooccurrence_of_list(ones: Ones) -> Array:
    by_column = ones.along(1)
    row_ranks = ones.lines.ranks[0]
    above_diagonal = shared_lines(by_column).astype(jnp.float32)
    row_sums = by_column.end_sums[:-1].astype(jnp.float32)
    by_rank = above_diagonal + above_diagonal.T + jnp.diag(row_sums)
    return gather(gather(by_rank, row_ranks), (slice(None), row_ranks))


@built_in(list_form=_cooccurrence_of_list, axes=(ROWS, ROWS), depends_on=DependsOn.ROW_OVERLAPS)
def cooccurrence(matrix: Array) -> Array:
    """Count, for each pair of rows, the columns where both are 1.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A (row, row) matrix, with the row sums on its diagonal.
    """
    return shared_columns(matrix)


def _ordered_checkerboards(matrix: Array) -> ExactSum:
    """Count each checkerboard twice, once for each order of its rows."""
    matrix = matrix.T if len(matrix) > len(matrix.T) else matrix  # fewer pairs, the same count
    shared = shared_columns(matrix)
    sums = matrix.sum(1)
    return ExactSum.of_products(sums[:, None] - shared, sums[None] - shared)


def _rectangles_of_light_side(ones: Ones) -> tuple[LineLists, Array]:
    side = ones.lines.light
    num_ends = len(ones.lines.ranks[1 - side])
    lists = ones.along(side, ordered=not is_one_table(num_ends))
    return lists, rectangles(lists)


def _ordered_checkerboards_of_list(ones: Ones) -> ExactSum:
    """Count the pairs of ones in different lines, less those that a third one joins into a path.

    That takes each rectangle of four ones away twice too often, so those are added back.
    """
    lists, closed = _rectangles_of_light_side(ones)
    own_sums = gather(lists.sums, lists.lines)
    crossing_sums = gather(lists.end_sums, lists.ends)
    others = lists.real * (lists.sums.sum() - 1 + own_sums + crossing_sums)
    counts = jnp.stack([others, -2 * own_sums, closed])
    factors = jnp.stack([jnp.ones_like(closed), crossing_sums, jnp.full_like(closed, 2)])
    return ExactSum.of_products(counts, factors)


def _checkerboards_of_list(ones: Ones) -> ExactSum:
    return _ordered_checkerboards_of_list(ones).halved()


def _checkerboards_of_side(lines: PackedSide) -> ExactSum:
    def unshared(shared: Array, own: Array, other: Array) -> tuple[Array, Array]:
        return own - shared, other - shared

    return lines.sum_over_pairs(unshared)


@built_in(
    list_form=_checkerboards_of_list,
    pair_form=PairForm(_checkerboards_of_side, "either"),
    symmetric=True,
    meaning=_SEGREGATION,
)
def checkerboards(matrix: Array) -> ExactSum:
    """Count the 2 × 2 submatrices with ones on one diagonal and zeros on the other.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count.
    """
    return _ordered_checkerboards(matrix).halved()


def _c_score_of_list(ones: Ones) -> Array:
    return _ordered_checkerboards_of_list(ones).value / 2


@built_in(
    list_form=_c_score_of_list,
    pair_form=PairForm(_checkerboards_of_side, "either"),
    divisor=_count_row_pairs,
    symmetric=True,
    meaning=_SEGREGATION,
)
def c_score(matrix: Array) -> Array:
    """Compute Stone and Roberts's C-score: the mean number of checkerboards in a pair of rows.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The mean over all pairs, empty rows included.

    Examples:
        >>> float(c_score([[1, 1, 0], [0, 0, 1]]))
        2.0
    """
    return _ordered_checkerboards(matrix).value / 2


def _mean_squared_cooccurrence_of_list(ones: Ones) -> Array:
    """Add up n² = 2 C(n, 2) + n over the pairs of rows: two for a rectangle, one for a column."""
    lists, closed = _rectangles_of_light_side(ones)
    col_sums = lists.sums if ones.lines.light else lists.end_sums
    counts = jnp.r_[closed, col_sums]
    factors = jnp.r_[jnp.full_like(closed, 2), col_sums - 1]
    return exact_dot(counts, factors) / 2


def _mean_squared_cooccurrence_of_side(lines: PackedSide) -> ExactSum:
    return lines.sum_over_pairs(lambda shared, own, other: (shared, shared))


@built_in(
    list_form=_mean_squared_cooccurrence_of_list,
    pair_form=PairForm(_mean_squared_cooccurrence_of_side, "rows"),
    divisor=_count_row_pairs,
    meaning=Meaning(high="overlaps more uneven", low="overlaps more even"),
)
def mean_squared_cooccurrence(matrix: Array) -> Array:
    """Compute Roberts and Stone's S²: the mean over pairs of rows of their co-occurrence squared.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The mean over all pairs, empty rows included.
    """
    shared = without_diagonal(shared_columns(matrix))
    return exact_dot(shared, shared) / 2


def _checker_pairs_of_list(ones: Ones) -> ExactSum:
    num_rows = len(ones.lines.ranks[0])
    by_column = ones.along(1, ordered=not is_one_table(num_rows))
    occupied_rows = (by_column.end_sums > 0).sum()
    return pairs_among(occupied_rows).minus(meetings(by_column))


def _checker_pairs_of_side(lines: PackedSide) -> ExactSum:
    return lines.sum_over_pairs(lambda shared, own, other: (shared == 0, jnp.int32(1)))


@built_in(
    list_form=_checker_pairs_of_list,
    pair_form=PairForm(_checker_pairs_of_side, "rows"),
    meaning=_SEGREGATION,
)
def checker_pairs(matrix: Array) -> ExactSum:
    """Count Diamond's checkerboard pairs: the pairs of rows that never share a column.

    Empty rows are left out. Source: Gotelli, Ecology 81 (2000), 2606–2621, as CHECKER.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count.
    """
    occurs = matrix.any(1)
    never_meet = (shared_columns(matrix) == 0) & occurs[:, None] & occurs
    return ExactSum.of_products(never_meet.sum(1), occurs).halved()
