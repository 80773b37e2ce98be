"""Small operations that the matrix forms of several statistics share."""

import jax.numpy as jnp
from jax import Array


def product(left: Array, right: Array) -> Array:
    """Multiply two matrices at full precision, so that counts stay whole on any device."""
    return jnp.matmul(left, right, precision="highest")


def shared_columns(matrix: Array) -> Array:
    """Count, for each pair of rows, the columns in which both are 1."""
    return product(matrix, matrix.T)


def without_diagonal(matrix: Array) -> Array:
    return jnp.where(jnp.eye(len(matrix), dtype=bool), 0, matrix)


def as_wide(matrix: Array, shape: Array) -> Array:
    """Put first the side that is truly the shorter, of a padded matrix that may be transposed.

    One whose padded sides are equal is never given transposed.
    """
    rows, cols = matrix.shape
    if rows == cols:
        return jnp.where(shape[0] > shape[1], matrix.T, matrix)
    return matrix.T if rows > cols else matrix
