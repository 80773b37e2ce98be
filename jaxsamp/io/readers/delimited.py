"""From delimited text to rows of trimmed cells."""

import collections
import csv
import functools
import re
from typing import NamedTuple

from jaxsamp.io.readers.cell_values import as_number, is_word
from jaxsamp.io.readers.rows import Row, clean

_DELIMITERS = "\t;|,"  # in order of preference: a comma may be a decimal point
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_COMMENT_MARKS = "#%"
_SAMPLED_LINES = 200
_REMEMBERED_CELLS = 2**12  # equal cells then share one string


class _Fit(NamedTuple):
    """How well a delimiter yields a table."""

    regular: int  # the rows of the commonest width above 1
    rows: list[list[str]]  # those


def text_rows(text: str, delimiter: str | None, *, spaces: bool = True) -> list[Row]:
    """The rows that have any content. Without `spaces`, only a real delimiter is looked for."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's own way of naming it
        lines[0] = ""
        delimiter = delimiter or declared[1]
    delimiter = _SPELLED.get(delimiter, delimiter) if delimiter is not None else None
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise ValueError(f"`delimiter` must be one character, 'tab' or 'space'; got {delimiter!r}.")
    delimiter = delimiter or _choose(lines[:_SAMPLED_LINES], spaces)
    rows = _split(lines, delimiter)
    _check_quotes(rows, delimiter)
    return _without_comments(rows, lines, delimiter)


def _choose(lines: list[str], spaces: bool) -> str:
    """A real delimiter is preferred to spaces, since names have spaces in them."""
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not _may_be_comment(line)] or lines
    fits = {delimiter: _fit(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=lambda delimiter: fits[delimiter].regular)
    by_space = _fit(lines, " ") if spaces else _Fit(0, [])
    if 2 * fits[best].regular < by_space.regular or not fits[best].regular:
        return " " if by_space.regular else ","
    if by_space.regular >= fits[best].regular and _only_parts_numbers(best, lines, by_space):
        return " "
    if best not in "\t," and fits[","].regular == fits[best].regular:
        cells = (cell for row in fits[best].rows for cell in row)
        if any("," in cell and as_number(cell) is None for cell in cells):
            raise ValueError(
                f"Its lines could be split at {best!r} or at ','. Set the `delimiter` option."
            )
    return best


def _fit(lines: list[str], delimiter: str) -> _Fit:
    try:
        rows = [row.cells for row in _split(lines, delimiter) if len(row.cells) > 1]
    except ValueError:
        rows = []
    if not rows:
        return _Fit(0, [])
    width = collections.Counter(map(len, reversed(rows))).most_common(1)[0][0]
    regular = [cells for cells in rows if len(cells) == width]
    lacks_corner = len(rows[0]) == width - 1
    return _Fit(len(regular) + lacks_corner, regular)


def _only_parts_numbers(delimiter: str, lines: list[str], by_space: _Fit) -> bool:
    """As decimal commas do between spaces, or tabs that are mixed with them."""
    if len(by_space.rows[0]) < 3 or delimiter not in "\t,":
        return False
    if delimiter == "\t":
        return not any(is_word(cell) for line in lines for cell in line.split())
    labelled = [cell for cells in by_space.rows for cell in cells[:1]]
    values = [cell for cells in by_space.rows[1:] for cell in cells[1:]]
    are_decimal = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in lines)
    return (
        are_decimal
        and not any(map(is_word, values))
        and "," not in "".join(filter(is_word, labelled))
    )


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    cleaned = functools.lru_cache(_REMEMBERED_CELLS)(clean)
    rows = []
    first_line = 1
    try:
        for cells in reader:
            if any(cells := list(map(cleaned, cells))):
                rows.append(Row(first_line, cells))
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {first_line} cannot be read: {error}. Is a quote left open?"
        ) from None
    return rows


def _check_quotes(rows: list[Row], delimiter: str) -> None:
    """A quote that is left open takes the following lines into one cell."""
    width = max((len(row.cells) for row in rows[:_SAMPLED_LINES]), default=0)
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        if following is None or following.line > row.line + 1:
            for cell in row.cells:
                if "\n" in cell and cell.count(delimiter) >= max(width - 1, 1):
                    raise ValueError(f"Line {row.line} opens a quote that it does not close.")


def _may_be_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(_COMMENT_MARKS))


def _without_comments(rows: list[Row], lines: list[str], delimiter: str) -> list[Row]:
    """A line that fits the table is part of it, as a header that begins `#OTU ID` is."""
    marked = {row.line for row in rows if _may_be_comment(lines[row.line - 1].lstrip('"'))}
    if not marked:
        return rows
    plain = [row for row in rows if row.line not in marked] or rows[-1:]
    width = collections.Counter(len(row.cells) for row in plain).most_common(1)[0][0]

    def is_comment(row: Row) -> bool:
        if delimiter == " " and not row.cells[0].strip(_COMMENT_MARKS):
            return True
        if len(row.cells) != width:
            return _may_be_comment(lines[row.line - 1]) or not any(row.cells[1:])
        is_prose = not row.cells[0].split()[0].strip(_COMMENT_MARKS)
        if is_prose and row.line < plain[0].line and all(map(is_word, plain[0].cells)):
            return True  # the header is still to come
        return not any(row.cells[1:]) and (is_prose or row.line < plain[0].line)

    return [row for row in rows if row.line not in marked or not is_comment(row)]
