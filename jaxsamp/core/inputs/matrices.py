"""Checking the 0/1 matrices and masks that callers pass in."""

import dataclasses
import math
import os
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Bools, HostArray, Kind, Shape
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.alignment import aligned
from jaxsamp.core.inputs.labelled import (
    Cells,
    LabelledMatrix,
    Labels,
    MatrixLike,
    is_sparse,
)
from jaxsamp.core.tracing import is_traced

if TYPE_CHECKING:
    from scipy import sparse

MAX_CELLS = 2**26
_AS_EDGES = "Only FixedMargins, as edge lists, goes further."


def check_size(shape: Shape, advice: str = _AS_EDGES) -> None:
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"A {' × '.join(f'{n:,}' for n in shape)} matrix is past the size limit of "
            f"{MAX_CELLS:,} cells. {advice}"
        )


def check_sparse_size(shape: Shape, ones: int, name: str) -> None:
    if len(shape) != 2 or 0 in shape or max(*shape, ones) > MAX_CELLS:
        raise ValueError(
            f"A sparse {name} needs two axes, and is past the size limit beyond {MAX_CELLS:,} "
            f"ones, rows or columns; got shape {shape}."
        )


def check_concrete(name: str, value: object) -> None:
    if is_traced(value):
        raise TypeError(
            f"{name} must be concrete, but it is being traced. Build the model outside jit, "
            "vmap and grad; its `sample` can then be called inside them."
        )


def as_labelled(
    matrix: MatrixLike, name: str = "matrix", *, kind: Kind | None = None, keep_sparse: bool = False
) -> LabelledMatrix:
    """Convert any familiar object to a `LabelledMatrix`, and check its values and labels."""
    data = adapt(matrix, kind)
    if keep_sparse and is_sparse(data.values):
        values = _as_binary_sparse(data.values, name)
    else:
        values = as_binary_matrix(data.values, name)
    data = dataclasses.replace(data, values=values)
    check_label_counts(data, name)
    return data


def check_label_counts(data: LabelledMatrix, name: str) -> None:
    num_rows, num_cols = data.shape
    sides = (("row", data.row_labels, num_rows), ("column", data.col_labels, num_cols))
    for side, labels, size in sides:
        if labels is not None and len(labels) != size:
            raise ValueError(f"{name} has {len(labels)} {side} labels for {size} {side}s.")


def as_binary_matrix(matrix: MatrixLike, name: str = "matrix") -> Bools:
    """Return a copy as bools, or raise an error that names the first cell that is not 0 or 1."""
    cells = as_cells(adapt(matrix).values, name)
    if cells.dtype == object:
        binary = np.vectorize(_is_zero_or_one, otypes=[bool])(cells)
    else:
        binary = (cells == 0) | (cells == 1)
    if not binary.all():
        row, col = first_cell(~binary)
        raise not_binary(name, row, col, cells[row, col])
    return cells.astype(bool)


def as_cells(matrix: Any, name: str) -> HostArray:
    """Return a bare matrix as an array of two axes. Its values are not checked."""
    if isinstance(matrix, str | bytes | os.PathLike):
        raise TypeError(
            f"{name} must be an array, not a file name. "
            f"Read the file with jaxsamp.read_matrix({os.fspath(matrix)!r})."
        )
    if not isinstance(matrix, list | tuple):
        check_concrete(name, matrix)
    check_size(declared_shape(matrix))
    if np.ma.is_masked(matrix):
        raise ValueError(
            f"{name} has masked cells. Fill them, and mark structural zeros with `allowed`."
        )
    try:
        cells = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
    except ValueError:
        raise ValueError(f"The rows of {name} must all have the same length.") from None
    if cells.ndim != 2 or cells.size == 0:
        raise ValueError(
            f"{name} must have two axes, with at least one row and one column; "
            f"got {type(matrix).__name__} of shape {cells.shape}."
        )
    if cells.dtype.kind in "USO":
        return np.asarray(matrix, dtype=object)  # keeps the numbers among the text as numbers
    return cells


def _as_binary_sparse(matrix: "sparse.csr_array", name: str) -> "sparse.csr_array":
    from scipy import sparse

    check_sparse_size(matrix.shape, matrix.nnz, name)
    by_row = sparse.csr_array(matrix, copy=True)
    by_row.sum_duplicates()
    cells = by_row.tocoo()
    wrong = (cells.data != 0) & (cells.data != 1)
    if wrong.any():
        place = wrong.argmax()
        raise not_binary(name, cells.row[place], cells.col[place], cells.data[place])
    return by_row > 0


def not_binary(name: str, row: int, col: int, value: object) -> ValueError:
    if isinstance(value, np.generic):
        value = value.item()
    advice = "Missing, negative and text cells must be settled first."
    if name == "matrix" and isinstance(value, int | float) and value > 1:
        advice = (
            "To keep the counts, give null_test a null of counts, such as null='patefield', and a "
            "statistic of counts, such as weighted_nodf."
        )
    return ValueError(
        f"{name}[{row}, {col}] is {value!r}, but every cell must be 0 or 1. To turn counts into "
        f"presences, pass `{name} > 0`. {advice}"
    )


def as_mask(mask: MatrixLike, name: str, shape: Shape, labels: Labels | None = None) -> Bools:
    """Return a checked 0/1 matrix of this shape, with its lines in the order of `labels`."""
    cells = as_binary_matrix(aligned(mask, labels, name), name)
    if cells.shape != shape:
        raise ValueError(f"{name} has shape {cells.shape}, but the matrices have shape {shape}.")
    return cells


def as_shaped(
    matrix: MatrixLike, shape: Shape, name: str = "matrix", labels: Labels | None = None
) -> AnyArray:
    """Do as `as_mask` does, but accept a traced matrix too, and check only its shape."""
    if not is_traced(matrix):
        return as_mask(matrix, name, shape, labels)
    traced = cast(Array, matrix)
    if traced.shape != shape:
        raise ValueError(f"{name} has shape {traced.shape}, but the matrices have shape {shape}.")
    return traced != 0


def check_symmetric(cells: Cells, name: str) -> None:
    one_way = cells > cells.T
    if one_way.sum():
        row, col = first_cell(one_way)
        raise ValueError(
            f"An undirected graph needs a symmetric {name}, but {name}[{row}, {col}] is 1 and "
            f"{name}[{col}, {row}] is 0."
        )


def first_cell(flags: Cells) -> tuple[int, int]:
    """Return the row and the column of the first true cell."""
    row, col = np.unravel_index(flags.argmax(), flags.shape)
    return int(row), int(col)


def declared_shape(matrix: object) -> Shape:
    """Return a matrix's shape, without building the array."""
    if isinstance(matrix, list | tuple) and matrix and isinstance(matrix[0], list | tuple):
        return len(matrix), len(matrix[0])
    return tuple(getattr(matrix, "shape", ()))


def _is_zero_or_one(cell: object) -> bool:
    return isinstance(cell, int | float | np.number | np.bool_) and cell in (0, 1)
