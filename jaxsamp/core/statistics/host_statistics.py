"""Two ready-made kinds of statistic: one that runs on the host, and one that packs the draw."""

import functools
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from jaxsamp.core.aliases import HostArray, Shape, StatisticFunction
from jaxsamp.core.jax_internals import is_tracer
from jaxsamp.core.statistics.count_guard import check_not_counts
from jaxsamp.core.statistics.edge_list_guard import check_not_edge_list


def on_host(function: Callable[[HostArray], ArrayLike], shape: Shape = ()) -> StatisticFunction:
    """Make a statistic of a function that JAX cannot trace, such as one in NumPy or networkx.

    It runs on one core, and is far slower than a JAX statistic.

    Args:
        function: Called on each draw, as a NumPy array. Its result is kept in JAX's default float
            type.
        shape: The shape of that result.

    Returns:
        A statistic, for `sample` or `null_test`.

    Examples:
        >>> import numpy as np
        >>> null, rank = js.FixedMargins([1, 1], [1, 1]), on_host(np.linalg.matrix_rank)
        >>> null.sample(jax.random.key(0), 2, statistic=rank).values.tolist()
        [2.0, 2.0]
    """
    shape = tuple(np.atleast_1d(np.asarray(shape, int)).tolist())

    @functools.wraps(function, updated=())
    def statistic(draw: Array) -> Array:
        like = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
        callback = functools.partial(_apply_to_each, function, draw.ndim, shape, like.dtype)
        return cast(Array, jax.pure_callback(callback, like, draw, vmap_method="expand_dims"))

    return statistic


def pack_bits(draw: Array) -> Array:
    """Keep the draw itself as its statistic, eight cells to a byte along its last axis.

    Args:
        draw: One matrix or vector.

    Returns:
        Bytes, which `numpy.unpackbits(values, axis=-1, count=columns)` turns back into cells.
    """
    check_not_edge_list(draw)
    if is_tracer(draw):
        check_not_counts(draw, "pack_bits")
    return jnp.packbits(draw != 0, axis=-1)


def _apply_to_each(
    function: Callable[[HostArray], ArrayLike],
    draw_axes: int,
    value_shape: Shape,
    dtype: DTypeLike,
    draws: HostArray,
) -> HostArray:
    batch_shape = draws.shape[: draws.ndim - draw_axes]
    draws = np.array(draws).reshape(-1, *draws.shape[len(batch_shape) :])
    values = np.array([function(draw) for draw in draws], dtype)
    if values.shape[1:] != value_shape:
        raise ValueError(f"The statistic has shape {values.shape[1:]}: tell on_host its `shape`.")
    return values.reshape(batch_shape + value_shape)
