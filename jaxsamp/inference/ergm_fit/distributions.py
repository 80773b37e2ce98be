"""How often each degree, number of shared partners and distance occurs in one graph.

Each is a vector of counts from the value 0 up. Its last place is for the pairs with no path. The
graph is a sparse matrix, so the time follows its ties and its components, and not its dyads.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Ints, Kind

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NODES_AT_A_TIME = 128  # small components are searched together, up to about this many nodes


class SparseGraph(NamedTuple):
    """A graph without its loops."""

    ties: "csr_array"
    kind: Kind

    @classmethod
    def of(cls, cells: Bools, kind: Kind) -> "SparseGraph":
        from scipy import sparse  # slow to import

        i, j = np.divmod(np.flatnonzero(cells), cells.shape[1])
        is_kept = (i != j) | (kind == "bipartite")
        ends = (i[is_kept].astype(np.int32), j[is_kept].astype(np.int32))
        return cls(sparse.csr_array((np.ones(is_kept.sum(), np.int32), ends), cells.shape), kind)

    @property
    def num_nodes(self) -> int:
        return int(sum(self.ties.shape) if self.kind == "bipartite" else self.ties.shape[0])

    def tally(self, values: Ints, total: int | None = None, rest_at: int = 0) -> Ints:
        """Count the values. If there are fewer than `total`, the rest go to the place `rest_at`."""
        counts = np.bincount(values.astype(int), minlength=self.num_nodes + 1)
        if total is not None:
            counts[rest_at] += total - len(values)
        return counts


def _row_degrees(graph: SparseGraph) -> Ints:
    return graph.tally(graph.ties.sum(1))


def _column_degrees(graph: SparseGraph) -> Ints:
    return graph.tally(graph.ties.sum(0))


def _edgewise_partners(graph: SparseGraph) -> Ints:
    ties = graph.ties
    counts = graph.tally(((ties @ ties) * ties).data, ties.nnz)
    return counts // 2 if graph.kind == "undirected" else counts


def _dyadwise_partners(graph: SparseGraph) -> Ints:
    ties = graph.ties
    products = [ties @ ties.T, ties.T @ ties] if graph.kind == "bipartite" else [ties @ ties]
    counts = np.zeros(graph.num_nodes + 1, int)
    for product in products:
        shared = product.tocoo()
        size = shared.shape[0]
        counts += graph.tally(shared.data[shared.row != shared.col], size * (size - 1))
    return counts if graph.kind == "directed" else counts // 2


def _distances(graph: SparseGraph) -> Ints:
    from scipy import sparse
    from scipy.sparse import csgraph

    ties = graph.ties
    if graph.kind == "bipartite":
        ties = sparse.block_array([[None, ties], [ties.T, None]], format="csr")
    found = []
    for nodes in _whole_components(ties):
        part = ties if len(nodes) == graph.num_nodes else ties[nodes][:, nodes]
        distances = csgraph.shortest_path(part, "D", unweighted=True)
        found.append(distances[(distances > 0) & (distances < np.inf)])
    num_pairs = graph.num_nodes * (graph.num_nodes - 1)
    counts = graph.tally(np.concatenate(found), num_pairs, rest_at=-1)
    return counts if graph.kind == "directed" else counts // 2


def _whole_components(ties: "csr_array") -> Iterator[Ints]:
    """Yield the nodes in sets between which there is no tie."""
    from scipy.sparse import csgraph

    if ties.shape[0] <= _NODES_AT_A_TIME:
        yield np.arange(ties.shape[0])
        return
    _, component_of_node = csgraph.connected_components(ties, directed=False)
    set_of_component = np.bincount(component_of_node).cumsum() // _NODES_AT_A_TIME
    set_of_node = set_of_component[component_of_node]
    for number in np.unique(set_of_node):
        yield np.flatnonzero(set_of_node == number)


class Distribution(NamedTuple):
    """One family of counts that a fit can be checked against."""

    title: str
    kinds: tuple[Kind, ...]
    counts_in: Callable[[SparseGraph], Ints]


# By statnet's names.
DISTRIBUTIONS = {
    "degree": Distribution("degree", ("undirected",), _row_degrees),
    "odegree": Distribution("out-degree", ("directed",), _row_degrees),
    "idegree": Distribution("in-degree", ("directed",), _column_degrees),
    "b1degree": Distribution("first-side degree", ("bipartite",), _row_degrees),
    "b2degree": Distribution("second-side degree", ("bipartite",), _column_degrees),
    "espartners": Distribution(
        "edgewise shared partners", ("undirected", "directed"), _edgewise_partners
    ),
    "dspartners": Distribution(
        "dyadwise shared partners", ("undirected", "directed", "bipartite"), _dyadwise_partners
    ),
    "distance": Distribution(
        "geodesic distance", ("undirected", "directed", "bipartite"), _distances
    ),
}
