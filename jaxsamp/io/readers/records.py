"""A 0/1 matrix from records, each of which names a row and a column, and perhaps an amount."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Kind
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import from_pairs
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names
from jaxsamp.io.readers import headings
from jaxsamp.io.readers.cell_values import as_amount, is_missing, is_word, presences
from jaxsamp.io.readers.node_names import as_matrix, as_whole, number_nodes, sort_nodes
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.rows import Column, Row, check_widths, place_of, top_row

if TYPE_CHECKING:
    from scipy import sparse


class Records(NamedTuple):
    body: list[Row]
    names: Sequence[str]  # of the columns; empty without a header

    def column(self, place: int) -> list[str]:
        return [row.cells[place] if place < len(row.cells) else "" for row in self.body]

    def title(self, place: int) -> str:
        return f"column {repr(self.names[place]) if place < len(self.names) else place + 1}"

    def ends(self, place: int) -> list[str]:
        if "" in (cells := self.column(place)):
            line = self.body[cells.index("")].line
            raise ValueError(
                f"Line {line} does not name the two ends of an edge: {self.title(place)} is empty."
            )
        return cells

    def has_absences(self, place: int) -> bool:
        """Whether it could be a column of amounts, by which some records are no presence."""
        cells = set(self.column(place))
        if place < len(self.names) and headings.names_amounts(self.names[place]):
            return any(is_missing(x) or as_amount(x) == 0 for x in cells) or (
                len(cells) > 1 and any(map(is_word, cells))
            )
        return not any(map(is_word, cells)) and any(as_amount(cell) == 0 for cell in cells)

    def tied(self, place: int | None, presence: bool, empty_as_zero: bool) -> Bools:
        if place is None:
            return np.ones(len(self.body), bool)
        cells = self.column(place)

        def locate(cell: str) -> str:
            return f"Line {self.body[cells.index(cell)].line}, column {place + 1}"

        meanings = presences(dict.fromkeys(cells), locate, presence, empty_as_zero)
        return np.array([meanings[cell] for cell in cells])


def read_long_table(
    rows: list[Row], index: Column, columns: Column, values: Column | None, reading: Reading
) -> LabelledMatrix:
    """The caller has named the columns. A cell is 1 if any of its records is a presence."""
    has_header = reading.header is not False
    records = Records(rows[has_header:], top_row(rows) if has_header else ())
    if not records.body:
        raise ValueError("The file has a header but no records.")
    check_widths(records.body, len(top_row(rows)))
    named = {"index": index, "columns": columns, "values": values}
    places = [place_of(x, rows, option) for option, x in named.items() if x is not None]
    if len(set(places)) < len(places):
        raise ValueError("`index`, `columns` and `values` must name different columns.")
    for place, name in enumerate(records.names if values is None else ()):
        says_absent = "absent" in map(str.lower, set(records.column(place)))
        is_third = len(records.names) == 3 and name != "" and not headings.names_things(name)
        suspect = headings.names_amounts(name) or says_absent or is_third
        if place not in places and suspect and records.has_absences(place):
            raise unexplained(records, place)
    tails, heads = (records.ends(place) for place in places[:2])
    _check_records(records, places[:2])
    tied = records.tied(None if values is None else places[2], True, reading.empty_as_zero)

    ends_named = tuple(headings.plain(records.names[x]) for x in places[:2] if records.names)
    if reading.kind == "bipartite" or (
        reading.kind is None and ends_named not in headings.ONE_MODE
    ):
        row_labels, i = sort_nodes(tails)
        col_labels, j = sort_nodes(heads)
        ones = from_pairs(np.c_[i, j][tied], (len(row_labels), len(col_labels)), False) > 0
        return as_matrix(ones, row_labels, col_labels, "bipartite")
    labels, ends = sort_nodes(tails + heads)
    arcs = from_pairs(ends.reshape(2, -1).T[tied], (len(labels),) * 2, False) > 0
    return as_graph(arcs, labels, reading.kind)


def read_pairs(
    records: Records, values: int | None, kind: Kind | None, reading: Reading
) -> LabelledMatrix:
    """The first two columns are the ends. Without a `kind` it is a graph, of either sort."""
    tails = records.ends(0)
    heads = records.ends(1)
    _check_records(records, [0, 1])
    if kind == "bipartite":
        numbered = all(as_whole(name) is not None for name in {*tails, *heads})
        # The numbers of plots and species may skip some, but those of a matrix's cells do not.
        are_codes = any(
            headings.names_things(x) and not headings.numbers_cells(x) for x in records.names[:2]
        )
        fill = numbered and not reading.has_nodes and (reading.kind is not None or not are_codes)
        (row_labels, i), (col_labels, j) = (
            number_nodes(ends, fill_gaps=fill, respell=numbered and not are_codes)
            for ends in (tails, heads)
        )
    else:
        in_turn = [end for pair in zip(tails, heads, strict=True) for end in pair]
        row_labels, ends = number_nodes(in_turn, fill_gaps=not reading.has_nodes)
        col_labels = row_labels
        i = ends[::2]
        j = ends[1::2]
    # Among more columns, counts were never refused.
    tied = records.tied(values, reading.presence or len(records.names) > 3, reading.empty_as_zero)
    counts = from_pairs(np.c_[i, j][tied], (len(row_labels), len(col_labels)), mirror=False)
    if counts.max() > 1 and not reading.presence:
        row = records.body[np.flatnonzero(tied & (counts[i, j] > 1))[-1]]
        raise ValueError(
            f"Line {row.line} repeats the edge {row.cells[0]}, {row.cells[1]}. To count it once, "
            "set the `presence` option."
        )
    if kind == "bipartite":
        return as_matrix(counts > 0, row_labels, col_labels, kind)
    unsure = bool(records.names) and not headings.name_one_set(*records.names[:2])
    return as_graph(counts > 0, row_labels, kind, unsure and not reading.has_nodes)


def as_graph(
    arcs: "sparse.csr_array", labels: Names, kind: Kind | None, may_be_two_mode: bool = False
) -> LabelledMatrix:
    if kind is None:
        mutual = arcs.multiply(arcs.T).sum() - arcs.diagonal().sum()
        kind = "undirected" if mutual and not (arcs != arcs.T).sum() else "directed"
        two_mode = ", or if its columns list two sets of things, to 'bipartite'" * may_be_two_mode
        if not mutual or may_be_two_mode:
            doubt = "No edge is listed in both directions, so the file could be of either kind."
            doubt = (
                "The two columns share names, so they are taken to list one graph."
                if mutual
                else doubt
            )
            warn(
                f"{doubt} It is read as {kind}. Set `kind` to 'undirected' or 'directed'{two_mode}."
            )
    return as_matrix(arcs + arcs.T if kind == "undirected" else arcs, labels, labels, kind)


def unexplained(records: Records, place: int) -> ValueError:
    return ValueError(
        f"Some records may be absences, by {records.title(place)}. If it says so, name it as "
        "`values`, with the two others as `index` and `columns`. If not, `ignore` it."
    )


def _check_records(records: Records, places: list[int]) -> None:
    """Lines that would become a row or a column, though they name none."""
    for row in records.body:
        if row.cells == records.names:
            raise ValueError(f"Line {row.line} repeats the header. Remove it.")
    for place in places:
        if "NA" in (cells := records.column(place)):
            warn(
                f"Line {records.body[cells.index('NA')].line}, {records.title(place)} holds 'NA', "
                "which is read as a name. If the name is missing, remove such lines."
            )
