"""Statistics of one 0/1 matrix, written in JAX.

Pair statistics run over pairs of rows; transpose the matrix for pairs of columns. A ratio with
nothing to count is 0. Totals are summed exactly, so equal counts give equal values.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.matrices import as_binary_matrix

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


def cooccurrence(matrix: Any) -> Array:
    """For each pair of rows, the number of columns where both are 1."""
    matrix = _as_float(matrix)
    return _product(matrix, matrix.T)


def checkerboards(matrix: Any) -> Array:
    """The number of 2 × 2 submatrices with ones on one diagonal and zeros on the other."""
    shared = cooccurrence(matrix)
    sums = _as_float(matrix).sum(1)
    return _exact_dot(sums[:, None] - shared, sums[None] - shared) / 2


def c_score(matrix: Any) -> Array:
    """Stone and Roberts's C-score: the mean number of checkerboards in a pair of rows.

    >>> float(c_score([[1, 1, 0], [0, 0, 1]]))
    2.0
    """
    return checkerboards(matrix) / _pairs(len(_as_float(matrix)))


def mean_squared_cooccurrence(matrix: Any) -> Array:
    """Roberts and Stone's S²: the mean over pairs of rows of their co-occurrence squared."""
    shared = _without_diagonal(cooccurrence(matrix))
    return _exact_dot(shared, shared) / 2 / _pairs(len(shared))


def nodf(matrix: Any) -> Array:
    """Nestedness by overlap and decreasing fill (Almeida-Neto et al.), from 0 to 100.

    A pair of rows, or of columns, with unequal sums scores the share of the smaller one's ones
    that the larger also has. The order of the rows and columns does not matter.
    """
    matrix = _as_float(matrix)

    def total_overlap(lines: Array) -> Array:
        sums = lines.sum(1)
        inside_larger = jnp.where(sums[:, None] < sums[None], cooccurrence(lines), 0)
        return (inside_larger.sum(1) / jnp.maximum(sums, 1)).sum()

    m, n = matrix.shape
    pairs = max((m * (m - 1) + n * (n - 1)) / 2, 1)
    return 100 * (total_overlap(matrix) + total_overlap(matrix.T)) / pairs


def reciprocal_pairs(matrix: Any) -> Array:
    """The number of pairs of nodes with an arc in each direction."""
    arcs = _as_graph(matrix)
    return _exact_dot(arcs, arcs.T) / 2


def transitive_triples(matrix: Any) -> Array:
    """The number of ordered triples with i → j, j → k and i → k.

    In an undirected graph that is six for each triangle.
    """
    arcs = _as_graph(matrix)
    return _exact_dot(_product(arcs, arcs), arcs)


def transitivity(matrix: Any) -> Array:
    """The share of two-paths i → j → k, with i ≠ k, that have the arc i → k."""
    arcs = _as_graph(matrix)
    paths = _without_diagonal(_product(arcs, arcs))
    return _exact_dot(paths, arcs) / jnp.maximum(_exact_dot(paths, jnp.ones_like(paths)), 1)


def bank_clustering(matrix: Any) -> Array:
    """Glasserman and Lelo de Larrea's f, for each bank of a network in which rows owe columns.

    Over the pairs of banks that owe it, this counts the other banks that both of them owe.
    """
    owes = _as_graph(matrix)
    others = _without_diagonal(cooccurrence(owes) - 1)
    return (owes * _product(others, owes)).sum(0) / 2


def _as_float(matrix: Any) -> Array:
    if not isinstance(matrix, Array | np.ndarray | list | tuple):
        matrix = as_binary_matrix(matrix)
    matrix = jnp.asarray(matrix).astype(jnp.float32)
    if matrix.ndim != 2:
        raise ValueError(
            f"A statistic takes one matrix, not an array of shape {matrix.shape}. "
            "For a batch, use jax.vmap, or pass the statistic to `sample`."
        )
    return matrix


def _as_graph(matrix: Any) -> Array:
    matrix = _as_float(matrix)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"This statistic needs a square matrix; got shape {matrix.shape}.")
    return _without_diagonal(matrix)


def _without_diagonal(matrix: Array) -> Array:
    return jnp.where(jnp.eye(len(matrix), dtype=bool), 0, matrix)


def _pairs(count: int) -> float:
    return max(count * (count - 1) / 2, 1)


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def _exact_dot(left: Array, right: Array) -> Array:
    """The sum of products of whole numbers, in the widest float that JAX has enabled.

    A float32 sum gets the high bits right, and a wrapping uint32 sum gets the low 32 exactly.
    """
    low = (left.astype(jnp.int32) * right.astype(jnp.int32)).sum(dtype=jnp.int32)
    low = low.astype(jnp.uint32).astype(float)
    return jnp.round(((left * right).sum().astype(float) - low) / 2.0**32) * 2.0**32 + low
