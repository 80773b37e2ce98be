"""Checking the 0/1 matrices and masks that callers pass in."""

import dataclasses
import math
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsamp.core.tracing import is_traced

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer]

MAX_CELLS = 2**26


@dataclasses.dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """A 0/1 matrix with its names. It can be passed wherever an array can.

    Attributes:
        values: The matrix, as bools.
        row_labels, col_labels: The names, or `None` where there are none.
        kind: `"bipartite"`, `"directed"` or `"undirected"`, where that is known.
    """

    values: Bools
    row_labels: tuple[str, ...] | None = None
    col_labels: tuple[str, ...] | None = None
    kind: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def T(self) -> "LabelledMatrix":
        return LabelledMatrix(self.values.T, self.col_labels, self.row_labels, self.kind)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"A {' × '.join(f'{n:,}' for n in shape)} matrix is past the size limit of "
            f"{MAX_CELLS:,} cells."
        )


def check_concrete(name: str, value: Any) -> None:
    if is_traced(value):
        raise TypeError(
            f"{name} must be concrete, but it is being traced. Build the model outside jit, "
            "vmap and grad; its `sample` can then be called inside them."
        )


def as_labelled(matrix: Any, name: str = "matrix") -> LabelledMatrix:
    if isinstance(matrix, LabelledMatrix):
        return dataclasses.replace(matrix, values=as_binary_matrix(matrix.values, name))
    return LabelledMatrix(as_binary_matrix(matrix, name))


def as_binary_matrix(matrix: Any, name: str = "matrix") -> Bools:
    """Return a copy as bools, or raise an error that names the first cell that is not 0 or 1."""
    if isinstance(matrix, str | bytes | os.PathLike):
        raise TypeError(
            f"{name} must be an array, not a file name. "
            f"Read the file with jaxsamp.read_matrix({os.fspath(matrix)!r})."
        )
    if not isinstance(matrix, list | tuple):
        check_concrete(name, matrix)
    check_size(_declared_shape(matrix))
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
        cells = np.asarray(matrix, dtype=object)  # keeps the numbers among the text as numbers
        binary = np.vectorize(_is_zero_or_one, otypes=[bool])(cells)
    else:
        binary = (cells == 0) | (cells == 1)
    if not binary.all():
        row, col = first_cell(~binary)
        value = cells[row, col]
        raise ValueError(
            f"{name}[{row}, {col}] is {value.item() if isinstance(value, np.generic) else value!r}"
            f", but every cell must be 0 or 1. To turn counts into presences, pass `{name} > 0`; "
            "missing, negative and text cells must be settled first."
        )
    return cells.astype(bool)


def as_mask(mask: Any, name: str, shape: tuple[int, ...]) -> Bools:
    cells = as_binary_matrix(mask, name)
    if cells.shape != shape:
        raise ValueError(f"{name} has shape {cells.shape}, but the matrices have shape {shape}.")
    return cells


def as_shaped(matrix: Any, shape: tuple[int, ...], name: str = "matrix") -> Any:
    """Like `as_mask`, for a matrix that may be traced."""
    if not is_traced(matrix):
        return as_mask(matrix, name, shape)
    if matrix.shape != shape:
        raise ValueError(f"{name} has shape {matrix.shape}, but the matrices have shape {shape}.")
    return matrix != 0


def check_symmetric(cells: Bools, name: str) -> None:
    if (cells != cells.T).any():
        row, col = first_cell(cells & ~cells.T)
        raise ValueError(
            f"An undirected graph needs a symmetric {name}, but {name}[{row}, {col}] is 1 and "
            f"{name}[{col}, {row}] is 0."
        )


def first_cell(flags: Bools) -> tuple[int, int]:
    row, col = np.unravel_index(flags.argmax(), flags.shape)
    return int(row), int(col)


def _declared_shape(matrix: Any) -> tuple[int, ...]:
    """The shape, found without building the array."""
    if isinstance(matrix, list | tuple) and matrix and isinstance(matrix[0], list | tuple):
        return len(matrix), len(matrix[0])
    return tuple(getattr(matrix, "shape", ()))


def _is_zero_or_one(cell: Any) -> bool:
    return isinstance(cell, int | float | np.number | np.bool_) and cell in (0, 1)
