"""Is a pattern in a matrix more than its sums explain?"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.errors import check_choice, check_count, warn
from jaxsamp.core.matrices import as_binary_matrix
from jaxsamp.core.measure import Statistic, as_pytree, measure
from jaxsamp.core.streams import stream
from jaxsamp.core.tracing import under_tracing
from jaxsamp.inference.adjust import Family, benjamini_hochberg, holm
from jaxsamp.inference.result import NullTestResult
from jaxsamp.inference.tally import Tally, gather, tie_width
from jaxsamp.margins.fixed import FixedMargins
from jaxsamp.margins.loose import FIXED_AXIS, LooseMargins

ALTERNATIVES = ("two-sided", "greater", "less")
FIXED = ("both", *FIXED_AXIS)
_LEVEL = 0.05
_measure = jax.jit(measure)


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
) -> NullTestResult:
    """Compare a statistic of `matrix` with its values on random matrices of the same sums.

    Each tail is p = (k + 1)/(n + 1), where k of the n draws are at least as extreme as the data.
    Memory does not grow with `num_draws`.

    Args:
        key: A JAX random key.
        matrix: The data, as zeros and ones.
        statistic: A JAX function of one float32 matrix. An array gets a test for each entry.
        kind, allowed, present: As for `FixedMargins.from_matrix`.
        fixed: The sums that the null keeps: `"both"`, `"rows"`, `"columns"` or `"total"`.
        num_draws: The number of random matrices.
        alternative: `"two-sided"` (twice the smaller tail, at most 1), `"greater"` or `"less"`.
        method, sweeps: As for `FixedMargins.sample`.

    >>> women = js.datasets.southern_women()
    >>> bool(null_test(jax.random.key(0), women, js.stats.c_score).p_value < 0.01)
    True
    """
    key, num_draws = stream(key), check_count("num_draws", num_draws)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("fixed", fixed, FIXED)
    if under_tracing():
        raise TypeError(
            "null_test cannot run under jit or vmap. There, use FixedMargins.sample with "
            "`statistic=`."
        )
    support = {"kind": kind, "allowed": allowed, "present": present}
    null = (
        FixedMargins.from_matrix(matrix, **support)
        if fixed == "both"
        else LooseMargins.from_matrix(matrix, fixed=fixed, **support)
    )
    observed = _observe(statistic, matrix)
    plan = null._plan(num_draws, method, sweeps=sweeps)
    sums, info = gather(plan, key, num_draws, statistic, observed)
    return NullTestResult(
        **_compare(observed, sums, num_draws, alternative),
        num_draws=num_draws,
        alternative=alternative,
        statistic=getattr(statistic, "__name__", "the statistic"),
        kind=null.kind,
        fixed=fixed,
        info=info,
    )


def _observe(statistic: Statistic, matrix: Any) -> Array:
    if statistic is None:
        raise TypeError("null_test needs a statistic, such as jaxsamp.stats.c_score.")
    try:
        values = _measure(as_pytree(statistic), as_binary_matrix(matrix)[None])
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "The statistic must be a JAX function: write it with jax.numpy in place of numpy, "
            "and without `if`, `float` or `int` on its values."
        ) from error
    if not isinstance(values, Array) or jnp.iscomplexobj(values):
        raise TypeError("The statistic must return one real number or array; use jnp.stack.")
    return values[0]


def _compare(observed: Array, sums: Tally, num_draws: int, alternative: str) -> dict[str, Any]:
    width = np.asarray(tie_width(observed), np.float64)
    value = np.asarray(observed).astype(np.float64)
    effective = sums.weight**2 / sums.squared_weight  # the number of draws, if unweighted
    share = np.minimum(sums.tails / sums.weight, 1)
    constant = (share > 1 - 1e-6).all(0) & (sums.scatter <= sums.weight * width**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = sums.scatter / sums.weight * effective / (effective - 1)
        std = np.where(constant, 0, np.sqrt(variance))
        effect_size = np.where(constant, 0, -sums.mean / std)

    tails = np.where(constant, 1, (share * effective + 1) / (effective + 1))
    # The ratio estimator's error, which is the binomial one for equal weights.
    spread = (1 - 2 * share) * sums.squared_tails + share**2 * sums.squared_weight
    errors = np.where(share == 0, tails, np.sqrt(np.maximum(spread, 0)) / sums.weight)
    if alternative == "two-sided":
        p_value = np.minimum(2 * tails.min(0), 1)
        error = 2 * np.where(tails[0] < tails[1], errors[0], errors[1])
    else:
        side = 0 if alternative == "greater" else 1
        p_value, error = tails[side], errors[side]

    broken = sums.not_finite > 0
    fields = {
        "mean": np.where(constant, value, value + sums.mean),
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
