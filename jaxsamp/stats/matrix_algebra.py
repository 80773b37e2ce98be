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
