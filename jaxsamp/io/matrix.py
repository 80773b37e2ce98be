"""Reading a 0/1 matrix, with or without labels, from delimited text."""

import collections
import math
import os
import re
from pathlib import Path

import numpy as np

from jaxsamp.core.matrices import LabelledMatrix, check_size
from jaxsamp.io.text import Row, read_rows

_TRUTH = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0}
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "?", "-", "."}
_TOTAL = re.compile(r"(grand |row |col(umn)? )?(totals?|sums?):?", re.IGNORECASE)


def read_matrix(
    path: str | os.PathLike[str],
    *,
    header: bool | None = None,
    row_labels: bool | None = None,
    presence: bool = False,
    encoding: str | None = None,
) -> LabelledMatrix:
    """Read a 0/1 matrix from a CSV or similar text file.

    The delimiter, a byte-order mark, titles above the table and the labels are detected.

    Args:
        path: The file.
        header: Whether the first row of the table names the columns. Detected by default.
        row_labels: Whether the first column names the rows. Detected by default.
        presence: Turn counts into presences: every positive number becomes 1.
        encoding: Needed only for a file that is neither UTF-8 nor UTF-16.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message names the line and the fix.
    """
    try:
        rows = _table(read_rows(Path(path), encoding))
        return _matrix(rows, header, row_labels, presence)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _table(rows: list[Row]) -> list[Row]:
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
    if not below or all(_number(cell) is not None for cell in filled[len(filled) > 1 :]):
        return False
    header_follows = all(_number(cell) is None for cell in below[0].cells)
    return (len(filled) == 1 and usual > 2) or (header_follows and len(filled) < usual)


def _matrix(
    rows: list[Row], header: bool | None, row_labels: bool | None, presence: bool
) -> LabelledMatrix:
    top, width = rows[0].cells, len(rows[-1].cells)
    # R's write.table leaves the corner out; most other writers leave it empty.
    cornerless = len(rows) > 1 and len(top) == len(rows[1].cells) - 1
    if header is None:
        named = _are_names(top[1:] if width > 1 else top)
        header = named or cornerless or (not top[0] and len(rows) > 1)
        if not header and _is_text(top[0]) and not all(_number(x) in (0, 1) for x in top[1:]):
            header = _settle("first row", "header", top[1:], presence)
    body = rows[1:] if header else rows
    if not body:
        raise ValueError("The file has a header but no rows of data.")
    first = [row.cells[0] for row in body]
    if row_labels is None:
        row_labels = (header and (cornerless or not top[0])) or _are_names(first)
        if not row_labels and not all(_number(x) in (0, 1, None) for x in first):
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
    for name in (first[-1] if row_labels else "", columns[-1] if columns else ""):
        if _TOTAL.fullmatch(name):
            raise ValueError(f"The last row or column, {name!r}, looks like totals. Remove it.")
    values = np.array([_values(row, skip, width, columns, presence) for row in body])
    return LabelledMatrix(values, tuple(first) if row_labels else None, columns)


def _are_names(cells: list[str]) -> bool:
    """One stray word among zeros and ones is a bad cell, not a label."""
    binary = sum(_number(cell) in (0, 1) for cell in cells)
    return sum(map(_is_text, cells)) > binary


def _settle(where: str, option: str, cells: list[str], presence: bool) -> bool:
    """Numbers that are all different may be labels, so the caller must say. Others are data."""
    if len(set(cells)) < len(cells) or (len(cells) == 1 and presence):
        return False
    raise ValueError(
        f"The {where} ({', '.join(cells[:4])}, …) could be numeric labels or counts. "
        f"Set the `{option}` option to say whether it holds labels."
    )


def _values(
    row: Row, skip: int, width: int, columns: tuple[str, ...] | None, presence: bool
) -> list[bool]:
    if len(row.cells) != width:
        raise ValueError(f"Line {row.line} has {len(row.cells)} cells, but the table has {width}.")
    values = []
    for place, cell in enumerate(row.cells[skip:]):
        number = 0 if cell == "0" else 1 if cell == "1" else _number(cell)
        if number is None or number < 0 or not (presence or number in (0, 1)):
            column = repr(columns[place]) if columns else place + skip + 1
            found = f"holds {cell!r}" if cell else "is empty"
            advice = (
                "To turn counts into presences, set the `presence` option."
                if number is not None and number > 0
                else "Write 0 for an absence."
            )
            raise ValueError(
                f"Line {row.line}, column {column} {found}, but every cell must be 0 or 1. {advice}"
            )
        values.append(number > 0)
    return values


def _is_text(cell: str) -> bool:
    return _number(cell) is None and cell.lower() not in _MISSING


def _number(cell: str) -> float | None:
    if (truth := _TRUTH.get(cell.lower())) is not None:
        return truth
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in cell else None
