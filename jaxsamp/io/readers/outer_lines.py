"""Rows and columns of a wide table that are no part of its matrix: totals, and measurements."""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxsamp.io.readers import headings
from jaxsamp.io.readers.cell_values import TOTAL, as_amount, as_number
from jaxsamp.io.readers.notes import note, note_and_warn
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.rows import TextRow
from jaxsamp.io.readers.unlike_lines import unlike_lines

_MOST_NAMED = 8


class Table(NamedTuple):
    """The part of a file's rows that is taken as the matrix."""

    body: list[TextRow]
    places: range  # of the columns of values
    names: dict[int, str]  # of those columns; empty without a header
    is_labelled: bool  # each row's first cell is its label

    def cells(self) -> list[list[str]]:
        return [row.cells[self.places.start : self.places.stop] for row in self.body]

    def row_title(self, number: int) -> str:
        row = self.body[number]
        return f"row {row.cells[0]!r}" if self.is_labelled else f"line {row.line}"

    def column_title(self, number: int) -> str:
        place = self.places[number]
        return (
            f"column {self.names[place]!r}" if self.names else f"column {place} (counting from 0)"
        )


def settled(table: Table, reading: Reading) -> Table:
    """Drop or question the suspect lines, as the `totals` option says."""
    if reading.totals is False:
        return table
    trimmed = _without_totals(table, reading.totals)
    if not reading.presence:  # any number other than 0 or 1 is then an error
        return trimmed
    rows, cols = _unlike(trimmed)
    found_none = len(trimmed.body) == len(table.body) and trimmed.places == table.places
    if reading.totals and found_none:
        trimmed = _without_outer(table, rows, cols)
        rows, cols = _unlike(trimmed)
    doubts = [f"{trimmed.column_title(number)} {why}" for number, why in cols.items()]
    doubts += [f"{trimmed.row_title(number)} {why}" for number, why in rows.items()]
    if doubts:
        more = f"; and so do {len(doubts) - _MOST_NAMED} more" if len(doubts) > _MOST_NAMED else ""
        is_top = 0 in rows and not table.names
        advice = " If the first line names the columns, set the `header` option." if is_top else ""
        note_and_warn(
            f"Some lines are unlike the rest, but are read as part of the matrix: "
            f"{'; '.join(doubts[:_MOST_NAMED])}{more}. If they are measurements, such as a year "
            f"or a "
            "sampling effort, `ignore` them. If they belong to the matrix, set the `totals` option "
            f"to false.{advice}"
        )
    return trimmed


def ends_in_totals(body: list[TextRow]) -> bool:
    """Tell whether the last row holds the sums of the rows above it."""
    above = zip(*(row.cells for row in body[:-1]), strict=False)
    sums = [sum(as_number(cell) or 0 for cell in column) for column in above]
    return sums == list(map(as_number, body[-1].cells))


def _unlike(table: Table) -> tuple[dict[int, str], dict[int, str]]:
    """Return the rows, and the columns, that are unlike the rest."""

    @functools.cache
    def amount(cell: str) -> float:
        return as_amount(cell) or 0.0

    cells = itertools.chain.from_iterable(table.cells())
    amounts = np.fromiter(map(amount, cells), float).reshape(len(table.body), -1)
    cols = unlike_lines(amounts.T)
    # A suspect column would hide a suspect row, or make one of an ordinary row.
    return unlike_lines(np.delete(amounts, list(cols), 1)), cols


def _without_outer(table: Table, rows: dict[int, str], cols: dict[int, str]) -> Table:
    """Drop those of these rows and columns that lie together at an edge."""

    def kept(suspects: dict[int, str], count: int) -> range:
        plain = [number for number in range(count) if number not in suspects] or [0, count - 1]
        return range(plain[0], plain[-1] + 1)

    kept_rows = kept(rows, len(table.body))
    kept_cols = kept(cols, len(table.places))
    titles = [table.row_title(number) for number in rows if number not in kept_rows]
    titles += [table.column_title(number) for number in cols if number not in kept_cols]
    if titles:
        note(f"Left out as unlike the rest: {', '.join(titles)}.")
    return table._replace(
        body=table.body[kept_rows.start : kept_rows.stop],
        places=table.places[kept_cols.start : kept_cols.stop],
    )


def _without_totals(table: Table, totals: bool | None) -> Table:
    """Drop lines of totals or of sampling effort, at any edge of the table."""
    body, places, names, _ = table
    for end, where in ((-1, "last"), (0, "first")):
        others = body[:-1] if end else body[1:]
        crossing = ((row.cells[place] for row in others) for place in places)
        name = body[end].cells[0] if places.start else ""
        cells = body[end].cells[places.start :]
        if others and _is_totals(name, cells, crossing, len(others), f"{where} row", totals):
            body = others
    for end, where in ((-1, "last"), (0, "first")):
        rest = places[:-1] if end else places[1:]
        lines = (row.cells[rest.start : rest.stop] for row in body)
        name = names.get(places[end], "")
        cells = [row.cells[places[end]] for row in body]
        if rest and _is_totals(name, cells, lines, len(rest), f"{where} column", totals):
            places = rest
    return table._replace(body=body, places=places)


def _is_totals(
    name: str,
    cells: list[str],
    parts: Iterable[Iterable[str]],
    num_parts: int,
    where: str,
    totals: bool | None,
) -> bool:
    """Return whether to drop a line, going by its name or by its being the sums of the `parts`."""
    sums = list(map(as_number, cells))
    least_sums = 2 if where.startswith("last") else 4
    is_candidate = num_parts > 1 and len(sums) >= least_sums
    adds_up = is_candidate and _adds_up(sums, parts)
    is_effort = headings.EFFORT.fullmatch(name)
    if not (adds_up or is_effort or TOTAL.fullmatch(name)):
        return False
    subject = f"{where}, {name!r}," if name else where
    what = "sampling effort" if is_effort else "totals"
    if totals is None:
        raise ValueError(
            f"The {subject} looks like {what}. To drop it, set the `totals` option to true. To "
            f"keep "
            "it, set the `totals` option to false."
        )
    note(f"The {subject} was left out as {what}.")
    return True


def _adds_up(sums: list[float | None], parts: Iterable[Iterable[str]]) -> bool:
    if not any(total and total > 1 for total in sums):
        return False
    for total, part in zip(sums, parts, strict=True):
        if total != sum(as_number(cell) or 0 for cell in part):
            return False
    return True
