"""The results of several tests, as one table and one figure."""

import math
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.display import figures
from jaxsamp.core.display.csv_export import write_csv
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, more_lines
from jaxsamp.inference.null_tests.null_result import (
    FILLED_POINTS,
    DataSize,
    Listing,
    NullTestResult,
    adjusted_together,
    as_plain,
    entry_columns,
    listing_of,
    notes_on,
    size_of_data,
)
from jaxsamp.inference.null_tests.tests_table import COLUMNS, LEVEL, Tests

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_SHOWN = 200


class _Section(NamedTuple):
    """The lines of a table that come from one statistic of one matrix."""

    names: tuple[Hashable, ...]  # of the matrix, in a study, and of the statistic
    result: NullTestResult | None  # None if the matrix could not be tested
    warnings: str = ""

    @property
    def notes(self) -> list[str]:
        own = [] if self.result is None else notes_on(self.result)
        return [note for note in (self.warnings, *own) if note]

    @property
    def size(self) -> DataSize | None:
        return None if self.result is None else size_of_data(self.result)

    def listing(self) -> Listing:
        """List the tests. If there is none, one blank line keeps the section in the table."""
        if self.result is not None and (found := listing_of(self.result)).entries:
            return found
        blank = (np.full(1, np.nan) for _ in COLUMNS)
        return Listing([()], Tests._make([*blank, np.zeros(1, bool), np.zeros(1, np.int8), None]))


class _TableLine(NamedTuple):
    section: _Section
    entry: tuple[object, ...]

    @property
    def label(self) -> str:
        return ", ".join(map(str, (*self.section.names, *self.entry)))

    @property
    def place_in_plot(self) -> str:
        return ", ".join(map(str, (self.section.names[0], *self.entry)))


class _ResultTable(Displayed):
    """A table of results that have been adjusted together."""

    _NAME_COLUMNS: tuple[str, ...]
    _sections: list[_Section]
    num_tests: int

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
        write_csv(path, (list(map(_blank_if_nan, record)) for record in self._records()))

    def to_dict(self) -> dict[str, Any]:
        """Return that table as plain Python values.

        Returns:
            A list for each column, ready for JSON.
        """
        columns = zip(*self._records(), strict=True)
        return {str(name): list(map(as_plain, cells)) for name, *cells in columns}

    def _details(self, section: _Section) -> dict[str, object]:
        """Return the cells that follow a test's numbers, by their columns' names."""
        null = None if section.result is None else section.result.null
        return {"note": " ".join(section.notes), "null": null}

    def _shown_details(self, section: _Section) -> dict[str, str]:
        """Return the cells that come before a test's numbers in print, by their headings."""
        return {}

    def _lines(self) -> tuple[list[_TableLine], Tests]:
        listings = [section.listing() for section in self._sections]
        lines = [
            _TableLine(section, entry)
            for section, listing in zip(self._sections, listings, strict=True)
            for entry in listing.entries
        ]
        return lines, Tests.joined([listing.tests for listing in listings])

    def _records(self, least_axes: int = 0) -> Iterator[list[object]]:
        lines, tests = self._lines()
        num_axes = max(least_axes, *(len(line.entry) for line in lines))
        details = {section.names: self._details(section) for section in self._sections}
        detail_columns = next(iter(details.values()))
        yield [*self._NAME_COLUMNS, *entry_columns(num_axes), *COLUMNS, *detail_columns]
        for (section, entry), numbers in zip(lines, tests.records(), strict=True):
            no_entry = [None] * (num_axes - len(entry))
            yield [*section.names, *entry, *no_entry, *numbers, *details[section.names].values()]

    def _tables(self) -> Iterator[TextTable]:
        lines, tests = self._lines()
        shown = tests.take(slice(_SHOWN))
        rows = [
            [line.label, *self._shown_details(line.section).values(), *cells]
            for line, cells in zip(lines, shown.as_text(), strict=False)
        ]
        details = self._shown_details(self._sections[0])
        header = ", ".join(self._NAME_COLUMNS), *details, *tests.headings()
        title = f"{tests.num_tests:,} null-model tests, adjusted together"
        if self.num_tests > tests.num_tests:
            title += f" with {self.num_tests - tests.num_tests:,} others"

        designs = {}
        for section in self._sections:
            if section.result is not None:
                designs[section.names] = _design_of(section.result)
        notes = self._printed_notes()
        if len(set(designs.values())) == 1:
            title += f"\n{next(iter(designs.values()))}"
        else:
            notes = [f"{names[0]}: {design}" for names, design in designs.items()] + notes
        ending = [*more_lines(len(lines) - _SHOWN), *shown.footnotes(), *dict.fromkeys(notes)]
        yield TextTable(title, header, rows, ending)

    def _printed_notes(self) -> list[str]:
        """Give each note the name that it is about. One that is about them all is given once."""
        tested = {section.names[0] for section in self._sections if section.result is not None}
        names_by_note: dict[str, dict[Hashable, None]] = {}
        for section in self._sections:
            for note in section.notes:
                names_by_note.setdefault(note, {})[section.names[0]] = None
        printed = []
        for note, names in names_by_note.items():
            is_about_all = len(tested) > 1 and tested == names.keys()
            printed += [note] if is_about_all else [f"{name}: {note}" for name in names]
        return printed

    def _plot_height(self) -> float:
        lines, _ = self._lines()
        return figures.height_for(len({line.place_in_plot for line in lines}))

    def _draw(self, ax: "Axes") -> None:
        lines, tests = self._lines()
        names = dict.fromkeys(line.place_in_plot for line in lines)
        places = {name: place for place, name in enumerate(names)}
        effects: dict[str, Floats] = {}
        marked: dict[str, Bools] = {}
        for line, effect_size, p_bh in zip(lines, tests.effect_size, tests.p_bh, strict=True):
            _, *statistic = line.section.names
            series = str(statistic[0]) if statistic else "data"
            if series not in effects:
                effects[series] = np.full(len(places), np.nan)
                marked[series] = np.zeros(len(places), bool)
            effects[series][places[line.place_in_plot]] = effect_size
            marked[series][places[line.place_in_plot]] = p_bh <= LEVEL
        figures.forest(ax, list(places), effects, marked)
        ax.set_title(FILLED_POINTS, fontsize=10)


class StatisticResults(_ResultTable, Mapping[str, NullTestResult]):
    """What `null_test` returns for several statistics: a `NullTestResult` for each, by name.

    Args:
        results: The results by name. Their p-values are adjusted anew, across them all.

    Attributes:
        num_tests: The number of tests that the adjustments allow for.
    """

    _NAME_COLUMNS = ("statistic",)

    def __init__(self, results: Mapping[str, NullTestResult]) -> None:
        if not results:
            raise ValueError("StatisticResults needs at least one result.")
        self._hold(*adjusted_together(results))

    @classmethod
    def _part_of_study(cls, results: dict[str, NullTestResult], count: int) -> "StatisticResults":
        """Hold results that have been adjusted already, among `count` tests."""
        part = cls.__new__(cls)
        part._hold(results, count)
        return part

    def _hold(self, results: dict[str, NullTestResult], num_tests: int) -> None:
        self.num_tests = num_tests
        self._results = results
        self._sections = [_Section((name,), result) for name, result in results.items()]

    def __getitem__(self, name: str) -> NullTestResult:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)


class StudyResults(_ResultTable, Mapping[Hashable, NullTestResult | StatisticResults]):
    """What `null_tests` returns: for each matrix that could be tested, what `null_test` would.

    The p-values are adjusted across the whole study, in its table and in each matrix's result.

    Args:
        results: For each matrix that was tested, its result, or its results by statistic.
        errors: Why each other matrix could not be tested.
        notes: For every matrix, in the table's order, the text of its warnings.
        statistics: The statistics' names.

    Attributes:
        errors: Why each matrix that has no result could not be tested, by its name.
        num_tests: The number of tests that the adjustments allow for.
    """

    _NAME_COLUMNS = ("matrix", "statistic")

    def __init__(
        self,
        results: Mapping[Hashable, NullTestResult | Mapping[str, NullTestResult]],
        errors: Mapping[Hashable, str],
        notes: Mapping[Hashable, str],
        statistics: Sequence[str],
    ) -> None:
        by_test = {
            (name, statistic): found if isinstance(found, NullTestResult) else found[statistic]
            for name, found in results.items()
            for statistic in statistics
        }
        adjusted, self.num_tests = adjusted_together(by_test)
        self.errors = dict(errors)
        self._results: dict[Hashable, NullTestResult | StatisticResults] = {}
        for name, found in results.items():
            own = {statistic: adjusted[name, statistic] for statistic in statistics}
            if isinstance(found, NullTestResult):
                self._results[name] = own[statistics[0]]
            else:
                self._results[name] = StatisticResults._part_of_study(own, self.num_tests)
        self._sections = [
            _Section((name, statistic), adjusted.get((name, statistic)), warnings)
            for name, warnings in notes.items()
            for statistic in statistics
        ]
        sizes = [section.size for section in self._sections]
        self._has_counts = any(size is not None and size.total is not None for size in sizes)

    def __getitem__(self, name: Hashable) -> NullTestResult | StatisticResults:
        if name in self.errors:
            raise KeyError(f"{name} could not be tested: {self.errors[name]}")
        return self._results[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _details(self, section: _Section) -> dict[str, object]:
        size = dict.fromkeys(DataSize._fields) if section.size is None else section.size._asdict()
        if self._has_counts:
            size = {"links" if name == "ones" else name: x for name, x in size.items()}
        else:
            del size["total"]
        return super()._details(section) | size

    def _shown_details(self, section: _Section) -> dict[str, str]:
        headings = ("shape", "links", "total") if self._has_counts else ("shape", "ones")
        if section.size is None:
            return dict.fromkeys(headings, "")
        rows, columns, ones, total = section.size
        cells = (f"{rows:,} × {columns:,}", f"{ones:,}", f"{total or ones:,}")
        return dict(zip(headings, cells, strict=False))


class GrowingTable:
    """A study's CSV file while the study runs. The adjusted p-values are blank until the end."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._is_begun = False

    def add(self, part: StudyResults) -> None:
        """Append the rows of a matrix that has been tested."""
        results = (section.result for section in part._sections if section.result is not None)
        header, *rows = part._records(max(np.ndim(result.observed) for result in results))
        for row in rows:
            for name in ("p_holm", "p_bh"):
                row[header.index(name)] = None
        cells = [list(map(_blank_if_nan, row)) for row in rows]
        write_csv(self._path, cells if self._is_begun else [header, *cells], append=self._is_begun)
        self._is_begun = True


def _design_of(result: NullTestResult) -> str:
    return f"{result.null}; {result.num_draws:,} draws; {result.alternative}"


def _blank_if_nan(cell: object) -> object:
    return None if isinstance(cell, float) and math.isnan(cell) else cell
