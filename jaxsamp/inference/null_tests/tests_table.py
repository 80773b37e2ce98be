"""The one table behind every result of tests, and the one place where p-values are adjusted."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Floats, Ints

LEVEL = 0.05
COLUMNS = ("observed", "mean", "std", "effect_size", "p_value", "p_holm", "p_bh")
HEADINGS = ("observed", "null mean", "null std", "effect size", "p-value", "Holm", "BH", "data")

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
        return cls._make(np.concatenate(field) for field in zip(*parts, strict=True))

    @property
    def num_lines(self) -> int:
        return len(self.p_value)

    @property
    def num_tests(self) -> int:
        return int(self.counts.sum(dtype=np.int64))

    def adjusted(self) -> "Tests":
        """Adjust the p-values across all the tests. A line that stands for none keeps its own."""
        tested = np.flatnonzero(self.counts)
        ascending = tested[self.p_value[tested].argsort()]
        counts = self.counts[ascending].astype(float)

        def by_rule(rule: Callable[[Floats, Floats], Floats]) -> Floats:
            result = np.array(self.p_value, float)
            result[ascending] = np.minimum(rule(self.p_value[ascending], counts), 1)
            return result

        return self._replace(p_holm=by_rule(_holm), p_bh=by_rule(_benjamini_hochberg))

    def take(self, lines: AnyArray | slice) -> "Tests":
        return Tests._make(field[lines] for field in self)

    def by_p_value(self, lines: Ints) -> Ints:
        """Sort some lines: the smallest p-values first, and among equals the largest effects."""
        return lines[np.lexsort((-abs(self.effect_size[lines]), self.p_value[lines]))]

    def columns(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in COLUMNS}

    def records(self) -> list[list[float]]:
        """Return the `COLUMNS` of each line as plain numbers."""
        records: list[list[float]] = np.transpose(list(self.columns().values())).tolist()
        return records

    def as_text(self, higher: str = "higher", lower: str = "lower") -> list[list[str]]:
        """Write each line's cells under the `HEADINGS`."""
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
    """Write a whole number in full, and any other to so many significant digits."""
    is_whole = 1 <= abs(value) < 2**53 and value == round(value)
    return f"{value:.0f}" if is_whole else f"{value:.{digits}g}"


def _holm(ascending: Floats, counts: Floats) -> Floats:
    not_below = counts[::-1].cumsum()[::-1]
    return np.maximum.accumulate(ascending * not_below)


def _benjamini_hochberg(ascending: Floats, counts: Floats) -> Floats:
    scaled = ascending * (counts.sum() / counts.cumsum())
    return np.minimum.accumulate(scaled[::-1])[::-1]
