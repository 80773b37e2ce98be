"""Results as short tables, in a terminal and in a notebook."""

import csv
import html
import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsamp.core.tracing import is_traced

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class TextTable(NamedTuple):
    """Without a header it is a list of names and values."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        rows = [
            [" ".join(cell.splitlines()) for cell in row]
            for row in (self.header, *self.rows)
            if row
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        align = str.rjust if self.header else str.ljust
        lines = [
            "  ".join(["", first.ljust(widths[0]), *map(align, rest, widths[1:])]).rstrip()
            for first, *rest in rows
        ]
        return "\n".join([self.title, *lines, *self.notes])

    def as_html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{_escape(x)}</{tag}>" for x in cells) + "</tr>"

        body = "".join([line("th", self.header), *(line("td", row) for row in self.rows)])
        notes = "<br>".join(map(_escape, self.notes))
        return f"<p><b>{_escape(self.title)}</b></p><table>{body}</table><p>{notes}</p>"


class Displayed:
    """A result that prints as tables, and can be plotted."""

    def plot(self, ax: Any = None) -> Any:
        """Draw on matplotlib axes, new ones by default, and return them."""
        from jaxsamp.plot import plot  # the one import from an outer layer, for the caller's ease

        return plot(self, ax)

    def _tables(self) -> Iterable[TextTable]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.as_text() for table in self._tables())

    def _repr_html_(self) -> str:
        # Those classes tell MathJax to leave a label's dollar signs alone.
        tables = "".join(table.as_html() for table in self._tables())
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}</div>'


def number(x: Any) -> str:
    """A short form of a value, whatever it is."""
    if is_traced(x) or np.ndim(x):
        return f"{x.dtype}{list(x.shape)}"
    x = np.asarray(x).item()
    return f"{x:.6g}" if isinstance(x, float) else str(x)


def write_csv(path: str | os.PathLike[str], rows: Iterable[Sequence[Any]]) -> None:
    """Text is quoted, and gets a leading apostrophe where a spreadsheet would run it."""
    with open(path, "w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(
            [
                "'" + x if isinstance(x, str) and x.lstrip("'").startswith(FORMULA_STARTS) else x
                for x in row
            ]
            for row in rows
        )


def _escape(text: str) -> str:
    return html.escape(text).replace("\n", "<br>")
