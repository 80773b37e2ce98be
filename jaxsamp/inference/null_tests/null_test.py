"""Is a pattern in a matrix more than its sums explain?"""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsamp.core.errors import check_choice, check_count, warn
from jaxsamp.core.execution import driver, store, workers
from jaxsamp.core.execution.measure import Statistic, measuring
from jaxsamp.core.execution.plan import Group, Plan
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.inputs.matrices import as_binary_matrix
from jaxsamp.core.inputs.support import observed
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.streams import Seed, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.inference.null_tests.adjust import Family, benjamini_hochberg, holm
from jaxsamp.inference.null_tests.null_result import NullTestResult, axis_labels
from jaxsamp.inference.summaries.tally import TalliedRun, Tally, check_real, gather, tie_width
from jaxsamp.margins.fixed import FixedMargins
from jaxsamp.margins.loose import FIXED_AXIS, LooseMargins
from jaxsamp.margins.structure.edge_list import pairs_of

ALTERNATIVES = ("two-sided", "greater", "less")
FIXED = ("both", *FIXED_AXIS)
_LEVEL = 0.05
_MOST_EXTENSIONS = 3  # each to four times the sweeps, while the statistic drifts
_MOST_PACKED_CELLS = 2**20


@entry_point
def null_test(
    key: Array,
    matrix: Any,
    statistic: Statistic,
    *,
    kind: str | None = None,
    allowed: Any = None,
    present: Any = None,
    fixed: str = "both",
    num_draws: int = 9999,
    alternative: str = "two-sided",
    method: str = "auto",
    sweeps: int | None = None,
    form: str | None = None,
) -> NullTestResult:
    """Compare a statistic of `matrix` with its values on random matrices of the same sums.

    Each tail is p = (k + 1)/(n + 1), where k of the n draws are at least as extreme as the data.
    Memory does not grow with `num_draws`. If the statistic is still drifting when the chains stop,
    they are run for longer, unless `sweeps` is given.

    Args:
        key: A JAX random key.
        matrix: The data, as zeros and ones: an array, a frame, a sparse matrix or a graph.
        statistic: A JAX function of one float32 matrix; for one in NumPy, see `on_host`. An
            array gets a test for each entry.
        kind, allowed, present: As for `FixedMargins.from_matrix`.
        fixed: The sums that the null keeps: `"both"`, `"rows"`, `"columns"` or `"total"`.
        num_draws: The number of random matrices.
        alternative: `"two-sided"` (twice the smaller tail, at most 1), `"greater"` or `"less"`.
        method, sweeps, form: As for `FixedMargins.sample`.

    >>> women = js.datasets.southern_women()
    >>> bool(null_test(jax.random.key(0), women, js.stats.c_score).p_value < 0.01)
    True
    """
    seed, num_draws = stream(key), check_count("num_draws", num_draws)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("fixed", fixed, FIXED)
    check_not_tracing("null_test", "FixedMargins.sample with `statistic=`")
    data, masks = observed(matrix, kind), {"allowed": allowed, "present": present}
    null = (
        FixedMargins.from_matrix(data, **masks)
        if fixed == "both"
        else LooseMargins.from_matrix(data, fixed=fixed, **masks)
    )
    if not callable(statistic):
        raise TypeError(
            "statistic must be a function of one draw, such as jaxsamp.stats.c_score; "
            f"got {statistic!r}."
        )
    plan = null._plan(num_draws, method, sweeps=sweeps, form=form)
    value = _observe(plan, statistic, data)
    run, plan = _run_until_steady(plan, seed, num_draws, statistic, value, sweeps is None)
    info = run.conclude(plan)
    return NullTestResult(
        **_compare(value, run.sums, num_draws, alternative),
        num_draws=num_draws,
        alternative=alternative,
        statistic=getattr(statistic, "__name__", "the statistic"),
        kind=null.kind,
        fixed=fixed,
        info=info,
        _first=run.histogram,
        _axis_labels=axis_labels(data, value.shape, statistic),
    )


def _run_until_steady(
    plan: Plan, seed: Seed, num_draws: int, statistic: Statistic, observed: Any, may_extend: bool
) -> tuple[TalliedRun, Plan]:
    extensions = 0
    while True:
        run = gather(plan, seed, num_draws, statistic, observed)
        may_go_on = may_extend and extensions < _MOST_EXTENSIONS
        # A drift that has only just sunk out of sight may still matter. So once there has been
        # one, the run must look steady from its half-way point on.
        confirm = not (extensions and may_go_on)
        drift = driver.check_drift(plan, seed, num_draws, statistic, run.first_values, confirm)
        if not (drift.failed and may_go_on):
            return run, plan.with_diagnostic(drift)
        plan, extensions = plan.with_sweeps(plan.sweeps * np.int32(4)), extensions + 1


def _observe(plan: Plan, statistic: Statistic, data: LabelledMatrix) -> Any:
    """The statistic of the data, where possible by the very program that measures the draws."""
    if plan.lists_edges:
        draws: Any = pairs_of(data.values, str(data.kind))[None]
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
    return values[0, ...]


def _compare(observed: Any, sums: Tally, num_draws: int, alternative: str) -> dict[str, Any]:
    width = np.asarray(tie_width(observed), np.float64)
    value = np.asarray(observed).astype(np.float64)
    (weight, gap, scatter), effective = sums.moments, sums.effective_size
    share = np.minimum(sums.tails / weight, 1)
    constant = (share > 1 - 1e-6).all(0) & (scatter <= weight * width**2)
    std = np.where(constant, 0, np.sqrt(sums.variance))
    with np.errstate(divide="ignore", invalid="ignore"):
        effect_size = np.where(constant, 0, -gap / std)

    tails = np.where(constant, 1, (share * effective + 1) / (effective + 1))
    # The ratio estimator's error, which is the binomial one for equal weights.
    spread = (1 - 2 * share) * sums.squared_tails + share**2 * sums.squared_moments.weight
    errors = np.where(share == 0, tails, np.sqrt(np.maximum(spread, 0)) / weight)
    if alternative == "two-sided":
        p_value = np.minimum(2 * tails.min(0), 1)
        error = 2 * np.where(tails[0] < tails[1], errors[0], errors[1])
    else:
        side = 0 if alternative == "greater" else 1
        p_value, error = tails[side], errors[side]

    broken = sums.not_finite > 0
    fields = {
        "mean": np.where(constant, value, value + gap),
        "std": std,
        "effect_size": effect_size,
        "p_value": p_value,
        "p_standard_error": np.where(constant, 0, error),
        "p_greater": tails[0],
        "p_less": tails[1],
    }
    fields = {name: np.where(broken, np.nan, x) for name, x in fields.items()}
    family = Family(value, fields["mean"], constant, fields["p_value"])
    fields |= {
        "observed": value,
        "p_holm": family.adjust(holm),
        "p_bh": family.adjust(benjamini_hochberg),
    }
    _warn_of_values(value, sums.not_finite, num_draws, ~constant & ~broken & (std < 4 * width))
    _warn_of_resolution(family.size, float(effective), alternative)
    return {name: x[()] for name, x in fields.items()} | {
        "num_tests": family.size,
        "_tested": family.members,
    }


def _warn_of_values(observed: Any, not_finite: Any, num_draws: int, blurred: Any) -> None:
    if not_finite.any():
        where = "the data" if not np.isfinite(observed).all() else None
        where = where or f"{int(not_finite.max()):,} of {num_draws:,} draws"
        entries = f" in {np.count_nonzero(not_finite):,} entries" if observed.ndim else ""
        warn(f"The statistic is NaN or infinite on {where}{entries}, so the p-value there is NaN.")
    if blurred.any():
        warn(
            "The statistic varies by little more than its rounding error, so the p-value may "
            "reflect rounding. Return integers, or enable x64 and compute in float64."
        )


def _warn_of_resolution(num_tests: int, num_draws: float, alternative: str) -> None:
    tails = 2 if alternative == "two-sided" else 1
    needed = math.ceil(tails * num_tests / _LEVEL) - 1
    if num_tests > 1 and num_draws < needed:
        warn(
            f"{num_draws:,.0f} draws are too few for any of the {num_tests:,} tests to be rejected "
            f"at {_LEVEL} after Holm's adjustment, or for a lone one after Benjamini–Hochberg's. "
            f"That takes at least {needed:,} draws."
        )
