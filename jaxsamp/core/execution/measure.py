"""Applying a function to a batch of draws, a cache's worth at a time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, PyTree, StatisticFunction
from jaxsamp.core.compact_draws import count_units, for_statistic, one_draw
from jaxsamp.core.typed_jax import fori_loop


def measure(function: StatisticFunction, draws: PyTree, wanted: AnyArray | None = None) -> PyTree:
    """Apply a function to each draw, or to at least the first `wanted`. It sees float32 cells."""
    units, unit_size = count_units(draws)
    cells = sum(x.size for x in jax.tree.leaves(one_draw(draws)))
    device = target.current()
    most_draws = min(device.batch_cells // max(cells, 1), device.batch_draws)
    batch = largest_divisor(units, most_draws // unit_size)
    num_batches = units // batch
    batches = jax.tree.map(lambda x: x.reshape(num_batches, batch, *x.shape[1:]), draws)

    @jax.jit  # traced once, though it is used twice
    def measure_batch(draws: PyTree) -> PyTree:
        return jax.vmap(function)(for_statistic(draws))

    def fill(number: Array, values: PyTree) -> PyTree:
        latest = measure_batch(jax.tree.map(lambda x: x[number], batches))
        return jax.tree.map(lambda xs, x: xs.at[number].set(x), values, latest)

    if wanted is None or device.counts_launches:  # skipping a batch would mean a wait for each
        values = lax.map(measure_batch, batches)
    else:
        like = measure_batch.eval_shape(jax.tree.map(lambda x: x[0], batches))
        values = jax.tree.map(lambda x: jnp.zeros((num_batches, *x.shape), x.dtype), like)
        needed = jnp.minimum((wanted - 1) // (batch * unit_size) + 1, num_batches)
        values = fori_loop(np.uint32(0), needed, fill, values)
    return jax.tree.map(lambda x: x.reshape(units * unit_size, *x.shape[2:]), values)


def largest_divisor(number: int, most: int) -> int:
    """Return the largest divisor of `number` that is at most `most`, or 1."""
    return next(d for d in range(max(min(number, most), 1), 0, -1) if number % d == 0)
