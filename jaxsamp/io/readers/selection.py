"""The parts of a table that the caller asks to leave out, by `where` and `ignore`."""

from collections.abc import Iterable, Mapping, Sequence

from jaxsamp.core.inputs.alignment import listing
from jaxsamp.io.readers.cell_values import as_number
from jaxsamp.io.readers.notes import note, note_and_warn
from jaxsamp.io.readers.rows import (
    Column,
    TextRow,
    check_widths,
    clean,
    has_column,
    place_of,
    top_row,
)


def only_where(
    rows: list[TextRow], where: Mapping[Column, object], has_header: bool
) -> list[TextRow]:
    """Keep the header, and the records that have one of the given values in each given column."""
    names = top_row(rows)
    header = rows[:1] if has_header else []
    records = rows[len(header) :]
    if not records:
        raise ValueError("The file has a header but no rows of data.")
    check_widths(records, len(names))
    kept = records
    for column, values in where.items():
        place = place_of(column, rows, "where")
        found = list(dict.fromkeys(row.cells[place] for row in records))
        wanted = _matching(found, values, column)
        kept = [row for row in kept if row.cells[place] in wanted]
        if not kept:
            raise ValueError(f"`where` leaves no record. Column {column!r} holds {listing(found)}.")
    note(f"`where` kept {len(kept):,} of the {len(records):,} records.")
    return header + kept


def rows_named(rows: list[TextRow], ignore: Sequence[Column]) -> list[str]:
    """Return the names that stand for rows: those of no column, and the nodes of a network."""
    labels = {row.cells[0] for row in rows[1:]}
    headings = set(top_row(rows)[1:])
    names = [name for name in ignore if isinstance(name, str) and clean(name) in labels]
    return [name for name in names if labels == headings or not has_column(name, rows)]


def without(rows: list[TextRow], ignore: Sequence[Column]) -> list[TextRow]:
    """Leave out some columns, and the rows that `rows_named` finds."""
    of_rows = rows_named(rows, ignore)
    of_columns = [x for x in ignore if x not in of_rows or has_column(x, rows)]
    places = {place_of(column, rows, "ignore") for column in of_columns}
    _question_numbers(rows, [x for x in of_columns if x not in of_rows])
    dropped_labels = set(map(clean, of_rows))
    body = [row for row in rows[1:] if row.cells[0] not in dropped_labels]
    kept = []
    for row in [TextRow(rows[0].line, top_row(rows)), *body]:
        cells = [cell for place, cell in enumerate(row.cells) if place not in places]
        if any(cells):
            kept.append(TextRow(row.line, cells))
    if not kept:
        raise ValueError("`ignore` leaves nothing to read.")
    for side, names in (("columns", of_columns), ("rows", of_rows)):
        if names:
            note(f"Left out by `ignore`: the {side} {', '.join(map(repr, names))}.")
    return kept


def _question_numbers(rows: list[TextRow], columns: Sequence[Column]) -> None:
    """Warn of text that is taken as a column's number, though a row has it as its label."""
    top = top_row(rows)
    labels = [row.cells[0] for row in rows[1:]]
    for name in columns:
        if (
            isinstance(name, str)
            and name.isdecimal()
            and labels.count(name) == 1
            and name not in top
        ):
            note_and_warn(
                f"`ignore` takes {name!r} as the number of the column {top[int(name)]!r}, and not "
                f"as "
                "the row with that label. To be sure of the column, give its heading. To leave out "
                "the row, list the other rows in `where`."
            )


def _matching(found: list[str], values: object, column: Column) -> set[str]:
    """Return those of a column's cells that are among the values. 2020 matches "2020.0"."""
    given = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    by_meaning: dict[object, list[str]] = {}
    for cell in found:
        for meaning in {cell, as_number(cell)} - {None}:
            by_meaning.setdefault(meaning, []).append(cell)
    matched = set[str]()
    unmatched = []
    for value in given:
        cells = by_meaning.get(clean(value) if isinstance(value, str) else value)
        cells = cells or by_meaning.get(str(value), [])
        matched.update(cells)
        if not cells:
            unmatched.append(value)
    if unmatched:
        note(f"No record has {listing(unmatched)} in column {column!r}.")
    folded = {str(value).casefold() for value in given}
    if near := [cell for cell in found if cell not in matched and cell.casefold() in folded]:
        note_and_warn(
            f"Records with {listing(near)} in column {column!r} are left out, since `where` spells "
            "that in another case. To keep them, list that spelling too."
        )
    return matched
