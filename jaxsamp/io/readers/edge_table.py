"""A 0/1 matrix from the rows of an edge list: two ends, and perhaps a count."""

import math
import re
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsamp.core.aliases import Ints, Kind
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import from_pairs
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names
from jaxsamp.core.inputs.matrices import MAX_CELLS
from jaxsamp.io.readers.cell_values import as_number, as_presence, is_text
from jaxsamp.io.readers.text import Row

if TYPE_CHECKING:
    from scipy import sparse

_ONE_MODE = {
    ("source", "target"),
    ("from", "to"),
    ("tail", "head"),
    ("sender", "receiver"),
    ("ego", "alter"),
    ("node1", "node2"),
}
_TWO_MODE = {("row", "col"), ("row", "column")}
_LEAST_ROWS = 4  # fewer rows of two numbers are more likely a matrix of counts


def looks_like_edges(rows: list[Row], presence: bool) -> bool:
    rows = _tidy(rows)
    if _heading(rows) in _ONE_MODE | _TWO_MODE:
        return True
    body = [row.cells for row in rows[1:]]
    if not body or not all(2 <= len(cells) <= 3 for cells in body):
        return False
    seconds = [cells[1] for cells in body]
    if sum(map(is_text, seconds)) > len(seconds) / 2:
        return True
    numbered = all(len(cells) == 2 and _whole(cells[0]) is not None for cells in body)
    return (
        numbered
        and not presence
        and len(rows) >= _LEAST_ROWS
        and any(as_number(x) not in (0, 1, None) for x in seconds)
        and not _ends_in_totals(body, rows[0].cells)
    )


def read_edges(
    rows: list[Row], kind: Kind | None, header: bool | None, presence: bool
) -> LabelledMatrix:
    rows = _tidy(rows)
    has_header = _has_header(rows) if header is None else header
    heading, body = _heading(rows), rows[1:] if has_header else rows
    if not body:
        raise ValueError("The file has a header but no edges.")
    for row in body:
        if len(row.cells) < 2 or not all(row.cells[:2]):
            raise ValueError(f"Line {row.line} does not name the two ends of an edge.")
    tails, heads = ([row.cells[end] for row in body] for end in (0, 1))
    named_sides = heading not in _ONE_MODE and is_text(tails[0]) and not set(tails) & set(heads)
    if kind is None and (heading in _TWO_MODE or named_sides):
        kind = "bipartite"
    if kind == "bipartite":
        (row_labels, i), (col_labels, j) = _number_nodes(tails), _number_nodes(heads)
    else:
        row_labels, ends = _number_nodes([end for row in body for end in row.cells[:2]])
        col_labels, i, j = row_labels, ends[::2], ends[1::2]

    tied = np.ones(len(body), bool)
    if all(len(row.cells) == 3 for row in body) and not all(is_text(row.cells[2]) for row in body):
        tied = np.array(
            [
                as_presence(row.cells[2], f"Line {row.line}, column 3", presence, False)
                for row in body
            ]
        )
    counts = from_pairs(np.c_[i, j][tied], (len(row_labels), len(col_labels)), mirror=False)
    if counts.max() > 1 and not presence:
        row = body[np.flatnonzero(tied & (counts[i, j] > 1))[-1]]
        raise ValueError(
            f"Line {row.line} repeats the edge {row.cells[0]}, {row.cells[1]}. To count it once, "
            "set the `presence` option."
        )
    values = counts > 0
    kind = kind or _guess_kind(values)
    values = values + values.T if kind == "undirected" else values
    return LabelledMatrix(
        values.toarray() if math.prod(values.shape) <= MAX_CELLS else values,
        row_labels,
        col_labels,
        kind,
    )


def _ends_in_totals(body: list[list[str]], top: list[str]) -> bool:
    return all(
        as_number(cell) in (0, 1) or is_text(cell) for cells in (top, *body[:-1]) for cell in cells
    )


def _heading(rows: list[Row]) -> tuple[str, ...]:
    return tuple(re.sub(r"[\W_]", "", cell.lower()) for cell in rows[0].cells[:2])


def _tidy(rows: list[Row]) -> list[Row]:
    """With the two ends first, the source before the target."""
    rows = _without_row_numbers(rows)
    names = [_heading([Row(0, [cell])])[0] for cell in rows[0].cells]
    for pair in sorted(_ONE_MODE | _TWO_MODE):
        if set(pair) <= set(names) and all(len(row.cells) == len(names) for row in rows):
            ends = [names.index(name) for name in pair]
            order = ends + [place for place in range(len(names)) if place not in ends]
            return [Row(row.line, [row.cells[place] for place in order]) for row in rows]
    return rows


def _without_row_numbers(rows: list[Row]) -> list[Row]:
    """R and pandas put them first, under an empty corner or none."""
    top, body = rows[0], rows[1:]
    names = top.cells[1:] if not top.cells[0] else top.cells
    firsts = [row.cells[0] for row in body]
    if (
        len(names) >= 2
        and all(len(row.cells) == len(names) + 1 for row in body)
        and all(map(str.isdecimal, firsts))
    ):
        shorter = [Row(top.line, names), *(Row(row.line, row.cells[1:]) for row in body)]
        if _heading(shorter) in _ONE_MODE | _TWO_MODE or any(is_text(row.cells[1]) for row in body):
            return shorter
    return rows


def _has_header(rows: list[Row]) -> bool:
    top, body = rows[0].cells, [row.cells for row in rows[1:]]
    if _heading(rows) in _ONE_MODE | _TWO_MODE:
        return True
    for place, cell in enumerate(top):
        below = [cells[place] for cells in body if place < len(cells)]
        if body and is_text(cell) and not any(map(is_text, below)):
            return True
    if not any(map(is_text, top)) or any(set(top[:2]) & set(cells[:2]) for cells in body):
        return False
    raise ValueError(
        f"Line {rows[0].line} ({', '.join(top)}) could be a header or an edge. Set the `header` "
        "option to say which."
    )


def _whole(cell: str) -> int | None:
    """Not "007", which is a name."""
    match = re.fullmatch(r"(0|[1-9][0-9]{0,17})([.,]0+)?", cell)
    return int(match[1]) if match else None


def _number_nodes(names: list[str]) -> tuple[Names, Ints]:
    """The labels in order, and each name's place. Gaps in a run of numbers are isolated nodes."""
    numbers = [_whole(name) for name in names]
    keys: list[Any] = names if None in numbers else numbers
    labels = list(dict.fromkeys(keys))
    _warn_of_near_twins([] if keys is numbers else labels)
    if keys is numbers:
        labels.sort()
        if labels[0] <= 1 and labels[-1] < 2 * len(labels):
            labels = list(range(labels[0], labels[-1] + 1))
    place = {label: number for number, label in enumerate(labels)}
    return tuple(labels), np.array([place[key] for key in keys])


def _warn_of_near_twins(labels: list[str]) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if twin != label:
            warn(
                f"{twin!r} and {label!r} are read as two nodes. If they are one, spell them alike."
            )
            return


def _guess_kind(values: "sparse.csr_array") -> Kind:
    mutual = values.multiply(values.T).sum() - values.diagonal().sum()
    if not mutual:
        warn(
            "No edge is listed in both directions, so the file could be of either kind. It is "
            "read as directed. Set `kind` to 'undirected' or 'directed'."
        )
    return "undirected" if mutual and not (values != values.T).sum() else "directed"
