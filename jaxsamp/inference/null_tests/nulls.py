"""What every test does: make its null, measure the data, and tally draws until they are steady."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypedDict, cast, get_args

import jax
import numpy as np

from jaxsamp.core.aliases import (
    Alternative,
    ExactMethod,
    FixedSums,
    Form,
    HostArray,
    Kind,
    MarginMethod,
    RunInfo,
    StatisticFunction,
)
from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution import driver, store, workers
from jaxsamp.core.execution.measure import measuring, suited
from jaxsamp.core.execution.plan import Group, Plan
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike
from jaxsamp.core.inputs.matrices import as_binary_matrix
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.strata import as_strata
from jaxsamp.core.inputs.support import kind_of, within_masks
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.padding import pad_list
from jaxsamp.core.streams import Seed
from jaxsamp.core.tracing import check_not_tracing
from jaxsamp.inference.summaries.tally import Probe, TalliedRun, check_real, tally_run
from jaxsamp.margins.fixed import FixedMargins
from jaxsamp.margins.loose import LooseMargins
from jaxsamp.margins.structure.edge_list import pairs_of

if TYPE_CHECKING:
    from jaxsamp.margins.maxent.independent_cells import MaxEntropy

ALTERNATIVES = get_args(Alternative)
FIXED = get_args(FixedSums)
DEFAULT_DRAWS = 9999
_MOST_EXTENSIONS = 3  # each to four times the sweeps, while a statistic drifts
_MOST_PACKED_CELLS = 2**20


class TestOptions(TypedDict, total=False):
    """For a function that passes `**options` on to `null_test`."""

    kind: Kind | None
    allowed: MatrixLike | None
    present: MatrixLike | None
    fixed: FixedSums
    num_draws: int
    alternative: Alternative
    method: MarginMethod | ExactMethod
    sweeps: int | None
    form: Form | None
    row_strata: NodeValues | None
    col_strata: NodeValues | None


def check_test(name: str, alternative: Alternative, fixed: FixedSums) -> None:
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("fixed", fixed, FIXED)
    check_not_tracing(name, "FixedMargins.sample with `statistic=`")


def null_model(
    data: LabelledMatrix,
    fixed: FixedSums,
    allowed: MatrixLike | None,
    present: MatrixLike | None,
    row_strata: NodeValues | None,
    col_strata: NodeValues | None,
) -> "FixedMargins | LooseMargins | MaxEntropy":
    if fixed == "expected":
        from jaxsamp.margins.expected import expected_sums, fitted_log_odds  # slow to import

        strata = as_strata(data, row_strata, col_strata)
        return expected_sums(fitted_log_odds(*within_masks(data, allowed, present), strata), data)
    make = (
        FixedMargins.from_matrix
        if fixed == "both"
        else functools.partial(LooseMargins.from_matrix, fixed=fixed)
    )
    return make(
        data, allowed=allowed, present=present, row_strata=row_strata, col_strata=col_strata
    )


def observe(plan: Plan, statistic: StatisticFunction, data: LabelledMatrix) -> Probe:
    plan, measured = suited(plan, statistic)
    return Probe(plan, measured, value_of(plan, measured, data))


def run_until_steady(
    probes: Sequence[Probe], seed: Seed, num_draws: int, *, may_extend: bool
) -> tuple[list[TalliedRun], RunInfo, list[Diagnostic]]:
    """The tallies, what the sampler saw, and whether each statistic still drifts."""
    extensions = 0
    while True:
        runs = tally_run(probes, seed, num_draws)
        sweeps = probes[0].plan.sweeps
        may_go_on = may_extend and extensions < _MOST_EXTENSIONS
        # A drift that has only just sunk out of sight may still matter. So once there has been
        # one, the run must look steady from its half-way point on.
        confirm = not (extensions and may_go_on)
        drifts = [
            driver.check_drift(plan, seed, num_draws, statistic, run.first_values, confirm)
            for (plan, statistic, _), run in zip(probes, runs, strict=True)
        ]
        if not (may_go_on and any(drift.failed for drift in drifts)) or sweeps is None:
            return runs, runs[0].conclude(probes[0].plan), drifts
        probes = [x._replace(plan=x.plan.with_sweeps(sweeps * np.int32(4))) for x in probes]
        extensions += 1


@contextlib.contextmanager
def explaining_tracers() -> Iterator[None]:
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "The statistic must be a JAX function: write it with jax.numpy in place of numpy, "
            "and without `if`, `float` or `int` on its values. Or wrap it in jaxsamp.on_host."
        ) from error


def value_of(plan: Plan, statistic: StatisticFunction, data: LabelledMatrix) -> HostArray:
    """The statistic of the data, where possible by the very program that measures the draws."""
    if plan.lists_edges:
        pairs = pairs_of(data.values, kind_of(data))
        draws: HostArray | PackedDraws = pairs[None]
        if plan.lists is not None and not plan.finish:
            pairs = pad_list(pairs, plan.lists.length)
            draws = np.broadcast_to(pairs, (plan.sampler.group_size, *pairs.shape))
    elif math.prod(data.shape) > _MOST_PACKED_CELLS:
        draws = as_binary_matrix(data)[None]
    else:
        draws = PackedDraws.repeat(as_binary_matrix(data), plan.sampler.group_size)
    measured = workers.Pipeline(measuring(plan, statistic, 1)).run(0, Group(draws))
    values = store.collect([measured], 1).draws
    check_real(values)
    return cast(HostArray, values[0, ...])
