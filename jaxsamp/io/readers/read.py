"""The readers: one for matrices and edge lists, and one for tables of node attributes."""

import contextlib
import dataclasses
import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from jaxsamp.core.aliases import Form, HostArray, Kind
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.alignment import spelling
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.inputs.node_values import LABEL_HEADING
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.io.readers import file_contents, graph_files, headings
from jaxsamp.io.readers.attributes import read_columns
from jaxsamp.io.readers.delimited import text_rows
from jaxsamp.io.readers.edge_table import looks_like_edges, read_edges
from jaxsamp.io.readers.grid import read_grid
from jaxsamp.io.readers.node_names import with_nodes
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.records import read_long_table
from jaxsamp.io.readers.rows import Column, TextRow, is_cornerless, trim, without_columns
from jaxsamp.io.readers.workbook import sheet_rows

FileName: TypeAlias = str | os.PathLike[str]

LAYOUTS = ("matrix", "edges")


class _OpenedFile(NamedTuple):
    """A file's content: rows if it is a table, and otherwise text."""

    format: file_contents.Format
    text: str
    rows: list[TextRow]


def read_matrix(
    path: FileName,
    *,
    layout: Form | None = None,
    kind: Kind | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    presence: bool = False,
    empty_as_zero: bool = False,
    totals: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    index: Column | None = None,
    columns: Column | None = None,
    values: Column | None = None,
    ignore: Column | Sequence[Column] = (),
    nodes: Iterable[Hashable] | FileName | None = None,
    delimiter: str | None = None,
) -> LabelledMatrix:
    """Read a 0/1 matrix from a wide table, an edge list, a long table or a graph file.

    A table is delimited text or an .xlsx workbook. Matrix Market, GraphML, GEXF, GML and Pajek
    files are read too, and any of these may be gzipped. The format, the delimiter, the encoding,
    titles above the table and the labels are detected. The options settle what a file leaves
    ambiguous, and an error names the one that is needed.

    Args:
        path: The file.
        layout: `"matrix"`, or `"edges"` for a line for each edge.
        kind: `"bipartite"`, `"directed"` or `"undirected"`.
        header: Whether the first row of the table names the columns.
        row_labels: Whether a matrix's first column names the rows.
        presence: Turn counts into presences: every positive number, or mark such as x, becomes 1.
        empty_as_zero: Read empty cells, and those marked NA, as 0.
        totals: Whether an outer row or column that looks like totals, or like sampling effort, is
            such, and is to be dropped.
        encoding: For a file that is not UTF-8, UTF-16 or Western Windows text.
        sheet: The name of a workbook's sheet, if more than one has content.
        index: For a long table, the column that names each record's row: its heading, or its
            number from 0. Columns that are not named are not read, and records may repeat.
        columns: The one that names each record's column.
        values: The one with its count, or with present and absent. By default every record is a
            presence.
        ignore: Columns to leave out.
        nodes: All the nodes in their order, those without ties too: a list of names, a node table,
            or a file of either. For two sides, a tuple of two such.
        delimiter: One character, `"tab"` or `"space"`.

    Returns:
        The matrix, with its labels and, if that is known, its kind.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message names the line and the fix.
    """
    if layout is not None:
        check_choice("layout", layout, LAYOUTS)
    if kind is not None:
        check_choice("kind", kind, KINDS)
    is_long = (index, columns, values) != (None, None, None)
    if is_long and (index is None or columns is None or layout == "matrix"):
        raise ValueError(
            "A long table needs both `index` and `columns`, and is no `layout` of 'matrix'."
        )
    reading = Reading(
        kind=kind,
        header=header,
        row_labels=row_labels,
        presence=presence,
        empty_as_zero=empty_as_zero,
        totals=totals,
        has_layout=layout is not None,
        has_nodes=nodes is not None,
    )
    if isinstance(nodes, str | os.PathLike):
        nodes = _read_nodes(nodes, encoding)
    if isinstance(ignore, str | int):
        ignore = [ignore]
    with _errors_naming_file(path):
        form, text, rows = _open(path, encoding, sheet, delimiter)
        rows = without_columns(rows, ignore) if rows else rows
        if form != "table" and (is_long or ignore):
            raise ValueError(f"This is {form}, which has no columns to name or to `ignore`.")
        if form == "Matrix Market":
            matrix = graph_files.read_matrix_market(text, reading)
        elif form != "table":
            matrix = graph_files.read_graph(text, form, reading)
        elif index is not None and columns is not None:
            matrix = read_long_table(rows, index, columns, values, reading)
        elif layout == "edges" or (layout is None and looks_like_edges(rows, presence)):
            matrix = read_edges(rows, reading)
        else:
            matrix = dataclasses.replace(read_grid(rows, reading), kind=kind)
        return matrix if nodes is None else with_nodes(matrix, nodes)


def read_attributes(
    path: FileName,
    *,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
) -> dict[str, HostArray]:
    """Read a table with a header and a line for each node, or a graph file's node attributes.

    A column of numbers, or of TRUE and FALSE, becomes floats, with NaN where one is missing. Any
    other keeps its text, with `None` there. If the table has a column of names or ids, each array
    remembers it, and a term matches its values with a graph's nodes by those.

    Args:
        path: The file.
        decimal: The decimal mark, if the file leaves that in doubt.
        encoding: For a file that is not UTF-8, UTF-16 or Western Windows text.
        sheet: The name of a workbook's sheet, if more than one has content.
        delimiter: One character, `"tab"` or `"space"`.

    Returns:
        An array for each column, by its name.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    with _errors_naming_file(path):
        form, text, rows = _open(path, encoding, sheet, delimiter)
        if form == "Matrix Market":
            raise ValueError("This is Matrix Market, which has no node attributes.")
        if form != "table":
            return read_columns(graph_files.node_rows(text, form), ".")
        return read_columns(rows, decimal)


def _open(
    path: FileName,
    encoding: str | None,
    sheet: str | None,
    delimiter: str | None,
    spaces: bool = True,
) -> _OpenedFile:
    data = file_contents.read_bytes(Path(path))
    if file_contents.is_workbook(data):
        rows = [row for row in sheet_rows(data, sheet) if not _is_sheet_comment(row)]
        return _OpenedFile("table", "", trim(rows))
    text = file_contents.as_text(data, encoding)
    form = file_contents.format_of(text)
    if form != "table":
        return _OpenedFile(form, text, [])
    rows = text_rows(text, delimiter, spaces=spaces)
    return _OpenedFile("table", "", trim(rows))


def _is_sheet_comment(row: TextRow) -> bool:
    return row.cells[0].startswith("#") and not any(row.cells[1:])


def _read_nodes(path: FileName, encoding: str | None) -> Iterable[Hashable]:
    """Read a node table, or a file with a name on each line."""
    with _errors_naming_file(path):
        rows = _open(path, encoding, sheet=None, delimiter=None, spaces=False).rows
    if not rows or len(rows[0].cells) > 1 or is_cornerless(rows):
        return read_attributes(path, encoding=encoding, decimal=".")
    names = [row.cells[0] for row in rows]
    if LABEL_HEADING.fullmatch(names[0]) or headings.names_things(names[0]):
        names = names[1:]
    return list(map(spelling, names))


@contextlib.contextmanager
def _errors_naming_file(path: FileName) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
