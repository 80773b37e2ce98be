"""One draw, or a batch of them, as a caller passes them to `log_prob` or as a start."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Shape
from jaxsamp.core.tracing import array_module, is_traced


def is_batch(draws: Any, shape: Shape) -> bool:
    """Tell whether this has more axes than one draw, or lists objects that each hold a draw."""
    return _count_axes(draws) > len(shape)


def as_batch(draws: Any, shape: Shape, convert: Callable[[Any], AnyArray], name: str) -> AnyArray:
    """Return one draw or a batch as bools, with any leading axes.

    `convert` checks one draw, and puts it in the model's order.
    """
    if not is_batch(draws, shape):
        return convert(draws) != 0
    if isinstance(draws, list | tuple):
        members = [as_batch(draw, shape, convert, name) for draw in draws]
        return array_module(members).stack(members)
    values: AnyArray = draws if is_traced(draws) else np.asarray(draws)
    if values.shape[-len(shape) :] != shape:
        raise ValueError(f"{name} has shape {values.shape}, but each draw must have shape {shape}.")
    if not is_traced(values) and (is_wrong := (values != 0) & (values != 1)).any():
        place = np.argwhere(is_wrong)[0].tolist()
        raise ValueError(f"{name}{place} is {values[*place]}, but every cell must be 0 or 1.")
    return values != 0


def for_each(function: Callable[[Any], Array], draws: AnyArray, shape: Shape) -> Array:
    """Apply a function of one draw over any leading axes."""
    for _ in range(draws.ndim - len(shape)):
        function = jax.vmap(function)
    return function(draws)


def _count_axes(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + _count_axes(value[0]) if value else 1
    if hasattr(value, "shape"):
        return len(value.shape)
    return 0 if np.isscalar(value) or value is None else 2  # a graph object
