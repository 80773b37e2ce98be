"""A matrix with its names, and the way to and from pandas, SciPy, networkx and igraph."""

import dataclasses
import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsamp.core.display.tables import Displayed, TextTable, write_csv

_SHOWN = 8


class Labels(NamedTuple):
    rows: tuple[Any, ...] | None = None
    cols: tuple[Any, ...] | None = None
    kind: str | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledMatrix(Displayed):
    """A 0/1 matrix with its names. It can be passed wherever an array can.

    Attributes:
        values: The matrix, as bools: a NumPy array, or a SciPy sparse one if it came from edges
            that are past the size limit or were drawn as such.
        row_labels, col_labels: The names, or `None` where there are none.
        kind: `"bipartite"`, `"directed"` or `"undirected"`, where that is known.
    """

    values: Any
    row_labels: tuple[Any, ...] | None = None
    col_labels: tuple[Any, ...] | None = None
    kind: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def T(self) -> "LabelledMatrix":
        return LabelledMatrix(self.values.T, self.col_labels, self.row_labels, self.kind)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        values = self.values.toarray() if is_sparse(self.values) else self.values
        return np.array(values, dtype=dtype, copy=copy)

    def to_scipy(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.values, dtype=np.int32)

    def to_pandas(self) -> Any:
        import pandas

        rows, cols = (pandas.Index(x, tupleize_cols=False) for x in self._names())
        return pandas.DataFrame(np.asarray(self, int), rows, cols)

    def to_networkx(self) -> Any:
        """Unless it is known to be a graph's own matrix, the rows and columns are two sides."""
        import networkx

        (nodes, edges), graph = self._graph(), networkx.Graph()
        if self.kind == "directed":
            graph = networkx.DiGraph()
        graph.add_nodes_from(nodes)
        if self._two_sided:
            sides = {node: int(place >= self.shape[0]) for place, node in enumerate(nodes)}
            networkx.set_node_attributes(graph, sides, "bipartite")
        graph.add_edges_from((nodes[i], nodes[j]) for i, j in edges)
        return graph

    def to_igraph(self) -> Any:
        import igraph

        nodes, edges = self._graph()
        graph = igraph.Graph(len(nodes), edges, directed=self.kind == "directed")
        if self.row_labels is not None:
            graph.vs["name"] = nodes
        if self._two_sided:
            graph.vs["type"] = [place >= self.shape[0] for place in range(len(nodes))]
        return graph

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Labels are written so that a spreadsheet does not run them as formulas."""
        rows, cols = ([str(name) for name in names] for names in self._names())
        lines = zip(rows, np.asarray(self, int).tolist(), strict=True)
        write_csv(path, [["", *cols], *([name, *line] for name, line in lines)])

    @property
    def _labels(self) -> Labels:
        return Labels(self.row_labels, self.col_labels, self.kind)

    @property
    def _two_sided(self) -> bool:
        return self.kind not in ("directed", "undirected")

    def _names(self) -> list[list[Any]]:
        given = zip((self.row_labels, self.col_labels), self.shape, strict=True)
        return [list(range(size) if names is None else names) for names, size in given]

    def _graph(self) -> tuple[list[Any], list[list[int]]]:
        (rows, cols), (i, j) = self._names(), self.values.nonzero()
        if not self._two_sided:
            nodes, edges = rows, np.c_[i, j][(i <= j) | (self.kind == "directed")]
        elif set(rows) & set(cols):
            nodes, edges = (
                [("row", x) for x in rows] + [("col", x) for x in cols],
                np.c_[i, j + len(rows)],
            )
        else:
            nodes, edges = rows + cols, np.c_[i, j + len(rows)]
        if len(set(nodes)) < len(nodes):
            raise ValueError("Two lines share a label, so a graph would merge them. Rename one.")
        return nodes, edges.tolist()

    def _tables(self) -> Iterator[TextTable]:
        rows, cols = ([str(name)[:16] for name in names[:_SHOWN]] for names in self._names())
        corner = np.asarray(LabelledMatrix(self.values[:_SHOWN, :_SHOWN]), int)
        size = " × ".join(f"{length:,}" for length in self.shape)
        title = f"{size} {self.kind or '0/1'} matrix, {self.values.sum():,} ones"
        body = [[name, *map(str, line)] for name, line in zip(rows, corner, strict=True)]
        yield TextTable(title, ["", *cols], body, ["  …"] * (max(self.shape) > _SHOWN))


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


def is_sparse(values: object) -> bool:
    """Whether it is a SciPy sparse matrix. If it is, SciPy has been imported already."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(values))


def index_of(values: Any) -> tuple[Any, ...] | None:
    """The labels of a pandas series."""
    return tuple(values.index) if hasattr(values, "iloc") else None


def from_pairs(pairs: Any, shape: tuple[int, ...], mirror: bool) -> Any:
    """A sparse matrix that counts how often each (row, column) is listed."""
    from scipy import sparse

    i, j = np.reshape(np.asarray(pairs, np.int64), (-1, 2)).T
    if mirror:
        i, j = np.r_[i, j[i != j]], np.r_[j, i[i != j]]
    return sparse.csr_array((np.ones(len(i), np.int32), (i, j)), shape=shape)


def _from_graph(size: int, edges: Any, names: Any, sides: Any, directed: bool) -> LabelledMatrix:
    """Edge weights are not read. Nodes that all have a side, 0 or 1, make a bipartite matrix."""
    counts = from_pairs(edges, (size, size), mirror=not directed)
    if directed or sides is None or set(sides) != {0, 1}:
        labels = None if names is None else tuple(names)
        return LabelledMatrix(counts, labels, labels, "directed" if directed else "undirected")
    first, second = (np.flatnonzero(np.array(sides) == side) for side in (0, 1))
    across = counts[first][:, second]
    if across.sum() < len(edges):
        raise ValueError(
            "The graph's nodes are marked with two sides, but an edge lies within one."
        )
    rows, cols = (None if names is None else tuple(names[i] for i in x) for x in (first, second))
    return LabelledMatrix(across, rows, cols, "bipartite")
