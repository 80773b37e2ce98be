"""The result of a null-model test, and how it prints."""

import dataclasses
import os
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from jaxsamp.core.aliases import (
    Alternative,
    Bools,
    FixedSums,
    Floats,
    Kind,
    PyTree,
    RunInfo,
)
from jaxsamp.core.display import figures
from jaxsamp.core.display.csv_export import write_csv
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.execution.plan import Group
from jaxsamp.core.inputs.labelled import Names
from jaxsamp.inference.null_tests.p_values import LEVEL

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_SHOWN = 10
NULLS = {
    "both": "row and column sums fixed",
    "rows": "row sums fixed",
    "columns": "column sums fixed",
    "total": "total fixed",
    "expected": "row and column sums kept on average",
}
LAST_COLUMN = (
    f"The last column says how the data differ from the null, where BH is at most {LEVEL}."
)
COLUMNS = ("observed", "mean", "std", "effect_size", "p_value", "p_holm", "p_bh")
HEADINGS = ("observed", "null mean", "null std", "effect size", "p-value", "Holm", "BH", "data")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NullTestResult(Displayed):
    """A statistic set against its null distribution.

    The fields from `observed` to `p_bh` are NumPy floats, or arrays of the statistic's shape.

    Attributes:
        observed: The statistic of the data.
        mean: Its mean under the null.
        std: Its standard deviation under the null.
        effect_size: (observed − mean) / std, and 0 where the statistic is constant.
        p_value: The p-value for `alternative`.
        p_standard_error: The Monte Carlo standard error of `p_value`.
        p_greater: The upper tail, (k + 1)/(n + 1) with ties counted in k.
        p_less: The lower tail, likewise.
        p_holm: `p_value` after Holm's adjustment.
        p_bh: `p_value` after Benjamini and Hochberg's.
        num_tests: The number of tests that those adjustments allow for.
        info: What the sampler chose and saw, as in `Draws.info`.
    """

    observed: Floats
    mean: Floats
    std: Floats
    effect_size: Floats
    p_value: Floats
    p_standard_error: Floats
    p_greater: Floats
    p_less: Floats
    p_holm: Floats
    p_bh: Floats
    num_tests: int
    num_draws: int
    alternative: Alternative
    statistic: str
    kind: Kind
    fixed: FixedSums
    info: RunInfo
    _tested: Bools  # which entries are separate tests
    _unmatched: Bools  # those in which no draw was as extreme as the data
    _reading: tuple[str, str] | None  # what a higher value means, and a lower one
    _first: Group  # the first values of a scalar statistic
    _axis_labels: tuple[Names | None, ...]

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python values.

        Returns:
            Numbers, text and lists, ready for JSON.
        """
        fields = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        return cast(dict[str, Any], as_plain(fields))

    def to_pandas(self) -> "pandas.DataFrame":
        """Tabulate the tests under the data's labels.

        Returns:
            A frame with a row for each test, smallest p-values first.
        """
        import pandas

        header, *rows = self._records()
        return pandas.DataFrame(rows, columns=header)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each test. A spreadsheet will not run their labels as formulas.

        Args:
            path: The file.
        """
        write_csv(path, self._records())

    def _records(self, most: int | None = None) -> Iterator[list[object]]:
        axes = self._axis_labels
        yield [*(f"entry_{axis + 1}" for axis in range(len(axes))), *COLUMNS]
        for entry in self._entries_by_p(most):
            names = [
                i if labels is None else labels[i] for labels, i in zip(axes, entry, strict=True)
            ]
            yield [*names, *(float(getattr(self, name)[entry]) for name in COLUMNS)]

    def _entries_by_p(self, most: int | None = None) -> list[tuple[int, ...]]:
        tested = self._tested if self._axis_labels else np.True_
        order = np.lexsort((-abs(self.effect_size[tested]), self.p_value[tested]))
        return list(map(tuple, np.argwhere(tested)[order[:most]].tolist()))

    def _draw(self, ax: "Axes") -> None:
        name = figures.plain(self.statistic)
        if np.ndim(self.observed):
            figures.heat_map(ax, self.effect_size, "effect size", self._axis_labels, diverging=True)
            ax.set_title(f"{name} against the null")
            return
        figures.histogram(ax, self._first.draws, self._first.log_weights, label="null")
        ax.axvline(float(self.observed), color=figures.MARK_COLOR, linewidth=2, label="observed")
        title = f"{self._p_in_words()} ({self.alternative}), effect size {self.effect_size:+.2f}"
        ax.set(xlabel=name, title=title)
        ax.legend()

    def _tables(self) -> Iterator[TextTable]:
        sweeps = f", {self.info['sweeps']} sweeps" if "sweeps" in self.info else ""
        sweeps += " (approximate)" if self.info.get("approximate") else ""
        title = (
            f"Null-model test of {self.statistic} "
            f"({self.kind}, {NULLS[self.fixed]})\n"
            f"{self.num_draws:,} draws by {self.info['method']}{sweeps}"
        )
        if self.info.get("unique"):
            title += "\nOnly one matrix has these sums, so there is nothing to test."
        yield self._entries(title) if np.ndim(self.observed) else self._summary(title)

    def _summary(self, title: str) -> TextTable:
        error = f"± {self.p_standard_error:.2g} ({self.alternative})"
        rows = [
            ["observed", f"{self.observed:.7g}"],
            ["null mean", f"{self.mean:.7g}"],
            ["null std", f"{self.std:.4g}"],
            ["effect size", f"{self.effect_size:+.2f}"],
            [
                "p-value",
                f"< {self.p_value:.4g} ({self.alternative})"
                if self._unmatched
                else f"{self.p_value:.4g} {error}",
            ],
            ["tails", f"greater {self.p_greater:.4g}, less {self.p_less:.4g}"],
        ]
        return TextTable(title, (), rows, textwrap.wrap(self._verdict(), 80))

    def _p_in_words(self) -> str:
        return f"p {'<' if self._unmatched else '='} {self.p_value:.2g}"

    def _verdict(self) -> str:
        name = self.statistic
        higher = bool(self.observed > self.mean)
        if np.isnan(self.p_value):
            return f"There is no p-value, since {name} is not always a number."
        if not self._unmatched and not self.std:
            return f"Under this null {name} cannot vary, so it tests nothing."
        way, extreme = ("higher", "high") if higher else ("lower", "low")
        if self.p_value > LEVEL:
            sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
            return (
                f"In the data {name} is {way} than the null's mean, but this {sides} "
                f"test gives no clear evidence that it is more than chance ({self._p_in_words()})."
            )
        meaning = f" ({self._reading[not higher]})" if self._reading else ""
        share = (self.p_greater if higher else self.p_less) - 1 / (self.num_draws + 1)
        how_many = "none" if self._unmatched else f"{100 * share:.2g}%"
        return (
            f"In the data {name} is {way} than chance would give{meaning}: {how_many} of "
            f"{self.num_draws:,} random matrices had it as {extreme}, {self._p_in_words()}."
        )

    def _entries(self, title: str) -> TextTable:
        axes = np.ndim(self.observed)
        _, *records = self._records(_SHOWN)
        rows = [
            [", ".join(map(str, x[:axes])), *as_text(x[axes:], bool(self._unmatched[entry]))]
            for x, entry in zip(records, self._entries_by_p(_SHOWN), strict=True)
        ]
        header = "entry", *HEADINGS
        title += f"\n{count_of_tests(self.num_tests, self.alternative)}, smallest p-values first"
        left = int(np.count_nonzero(self._tested)) - _SHOWN
        return TextTable(title, header, rows, [f"  and {left:,} more"] * (left > 0) + [LAST_COLUMN])


class Line(NamedTuple):
    """One test, as a line of a longer table."""

    entry: tuple[object, ...]
    numbers: list[float]  # the `COLUMNS`
    unmatched: bool


def lines_of(result: NullTestResult) -> Iterator[Line]:
    axes = np.ndim(result.observed)
    _, *records = result._records()
    for record, entry in zip(records, result._entries_by_p(), strict=True):
        numbers = cast(list[float], record[axes:])
        yield Line(tuple(record[:axes]), numbers, bool(result._unmatched[entry]))


def as_text(
    numbers: Sequence[Any], unmatched: bool, ways: tuple[str, str] = ("higher", "lower")
) -> list[str]:
    """The `COLUMNS` of a test, and which way the data differ if that survives adjustment."""
    test = dict(zip(COLUMNS, numbers, strict=True))
    cells = [f"{x:.4g}" for x in numbers]
    if unmatched:
        cells[COLUMNS.index("p_value")] = f"< {test['p_value']:.4g}"
    return [*cells, ways[test["observed"] < test["mean"]] if test["p_bh"] <= LEVEL else ""]


def as_plain(x: object) -> PyTree:
    if isinstance(x, dict):
        return {name: as_plain(value) for name, value in x.items()}
    return x.tolist() if hasattr(x, "tolist") else x


def count_of_tests(count: int, alternative: Alternative) -> str:
    if alternative == "two-sided":
        return f"{count:,} two-sided tests"
    return f"{count:,} one-sided tests ({alternative})"
