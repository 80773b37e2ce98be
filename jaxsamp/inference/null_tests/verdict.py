"""What one test says of the data, in a sentence."""

from typing import TYPE_CHECKING

from jaxsamp.inference.null_tests.tests_table import LEVEL

if TYPE_CHECKING:
    from jaxsamp.inference.null_tests.null_result import NullTestResult


def verdict(
    result: "NullTestResult", reading: tuple[str, str] | None, *, is_unmatched: bool
) -> str:
    """`reading` is what a higher value means, and then what a lower one means."""
    name = result.statistic
    is_higher = bool(result.observed > result.mean)
    way = "higher" if is_higher else "lower"
    p_value = f"p = {result.p_value:.2g}"
    if result.p_value > LEVEL:
        sides = "two-sided" if result.alternative == "two-sided" else "one-sided"
        return (
            f"In the data {name} is {way} than the null's mean, but this {sides} "
            f"test gives no clear evidence that it is more than chance ({p_value})."
        )
    if result.p_bh > LEVEL:
        return (
            f"In the data {name} is {way} than the null's mean ({p_value}), but among "
            f"{result.num_tests:,} tests that is no clear evidence (BH {result.p_bh:.2g})."
        )
    meaning = f" ({reading[0 if is_higher else 1]})" if reading else ""
    tail = result.p_greater if is_higher else result.p_less
    share = tail - 1 / (result.num_draws + 1)
    how_many = "none" if is_unmatched else f"{100 * share:.2g}%"
    extreme = "high" if is_higher else "low"
    return (
        f"In the data {name} is {way} than chance would give{meaning}: {how_many} of "
        f"{result.num_draws:,} random matrices had it as {extreme}, {p_value}."
    )
