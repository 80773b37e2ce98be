"""From pandas, SciPy, networkx and igraph objects to a `LabelledMatrix`, without importing them."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Bools, Kind, Shape
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names, Positions

if TYPE_CHECKING:
    from scipy import sparse


class GraphObject(NamedTuple):
    """What is read from a networkx or an igraph graph."""

    size: int
    edges: Sequence[tuple[int, int]]
    names: Sequence[Hashable] | None
    # Two node attributes that may mark sides: its own package's, and then the other's.
    side_marks: Sequence[Sequence[Hashable]]
    directed: bool
    unobserved: Sequence[tuple[int, int]] = ()  # the edges that are marked `na`, as in statnet
    weights: ArrayLike | None = None  # of the edges, which otherwise count as 1


def adapt(matrix: Any, kind: Kind | None = None) -> LabelledMatrix:
    """Take the labels and the kind out of a familiar object. The values are not checked here.

    If `kind` is a one-mode graph's, a graph's sides are not read.
    """
    if isinstance(matrix, LabelledMatrix):
        return matrix
    if hasattr(matrix, "columns") and hasattr(matrix, "index"):
        return LabelledMatrix(matrix.to_numpy(), _names(matrix.index), _names(matrix.columns))
    graph = as_graph_object(matrix)
    if graph is None:
        return LabelledMatrix(matrix)
    if graph.unobserved:
        warn(
            f"{len(graph.unobserved):,} of the graph's edges are marked `na`, as not observed. "
            f"They "
            "are taken as absent here. Only fit_ergm can treat them as missing."
        )
    return from_graph(graph, kind)


def with_unobserved(matrix: Any, kind: Kind | None) -> tuple[LabelledMatrix, LabelledMatrix | None]:
    """Do as `adapt` does, and also return the mask of a graph's edges that are marked `na`."""
    graph = as_graph_object(matrix)
    if graph is None or not graph.unobserved:
        return adapt(matrix, kind), None
    return from_graph(graph, kind), unobserved_mask(graph, kind)


def unobserved_mask(graph: GraphObject, kind: Kind | None) -> LabelledMatrix:
    if from_graph(graph, kind).kind != "bipartite":
        graph = graph._replace(side_marks=())
    counts = from_graph(graph._replace(edges=graph.unobserved), kind)
    return dataclasses.replace(counts, values=counts.values > 0)


def marks_missing(value: object) -> bool:
    """Tell whether the value of an edge's attribute `na` is true."""
    return str(value).lower() in ("true", "t", "1", "1.0")


def node_numbers(matrix: Any) -> list[int]:
    """Return a graph object's nodes in its own order, if they are all whole numbers."""
    graph = as_graph_object(matrix)
    names = () if graph is None or graph.names is None else graph.names
    numbers = [int(name) for name in names if isinstance(name, int | np.integer)]
    return numbers if len(numbers) == len(names) else []


def has_interleaved_sides(matrix: Any) -> bool:
    """Return whether a two-mode graph's nodes are out of the order of rows, then columns."""
    graph = as_graph_object(matrix)
    second = None if graph is None else _second_side(graph)
    return second is not None and bool((second[:-1] > second[1:]).any())


def node_attributes(graph: Any, kind: Kind) -> dict[str, Any]:
    """Return a graph object's node attributes, each as a dict by node.

    If the nodes have no distinct names, each is a list in the model's order.
    """
    found = as_graph_object(graph)
    if found is None:
        return {}
    if hasattr(graph, "get_edgelist"):
        columns = {name: graph.vs[name] for name in graph.vs.attributes()}
    else:
        names = dict.fromkeys(name for _, values in graph.nodes(data=True) for name in values)
        columns = {name: _networkx_attribute(graph, name) for name in names}
    if found.names is not None and len(set(found.names)) == found.size:
        return {
            name: dict(zip(found.names, values, strict=True)) for name, values in columns.items()
        }
    is_second = _second_side(found) if kind == "bipartite" else None
    order = range(found.size) if is_second is None else is_second.argsort(stable=True)
    return {name: [values[node] for node in order] for name, values in columns.items()}


def edge_attributes(graph: Any) -> dict[str, list[Any]]:
    """Return a graph object's edge attributes, each as a list over the edges that were observed."""
    if hasattr(graph, "get_edgelist"):
        of_edges = [edge.attributes() for edge in graph.es]
    else:
        of_edges = [values for *_, values in graph.edges(data=True)]
    observed = [values for values in of_edges if not marks_missing(values.get("na"))]
    names = dict.fromkeys(name for values in observed for name in values)
    return {name: [values.get(name) for values in observed] for name in names}


def graph_attributes(graph: Any) -> dict[str, Any]:
    """Return the attributes that belong to a graph object as a whole."""
    if hasattr(graph, "get_edgelist"):
        return {name: graph[name] for name in graph.attributes()}
    return dict(graph.graph) if hasattr(graph, "adj") else {}


def index_of(values: object) -> Names | None:
    """Return the labels of a pandas series, or `None` for anything else."""
    is_series = hasattr(values, "iloc") and hasattr(values, "index")
    return _names(values.index) if is_series else None  # type: ignore[attr-defined]


def from_pairs(
    pairs: ArrayLike, shape: Shape, mirror: bool, weights: ArrayLike | None = None
) -> "sparse.csr_array":
    """Return a sparse matrix that counts each listed (row, column), or adds up its weights."""
    from scipy import sparse

    cells = np.reshape(np.asarray(pairs, np.int64), (-1, 2))
    amounts = np.ones(len(cells), np.int32) if weights is None else np.asarray(weights)
    if mirror:
        off_diagonal = cells[:, 0] != cells[:, 1]
        cells = np.concatenate([cells, cells[off_diagonal, ::-1]])
        amounts = np.concatenate([amounts, amounts[off_diagonal]])
    rows, cols = cells.T
    return sparse.csr_array((amounts, (rows, cols)), shape=shape)


def _names(index: Iterable[Hashable]) -> Names:
    names = tuple(index)
    return Positions(names) if names == tuple(range(len(names))) else names


def as_graph_object(graph: Any) -> GraphObject | None:
    """Read a networkx or an igraph graph, or return `None` for anything else.

    networkx marks sides by `bipartite` and igraph by `type`. Neither converts the other's mark.
    """
    if hasattr(graph, "get_edgelist"):
        values = {name: graph.vs[name] for name in graph.vs.attributes()}
        names = values.get("name", values.get("_nx_name"))
        side_marks = [values.get(name, ()) for name in ("type", "bipartite")]
        marks = graph.es["na"] if "na" in graph.es.attributes() else [None] * graph.ecount()
        edges, unobserved = _by_observation(graph.get_edgelist(), marks)
        return GraphObject(
            graph.vcount(), edges, names, side_marks, graph.is_directed(), unobserved
        )
    if hasattr(graph, "adj") and hasattr(graph, "is_directed"):
        place = {node: number for number, node in enumerate(graph)}
        listed = list(graph.edges(data="na"))
        pairs = [(place[tail], place[head]) for tail, head, _ in listed]
        edges, unobserved = _by_observation(pairs, [mark for *_, mark in listed])
        side_marks = [_networkx_attribute(graph, name) for name in ("bipartite", "type")]
        return GraphObject(
            len(place), edges, list(place), side_marks, graph.is_directed(), unobserved
        )
    return None


def _by_observation(
    pairs: list[tuple[int, int]], marks: Sequence[object]
) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Split edges into those that were observed, and those that are marked as missing."""
    if not any(marks):
        return pairs, []
    are_missing = list(map(marks_missing, marks))
    observed = [pair for pair, is_missing in zip(pairs, are_missing, strict=True) if not is_missing]
    return observed, list(itertools.compress(pairs, are_missing))


def _networkx_attribute(graph: Any, name: str) -> list[Any]:
    return [value for _, value in graph.nodes(data=name)]


def _second_side(graph: GraphObject) -> Bools | None:
    """Return a mask of the second side, if all nodes are marked 0 or 1 and all edges run across."""
    for sides in graph.side_marks:
        if all(np.isscalar(side) for side in sides) and set(sides) == {0, 1}:
            if all(sides[tail] != sides[head] for tail, head in graph.edges):
                return np.array(sides, bool)
            if sides is graph.side_marks[0] and not graph.directed:
                raise ValueError(
                    "The graph's nodes are marked with two sides, but an edge lies within one."
                )
    return None


def from_graph(graph: GraphObject, kind: Kind | None) -> LabelledMatrix:
    """Return a graph's matrix."""
    shape = (graph.size, graph.size)
    counts = from_pairs(graph.edges, shape, mirror=not graph.directed, weights=graph.weights)
    names = None if graph.names is None else tuple(graph.names)
    is_second = None if kind in ("directed", "undirected") else _second_side(graph)
    if is_second is not None:
        first = np.flatnonzero(~is_second)
        second = np.flatnonzero(is_second)
        across = counts[first][:, second]
        back = counts[second][:, first].T
        runs_both_ways = across.nnz and back.nnz and (across != back).nnz
        if not runs_both_ways:
            rows = names and tuple(names[node] for node in first)
            cols = names and tuple(names[node] for node in second)
            return LabelledMatrix(across if across.nnz else back.tocsr(), rows, cols, "bipartite")
        warn(
            "The digraph's nodes are marked with two sides, but its arcs run both ways, which one "
            "two-mode matrix cannot hold. It is taken as one-mode, so draws may have arcs within a "
            "side. To keep the sides make it undirected; otherwise say that it is directed."
        )
    return LabelledMatrix(counts, names, names, "directed" if graph.directed else "undirected")
