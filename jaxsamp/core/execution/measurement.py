"""A statistic, made ready for the draws of one plan.

`measurement_of` chooses the statistic's form and the view of the draws that suits it. Every use of
a statistic in a run goes through the result: on the draws, on the data, and in the check for drift.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import ClassVar

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxsamp.core.aliases import HostArray, PyTree, Scalar, Shape, StatisticFunction
from jaxsamp.core.compact_draws import Cropped, count_units, one_draw
from jaxsamp.core.compilation import fingerprint
from jaxsamp.core.compilation.caller_functions import TracedFunction, as_partial, trace
from jaxsamp.core.execution import store, workers
from jaxsamp.core.execution.layout import Layout, View
from jaxsamp.core.execution.measure import measure
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.stage import Group, Stage
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.core.jax_internals import LITTLE_UNROLLING, QUICK_TO_COMPILE
from jaxsamp.core.packing import Compact
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.count_guard import counts_for_ones, given_counts
from jaxsamp.core.statistics.edge_list_guard import given_edge_lists
from jaxsamp.core.statistics.exact_sums import ExactCounts, ExactSum
from jaxsamp.core.statistics.statistic import Statistic, as_array
from jaxsamp.core.streams import PILOT_SEED
from jaxsamp.core.tracing import standard_numerics


@dataclasses.dataclass(frozen=True)
class Measurement:
    """A function of one draw, and the view of the draws that it reads."""

    view: View
    # It is a pytree, so that a program can take it. If it is `None`, the draws themselves are kept.
    function: Callable[[PyTree], PyTree] | None = None
    value_shape: Shape | None = None  # given if the values must be cropped, or may be exact counts
    # This gives the same of a padded matrix, so that one program serves many shapes.
    padded_function: Callable[[Array], PyTree] | None = None
    symmetric: bool = False  # that function may also be given the transpose
    # The same again, of a whole group at once, from a view of its own. The stages prefer it.
    of_groups: "Measurement | None" = None
    takes_groups: bool = False

    @property
    def keeps_draws(self) -> bool:
        return self.function is None

    def stages(self, num_draws: int | None) -> tuple[Stage, ...]:
        """List the stages that turn the sampler's groups into values.

        Draws past `num_draws` are not measured. If it is `None` all are, which allows gradients.
        """
        if self.of_groups is not None:
            return self.of_groups.stages(num_draws)
        return *self.view.stages, *self._stages_after_view(num_draws)

    def of_data(self, data: LabelledMatrix, group_size: int) -> PyTree:
        """Measure the data as a batch of one, where possible by the draws' own program.

        Where the draws all have the same sums, the data must have those too.
        """
        if self.of_groups is not None:
            return self.of_groups.of_data(data, group_size)
        group = Group(self.view.of_data(data, group_size))
        measured = workers.Pipeline(self._stages_after_view(1)).run(0, group)
        return store.collect([measured], 1).draws

    @property
    def plain_function(self) -> Partial:
        """The function of one draw of the view, with its value as ordinary JAX arrays."""
        return Partial(_plain_value, self.function)

    def _stages_after_view(self, num_draws: int | None) -> list[Stage]:
        if self.function is None:
            return []
        if self.takes_groups:
            return [_MeasureGroup(self.function), _FinishValues(())]
        count = None if num_draws is None else np.uint32(num_draws)
        stages: list[Stage] = [_Measure(self.function, count, is_padded=False)]
        if self.padded_function is not None:
            keep_padding = _KeepPadding(upright=not self.symmetric)
            stages = [keep_padding, _Measure(self.padded_function, count, is_padded=True)]
        if self.value_shape is not None:
            stages.append(_FinishValues(self.value_shape))
        return stages


def measurement_of(statistic: Statistic | None, plan: Plan) -> Measurement:
    """Choose how to apply a statistic to a plan's draws. Without one, the draws are kept."""
    layout = plan.layout
    if statistic is None:
        return Measurement(layout.wanted())
    shape = layout.shape
    if statistic.reads == "draws" or shape is None:
        view = layout.wanted()
        view = view._replace(one_draw=view.one_draw or _one_draw_of(plan))
        return Measurement(view, traced_for(view, statistic.for_any_draw))
    if len(shape) != 2:
        raise ValueError(f"A statistic takes one matrix, not an array of shape {shape}.")

    if layout.cells().has_counts and not statistic.takes_counts:
        raise counts_for_ones(statistic.name)

    value_shape = statistic.value_shape(shape)
    of_groups = _by_pair_form(statistic, layout, shape)
    lists = layout.own_lists()
    if lists is not None and lists.lines is not None and statistic.list_form is not None:
        function = statistic.for_lists(shape, lists.lines)
        return Measurement(lists, function, value_shape, of_groups=of_groups)
    check_size(shape, f"{statistic.name} reads only whole matrices, and not their edge lists.")
    function = statistic.for_matrices(shape, layout.labels)
    if statistic.reads == "matrices":
        return Measurement(layout.cells(), function, value_shape)
    padded = function if layout.shares_programs else None
    unpadded = _AtOwnShape(statistic)
    symmetric = statistic.symmetric
    return Measurement(layout.cells(), unpadded, value_shape, padded, symmetric, of_groups)


def _by_pair_form(statistic: Statistic, layout: Layout, shape: Shape) -> Measurement | None:
    found = statistic.pair_form and layout.for_pair_form(statistic.pair_form.sides)
    if found is None:
        return None
    view, lines = found
    return Measurement(view, statistic.for_groups(shape, lines), takes_groups=True)


def traced_for(view: View, function: StatisticFunction) -> Callable[[PyTree], PyTree]:
    """Trace a caller's function for the draws of a view, unless that has been done."""
    if isinstance(function, TracedFunction):
        return function
    bound = as_partial(function, "statistic")
    guard: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
    if view.edges_of is not None and view.one_draw is not None:
        guard = given_edge_lists(view.one_draw.shape, view.edges_of)
    elif view.has_counts:
        guard = given_counts()
    elif fingerprint.is_ours(bound):  # its name says what it computes
        return bound
    with guard:
        return trace(bound, float_types(view.one_draw))


def float_types(draw: PyTree) -> PyTree:
    """Return the types in which a statistic is given a draw: bools become float32."""

    def as_given(like: HostArray) -> object:
        return jax.ShapeDtypeStruct(like.shape, np.float32) if like.dtype == bool else like

    return jax.tree.map(as_given, draw)


def _one_draw_of(plan: Plan) -> PyTree:
    with standard_numerics():
        group = jax.eval_shape(workers.trace_group, workers.stages(plan, PILOT_SEED), np.uint32(0))
    return one_draw(group.draws)


def _plain_value(function: Callable[[PyTree], PyTree], draw: PyTree) -> PyTree:
    return as_array(function(draw))


@pytree
class _AtOwnShape:
    """A built-in statistic in a program that serves one shape, where the sides are constants."""

    statistic: Statistic = static()

    def __call__(self, matrix: Array) -> PyTree:
        return self.statistic.for_matrices(matrix.shape, Labels())(matrix)


@pytree
class _Measure(Stage):
    """Replaces a group's draws by their values."""

    function: Callable[[PyTree], PyTree]
    num_draws: Scalar | None  # of the whole run
    is_padded: bool = static()

    def run(self, group: Group, index: Array) -> Group:
        size = math.prod(count_units(group.draws))
        wanted = None if self.num_draws is None else self.num_draws - index * size
        return group._replace(draws=measure(self.function, group.draws, wanted))

    def compiler_options(self) -> Mapping[str, int]:
        # The padded statistics compile sooner with these, and run no slower.
        return LITTLE_UNROLLING | QUICK_TO_COMPILE if self.is_padded else {}


@pytree
class _MeasureGroup(Stage):
    """Replaces a group's draws by their values, all at once."""

    function: Callable[[PyTree], PyTree]

    def run(self, group: Group, index: Array) -> Group:
        return group._replace(draws=self.function(group.draws))


@pytree
class _KeepPadding(Stage):
    is_program: ClassVar[bool] = False
    upright: bool = static()

    def run(self, group: Group, index: Array) -> Group:
        if not isinstance(group.draws, Compact):
            return group
        return group._replace(draws=group.draws.padded(self.upright))


@pytree
class _FinishValues(Stage):
    """Marks the values, so that they are cropped and read exactly when they are collected."""

    is_program: ClassVar[bool] = False
    shape: Shape = static()

    def run(self, group: Group, index: Array) -> Group:
        if isinstance(group.draws, ExactSum):
            return group._replace(draws=ExactCounts(group.draws, self.shape))
        return group._replace(draws=Cropped(group.draws, self.shape))
