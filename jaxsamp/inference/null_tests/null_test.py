"""Is a pattern in a matrix more than its sums explain?"""

import functools
import math
from typing import cast, get_args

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
    Statistic,
)
from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.execution import driver, store, workers
from jaxsamp.core.execution.measure import check_statistic, measuring, suited
from jaxsamp.core.execution.model import plan_draws
from jaxsamp.core.execution.plan import Group, Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike
from jaxsamp.core.inputs.matrices import as_binary_matrix
from jaxsamp.core.inputs.support import kind_of, observed
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.padding import pad_list
from jaxsamp.core.streams import Key, Seed, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.inference.null_tests.axis_labels import axis_labels
from jaxsamp.inference.null_tests.null_result import NullTestResult
from jaxsamp.inference.null_tests.p_values import compare
from jaxsamp.inference.summaries.tally import TalliedRun, check_real, gather
from jaxsamp.margins.fixed import FixedMargins
from jaxsamp.margins.loose import LooseMargins
from jaxsamp.margins.structure.edge_list import pairs_of

ALTERNATIVES = get_args(Alternative)
FIXED = get_args(FixedSums)
_MOST_EXTENSIONS = 3  # each to four times the sweeps, while the statistic drifts
_MOST_PACKED_CELLS = 2**20


@entry_point
def null_test(
    key: Key,
    matrix: MatrixLike,
    statistic: Statistic,
    *,
    kind: Kind | None = None,
    allowed: MatrixLike | None = None,
    present: MatrixLike | None = None,
    fixed: FixedSums = "both",
    num_draws: int = 9999,
    alternative: Alternative = "two-sided",
    method: MarginMethod | ExactMethod = "auto",
    sweeps: int | None = None,
    form: Form | None = None,
) -> NullTestResult:
    """Compare a statistic of `matrix` with its values on random matrices of the same sums.

    Each tail is p = (k + 1)/(n + 1), where k of the n draws are at least as extreme as the data.
    Memory does not grow with `num_draws`. If the statistic is still drifting when the chains stop,
    they are run for longer, unless `sweeps` is given.

    Args:
        key: A JAX random key.
        matrix: The data, as zeros and ones: an array, a frame, a sparse matrix or a graph.
        statistic: A JAX function of one float32 matrix; for one in NumPy, see `on_host`. An array
            gets a test for each entry.
        kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
        fixed: The sums that the null keeps: `"both"`, `"rows"`, `"columns"` or `"total"`.
        num_draws: The number of random matrices.
        alternative: `"two-sided"` (twice the smaller tail, at most 1), `"greater"` or `"less"`.
        method: The sampler, as in `FixedMargins.sample`.
        sweeps: How long each chain runs. By default a pilot run chooses.
        form: `"matrix"`, or `"edges"` to give the statistic (edge, 2) lists.

    Returns:
        The p-value and the effect size, with the null's mean and spread.

    Examples:
        >>> women = js.datasets.southern_women()
        >>> bool(null_test(jax.random.key(0), women, js.stats.c_score).p_value < 0.01)
        True
    """
    seed, num_draws = stream(key), check_count("num_draws", num_draws)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("fixed", fixed, FIXED)
    check_not_tracing("null_test", "FixedMargins.sample with `statistic=`")
    check_statistic(statistic)
    data = observed(matrix, kind)
    null: FixedMargins | LooseMargins
    if fixed == "both":
        null = FixedMargins.from_matrix(data, allowed=allowed, present=present)
    else:
        null = LooseMargins.from_matrix(data, fixed=fixed, allowed=allowed, present=present)
    plan = plan_draws(null, num_draws, SampleOptions(method, form=form, sweeps=sweeps))
    plan, measured = suited(plan, statistic)
    evaluate = functools.partial(_observe, plan, measured)
    value = evaluate(data)
    labels = axis_labels(data, statistic, value, evaluate, not plan.lists_edges)
    run, plan = _run_until_steady(plan, seed, num_draws, measured, value, sweeps is None)
    info = run.conclude(plan)
    return NullTestResult(
        **compare(value, run.sums, num_draws, alternative),
        num_draws=num_draws,
        alternative=alternative,
        statistic=getattr(statistic, "__name__", "the statistic"),
        kind=null.kind,
        fixed=fixed,
        info=info,
        _first=run.histogram,
        _axis_labels=labels,
    )


def _run_until_steady(
    plan: Plan,
    seed: Seed,
    num_draws: int,
    statistic: Statistic,
    observed: HostArray,
    may_extend: bool,
) -> tuple[TalliedRun, Plan]:
    extensions = 0
    while True:
        run = gather(plan, seed, num_draws, statistic, observed)
        may_go_on = may_extend and extensions < _MOST_EXTENSIONS
        # A drift that has only just sunk out of sight may still matter. So once there has been
        # one, the run must look steady from its half-way point on.
        confirm = not (extensions and may_go_on)
        drift = driver.check_drift(plan, seed, num_draws, statistic, run.first_values, confirm)
        if not (drift.failed and may_go_on) or plan.sweeps is None:
            return run, plan.with_diagnostic(drift)
        plan, extensions = plan.with_sweeps(plan.sweeps * np.int32(4)), extensions + 1


def _observe(plan: Plan, statistic: Statistic, data: LabelledMatrix) -> HostArray:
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
    try:
        measured = workers.Pipeline(measuring(plan, statistic, 1)).run(0, Group(draws))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "The statistic must be a JAX function: write it with jax.numpy in place of numpy, "
            "and without `if`, `float` or `int` on its values. Or wrap it in jaxsamp.on_host."
        ) from error
    values = store.collect([measured], 1).draws
    check_real(values)
    return cast(HostArray, values[0, ...])
