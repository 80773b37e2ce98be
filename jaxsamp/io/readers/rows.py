"""A table as rows of trimmed text, and what is done to it before its layout is known."""

import collections
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from jaxsamp.core.display.csv_export import FORMULA_STARTS
from jaxsamp.core.inputs.alignment import listing
from jaxsamp.io.readers.cell_values import as_number, is_word
from jaxsamp.io.readers.notes import line_numbers, note

Column = str | int  # its heading, or its number from 0

_MOST_SHOWN = 30


class TextRow(NamedTuple):
    """One row of a table as it stands in a file."""

    line: int  # from 1
    cells: list[str]


def commonest(values: Iterable[int]) -> int:
    """Return the most frequent value. A tie goes to the one that comes first."""
    counts = collections.Counter(values)
    return max(counts, key=counts.__getitem__)


def clean(cell: str) -> str:
    """Strip stray spaces, and the apostrophe that keeps a label from being run as a formula."""
    cell = unicodedata.normalize("NFC", cell.replace("\xa0", " ").strip().strip("\0"))
    is_guarded = cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_STARTS)
    return cell[1:] if is_guarded else cell


def trim(rows: list[TextRow]) -> list[TextRow]:
    """Drop titles above the table, and columns at its edges that are wholly empty."""
    if not rows:
        raise ValueError("The file is empty.")
    rows = _without_empty_edges(rows)
    filled = [len(row.cells) - row.cells.count("") for row in rows]
    usual = commonest(reversed(filled))
    first = 0
    while usual > 1 and first + 1 < len(rows) and _is_title(rows[first], rows[first + 1], usual):
        first += 1
    if not first:
        return rows
    note(f"Left out as a title: {line_numbers([row.line for row in rows[:first]])}.")
    return _without_empty_edges(rows[first:])


def top_row(rows: list[TextRow]) -> list[str]:
    """Return the first row's cells, with the empty corner that R leaves out."""
    corner = [""] if is_cornerless(rows) else []
    return corner + rows[0].cells


def is_cornerless(rows: list[TextRow]) -> bool:
    return len(rows) > 1 and len(rows[0].cells) == len(rows[1].cells) - 1


def has_column(column: Column, rows: list[TextRow]) -> bool:
    try:
        place_of(column, rows, "")
    except ValueError:
        return False
    return True


def place_of(column: Column, rows: list[TextRow], option: str) -> int:
    names = top_row(rows)
    if not isinstance(column, str) and 0 <= column < len(names):
        return column
    wanted = clean(str(column))
    places = [place for place, name in enumerate(names) if name == wanted]
    if not places:
        places = [place for place, name in enumerate(names) if name.casefold() == wanted.casefold()]
    if len(places) > 1:
        raise ValueError(f"`{option}` is {column!r}, but several columns have that name.")
    if places:
        return places[0]
    if wanted.isdecimal() and int(wanted) < len(names):
        return int(wanted)  # as the command line gives it
    shown = repr(names) if len(names) <= _MOST_SHOWN else listing(names)
    raise ValueError(f"`{option}` is {column!r}, but the columns are {shown}.")


def check_widths(rows: list[TextRow], width: int) -> None:
    for row in rows:
        if len(row.cells) != width:
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells, but the table has {width}. If it was "
                "split in the wrong places, set the `delimiter` option."
            )


def _without_empty_edges(rows: list[TextRow]) -> list[TextRow]:
    first = min(_num_leading_empty(row.cells) for row in rows)
    stop = max(len(row.cells) - _num_leading_empty(reversed(row.cells)) for row in rows)
    if not first and all(len(row.cells) <= stop for row in rows):
        return rows
    return [TextRow(row.line, row.cells[first:stop]) for row in rows]


def _num_leading_empty(cells: Iterable[str]) -> int:
    return next(place for place, cell in enumerate(cells) if cell)


def _is_title(row: TextRow, below: TextRow, usual: int) -> bool:
    """Return whether a row is a title, in a table whose rows have `usual` filled cells."""
    filled = [cell for cell in row.cells if cell]
    values = filled[1:] if len(filled) > 1 else filled  # the first may be a label
    if all(as_number(cell) is not None for cell in values):
        return False
    header_follows = all(is_word(cell) for cell in below.cells if cell)
    under_empty_corner = not row.cells[0] and len(filled) == len(below.cells) - 1
    if under_empty_corner:
        return False
    stands_alone = len(filled) == 1 and (usual > 2 or all(below.cells[:2]))
    return stands_alone or (header_follows and len(filled) < usual)
