"""Applying a statistic to draws, a cache's worth at a time."""

import dataclasses
import hashlib
import math
import re
from collections.abc import Callable, Hashable, Mapping
from typing import ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, PyTree, Scalar, Shape, StatisticFunction
from jaxsamp.core.compilation import fingerprint
from jaxsamp.core.execution.plan import Group, Plan, Stage
from jaxsamp.core.jax_internals import LITTLE_UNROLLING, QUICK_TO_COMPILE
from jaxsamp.core.packing import Compact, Cropped
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics import padded_forms
from jaxsamp.core.tracing import as_partial, standard_numerics
from jaxsamp.core.typed_jax import fori_loop

S = TypeVar("S", bound=StatisticFunction | None)

_MOST_CELLS_UNLISTED = 2**24  # where launches count, a matrix up to here is quicker than its list
_ADDRESS = re.compile(r" at 0x\w+")


@pytree
class Measure(Stage):
    """Replace a group's draws by their statistic."""

    statistic: Partial
    # Of the whole run: batches past it are skipped. None allows gradients.
    num_draws: Scalar | None

    def run(self, group: Group, index: Array) -> Group:
        size = math.prod(count_units(group.draws))
        wanted = None if self.num_draws is None else self.num_draws - index * size
        return group._replace(draws=measure(self.statistic, group.draws, wanted))

    def signature(self, group: Group) -> Hashable:
        return signature_of(self.statistic, group.draws)


@pytree
class _MeasurePadded(Measure):
    def compiler_options(self) -> Mapping[str, int]:
        return LITTLE_UNROLLING | QUICK_TO_COMPILE  # the built-in statistics run no slower for it


@pytree
class _KeepPadding(Stage):
    is_program: ClassVar[bool] = False
    upright: bool = static()

    def run(self, group: Group, index: Array) -> Group:
        if not isinstance(group.draws, Compact):
            return group
        return group._replace(draws=group.draws.padded(self.upright))


@pytree
class _CropValues(Stage):
    is_program: ClassVar[bool] = False
    shape: Shape = static()

    def run(self, group: Group, index: Array) -> Group:
        return group._replace(draws=Cropped(group.draws, self.shape))


@pytree
class _OnEdgeLists:
    """A statistic that is about to be given edge lists."""

    statistic: Partial
    shape: Shape = static()

    def __call__(self, edges: Array) -> PyTree:
        with padded_forms.given_edge_lists(edges.shape, self.shape):
            return self.statistic(edges)


def suited(plan: Plan, statistic: S) -> tuple[Plan, S | Partial]:
    """Let a built-in statistic read the draws in the sampler's own form, whatever the caller's."""
    if isinstance(statistic, padded_forms.ByLabel):
        return plan, statistic.for_labels(plan.labels)
    form = padded_forms.padded_form(statistic)
    if form is not None and plan.lists is not None and plan.shape is not None:
        if target.current().counts_launches and math.prod(plan.shape) <= _MOST_CELLS_UNLISTED:
            return dataclasses.replace(
                plan, finish=plan.lists.as_matrices, lists_edges=False
            ), statistic
        listing = dataclasses.replace(plan, finish=(), lists_edges=True)
        return listing, form.for_lists(plan.shape, plan.lists.lines)
    if form is not None and plan.lists_edges:
        return dataclasses.replace(plan, finish=plan.finish[:-1], lists_edges=False), statistic
    return plan, statistic


def measuring(
    plan: Plan, statistic: StatisticFunction | None, num_draws: int | None
) -> list[Stage]:
    """The stages that apply a statistic. A built-in one sees the padded matrices."""
    if statistic is None:
        return []
    count = None if num_draws is None else np.uint32(num_draws)
    form = padded_forms.padded_form(statistic)
    if form is None or plan.shape is None or plan.lists_edges:
        return [Measure(as_pytree(statistic, plan.edges_of), count)]
    padded = _MeasurePadded(form.for_shape(plan.shape), count)
    return [
        _KeepPadding(upright=not form.symmetric),
        padded,
        _CropValues(form.value_shape(plan.shape)),
    ]


def check_statistic(statistic: object) -> None:
    if not callable(statistic):
        raise TypeError(
            "statistic must be a function of one draw, such as jaxsamp.stats.c_score; "
            f"got {statistic!r}."
        )


def as_pytree(statistic: StatisticFunction, edges_of: Shape | None = None) -> Partial:
    """Let a program take a statistic, of matrices or of the edge lists of matrices `edges_of`."""
    check_statistic(statistic)
    wrapped = as_partial(statistic, "statistic")
    if edges_of is None:
        return wrapped
    return Partial(_apply_to_edges, _OnEdgeLists(wrapped, edges_of))


def signature_of(statistic: Partial, draws: PyTree) -> Hashable:
    """Trace a caller's statistic again, since a global that it reads may have changed."""
    if fingerprint.is_ours(statistic):
        return None
    with standard_numerics():
        traced = jax.make_jaxpr(_apply_afresh())(statistic, one_draw(draws))
    digest = hashlib.sha256(_ADDRESS.sub("", str(traced)).encode())
    for constant in traced.consts:
        constant = jax.random.key_data(constant) if _is_key(constant) else constant
        digest.update(np.asarray(constant).tobytes())
    return digest.digest()


def measure(statistic: StatisticFunction, draws: PyTree, wanted: AnyArray | None = None) -> PyTree:
    """The statistic of each draw, or of at least the first `wanted`. It sees float32 cells."""
    units, unit_size = count_units(draws)
    cells = sum(x.size for x in jax.tree.leaves(one_draw(draws)))
    device = target.current()
    most_draws = min(device.batch_cells // max(cells, 1), device.batch_draws)
    batch = largest_divisor(units, most_draws // unit_size)
    batches = jax.tree.map(lambda x: x.reshape(units // batch, batch, *x.shape[1:]), draws)

    @jax.jit  # traced once, though it is used twice
    def measure_batch(draws: PyTree) -> PyTree:
        return jax.vmap(statistic)(jax.tree.map(as_float, expand(draws)))

    def fill(number: Array, values: PyTree) -> PyTree:
        latest = measure_batch(jax.tree.map(lambda x: x[number], batches))
        return jax.tree.map(lambda xs, x: xs.at[number].set(x), values, latest)

    if wanted is None or device.counts_launches:  # skipping a batch would mean a wait for each
        values = lax.map(measure_batch, batches)
    else:
        like = measure_batch.eval_shape(jax.tree.map(lambda x: x[0], batches))
        values = jax.tree.map(lambda x: jnp.zeros((units // batch, *x.shape), x.dtype), like)
        needed = jnp.minimum((wanted - 1) // (batch * unit_size) + 1, units // batch)
        values = fori_loop(np.uint32(0), needed, fill, values)
    return jax.tree.map(lambda x: x.reshape(units * unit_size, *x.shape[2:]), values)


def expand(draws: PyTree) -> PyTree:
    return draws.unpack() if isinstance(draws, Compact) else draws


def one_draw(draws: PyTree) -> PyTree:
    """The shape and type of one of a batch."""
    if isinstance(draws, Compact):
        return draws.one_draw()
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), draws)


def count_units(draws: PyTree) -> tuple[int, int]:
    """The length of the stored leading axis, and the draws that each place on it holds."""
    return len(jax.tree.leaves(draws)[0]), draws.unit if isinstance(draws, Compact) else 1


def largest_divisor(number: int, most: int) -> int:
    return next(d for d in range(max(min(number, most), 1), 0, -1) if number % d == 0)


def size_in_bytes(tree: PyTree) -> int:
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))


def as_float(x: Array) -> Array:
    return x.astype(jnp.float32) if x.dtype == bool else x


def _apply_to_edges(statistic: _OnEdgeLists, edges: Array) -> PyTree:
    return statistic(edges)


def _apply_afresh() -> Callable[[StatisticFunction, PyTree], PyTree]:
    """A new function, of which JAX remembers no earlier trace."""
    return lambda statistic, draw: statistic(jax.tree.map(as_float, draw))


def _is_key(values: Array) -> bool:
    return bool(jnp.issubdtype(values.dtype, jax.dtypes.prng_key))
