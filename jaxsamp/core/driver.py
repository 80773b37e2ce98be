"""The one driver: it runs a sampler group by group, and keeps what the caller asked for.

Draw i always comes from group `i // group_size`, whose key is `branch(key, group)`. So the
draws do not depend on how many are asked for, or on how the groups are run.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxsamp.core.draws import Draws
from jaxsamp.core.errors import Doubt, warn
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.streams import branch
from jaxsamp.core.tracing import is_traced

Statistic = Callable[[Array], Any]

_BATCH_CELLS = 2**17  # a statistic sees this many float32 cells at once: they stay in cache
_PIECE_VALUES = 2**21  # `pieces` holds about this many values of a statistic at once


class Group(NamedTuple):
    """One group of draws. Every array has the draw axis first."""

    draws: Any  # an array or `PackedDraws`; after a statistic, its values
    log_weights: Array | None = None
    records: dict[str, Array] | None = None  # anything else that is known about each draw


class Sampler(Protocol):
    """A pytree that turns a key into a fixed number of draws."""

    @property
    def group_size(self) -> int: ...

    def draw_group(self, key: Array) -> Group: ...


class Review(NamedTuple):
    """What can be said of a run only once it is over."""

    info: dict[str, Any]
    doubts: Sequence[Doubt] = ()


@dataclasses.dataclass(frozen=True)
class Plan:
    """A sampler that a model has set up, and what the caller should be told about it."""

    sampler: Sampler
    info: dict[str, Any]
    doubts: Sequence[Doubt] = ()
    review: Callable[[Group], Review] | None = None  # sees the weights and records, not the draws
    draws_per_chain: int = 1


def sample(plan: Plan, key: Array, num_draws: int, statistic: Statistic | None) -> Draws:
    """Run a plan and keep every draw, or the statistic of every draw."""
    sampler, statistic = plan.sampler, _as_pytree(statistic)
    num_groups = math.ceil(num_draws / sampler.group_size)

    def run(index: Any) -> Group:
        group = _draw_group(sampler, key, index)
        return group if statistic is None else _measure(statistic, group)

    first = run(np.uint32(0))
    if traced := is_traced(first):
        groups = lax.map(run, jnp.arange(num_groups, dtype=jnp.uint32))
    else:
        # A loop on the host compiles once for any number of draws, and can be interrupted.
        groups = _make_room(first, num_groups)
        for index in np.arange(1, num_groups, dtype=np.uint32):
            groups = _store(groups, run(index), index)
    result = _join(groups, num_draws)
    ok, info = conclude(plan, result, traced=traced)
    ok = jnp.broadcast_to(ok, (num_draws,))
    return Draws(result.draws, result.log_weights, ok, info, plan.draws_per_chain)


def pieces(
    plan: Plan, key: Array, num_draws: int, statistic: Statistic
) -> Iterator[tuple[Group, int]]:
    """Yield the statistic's values in pieces of one shape and bounded size.

    Each comes with the number of its leading draws that count. Not for use under tracing.
    """
    sampler, statistic = plan.sampler, _as_pytree(statistic)
    size = 0
    for index, offset in enumerate(range(0, num_draws, sampler.group_size)):
        group = _draw_group(sampler, key, np.uint32(index))
        size = size or _piece_size(statistic, group, sampler.group_size)
        for start in range(0, min(sampler.group_size, num_draws - offset), size):
            piece = group if size == sampler.group_size else _cut(group, start, size)
            yield _measure(statistic, piece), min(size, num_draws - offset - start)


def conclude(plan: Plan, run: Group, *, traced: bool) -> tuple[Any, dict[str, Any]]:
    """Voice the doubts about a finished run. Returns `ok` and `info`."""
    review = plan.review(run) if plan.review else Review({})
    info, doubts = plan.info | review.info, (*plan.doubts, *review.doubts)
    if traced:
        doubted = jnp.array([doubt.holds for doubt in doubts], bool).any()
        arrays = {name: jnp.asarray(x) for name, x in info.items() if not isinstance(x, str)}
        return ~doubted, arrays
    for doubt in doubts:
        if doubt.holds:
            warn(doubt.explain())
    return True, {name: x.item() if _is_scalar_array(x) else x for name, x in info.items()}


def measure(statistic: Statistic, draws: Any) -> Any:
    """A statistic of each of a batch of matrices, computed as it is for draws."""
    return _measure(_as_pytree(statistic), Group(draws)).draws


def _as_pytree(statistic: Statistic | None) -> Any:
    """Let `jit` take a statistic as an argument. A `Partial`'s bound arrays stay traced."""
    if statistic is None or isinstance(statistic, Partial):
        return statistic
    if not callable(statistic):
        raise TypeError(
            "statistic must be a function of one draw, such as jaxsamp.stats.c_score; "
            f"got {statistic!r}."
        )
    if getattr(statistic, "__hash__", None) is None:
        statistic = functools.partial(statistic)
    return Partial(statistic)


def power_of_two(target: float, least: int, most: int) -> int:
    """The greatest power of two up to `target`, held within the limits."""
    return min(max(1 << int(math.log2(max(target, 1))), least), most)


def _is_scalar_array(x: Any) -> bool:
    return isinstance(x, np.ndarray | np.generic | Array) and x.ndim == 0


def _is_packed(x: Any) -> bool:
    return isinstance(x, PackedDraws)


def _largest_divisor(number: int, most: int) -> int:
    return next(d for d in range(max(min(number, most), 1), 0, -1) if number % d == 0)


@jax.jit
def _draw_group(sampler: Sampler, key: Array, index: Array) -> Group:
    return sampler.draw_group(branch(key, index))


@jax.jit
def _measure(statistic: Statistic, group: Group) -> Group:
    packed = _is_packed(group.draws)
    stored = group.draws.planes if packed else group.draws
    cells = math.prod(stored.shape[1:]) * (8 if packed else 1)
    batch = _largest_divisor(len(stored), _BATCH_CELLS // cells)

    def measure_batch(draws: Array) -> Any:
        draws = PackedDraws(draws).unpack() if packed else draws
        return jax.vmap(statistic)(draws.astype(jnp.float32))

    values = lax.map(measure_batch, stored.reshape(-1, batch, *stored.shape[1:]))
    return group._replace(draws=jax.tree.map(lambda x: lax.collapse(x, 0, 2), values))


def _piece_size(statistic: Statistic, group: Group, group_size: int) -> int:
    values = _measure.eval_shape(statistic, group).draws
    total = sum(x.size for x in jax.tree.leaves(values))
    unit = 8 if _is_packed(group.draws) else 1
    units = group_size // unit
    return unit * _largest_divisor(units, units * _PIECE_VALUES // max(total, 1))


@functools.partial(jax.jit, static_argnames="size")
def _cut(group: Group, start: int, size: int) -> Group:
    def cut(x: Any) -> Any:
        if _is_packed(x):
            return PackedDraws(lax.dynamic_slice_in_dim(x.planes, start // 8, size // 8))
        return lax.dynamic_slice_in_dim(x, start, size)

    return jax.tree.map(cut, group, is_leaf=_is_packed)


@functools.partial(jax.jit, static_argnames="num_groups")
def _make_room(first: Group, num_groups: int) -> Group:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (num_groups, *x.shape)), first)


@functools.partial(jax.jit, donate_argnames="groups")
def _store(groups: Group, group: Group, index: Array) -> Group:
    return jax.tree.map(
        lambda xs, x: lax.dynamic_update_index_in_dim(xs, x, index, 0), groups, group
    )


@functools.partial(jax.jit, static_argnames="num_draws")
def _join(groups: Group, num_draws: int) -> Group:
    def join(x: Any) -> Array:
        if _is_packed(x):
            return PackedDraws(lax.collapse(x.planes, 0, 2)).unpack()[:num_draws]
        return lax.collapse(x, 0, 2)[:num_draws]

    return jax.tree.map(join, groups, is_leaf=_is_packed)
