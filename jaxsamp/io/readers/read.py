"""The readers: for matrices and edge lists, for their missing cells, and for node attributes."""

import contextlib
import contextvars
import dataclasses
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from jaxsamp.core.aliases import Form, HostArray, Kind
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.alignment import spelling
from jaxsamp.core.inputs.count_tables import as_count_table, warn_if_like_network
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.inputs.node_values import LABEL_HEADING
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.io.readers import file_contents, graph_files, headings, selection
from jaxsamp.io.readers.attributes import read_columns
from jaxsamp.io.readers.delimited import text_rows
from jaxsamp.io.readers.edge_table import looks_like_edges, read_edges
from jaxsamp.io.readers.grid import read_grid
from jaxsamp.io.readers.node_names import is_pair_of_sides, with_nodes
from jaxsamp.io.readers.notes import line_numbers, note, taking_notes
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.records import read_long_table
from jaxsamp.io.readers.rows import Column, TextRow, is_cornerless, place_of, top_row, trim
from jaxsamp.io.readers.workbook import sheet_rows

FileName: TypeAlias = str | os.PathLike[str]

LAYOUTS = ("matrix", "edges")

_wants_missing = contextvars.ContextVar("jaxsamp_wants_missing", default=False)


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
    where: Mapping[Column, object] | None = None,
    skip_blank: bool = False,
    relation: str | int | None = None,
    counts: bool = False,
) -> LabelledMatrix:
    """Read a matrix from a wide table, an edge list, a long table or a graph file.

    A table is delimited text or an .xlsx workbook. Matrix Market, GraphML, GEXF, GML, Pajek and
    UCINET DL files are read too, and any of these may be gzipped. The format, the delimiter, the
    encoding, titles above the table and the labels are detected. The options settle what a file
    leaves ambiguous, and an error names the one that is needed.

    Args:
        path: The file.
        layout: `"matrix"`, or `"edges"` for a line for each edge.
        kind: `"bipartite"`, `"directed"` or `"undirected"`.
        header: Whether the first row of the table names the columns.
        row_labels: Whether a matrix's first column names the rows.
        presence: Turn counts into presences: every positive number, or mark such as x, becomes 1.
        empty_as_zero: Read empty cells, and those marked NA, as 0.
        totals: Whether an outer row or column that looks like totals, or like sampling effort, is
            such, and is to be dropped. `False` also says that a line which is unlike the rest
            belongs to the matrix.
        encoding: For a file that is not UTF-8, UTF-16 or Western Windows text.
        sheet: The name of a workbook's sheet, if more than one has content.
        index: For a long table, the column that names each record's row: its heading, or its
            number from 0. Columns that are not named are not read, and records may repeat.
        columns: The one that names each record's column.
        values: The one with its count, or with present and absent. By default every record is a
            presence, and you are told if another column has zeros. `False` says that every record
            counts.
        ignore: Columns to leave out, or the labels of a matrix's rows.
        nodes: All the nodes in their order, those without ties too: a list of names, a node table,
            or a file of either. For two sides, a tuple of two such, of which one may be `None`.
        delimiter: One character, `"tab"` or `"space"`.
        where: The records to keep, as `{column: values}`. A record must have one of the values in
            each such column.
        skip_blank: Leave out the records whose row or column is empty or NA. You are told how many.
        relation: The name or the number of a network, if the file has several.
        counts: Keep the counts, for a null of counts. They must be whole numbers of 0 or more. The
            records of one cell are added up, and without `values` each record counts as 1. The
            rows and the columns are taken as two sets of things.

    Returns:
        The matrix, with its labels and, if that is known, its kind. Its `notes` say how it was
        read.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message names the line and the fix.
    """
    has_kind = kind is not None
    if counts:
        _check_goes_with_counts(presence, kind)
        kind = "bipartite"
        presence = True
    reading = Reading(
        kind=kind,
        header=header,
        row_labels=row_labels,
        presence=presence,
        counts=counts and not _wants_missing.get(),
        empty_as_zero=empty_as_zero,
        totals=totals,
        has_layout=layout is not None,
        has_nodes=nodes is not None,
        skip_blank=skip_blank,
        relation=relation,
        wants_missing=_wants_missing.get(),
    )
    if layout is not None:
        check_choice("layout", layout, LAYOUTS)
    if kind is not None:
        check_choice("kind", kind, KINDS)
    is_long = (index, columns) != (None, None) or not (values is None or values is False)
    if is_long and (index is None or columns is None or layout == "matrix"):
        raise ValueError(
            "A long table needs both `index` and `columns`, and is no `layout` of 'matrix'."
        )
    if where is not None and not isinstance(where, Mapping):
        raise TypeError(f"`where` must be a dict of values by column; got {where!r}.")
    listed_nodes = _as_listed(nodes, encoding)
    ignore = [ignore] if isinstance(ignore, str | int) else list(ignore)
    with _errors_naming_file(path), taking_notes() as notes:
        form, text, rows = _open(path, encoding, sheet, delimiter, may_be_matrix=not is_long)
        if form != "table" and (is_long or ignore or where or skip_blank):
            raise ValueError(f"This is {form}, which has no columns or records to choose among.")
        if counts and form not in ("table", "Matrix Market"):
            raise ValueError(
                f"This is {form}, whose weights are not read as counts. `counts` is for wide and "
                "long tables, and for Matrix Market."
            )
        if form in ("table", "Matrix Market") and relation is not None:
            raise ValueError("`relation` is for graph files. In a long table, use `where`.")
        rows = selection.only_where(rows, where, header is not False) if where else rows
        explained = [top_row(rows)[place_of(column, rows, "where")] for column in where or ()]
        ignored_rows = selection.rows_named(rows, ignore) if ignore else []
        rows = selection.without(rows, ignore) if ignore else rows
        is_edge_list = form == "table" and not is_long and _is_edge_list(rows, layout, presence)
        if ignored_rows and (is_long or is_edge_list):
            raise ValueError(
                f"`ignore` is {ignored_rows[0]!r}, which is no column. To choose records, use "
                f"`where`."
            )
        if (skip_blank or values is False) and not (is_long or is_edge_list):
            raise ValueError("`skip_blank` and `values` are for long tables and edge lists.")
        if form == "Matrix Market":
            matrix = graph_files.read_matrix_market(text, reading)
        elif form != "table":
            matrix = graph_files.read_graph(text, form, reading)
        elif index is not None and columns is not None:
            matrix = read_long_table(rows, index, columns, values, reading, list(where or ()))
        elif is_edge_list:
            matrix = read_edges(rows, reading, explained, has_amounts=values is not False)
        else:
            matrix = dataclasses.replace(read_grid(rows, reading), kind=kind)
        matrix = matrix if listed_nodes is None else with_nodes(matrix, listed_nodes)
        if reading.counts:
            matrix = as_count_table(matrix)
            if not has_kind:
                warn_if_like_network(matrix)
    return dataclasses.replace(matrix, notes=tuple(notes))


def read_missing(path: FileName, **options: Any) -> LabelledMatrix:
    """Read which cells of a matrix were not observed, to pass to `fit_ergm` as `missing`.

    They are the cells marked NA or the like, or the empty ones if the file has no such mark. In a
    graph file they are the edges marked `na`. Read the matrix itself with `empty_as_zero=True`.

    Args:
        path: The file.
        **options: Those of `read_matrix`. `empty_as_zero` says that no empty cell is missing.

    Returns:
        A bool mask, with the matrix's shape and labels.
    """
    token = _wants_missing.set(True)
    try:
        return read_matrix(path, **options)
    finally:
        _wants_missing.reset(token)


def read_attributes(
    path: FileName,
    *,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    relation: str | int | None = None,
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
        relation: The name or the number of a network, if a graph file's networks differ in their
            nodes.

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
            return read_columns(graph_files.node_rows(text, form, relation), ".")
        return read_columns(rows, decimal)


def _check_goes_with_counts(presence: bool, kind: Kind | None) -> None:
    if presence:
        raise ValueError("`counts` keeps the counts and `presence` drops them, so set only one.")
    if kind in ("directed", "undirected"):
        raise ValueError(
            "`counts` is for a table whose rows and columns are two sets of things, and not for "
            f"a {kind} graph."
        )


def _open(
    path: FileName,
    encoding: str | None,
    sheet: str | None,
    delimiter: str | None,
    *,
    spaces: bool = True,
    may_be_matrix: bool = False,
) -> _OpenedFile:
    data = file_contents.read_bytes(Path(path), may_be_matrix=may_be_matrix)
    if file_contents.is_workbook(data):
        rows = sheet_rows(data, sheet)
        if comments := [row.line for row in rows if _is_sheet_comment(row)]:
            note(f"Left out as a comment: {line_numbers(comments)}.")
        rows = [row for row in rows if not _is_sheet_comment(row)]
        return _OpenedFile("table", "", trim(rows))
    text = file_contents.as_text(data, encoding)
    form = file_contents.format_of(text)
    if form != "table":
        return _OpenedFile(form, text, [])
    rows = text_rows(text, delimiter, spaces=spaces)
    return _OpenedFile("table", "", trim(rows))


def _is_edge_list(rows: list[TextRow], layout: Form | None, presence: bool) -> bool:
    return layout == "edges" or (layout is None and looks_like_edges(rows, presence))


def _is_sheet_comment(row: TextRow) -> bool:
    return row.cells[0].startswith("#") and not any(row.cells[1:])


def _as_listed(nodes: Any, encoding: str | None) -> Any:
    """Read the nodes, or either side's, if they are given as a file."""
    if isinstance(nodes, list) and any(side is None for side in nodes):
        nodes = tuple(nodes)
    if is_pair_of_sides(nodes):
        return tuple(_as_listed(side, encoding) for side in nodes)
    return _read_nodes(nodes, encoding) if isinstance(nodes, str | os.PathLike) else nodes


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
