"""The nodes of a list of records: their order, and those that the list does not mention."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsamp.core.aliases import Ints, Kind
from jaxsamp.core.inputs.adapters import from_pairs, index_of
from jaxsamp.core.inputs.alignment import Naming, are_labels, listing, spelling
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names
from jaxsamp.core.inputs.matrices import MAX_CELLS, check_sparse_size
from jaxsamp.core.inputs.node_values import NodeColumn, table_naming
from jaxsamp.io.readers.notes import note, note_and_warn

if TYPE_CHECKING:
    from scipy import sparse


def as_whole(cell: str) -> int | None:
    """Read a whole number. "007" is a name and not one, and neither is "1,000"."""
    match = re.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0+|,00?)?", cell)
    return int(match[1]) if match else None


def number_nodes(
    names: Sequence[str], *, fill_gaps: bool, respell: bool = True
) -> tuple[Names, Ints]:
    """Return the labels, and each name's place. Numbers are sorted, and names kept as they come.

    With `fill_gaps`, the gaps in a run of numbers are nodes without ties. With `respell`, 7.0 is 7.
    """
    numbers = {x: as_whole(x) if respell or x.isdecimal() else None for x in names}
    whole = sorted({number for number in numbers.values() if number is not None})
    if None in numbers.values():
        return _placed(names, list(numbers))
    if fill_gaps and whole[0] <= 1 and whole[-1] < 2 * len(whole):
        if num_gaps := whole[-1] + 1 - whole[0] - len(whole):
            note(
                f"The list skips {num_gaps:,} of the numbers, which were kept as nodes without "
                f"ties."
            )
        whole = list(range(whole[0], whole[-1] + 1))
    return _placed([numbers[name] for name in names], whole)


def sort_nodes(names: Sequence[str]) -> tuple[Names, Ints]:
    """Return the sorted labels, and each name's place. No name is respelled."""
    distinct = set(names)
    if all(name.isdecimal() and as_whole(name) is not None for name in distinct):
        return _placed(list(map(int, names)), sorted(map(int, distinct)))
    return _placed(names, sorted(distinct))


def as_matrix(
    ones: "sparse.csr_array", rows: Names | None, cols: Names | None, kind: Kind | None
) -> LabelledMatrix:
    """Return a labelled matrix, which is dense unless it is past the size limit."""
    values = ones.toarray() if math.prod(ones.shape) <= MAX_CELLS else ones
    return LabelledMatrix(values, rows, cols, kind)


def with_nodes(matrix: LabelledMatrix, nodes: Any) -> LabelledMatrix:
    """Put a matrix in the order of `nodes`, with an empty line for each that the file lacks."""
    own_rows = matrix.row_labels
    own_cols = matrix.col_labels
    num_rows, num_cols = matrix.shape
    rows: Names | None
    cols: Names | None
    if is_pair_of_sides(nodes):
        row_nodes, col_nodes = nodes
        rows = None if row_nodes is None else _names_in(row_nodes, own_rows)
        cols = None if col_nodes is None else _names_in(col_nodes, own_cols)
        if matrix.kind in ("directed", "undirected"):
            rows, cols = rows or cols, cols or rows
    elif matrix.kind == "bipartite" or num_rows != num_cols:
        rows, cols = _split_sides(nodes, own_rows, own_cols)
    else:
        own_rows = matrix.row_labels or matrix.col_labels
        own_cols = matrix.col_labels or matrix.row_labels
        rows = cols = _names_in(nodes, own_rows)
    shape = (num_rows if rows is None else len(rows), num_cols if cols is None else len(cols))
    check_sparse_size(shape, 0, "matrix")
    row_places = np.arange(num_rows) if rows is None else _places(own_rows, rows, num_rows)
    col_places = np.arange(num_cols) if cols is None else _places(own_cols, cols, num_cols)
    i, j = matrix.values.nonzero()
    pairs = np.column_stack([row_places[i], col_places[j]])
    amounts = (
        np.asarray(matrix.values[i, j]).ravel() if len(i) else np.zeros(0, matrix.values.dtype)
    )
    cells = from_pairs(pairs, shape, mirror=False, weights=amounts)
    note(
        f"`nodes` set the order, and added {shape[0] - num_rows:,} empty rows and "
        f"{shape[1] - num_cols:,} empty columns."
    )
    return as_matrix(cells, rows or own_rows, cols or own_cols, matrix.kind)


def is_pair_of_sides(nodes: Any) -> bool:
    """Tell `(rows, columns)` from a tuple of two names. Beside `None`, text is a file's name."""
    if not isinstance(nodes, tuple) or len(nodes) != 2:
        return False
    return any(side is None for side in nodes) or not all(map(np.isscalar, nodes))


def _placed(keys: Sequence[Hashable], labels: Sequence[Hashable]) -> tuple[Names, Ints]:
    _warn_of_near_twins(label for label in labels if isinstance(label, str))
    place = {label: number for number, label in enumerate(labels)}
    return tuple(labels), np.array([place[key] for key in keys])


def _warn_of_near_twins(labels: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        folded = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        twin = seen.setdefault(folded, label)
        if twin != label:
            note_and_warn(
                f"{twin!r} and {label!r} are read as two nodes. If they are one, spell them alike."
            )
            return


def _names_in(nodes: Any, used: Names | None) -> Names:
    """Return the names in a list, or in the column of a node table that has the `used` ones."""
    naming: Naming | None
    if hasattr(nodes, "columns") and are_labels(index := index_of(nodes)):
        naming = table_naming({"index": index or (), **dict(nodes.items())})
    elif isinstance(nodes, Mapping) or hasattr(nodes, "columns"):
        columns = dict(nodes.items())
        first = next(iter(columns.values()), None)
        naming = first.naming if isinstance(first, NodeColumn) else table_naming(columns)
    elif isinstance(nodes, Iterable):
        listed = [x.item() if isinstance(x, np.generic) else x for x in nodes]
        return tuple(int(x) if isinstance(x, float) and x.is_integer() else x for x in listed)
    else:
        raise TypeError(
            f"`nodes` must be a list of names, such as range(16), or a node table; got {nodes!r}."
        )
    if naming is None or not naming.choices:
        raise ValueError("No column of the table given as `nodes` has a distinct name in each row.")
    return naming.for_nodes(used) or naming.choices[0]


def _split_sides(nodes: Any, rows: Names | None, cols: Names | None) -> tuple[Names, Names]:
    """Sort one list of nodes into rows and columns, by the side on which the file has each."""
    in_rows = set(map(spelling, rows or ()))
    in_cols = set(map(spelling, cols or ()))
    known = in_rows | in_cols
    names = _names_in(nodes, (*(rows or ()), *(cols or ())))
    if unknown := [name for name in names if spelling(name) not in known]:
        raise ValueError(
            f"The file has two sides, and does not say which has {listing(unknown)}. Give `nodes` "
            "as a pair, (rows, columns); or if it is one graph, set `kind` to 'directed' or "
            "'undirected'."
        )
    row_names = tuple(name for name in names if spelling(name) in in_rows)
    col_names = tuple(name for name in names if spelling(name) in in_cols)
    return row_names, col_names


def _places(labels: Names | None, nodes: Names, count: int) -> Ints:
    place = {spelling(node): number for number, node in enumerate(nodes)}
    if len(place) < len(nodes):
        twice = next(x for number, x in enumerate(nodes) if place[spelling(x)] != number)
        raise ValueError(f"`nodes` lists {twice!r} twice.")
    if labels is None:
        if count != len(nodes):
            raise ValueError(f"`nodes` has {len(nodes)} names for {count} lines that have none.")
        return np.arange(count)
    if missing := [label for label in labels if spelling(label) not in place]:
        raise ValueError(f"`nodes` lacks {listing(missing)}.")
    if len(set(map(spelling, labels))) < len(labels):
        raise ValueError("Two lines share a label, so they cannot be put in the order of `nodes`.")
    return np.array([place[spelling(label)] for label in labels])
