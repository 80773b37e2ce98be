"""`CountMargins`: tables of counts with given row and column sums, under independence."""

from typing import Self

import numpy as np

from jaxsamp.core.aliases import AnyArray, Flag, Ints
from jaxsamp.core.count_draws import is_tall
from jaxsamp.core.errors import InfeasibleError
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.count_tables import as_count_table, check_total, warn_if_like_network
from jaxsamp.core.inputs.labelled import Labels, MatrixLike, labels_of
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.core.inputs.node_values import NodeValues, split_labels
from jaxsamp.core.inputs.support import as_sums
from jaxsamp.core.pytrees import build, pytree, set_fields
from jaxsamp.counts.patefield import PatefieldTables
from jaxsamp.counts.table_model import TableModel


@pytree
class CountMargins(TableModel):
    """The law of a table of counts whose rows and columns are independent, given their sums.

    A table's probability is inversely proportional to the product of its cells' factorials, as in
    Fisher's exact test. The draws are exact, and are int32. R's `r2dtable` has the same law.

    Args:
        rows: The row sums.
        cols: The column sums. Both sets must have the same total.

    Attributes:
        rows: The row sums.
        cols: The column sums.

    Examples:
        >>> tables = CountMargins([30, 10], [20, 15, 5]).sample(jax.random.key(0), 100).values
        >>> tables.shape, tables[0].sum(1).tolist()
        ((100, 2, 3), [30, 10])
    """

    rows: AnyArray
    cols: AnyArray

    def __init__(self, rows: NodeValues, cols: NodeValues) -> None:
        row_sums, row_labels = split_labels(rows)
        col_sums, col_labels = split_labels(cols)
        labels = Labels(row_labels, col_labels, "bipartite")
        set_fields(self, **_fields(_as_sums(row_sums, "rows"), _as_sums(col_sums, "cols"), labels))

    @classmethod
    def from_matrix(cls, table: MatrixLike) -> Self:
        """Return the law that keeps this table's sums.

        Args:
            table: Whole numbers of 0 or more: an array, a frame or a sparse matrix.

        Returns:
            The model. Its draws carry the table's labels.
        """
        data = as_count_table(table, "table")
        if adapt(table).kind is None:
            warn_if_like_network(data, "If they are two sets, make the model from their sums.")
        return build(cls, **_fields(data.values.sum(1), data.values.sum(0), labels_of(data)))

    def __repr__(self) -> str:
        return f"CountMargins(shape={self.shape})"


@pytree
class _HasSums:
    rows: AnyArray
    cols: AnyArray

    def __call__(self, tables: AnyArray) -> Flag:
        has_rows = (tables.sum(-1) == self.rows).all()
        has_cols = (tables.sum(-2) == self.cols).all()
        return has_rows & has_cols & (tables >= 0).all()


def _as_sums(sums: AnyArray, name: str) -> Ints:
    if np.ndim(sums) == 2:
        raise ValueError(
            f"{name} must be a list of sums. For a table, use CountMargins.from_matrix."
        )
    return as_sums(sums, name)


def _fields(rows: Ints, cols: Ints, labels: Labels) -> dict[str, object]:
    shape = (len(rows), len(cols))
    check_size(shape, "A table of counts cannot be larger.")
    if rows.sum() != cols.sum():
        raise InfeasibleError(
            f"The row sums add up to {rows.sum():,}, but the column sums to {cols.sum():,}."
        )
    check_total(int(rows.sum()))
    rows = rows.astype(np.int32)
    cols = cols.astype(np.int32)
    short_side, long_side = (cols, rows) if is_tall(shape) else (rows, cols)
    return {
        "rows": rows,
        "cols": cols,
        "_sampler": PatefieldTables.of(short_side, long_side),
        "_rule": _HasSums(rows, cols),
        "_shape": shape,
        "_has_only_ones": bool(min(rows.max(), cols.max()) <= 1),
        "_labels": labels,
    }
