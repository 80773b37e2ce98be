"""Summaries of which species are found together, and how alike those are."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Shape, StatisticFunction
from jaxsamp.core.inputs.alignment import aligned
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike
from jaxsamp.core.inputs.matrices import first_cell
from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.statistics.exact_sums import exact_dot
from jaxsamp.core.statistics.line_lists import (
    LineSums,
    Ones,
)
from jaxsamp.core.statistics.statistic import (
    ROWS,
    DependsOn,
    Meaning,
    Statistic,
    built_in,
)
from jaxsamp.core.streams import SALT, nth_word
from jaxsamp.stats.matrix_algebra import product

__all__ = ["combinations", "mean_pairwise_distance", "variance_ratio"]


def _row_hashes(rows: Array) -> Array:
    """Give each row's number 64 scrambled bits, as (..., 2). A column is known by their sum."""
    return nth_word(jnp.asarray(SALT), rows.astype(jnp.uint32)[..., None])


def _count_distinct_columns(hashes: Array, col_sums: Array, shape: Array) -> Array:
    high, low = sort_pairs(hashes[:, 0], hashes[:, 1], (2**32, 2**32))
    changes = ((high[1:] != high[:-1]) | (low[1:] != low[:-1])).sum()
    filled = (col_sums > 0).sum()
    only_padding_is_empty = (filled == shape[1]) & (filled < len(col_sums))
    return (changes + 1 - only_padding_is_empty).astype(float)


def _combinations_of_list(ones: Ones) -> Array:
    col_sums = ones.sums().cols
    rows, cols = ones.arcs().T
    hashes = jax.ops.segment_sum(_row_hashes(rows), cols, len(col_sums))
    return _count_distinct_columns(hashes, col_sums, ones.shape)


@built_in(
    list_form=_combinations_of_list,
    meaning=Meaning(high="more varied columns", low="more repeated columns"),
)
def combinations(matrix: Array, *, shape: Array) -> Array:
    """Count the combinations of rows that occur: the distinct columns, an empty one included.

    Columns are compared by a 64-bit hash. Source: Pielou and Pielou, Journal of Theoretical Biology
    21 (1968), 202–216.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count.
    """
    by_row = _row_hashes(jnp.arange(len(matrix)))
    hashes = (matrix.astype(jnp.uint32)[..., None] * by_row[:, None]).sum(0, dtype=jnp.uint32)
    return _count_distinct_columns(hashes, matrix.sum(0), shape)


def _variance_ratio(sums: LineSums) -> Array:
    """Both variances are taken times the number of columns squared, which makes them whole."""
    num_cols = sums.shape[1]
    centre, excess = jnp.divmod(sums.cols.sum(), num_cols)
    deviations = jnp.sort(sums.cols)[::-1] - centre
    is_real = jnp.arange(len(deviations)) < num_cols
    squares = exact_dot(deviations, deviations * is_real)
    of_column_sums = squares * num_cols - excess.astype(float) ** 2
    of_rows = exact_dot(sums.rows, num_cols - sums.rows)
    return of_column_sums / jnp.maximum(of_rows, 1)


def _variance_ratio_of_list(ones: Ones) -> Array:
    return _variance_ratio(ones.sums())


@built_in(
    list_form=_variance_ratio_of_list,
    meaning=Meaning(high="rows more together", low="rows more apart"),
    depends_on=DependsOn.SUMS_ALONE,
)
def variance_ratio(matrix: Array, *, shape: Array) -> Array:
    """Compute Schluter's V: the variance of the column sums, over the rows' summed variances.

    Source: Ecology 65 (1984), 998–1005.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        About 1 if the rows are independent. It depends only on the row and column sums.
    """
    return _variance_ratio(LineSums.of(matrix, shape))


def mean_pairwise_distance(distances: MatrixLike) -> StatisticFunction:
    """Make Webb's MPD: for each row, the mean distance between two of the columns that it has.

    The rows are the sites. One with fewer than two ones has no such distance: it gets 0 here, and
    `null_test` leaves it out. Source: American Naturalist 156 (2000), 145–155.

    Args:
        distances: A symmetric (column, column) matrix, such as of branch lengths or of traits. If
            it and the data have labels, those decide. Its diagonal is not read.

    Returns:
        A statistic with a value for each row.

    Examples:
        >>> statistic = mean_pairwise_distance([[0, 1, 4], [1, 0, 2], [4, 2, 0]])
        >>> statistic([[1, 0, 1], [0, 1, 0]]).tolist()
        [4.0, 0.0]
    """
    given = aligned(distances, Labels(kind="undirected"), "distances")
    values = np.array(given, float)
    if values.ndim != 2 or len(values) != len(values.T):
        raise ValueError(f"distances must be a square matrix; got shape {values.shape}.")
    np.fill_diagonal(values, 0)
    if (wrong := ~np.isfinite(values) | ~np.isclose(values, values.T)).any():
        i, j = first_cell(wrong)
        raise ValueError(
            f"distances[{i}, {j}] is {values[i, j]} and distances[{j}, {i}] is {values[j, i]}, but "
            "they must be one finite number."
        )
    table = LabelledMatrix(values, given.row_labels, given.col_labels)
    return Statistic(
        name="mean_pairwise_distance",
        matrix_form=_mean_distance,
        reads="matrices",
        arguments=functools.partial(_distances_among_columns, table),
        axes=(ROWS,),
        meaning=Meaning(high="columns more dispersed", low="columns more clustered"),
        depends_on=DependsOn.PATTERN_AND_SUMS,
        undefined_if="has fewer than two ones",
    )


def _distances_among_columns(
    table: LabelledMatrix, shape: Shape, labels: Labels
) -> dict[str, AnyArray]:
    columns = Labels(labels.cols, labels.cols, "undirected")
    distances = aligned(table, columns, "distances", may_have_more=True).values
    if shape[1] != len(distances):
        raise ValueError(
            f"There are distances among {len(distances)} columns, but the matrix has "
            f"{shape[1]}. If its species are the rows, transpose it."
        )
    return {"distances": distances}


def _mean_distance(matrix: Array, *, distances: AnyArray, undefined: float) -> Array:
    sums = matrix.sum(1)
    totals = (product(matrix, jnp.asarray(distances)) * matrix).sum(1)
    return jnp.where(sums > 1, totals / jnp.maximum(sums * (sums - 1), 1), undefined)
