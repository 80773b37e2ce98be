"""Goodness of fit: a graph's degrees, shared partners and distances, against a model's draws."""

import collections
import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from jaxsamp.core.aliases import Bools, Floats, HostArray, Ints, Kind
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.streams import Key, Seed, branch, stream
from jaxsamp.graphs.ergm import ERGM, within
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.inference.ergm_fit.distributions import SparseGraph
from jaxsamp.inference.ergm_fit.goodness_choices import ChosenStatistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS_AT_ONCE = 2**29


class Comparison(NamedTuple):
    """How often each value of one distribution occurs, in the data and in each draw.

    For terms, the values are their names, and the counts are their statistics.
    """

    values: HostArray
    observed: Floats
    draws: HostArray  # (draw, value)

    @property
    def p_value(self) -> Floats:
        """The two-sided p-value of each value's count, which is twice the smaller tail."""
        upper_tail = (self.draws >= self.observed).sum(0)
        lower_tail = (self.draws <= self.observed).sum(0)
        smaller_tail = np.minimum(upper_tail, lower_tail)
        return cast(Floats, np.minimum(2 * (smaller_tail + 1) / (len(self.draws) + 1), 1))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Displayed, Mapping[str, Comparison]):
    """A mapping from a distribution's name to its `values`, `observed`, `draws` and `p_value`."""

    _comparisons: dict[str, Comparison]

    def __getitem__(self, name: str) -> Comparison:
        return self._comparisons[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._comparisons)

    def __len__(self) -> int:
        return len(self._comparisons)

    def plot(self, ax: "Sequence[Axes] | None" = None) -> "Sequence[Axes]":  # type: ignore[override]
        """Draw a panel for each distribution. Needs matplotlib, from the `plot` extra.

        Args:
            ax: Axes for each panel. By default, new ones.

        Returns:
            The axes.
        """
        panels = figures.new_panels(len(self)) if ax is None else list(np.ravel(cast(Any, ax)))
        if len(panels) != len(self):
            raise ValueError(f"`ax` needs axes for each of {list(self)}; got {len(panels)}.")
        for panel, (name, comparison) in zip(panels, self.items(), strict=True):
            is_of_terms = comparison.values.dtype.kind == "U"
            draw = figures.standardized_envelope if is_of_terms else figures.envelope
            draw(panel, name, *comparison)
        panels[0].legend()
        return panels

    def _tables(self) -> Iterator[TextTable]:
        for name, comparison in self.items():
            columns = {
                "observed": comparison.observed,
                "least": comparison.draws.min(0),
                "mean": comparison.draws.mean(0),
                "most": comparison.draws.max(0),
                "p-value": comparison.p_value,
            }
            numbers = np.column_stack(list(columns.values()))
            rows = [
                [value if isinstance(value, str) else f"{value:g}", *(f"{x:.4g}" for x in row)]
                for value, row in zip(comparison.values, numbers, strict=True)
            ]
            yield TextTable(f"Goodness of fit: {name}", (name, *columns), rows)


def compare_with_draws(
    key: Key, model: ERGM, graph: Bools, missing: Bools, num_draws: int, chosen: ChosenStatistics
) -> GoodnessOfFit:
    """Compare a graph's distributions and statistics with those of a model's draws.

    Where dyads are missing, the observed counts are means over the model's ways to fill them in.
    """
    seed = stream(key)
    drawn = _measure(
        _drawn_graphs(branch(seed, 0), model, graph, num_draws), num_draws, model.kind, chosen
    )
    if missing.any():
        filling = within(model, space_of(model).filling(graph, missing))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model is degenerate")  # these may all be empty
            fillings = _drawn_graphs(branch(seed, 1), filling, graph, num_draws)
            observed = _measure(fillings, num_draws, model.kind, chosen)
    else:
        observed = _measure([graph], 1, model.kind, chosen)

    comparisons = {}
    for title, of_draws in drawn.items():
        if title in chosen.terms:
            names = np.array(chosen.terms[title].names)
            comparisons[title] = Comparison(names, observed[title].mean(0), of_draws)
        else:
            comparisons[title] = _compare(observed[title], of_draws)
    return GoodnessOfFit(comparisons)


def _drawn_graphs(seed: Seed, model: ERGM, start: Bools, num_draws: int) -> Iterator[Bools]:
    """Yield the draws, of which only so many are in memory at a time."""
    batch_size = max(_MOST_CELLS_AT_ONCE // start.size, 1)
    for first in range(0, check_count("num_draws", num_draws), batch_size):
        count = min(batch_size, num_draws - first)
        yield from np.asarray(model.sample(branch(seed, first), count, start=start).values)


def _measure(
    graphs: Iterable[Bools], num_graphs: int, kind: Kind, chosen: ChosenStatistics
) -> dict[str, HostArray]:
    """Return a (graph, value) table for each panel."""
    tables = collections.defaultdict(list)
    distributions = dict.fromkeys(chosen.distributions)
    with progress(num_graphs, unit="graphs") as report:
        for number, graph in enumerate(graphs, 1):
            sparse_graph = SparseGraph.of(graph, kind)
            for distribution in distributions:
                tables[distribution.title].append(distribution.counts_in(sparse_graph))
            for title, terms in chosen.terms.items():
                tables[title].append(np.asarray(terms.statistics(graph), float))
            report(number)
    return {title: np.array(rows) for title, rows in tables.items()}


def _compare(observed: Ints, drawn: Ints) -> Comparison:
    """Compare two (graph, value) tables of counts, over the range of values that occur."""
    num_finite = observed.shape[1] - 1
    values = np.append(np.arange(num_finite, dtype=float), np.inf)
    shown = np.flatnonzero(observed.any(0) | drawn.any(0))
    finite = shown[shown < num_finite]
    if len(finite):
        shown = np.union1d(shown, np.arange(finite[0], finite[-1]))
    return Comparison(values[shown], observed.mean(0)[shown], drawn[:, shown])
