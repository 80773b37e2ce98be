"""A graph's statistics, by the terms' names."""

import collections

import numpy as np

from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.tracing import entry_point
from jaxsamp.graphs.formulas.node_table import Attributes
from jaxsamp.graphs.terms.term import Terms
from jaxsamp.inference.ergm_fit.problem import model_for_data


@entry_point
def graph_statistics(
    graph: MatrixLike,
    terms: Terms,
    *,
    attributes: Attributes | None = None,
    directed: bool = False,
    loops: bool = False,
    bipartite: int | None = None,
) -> dict[str, float]:
    """Compute the statistics of one graph, as statnet's `summary` gives them.

    Args:
        graph: The data. A graph object, or a labelled matrix that knows its kind, sets `directed`
            and `bipartite` by itself.
        terms: A list of terms from `jaxsamp.terms`, or a formula in statnet's notation.
        attributes: For a formula: values by the attribute's name, as a dict or a node table. A
            graph object's own are there already.
        directed: Whether ties have a direction.
        loops: Whether a node may be tied to itself.
        bipartite: The number of nodes on the first side.

    Returns:
        Each term's statistic by its name, in their order. A name that repeats is numbered.

    Examples:
        >>> graph_statistics(js.datasets.florentine_marriages(), "edges + degree(1:2)")
        {'edges': 20.0, 'degree1': 4.0, 'degree2': 2.0}
    """
    model, cells, missing = model_for_data(graph, terms, attributes, directed, loops, bipartite)
    if missing.any():
        warn("Some of the graph's edges are marked `na`, as not observed. They count as absent.")
    values = np.asarray(model.statistics(cells), float).tolist()
    times_seen = collections.Counter[str]()
    by_name = {}
    for name, value in zip(model.names, values, strict=True):
        times_seen[name] += 1
        label = name if times_seen[name] == 1 else f"{name} {times_seen[name]}"
        by_name[label] = value
    return by_name
