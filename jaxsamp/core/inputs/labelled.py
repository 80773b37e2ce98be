"""A matrix with its names, and its conversions to pandas, SciPy, networkx and igraph."""

import dataclasses
import os
import sys
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxsamp.core.aliases import HostArray, Kind, Shape
from jaxsamp.core.display import figures
from jaxsamp.core.display.csv_export import write_csv
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable

if TYPE_CHECKING:
    import igraph
    import networkx
    import pandas
    from matplotlib.axes import Axes
    from scipy import sparse

_SHOWN = 8
_SHOWN_LETTERS = 16


Names: TypeAlias = tuple[Hashable, ...]


class Positions(tuple[Hashable, ...]):
    """pandas's default index, 0 to n − 1, which says where a line is and not which it is."""


class Labels(NamedTuple):
    """The names of a matrix's rows and columns, and its kind, as far as they are known."""

    rows: Names | None = None
    cols: Names | None = None
    kind: Kind | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledMatrix(Displayed):
    """A matrix of ones or of counts, with its names. It can be passed wherever an array can.

    Attributes:
        values: The matrix, as bools or as int32 counts. It is a NumPy array, or a SciPy sparse one
            if it came from edges that are past the size limit or were drawn as such.
        row_labels: The rows' names, or `None`.
        col_labels: The columns' names, or `None`.
        kind: `"bipartite"`, `"directed"` or `"undirected"`, where that is known.
        notes: If it was read from a file, sentences that say how: the layout, the header, and what
            was left out.
    """

    values: "Cells"
    row_labels: Names | None = None
    col_labels: Names | None = None
    kind: Kind | None = None
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        return self.values.shape

    @property
    def T(self) -> "LabelledMatrix":
        """The transpose, with its labels."""
        return LabelledMatrix(
            self.values.T, self.col_labels, self.row_labels, self.kind, self.notes
        )

    def __gt__(self, least: float) -> "LabelledMatrix":
        """`counts > 0` gives the presences, with the same labels."""
        return dataclasses.replace(self, values=self.values > least)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> HostArray:
        values = self.values.toarray() if hasattr(self.values, "toarray") else self.values
        return np.array(values, dtype=dtype, copy=copy)

    def to_scipy(self) -> "sparse.csr_array":
        """Convert to SciPy.

        Returns:
            A CSR array of int32, without the labels.
        """
        from scipy import sparse

        return sparse.csr_array(self.values, dtype=np.int32)

    def to_pandas(self) -> "pandas.DataFrame":
        """Convert to pandas.

        Returns:
            A frame of whole numbers under the labels, or under numbers if there are none.
        """
        import pandas

        rows, cols = self._names()
        index = pandas.Index(rows, tupleize_cols=False)
        columns = pandas.Index(cols, tupleize_cols=False)
        return pandas.DataFrame(np.asarray(self, int), index, columns)

    def to_networkx(self) -> "networkx.Graph":
        """Convert to networkx.

        Returns:
            A graph or a digraph. Unless the matrix is known to be a graph's own, its rows and
            columns are two sides, marked by the node attribute `bipartite`. Counts become the
            edges' `weight`.
        """
        import networkx

        nodes, edges = self._graph()
        graph = networkx.DiGraph() if self.kind == "directed" else networkx.Graph()
        graph.add_nodes_from(nodes)
        if self._two_sided:
            sides = {node: int(place >= self.shape[0]) for place, node in enumerate(nodes)}
            networkx.set_node_attributes(graph, sides, "bipartite")
        pairs = [(nodes[i], nodes[j]) for i, j in edges]
        graph.add_edges_from(pairs)
        if has_counts(self):
            networkx.set_edge_attributes(
                graph, dict(zip(pairs, self._weights(), strict=True)), "weight"
            )
        return graph

    def to_igraph(self) -> "igraph.Graph":
        """Convert to igraph.

        Returns:
            A graph with the labels as `name`. Unless the matrix is known to be a graph's own, its
            rows and columns are two sides, marked by `type`. Counts become the edges' `weight`.
        """
        import igraph

        nodes, edges = self._graph()
        graph = igraph.Graph(len(nodes), edges, directed=self.kind == "directed")
        if self.row_labels is not None:
            graph.vs["name"] = nodes
        if self._two_sided:
            graph.vs["type"] = [place >= self.shape[0] for place in range(len(nodes))]
        if has_counts(self):
            graph.es["weight"] = self._weights()
        return graph

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the matrix with its labels, which a spreadsheet will not run as formulas.

        Args:
            path: The file.
        """
        rows, cols = self._names()
        table: list[list[object]] = [["", *map(str, cols)]]
        for name, line in zip(rows, np.asarray(self, int).tolist(), strict=True):
            table.append([str(name), *line])
        write_csv(path, table)

    @property
    def _two_sided(self) -> bool:
        return self.kind not in ("directed", "undirected")

    def _names(self) -> tuple[list[Hashable], list[Hashable]]:
        """Return the rows' and the columns' labels, or their numbers where they have none."""
        num_rows, num_cols = self.shape
        rows = range(num_rows) if self.row_labels is None else self.row_labels
        cols = range(num_cols) if self.col_labels is None else self.col_labels
        return list(rows), list(cols)

    def _graph(self) -> tuple[list[Hashable], list[list[int]]]:
        rows, cols = self._names()
        edges = np.transpose(self.values.nonzero())
        nodes = rows
        if self.kind == "undirected":
            edges = edges[edges[:, 0] <= edges[:, 1]]
        if self._two_sided:
            if set(rows) & set(cols):
                rows = [("row", name) for name in rows]
                cols = [("col", name) for name in cols]
            nodes = rows + cols
            edges = edges + np.array([0, len(rows)])
        if len(set(nodes)) < len(nodes):
            raise ValueError("Two lines share a label, so a graph would merge them. Rename one.")
        return nodes, edges.tolist()

    def _weights(self) -> list[int]:
        """Return the count of each edge that `_graph` lists."""
        rows, cols = self.values.nonzero()
        is_listed = (rows <= cols) | (self.kind != "undirected")
        return [int(count) for count in self.values[rows[is_listed], cols[is_listed]]]

    def _draw(self, ax: "Axes") -> None:
        scale = "count" if has_counts(self) else None
        labels = (self.row_labels, self.col_labels)
        figures.heat_map(ax, self, scale, labels, logarithmic=has_counts(self))

    def _tables(self) -> Iterator[TextTable]:
        row_names, col_names = self._names()
        rows = [str(name)[:_SHOWN_LETTERS] for name in row_names[:_SHOWN]]
        cols = [str(name)[:_SHOWN_LETTERS] for name in col_names[:_SHOWN]]
        corner = np.asarray(LabelledMatrix(self.values[:_SHOWN, :_SHOWN]), int)
        size = " × ".join(f"{length:,}" for length in self.shape)
        title = f"{size} {self.kind or '0/1'} matrix, {contents_in_words(self)}"
        if has_counts(self):
            title = f"{size} table, {contents_in_words(self)}"
        body = [[name, *map(str, line)] for name, line in zip(rows, corner, strict=True)]
        footer = ["  …"] if max(self.shape) > _SHOWN else []
        yield TextTable(title, ["", *cols], body, footer)


def labels_of(matrix: LabelledMatrix) -> Labels:
    return Labels(matrix.row_labels, matrix.col_labels, matrix.kind)


def has_counts(matrix: LabelledMatrix) -> bool:
    """Tell whether any cell is above 1."""
    return matrix.values.dtype.kind in "iuf" and bool(matrix.values.max() > 1)


def contents_in_words(matrix: LabelledMatrix) -> str:
    if not has_counts(matrix):
        return f"{matrix.values.sum():,} ones"
    return f"{matrix.values.sum():,} counts in {(matrix.values > 0).sum():,} cells"


def is_sparse(values: object) -> bool:
    """Return whether it is a SciPy sparse matrix. If it is, SciPy has been imported already."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(values))


class _SparseMatrix(Protocol):
    def toarray(self) -> object: ...


class _GraphLike(Protocol):
    """A networkx or an igraph graph."""

    def is_directed(self) -> bool: ...


Cells: TypeAlias = "HostArray | sparse.csr_array"
# Anything that is a matrix. A pandas frame counts as an array.
MatrixLike: TypeAlias = ArrayLike | LabelledMatrix | _SparseMatrix | _GraphLike
