"""Telling an edge list from a matrix, and which of its columns are which."""

from collections.abc import Sequence

from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.io.readers import headings
from jaxsamp.io.readers.cell_values import as_amount, as_number, is_mark, is_text, is_word
from jaxsamp.io.readers.node_names import as_whole
from jaxsamp.io.readers.notes import note_and_warn
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.records import Records, check_no_unread_counts, read_pairs, unexplained
from jaxsamp.io.readers.rows import TextRow

_KNOWN_PAIRS = headings.ONE_MODE | headings.TWO_MODE
_LEAST_ROWS = 4  # fewer rows of two numbers are more likely a matrix of counts


def looks_like_edges(rows: list[TextRow], presence: bool) -> bool:
    rows = _tidy(rows)
    if _heading(rows) in _KNOWN_PAIRS:
        return True
    body = [row.cells for row in rows[1:]]
    if not body or not all(2 <= len(cells) <= 3 for cells in body):
        return False
    top = rows[0].cells
    seconds = [cells[1] for cells in body]
    if headings.are_two_sets(top) and any(as_number(cell) not in (0, 1) for cell in seconds):
        return True
    has_names = any(map(is_word, seconds)) or _are_marks_names(body)
    if has_names and sum(map(is_text, seconds)) > len(seconds) / 2:
        return bool(top[0]) or len(top) == 2
    numbered = all(len(cells) == 2 and as_whole(cells[0]) is not None for cells in body)
    if not numbered or presence or len(rows) < _LEAST_ROWS or not top[0]:
        return False
    is_not_binary = any(as_number(cell) not in (0, 1, None) for cell in seconds)
    return is_not_binary and not _ends_in_totals(body, top)


def read_edges(
    rows: list[TextRow], reading: Reading, explained: Sequence[str], *, has_amounts: bool
) -> LabelledMatrix:
    """Read an edge list. The columns whose top cells are `explained` have chosen the records."""
    rows = _tidy(rows)
    has_header = _has_header(rows) if reading.header is None else reading.header
    records = Records(rows[1:], rows[0].cells) if has_header else Records(rows, ())
    if not records.body:
        raise ValueError("The file has a header but no edges.")
    if reading.skip_blank:
        records = records.with_both_ends([0, 1])
    kind = reading.kind or _evident_kind(records)
    is_declared = reading.has_layout or _heading(rows) in _KNOWN_PAIRS or kind != "bipartite"
    chose = {place for place, cell in enumerate(rows[0].cells) if cell in explained}
    skipped = {place for place in chose if not records.is_called_amounts(place)}
    amounts = _column_of_amounts(records, is_declared, skipped) if has_amounts else None
    if has_amounts and amounts is None:
        check_no_unread_counts(records, [0, 1, *skipped], reading)
    return read_pairs(records, amounts, kind, reading)


def _column_of_amounts(records: Records, is_declared: bool, skipped: set[int]) -> int | None:
    """Return the column that says whether each record is a tie, if there is one.

    A graph's list, or one that `is_declared` to be of edges, may describe its edges in words.
    """
    width = max(len(row.cells) for row in records.body)
    if width == 3 and 2 not in skipped and all(len(row.cells) == 3 for row in records.body):
        third = set(records.column(2))
        is_named_so = len(records.names) == 3 and records.is_called_amounts(2)
        if not all(map(is_word, third)) or (is_named_so and len(third) > 1):
            if records.names and not is_named_so and any(as_amount(cell) == 0 for cell in third):
                note_and_warn(
                    f"The records that are 0 or false in {records.title(2)} are read as no ties. "
                    f"If "
                    "every record is a tie, set the `values` option to false. If that column does "
                    "hold amounts, name it as `values`, and the ends as `index` and `columns`."
                )
            return 2
        if not is_declared and len(third) > 1:
            raise unexplained(records, 2)
    suspects = [
        place for place in range(2, width) if place not in skipped and records.has_absences(place)
    ]
    named = [place for place in suspects if records.is_called_amounts(place)]
    if len(named) == 1:
        return named[0]
    if suspects:
        raise unexplained(records, suspects[0])
    return None


def _evident_kind(records: Records) -> Kind | None:
    names = records.names[:2]
    if len(names) == 2 and headings.name_two_sets(*names):
        return "bipartite"
    tails = records.ends(0)
    heads = records.ends(1)
    are_named = any(map(is_text, tails)) or any(map(is_text, heads))
    is_graph = tuple(map(headings.plain, names)) in headings.ONE_MODE
    return "bipartite" if are_named and not is_graph and not set(tails) & set(heads) else None


def _are_marks_names(body: list[list[str]]) -> bool:
    """Return whether a second column of nothing but marks, such as x, holds names and not cells."""
    for first, second, *rest in body:
        if not first or not is_mark(second) or any(as_number(cell) is None for cell in rest):
            return False
    return True


def _ends_in_totals(body: list[list[str]], top: list[str]) -> bool:
    """Return whether only the last row has numbers other than 0 and 1."""
    above = (cell for cells in (top, *body[:-1]) for cell in cells)
    return all(as_number(cell) in (0, 1) or is_text(cell) for cell in above)


def _heading(rows: list[TextRow]) -> tuple[str, ...]:
    return tuple(map(headings.plain, rows[0].cells[:2]))


def _tidy(rows: list[TextRow]) -> list[TextRow]:
    """Return the rows with the two ends first, and the source before the target."""
    rows = _without_row_numbers(rows)
    names = list(map(headings.plain, rows[0].cells))
    for pair in sorted(_KNOWN_PAIRS):
        if set(pair) <= set(names) and all(len(row.cells) == len(names) for row in rows):
            ends = [names.index(name) for name in pair]
            order = ends + [place for place in range(len(names)) if place not in ends]
            return [TextRow(row.line, [row.cells[place] for place in order]) for row in rows]
    return rows


def _without_row_numbers(rows: list[TextRow]) -> list[TextRow]:
    """Drop the row numbers that R and pandas put first, under an empty corner or none."""
    top = rows[0]
    body = rows[1:]
    names = top.cells if top.cells[0] else top.cells[1:]
    if len(names) < 2:
        return rows
    if not all(len(row.cells) == len(names) + 1 and row.cells[0].isdecimal() for row in body):
        return rows
    first_ends = {first for first, _ in _KNOWN_PAIRS}
    is_known = any(headings.plain(name) in first_ends for name in names)
    ends = (cell for row in body for cell in row.cells[1:3])
    if is_known or headings.are_two_sets(names[:2]) or any(map(is_word, ends)):
        return [TextRow(top.line, names), *(TextRow(row.line, row.cells[1:]) for row in body)]
    return rows


def _has_header(rows: list[TextRow]) -> bool:
    top = rows[0].cells
    body = [row.cells for row in rows[1:]]
    below = {cell for cells in body for cell in cells[:2]}
    if _heading(rows) in _KNOWN_PAIRS:
        return True
    if all(map(headings.names_things, top[:2])) and not any(map(headings.names_things, below)):
        return True
    for place, cell in enumerate(top):
        column = [cells[place] for cells in body if place < len(cells)]
        is_name = is_word if place > 1 else is_text
        if column and is_name(cell) and not any(map(is_name, column)):
            return True
    if not any(map(is_text, top)) or below.intersection(top[:2]):
        return False
    raise ValueError(
        f"Line {rows[0].line} ({', '.join(top)}) could be a header or an edge. Set the `header` "
        "option to say which."
    )
