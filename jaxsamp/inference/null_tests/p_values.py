"""From a tally of the draws to effect sizes and p-values."""

import math
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Alternative, AnyArray, Bools, Floats, HostArray
from jaxsamp.core.errors import warn
from jaxsamp.inference.null_tests.tests_table import LEVEL
from jaxsamp.inference.summaries.tally import Tally, tie_width


class NullComparison(NamedTuple):
    """The data against the draws. Each field has the statistic's shape."""

    observed: Floats
    mean: Floats
    std: Floats
    effect_size: Floats
    p_value: Floats
    p_standard_error: Floats
    p_greater: Floats
    p_less: Floats
    constant: Bools  # every draw tied with the data
    unmatched: Bools  # no draw was as extreme as the data

    def without(self, entries: AnyArray) -> "NullComparison":
        """Leave these entries with their observed value, and with no test."""
        numbers = (np.where(entries, np.nan, field) for field in self[1:-2])
        flags = (field & ~entries for field in (self.constant, self.unmatched))
        return NullComparison._make([self.observed, *numbers, *flags])


def compare(
    observed: HostArray, sums: Tally, num_draws: int, alternative: Alternative
) -> NullComparison:
    """Find each tail as p = (k + 1)/(n + 1). With weights, n is the effective sample size."""
    width = np.asarray(tie_width(observed), np.float64)
    value = np.asarray(observed).astype(np.float64)
    weight, gap, scatter = sums.moments
    effective = sums.effective_size
    shares = np.minimum(sums.tails / weight, 1)
    always_tied = (shares > 1 - 1e-6).all(0)
    constant = np.asarray(always_tied & (scatter <= weight * width**2))
    std = np.where(constant, 0, np.sqrt(sums.variance))
    with np.errstate(divide="ignore", invalid="ignore"):
        effect_size = np.where(constant, 0, -gap / std)

    tails = np.where(constant, 1, (shares * effective + 1) / (effective + 1))
    # The ratio estimator's error, which is the binomial one for equal weights.
    spread = (1 - 2 * shares) * sums.squared_tails + shares**2 * sums.squared_moments.weight
    errors = np.where(shares == 0, tails, np.sqrt(np.maximum(spread, 0)) / weight)
    p_greater, p_less = tails
    if alternative == "two-sided":
        p_value = np.minimum(2 * tails.min(0), 1)
        error = 2 * np.where(p_greater < p_less, *errors)
        share = shares.min(0)
    else:
        side = 0 if alternative == "greater" else 1
        p_value = tails[side]
        error = errors[side]
        share = shares[side]

    broken = sums.not_finite > 0
    _warn_of_values(value, sums.not_finite, num_draws, ~constant & ~broken & (std < 4 * width))
    found = NullComparison(
        observed=value,
        mean=np.where(constant, value, value + gap),
        std=std,
        effect_size=effect_size,
        p_value=p_value,
        p_standard_error=np.where(constant, 0, error),
        p_greater=p_greater,
        p_less=p_less,
        constant=constant,
        unmatched=share == 0,
    )
    return found.without(broken)


def _warn_of_values(
    observed: HostArray, not_finite: AnyArray, num_draws: int, blurred: AnyArray
) -> None:
    if not_finite.any():
        where = f"{int(not_finite.max()):,} of {num_draws:,} draws"
        if not np.isfinite(observed).all():
            where = "the data"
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
