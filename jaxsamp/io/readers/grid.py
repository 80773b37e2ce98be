"""A 0/1 matrix from the rows of a table, with or without labels."""

import collections

import numpy as np

from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.io.readers.cell_values import TOTAL, as_number, as_presence, is_text
from jaxsamp.io.readers.text import Row


def trim(rows: list[Row]) -> list[Row]:
    """Drop titles above the table, and columns at its edges that are wholly empty."""
    if not rows:
        raise ValueError("The file is empty.")
    filled = [sum(map(bool, row.cells)) for row in rows]
    usual = collections.Counter(reversed(filled)).most_common(1)[0][0]
    while usual > 1 and _is_title(rows[0], rows[1:], usual):
        rows = rows[1:]
    used = [[i for i, cell in enumerate(row.cells) if cell] for row in rows]
    first, last = min(places[0] for places in used), max(places[-1] for places in used)
    return [Row(row.line, row.cells[first : last + 1]) for row in rows]


def _is_title(row: Row, below: list[Row], usual: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    if not below or all(as_number(cell) is not None for cell in filled[len(filled) > 1 :]):
        return False
    header_follows = all(is_text(cell) for cell in below[0].cells if cell)
    stands_alone = len(filled) == 1 and (usual > 2 or all(below[0].cells[:2]))
    return stands_alone or (header_follows and len(filled) < usual)


def read_grid(
    rows: list[Row],
    header: bool | None,
    row_labels: bool | None,
    presence: bool,
    empty_as_zero: bool,
    totals: bool | None,
) -> LabelledMatrix:
    top, width = rows[0].cells, len(rows[-1].cells)
    # R's write.table leaves the corner out; most other writers leave it empty.
    cornerless = len(rows) > 1 and len(top) == len(rows[1].cells) - 1
    if header is None:
        named = _are_names(top[1:] if width > 1 else top)
        header = named or cornerless or (not top[0] and len(rows) > 1)
        if not header and is_text(top[0]) and not all(as_number(x) in (0, 1) for x in top[1:]):
            header = _settle("first row", "header", top[1:], presence)
    body = rows[1:] if header else rows
    if not body:
        raise ValueError("The file has a header but no rows of data.")
    first = [row.cells[0] for row in body]
    if row_labels is None:
        row_labels = (header and (cornerless or not top[0])) or _are_names(first)
        if not row_labels and not all(as_number(x) in (0, 1, None) for x in first):
            row_labels = _settle("first column", "row_labels", first, presence)

    skip = int(row_labels)
    width = len(top) + (header and cornerless and row_labels)
    check_size((len(body), width - skip))
    if width == skip:
        raise ValueError("The file has labels but no columns of 0/1 values.")
    columns = tuple(top[skip - width :]) if header else None
    if header and top in (row.cells for row in body):
        line = next(row.line for row in body if row.cells == top)
        raise ValueError(f"Line {line} repeats the header. Remove it.")
    for row in body:
        if len(row.cells) != width:
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells, but the table has {width}."
            )
    if _is_totals(first[-1] * row_labels, [row.cells[skip:] for row in body], "row", totals):
        body, first = body[:-1], first[:-1]
    by_column = [[row.cells[place] for row in body] for place in range(skip, width)]
    if _is_totals(columns[-1] if columns else "", by_column, "column", totals):
        width, columns = width - 1, columns and columns[:-1]

    def value(row: Row, place: int) -> bool:
        if (cell := row.cells[place]) in ("0", "1"):
            return cell == "1"
        where = f"Line {row.line}, column {repr(columns[place - skip]) if columns else place + 1}"
        return as_presence(cell, where, presence, empty_as_zero)

    values = np.array([[value(row, place) for place in range(skip, width)] for row in body])
    return LabelledMatrix(values, tuple(first) if row_labels else None, columns)


def _are_names(cells: list[str]) -> bool:
    """One stray word among zeros and ones is a bad cell, not a label."""
    binary = sum(as_number(cell) in (0, 1) for cell in cells)
    return sum(map(is_text, cells)) > binary


def _settle(where: str, option: str, cells: list[str], presence: bool) -> bool:
    """Numbers that are all different may be labels, so the caller must say. Others are data."""
    if len(set(cells)) < len(cells) or (len(cells) == 1 and presence):
        return False
    raise ValueError(
        f"The {where} ({', '.join(cells[:4])}, …) could be numeric labels or counts. "
        f"Set the `{option}` option to say whether it holds labels."
    )


def _is_totals(name: str, lines: list[list[str]], where: str, totals: bool | None) -> bool:
    """Whether the last of the lines is to be dropped, going by its name or by its sums."""
    if totals is False or len(lines) < 2:
        return False
    last = [as_number(cell) for cell in lines[-1]]
    adds_up = (
        len(lines) > 2
        and len(last) > 1
        and any(x and x > 1 for x in last)
        and all(
            total == sum(as_number(line[place]) or 0 for line in lines[:-1])
            for place, total in enumerate(last)
        )
    )
    if not (adds_up or TOTAL.fullmatch(name)):
        return False
    if totals is None:
        raise ValueError(
            f"The last {where}{f', {name!r},' if name else ''} looks like totals. Set the `totals` "
            "option to true to drop it, or to false to keep it."
        )
    return True
