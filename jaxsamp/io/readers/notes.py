"""What a reader decided about a file, as sentences that the matrix then carries."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence

from jaxsamp.core.errors import warn

_MOST_LINES_NAMED = 4
_notes = contextvars.ContextVar[list[str] | None]("jaxsamp_reading_notes", default=None)


@contextlib.contextmanager
def taking_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def note(sentence: str) -> None:
    if (notes := _notes.get()) is not None:
        notes.append(sentence)


def note_and_warn(sentences: str) -> None:
    note(sentences)
    warn(sentences)


def line_numbers(lines: Sequence[int]) -> str:
    """Name some lines of a file, as "line 3" or "lines 1, 2, 5, 8 and 40 more"."""
    shown = ", ".join(map(str, lines[:_MOST_LINES_NAMED]))
    rest = len(lines) - _MOST_LINES_NAMED
    more = f" and {rest:,} more" if rest > 0 else ""
    return f"line {shown}" if len(lines) == 1 else f"lines {shown}{more}"
