"""A matrix as the list of its ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Ints, Kind, Shape
from jaxsamp.core.inputs.labelled import Cells
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.padding import pad_to, padded_length, power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.margins.structure.costs import TILE, ListKernel, list_kernel
from jaxsamp.margins.structure.distant import distant_edge_lists, line_sums
from jaxsamp.margins.structure.schedule import runs_of

_ORDER_EDGES = 2**18  # in all the shuffles of one list


class Stretches(NamedTuple):
    """The stretch of a shuffled list that each place's block takes up.

    Without strata there is one block, and each field is a single number.
    """

    first: AnyArray
    size: AnyArray
    one_mode: AnyArray  # whether an undirected edge there may be turned round


class Twins(NamedTuple):
    """The nodes that change places to reverse a one-way triangle of three twins.

    Under strata they are twins only in the block that holds their triangle.
    """

    partners: AnyArray  # (node,): two of each three name each other; the rest name themselves
    strata: Strata | None  # padded like `partners`


class _BlockEdges(NamedTuple):
    """The ones of one block, with fields as in `EdgeList`."""

    lists: Ints  # (start, edge, 2): the data's, and the distant ones
    stuck: Bools
    twinned: Bools
    twins: Ints  # (triangle, 2)
    one_mode: Bools


@pytree
class EdgeList:
    """The ones, with an undirected edge once. Places from `count` on are padding.

    For the hashed chains the list goes block by block, and is shuffled within each. For the sliced
    ones it goes line by line along the light side, heaviest line first. What it holds for each line
    is padded too.
    """

    pairs: AnyArray  # (edge, 2)
    orders: AnyArray  # (order, edge): shuffles of the places, block by block
    stretches: Stretches
    runs: AnyArray | None  # sliced only, (2, edge): where each one's line and block begin and end
    distant: AnyArray  # (list, edge, 2): other starts, for the pilot
    stuck: AnyArray  # the places that are known never to be exchanged
    twinned: AnyArray  # the arcs of a one-way triangle of three twins
    twins: Twins | None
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
        """Return the (chain, edge) orders in which the chains hold the list at first.

        An edge's rivals depend on its place in the list, and a hub's edge keeps its place for long.
        If all chains began in one order, that would be a slow, hidden bias.
        """
        return self.orders[np.arange(num_chains) % len(self.orders)]

    @classmethod
    def of(
        cls, matrix: Cells, kind: Kind, strata: Strata | None, *, free: AnyArray | None = None
    ) -> "EdgeList":
        """List a matrix's ones. `free` marks the cells that can change, where that is known."""
        rng = np.random.default_rng(0)
        cells = np.transpose(matrix.nonzero())
        rows, cols = line_sums(cells, matrix.shape)
        lines = RankedLines.of(rows, cols, kind)
        kernel = list_kernel(rows, cols, kind)

        blocks = [
            _block_edges(block_cells, block_kind, matrix.shape, free, rng)
            for block_cells, block_kind in _blocks(cells, kind, strata)
        ]
        lists = np.concatenate([block.lists for block in blocks], 1).astype(np.int32)
        stuck = np.concatenate([block.stuck for block in blocks])
        twinned = np.concatenate([block.twinned for block in blocks])
        twins = np.concatenate([block.twins for block in blocks])
        one_mode = np.concatenate([block.one_mode for block in blocks])
        block_of_edge = np.arange(len(blocks)).repeat([len(block.stuck) for block in blocks])

        count = len(block_of_edge)
        length = padded_length(count, TILE if kernel == "sliced" else 16)
        padding = (0, length - count)
        runs = None
        if kernel == "sliced":
            ranks = np.asarray(lines.ranks[lines.light])[lists[..., lines.light]]
            by_line = ranks.argsort(1, stable=True)
            lists = np.take_along_axis(lists, by_line[..., None], 1)
            data_order = by_line[0]
            stuck = stuck[data_order]
            twinned = twinned[data_order]
            block_of_edge = block_of_edge[data_order]
            keys = ranks[0][data_order] * np.int64(len(blocks)) + block_of_edge
            padding_keys = 2**62 + np.arange(length - count)  # each is a run of its own
            runs = np.array(runs_of(np.r_[keys, padding_keys]), np.int32)

        num_orders = 1 if kernel == "sliced" else power_of_two(_ORDER_EDGES / length, 1, 2048)
        orders = np.tile(np.arange(length, dtype=np.int32), (num_orders, 1))
        orders[:, :count] = (block_of_edge + rng.random((num_orders, count)) / 2).argsort(1)
        if strata is None:
            stretches = Stretches(np.array(0, np.int32), np.array(count, np.int32), np.array(True))
        else:
            bounds = np.array(runs_of(block_of_edge), np.int32)
            first, end = np.pad(bounds, ((0, 0), padding))
            stretches = Stretches(first, end - first, np.pad(one_mode, padding))
        lists = np.pad(lists, ((0, 0), padding, (0, 0)))
        return cls(
            pairs=lists[0],
            orders=orders,
            stretches=stretches,
            runs=runs,
            distant=lists[1:],
            stuck=np.pad(stuck | twinned, padding, constant_values=True),
            twinned=np.pad(twinned, padding),
            twins=_twins_of(twins, strata, len(lines.ranks[0])),
            lines=lines,
            count=count,
            shape=matrix.shape,
            kernel=kernel,
        )


def _blocks(cells: Ints, kind: Kind, strata: Strata | None) -> Iterator[tuple[Ints, Kind]]:
    """Yield the cells and the kind of each block that has any ones.

    Between two groups an undirected graph is two-mode.
    """
    if strata is None or not len(cells):
        yield cells, kind
        return
    numbers = strata.block_of(*cells.T)
    by_block = numbers.argsort(stable=True)
    for block in np.split(cells[by_block], np.flatnonzero(np.diff(numbers[by_block])) + 1):
        row_group = strata.rows[block[0, 0]]
        col_group = strata.cols[block[0, 1]]
        if kind != "undirected" or row_group == col_group:
            yield block, kind
        elif row_group < col_group:
            yield block, "bipartite"


def _block_edges(
    cells: Ints, kind: Kind, shape: Shape, free: AnyArray | None, rng: np.random.Generator
) -> _BlockEdges:
    own = cells[cells[:, 0] < cells[:, 1]] if kind == "undirected" else cells
    starts = [own, *distant_edge_lists(cells, shape, kind)]
    lists = np.stack([pairs[rng.permutation(len(pairs))] for pairs in starts])
    rows, cols = line_sums(cells, shape)
    i, j = lists[0].T
    stuck = _in_full_lines(rows, cols, i, j, kind) if free is None else ~np.asarray(free)[i, j]
    twins = np.zeros((0, 2), int)
    twinned = np.zeros(len(i), bool)
    if kind == "directed":
        twins, twinned = _twin_triangles(rows, cols, i, j)
    return _BlockEdges(lists, stuck, twinned, twins, np.full(len(i), kind == "undirected"))


def _twins_of(pairs: Ints, strata: Strata | None, num_nodes: int) -> Twins | None:
    """Return the twins for these (triangle, 2) nodes, or None if there is no triangle."""
    if not len(pairs):
        return None
    partners = np.arange(num_nodes, dtype=np.int32)
    partners[pairs] = pairs[:, ::-1]
    if strata is not None:
        strata = Strata(*(pad_to(groups, (num_nodes,)) for groups in strata))
    return Twins(partners, strata)


def _in_full_lines(rows: Ints, cols: Ints, i: Ints, j: Ints, kind: Kind) -> Bools:
    """Mark the ones (i, j) whose row or column meets every line that it could."""
    # A graph's line cannot meet its own node's line on the other side.
    own_row: Bools | int = 0
    own_col: Bools | int = 0
    if kind != "bipartite":
        own_row = rows[j] > 0
        own_col = cols[i] > 0
    in_full_row: Bools = rows[i] + own_col == np.count_nonzero(cols)
    in_full_col: Bools = cols[j] + own_row == np.count_nonzero(rows)
    return in_full_row | in_full_col


def _twin_triangles(rows: Ints, cols: Ints, i: Ints, j: Ints) -> tuple[Ints, Bools]:
    """Find the one-way triangles that exchanges may be unable to reverse.

    Returns two nodes of each triangle, and a mask of the arcs (i, j) that lie on one.

    Such a triangle is in every digraph with these degrees, so no fourth node has its three's
    degrees. Without them, exchanges connect the digraphs: Berger and Müller-Hannemann (2010),
    arXiv:0912.0685.
    """
    degrees = rows * (len(rows) + 1) + cols
    _, classes, sizes = np.unique(degrees, return_inverse=True, return_counts=True)
    inside = classes[i] == classes[j]
    sent = np.bincount(i[inside], minlength=len(rows))
    received = np.bincount(j[inside], minlength=len(rows))
    is_on_cycle = (sent == 1) & (received == 1)
    is_triangle = (sizes == 3) & (np.bincount(classes, is_on_cycle) == 3)
    members = np.flatnonzero(is_triangle[classes])
    triangles = members[classes[members].argsort()].reshape(-1, 3)
    return triangles[:, :2], inside & is_triangle[classes[i]]
