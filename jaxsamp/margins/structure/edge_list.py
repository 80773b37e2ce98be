"""A matrix as the list of its ones."""

import numpy as np
from numpy.typing import NDArray

from jaxsamp.core.aliases import AnyArray, Bools, Ints, Kind, Shape
from jaxsamp.core.inputs.labelled import Cells
from jaxsamp.core.padding import padded_length, power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.margins.structure.costs import TILE, ListKernel, list_kernel
from jaxsamp.margins.structure.distant import distant_edge_lists

_ORDER_EDGES = 2**18  # in all the shuffles of one list


@pytree
class EdgeList:
    """The ones, with an undirected edge once. Places from `count` on are padding.

    For the hashed chains the list is shuffled. For the sliced ones it goes line by line along the
    light side, heaviest line first. What it holds for each line is padded too.
    """

    pairs: AnyArray  # (edge, 2)
    orders: AnyArray  # (order, edge): shuffles of the places
    distant: AnyArray  # (list, edge, 2): other starts, for the pilot
    stuck: AnyArray  # the places that are known never to be exchanged
    twinned: AnyArray  # the arcs of a one-way triangle of three twins
    twins: AnyArray | None  # (node,): two of each such three name each other; the rest, themselves
    lines: RankedLines
    count: int = static()
    shape: Shape = static()
    kernel: ListKernel = static()

    @property
    def kind(self) -> Kind:
        return self.lines.kind

    @property
    def length(self) -> int:
        return len(self.pairs)

    def orders_for(self, num_chains: int) -> AnyArray:
        """(chain, edge). An edge's rivals depend on its place in the list, and a hub's edge keeps
        its place for long. If all chains began in one order, that would be a slow, hidden bias."""
        return self.orders[np.arange(num_chains) % len(self.orders)]

    @classmethod
    def of(cls, matrix: Cells, kind: Kind, *, free: AnyArray | None = None) -> "EdgeList":
        """`free` marks the cells that can change, where that is known."""
        rng, cells = np.random.default_rng(0), np.transpose(matrix.nonzero())
        rows, cols = (np.bincount(cells[:, side], minlength=matrix.shape[side]) for side in (0, 1))
        lines, kernel = RankedLines.of(rows, cols, kind), list_kernel(rows, cols, kind)
        sliced = kernel == "sliced"

        def arranged(pairs: Ints) -> Ints:
            if not sliced:
                return pairs[rng.permutation(len(pairs))]
            return pairs[lines.ranks[lines.light][pairs[:, lines.light]].argsort(stable=True)]

        pairs = arranged(pairs_of(matrix, kind))
        distant = [arranged(x) for x in distant_edge_lists(cells, matrix.shape, kind)]
        (i, j), count = pairs.T, len(pairs)
        stuck = _in_full_lines(rows, cols, i, j, kind) if free is None else ~np.asarray(free)[i, j]
        twins, twinned = None, np.zeros(count, bool)
        if kind == "directed":
            twins, twinned = _twin_triangles(rows, cols, i, j, len(lines.ranks[0]))

        length = padded_length(count, TILE if sliced else 16)
        num_orders = 1 if sliced else power_of_two(_ORDER_EDGES / length, 1, 2048)
        orders = np.tile(np.arange(length, dtype=np.int32), (num_orders, 1))
        orders[:, :count] = rng.permuted(orders[:, :count], axis=1)
        spare = 0, length - count
        return cls(
            pairs=np.pad(pairs, (spare, (0, 0))),
            orders=orders,
            distant=np.pad(np.array(distant, np.int32), ((0, 0), spare, (0, 0))),
            stuck=np.pad(stuck | twinned, spare, constant_values=True),
            twinned=np.pad(twinned, spare),
            twins=twins,
            lines=lines,
            count=count,
            shape=matrix.shape,
            kernel=kernel,
        )


def pairs_of(matrix: Cells, kind: Kind) -> NDArray[np.int32]:
    """(edge, 2), from a NumPy or a SciPy matrix."""
    pairs = np.transpose(matrix.nonzero()).astype(np.int32)
    return pairs[pairs[:, 0] < pairs[:, 1]] if kind == "undirected" else pairs


def _in_full_lines(rows: Ints, cols: Ints, i: Ints, j: Ints, kind: Kind) -> Bools:
    """The ones of a line that meets every line it could."""
    own_row, own_col = (0, 0) if kind == "bipartite" else (rows[j] > 0, cols[i] > 0)
    in_full_row: Bools = rows[i] + own_col == np.count_nonzero(cols)
    in_full_col: Bools = cols[j] + own_row == np.count_nonzero(rows)
    return in_full_row | in_full_col


def _twin_triangles(
    rows: Ints, cols: Ints, i: Ints, j: Ints, num_nodes: int
) -> tuple[Ints | None, Bools]:
    """The one-way triangles that exchanges may be unable to reverse, as `twins` and `twinned`.

    Such a triangle is in every digraph with these degrees, so no fourth node has its three's
    degrees. Without them, exchanges connect the digraphs: Berger and Müller-Hannemann, "Uniform
    sampling of digraphs with a fixed degree sequence" (WG 2010).
    """
    degrees = rows * (len(rows) + 1) + cols
    _, classes, sizes = np.unique(degrees, return_inverse=True, return_counts=True)
    inside = classes[i] == classes[j]
    sent, received = (np.bincount(ends[inside], minlength=len(rows)) for ends in (i, j))
    cyclic = (sizes == 3) & (np.bincount(classes, (sent == 1) & (received == 1)) == 3)
    if not cyclic.any():
        return None, np.zeros(len(i), bool)
    members = np.flatnonzero(cyclic[classes])
    first, second, _ = members[classes[members].argsort()].reshape(-1, 3).T
    twins = np.arange(num_nodes, dtype=np.int32)
    twins[first], twins[second] = second, first
    return twins, inside & cyclic[classes[i]]
