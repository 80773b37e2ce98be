"""From a tally of the draws to effect sizes and p-values."""

import math
from typing import Any

import numpy as np

from jaxsamp.core.aliases import Alternative, AnyArray, HostArray
from jaxsamp.core.errors import warn
from jaxsamp.inference.null_tests.adjust import Family, benjamini_hochberg, holm
from jaxsamp.inference.summaries.tally import Tally, tie_width

LEVEL = 0.05


def compare(
    observed: HostArray, sums: Tally, num_draws: int, alternative: Alternative
) -> dict[str, Any]:
    width = np.asarray(tie_width(observed), np.float64)
    value = np.asarray(observed).astype(np.float64)
    weight, gap, scatter = sums.moments
    effective = sums.effective_size
    share = np.minimum(sums.tails / weight, 1)
    always_tied = (share > 1 - 1e-6).all(0)
    constant = np.asarray(always_tied & (scatter <= weight * width**2))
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
        p_value = tails[side]
        error = errors[side]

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
    return {name: x[()] for name, x in fields.items()} | {
        "num_tests": family.size,
        "_tested": family.members,
        "_unmatched": {"greater": share[0] == 0, "less": share[1] == 0}.get(
            alternative, share.min(0) == 0
        )
        & ~broken,
    }


def _warn_of_values(
    observed: HostArray, not_finite: AnyArray, num_draws: int, blurred: AnyArray
) -> None:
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


def warn_of_resolution(num_tests: int, num_draws: float, alternative: Alternative) -> None:
    tails = 2 if alternative == "two-sided" else 1
    needed = math.ceil(tails * num_tests / LEVEL) - 1
    if num_tests > 1 and num_draws < needed:
        warn(
            f"{num_draws:,.0f} draws are too few for any of the {num_tests:,} tests to be rejected "
            f"at {LEVEL} after Holm's adjustment, or for a lone one after Benjamini–Hochberg's. "
            f"That takes at least {needed:,} draws."
        )
