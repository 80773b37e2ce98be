"""A table of node attributes, as an array for each column."""

import re
import unicodedata

import numpy as np

from jaxsamp.core.aliases import HostArray
from jaxsamp.core.inputs.node_values import named_column, table_naming
from jaxsamp.io.readers.cell_values import TOTAL, as_number, is_missing
from jaxsamp.io.readers.rows import TextRow, top_row

_GROUPED = r"[-+]?[1-9]\d{{0,2}}([{thousands} ]\d{{3}})+([{decimal}]\d+)?"


def read_columns(rows: list[TextRow], decimal: str | None) -> dict[str, HostArray]:
    top, *body = rows
    if not body:
        raise ValueError("The file has a header but no rows of data.")
    names = top_row(rows)
    if len(set(names)) < len(names):
        raise ValueError(f"Line {top.line} gives two columns the same name.")
    for row in body:
        if len(row.cells) != len(names):
            raise ValueError(f"Line {row.line} has {len(row.cells)} cells, not {len(names)}.")
        is_totals = row is body[-1] and TOTAL.fullmatch(row.cells[0])
        if all(map(is_missing, row.cells)) or is_totals:
            raise ValueError(f"Line {row.line} looks like units or totals, not a node. Remove it.")
    decimal = decimal or _decimal_mark(body)
    cells = {name: [row.cells[place] for row in body] for place, name in enumerate(names)}
    naming = table_naming(cells)
    return {name: named_column(_column(column, decimal), naming) for name, column in cells.items()}


def _decimal_mark(rows: list[TextRow]) -> str:
    """Infer the decimal mark. One that is not followed by just three digits must be it."""
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    for mark in ".,":
        decimal_only = re.compile(rf"[-+]?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}}))")
        if any(decimal_only.fullmatch(cell) for _, cell in cells):
            return mark
    for line, cell in cells:
        if re.fullmatch(r"[-+]?\d{1,3},\d{3}", cell):
            raise ValueError(
                f"Line {line} holds {cell!r}, whose comma could be a decimal one. Set the "
                "`decimal` option to '.' or ','."
            )
    return "."


def _column(cells: list[str], decimal: str) -> HostArray:
    thousands = "," if decimal == "." else "."

    def number(cell: str) -> float | None:
        cell = unicodedata.normalize("NFKC", cell)
        if re.fullmatch(_GROUPED.format(thousands=thousands, decimal=decimal), cell):
            cell = re.sub(f"[{thousands} ]", "", cell)
        # A lone F or T is more often a sex or a treatment than a truth value.
        return None if cell.lower() in "ft" else as_number(cell)

    numbers = list(map(number, cells))
    if all(x is not None or is_missing(cell) for x, cell in zip(numbers, cells, strict=True)):
        return np.array(numbers, float)
    return np.array([None if is_missing(cell) else cell for cell in cells], object)
