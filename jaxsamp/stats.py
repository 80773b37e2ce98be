"""Statistics of one 0/1 matrix, written in JAX.

Pair statistics run over pairs of rows; transpose the matrix for pairs of columns. A ratio with
nothing to count is 0. Totals are summed exactly, so equal counts give equal values.
"""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.statistics import edge_totals
from jaxsamp.core.statistics.exact_sums import exact_dot
from jaxsamp.core.statistics.padded_forms import built_in

__all__ = [
    "bank_clustering",
    "c_score",
    "checkerboards",
    "cooccurrence",
    "mean_squared_cooccurrence",
    "nodf",
    "reciprocal_pairs",
    "transitive_triples",
    "transitivity",
]


def _row_pairs(rows: int, cols: int) -> float:
    return rows * (rows - 1) / 2


def _line_pairs(rows: int, cols: int) -> float:
    return (rows * (rows - 1) + cols * (cols - 1)) / 2


@built_in(edge_totals.cooccurrence, row_axes=2)
def cooccurrence(matrix: Array) -> Array:
    """For each pair of rows, the number of columns where both are 1.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A (row, row) matrix, with the row sums on its diagonal.
    """
    return _product(matrix, matrix.T)


@built_in(edge_totals.checkerboards, symmetric=True)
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


@built_in(edge_totals.checkerboards, per=_row_pairs, symmetric=True)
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


@built_in(edge_totals.mean_squared_cooccurrence, per=_row_pairs)
def mean_squared_cooccurrence(matrix: Array) -> Array:
    """Roberts and Stone's S²: the mean over pairs of rows of their co-occurrence squared.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        The mean over all pairs, empty rows included.
    """
    shared = _without_diagonal(cooccurrence(matrix))
    return exact_dot(shared, shared) / 2


@built_in(edge_totals.nodf, per=_line_pairs, symmetric=True)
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


@built_in(edge_totals.reciprocal_pairs, square=True)
def reciprocal_pairs(matrix: Array) -> Array:
    """The number of pairs of nodes with an arc in each direction.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The count.
    """
    arcs = _without_diagonal(matrix)
    return exact_dot(arcs, arcs.T) / 2


@built_in(edge_totals.transitive_triples, square=True)
def transitive_triples(matrix: Array) -> Array:
    """The number of ordered triples with i → j, j → k and i → k.

    In an undirected graph that is six for each triangle.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The count.
    """
    arcs = _without_diagonal(matrix)
    return exact_dot(_product(arcs, arcs), arcs)


@built_in(edge_totals.transitivity, square=True)
def transitivity(matrix: Array) -> Array:
    """The share of two-paths i → j → k, with i ≠ k, that have the arc i → k.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The share, which is 0 if there are no two-paths.
    """
    arcs = _without_diagonal(matrix)
    paths = _without_diagonal(_product(arcs, arcs))
    return exact_dot(paths, arcs) / jnp.maximum(exact_dot(paths, jnp.ones_like(paths)), 1)


@built_in(edge_totals.bank_clustering, row_axes=1, square=True)
def bank_clustering(matrix: Array) -> Array:
    """Glasserman and Lelo de Larrea's f, for each bank of a network in which rows owe columns.

    Over the pairs of banks that owe it, this counts the other banks that both of them owe.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        A count for each bank.
    """
    owes = _without_diagonal(matrix)
    others = _without_diagonal(cooccurrence(owes) - 1)
    return (owes * _product(others, owes)).sum(0) / 2


def _without_diagonal(matrix: Array) -> Array:
    return jnp.where(jnp.eye(len(matrix), dtype=bool), 0, matrix)


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
