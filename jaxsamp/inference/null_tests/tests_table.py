"""The one table behind every result of tests, and the one place where p-values are adjusted."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Floats, Ints

LEVEL = 0.05
COLUMNS = ("observed", "mean", "std", "effect_size", "p_value", "p_holm", "p_bh")

_HEADINGS = {
    "observed": "observed",
    "mean": "null mean",
    "std": "null std",
    "effect_size": "effect size",
    "p_value": "p-value",
    "p_holm": "Holm",
    "p_bh": "BH",
    "p_dbh": "DBH",
}
_LAST_COLUMN = (
    f"The last column says how the data differ from the null, where BH is at most {LEVEL}."
)
_UNMATCHED = "* No draw was as extreme as the data, so these draws can give no smaller p-value."


class Tests(NamedTuple):
    """Lines of a table of tests. Each field has an entry for each line."""

    observed: Floats
    mean: Floats
    std: Floats
    effect_size: Floats
    p_value: Floats
    p_holm: Floats
    p_bh: Floats
    unmatched: Bools  # no draw was as extreme as the data
    counts: Ints  # the number of tests that a line stands for: 0 if it cannot vary
    p_dbh: Floats | None = None  # given if the p-values' exact laws are known

    @classmethod
    def unadjusted(
        cls,
        observed: Floats,
        mean: Floats,
        std: Floats,
        p_value: Floats,
        unmatched: Bools,
        counts: Ints,
    ) -> "Tests":
        """Make lines whose effect sizes follow from their moments."""
        with np.errstate(divide="ignore", invalid="ignore"):
            effect_size = np.where(counts > 0, (observed - mean) / std, 0)
        return cls(observed, mean, std, effect_size, p_value, p_value, p_value, unmatched, counts)

    @classmethod
    def joined(cls, parts: Sequence["Tests"]) -> "Tests":
        """Put tables end to end, without their `p_dbh`."""
        *fields, _ = zip(*parts, strict=True)
        return cls(*map(np.concatenate, fields))

    @property
    def num_lines(self) -> int:
        return len(self.p_value)

    @property
    def num_tests(self) -> int:
        return int(self.counts.sum(dtype=np.int64))

    def adjusted(self, expected_alarms: Callable[[Floats], Floats] | None = None) -> "Tests":
        """Adjust the p-values across all the tests. A line that stands for none keeps its own.

        Args:
            expected_alarms: For rising thresholds, this gives how many of the p-values are expected
                to be at most each under the null. With it, `p_dbh` is found too.
        """
        tested = np.flatnonzero(self.counts)
        ascending = tested[self.p_value[tested].argsort()]
        counts = self.counts[ascending].astype(float)

        def by_rule(rule: Callable[[Floats, Floats], Floats]) -> Floats:
            result = np.array(self.p_value, float)
            result[ascending] = np.minimum(rule(self.p_value[ascending], counts), 1)
            return result

        p_dbh = None
        if expected_alarms is not None:
            p_dbh = by_rule(functools.partial(_heyse, expected_alarms))
        return self._replace(p_holm=by_rule(_holm), p_bh=by_rule(_benjamini_hochberg), p_dbh=p_dbh)

    def take(self, lines: AnyArray | slice) -> "Tests":
        return Tests._make(None if field is None else field[lines] for field in self)

    def by_p_value(self, lines: Ints) -> Ints:
        """Sort some lines: the smallest p-values first, and among equals the largest effects."""
        return lines[np.lexsort((-abs(self.effect_size[lines]), self.p_value[lines]))]

    def columns(self) -> dict[str, Floats]:
        names = COLUMNS if self.p_dbh is None else (*COLUMNS, "p_dbh")
        return {name: getattr(self, name) for name in names}

    def headings(self) -> list[str]:
        """Return the headings of what `as_text` writes."""
        return [*(_HEADINGS[name] for name in self.columns()), "data"]

    def records(self) -> list[list[float]]:
        """Return the columns of each line as plain numbers."""
        records: list[list[float]] = np.transpose(list(self.columns().values())).tolist()
        return records

    def as_text(self, higher: str = "higher", lower: str = "lower") -> list[list[str]]:
        """Write each line's cells, and which way the data differ if that survives adjustment."""
        lines = []
        for number, record in enumerate(self.records()):
            cells = [number_as_text(value) for value in record]
            if self.unmatched[number]:
                cells[COLUMNS.index("p_value")] += "*"
            way = lower if self.observed[number] < self.mean[number] else higher
            lines.append([*cells, way if self.p_bh[number] <= LEVEL else ""])
        return lines

    def footnotes(self) -> list[str]:
        """Explain what `as_text` wrote."""
        return [_UNMATCHED, _LAST_COLUMN] if self.unmatched.any() else [_LAST_COLUMN]


def number_as_text(value: float, digits: int = 4) -> str:
    """Write a number to so many significant digits, or a larger one in full."""
    needs_no_point = 10**digits <= abs(value) < 2**53
    return f"{value:.0f}" if needs_no_point else f"{value:.{digits}g}"


def _holm(ascending: Floats, counts: Floats) -> Floats:
    not_below = counts[::-1].cumsum()[::-1]
    return np.maximum.accumulate(ascending * not_below)


def _benjamini_hochberg(ascending: Floats, counts: Floats) -> Floats:
    scaled = ascending * (counts.sum() / counts.cumsum())
    return np.minimum.accumulate(scaled[::-1])[::-1]


def _heyse(
    expected_alarms: Callable[[Floats], Floats], ascending: Floats, counts: Floats
) -> Floats:
    """Adjust as Benjamini and Hochberg do, but expect no alarm that a discrete test cannot give."""
    scaled = np.maximum(expected_alarms(ascending) / counts.cumsum(), np.finfo(float).tiny)
    return np.minimum.accumulate(scaled[::-1])[::-1]
