"""Which cells of a matrix are open to chance, and checks of the caller's input against that."""

from typing import Any, NamedTuple

import numpy as np

from jaxsamp.core.errors import InfeasibleError, check_choice, warn
from jaxsamp.core.matrices import (
    Bools,
    Ints,
    LabelledMatrix,
    as_binary_matrix,
    as_mask,
    check_concrete,
    check_size,
    check_symmetric,
    first_cell,
)

KINDS = ("bipartite", "directed", "undirected")


class Support(NamedTuple):
    """The cells that may be one, and those that must."""

    kind: str
    allowed: Bools  # without the diagonal, for a graph
    present: Bools

    @property
    def open(self) -> Bools:
        return self.allowed & ~self.present

    @property
    def masked(self) -> bool:
        """Whether anything is held, beyond a graph's diagonal."""
        loops = 0 if self.kind == "bipartite" else len(self.allowed)
        return int(self.open.sum()) != self.allowed.size - loops


def make_support(
    shape: tuple[int, ...], kind: str, allowed: Any, present: Any, *, loops: bool = False
) -> Support:
    check_choice("kind", kind, KINDS)
    check_size(shape)
    if kind != "bipartite" and shape[0] != shape[1]:
        raise ValueError(f"kind={kind!r} needs a square matrix, not {shape[0]} × {shape[1]}.")
    may = np.ones(shape, bool) if allowed is None else as_mask(allowed, "allowed", shape)
    must = np.zeros(shape, bool) if present is None else as_mask(present, "present", shape)
    if kind != "bipartite" and not loops:
        np.fill_diagonal(may, False)
    if kind == "undirected":
        check_symmetric(may, "allowed")
        check_symmetric(must, "present")
    if (must & ~may).any():
        row, col = first_cell(must & ~may)
        raise InfeasibleError(f"present[{row}, {col}] holds a structural zero at one.")
    return Support(kind, may, must)


def observed_matrix(matrix: Any, kind: Any, allowed: Any, present: Any) -> tuple[Bools, Support]:
    """Check a matrix of data against its kind and its masks."""
    cells = as_binary_matrix(matrix)
    if kind is None and isinstance(matrix, LabelledMatrix):
        kind = matrix.kind
    if kind is None:
        kind = "bipartite"
        if cells.shape[0] == cells.shape[1] and cells.any() and not cells.diagonal().any():
            likely = "undirected" if (cells == cells.T).all() else "directed"
            warn(
                "The matrix is square with an empty diagonal, yet is taken as bipartite, so the "
                "draws can have ones on the diagonal. If it is a graph, set `kind` to "
                f"{likely!r}; if not, to 'bipartite'."
            )
    support = make_support(cells.shape, kind, allowed, present)
    if kind != "bipartite" and cells.diagonal().any():
        node = cells.diagonal().argmax()
        raise ValueError(f"matrix[{node}, {node}] is 1, but {kind} graphs have no loops.")
    if kind == "undirected":
        check_symmetric(cells, "matrix")
    if (cells & ~support.allowed).any():
        row, col = first_cell(cells & ~support.allowed)
        raise ValueError(f"matrix[{row}, {col}] is 1, but `allowed` makes it a structural zero.")
    if (support.present & ~cells).any():
        row, col = first_cell(support.present & ~cells)
        raise ValueError(f"matrix[{row}, {col}] is 0, but `present` holds it at one.")
    return cells, support


def as_sums(sums: Any, name: str) -> Ints:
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
