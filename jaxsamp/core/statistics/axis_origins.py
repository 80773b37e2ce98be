"""Following a matrix's two axes through the program of a statistic."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxsamp.core.aliases import Shape, StatisticFunction

Origins = tuple[int | None, ...]  # for each axis: 0 for the rows, 1 for the columns, or neither

_REORDERING = {"sort", "rev", "top_k", "concatenate", "stack", "pad", "scan", "while", "cond"}


def axis_origins(statistic: StatisticFunction, shape: Shape) -> Origins:
    """Say which of the matrix's axes each axis of the value comes from.

    An operation that is not understood loses an axis. It never makes one up.
    """
    traced = jax.make_jaxpr(lambda x: statistic(x))(jax.ShapeDtypeStruct(shape, np.float32))
    return _through(traced.jaxpr, [(0, 1)])[0]


def _through(jaxpr: Any, inputs: Sequence[Origins]) -> list[Origins]:
    known = dict(zip(map(id, jaxpr.invars), inputs, strict=True))

    def origins(variable: Any) -> Origins:
        return known.get(id(variable), (None,) * variable.aval.ndim)

    for step in jaxpr.eqns:
        given = [origins(variable) for variable in step.invars]
        inner = step.params.get("call_jaxpr", step.params.get("jaxpr"))
        if step.primitive.name in _REORDERING:
            continue
        if inner is not None:
            results = _through(getattr(inner, "jaxpr", inner), given)
        else:
            results = [_after(step, given, out.aval.shape) for out in step.outvars]
        known.update(zip(map(id, step.outvars), results, strict=True))
    return [origins(variable) for variable in jaxpr.outvars]


def _after(step: Any, given: Sequence[Origins], shape: Shape) -> Origins:
    name = step.primitive.name
    params = step.params
    if name == "transpose":
        return tuple(given[0][axis] for axis in params["permutation"])
    if name == "broadcast_in_dim":
        sources = dict(zip(params["broadcast_dimensions"], given[0], strict=True))
        return tuple(sources.get(axis) for axis in range(len(shape)))
    if name == "squeeze" or (name.startswith(("reduce_", "arg")) and "axes" in params):
        return _without(given[0], params.get("axes", params.get("dimensions")))
    if name == "dot_general":
        summed, batched = params["dimension_numbers"]
        kept = [_without(given[side], (*summed[side], *batched[side])) for side in (0, 1)]
        return (*(given[0][axis] for axis in batched[0]), *kept[0], *kept[1])
    # Anything else keeps an axis that one of its inputs has, in the same place and as long.
    found: list[int | None] = [None] * len(shape)
    for variable, origins in zip(step.invars, given, strict=True):
        if variable.aval.ndim == len(shape) and not name.startswith(("gather", "scatter")):
            for axis, size in enumerate(variable.aval.shape):
                if size == shape[axis] and origins[axis] is not None:
                    found[axis] = origins[axis]
    return tuple(found)


def _without(origins: Origins, axes: Sequence[int]) -> Origins:
    return tuple(origin for axis, origin in enumerate(origins) if axis not in axes)
