"""The result of a null-model test, and how it prints."""

import dataclasses
import itertools
import os
import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Alternative, Bools, FixedSums, Floats, Kind, PyTree, RunInfo
from jaxsamp.core.display import figures
from jaxsamp.core.display.csv_export import write_csv
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, more_lines
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names
from jaxsamp.inference.null_tests.nulls import sums_in_words
from jaxsamp.inference.null_tests.p_values import NullComparison
from jaxsamp.inference.null_tests.tests_table import (
    COLUMNS,
    LEVEL,
    Tests,
    number_as_text,
)
from jaxsamp.inference.null_tests.verdict import Verdict
from jaxsamp.inference.summaries.tallied_runs import MOST_KEPT_VALUES

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

K = TypeVar("K")

_SHOWN = 10
_PLOTTED = 10_000  # draws
FILLED_POINTS = f"Filled where p ≤ {LEVEL} after Benjamini–Hochberg"


class DataSize(NamedTuple):
    rows: int
    columns: int
    ones: int  # of a table of counts, the cells that are not 0
    total: int | None = None  # given for a table of counts

    @classmethod
    def of(cls, data: LabelledMatrix, *, with_total: bool) -> "DataSize":
        rows, columns = data.shape
        total = int(data.values.sum()) if with_total else None
        return cls(rows, columns, int((data.values > 0).sum()), total)


class Listing(NamedTuple):
    """A result's tests as the lines of a table, smallest p-values first."""

    entries: list[tuple[object, ...]]  # each line's label on each axis of the statistic
    tests: Tests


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
        num_tests: The number of tests that those adjustments allow for. In a result of several
            statistics or matrices, they are all adjusted together.
        fixed: The sums that the null keeps, or `None` for a null that `fixed` does not name.
        null: The whole null in words: the kind of matrix, its sums, and any strata and masks.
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
    fixed: FixedSums | None
    info: RunInfo
    null: str = ""
    _tested: Bools  # which entries are separate tests
    _unmatched: Bools | np.bool_ = np.False_  # those in which no draw was as extreme as the data
    _reading: tuple[str, str] | None = None  # what a higher value means, and a lower one
    _first: Group  # the values and weights of the first draws
    _axis_labels: tuple[Names | None, ...]
    _axis_names: tuple[str, ...] = ()
    _data_size: DataSize | None = None
    _notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.null and self.fixed is not None:
            object.__setattr__(self, "null", sums_in_words(self.kind, self.fixed))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know of the null and the statistic. They are printed too."""
        return self._notes

    @property
    def null_values(self) -> Floats:
        """The statistic on the first draws, as (draw, ...).

        At most 2²¹ (about two million) numbers are kept, so a large array has fewer than
        `num_draws` draws here. If the draws are weighted, use these with `null_weights`.
        """
        if self._first.draws is None:
            return np.zeros((0, *np.shape(self.observed)))
        return np.array(self._first.draws, np.float64)

    @property
    def null_weights(self) -> Floats | None:
        """The weights of `null_values`, which add up to 1; or `None` if the draws have none."""
        if self._first.log_weights is None:
            return None
        log_weights = np.asarray(self._first.log_weights, np.float64)
        weights = np.exp(log_weights - log_weights.max())
        return np.asarray(weights / weights.sum())

    def quantiles(self, q: ArrayLike) -> Floats:
        """Find quantiles of the statistic under the null, from `null_values`.

        They are interpolated, as in NumPy and R. Weighted draws give the least value at which the
        weights add up to `q`. A draw in which the statistic is NaN is left out.

        Args:
            q: A probability from 0 to 1, or several, such as `[0.025, 0.5, 0.975]`.

        Returns:
            An array with the axes of `q`, and then those of the statistic.

        Examples:
            >>> result = js.null_test(jax.random.key(0), [[1, 0], [0, 1]], jnp.trace)
            >>> result.quantiles([0.1, 0.9]).tolist()
            [0.0, 2.0]
        """
        shares = np.asarray(q, float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError(f"q must be from 0 to 1; got {q!r}.")
        values = self.null_values
        if not len(values):
            raise ValueError(
                f"The statistic has over {MOST_KEPT_VALUES:,} entries, so no draw of it was kept."
            )
        weights = self.null_weights
        options: dict[str, Any] = {}
        if weights is not None:
            by_draw = np.expand_dims(weights, tuple(range(1, values.ndim)))
            options = {"weights": np.broadcast_to(by_draw, values.shape), "method": "inverted_cdf"}
        never_a_number = np.isnan(values).all(0)
        values = np.where(never_a_number, 0, values)
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile
        found = quantile(values, shares, axis=0, **options)
        return np.where(never_a_number, np.nan, found)[()]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain Python values.

        Returns:
            Numbers, text and lists, ready for JSON.
        """
        fields = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        return cast(dict[str, Any], as_plain(fields | {"notes": list(self.notes)}))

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

    def _records(self) -> Iterator[list[object]]:
        yield [*entry_columns(np.ndim(self.observed)), *COLUMNS]
        entries, tests = listing_of(self)
        for entry, numbers in zip(entries, tests.records(), strict=True):
            yield [*entry, *numbers]

    def _plot_height(self) -> float:
        return figures.height_for(len(self.observed)) if np.ndim(self.observed) == 1 else 4

    def _draw(self, ax: "Axes") -> None:
        name = figures.plain(self.statistic)
        axis_names = self._axis_names or ("entry",) * np.ndim(self.observed)
        if np.ndim(self.observed) > 1:
            labels = self._axis_labels
            figures.heat_map(
                ax, self.effect_size, "effect size", labels, diverging=True, axis_names=axis_names
            )
            ax.set_title(f"{name} against the null")
        elif np.ndim(self.observed) == 1:
            names = self._axis_labels[0] or range(len(self.observed))
            effects = {self.statistic: np.where(self._tested, self.effect_size, np.nan)}
            figures.forest(ax, names, effects, {self.statistic: self.p_bh <= LEVEL})
            ax.set_ylabel(axis_names[0])
            ax.set_title(FILLED_POINTS, fontsize=10)
        else:
            first = self._first
            log_weights = None if first.log_weights is None else first.log_weights[:_PLOTTED]
            figures.histogram(ax, first.draws[:_PLOTTED], log_weights, label="null")
            observed = float(self.observed)
            ax.axvline(observed, color=figures.MARK_COLOR, linewidth=2, label="observed")
            test = f"p = {self.p_value:.2g} ({self.alternative})"
            ax.set(xlabel=name, title=f"{test}, effect size {self.effect_size:+.2f}")
            ax.legend()

    def _tables(self) -> Iterator[TextTable]:
        sampling = f"{self.num_draws:,} draws by {self.info['method']}"
        if self.info["method"] == "exact":
            sampling = f"{self.num_draws:,} exact draws"
        elif "sweeps" in self.info:
            sampling += f", {self.info['sweeps']} sweeps"
        if self.info.get("approximate"):
            sampling += " (approximate)"
        title = f"Null-model test of {self.statistic} ({self.null})\n{sampling}"
        if self.info.get("unique"):
            title += "\nOnly one matrix has these sums, so there is nothing to test."
        yield self._table_of_entries(title) if np.ndim(self.observed) else self._summary(title)

    def _summary(self, title: str) -> TextTable:
        p_value = f"{self.p_value:.4g} ± {self.p_standard_error:.2g} ({self.alternative})"
        if self._unmatched:
            p_value = f"{self.p_value:.4g} ({self.alternative}); no draw was as extreme"
        rows = [
            ["observed", number_as_text(float(self.observed), 7)],
            ["null mean", f"{self.mean:.7g}"],
            ["null std", f"{self.std:.4g}"],
            ["effect size", f"{self.effect_size:+.2f}"],
            ["p-value", p_value],
            ["tails", f"greater {self.p_greater:.4g}, less {self.p_less:.4g}"],
        ]
        if self.num_tests > 1:
            adjusted = f"Holm {self.p_holm:.4g}, BH {self.p_bh:.4g}"
            rows.append(["adjusted", f"{adjusted}, among {self.num_tests:,} tests"])
        lines = [textwrap.wrap(text, 80) for text in (self._verdict(), *self._notes)]
        return TextTable(title, (), rows, list(itertools.chain.from_iterable(lines)))

    def _verdict(self) -> str:
        if np.isnan(self.p_value):
            return f"There is no p-value, since {self.statistic} is not always a number."
        if not _can_vary(self):
            return _cannot_vary_note(self)
        is_higher = bool(self.observed > self.mean)
        return Verdict(
            statistic=self.statistic,
            is_higher=is_higher,
            reading=self._reading,
            alternative=self.alternative,
            p_value=float(self.p_value),
            p_bh=float(self.p_bh),
            tail=float(self.p_greater if is_higher else self.p_less),
            is_unmatched=bool(self._unmatched),
            num_draws=self.num_draws,
            num_tests=self.num_tests,
        ).in_words()

    def _table_of_entries(self, title: str) -> TextTable:
        entries, tests = listing_of(self, _SHOWN)
        rows = [
            [", ".join(map(str, entry)), *cells]
            for entry, cells in zip(entries, tests.as_text(), strict=True)
        ]
        own_tests = int(np.count_nonzero(self._tested))
        title += f"\n{count_of_tests(own_tests, self.alternative)}, smallest p-values first"
        if self.num_tests > own_tests:
            title += f", adjusted among {self.num_tests:,}"
        notes = [*more_lines(own_tests - _SHOWN), *tests.footnotes(), *self._notes]
        return TextTable(title, ("entry", *tests.headings()), rows, notes)


def separate_tests(found: NullComparison) -> Bools:
    """Mark the entries that count as separate tests.

    An array's entries do not count if they are constant under the null, or have no p-value. A
    square statistic that is symmetric in the data and under the null counts each pair once.
    """
    tested = ~np.isnan(found.p_value)
    if found.observed.ndim:
        tested &= ~found.constant
    return np.triu(tested) if _is_symmetric(found.observed, found.mean) else np.asarray(tested)


def adjusted_together(results: Mapping[K, NullTestResult]) -> tuple[dict[K, NullTestResult], int]:
    """Put all the results' tests in one table, adjust it, and give each result its own lines.

    Also returns the number of tests.
    """
    for name, result in results.items():
        if not isinstance(result, NullTestResult):
            raise TypeError(f"{name!r} must be a NullTestResult; got {type(result).__name__}.")
    parts = [_all_entries(result) for result in results.values()]
    table = Tests.joined(parts).adjusted()
    adjusted = {}
    first = 0
    for (name, result), part in zip(results.items(), parts, strict=True):
        own = table.take(slice(first, first + part.num_lines))
        first += part.num_lines
        adjusted[name] = dataclasses.replace(
            result,
            p_holm=_in_shape_of(result, own.p_holm),
            p_bh=_in_shape_of(result, own.p_bh),
            # A number that cannot vary adds nothing to the table, but is still its own one test.
            num_tests=max(table.num_tests, int(np.count_nonzero(result._tested))),
        )
    return adjusted, table.num_tests


def listing_of(result: NullTestResult, most: int | None = None) -> Listing:
    """List a result's tests. A statistic that is one number is listed even if it is no test."""
    shape = np.shape(result.observed)
    tests = _all_entries(result)
    if not shape:
        return Listing([()], tests)
    lines = tests.by_p_value(np.flatnonzero(result._tested))[:most]
    places = [index.tolist() for index in np.unravel_index(lines, shape)]
    by_axis = [
        indices if labels is None else [labels[index] for index in indices]
        for labels, indices in zip(result._axis_labels, places, strict=True)
    ]
    return Listing(list(zip(*by_axis, strict=True)), tests.take(lines))


def notes_on(result: NullTestResult) -> list[str]:
    """Return what a longer table should say of a result, beyond the warnings that it gave."""
    has_p_values = not np.isnan(result.p_value).all()
    if has_p_values and not _can_vary(result).any():
        return [_cannot_vary_note(result), *result._notes]
    return list(result._notes)


def size_of_data(result: NullTestResult) -> DataSize | None:
    return result._data_size


def entry_columns(num_axes: int) -> list[str]:
    return [f"entry_{axis + 1}" for axis in range(num_axes)]


def as_plain(x: object) -> PyTree:
    if isinstance(x, dict):
        return {name: as_plain(value) for name, value in x.items()}
    return x.tolist() if hasattr(x, "tolist") else x


def count_of_tests(count: int, alternative: Alternative) -> str:
    if alternative == "two-sided":
        return f"{count:,} two-sided tests"
    return f"{count:,} one-sided tests ({alternative})"


def _all_entries(result: NullTestResult) -> Tests:
    numbers = (np.ravel(getattr(result, name)) for name in COLUMNS)
    unmatched = np.broadcast_to(result._unmatched, np.shape(result.observed))
    counts = (result._tested & _can_vary(result)).astype(np.int8)
    return Tests._make([*numbers, np.ravel(unmatched), np.ravel(counts), None])


def _can_vary(result: NullTestResult) -> Bools:
    is_constant = (result.std == 0) & (result.observed == result.mean)
    return np.asarray(~is_constant & ~np.isnan(result.p_value))


def _cannot_vary_note(result: NullTestResult) -> str:
    return f"Under this null {result.statistic} cannot vary, so it tests nothing."


def _in_shape_of(result: NullTestResult, flat: Floats) -> Floats:
    values = flat.reshape(np.shape(result.observed))
    if _is_symmetric(result.observed, result.mean):
        return np.triu(values) + np.triu(values, 1).T
    return values[()]


def _is_symmetric(*arrays: Floats) -> bool:
    shape = np.shape(arrays[0])
    is_square = len(shape) == 2 and shape[0] == shape[1] > 1
    return is_square and all(np.allclose(x, x.T, rtol=1e-6, atol=0, equal_nan=True) for x in arrays)
