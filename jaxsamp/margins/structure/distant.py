"""Other matrices with the same sums, far from a given one. One start cannot show a trap."""

from typing import cast

import numpy as np

from jaxsamp.core.aliases import Bools, Ints, Kind, Shape
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.inputs.support import Support
from jaxsamp.margins.structure.realize import fill_by_flow, fill_greedily

_STARTS = 2
_STARTS_AMONG_HOLES = 8  # there the short moves may fall apart into several classes
_MOST_CELLS_FOR_MANY = 2**18
_MOST_GREEDY_LINES = 2**12
_MOST_GREEDY_CELLS = 2**27


def distant_matrices(
    matrix: Bools, free: Bools, support: Support, needs_long_cycles: bool
) -> Bools:
    """(matrix, row, column). They depend on nothing but the arguments."""
    wants_many = needs_long_cycles and matrix.size <= _MOST_CELLS_FOR_MANY
    count = _STARTS_AMONG_HOLES if wants_many else _STARTS
    starts = np.stack([matrix] * count)
    rng = np.random.default_rng(0)
    if not free.any() or (support.masked and support.kind == "undirected"):
        return starts  # under a mask, another undirected graph takes a search that may not end
    if support.masked:
        return np.stack([_by_shuffled_flow(matrix, free, rng) for _ in range(count)])
    starts[:] = False
    listed = distant_edge_lists(np.argwhere(matrix), matrix.shape, support.kind)
    for start, pairs in zip(starts, listed, strict=True):
        start[*pairs.T] = True
    return starts | starts.mT if support.kind == "undirected" else starts


def distant_in_blocks(
    strata: Strata, matrix: Bools, free: Bools, support: Support, needs_long_cycles: bool
) -> Bools:
    """The same, with each block's sums kept."""
    starts = np.zeros((_STARTS_AMONG_HOLES if needs_long_cycles else _STARTS, *matrix.shape), bool)
    for block in strata.blocks(support.kind):
        own = Support(block.kind, support.allowed[block.cells], support.present[block.cells])
        found = distant_matrices(matrix[block.cells], free[block.cells], own, needs_long_cycles)
        starts[:, block.rows[:, None], block.cols] = found[np.arange(len(starts)) % len(found)]
    return starts | starts.mT if support.kind == "undirected" else starts


def distant_edge_lists(pairs: Ints, shape: Shape, kind: Kind) -> list[Ints]:
    """For the (one, 2) cells of a matrix. In the results an undirected edge is listed once.

    A greedy fill along the rows and one along the columns err in opposite ways. Where that would
    take too long, lines of equal sums exchange their names.
    """
    rows, cols = (np.bincount(pairs[:, side], minlength=shape[side]) for side in (0, 1))
    rng = np.random.default_rng(0)
    found = []
    for start in range(_STARTS):
        row_order = rng.permutation(shape[0])
        col_order = rng.permutation(shape[1]) if kind == "bipartite" else row_order
        if kind == "undirected" and start:
            row_order = col_order = row_order[np.argsort(-rows[row_order], stable=True)]
        sums = rows[row_order], cols[col_order]
        along = start if np.count_nonzero(sums[start]) <= _MOST_GREEDY_LINES else 1 - start
        if np.count_nonzero(sums[along]) * shape[1 - along] > _MOST_GREEDY_CELLS:
            found.append(_renamed(pairs, rows, cols, kind, rng))
            continue
        ends = fill_greedily(sums[along], sums[1 - along], kind)
        found.append(np.c_[row_order[ends[:, along]], col_order[ends[:, 1 - along]]])
    return found


def _renamed(pairs: Ints, rows: Ints, cols: Ints, kind: Kind, rng: np.random.Generator) -> Ints:
    def names(*sums: Ints) -> Ints:
        shuffled = np.lexsort((rng.random(len(sums[0])), *sums))
        return shuffled[np.lexsort(sums).argsort()]

    if kind == "bipartite":
        return cast(Ints, np.c_[names(rows)[pairs[:, 0]], names(cols)[pairs[:, 1]]])
    return names(rows, cols)[pairs[pairs[:, 0] < pairs[:, 1]] if kind == "undirected" else pairs]


def _by_shuffled_flow(matrix: Bools, free: Bools, rng: np.random.Generator) -> Bools:
    """A maximum flow takes the lines as they come, so each order leads to another matrix."""
    order = np.ix_(*map(rng.permutation, matrix.shape))
    moving = (matrix & free)[order]
    other = matrix & ~free
    other[order] |= fill_by_flow(moving.sum(1), moving.sum(0), free[order])
    return other
