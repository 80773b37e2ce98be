"""The result of testing pairs of rows: a table, a signed graph and a figure."""

import dataclasses
import itertools
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxsamp.core.aliases import Alternative, FixedSums, Floats, Ints, Kind, RunInfo
from jaxsamp.core.display import figures
from jaxsamp.core.display.csv_export import write_csv
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.inputs.labelled import Names
from jaxsamp.inference.null_tests.null_result import (
    COLUMNS,
    HEADINGS,
    LAST_COLUMN,
    NULLS,
    as_text,
    count_of_tests,
)
from jaxsamp.inference.null_tests.p_values import LEVEL
from jaxsamp.inference.pair_tests.outcomes import Finder, Outcomes

if TYPE_CHECKING:
    import networkx
    import pandas
    from matplotlib.axes import Axes

_SHOWN = 10
_PLOTTED = 40
_BLOCK_PAIRS = 2**22
_BYTES_A_ROW = 200  # of a frame, while it is built


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairTestResult(Displayed):
    """What `pair_test` returns.

    Attributes:
        labels: The rows that were tested, by name or by number.
        num_tests: The pairs whose count can vary under the null, which the adjustments allow for.
        num_draws: `None` if the p-values are exact.
        info: What the sampler chose and saw, or the exact law's name as `method`.
    """

    labels: Names
    num_tests: int
    num_draws: int | None
    alternative: Alternative
    kind: Kind
    fixed: FixedSums
    info: RunInfo
    _outcomes: Outcomes
    _p_holm: Floats
    _p_bh: Floats
    _finder: Finder

    def to_pandas(self, level: float | None = None, most: int | None = None) -> "pandas.DataFrame":
        """Tabulate the pairs, with the columns of a pairwise `null_test`.

        Args:
            level: Keep only those whose `p_bh` is at most this.
            most: Keep only so many.

        Returns:
            A frame with a row for each pair, smallest p-values first.
        """
        import pandas

        *ends, outcomes = self._pairs(level, most)
        labels = pandas.Index(self.labels, tupleize_cols=False)
        entries = {f"entry_{end}": labels[rows] for end, rows in enumerate(ends, 1)}
        return pandas.DataFrame(entries | self._columns(outcomes), copy=False)

    def to_csv(
        self, path: str | os.PathLike[str], level: float | None = None, most: int | None = None
    ) -> None:
        """Write that table. A spreadsheet will not run its labels as formulas.

        Args:
            path: The file.
            level: Keep only the pairs whose `p_bh` is at most this.
            most: Keep only so many.
        """
        first, second, outcomes = self._pairs(level, most)
        ends = ([self.labels[row] for row in rows] for rows in (first, second))
        rows = zip(*ends, *(map(float, x) for x in self._columns(outcomes).values()), strict=True)
        write_csv(path, itertools.chain([("entry_1", "entry_2", *COLUMNS)], rows))

    def to_networkx(self, level: float = LEVEL) -> "networkx.Graph":
        """The significant pairs as a signed graph.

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
        first, second, outcomes = self._pairs(level, None)
        graph.add_nodes_from(self.labels)
        columns = {name: x.tolist() for name, x in self._columns(outcomes).items()}
        for place, (i, j) in enumerate(zip(first, second, strict=True)):
            test = {name: values[place] for name, values in columns.items()}
            sign = 1 if test["observed"] > test["mean"] else -1
            graph.add_edge(self.labels[i], self.labels[j], sign=sign, **test)
        return graph

    def _columns(self, outcomes: Ints) -> dict[str, Floats]:
        own = Outcomes._make(values[outcomes] for values in self._outcomes)
        adjusted = {"p_holm": self._p_holm[outcomes], "p_bh": self._p_bh[outcomes]}
        return {
            name: adjusted[name] if name in adjusted else getattr(own, name) for name in COLUMNS
        }

    def _pairs(self, level: float | None, most: int | None) -> tuple[Ints, Ints, Ints]:
        """Each wanted pair's two rows and its outcome, smallest p-values first."""
        if level is not None and not 0 <= level <= 1:
            raise ValueError(f"level must be from 0 to 1; got {level}.")
        every = self._outcomes
        size = len(self.labels)
        wanted = np.flatnonzero(
            (every.counts > 0) & (self._p_bh <= (1 if level is None else level))
        )
        wanted = wanted[np.lexsort((-abs(every.effect_size[wanted]), every.p_value[wanted]))]
        totals = every.counts[wanted].cumsum(dtype=np.int64)
        count = int(totals[-1]) if len(totals) else 0
        count = count if most is None else min(check_count("most", most), count)
        check_room(
            count * _BYTES_A_ROW, f"A table of {count:,} pairs", "Give a `level`, or `most`."
        )
        wanted = wanted[: totals.searchsorted(count) + 1]
        ranks = np.full(len(every.counts), -1)
        ranks[wanted] = np.arange(len(wanted))
        # Of the last outcome's pairs, only some may be wanted.
        room = count - int(totals[len(wanted) - 2]) if len(wanted) > 1 else count

        found = [np.zeros((3, 0), np.int32)]
        for rows in np.array_split(np.arange(size), -(-(size**2) // _BLOCK_PAIRS)) if count else ():
            block = ranks[self._finder.outcomes_of(rows)]
            i, j = np.nonzero((block >= 0) & (rows[:, None] < np.arange(size)))
            is_last = block[i, j] == len(wanted) - 1
            kept = ~is_last | (is_last.cumsum() <= room)
            room -= int((is_last & kept).sum())
            found.append(np.array([rows[i], j, block[i, j]], np.int32)[:, kept])
        pairs = np.concatenate(found, 1)
        first, second, places = pairs[:, pairs[2].argsort(stable=True)]
        return first, second, wanted[places]

    def _tables(self) -> Iterator[TextTable]:
        how = "exact p-values" if self.num_draws is None else f"{self.num_draws:,} draws"
        every = self._outcomes
        first, second, outcomes = self._pairs(None, _SHOWN)
        title = (
            f"Co-occurrence of {len(self.labels):,} rows ({self.kind}, {NULLS[self.fixed]})\n"
            f"{count_of_tests(self.num_tests, self.alternative)}, {how} ({self.info['method']})\n"
            f"Pairs found, after Benjamini–Hochberg at {LEVEL}: {self._findings()}."
        )
        numbers = np.transpose(list(self._columns(outcomes).values())).tolist()
        rows = [
            [f"{self.labels[i]}, {self.labels[j]}", *as_text(test, bound, ("together", "apart"))]
            for i, j, test, bound in zip(
                first, second, numbers, every.unmatched[outcomes], strict=True
            )
        ]
        left = self.num_tests - _SHOWN
        ending = [*[f"  and {left:,} more"] * (left > 0), LAST_COLUMN]
        yield TextTable(title, ("pair", *HEADINGS), rows, ending)

    def _findings(self) -> str:
        """A one-sided test says nothing of the other side."""
        every = self._outcomes
        significant = (every.counts * (self._p_bh <= LEVEL)).astype(np.int64)
        together = significant[every.observed > every.mean].sum()
        greater = f"{together:,} together"
        less = f"{significant.sum() - together:,} apart"
        found = {"two-sided": f"{greater} and {less}", "greater": greater, "less": less}
        return found[self.alternative]

    def _draw(self, ax: "Axes") -> None:
        """Of many rows, those in the pairs with the smallest p-values."""
        rows = np.arange(len(self.labels))
        if len(rows) > _PLOTTED:
            ends = np.transpose(self._pairs(None, _PLOTTED**2)[:2]).ravel().tolist()
            rows = np.sort(list(dict.fromkeys([*ends, *rows.tolist()]))[:_PLOTTED])
        effects = np.triu(
            self._outcomes.effect_size[self._finder.outcomes_of(rows)[:, rows]],
            1,
        )
        names = [self.labels[row] for row in rows]
        figures.heat_map(ax, effects + effects.T, "effect size", (names, names), diverging=True)
        ax.set(xlabel="", ylabel="", title="Co-occurrence against the null")
