"""The readers: one for matrices and edge lists, and one for tables of node attributes."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from jaxsamp.core.aliases import Form, HostArray, Kind
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.io.readers.attributes import read_columns
from jaxsamp.io.readers.edge_table import looks_like_edges, read_edges
from jaxsamp.io.readers.grid import read_grid, trim
from jaxsamp.io.readers.text import read_rows

LAYOUTS = ("matrix", "edges")


def read_matrix(
    path: str | os.PathLike[str],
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
) -> LabelledMatrix:
    """Read a 0/1 matrix or an edge list, from delimited text or an .xlsx workbook.

    The delimiter, the encoding, titles above the table and the labels are detected. The options
    settle what a file leaves ambiguous, and an error names the one that is needed.

    Args:
        path: The file.
        layout: `"matrix"`, or `"edges"` for a line for each edge.
        kind: `"bipartite"`, `"directed"` or `"undirected"`.
        header: Whether the first row of the table names the columns.
        row_labels: Whether a matrix's first column names the rows.
        presence: Turn counts into presences: every positive number becomes 1.
        empty_as_zero: Read a matrix's empty cells as 0.
        totals: Whether a last row or column that looks like totals is such, and is to be dropped.
        encoding: For a file that is not UTF-8, UTF-16 or Western Windows text.
        sheet: The name of a workbook's sheet, if more than one has content.

    Returns:
        The matrix, with its labels and, if that is known, its kind.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message names the line and the fix.
    """
    for name, value, choices in (("layout", layout, LAYOUTS), ("kind", kind, KINDS)):
        if value is not None:
            check_choice(name, value, choices)
    with _naming(path):
        rows = trim(read_rows(Path(path), encoding, sheet))
        if layout == "edges" or (layout is None and looks_like_edges(rows, presence)):
            return read_edges(rows, kind, header, presence)
        matrix = read_grid(rows, header, row_labels, presence, empty_as_zero, totals)
        return dataclasses.replace(matrix, kind=kind)


def read_attributes(
    path: str | os.PathLike[str],
    *,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[str, HostArray]:
    """Read a table with a header and a line for each node.

    A column of numbers, or of TRUE and FALSE, becomes floats, with NaN where one is missing. Any
    other keeps its text, with `None` there.

    Args:
        path: The file.
        decimal: The decimal mark, if the file leaves that in doubt.
        encoding: For a file that is not UTF-8, UTF-16 or Western Windows text.
        sheet: The name of a workbook's sheet, if more than one has content.

    Returns:
        An array for each column, by its name.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    with _naming(path):
        return read_columns(trim(read_rows(Path(path), encoding, sheet)), decimal)


@contextlib.contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
