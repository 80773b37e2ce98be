"""From delimited text to rows of trimmed cells."""

import csv
import functools
import re
from typing import NamedTuple

from jaxsamp.core.inputs.node_values import LABEL_HEADING
from jaxsamp.io.readers.cell_values import as_number, is_word
from jaxsamp.io.readers.notes import line_numbers, note
from jaxsamp.io.readers.rows import TextRow, clean, commonest

_DELIMITERS = "\t;|,"  # in order of preference: a comma may be a decimal point
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_NAMES = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}
_COMMENT_MARKS = "#%"
_SAMPLED_LINES = 200
_REMEMBERED_CELLS = 2**12  # equal cells then share one string


class _DelimiterFit(NamedTuple):
    """How well a delimiter yields a table."""

    num_regular: int  # a regular row has the commonest width above 1
    rows: list[list[str]]  # the regular ones


def text_rows(text: str, delimiter: str | None, *, spaces: bool = True) -> list[TextRow]:
    """Split text into the rows that have any content.

    Without `spaces`, a space is never taken for the delimiter.
    """
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's own way of naming it
        lines[0] = ""
        delimiter = delimiter or declared[1]
    if delimiter is not None:
        delimiter = _SPELLED.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\n\r':
            raise ValueError(
                f"`delimiter` must be one character, 'tab' or 'space'; got {delimiter!r}."
            )
    delimiter = delimiter or _choose(lines[:_SAMPLED_LINES], spaces)
    rows = _split(lines, delimiter)
    _check_quotes(rows, delimiter)
    note(f"The file is text, with {_NAMES.get(delimiter, repr(delimiter))} between the cells.")
    comments = _comments(rows, lines, delimiter)
    if comments:
        note(f"Left out as a comment: {line_numbers(sorted(comments))}.")
    return [row for row in rows if row.line not in comments]


def _choose(lines: list[str], spaces: bool) -> str:
    """Choose the delimiter. A real one is preferred to spaces, since names have spaces in them."""
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not _may_be_comment(line)] or lines
    fits = {delimiter: _fit(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=lambda delimiter: fits[delimiter].num_regular)
    best_count = fits[best].num_regular
    by_space = _fit(lines, " ") if spaces else _DelimiterFit(0, [])
    if 2 * best_count < by_space.num_regular or not best_count:
        return " " if by_space.num_regular else ","
    if by_space.num_regular >= best_count and _only_parts_numbers(best, lines, by_space):
        return " "
    if best not in "\t," and fits[","].num_regular == best_count:
        cells = (cell for row in fits[best].rows for cell in row)
        if any("," in cell and as_number(cell) is None for cell in cells):
            raise ValueError(
                f"Its lines could be split at {best!r} or at ','. Set the `delimiter` option."
            )
    return best


def _fit(lines: list[str], delimiter: str) -> _DelimiterFit:
    try:
        rows = [row.cells for row in _split(lines, delimiter) if len(row.cells) > 1]
    except ValueError:
        rows = []
    if not rows:
        return _DelimiterFit(0, [])
    width = commonest(map(len, reversed(rows)))  # a tie goes to the later rows
    regular = [cells for cells in rows if len(cells) == width]
    lacks_corner = len(rows[0]) == width - 1
    return _DelimiterFit(len(regular) + lacks_corner, regular)


def _only_parts_numbers(delimiter: str, lines: list[str], by_space: _DelimiterFit) -> bool:
    """Return whether a delimiter only stands among numbers that spaces separate.

    Decimal commas do so, and so do tabs that are mixed with spaces.
    """
    if len(by_space.rows[0]) < 3 or delimiter not in "\t,":
        return False
    if delimiter == "\t":
        return not any(is_word(cell) for line in lines for cell in line.split())
    labelled = [cell for cells in by_space.rows for cell in cells[:1]]
    values = [cell for cells in by_space.rows[1:] for cell in cells[1:]]
    are_decimal = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in lines)
    label_has_comma = any("," in cell for cell in labelled if is_word(cell))
    return are_decimal and not any(map(is_word, values)) and not label_has_comma


def _split(lines: list[str], delimiter: str) -> list[TextRow]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    cleaned = functools.lru_cache(_REMEMBERED_CELLS)(clean)
    rows = []
    first_line = 1
    try:
        for raw_cells in reader:
            cells = list(map(cleaned, raw_cells))
            if any(cells):
                rows.append(TextRow(first_line, cells))
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {first_line} cannot be read: {error}. Is a quote left open?"
        ) from None
    return rows


def _check_quotes(rows: list[TextRow], delimiter: str) -> None:
    """Refuse a quote that is left open, which takes the following lines into one cell."""
    width = max((len(row.cells) for row in rows[:_SAMPLED_LINES]), default=0)
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        if following is None or following.line > row.line + 1:
            for cell in row.cells:
                if "\n" in cell and cell.count(delimiter) >= max(width - 1, 1):
                    raise ValueError(f"Line {row.line} opens a quote that it does not close.")


def _may_be_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(_COMMENT_MARKS))


def _comments(rows: list[TextRow], lines: list[str], delimiter: str) -> set[int]:
    """Return the numbers of the lines that are comments.

    A marked line that fits the table may be part of it, as a header that begins `#OTU ID` is.
    """
    marked = [row for row in rows if _may_be_comment(lines[row.line - 1].lstrip('"'))]
    if not marked:
        return set()
    marked_lines = {row.line for row in marked}
    plain = [row for row in rows if row.line not in marked_lines] or rows[-1:]
    width = commonest(len(row.cells) for row in plain)
    last_above = max((line for line in marked_lines if line < plain[0].line), default=0)
    is_header_to_come = _is_plainly_header(plain)

    def is_comment(row: TextRow) -> bool:
        if delimiter == " " and not row.cells[0].strip(_COMMENT_MARKS):
            return True
        if len(row.cells) != width:
            return _may_be_comment(lines[row.line - 1]) or not any(row.cells[1:])
        is_prose = not row.cells[0].split()[0].strip(_COMMENT_MARKS)
        is_above = row.line < plain[0].line
        if is_above and is_header_to_come:
            return True
        if is_above and is_prose and (row.line < last_above or all(map(is_word, plain[0].cells))):
            return True
        return not any(row.cells[1:]) and (is_prose or is_above)

    return {row.line for row in marked if is_comment(row)}


def _is_plainly_header(rows: list[TextRow]) -> bool:
    """Tell whether the first row has an empty corner, an id, or words above numbers."""
    top, *body = (row.cells for row in rows[:_SAMPLED_LINES])
    if LABEL_HEADING.fullmatch(top[0]):
        return True
    columns = zip(*body, strict=False)
    return any(
        is_word(name) and all(as_number(cell) is not None for cell in column)
        for name, column in zip(top, columns, strict=False)
    )
