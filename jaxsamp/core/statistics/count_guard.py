"""A statistic of zeros and ones gives nonsense for counts, so it must be kept from reading them."""

import contextlib
import contextvars
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.inputs.matrices import first_cell, not_binary

_SLACK = 0.1  # a cell may be a probability, and a finite difference may take it a little outside

_are_draws_counts = contextvars.ContextVar("are_draws_counts", default=False)


@contextlib.contextmanager
def given_counts() -> Iterator[None]:
    """While a function is traced on counts, let a statistic of ones take nothing but bools."""
    token = _are_draws_counts.set(True)
    try:
        yield
    finally:
        _are_draws_counts.reset(token)


def check_not_counts(matrix: AnyArray, name: str) -> None:
    if isinstance(matrix, np.ndarray):
        is_outside = (matrix < -_SLACK) | (matrix > 1 + _SLACK)
        if is_outside.any():
            row, col = first_cell(is_outside)
            raise not_binary("matrix", row, col, matrix[row, col])
    elif _are_draws_counts.get() and matrix.dtype != bool:
        raise counts_for_ones(name)


def nan_if_unfit(value: Array, matrix: AnyArray, *, takes_counts: bool) -> Array:
    """Stand in for the checks of a traced matrix, whose values can raise no error.

    Floats pass for zeros and ones, since that is how every draw and relaxed matrix arrives.
    """
    if takes_counts and matrix.dtype != bool:
        return jnp.where(((matrix >= 0) & (matrix % 1 == 0)).all(), value, jnp.nan)
    if jnp.issubdtype(matrix.dtype, jnp.integer):
        return jnp.where(((matrix == 0) | (matrix == 1)).all(), value, jnp.nan)
    return value


def counts_for_ones(name: str) -> ValueError:
    return ValueError(
        f"{name} takes zeros and ones, but this null draws counts. Use a statistic of counts, such "
        "as weighted_nodf, h2_prime, chi_squared or modularity. To measure each draw's presences, "
        f"pass `lambda table: {name}(table > 0)`."
    )
