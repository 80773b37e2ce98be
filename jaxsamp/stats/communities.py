"""Nestedness, beta diversity, and other summaries of who is found with whom."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxsamp.core.aliases import AnyArray, StatisticFunction
from jaxsamp.core.inputs.alignment import aligned
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike
from jaxsamp.core.inputs.matrices import as_binary_matrix, first_cell
from jaxsamp.core.statistics import edge_totals, shared_totals
from jaxsamp.core.statistics.padded_forms import ByLabel, built_in, check_not_edge_list
from jaxsamp.core.statistics.shared_totals import LineSums
from jaxsamp.core.tracing import entry_point, is_traced
from jaxsamp.stats.row_pairs import cooccurrence, product


def _line_pairs(rows: int, cols: int) -> float:
    return (rows * (rows - 1) + cols * (cols - 1)) / 2


@built_in(edge_totals.nodf, per=_line_pairs, symmetric=True, reading=("more nested", "less nested"))
def nodf(matrix: Array) -> Array:
    """Nestedness by overlap and decreasing fill (Almeida-Neto et al.), from 0 to 100.

    A pair of rows, or of columns, with unequal sums scores the share of the smaller one's ones
    that the larger also has. The order of the rows and columns does not matter.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The mean score over the pairs of rows and of columns, as a percentage.
    """

    def total_overlap(lines: Array) -> Array:
        sums = lines.sum(1)
        inside_larger = jnp.where(sums[:, None] < sums[None], cooccurrence(lines), 0)
        return (inside_larger.sum(1) / jnp.maximum(sums, 1)).sum()

    return 100 * (total_overlap(matrix) + total_overlap(matrix.T))


@built_in(edge_totals.discrepancy, reading=("less nested", "more nested"))
def discrepancy(matrix: Array) -> Array:
    """Brualdi and Sanderson's discrepancy: the ones that must move to make the matrix nested.

    With the columns in order of falling sum, it counts the ones of each row that lie past the
    row's own sum. It is averaged over all orders of tied columns, so their order does not matter.
    Source: Oecologia 119 (1999), 256–264.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count, which is 0 for a nested matrix.
    """
    rows, cols = (matrix.sum(axis).astype(jnp.int32) for axis in (1, 0))
    return shared_totals.displaced_ones(cols, matrix, jnp.arange(len(cols))[None], rows[:, None])


@built_in(edge_totals.beta_turnover, reading=("more turnover", "less turnover"))
def beta_turnover(matrix: Array, *, shape: Array) -> Array:
    """Baselga's multiple-site Simpson dissimilarity: the part of beta diversity due to turnover.

    The rows are the sites. Source: Global Ecology and Biogeography 19 (2010), 134–143.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A number from 0 to 1, which depends only on the row and column sums.
    """
    return shared_totals.beta_turnover(LineSums.of(matrix, shape))


@built_in(edge_totals.beta_nestedness, reading=("more nested", "less nested"))
def beta_nestedness(matrix: Array, *, shape: Array) -> Array:
    """The part of Baselga's multiple-site Sørensen dissimilarity that is not turnover.

    The rows are the sites. Source: Global Ecology and Biogeography 19 (2010), 134–143.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A number from 0 to 1, which depends only on the row and column sums.
    """
    return shared_totals.beta_nestedness(LineSums.of(matrix, shape))


@built_in(edge_totals.beta_sorensen, reading=("rows less alike", "rows more alike"))
def beta_sorensen(matrix: Array, *, shape: Array) -> Array:
    """Baselga's multiple-site Sørensen dissimilarity: turnover and nestedness together.

    The rows are the sites. Source: Global Ecology and Biogeography 19 (2010), 134–143.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A number from 0 to 1, which depends only on the row and column sums.
    """
    return shared_totals.beta_sorensen(LineSums.of(matrix, shape))


@built_in(edge_totals.combinations, reading=("more varied columns", "more repeated columns"))
def combinations(matrix: Array, *, shape: Array) -> Array:
    """The combinations of rows that occur: the distinct columns, an empty one included.

    Columns are compared by a 64-bit hash. Source: Pielou and Pielou, Journal of Theoretical Biology
    21 (1968), 202–216.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count.
    """
    words = shared_totals.row_words(jnp.arange(len(matrix)))
    totals = (matrix.astype(jnp.uint32)[..., None] * words[:, None]).sum(0, dtype=jnp.uint32)
    return shared_totals.distinct_columns(totals, matrix.sum(0), shape)


@built_in(edge_totals.variance_ratio, reading=("rows more together", "rows more apart"))
def variance_ratio(matrix: Array, *, shape: Array) -> Array:
    """Schluter's V: the variance of the column sums, over the sum of the rows' own variances.

    Source: Ecology 65 (1984), 998–1005.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        About 1 if the rows are independent. It depends only on the row and column sums.
    """
    return shared_totals.variance_ratio(LineSums.of(matrix, shape))


def mean_pairwise_distance(distances: MatrixLike) -> StatisticFunction:
    """Make Webb's MPD: for each row, the mean distance between two of the columns that it has.

    The rows are the sites. One with fewer than two ones gets 0. Source: American Naturalist 156
    (2000), 145–155.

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
    return ByLabel("mean_pairwise_distance", functools.partial(_for_columns, table))


def _for_columns(distances: LabelledMatrix, labels: Labels) -> Partial:
    species = Labels(labels.cols, labels.cols, "undirected")
    return Partial(_mean_distance, aligned(distances, species, "distances").values)


@entry_point
def _mean_distance(distances: AnyArray, given: MatrixLike) -> Array:
    matrix = jnp.asarray(given if is_traced(given) else as_binary_matrix(given), jnp.float32)
    check_not_edge_list(matrix)
    if matrix.shape[1] != len(distances):
        raise ValueError(
            f"There are distances among {len(distances)} columns, but the matrix has "
            f"{matrix.shape[1]}. If its species are the rows, transpose it."
        )
    sums = matrix.sum(1)
    totals = (product(matrix, jnp.asarray(distances)) * matrix).sum(1)
    return totals / jnp.maximum(sums * (sums - 1), 1)
