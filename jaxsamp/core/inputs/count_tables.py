"""Checking the tables of counts that callers pass in."""

import dataclasses
from typing import Any, cast

import numpy as np

from jaxsamp.core.aliases import HostArray
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import adapt, as_graph_object, edge_attributes
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike, is_sparse
from jaxsamp.core.inputs.matrices import as_cells, check_label_counts, first_cell

MOST_TOTAL = 2 * 10**9  # a little under what int32 holds
_MOST_EXACT_IN_FLOAT32 = 2**24
_SET_KIND = "If they are two sets, set `kind` to 'bipartite'."


def as_count_table(table: MatrixLike, name: str = "matrix") -> LabelledMatrix:
    """Convert any familiar object to a `LabelledMatrix` of int32 counts, and check it."""
    _check_no_weights(table)
    data = adapt(_widened(table))
    if data.kind not in (None, "bipartite"):
        raise ValueError(
            f"This is for a table whose rows and columns are two sets of things, but {name} is one "
            f"{data.kind} graph."
        )
    cells = _as_numbers(as_cells(data.values, name))
    is_count = np.isfinite(cells) & (cells >= 0) & (cells == np.floor(cells))
    if not is_count.all():
        row, col = first_cell(~is_count)
        value = as_cells(data.values, name)[row, col]
        raise ValueError(f"{name}[{row}, {col}] is {value}. {advice_on_count(cells[row, col])}")
    check_total(cells.sum())
    _warn_of_merged_counts(cells)
    counts = dataclasses.replace(data, values=cells.astype(np.int32), kind="bipartite")
    check_label_counts(counts, name)
    return counts


def warn_if_like_network(table: LabelledMatrix, advice: str = _SET_KIND) -> None:
    """Warn if a checked table seems to be of ties among one set of nodes, none to itself."""
    cells = table.values
    if table.row_labels is None or table.col_labels is None:
        is_one_set = cells.shape[0] == cells.shape[1]
        own_cells = cells.diagonal()
    else:
        col_of = {label: col for col, label in enumerate(table.col_labels)}
        own_cells = np.array(
            [cells[row, col_of[x]] for row, x in enumerate(table.row_labels) if x in col_of]
        )
        is_one_set = 2 * len(own_cells) >= min(cells.shape)
    if is_one_set and cells.any() and not own_cells.any():
        warn(
            "The table looks like a network, with the same nodes down and across and an empty "
            "diagonal. A null of counts takes its rows and columns as two sets of things, so the "
            f"draws will have counts on the diagonal. For a network, test the presences. {advice}"
        )


def _widened(table: MatrixLike) -> MatrixLike:
    """Keep SciPy from adding up a cell's repeated entries in a type that is too small."""
    entries: Any = table
    if not (is_sparse(entries) and entries.format == "coo" and entries.dtype.kind in "iu"):
        return table
    places = (entries.row, entries.col)
    return cast(MatrixLike, type(entries)((entries.data.astype(np.int64), places), entries.shape))


def _warn_of_merged_counts(cells: HostArray) -> None:
    large = np.unique(cells[cells >= _MOST_EXACT_IN_FLOAT32])
    if len(np.unique(large.astype(np.float32))) < len(large):
        warn(
            f"Some counts are above {_MOST_EXACT_IN_FLOAT32:,} and so close that a statistic, "
            "which reads them as float32, takes them as equal. That changes weighted_nodf."
        )


def _check_no_weights(matrix: MatrixLike) -> None:
    """Refuse a graph object whose counts are in its edges' weights, which are not read."""
    if as_graph_object(matrix) is None:
        return
    if any(weight != 1 for weight in edge_attributes(matrix).get("weight", ())):
        raise ValueError(
            "The graph's edges have weights, which are not read from a graph object. Pass the "
            "table of counts itself, as an array or a frame."
        )


def advice_on_count(value: float) -> str:
    """Say why a number is no count, and what to do."""
    if not np.isfinite(value):
        return "A count must be a whole number. Settle the missing and text cells first."
    if value < 0:
        return "A count cannot be negative. If that marks a missing cell, settle it first."
    return (
        "A count must be a whole number. The nulls of counts place single events, so they do not "
        "fit rates, cover or biomass, even if those are scaled and rounded. Use the raw counts, or "
        "test the presences."
    )


def check_total(total: float) -> None:
    if total > MOST_TOTAL:
        raise ValueError(f"The counts add up to {total:,.0f}, past the limit of {MOST_TOTAL:,}.")


def _as_numbers(cells: HostArray) -> HostArray:
    """Return the cells as floats, with NaN for any that is not a real number."""
    if cells.dtype.kind in "biuf":
        return cells.astype(float)

    def as_number(cell: object) -> float:
        is_real = isinstance(cell, int | float | np.integer | np.floating | np.bool_)
        return float(cell) if is_real else np.nan  # type: ignore[arg-type]

    return np.asarray(np.vectorize(as_number, otypes=[float])(cells))
