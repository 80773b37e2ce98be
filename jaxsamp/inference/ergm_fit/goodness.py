"""Goodness of fit: a graph's degrees, shared partners and distances, against a model's draws."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxsamp.core.display.tables import Displayed, TextTable
from jaxsamp.core.inputs.matrices import Bools, Floats
from jaxsamp.core.streams import branch, stream
from jaxsamp.graphs.ergm import ERGM


class Comparison(NamedTuple):
    """How often each value occurs."""

    values: Floats
    observed: Floats
    draws: Floats  # (draw, value)

    @property
    def p_value(self) -> Floats:
        """Twice the smaller tail, for each value."""
        tails = (self.draws >= self.observed).sum(0), (self.draws <= self.observed).sum(0)
        return np.minimum(2 * (np.minimum(*tails) + 1) / (len(self.draws) + 1), 1)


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

    def _tables(self) -> Iterator[TextTable]:
        for name, found in self.items():
            summary = found.draws.min(0), found.draws.mean(0), found.draws.max(0)
            rows = np.c_[found.values, found.observed, *summary, found.p_value]
            header = name, "observed", "least", "mean", "most", "p-value"
            yield TextTable(
                f"Goodness of fit: {name}", header, [[f"{x:.4g}" for x in row] for row in rows]
            )


def compare(key: Array, model: ERGM, graph: Bools, missing: Bools, num_draws: int) -> GoodnessOfFit:
    """Where dyads are missing, the observed counts are means over the model's ways to fill them."""
    seed, data = stream(key), graph[None]
    draws = np.asarray(model.sample(branch(seed, 0), num_draws, start=graph).values)
    if missing.any():
        space = model._space.filling(graph, missing)
        filling = model.with_coef(model.coef)._set(_space=space)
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


def _distributions(graph: Bools, kind: str) -> dict[str, Any]:
    from scipy.sparse import csgraph

    y = graph.astype(np.float32)
    if kind == "bipartite":
        found = {"first-side degree": y.sum(1), "second-side degree": y.sum(0)}
        pairs = [(x @ x.T)[np.triu_indices(len(x), 1)] for x in (y, y.T)]
        found["dyadwise shared partners"] = np.concatenate(pairs)
        y = np.pad(y, ((0, y.shape[1]), (len(y), 0)))
    else:
        np.fill_diagonal(y, 0)
        found = (
            {"degree": y.sum(1)}
            if kind == "undirected"
            else {"out-degree": y.sum(1), "in-degree": y.sum(0)}
        )
        found["edgewise shared partners"] = (y @ y)[(np.triu(y) if kind == "undirected" else y) > 0]
    distances = csgraph.shortest_path(y, directed=kind == "directed", unweighted=True)
    found["geodesic distance"] = distances[
        (distances if kind == "directed" else np.triu(distances)) > 0
    ]
    size = len(y)  # the last bin is for the pairs with no path
    return {
        name: np.bincount(np.minimum(x, size).astype(int), minlength=size + 1)
        for name, x in found.items()
    }
