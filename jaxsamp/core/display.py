"""Results as short tables, in a terminal and in a notebook."""

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """The first column is set to the left, and the others to the right."""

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
        lines = [
            "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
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
    """A result that prints as tables."""

    def _tables(self) -> Iterable[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.as_text() for table in self._tables())

    def _repr_html_(self) -> str:
        # Those classes tell MathJax to leave a label's dollar signs alone.
        tables = "".join(table.as_html() for table in self._tables())
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}</div>'


def _escape(text: str) -> str:
    return html.escape(text).replace("\n", "<br>")
