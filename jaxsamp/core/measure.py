"""Applying a statistic to draws, a cache's worth at a time."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.packing import Compact
from jaxsamp.core.plan import Group
from jaxsamp.core.tracing import as_partial

Statistic = Callable[[Any], Any]

_BATCH_CELLS = 2**18  # a statistic sees this many float32 cells at once


def as_pytree(statistic: Statistic | None, on_edges: Any = False) -> Any:
    """Let `jit` take a statistic as an argument."""
    if statistic is not None and not callable(statistic):
        raise TypeError(
            "statistic must be a function of one draw, such as jaxsamp.stats.c_score; "
            f"got {statistic!r}."
        )
    if on_edges and getattr(statistic, "__module__", "") in ("jaxsamp.stats", "jaxsamp.core.host"):
        raise ValueError(
            "This statistic takes a matrix, but the draws are edge lists. Set `form` to 'matrix', "
            "or past the size limit write a statistic of the (edge, 2) array."
        )
    return None if statistic is None else as_partial(statistic, "statistic")


def measure(statistic: Statistic, draws: Any) -> Any:
    """The statistic of each draw. It sees zeros and ones as float32."""
    units, unit_size = count_units(draws)
    cells = sum(x.size for x in jax.tree.leaves(jax.eval_shape(expand, draws)))
    batch = largest_divisor(units, _BATCH_CELLS * units // max(cells, 1))

    def measure_batch(draws: Any) -> Any:
        return jax.vmap(statistic)(jax.tree.map(as_float, expand(draws)))

    batches = jax.tree.map(lambda x: x.reshape(units // batch, batch, *x.shape[1:]), draws)
    values = lax.map(measure_batch, batches)
    return jax.tree.map(lambda x: x.reshape(units * unit_size, *x.shape[2:]), values)


def measure_group(statistic: Statistic, group: Group, index: Array) -> Group:
    return group._replace(draws=measure(statistic, group.draws))


def expand(draws: Any) -> Any:
    return draws.unpack() if isinstance(draws, Compact) else draws


def count_units(draws: Any) -> tuple[int, int]:
    """The length of the stored leading axis, and the draws that each place on it holds."""
    return len(jax.tree.leaves(draws)[0]), draws.unit if isinstance(draws, Compact) else 1


def largest_divisor(number: int, most: int) -> int:
    return next(d for d in range(max(min(number, most), 1), 0, -1) if number % d == 0)


def size_in_bytes(tree: Any) -> int:
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))


def as_float(x: Array) -> Array:
    return x.astype(jnp.float32) if x.dtype == bool else x
