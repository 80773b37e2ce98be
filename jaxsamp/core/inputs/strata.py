"""Groups of rows and of columns, which cut a matrix into blocks that each keep their own sums."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Ints, Kind
from jaxsamp.core.inputs.alignment import nodes_of
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names, labels_of
from jaxsamp.core.inputs.node_values import NodeValues, group_codes, with_naming


class Block(NamedTuple):
    """The cells of one group of rows and one group of columns."""

    rows: Ints
    cols: Ints
    kind: Kind  # a graph's own only if the rows and the columns are the same nodes

    @property
    def cells(self) -> tuple[Ints, ...]:
        return np.ix_(self.rows, self.cols)


class Strata(NamedTuple):
    """The number of each line's group."""

    rows: AnyArray
    cols: AnyArray

    def blocks(self, kind: Kind) -> Iterator[Block]:
        """Yield the blocks. Of an undirected graph's two mirror images, only one is given."""
        rows = _members(self.rows)
        cols = _members(self.cols)
        for i, in_rows in enumerate(rows):
            first_col = i if kind == "undirected" else 0
            for in_cols in cols[first_col:]:
                same = np.array_equal(in_rows, in_cols)
                yield Block(in_rows, in_cols, kind if same else "bipartite")

    def block_of(self, rows: AnyArray, cols: AnyArray) -> AnyArray:
        """Return the number of the block that each cell is in."""
        return self.rows[rows] * (self.cols.max() + 1) + self.cols[cols]


def as_strata(
    data: LabelledMatrix, row_strata: NodeValues | None, col_strata: NodeValues | None
) -> Strata | None:
    """Check the caller's groups, and return them as `Strata`, or `None` for just one block.

    An undirected graph's groups apply to both its rows and its columns.
    """
    row_labels = data.row_labels
    col_labels = data.col_labels
    if data.kind != "bipartite":
        row_labels = col_labels = nodes_of(labels_of(data))
    rows = _groups(row_strata, row_labels, data.shape[0], "row")
    cols = _groups(col_strata, col_labels, data.shape[1], "col")
    if data.kind == "undirected":
        if row_strata is not None and col_strata is not None and not np.array_equal(rows, cols):
            raise ValueError("An undirected graph has one set of strata: leave out `col_strata`.")
        rows = cols = np.maximum(rows, cols)
    return Strata(rows, cols) if rows.any() or cols.any() else None


def _members(groups: AnyArray) -> list[Ints]:
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]


def _groups(given: NodeValues | None, labels: Names | None, count: int, side: str) -> Ints:
    if given is None:
        return np.zeros(count, np.int32)
    name = f"`{side}_strata`"
    lines = "rows" if side == "row" else "columns"
    values, naming = with_naming(given)
    order = None if naming is None else naming.order_for(labels, name, f"the data's {lines}")
    if order is not None and len(order) < len(values):
        values = np.asarray(values, object)[order]  # so that the other names' groups do not count
        order = None
    _, codes = group_codes(values, name)
    if len(codes) != count:
        raise ValueError(f"{name} has {len(codes)} groups for {count} {lines}.")
    return codes if order is None else codes[order]
