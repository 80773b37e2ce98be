"""The result of testing pairs of rows: a table, a signed graph and a figure."""

import dataclasses
import itertools
import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Alternative, FixedSums, Floats, Ints, Kind, RunInfo
from jaxsamp.core.display import figures
from jaxsamp.core.display.csv_export import write_csv
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, more_lines
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.inputs.labelled import Names
from jaxsamp.inference.null_tests.null_result import count_of_tests
from jaxsamp.inference.null_tests.tests_table import LEVEL, Tests
from jaxsamp.inference.pair_tests.pair_index import PairIndex

if TYPE_CHECKING:
    import networkx
    import pandas
    from matplotlib.axes import Axes

_SHOWN = 10
_PLOTTED = 40
_BLOCK_PAIRS = 2**22
_BYTES_A_ROW = 200  # of a frame, while it is built


class _ChosenPairs(NamedTuple):
    """Some pairs of rows, smallest p-values first."""

    first: Ints
    second: Ints
    tests: Tests


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairTestResult(Displayed):
    """What `pair_test` returns.

    Attributes:
        labels: The rows that were tested, by name or by number.
        num_tests: The pairs whose count can vary under the null, which the adjustments allow for.
        num_draws: `None` if the p-values are exact.
        null: The whole null in words: the kind of matrix, its sums, and any strata and masks.
        info: What the sampler chose and saw, or the exact law's name as `method`.
    """

    labels: Names
    num_tests: int
    num_draws: int | None
    alternative: Alternative
    kind: Kind
    fixed: FixedSums
    info: RunInfo
    null: str
    _tests: Tests
    _index: PairIndex

    def to_pandas(self, level: float | None = None, most: int | None = None) -> "pandas.DataFrame":
        """Tabulate the pairs, with the columns of a pairwise `null_test`.

        Exact p-values also have `p_dbh`, Heyse's adjustment for discrete tests.

        Args:
            level: Keep only those whose `p_bh` is at most this.
            most: Keep only so many.

        Returns:
            A frame with a row for each pair, smallest p-values first.
        """
        import pandas

        first, second, tests = self._pairs(level, most)
        labels = pandas.Index(self.labels, tupleize_cols=False)
        entries = {"entry_1": labels[first], "entry_2": labels[second]}
        return pandas.DataFrame(entries | tests.columns(), copy=False)

    def to_csv(
        self, path: str | os.PathLike[str], level: float | None = None, most: int | None = None
    ) -> None:
        """Write that table. A spreadsheet will not run its labels as formulas.

        Args:
            path: The file.
            level: Keep only the pairs whose `p_bh` is at most this.
            most: Keep only so many.
        """
        first, second, tests = self._pairs(level, most)
        label_of = self.labels.__getitem__
        numbers = [map(float, column) for column in tests.columns().values()]
        rows = zip(map(label_of, first), map(label_of, second), *numbers, strict=True)
        write_csv(path, itertools.chain([("entry_1", "entry_2", *tests.columns())], rows))

    def to_networkx(self, level: float = LEVEL) -> "networkx.Graph":
        """Make a signed graph of the significant pairs.

        Args:
            level: A pair is an edge if its `p_bh` is at most this.

        Returns:
            A graph on all the tested rows. An edge has the table's columns, and `sign`: 1 if its
            rows are together more often than the null gives, and −1 if less.
        """
        import networkx

        if len(set(self.labels)) < len(self.labels):
            raise ValueError("Two rows share a label, so a graph would merge them. Rename one.")
        graph = networkx.Graph()
        first, second, tests = self._pairs(level, None)
        graph.add_nodes_from(self.labels)
        names = list(tests.columns())
        for i, j, numbers in zip(first, second, tests.records(), strict=True):
            test = dict(zip(names, numbers, strict=True))
            sign = 1 if test["observed"] > test["mean"] else -1
            graph.add_edge(self.labels[i], self.labels[j], sign=sign, **test)
        return graph

    def _pairs(self, level: float | None, most: int | None) -> _ChosenPairs:
        if level is not None and not 0 <= level <= 1:
            raise ValueError(f"level must be from 0 to 1; got {level}.")
        table = self._tests
        is_wanted = (table.counts > 0) & (table.p_bh <= (1 if level is None else level))
        lines = table.by_p_value(np.flatnonzero(is_wanted))
        totals = table.counts[lines].cumsum(dtype=np.int64)
        count = int(totals[-1]) if len(totals) else 0
        if most is not None:
            count = min(check_count("most", most), count)
        advice = "Give a `level`, or `most`."
        check_room(count * _BYTES_A_ROW, f"A table of {count:,} pairs", advice)
        lines = lines[: totals.searchsorted(count) + 1]
        before_last = int(totals[len(lines) - 2]) if len(lines) > 1 else 0
        first, second, places = self._find_pairs(lines, count - before_last)
        return _ChosenPairs(first, second, table.take(lines[places]))

    def _find_pairs(self, lines: Ints, most_of_last: int) -> Ints:
        """Find these lines' pairs, as three rows: first ends, second ends and places in `lines`."""
        found = [np.zeros((3, 0), np.int32)]
        if not len(lines):
            return found[0]
        places = np.full(self._tests.num_lines, -1)
        places[lines] = np.arange(len(lines))
        every_row = np.arange(len(self.labels))
        for rows in np.array_split(every_row, math.ceil(len(every_row) ** 2 / _BLOCK_PAIRS)):
            block = places[self._index.lines_of(rows)]
            i, j = np.nonzero((block >= 0) & (rows[:, None] < every_row))
            is_last = block[i, j] == len(lines) - 1
            kept = ~is_last | (is_last.cumsum() <= most_of_last)
            most_of_last -= int((is_last & kept).sum())
            found.append(np.array([rows[i], j, block[i, j]], np.int32)[:, kept])
        pairs = np.concatenate(found, 1)
        return pairs[:, pairs[2].argsort(stable=True)]

    def _tables(self) -> Iterator[TextTable]:
        how = "exact p-values" if self.num_draws is None else f"{self.num_draws:,} draws"
        title = (
            f"Co-occurrence of {len(self.labels):,} rows ({self.null})\n"
            f"{count_of_tests(self.num_tests, self.alternative)}, {how} ({self.info['method']})\n"
            f"Pairs found, after Benjamini–Hochberg at {LEVEL}: {self._findings(self._tests.p_bh)}."
        )
        if self._tests.p_dbh is not None:
            title += (
                f"\nAfter its form for discrete tests (DBH): {self._findings(self._tests.p_dbh)}."
            )
        first, second, tests = self._pairs(None, _SHOWN)
        rows = [
            [f"{self.labels[i]}, {self.labels[j]}", *cells]
            for i, j, cells in zip(first, second, tests.as_text("together", "apart"), strict=True)
        ]
        ending = [*more_lines(self.num_tests - _SHOWN), *tests.footnotes()]
        yield TextTable(title, ("pair", *tests.headings()), rows, ending)

    def _findings(self, adjusted: Floats) -> str:
        """Count the significant pairs. A one-sided test says nothing of the other side."""
        table = self._tests
        significant = np.where(adjusted <= LEVEL, table.counts, 0).astype(np.int64)
        num_together = significant[table.observed > table.mean].sum()
        together = f"{num_together:,} together"
        apart = f"{significant.sum() - num_together:,} apart"
        found = {"two-sided": f"{together} and {apart}", "greater": together, "less": apart}
        return found[self.alternative]

    def _draw(self, ax: "Axes") -> None:
        """Draw the effect sizes. Of many rows, show those in the pairs with the least p-values."""
        rows = np.arange(len(self.labels))
        if len(rows) > _PLOTTED:
            first, second, _ = self._pairs(None, _PLOTTED**2)
            ends = np.column_stack([first, second]).ravel().tolist()
            rows = np.sort(list(dict.fromkeys([*ends, *rows.tolist()]))[:_PLOTTED])
        lines = self._index.lines_of(rows)[:, rows]
        effects = np.triu(self._tests.effect_size[lines], 1)
        names = [self.labels[row] for row in rows]
        figures.heat_map(ax, effects + effects.T, "effect size", (names, names), diverging=True)
        ax.set(xlabel="", ylabel="", title="Co-occurrence against the null")
