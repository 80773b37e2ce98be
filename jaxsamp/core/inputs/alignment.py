"""What goes with what. Where two inputs both carry labels, the labels decide; otherwise position.

Every input that can carry labels is put in order here, and nowhere else.
"""

import collections
import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Ints, Kind
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.labelled import (
    LabelledMatrix,
    Labels,
    MatrixLike,
    Names,
    Positions,
    is_sparse,
    labels_of,
)

_SHOWN = 3


class Naming(NamedTuple):
    """The labels that a list of values may go by. A node table may have an id and a name."""

    choices: tuple[Names, ...]  # the likeliest first
    guessed: bool = False  # they are columns that look like labels, and may be none
    num_likely: int = 1  # this many choices are named or placed as labels would be
    numbers: tuple[Names, ...] = ()  # other columns of distinct whole numbers, which are never used

    def for_nodes(self, nodes: Names | None) -> Names | None:
        """Return the choice that is meant to be set against these nodes."""
        if not self.guessed or nodes is None:
            return self.choices[0] if self.num_likely else None
        known = set(map(spelling, nodes))
        shared = [len(known.intersection(map(spelling, names))) for names in self.choices]
        if any(shared):
            return self.choices[int(np.argmax(shared))]
        # Numbers say nothing against names, nor names against numbers.
        likely = self.choices[: self.num_likely] if are_labels(nodes) else ()
        for names in likely:
            if _are_numbers(names) == _are_numbers(nodes):
                return names
        return None

    def order_for(self, nodes: Names | None, name: str, whose: str) -> Ints | None:
        """Return where each node is among the values, or `None` if they go by position.

        Values of other nodes are left out. A table that seems to have names, but cannot be matched
        by them, is warned of.
        """
        labels = self.for_nodes(nodes) if self.choices else None
        if labels is None and nodes is not None and are_labels(nodes) and self.guessed:
            self._warn_of_position(nodes, name, whose)
        return order_of(labels, nodes, name, whose, may_have_more=True)

    def _warn_of_position(self, nodes: Names, name: str, whose: str) -> None:
        loose_nodes = list(map(_loosely, nodes))
        columns = {names: list(map(_loosely, names)) for names in (*self.choices, *self.numbers)}
        if loose_nodes in columns.values():  # however they are spelled, they are in the same order
            return
        known = set(loose_nodes)
        suspects = [names for names, loose in columns.items() if known <= set(loose)]
        suspects += self.choices[: self.num_likely]
        suspects += [names for names in self.choices if not _are_numbers(names)]
        if suspects:
            warn(
                f"The table of {name} has a column with {listing(suspects[0])}, but no column of "
                f"its ids matches {whose}, which are {listing(nodes)}. Its rows are taken by "
                "position. To match them, spell the ids alike in a column called 'id'. To go by "
                "position, pass plain arrays."
            )


IN_ORDER = Naming((), num_likely=0)  # for values that have no labels, and need none


def are_labels(names: Names | None) -> bool:
    return names is not None and not isinstance(names, Positions)


def has_labels(naming: Naming | None) -> bool:
    if naming is None or (naming.guessed and not naming.choices):
        return False
    return all(map(are_labels, naming.choices[:1]))


def spelling(label: Hashable) -> Hashable:
    """Return the form in which labels are compared.

    7, 7.0 and "7" are one label, since a file does not tell them from each other. "007" is another.
    """
    if isinstance(label, str):
        whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0+)?", label)
        return int(whole[1]) if whole else label
    return label


def order_of(
    labels: Names | None,
    wanted: Names | None,
    name: str,
    whose: str,
    *,
    may_have_more: bool = False,
) -> Ints | None:
    """Return where each wanted label is among an input's, or `None` if the input stays as it is.

    pandas's default index counts as labels only if the other side has the very same ones. An input
    that `may_have_more` can also hold labels that are not wanted.
    """
    if labels is None or wanted is None or labels == wanted:
        return None
    own = list(labels)
    others = list(wanted)
    if set(own) != set(others):
        own = list(map(spelling, own))
        others = list(map(spelling, others))
    are_both_labels = are_labels(labels) and are_labels(wanted)
    known = set(others)
    if set(own) != known and not (may_have_more and are_both_labels and known < set(own)):
        if not are_both_labels:
            return None
        raise ValueError(_mismatch(labels, wanted, name, whose))
    if own == others:
        return None
    for names, where in ((filter(known.__contains__, own), name), (others, whose)):
        label, count = collections.Counter(names).most_common(1)[0]
        if count > 1:
            if not are_both_labels:
                return None
            raise ValueError(
                f"The label {label!r} occurs {count} times in {where}, so {name} cannot be matched "
                f"with {whose}. Make the labels unique, or pass a plain array in the right order."
            )
    place = {label: number for number, label in enumerate(own)}
    return np.array([place[label] for label in others])


def aligned_list(
    values: Any, labels: Names | None, wanted: Names | None, name: str, whose: str
) -> Any:
    """Return labelled values in the order of the `wanted` labels."""
    order = order_of(labels, wanted, name, whose)
    return values if order is None else np.asarray(values)[order]


def aligned(
    matrix: MatrixLike, labels: Labels | None, name: str, *, may_have_more: bool = False
) -> LabelledMatrix:
    """Return a matrix with its lines in the order of `labels`. Its values are not checked."""
    rows, cols, kind = labels or Labels()
    data = adapt(matrix, kind)
    if kind in ("directed", "undirected"):
        data = with_columns_as_rows(data, name)
        nodes = nodes_of(Labels(rows, cols, kind))
        own_nodes = nodes_of(labels_of(data)._replace(kind=kind))
        order = order_of(own_nodes, nodes, f"`{name}`", "the nodes", may_have_more=may_have_more)
        return _reordered(data, order, order)
    row_order = order_of(data.row_labels, rows, f"the rows of `{name}`", "the data's rows")
    col_order = order_of(data.col_labels, cols, f"the columns of `{name}`", "the data's columns")
    return _reordered(data, row_order, col_order)


def with_columns_as_rows(data: LabelledMatrix, name: str) -> LabelledMatrix:
    """Return a graph's matrix with each node's column where its row is.

    R respells column names, so labels that differ pass unless some node would change its place.
    """
    rows = data.row_labels
    cols = data.col_labels
    if rows is None or cols is None or len(rows) != len(cols):
        return data
    row_names = list(map(spelling, rows))
    col_names = list(map(spelling, cols))
    in_both = set(row_names) & set(col_names)
    pairs = zip(row_names, col_names, strict=True)
    if all(row == col for row, col in pairs if row in in_both or col in in_both):
        return data
    col_order = order_of(cols, rows, f"the columns of `{name}`", "its rows")
    return _reordered(data, None, col_order)


def first_labels(labels: Labels, *matrices: MatrixLike | None) -> Labels:
    """Fill in a side of `labels` that has none, from the first matrix that has some."""
    for matrix in matrices:
        other = Labels() if matrix is None else labels_of(adapt(matrix, labels.kind))
        if labels.kind in ("directed", "undirected"):
            nodes = _first(nodes_of(labels), nodes_of(other._replace(kind=labels.kind)))
            labels = labels._replace(rows=nodes, cols=nodes)
        else:
            rows = _first(labels.rows, other.rows)
            cols = _first(labels.cols, other.cols)
            labels = Labels(rows, cols, labels.kind)
    return labels


def nodes_of(labels: Labels) -> Names | None:
    """Return a graph's nodes. A two-mode graph's are its rows and then its columns."""
    rows, cols, kind = labels
    if kind in ("directed", "undirected"):
        return _first(rows, cols)
    if rows is None or cols is None or not (are_labels(rows) and are_labels(cols)):
        return None
    return (*rows, *cols)


def labels_for(nodes: Names | None, num_rows: int, kind: Kind) -> Labels:
    """Return the row and column labels of a graph with these nodes. It undoes `nodes_of`."""
    if kind != "bipartite":
        return Labels(nodes, nodes, kind)
    if nodes is None or not are_labels(nodes):
        return Labels(kind=kind)
    return Labels(nodes[:num_rows], nodes[num_rows:], kind)


def outranks(later: Names | None, earlier: Names | None) -> bool:
    """Return whether later labels say which line is which, where the earlier ones do not."""
    if later is None or earlier is None:
        return earlier is None
    if not are_labels(later) or are_labels(earlier):
        return False
    return set(map(spelling, later)) != set(earlier)


def listing(labels: Sequence[Hashable]) -> str:
    """Return the first few labels as text for a message, with the number of the rest."""
    more = f" and {len(labels) - _SHOWN:,} more" if len(labels) > _SHOWN else ""
    return ", ".join(map(repr, labels[:_SHOWN])) + more


def _first(names: Names | None, others: Names | None) -> Names | None:
    return others if outranks(others, names) else names


def _loosely(label: Hashable) -> Hashable:
    """Reduce a label to its number if it has just one, so that "s007" and 7 are alike."""
    numbers = re.findall(r"\d+", str(spelling(label)))
    return int(numbers[0]) if len(numbers) == 1 else str(label).casefold()


def _are_numbers(names: Names) -> bool:
    return not any(isinstance(spelling(name), str) for name in names)


def _mismatch(labels: Names, wanted: Names, name: str, whose: str) -> str:
    own = set(map(spelling, labels))
    others = set(map(spelling, wanted))
    missing = [label for label in wanted if spelling(label) not in own]
    extra = [label for label in labels if spelling(label) not in others]
    faults = []
    if missing:
        faults.append(f"Missing: {listing(missing)}.")
    if extra:
        faults.append(f"Extra: {listing(extra)}.")
    advice = "To go by position, pass a plain array."
    if not missing and whose == "the nodes":
        advice = "If those have no ties, add them to the graph, as `nodes` does in read_matrix."
    return " ".join([f"The labels of {name} are not those of {whose}.", *faults, advice])


def _reordered(data: LabelledMatrix, rows: Ints | None, cols: Ints | None) -> LabelledMatrix:
    values = data.values
    row_labels = data.row_labels
    col_labels = data.col_labels
    if rows is None and cols is None:
        return data
    values = values.tocsr() if is_sparse(values) else np.asanyarray(values)  # type: ignore[union-attr]
    if rows is not None:
        values = values[rows]
        row_labels = row_labels and tuple(row_labels[i] for i in rows)
    if cols is not None:
        values = values[:, cols]
        col_labels = col_labels and tuple(col_labels[i] for i in cols)
    return LabelledMatrix(values, row_labels, col_labels, data.kind)
