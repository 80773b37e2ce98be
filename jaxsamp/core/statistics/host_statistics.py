"""Two ready-made kinds of statistic: one that runs on the host, and one that packs the draw."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.execution.measure import Statistic
from jaxsamp.core.statistics.padded_forms import check_not_edge_list


def on_host(function: Callable[[Any], Any], shape: tuple[int, ...] = ()) -> Statistic:
    """Make a statistic of a function that JAX cannot trace, such as one in NumPy or networkx.

    It is called on each draw as a NumPy array, on one core, which is far slower than a JAX
    statistic. Its result, of this `shape`, is kept in JAX's default float type.

    >>> import numpy as np
    >>> rank = on_host(np.linalg.matrix_rank)
    >>> js.FixedMargins([1, 1], [1, 1]).sample(jax.random.key(0), 2, statistic=rank).values.tolist()
    [2.0, 2.0]
    """
    shape = tuple(np.atleast_1d(np.asarray(shape, int)).tolist())

    @functools.wraps(function, updated=())
    def statistic(draw: Array) -> Array:
        dtype, axes = jnp.result_type(float), draw.ndim

        def each(draws: Any) -> Any:
            batch = draws.shape[: draws.ndim - axes]
            draws = np.array(draws).reshape(-1, *draws.shape[len(batch) :])
            values = np.array([function(one) for one in draws], dtype)
            if values.shape[1:] != shape:
                raise ValueError(
                    f"The statistic has shape {values.shape[1:]}: tell on_host its `shape`."
                )
            return values.reshape(batch + shape)

        return jax.pure_callback(
            each, jax.ShapeDtypeStruct(shape, dtype), draw, vmap_method="expand_dims"
        )

    return statistic


def pack_bits(draw: Array) -> Array:
    """A statistic that keeps the draw itself, eight cells to a byte along its last axis.

    `numpy.unpackbits(values, axis=-1, count=columns)` undoes it.
    """
    check_not_edge_list(draw)
    return jnp.packbits(draw != 0, axis=-1)
