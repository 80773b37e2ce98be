"""Statistics of the pairs of rows."""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.statistics import edge_totals
from jaxsamp.core.statistics.exact_sums import exact_dot
from jaxsamp.core.statistics.padded_forms import built_in

_SEGREGATION = "rows more segregated", "rows more aggregated"


def _row_pairs(rows: int, cols: int) -> float:
    return rows * (rows - 1) / 2


@built_in(edge_totals.cooccurrence, row_axes=2)
def cooccurrence(matrix: Array) -> Array:
    """For each pair of rows, the number of columns where both are 1.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A (row, row) matrix, with the row sums on its diagonal.
    """
    return product(matrix, matrix.T)


@built_in(edge_totals.checkerboards, symmetric=True, reading=_SEGREGATION)
def checkerboards(matrix: Array) -> Array:
    """The number of 2 × 2 submatrices with ones on one diagonal and zeros on the other.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count.
    """
    matrix = matrix.T if len(matrix) > len(matrix.T) else matrix  # fewer pairs, the same count
    shared = cooccurrence(matrix)
    sums = matrix.sum(1)
    return exact_dot(sums[:, None] - shared, sums[None] - shared) / 2


@built_in(edge_totals.checkerboards, per=_row_pairs, symmetric=True, reading=_SEGREGATION)
def c_score(matrix: Array) -> Array:
    """Stone and Roberts's C-score: the mean number of checkerboards in a pair of rows.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The mean over all pairs, empty rows included.

    Examples:
        >>> float(c_score([[1, 1, 0], [0, 0, 1]]))
        2.0
    """
    return checkerboards(matrix)


@built_in(
    edge_totals.mean_squared_cooccurrence,
    per=_row_pairs,
    reading=("overlaps more uneven", "overlaps more even"),
)
def mean_squared_cooccurrence(matrix: Array) -> Array:
    """Roberts and Stone's S²: the mean over pairs of rows of their co-occurrence squared.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The mean over all pairs, empty rows included.
    """
    shared = without_diagonal(cooccurrence(matrix))
    return exact_dot(shared, shared) / 2


@built_in(edge_totals.checker_pairs, reading=_SEGREGATION)
def checker_pairs(matrix: Array) -> Array:
    """Diamond's checkerboard pairs: the pairs of rows that never share a column.

    Empty rows are left out. Source: Gotelli, Ecology 81 (2000), 2606–2621, as CHECKER.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The count.
    """
    occurs = matrix.any(1)
    return ((cooccurrence(matrix) == 0) & occurs[:, None] & occurs).sum().astype(float) / 2


def without_diagonal(matrix: Array) -> Array:
    return jnp.where(jnp.eye(len(matrix), dtype=bool), 0, matrix)


def product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
