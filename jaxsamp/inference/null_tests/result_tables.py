"""The results of several tests, as one table and one figure."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.display import figures
from jaxsamp.core.display.csv_export import write_csv
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.inference.null_tests.adjust import adjusted, benjamini_hochberg, holm
from jaxsamp.inference.null_tests.null_result import (
    COLUMNS,
    HEADINGS,
    LAST_COLUMN,
    NULLS,
    Line,
    NullTestResult,
    as_plain,
    as_text,
    lines_of,
)
from jaxsamp.inference.null_tests.p_values import LEVEL

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

K = TypeVar("K")
V = TypeVar("V")

_SHOWN = 200
_INCHES_A_LINE = 0.16


class _Row(NamedTuple):
    names: tuple[Hashable, ...]  # of its matrix, in a study, and of its statistic
    line: Line
    note: str = ""

    def number(self, column: str) -> float:
        return self.line.numbers[COLUMNS.index(column)]


class _ResultTable(Displayed, Generic[K, V]):
    """Results by name. Holm's and Benjamini and Hochberg's adjustments are across all of them."""

    _NAME_COLUMNS: tuple[str, ...]

    def __init__(
        self, results: Mapping[K, V], rows: list[_Row], example: NullTestResult | None
    ) -> None:
        self._results = dict(results)
        self._rows = rows
        self._example = example
        p_values = np.array([row.number("p_value") for row in rows])
        varies = np.array([row.line.unmatched or row.number("std") > 0 for row in rows], bool)
        self.num_tests = int(varies.sum())
        for column, rule in (("p_holm", holm), ("p_bh", benjamini_hochberg)):
            for row, value in zip(rows, adjusted(rule, p_values, varies).tolist(), strict=True):
                row.line.numbers[COLUMNS.index(column)] = value

    def __getitem__(self, name: K) -> V:
        return self._results[name]

    def __iter__(self) -> Iterator[K]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def to_pandas(self) -> "pandas.DataFrame":
        """Tabulate all the tests, with `p_holm` and `p_bh` adjusted across them.

        Returns:
            A frame with a row for each test. An array statistic has one for each entry.
        """
        import pandas

        header, *rows = self._records()
        return pandas.DataFrame(rows, columns=header)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write that table. A spreadsheet will not run its labels as formulas.

        Args:
            path: The file.
        """
        write_csv(path, ([x if x == x else None for x in row] for row in self._records()))

    def to_dict(self) -> dict[str, Any]:
        """That table as plain Python values.

        Returns:
            A list for each column, ready for JSON.
        """
        return {
            str(name): list(map(as_plain, cells))
            for name, *cells in zip(*self._records(), strict=True)
        }

    def _records(self) -> Iterator[list[object]]:
        axes = max((len(row.line.entry) for row in self._rows), default=0)
        has_notes = "matrix" in self._NAME_COLUMNS
        entries = [f"entry_{axis + 1}" for axis in range(axes)]
        yield [*self._NAME_COLUMNS, *entries, *COLUMNS, *["note"] * has_notes]
        for names, line, note in self._rows:
            entry = [*line.entry, *[None] * axes][:axes]
            yield [*names, *entry, *line.numbers, *[note] * has_notes]

    def _tables(self) -> Iterator[TextTable]:
        title = f"{self.num_tests:,} null-model tests, adjusted together"
        test = self._example
        if test is not None:
            title += f"\n{NULLS[test.fixed]}; {test.num_draws:,} draws; {test.alternative}"
        rows = [
            [", ".join(map(str, (*names, *line.entry))), *as_text(line.numbers, line.unmatched)]
            for names, line, _ in self._rows[:_SHOWN]
        ]
        left = len(self._rows) - _SHOWN
        notes = dict.fromkeys(f"{row.names[0]}: {row.note}" for row in self._rows if row.note)
        ending = [*[f"  and {left:,} more"] * (left > 0), LAST_COLUMN, *notes]
        yield TextTable(title, (", ".join(self._NAME_COLUMNS), *HEADINGS), rows, ending)

    def _lines_of_plot(self) -> list[str]:
        return list(dict.fromkeys(map(_line_of_plot, self._rows)))

    def _plot_height(self) -> float:
        return min(max(1.4 + _INCHES_A_LINE * len(self._lines_of_plot()), 2.5), 40)

    def _draw(self, ax: "Axes") -> None:
        places = {name: place for place, name in enumerate(self._lines_of_plot())}
        effects: dict[str, Floats] = {}
        marked: dict[str, Bools] = {}
        for row in self._rows:
            series = str(row.names[1]) if row.names[1:] else "data"
            place = places[_line_of_plot(row)]
            effects.setdefault(series, np.full(len(places), np.nan))[place] = row.number(
                "effect_size"
            )
            marked.setdefault(series, np.zeros(len(places), bool))[place] = (
                row.number("p_bh") <= LEVEL
            )
        figures.forest(ax, list(places), effects, marked)
        ax.set_title(f"Filled where p ≤ {LEVEL} after Benjamini–Hochberg", fontsize=10)


class StatisticResults(_ResultTable[str, NullTestResult], Mapping[str, NullTestResult]):
    """What `null_test` returns for several statistics: a `NullTestResult` for each, by name."""

    _NAME_COLUMNS = ("statistic",)

    def __init__(self, results: Mapping[str, NullTestResult]) -> None:
        rows = [_Row((name,), line) for name, each in results.items() for line in lines_of(each)]
        super().__init__(results, rows, next(iter(results.values())))


Result = NullTestResult | StatisticResults


class StudyResults(_ResultTable[Hashable, Result], Mapping[Hashable, Result]):
    """What `null_tests` returns: for each matrix that could be tested, what `null_test` would.

    Attributes:
        errors: Why each other matrix could not be, by its name.
        num_tests: The number of tests that the table's adjustments allow for.
    """

    _NAME_COLUMNS = ("matrix", "statistic")

    def __init__(
        self,
        results: Mapping[Hashable, Result],
        errors: Mapping[Hashable, str],
        notes: Mapping[Hashable, str],
        statistics: list[str],
    ) -> None:
        rows = []
        example = None
        for name, note in notes.items():
            for statistic in statistics:
                lines: Iterable[Line] = [Line((), [np.nan] * len(COLUMNS), False)]
                if name in results:
                    found = results[name]
                    example = found if isinstance(found, NullTestResult) else found[statistic]
                    lines = lines_of(example)
                rows += [_Row((name, statistic), line, note) for line in lines]
        self.errors = dict(errors)
        super().__init__(results, rows, example)

    def __getitem__(self, name: Hashable) -> Result:
        if name in self.errors:
            raise KeyError(f"{name} could not be tested: {self.errors[name]}")
        return super().__getitem__(name)


def _line_of_plot(row: _Row) -> str:
    return ", ".join(map(str, (row.names[0], *row.line.entry)))
