"""From pandas, SciPy, networkx and igraph objects to a `LabelledMatrix`, without importing them."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Shape
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names

if TYPE_CHECKING:
    from scipy import sparse


def adapt(matrix: Any) -> LabelledMatrix:
    """Take the labels and the kind out of a familiar object. The values are not checked here."""
    if isinstance(matrix, LabelledMatrix):
        return matrix
    if hasattr(matrix, "columns") and hasattr(matrix, "index"):
        return LabelledMatrix(matrix.to_numpy(), tuple(matrix.index), tuple(matrix.columns))
    if hasattr(matrix, "get_edgelist"):
        attributes = matrix.vs.attributes()
        names = matrix.vs["name"] if "name" in attributes else None
        sides = matrix.vs["type"] if "type" in attributes else None
        return _from_graph(
            matrix.vcount(), matrix.get_edgelist(), names, sides, matrix.is_directed()
        )
    if hasattr(matrix, "adj") and hasattr(matrix, "is_directed"):
        place = {node: number for number, node in enumerate(matrix)}
        edges = [(place[tail], place[head]) for tail, head in matrix.edges()]
        sides = [side for _, side in matrix.nodes(data="bipartite")]
        return _from_graph(len(place), edges, list(place), sides, matrix.is_directed())
    return LabelledMatrix(matrix)


def index_of(values: object) -> Names | None:
    """The labels of a pandas series."""
    is_series = hasattr(values, "iloc") and hasattr(values, "index")
    return tuple(values.index) if is_series else None  # type: ignore[attr-defined]


def from_pairs(pairs: ArrayLike, shape: Shape, mirror: bool) -> "sparse.csr_array":
    """A sparse matrix that counts how often each (row, column) is listed."""
    from scipy import sparse

    i, j = np.reshape(np.asarray(pairs, np.int64), (-1, 2)).T
    if mirror:
        i, j = np.r_[i, j[i != j]], np.r_[j, i[i != j]]
    return sparse.csr_array((np.ones(len(i), np.int32), (i, j)), shape=shape)


def _from_graph(
    size: int,
    edges: Sequence[tuple[int, int]],
    names: Sequence[Hashable] | None,
    sides: Sequence[Hashable] | None,
    directed: bool,
) -> LabelledMatrix:
    """Edge weights are not read. Nodes that all have a side, 0 or 1, make a bipartite matrix."""
    counts = from_pairs(edges, (size, size), mirror=not directed)
    if directed or sides is None or set(sides) != {0, 1}:
        labels = None if names is None else tuple(names)
        return LabelledMatrix(counts, labels, labels, "directed" if directed else "undirected")
    first, second = (np.flatnonzero(np.array(sides) == side).tolist() for side in (0, 1))
    across = counts[first][:, second]
    if across.sum() < len(edges):
        raise ValueError(
            "The graph's nodes are marked with two sides, but an edge lies within one."
        )
    rows, cols = (None if names is None else tuple(names[i] for i in x) for x in (first, second))
    return LabelledMatrix(across, rows, cols, "bipartite")
