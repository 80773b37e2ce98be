"""CSV files that a spreadsheet opens as they were meant."""

import csv
import os
from collections.abc import Iterable, Sequence

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(
    path: str | os.PathLike[str], rows: Iterable[Sequence[object]], *, append: bool = False
) -> None:
    """Text is quoted, and gets a leading apostrophe where a spreadsheet would run it."""
    with open(path, "a" if append else "w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_defused, row) for row in rows)


def _defused(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS):
        return "'" + cell
    return cell
