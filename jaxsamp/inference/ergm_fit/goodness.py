"""Goodness of fit: a graph's degrees, shared partners and distances, against a model's draws."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from jaxsamp.core.aliases import Bools, Floats, HostArray, Ints, Kind
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.streams import Key, branch, stream
from jaxsamp.graphs.ergm import ERGM, within
from jaxsamp.graphs.graph_model import space_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(NamedTuple):
    """How often each value of one distribution occurs, in the data and in each draw."""

    values: Floats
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
        panels = figures.new_panels(len(self)) if ax is None else ax
        for panel, (name, comparison) in zip(panels, self.items(), strict=True):
            figures.envelope(panel, name, *comparison)
        panels[0].legend()
        return panels

    def _tables(self) -> Iterator[TextTable]:
        for name, comparison in self.items():
            columns = {
                name: comparison.values,
                "observed": comparison.observed,
                "least": comparison.draws.min(0),
                "mean": comparison.draws.mean(0),
                "most": comparison.draws.max(0),
                "p-value": comparison.p_value,
            }
            numbers = np.column_stack(list(columns.values()))
            rows = [[f"{number:.4g}" for number in row] for row in numbers]
            yield TextTable(f"Goodness of fit: {name}", tuple(columns), rows)


def compare_with_draws(
    key: Key, model: ERGM, graph: Bools, missing: Bools, num_draws: int
) -> GoodnessOfFit:
    """Compare a graph's distributions with those of a model's draws.

    Where dyads are missing, the observed counts are means over the model's ways to fill them in.
    """
    seed = stream(key)
    draws = np.asarray(model.sample(branch(seed, 0), num_draws, start=graph).values)
    data = graph[None]
    if missing.any():
        filling = within(model, space_of(model).filling(graph, missing))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model is degenerate")  # these may all be empty
            data = np.asarray(filling.sample(branch(seed, 1), num_draws, start=graph).values)
    of_data = [_distributions(each, model.kind) for each in data]
    of_draws = [_distributions(each, model.kind) for each in draws]
    comparisons = {}
    for name in of_data[0]:
        observed = np.array([counts[name] for counts in of_data])
        drawn = np.array([counts[name] for counts in of_draws])
        comparisons[name] = _compare(observed, drawn)
    return GoodnessOfFit(comparisons)


def _compare(observed: Ints, drawn: Ints) -> Comparison:
    """Compare two (graph, value) tables of counts, over the range of values that occur."""
    num_finite = observed.shape[1] - 1
    values = np.append(np.arange(num_finite, dtype=float), np.inf)
    shown = np.flatnonzero(observed.any(0) | drawn.any(0))
    finite = shown[shown < num_finite]
    if len(finite):
        shown = np.union1d(shown, np.arange(finite[0], finite[-1]))
    return Comparison(values[shown], observed.mean(0)[shown], drawn[:, shown])


def _distributions(graph: Bools, kind: Kind) -> dict[str, Ints]:
    """Count how often each degree, number of shared partners and distance occurs in one graph."""
    from scipy.sparse import csgraph  # slow to import

    matrix = graph.astype(np.float32)
    values = {}
    if kind == "bipartite":
        values["first-side degree"] = matrix.sum(1)
        values["second-side degree"] = matrix.sum(0)
        values["dyadwise shared partners"] = np.concatenate(
            [_shared_by_rows(matrix), _shared_by_rows(matrix.T)]
        )
        rows, cols = matrix.shape
        matrix = np.pad(matrix, ((0, cols), (rows, 0)))  # square, over the nodes of both sides
    else:
        np.fill_diagonal(matrix, 0)
        if kind == "undirected":
            values["degree"] = matrix.sum(1)
            ties = np.triu(matrix) > 0
        else:
            values["out-degree"] = matrix.sum(1)
            values["in-degree"] = matrix.sum(0)
            ties = matrix > 0
        values["edgewise shared partners"] = (matrix @ matrix)[ties]
    distances = csgraph.shortest_path(matrix, directed=kind == "directed", unweighted=True)
    each_pair_once = distances if kind == "directed" else np.triu(distances)
    values["geodesic distance"] = distances[each_pair_once > 0]
    last_bin = len(matrix)  # for the pairs with no path
    return {
        name: np.bincount(np.minimum(each, last_bin).astype(int), minlength=last_bin + 1)
        for name, each in values.items()
    }


def _shared_by_rows(matrix: HostArray) -> HostArray:
    """Return the number of columns that each pair of rows shares."""
    shared: HostArray = matrix @ matrix.T
    return shared[np.triu_indices(len(matrix), 1)]
