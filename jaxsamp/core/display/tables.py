"""Results as short tables, in a terminal and in a notebook."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import PyTree
from jaxsamp.core.tracing import is_traced


class TextTable(NamedTuple):
    """A titled table of text. Without a header it is a list of names and values."""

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


def more_lines(count: int) -> list[str]:
    """Return the note under a table of which `count` lines were left out, if any were."""
    return [f"  and {count:,} more"] if count > 0 else []


def number(x: PyTree) -> str:
    """Return a short form of a value, whatever it is."""
    if is_traced(x) or np.ndim(x):
        return f"{x.dtype}{list(x.shape)}"
    x = np.asarray(x).item()
    return f"{x:.6g}" if isinstance(x, float) else str(x)


def _escape(text: str) -> str:
    return html.escape(text).replace("\n", "<br>")
