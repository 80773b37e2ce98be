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
    """How often each value occurs."""

    values: Floats
    observed: Floats
    draws: HostArray  # (draw, value)

    @property
    def p_value(self) -> Floats:
        """Twice the smaller tail, for each value."""
        tails = (self.draws >= self.observed).sum(0), (self.draws <= self.observed).sum(0)
        return cast(Floats, np.minimum(2 * (np.minimum(*tails) + 1) / (len(self.draws) + 1), 1))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Displayed, Mapping[str, Comparison]):
    """Maps each distribution's name to its `values`, `observed`, `draws` and `p_value`."""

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
        for name, found in self.items():
            summary = found.draws.min(0), found.draws.mean(0), found.draws.max(0)
            rows = np.c_[found.values, found.observed, *summary, found.p_value]
            header = name, "observed", "least", "mean", "most", "p-value"
            yield TextTable(
                f"Goodness of fit: {name}", header, [[f"{x:.4g}" for x in row] for row in rows]
            )


def compare_with_draws(
    key: Key, model: ERGM, graph: Bools, missing: Bools, num_draws: int
) -> GoodnessOfFit:
    """Where dyads are missing, the observed counts are means over the model's ways to fill them."""
    seed = stream(key)
    data = graph[None]
    draws = np.asarray(model.sample(branch(seed, 0), num_draws, start=graph).values)
    if missing.any():
        filling = within(model, space_of(model).filling(graph, missing))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model is degenerate")  # these may all be empty
            data = np.asarray(filling.sample(branch(seed, 1), num_draws, start=graph).values)
    counts = [[_distributions(y, model.kind) for y in graphs] for graphs in (data, draws)]
    comparisons = {}
    for name in counts[0][0]:
        observed, drawn = (np.array([each[name] for each in part]) for part in counts)
        values = np.append(np.arange(observed.shape[1] - 1.0), np.inf)
        seen = np.flatnonzero(observed.any(0) | drawn.any(0))
        finite = seen[seen < len(values) - 1]
        shown = np.union1d(seen, np.arange(finite[0], finite[-1])) if len(finite) else seen
        comparisons[name] = Comparison(values[shown], observed.mean(0)[shown], drawn[:, shown])
    return GoodnessOfFit(comparisons)


def _distributions(graph: Bools, kind: Kind) -> dict[str, Ints]:
    from scipy.sparse import csgraph

    y = graph.astype(np.float32)
    if kind == "bipartite":
        found = {"first-side degree": y.sum(1), "second-side degree": y.sum(0)}
        pairs = [(x @ x.T)[np.triu_indices(len(x), 1)] for x in (y, y.T)]
        found["dyadwise shared partners"] = np.concatenate(pairs)
        y = np.pad(y, ((0, y.shape[1]), (len(y), 0)))
    else:
        np.fill_diagonal(y, 0)
        if kind == "undirected":
            found = {"degree": y.sum(1)}
            ties = np.triu(y) > 0
        else:
            found = {"out-degree": y.sum(1), "in-degree": y.sum(0)}
            ties = y > 0
        found["edgewise shared partners"] = (y @ y)[ties]
    distances = csgraph.shortest_path(y, directed=kind == "directed", unweighted=True)
    each_pair_once = distances if kind == "directed" else np.triu(distances)
    found["geodesic distance"] = distances[each_pair_once > 0]
    size = len(y)  # the last bin is for the pairs with no path
    return {
        name: np.bincount(np.minimum(x, size).astype(int), minlength=size + 1)
        for name, x in found.items()
    }
