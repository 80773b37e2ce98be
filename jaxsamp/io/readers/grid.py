"""A 0/1 matrix from the rows of a wide table, with or without labels."""

import collections
import itertools

import numpy as np

from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.io.readers import headings, outer_lines
from jaxsamp.io.readers.cell_values import (
    as_amount,
    as_number,
    is_text,
    is_word,
    marked_cells,
)
from jaxsamp.io.readers.node_names import as_whole
from jaxsamp.io.readers.notes import note, note_and_warn
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.rows import TextRow, check_widths, is_cornerless, top_row

_IF_LONG = "If each line is one record, name its columns with `index`, `columns` and `values`."
_LONG_OR_WIDE = f"{_IF_LONG} If it is a matrix, set `layout` to 'matrix'."
_SAMPLED_ROWS = 20
_FEW_COLUMNS = 3  # of values: a table with no more could be a list of records
_LEAST_EDGES = 3
_MOSTLY = 0.8
_LEAST_YEAR = 1000


def read_grid(rows: list[TextRow], reading: Reading) -> LabelledMatrix:
    top = rows[0].cells
    cornerless = is_cornerless(rows)
    header = _has_header(rows, reading.presence) if reading.header is None else reading.header
    body = rows[1:] if header else rows
    if not body:
        raise ValueError("The file has a header but no rows of data.")
    _check_no_text(body, top_row(rows) if header else [])
    if header and not reading.has_layout:
        named = [name for name in top_row(rows) if name]
        if len(named) <= _FEW_COLUMNS and headings.are_two_sets(named[:2]):
            raise ValueError(
                f"The columns are called {named[0]!r} and {named[1]!r}. {_LONG_OR_WIDE}"
            )
    labelled = reading.row_labels
    is_named_matrix = header and top_row(rows)[0] == ""
    if not (
        labelled
        or reading.has_layout
        or is_named_matrix
        or reading.totals
        or outer_lines.ends_in_totals(body)
    ):
        _question_numbered_edges(body, reading)
    if labelled is None:
        corner = top_row(rows)[0] if header else None
        labelled = _has_row_labels(body, corner, reading.presence)
    num_label_columns = 1 if labelled else 0
    width = len(top)
    if header and cornerless and labelled:
        width += 1
    num_value_columns = width - num_label_columns
    check_size((len(body), num_value_columns))
    if not num_value_columns:
        raise ValueError("The file has labels but no columns of 0/1 values.")
    if header and (repeat := next((row for row in body if row.cells == top), None)):
        raise ValueError(f"Line {repeat.line} repeats the header. Remove it.")
    check_widths(body, width)

    places = range(num_label_columns, width)
    names = dict(zip(places, top[-num_value_columns:], strict=True)) if header else {}
    if labelled and not reading.has_layout and not is_named_matrix:
        _check_is_wide(body, list(names.values()))
    note(f"It is a matrix, {_labels_in_words(rows[0].line if header else None, labelled)}.")
    table = outer_lines.settled(outer_lines.Table(body, places, names, labelled), reading)
    if not header and reading.header is None:
        _question_numbers_on_top(table)
    return _as_matrix(table, reading)


def _as_matrix(table: outer_lines.Table, reading: Reading) -> LabelledMatrix:
    body, places, names, _ = table
    cells = table.cells()

    def locate(cell: str) -> str:
        number = next(number for number, line in enumerate(cells) if cell in line)
        row = body[number]
        place = places[cells[number].index(cell)]
        return f"Line {row.line}, column {repr(names[place]) if names else place + 1}"

    distinct = dict.fromkeys(itertools.chain.from_iterable(cells))
    meanings = marked_cells(distinct, locate, reading)
    in_order = map(meanings.__getitem__, itertools.chain.from_iterable(cells))
    values = np.fromiter(in_order, np.int64 if reading.counts else bool)
    return LabelledMatrix(
        values.reshape(len(body), -1),
        tuple(row.cells[0] for row in body) if table.is_labelled else None,
        tuple(names[place] for place in places) if names else None,
    )


def _labels_in_words(header_line: int | None, labelled: bool) -> str:
    of_columns = f"its header on line {header_line}" if header_line else "no header"
    of_rows = "its row labels in the first column" if labelled else "no row labels"
    return f"with {of_columns}, and {of_rows}"


def _question_numbers_on_top(table: outer_lines.Table) -> None:
    """Warn if the first row of data runs in order, as the numbers of plots or as years do."""
    top = table.body[0].cells[table.places.start : table.places.stop]
    numbers = [number for number in map(as_whole, top) if number is not None]
    steps = np.sign(np.diff(numbers))
    is_long_enough = len(numbers) > 2 or (len(numbers) == 2 and min(numbers) >= _LEAST_YEAR)
    if len(numbers) == len(top) and is_long_enough and abs(steps.sum()) == len(steps):
        is_run = abs(numbers[-1] - numbers[0]) == len(steps) or min(numbers) >= _LEAST_YEAR
        if is_run or steps[0] > 0:
            note_and_warn(
                f"Line {table.body[0].line} ({', '.join(top[:4])}, …) is read as data, but its "
                "numbers run in order, as a header's would. If it names the columns, set the "
                "`header` option to true. If not, set the `header` option to false."
            )


def _question_numbered_edges(body: list[TextRow], reading: Reading) -> None:
    """Refuse, or warn of, a narrow table whose first two columns could number the ends of edges."""
    if len(body) < _LEAST_EDGES or not all(2 <= len(row.cells) <= 3 for row in body):
        return
    pairs = [(as_whole(row.cells[0]), as_whole(row.cells[1])) for row in body]
    ends = [end for pair in pairs for end in pair]
    if None in ends or (0, 0) in pairs or set(ends) <= {0, 1}:
        return
    has_no_zeros = not any(as_amount(cell) == 0 for row in body for cell in row.cells)
    are_distinct = len(set(pairs)) >= _MOSTLY * len(pairs)
    if not has_no_zeros and not (are_distinct and ends.count(0) <= len(ends) / 3):
        return
    doubt = (
        "The first two columns are whole numbers, which could be the two ends of edges. Set "
        "`layout` to 'edges' if each line is an edge, or to 'matrix' if it is a row of counts."
    )
    if has_no_zeros or not reading.presence:  # as a matrix, it would be all ones or be refused
        raise ValueError(doubt)
    note_and_warn(f"It is read as a matrix. {doubt}")


def _has_header(rows: list[TextRow], presence: bool) -> bool:
    top = rows[0].cells
    rest = top[1:] if len(rows[-1].cells) > 1 else top
    below = [cell for row in rows[1:] for cell in row.cells[1:3]]
    if _are_names(rest, below) or is_cornerless(rows):
        return True
    if not top[0] and len(rows) > 1:
        return not any(rest) or not _are_marks(rest, below)
    is_binary = all(as_amount(cell) in (0, 1) or as_amount(cell) is None for cell in rest)
    if is_text(top[0]) and (not is_binary or headings.names_things(top[0])):
        return _settle("first row", "header", rest, presence and not headings.names_things(top[0]))
    return False


def _has_row_labels(body: list[TextRow], corner: str | None, presence: bool) -> bool:
    first = [row.cells[0] for row in body]
    if corner == "" or _are_names(first, [cell for row in body for cell in row.cells[1:3]]):
        return True
    is_named_so = corner is not None and headings.names_things(corner)
    if is_named_so or not all(as_number(cell) in (0, 1, None) for cell in first):
        return _settle("first column", "row_labels", first, presence and not is_named_so)
    return False


def _are_names(cells: list[str], values: list[str]) -> bool:
    """Return whether these cells are labels, in a table that also holds these `values`.

    One stray word among zeros and ones is a bad cell, not a label.
    """
    has_truths = not values or any(x.isalpha() and as_number(x) is not None for x in values)
    binary = sum(as_number(x) in (0, 1) and (has_truths or not x.isalpha()) for x in cells)
    return sum(map(is_text, cells)) > binary and not _are_marks(cells, values)


def _are_marks(cells: list[str], values: list[str]) -> bool:
    """Return whether the cells' text, such as x, is how this table writes its values."""
    texts = set(filter(is_text, cells))
    are_values = bool(texts) and not any(map(is_word, texts))
    return are_values and not any(as_number(cell) for cell in values)


def _settle(where: str, option: str, cells: list[str], presence: bool) -> bool:
    """Return False if these numbers are plainly data, and otherwise ask the caller to say.

    Numbers that are all different may be labels.
    """
    if len(set(cells)) < len(cells) or (len(cells) == 1 and presence):
        return False
    raise ValueError(
        f"The {where} ({', '.join(cells[:4])}, …) could be numeric labels or counts. "
        f"Set the `{option}` option to say whether it holds labels."
    )


def _check_no_text(body: list[TextRow], names: list[str]) -> None:
    """Refuse a column, other than the first, that holds mostly text."""
    columns = zip(*(row.cells[1:] for row in body[:_SAMPLED_ROWS]), strict=False)
    for place, sample in enumerate(columns, 1):
        if sum(map(is_word, sample)) > len(sample) / 2:
            title = repr(names[place]) if place < len(names) else f"{place} (counting from 0)"
            raise ValueError(
                f"Column {title} holds text, such as {next(filter(is_word, sample))!r}. If it is "
                f"not part of the matrix, `ignore` it. {_IF_LONG}"
            )


def _check_is_wide(body: list[TextRow], names: list[str]) -> None:
    """Refuse a table that looks like a list of records."""
    counts = collections.Counter(row.cells[0] for row in body)
    label, most = counts.most_common(1)[0]
    is_narrow = len(body[0].cells) <= _FEW_COLUMNS + 1
    sign = None
    if most > 1 and (is_narrow or len(counts) <= len(body) * 3 / 4):
        sign = f"The row label {label!r} repeats"
    elif is_narrow and len(names) > 1 and _name_records(names):
        sign = f"The columns are called {' and '.join(map(repr, names))}"
    if sign:
        raise ValueError(f"{sign}. {_LONG_OR_WIDE}")


def _name_records(names: list[str]) -> bool:
    """Return whether these headings are those of a list of records."""
    if headings.names_amounts(names[-1]):
        return True
    # pandas calls a column of amounts 0 if it has no name.
    return headings.names_things(names[0]) and names[-1] == "0"
