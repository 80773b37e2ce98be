"""A 0/1 matrix from records, each of which names a row and a column, and perhaps an amount."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Ints, Kind, Shape
from jaxsamp.core.inputs.adapters import from_pairs
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names
from jaxsamp.io.readers import headings
from jaxsamp.io.readers.cell_values import as_amount, is_missing, is_word, marked_cells
from jaxsamp.io.readers.node_names import as_matrix, as_whole, number_nodes, sort_nodes
from jaxsamp.io.readers.notes import line_numbers, note, note_and_warn
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.rows import Column, TextRow, check_widths, has_column, place_of, top_row

if TYPE_CHECKING:
    from scipy import sparse


_MOST_COUNTS_IN_RUN = 8  # counts that are longer would not be 0, 1, 2 and so on by chance
_MOST_NAMED = 8
_IF_ALL_COUNT = "If every record counts, set `values` to false, or `ignore` the column."


class Records(NamedTuple):
    """The rows of an edge list or a long table."""

    body: list[TextRow]
    names: Sequence[str]  # of the columns; empty without a header

    def column(self, place: int) -> list[str]:
        return [row.cells[place] if place < len(row.cells) else "" for row in self.body]

    def title(self, place: int) -> str:
        return f"column {repr(self.names[place]) if place < len(self.names) else place + 1}"

    def ends(self, place: int) -> list[str]:
        cells = self.column(place)
        if "" in cells:
            line = self.body[cells.index("")].line
            raise ValueError(
                f"Line {line} does not name the two ends of an edge: {self.title(place)} is empty. "
                "To leave such lines out, set the `skip_blank` option."
            )
        return cells

    def with_both_ends(self, places: list[int]) -> "Records":
        """Leave out the records in which either of these columns is empty or NA."""
        ends = zip(*map(self.column, places), strict=True)
        is_blank = [any(end in ("", "NA") for end in pair) for pair in ends]
        blank = [row.line for row, flag in zip(self.body, is_blank, strict=True) if flag]
        if len(blank) == len(self.body):
            raise ValueError("Every record has a blank label, so `skip_blank` leaves none.")
        if blank:
            note_and_warn(
                f"{len(blank):,} of the {len(self.body):,} records had a blank label, and were "
                f"left "
                f"out: {line_numbers(blank)}."
            )
        body = [row for row, flag in zip(self.body, is_blank, strict=True) if not flag]
        return self._replace(body=body)

    def has_zeros(self, place: int) -> bool:
        """Return whether a column has zeros or falsehoods, and does not just number the records."""
        cells = self.column(place)
        distinct = set(cells)
        zeros = [cell for cell in distinct if as_amount(cell) == 0]
        if any(map(is_word, distinct)):  # among words, F is a sex and No a country
            return any(not cell.isalpha() for cell in zeros)
        name = self.names[place] if self.names else ""
        may_be_index = not name or headings.names_things(name) or len(cells) > _MOST_COUNTS_IN_RUN
        is_index = may_be_index and len(distinct) == len(cells) and all(map(str.isdecimal, cells))
        is_run = is_index and (not name or max(map(int, cells)) < len(cells))
        return bool(zeros) and not is_run

    def is_called_amounts(self, place: int) -> bool:
        return place < len(self.names) and headings.names_amounts(self.names[place])

    def has_absences(self, place: int) -> bool:
        """Return whether a column could hold amounts by which some records are absences."""
        cells = set(self.column(place))
        if not self.is_called_amounts(place):
            return not any(map(is_word, cells)) and any(as_amount(cell) == 0 for cell in cells)
        if any(is_missing(cell) or as_amount(cell) == 0 for cell in cells):
            return True
        return len(cells) > 1 and any(map(is_word, cells))

    def amounts(self, place: int | None, reading: Reading) -> Ints:
        """Return each record's count; or unless counts are kept, 1 for a tie and 0 for none."""
        if place is None:
            return np.full(len(self.body), int(not reading.wants_missing))
        cells = self.column(place)

        def locate(cell: str) -> str:
            return f"Line {self.body[cells.index(cell)].line}, column {place + 1}"

        meanings = marked_cells(dict.fromkeys(cells), locate, reading)
        return np.array([meanings[cell] for cell in cells], np.int64)


def read_long_table(
    rows: list[TextRow],
    index: Column,
    columns: Column,
    values: Column | None,
    reading: Reading,
    explained: Sequence[Column],
) -> LabelledMatrix:
    """Read the columns that the caller named. A cell is 1 if any of its records is a presence.

    `values` is `False` if every record is one. The `explained` columns have chosen the records.
    """
    has_header = reading.header is not False
    records = Records(rows[1:], top_row(rows)) if has_header else Records(rows, ())
    if not records.body:
        raise ValueError("The file has a header but no records.")
    check_widths(records.body, len(top_row(rows)))
    tail_place = place_of(index, rows, "index")
    head_place = place_of(columns, rows, "columns")
    value_place = None if values is None or values is False else place_of(values, rows, "values")
    end_places = [tail_place, head_place]
    if tail_place == head_place or value_place in end_places:
        raise ValueError("`index`, `columns` and `values` must name different columns.")
    if reading.skip_blank:
        records = records.with_both_ends(end_places)
    _note_columns("a long table", records, end_places, value_place, rows[0].line, reading)
    if values is None:
        chosen_by = [
            place_of(column, rows, "where") for column in explained if has_column(column, rows)
        ]
        _question_other_columns(records, [*end_places, *chosen_by])
        check_no_unread_counts(records, [*end_places, *chosen_by], reading)
    tails = records.ends(tail_place)
    heads = records.ends(head_place)
    _check_records(records, end_places)
    amounts = records.amounts(value_place, reading._replace(presence=True))

    end_names = tuple(headings.plain(records.names[place]) for place in end_places if records.names)
    is_one_mode = end_names in headings.ONE_MODE
    if reading.kind == "bipartite" or (reading.kind is None and not is_one_mode):
        row_labels, i = sort_nodes(tails)
        col_labels, j = sort_nodes(heads)
        shape = (len(row_labels), len(col_labels))
        cells = _added_up(np.c_[i, j], amounts, shape, reading)
        return as_matrix(cells, row_labels, col_labels, "bipartite")
    labels, ends = sort_nodes(tails + heads)
    pairs = ends.reshape(2, -1).T
    arcs = _added_up(pairs, amounts, (len(labels), len(labels)), reading)
    return as_graph(arcs, labels, reading.kind, reading)


def read_pairs(
    records: Records, values: int | None, kind: Kind | None, reading: Reading
) -> LabelledMatrix:
    """Read records whose first two columns are the ends of a tie.

    Without a `kind` the result is a graph, which is directed or undirected as its ties suggest.
    """
    _note_columns("an edge list", records, [0, 1], values, None, reading)
    tails = records.ends(0)
    heads = records.ends(1)
    _check_records(records, [0, 1])
    if kind == "bipartite":
        numbered = all(as_whole(name) is not None for name in {*tails, *heads})
        # The numbers of plots and species may skip some, but those of a matrix's cells do not.
        things = filter(headings.names_things, records.names[:2])
        are_codes = not all(map(headings.numbers_cells, things))
        fill = numbered and not reading.has_nodes and (reading.kind is not None or not are_codes)
        respell = numbered and not are_codes
        row_labels, i = number_nodes(tails, fill_gaps=fill, respell=respell)
        col_labels, j = number_nodes(heads, fill_gaps=fill, respell=respell)
    else:
        in_turn = [end for pair in zip(tails, heads, strict=True) for end in pair]
        row_labels, ends = number_nodes(in_turn, fill_gaps=not reading.has_nodes)
        col_labels = row_labels
        i = ends[::2]
        j = ends[1::2]
    # In a table of more than three columns, counts are taken as presences without being asked.
    presence = reading.presence or len(records.names) > 3
    amounts = records.amounts(values, reading._replace(presence=presence))
    shape = (len(row_labels), len(col_labels))
    counts = from_pairs(np.c_[i, j], shape, mirror=False, weights=amounts)
    if counts.max() > 1 and not reading.presence:
        row = records.body[np.flatnonzero(amounts * (counts[i, j] > 1))[-1]]
        raise ValueError(
            f"Line {row.line} repeats the edge {row.cells[0]}, {row.cells[1]}. To count it once, "
            "set the `presence` option."
        )
    cells = _added_up(np.c_[i, j], amounts, shape, reading)
    if kind == "bipartite":
        return as_matrix(cells, row_labels, col_labels, kind)
    unsure = bool(records.names) and not headings.name_one_set(*records.names[:2])
    return as_graph(cells, row_labels, kind, reading, unsure and not reading.has_nodes)


def _added_up(pairs: Ints, amounts: Ints, shape: Shape, reading: Reading) -> "sparse.csr_array":
    """Return the sum of each cell's amounts; or unless counts are kept, whether it has any."""
    is_tie = amounts > 0
    sums = from_pairs(pairs[is_tie], shape, mirror=False, weights=amounts[is_tie])
    if not reading.counts:
        return sums > 0
    if num_repeats := int(is_tie.sum() - sums.nnz):
        note(f"{num_repeats:,} of the records repeat an earlier one's cell, and were added to it.")
    return sums


def check_no_unread_counts(records: Records, read: list[int], reading: Reading) -> None:
    """Where each record is to count as 1, refuse or warn of a column that may hold its count."""
    if not reading.counts:
        return
    width = len(records.names or records.body[0].cells)
    of_numbers = [
        place
        for place in range(width)
        if place not in read and not any(map(is_word, set(records.column(place))))
    ]
    suspects = [place for place in of_numbers if set(records.column(place)) != {"1"}]
    if not suspects:
        return
    advice = (
        "If one holds the counts, name it as `values`, with the two ends as `index` and `columns`. "
        "If each record is one event, set `values` to false."
    )
    if any(map(records.is_called_amounts, suspects)) or width == 3:
        raise ValueError(f"There are numbers in {_titles(records, suspects)}. {advice}")
    note_and_warn(
        f"Each record counts as 1, but there are numbers in {_titles(records, suspects)}. {advice}"
    )


def as_graph(
    arcs: "sparse.csr_array",
    labels: Names,
    kind: Kind | None,
    reading: Reading,
    may_be_two_mode: bool = False,
) -> LabelledMatrix:
    if kind is None and reading.wants_missing:  # the ties, and not these cells, would show the kind
        return as_matrix(arcs, labels, labels, None)
    if kind is None:
        mutual = arcs.multiply(arcs.T).sum() - arcs.diagonal().sum()
        kind = "undirected" if mutual and not (arcs != arcs.T).sum() else "directed"
        if not mutual or may_be_two_mode:
            _warn_of_guessed_kind(kind, bool(mutual), may_be_two_mode)
    ones = arcs + arcs.T if kind == "undirected" else arcs
    return as_matrix(ones, labels, labels, kind)


def _warn_of_guessed_kind(kind: Kind, has_mutual: bool, may_be_two_mode: bool) -> None:
    if has_mutual:
        doubt = "The two columns share names, so they are taken to list one graph."
    else:
        doubt = "No edge is listed in both directions, so the file could be of either kind."
    advice = "Set `kind` to 'undirected' or 'directed'"
    if may_be_two_mode:
        advice += ", or if its columns list two sets of things, to 'bipartite'"
    note_and_warn(f"{doubt} It is read as {kind}. {advice}.")


def unexplained(records: Records, place: int) -> ValueError:
    return ValueError(
        f"Some records may be absences, by {records.title(place)}. If it says so, name it as "
        "`values`, with the two others as `index` and `columns`. If not, `ignore` it."
    )


def _note_columns(
    layout: str,
    records: Records,
    ends: list[int],
    values: int | None,
    header_line: int | None,
    reading: Reading,
) -> None:
    header = "a header" if header_line is None else f"its header on line {header_line}"
    counts = (
        f"Every record {'counts as 1' if reading.counts else 'is a presence'}"
        if values is None
        else f"The amounts are in {records.title(values)}"
    )
    note(
        f"It is {layout} of {len(records.body):,} records, with "
        f"{header if records.names else 'no header'}. "
        f"Their two ends are in {records.title(ends[0])} and {records.title(ends[1])}. {counts}."
    )
    width = len(records.names or records.body[0].cells)
    if unread := [place for place in range(width) if place not in (*ends, values)]:
        note(f"Not read: {_titles(records, unread)}.")


def _question_other_columns(records: Records, read: list[int]) -> None:
    """Warn of any other column by which some records may be absences. Refuse one that says so."""
    width = len(records.names or records.body[0].cells)
    others = [place for place in range(width) if place not in read]
    for place in others if records.names else ():
        name = records.names[place]
        says_absent = "absent" in map(str.lower, set(records.column(place)))
        is_third = width == 3 and name != "" and not headings.names_things(name)
        is_suspect = headings.names_amounts(name) or says_absent or is_third
        if is_suspect and records.has_absences(place):
            raise ValueError(
                f"Some records may be absences, by {records.title(place)}. If it says so, name it "
                f"as `values`. {_IF_ALL_COUNT}"
            )
    if with_zeros := list(filter(records.has_zeros, others)):
        note_and_warn(
            f"Every record is read as a presence, but there are zeros in "
            f"{_titles(records, with_zeros)}. "
            f"If a zero there is an absence, name that column as `values`. {_IF_ALL_COUNT}"
        )


def _titles(records: Records, places: list[int]) -> str:
    more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
    return ", ".join(map(records.title, places[:_MOST_NAMED])) + more


def _check_records(records: Records, places: list[int]) -> None:
    """Report lines that would become a row or a column, though they name none."""
    for row in records.body:
        if row.cells == records.names:
            raise ValueError(f"Line {row.line} repeats the header. Remove it.")
    for place in places:
        cells = records.column(place)
        if "NA" in cells:
            note_and_warn(
                f"Line {records.body[cells.index('NA')].line}, {records.title(place)} holds 'NA', "
                "which is read as a name. If the name is missing, set the `skip_blank` option."
            )
