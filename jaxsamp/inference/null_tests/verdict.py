"""What one test says of the data, in a sentence."""

from typing import NamedTuple

from jaxsamp.core.aliases import Alternative
from jaxsamp.inference.null_tests.tests_table import LEVEL


class Verdict(NamedTuple):
    """The outcome of a test of one number, which varies under the null."""

    statistic: str
    is_higher: bool  # than the null's mean
    reading: tuple[str, str] | None  # what a higher value means, and a lower one
    alternative: Alternative
    p_value: float
    p_bh: float
    tail: float  # the one-sided p-value, on the side where the data are
    is_unmatched: bool  # no draw was as extreme as the data
    num_draws: int
    num_tests: int

    def in_words(self) -> str:
        opening = f"In the data {self.statistic} is {'higher' if self.is_higher else 'lower'} than"
        p_value = f"p = {self.p_value:.2g}"
        if self.p_value > LEVEL:
            sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
            return (
                f"{opening} the null's mean, but this {sides} test gives no clear evidence that it "
                f"is more than chance ({p_value})."
            )
        if self.p_bh > LEVEL:
            return (
                f"{opening} the null's mean ({p_value}), but among {self.num_tests:,} tests that "
                f"is no clear evidence (BH {self.p_bh:.2g})."
            )
        meaning = f" ({self.reading[0 if self.is_higher else 1]})" if self.reading else ""
        share = self.tail - 1 / (self.num_draws + 1)
        how_many = "none" if self.is_unmatched else f"{100 * share:.2g}%"
        extreme = "high" if self.is_higher else "low"
        return (
            f"{opening} chance would give{meaning}: {how_many} of {self.num_draws:,} random "
            f"matrices had it as {extreme}, {p_value}."
        )
