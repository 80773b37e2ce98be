"""Collecting groups of draws into whole arrays."""

import functools
import itertools
import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, HostArray, PyTree, Scalar
from jaxsamp.core.compact_draws import count_units, expand, one_draw
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution import memory
from jaxsamp.core.execution.memory import check_room, size_in_bytes
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.packing import Compact
from jaxsamp.core.padding import aligned_empty
from jaxsamp.core.typed_jax import map_leaves

_ROOM = 3  # times the draws' size: for the groups, for them joined, and for them unpacked


def collect(groups: Iterable[Group], num_draws: int, skip: int = 0) -> Group:
    """Gather the `num_draws` draws after the first `skip`, unpacked, as NumPy arrays.

    On the host this compiles nothing, and NumPy's huge pages make fresh memory cheaper to fill.
    """
    whole = None
    start = -skip
    for group in groups:
        group = jax.device_get(group._replace(state=None))
        whole = _make_room(group, num_draws) if whole is None else whole
        size = math.prod(count_units(group.draws))
        wanted = range(max(-start, 0), min(size, num_draws - start))
        copy = functools.partial(_copy, wanted, start)
        jax.tree.map(copy, group, whole, is_leaf=_is_compact)
        start += size
    assert whole is not None
    return whole


def keep(groups: Iterable[Group], num_draws: int, skip: int = 0) -> Group:
    """Gather draws as `collect` does, but leave them on an accelerator if they fit there."""
    if target.current().is_cpu:
        return collect(groups, num_draws, skip)
    rest = iter(groups)
    first = next(rest)
    groups = itertools.chain([first], rest)
    size = size_in_bytes(jax.tree.map(one_draw, first.draws, is_leaf=_is_compact))
    if _ROOM * size * num_draws > memory.free_on_device():
        whole = collect(groups, num_draws, skip)
        return whole._replace(draws=jax.device_put(whole.draws, target.host_device()))
    parts = [group._replace(state=None) for group in groups]
    joined: Group = jax.tree.map(lambda *xs: jnp.concatenate(xs), *parts)
    span = slice(skip, skip + num_draws)
    known = map_leaves(lambda x: np.asarray(x)[span], joined._replace(draws=None))
    return known._replace(draws=_unpacked(joined.draws, np.int32(skip), count=num_draws))


@program
def _unpacked(draws: PyTree, skip: Scalar, *, count: int) -> PyTree:
    return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, skip, count), expand(draws))


def collect_traced(groups: Group, num_draws: int) -> Group:
    """Gather the first draws of groups that are stacked on a leading axis."""
    groups = jax.tree.map(lambda x: x.reshape(len(x) * x.shape[1], *x.shape[2:]), groups)
    return map_leaves(lambda x: jnp.asarray(x)[:num_draws], _expand(groups))


def _copy(wanted: range, start: int, part: AnyArray | Compact, whole: HostArray) -> None:
    """Copy some draws of a group, whose first belongs at `start`."""
    target = whole[start + wanted.start : start + wanted.stop]
    if isinstance(part, Compact):
        part.unpack_into(target, wanted.start)
    else:
        target[...] = part[wanted.start : wanted.stop]


def _is_compact(x: object) -> bool:
    return isinstance(x, Compact)


def _expand(group: Group) -> Group:
    return group._replace(draws=expand(group.draws))


def _make_room(group: Group, num_draws: int) -> Group:
    def shape(x: AnyArray | Compact) -> jax.ShapeDtypeStruct:
        one = one_draw(x)
        return jax.ShapeDtypeStruct((num_draws, *one.shape), one.dtype)

    shapes: Group = jax.tree.map(shape, group, is_leaf=_is_compact)
    advice = (
        "Keep only a `statistic` of each draw (jaxsamp.pack_bits keeps the draw, eight cells to a "
        "byte), or use jaxsamp.summarize, jaxsamp.chunks or jaxsamp.write_draws."
    )
    check_room(size_in_bytes(shapes), f"{num_draws:,} draws", advice)
    return map_leaves(lambda like: aligned_empty(like.shape, like.dtype), shapes)
