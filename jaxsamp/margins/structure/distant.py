"""Other matrices with the same sums, far from a given one. One start cannot show a trap."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import Bools, Ints, Kind, Shape
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.inputs.support import Support
from jaxsamp.core.tracing import is_traced
from jaxsamp.margins.structure.realize import fill_by_flow, fill_greedily

_STARTS = 2
_STARTS_AMONG_HOLES = 8  # there the short moves may fall apart into several classes
_MOST_CELLS_FOR_MANY = 2**18
_MOST_GREEDY_LINES = 2**12
_MOST_GREEDY_CELLS = 2**27


def distant_matrices(
    matrix: Bools, free: Bools, support: Support, needs_long_cycles: bool
) -> Bools:
    """Return other starts as (matrix, row, column). They depend only on the arguments."""
    if is_traced(matrix):
        return cast(Bools, _distant_from_traced(jnp.asarray(matrix), support))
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
    """Return other starts as (matrix, row, column), which also keep each block's sums."""
    count = _STARTS_AMONG_HOLES if needs_long_cycles else _STARTS
    starts = np.zeros((count, *matrix.shape), bool)
    for block in strata.blocks(support.kind):
        own = Support(block.kind, support.allowed[block.cells], support.present[block.cells])
        has_holes = needs_long_cycles and own.masked  # the mask may lie in another block
        found = distant_matrices(matrix[block.cells], free[block.cells], own, has_holes)
        starts[:, block.rows[:, None], block.cols] = found[np.arange(len(starts)) % len(found)]
    return starts | starts.mT if support.kind == "undirected" else starts


def distant_edge_lists(pairs: Ints, shape: Shape, kind: Kind) -> list[Ints]:
    """Return other edge lists with the sums of the (one, 2) cells `pairs`.

    In the results an undirected edge is listed once.

    A greedy fill along the rows and one along the columns err in opposite ways. Where that would
    take too long, lines of equal sums exchange their names.
    """
    rows, cols = line_sums(pairs, shape)
    rng = np.random.default_rng(0)
    found = []
    for start in range(_STARTS):
        row_order = rng.permutation(shape[0])
        col_order = rng.permutation(shape[1]) if kind == "bipartite" else row_order
        if kind == "undirected" and start:
            row_order = col_order = row_order[np.argsort(-rows[row_order], stable=True)]
        sums_by_side = (rows[row_order], cols[col_order])
        side = start  # the greedy fill goes through the lines of this side
        if np.count_nonzero(sums_by_side[side]) > _MOST_GREEDY_LINES:
            side = 1 - side
        if np.count_nonzero(sums_by_side[side]) * shape[1 - side] > _MOST_GREEDY_CELLS:
            found.append(_renamed(pairs, rows, cols, kind, rng))
            continue
        ends = fill_greedily(sums_by_side[side], sums_by_side[1 - side], kind)
        found.append(np.c_[row_order[ends[:, side]], col_order[ends[:, 1 - side]]])
    return found


def line_sums(cells: Ints, shape: Shape) -> tuple[Ints, Ints]:
    """Return the row sums and the column sums of the matrix with ones at these (one, 2) cells."""
    num_rows, num_cols = shape
    rows = np.bincount(cells[:, 0], minlength=num_rows)
    cols = np.bincount(cells[:, 1], minlength=num_cols)
    return rows, cols


def _renamed(pairs: Ints, rows: Ints, cols: Ints, kind: Kind, rng: np.random.Generator) -> Ints:
    """Return the list after a random permutation of the lines that have equal sums."""

    def new_names(*sums: Ints) -> Ints:
        shuffled = np.lexsort((rng.random(len(sums[0])), *sums))
        return shuffled[np.lexsort(sums).argsort()]

    if kind == "bipartite":
        row_names = new_names(rows)
        col_names = new_names(cols)
        return cast(Ints, np.c_[row_names[pairs[:, 0]], col_names[pairs[:, 1]]])
    if kind == "undirected":
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    return new_names(rows, cols)[pairs]


def _by_shuffled_flow(matrix: Bools, free: Bools, rng: np.random.Generator) -> Bools:
    """Refill the free cells by a maximum flow, with the lines in a random order.

    A flow takes the lines as they come, so each order leads to another matrix.
    """
    order = np.ix_(*map(rng.permutation, matrix.shape))
    moving = (matrix & free)[order]
    other = matrix & ~free
    other[order] |= fill_by_flow(moving.sum(1), moving.sum(0), free[order])
    return other


def _distant_from_traced(matrix: Array, support: Support) -> Array:
    """Fill the sums in greedily, by rows and by columns. A mask would take a flow, so has none."""
    if support.masked:
        return jnp.stack([matrix] * _STARTS)
    rng = np.random.default_rng(0)
    by_rows = _refilled(matrix, support.kind, rng)
    by_columns = _refilled(matrix.T, support.kind, rng).T
    return jnp.stack([by_rows, by_columns])


def _refilled(matrix: Array, kind: Kind, rng: np.random.Generator) -> Array:
    """Do as `fill_greedily` does, with the lines in a random order."""
    num_rows, num_cols = matrix.shape
    row_order = rng.permutation(num_rows)
    col_order = rng.permutation(num_cols) if kind == "bipartite" else row_order

    def fill_row(left: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], Array]:
        rows, cols = left
        count = rows[row]
        rows = rows.at[row].set(0)
        cols = rows if kind == "undirected" else cols
        priority = cols if kind == "bipartite" else (cols * (num_cols + 1) + rows).at[row].set(-1)
        ones = jnp.argsort(jnp.argsort(-priority)) < count
        cols -= ones
        return (cols if kind == "undirected" else rows, cols), ones

    sums = matrix.sum(1)[row_order], matrix.sum(0)[col_order]
    _, filled = lax.scan(fill_row, sums, jnp.arange(num_rows))
    filled = filled[row_order.argsort()][:, col_order.argsort()]
    return filled | filled.T if kind == "undirected" else filled
