"""A check, on every run, that its first draws are possible under the model.

A sampler with a bug may give draws that lack the sums, the mask or the symmetry that was asked for.
Looking at a few of them costs next to nothing, and turns such a bug into an error. The draws are
seen as the sampler made them, so they are checked even if only a statistic is kept.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Flag, HostArray, Records
from jaxsamp.core.compact_draws import count_units, expand, one_draw
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.stage import Group, Stage
from jaxsamp.core.packing import Compact
from jaxsamp.core.pytrees import pytree, static

# It tells whether all of a batch of draws are possible: of matrices, or of padded edge lists if the
# sampler makes those. It is a pytree, and works in NumPy unless something is traced.
DrawRule: TypeAlias = Callable[[AnyArray], Flag]

_MOST_DRAWS = 8
_MOST_VALUES = 2**16  # large draws are checked in smaller numbers, down to one
_SHARE_WHEN_TRACED = 64  # every group is checked then, so only one draw in so many
_RECORD = "is_possible"


@pytree
class HeldCells:
    """The rule that matrices lie between two masks, and perhaps that they are symmetric."""

    lowest: AnyArray
    highest: AnyArray
    symmetric: bool = static()

    def __call__(self, draws: AnyArray) -> Flag:
        is_wrong = (draws & ~self.highest) | (~draws & self.lowest)
        if self.symmetric:
            is_wrong |= draws != draws.mT
        return ~is_wrong.any()


def check_on_host(rule: DrawRule, stages: tuple[Stage, ...], group: Group, num_draws: int) -> None:
    """Check the first draws of a group, and raise if one is impossible.

    At most `num_draws` of them were asked for. The `stages` show the draws as the rule takes them,
    and none of them is a program.
    """
    draws = _shown(stages, group).draws
    like = one_draw(draws)
    group_size = math.prod(count_units(draws))
    count = min(_count_to_check(like), group_size, num_draws)
    if not target.current().is_cpu:  # so that only these are copied to the host
        draws = _first_units(draws, count)
    if isinstance(draws, Compact):
        specimens = np.empty((count, *like.shape), like.dtype)
        draws.unpack_into(specimens, 0)
    else:
        specimens = np.asarray(draws)[:count]
    check_draws(rule, specimens)


def check_draws(rule: DrawRule, draws: HostArray) -> None:
    """Raise if any of these draws is impossible."""
    _diagnostic(not rule(draws)).report()


@pytree
class CheckWhenTraced(Stage):
    """Notes in a group's records whether its first draws are possible."""

    rule: DrawRule
    stages: tuple[Stage, ...]
    num_draws: AnyArray  # of the whole run; a sampler may leave later ones blank

    def run(self, group: Group, index: Array) -> Group:
        draws = _shown(self.stages, group).draws
        size = math.prod(count_units(draws))
        count = min(_count_to_check(one_draw(draws)), max(size // _SHARE_WHEN_TRACED, 1))
        specimens = expand(_first_units(draws, count))[:count]
        is_drawn = index * size + jnp.arange(count, dtype=jnp.uint32) < self.num_draws
        specimens = jnp.where(is_drawn[:, None, None], specimens, specimens[:1])
        record = {_RECORD: jnp.broadcast_to(self.rule(specimens), (size,))}
        return group._replace(records={**(group.records or {}), **record})


def diagnostics_in(records: Records | None) -> list[Diagnostic]:
    """Return what `CheckWhenTraced` found, if it ran."""
    if records is None or _RECORD not in records:
        return []
    return [_diagnostic(~records[_RECORD].all())]


def _diagnostic(failed: Flag) -> Diagnostic:
    message = (
        "A draw lacks the sums, mask, strata, constraint or symmetry that were asked for. That is "
        "a bug in jaxsamp: please report the call. Another `method` may avoid it."
    )
    return Diagnostic(failed, lambda: message, RuntimeError)


def _shown(stages: tuple[Stage, ...], group: Group) -> Group:
    for stage in stages:
        group = stage.run(group, np.uint32(0))  # type: ignore[arg-type]
    return group


def _count_to_check(like: jax.ShapeDtypeStruct) -> int:
    return min(max(_MOST_VALUES // max(int(like.size), 1), 1), _MOST_DRAWS)


def _first_units(draws: Array | Compact, count: int) -> Array | Compact:
    _, unit_size = count_units(draws)
    first: Array | Compact = jax.tree.map(lambda x: x[: math.ceil(count / unit_size)], draws)
    return first
