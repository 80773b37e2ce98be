"""Which cells of a matrix are open to chance, and checks of the caller's input against that."""

import dataclasses
from typing import Any, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, Bools, Ints, Kind, Shape
from jaxsamp.core.errors import Diagnostic, InfeasibleError, check_choice, warn
from jaxsamp.core.inputs.alignment import first_labels, nodes_of, order_of, with_columns_as_rows
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike, labels_of
from jaxsamp.core.inputs.matrices import (
    as_labelled,
    as_mask,
    check_concrete,
    check_size,
    check_symmetric,
    first_cell,
)
from jaxsamp.core.inputs.node_values import NodeValues, split_labels

KINDS: tuple[Kind, ...] = get_args(Kind)


class Support(NamedTuple):
    """The cells that may be one, and those that must."""

    kind: Kind
    allowed: Bools  # without the diagonal, for a graph
    present: Bools

    @property
    def open(self) -> Bools:
        """The cells that may be either zero or one."""
        return self.allowed & ~self.present

    @property
    def masked(self) -> bool:
        """Whether any cell is held at zero or one, other than a graph's diagonal."""
        loops = 0 if self.kind == "bipartite" else len(self.allowed)
        return int(self.open.sum()) != self.allowed.size - loops


def make_support(
    shape: Shape,
    kind: Kind,
    allowed: MatrixLike | None,
    present: MatrixLike | None,
    *,
    loops: bool = False,
    labels: Labels | None = None,
) -> Support:
    """Check the caller's masks against the shape and the kind, and combine them."""
    _check_kind(kind, shape)
    check_size(shape)
    labels = first_labels((labels or Labels())._replace(kind=kind), allowed, present)
    may = np.ones(shape, bool) if allowed is None else as_mask(allowed, "allowed", shape, labels)
    must = np.zeros(shape, bool) if present is None else as_mask(present, "present", shape, labels)
    if kind != "bipartite" and not loops:
        np.fill_diagonal(may, False)
    if kind == "undirected":
        check_symmetric(may, "allowed")
        check_symmetric(must, "present")
    if (must & ~may).any():
        row, col = first_cell(must & ~may)
        raise InfeasibleError(f"present[{row}, {col}] holds a structural zero at one.")
    return Support(kind, may, must)


def observed(matrix: MatrixLike, kind: Kind | None) -> LabelledMatrix:
    """Check a matrix of data against its kind, which is settled here. It may stay sparse."""
    data = as_labelled(matrix, kind=kind, keep_sparse=True)
    cells = data.values
    kind = kind or data.kind
    rows, cols = data.shape
    if kind is None:
        kind = "bipartite"
        if rows == cols and cells.sum() and not cells.diagonal().any():
            likely = "directed" if (cells != cells.T).sum() else "undirected"
            warn(
                "The matrix is square with an empty diagonal, yet is taken as bipartite, so the "
                "draws can have ones on the diagonal. If it is a graph, set `kind` to "
                f"{likely!r}; if not, to 'bipartite'."
            )
    _check_kind(kind, data.shape)
    if kind != "bipartite":
        data = with_columns_as_rows(data, "matrix")
        cells = data.values
        if cells.diagonal().any():
            node = cells.diagonal().argmax()
            raise ValueError(f"matrix[{node}, {node}] is 1, but {kind} graphs have no loops.")
    if kind == "undirected":
        check_symmetric(cells, "matrix")
    return dataclasses.replace(data, kind=kind)


def kind_of(data: LabelledMatrix) -> Kind:
    """Return the kind of a matrix that `observed` has checked."""
    assert data.kind is not None
    return data.kind


def within_masks(
    data: LabelledMatrix, allowed: MatrixLike | None, present: MatrixLike | None
) -> tuple[Bools, Support]:
    """Check a matrix from `observed` against the masks, and return its cells and support."""
    support = make_support(data.shape, kind_of(data), allowed, present, labels=labels_of(data))
    cells = np.asarray(data)
    if (cells & ~support.allowed).any():
        row, col = first_cell(cells & ~support.allowed)
        raise ValueError(f"matrix[{row}, {col}] is 1, but `allowed` makes it a structural zero.")
    if (support.present & ~cells).any():
        row, col = first_cell(support.present & ~cells)
        raise ValueError(f"matrix[{row}, {col}] is 0, but `present` holds it at one.")
    return cells, support


class TracedMatrix(NamedTuple):
    """A matrix of data whose values are not known yet, and so can be checked only as it runs."""

    cells: AnyArray
    support: Support
    labels: Labels
    is_valid: AnyArray

    @classmethod
    def of(
        cls, matrix: Any, kind: Kind | None, allowed: MatrixLike | None, present: MatrixLike | None
    ) -> "TracedMatrix":
        values = jnp.asarray(matrix)
        kind = kind or "bipartite"
        if values.ndim != 2 or values.size == 0:
            raise ValueError(
                f"matrix must have two axes; got shape {values.shape}. For a batch, use jax.vmap."
            )
        labels = first_labels(Labels(kind=kind), allowed, present)
        support = make_support(values.shape, kind, allowed, present, labels=labels)
        cells = values != 0
        is_wrong = (cells & (values != 1)) | (cells & ~support.allowed) | (~cells & support.present)
        if kind == "undirected":
            is_wrong |= cells != cells.T
        return cls(cells, support, labels, ~is_wrong.any())


def validity_check(is_valid: AnyArray | None) -> Diagnostic:
    """Return the check of a `TracedMatrix`, given its `is_valid`, or `None` if there was none."""
    message = "The matrix has a cell other than 0 or 1, or does not fit its kind or its masks."
    return Diagnostic(is_valid is not None and ~is_valid, lambda: message, ValueError)


def aligned_sums(rows: NodeValues, cols: NodeValues | None, kind: Kind) -> tuple[Any, Any, Labels]:
    """Return the row sums, the column sums and their labels. A graph's are put in one order.

    If `cols` is left out, it is the same as `rows`.
    """
    check_choice("kind", kind, KINDS)
    row_sums, row_labels = split_labels(rows)
    col_sums, col_labels = split_labels(rows if cols is None else cols)
    if kind == "bipartite":
        return row_sums, col_sums, Labels(row_labels, col_labels, kind)
    order = order_of(col_labels, row_labels, "`cols`", "`rows`")
    if order is not None:
        col_sums = np.asarray(col_sums)[order]
        col_labels = row_labels
    nodes = nodes_of(Labels(row_labels, col_labels, kind))
    return row_sums, col_sums, Labels(nodes, nodes, kind)


def as_sums(sums: ArrayLike, name: str) -> Ints:
    check_concrete(name, sums)
    values = np.asarray(sums)
    if values.ndim != 1 or values.size == 0 or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a list of sums, not {values.dtype} of shape {values.shape}. "
            "For a matrix, use FixedMargins.from_matrix."
        )
    whole = (values >= 0) & (values < 2**31) & (values == np.floor(values))
    if not whole.all():
        index = whole.argmin()
        raise ValueError(
            f"{name}[{index}] is {values[index]}, but a sum must be a whole number of cells."
        )
    return values.astype(np.int64)


def _check_kind(kind: Kind, shape: Shape) -> None:
    check_choice("kind", kind, KINDS)
    if kind != "bipartite" and shape[0] != shape[1]:
        raise ValueError(f"kind={kind!r} needs a square matrix, not {shape[0]} × {shape[1]}.")
