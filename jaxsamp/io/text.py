"""From the bytes of a delimited text file to rows of trimmed cells."""

import codecs
import collections
import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|, "  # in order of preference: a comma may be a decimal point


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: Path, encoding: str | None) -> list[Row]:
    """The rows that have any content."""
    text = _decode(path.read_bytes(), encoding).lstrip("\ufeff").rstrip("\x1a")
    text = re.sub(r"\r+\n?", "\n", text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way of naming the delimiter
        return _split("\n" + text[declared.end() :], declared[1])
    head = "\n".join(text.split("\n", 60)[:60])
    return _split(text, max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter)))


def _decode(data: bytes, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("This is a workbook or an archive, not text. Save the sheet as CSV.")
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and b"\0" in data[:200]:
            big_endian = data[0:200:2].count(0) > data[1:200:2].count(0)
            encoding = "utf-16-be" if big_endian else "utf-16-le"
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(
            f"Line {line} is not {encoding} text (byte {data[error.start]:#x}). Name the file's "
            "encoding with the `encoding` option; Western Windows uses cp1252."
        ) from None


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} cannot be read: {error}.") from None
    return [row for row in rows if any(row.cells) and not _is_comment(row)]


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not any(row.cells[1:])


def _fit(text: str, delimiter: str) -> tuple[bool, float]:
    """How well a delimiter yields a table of values, with no other delimiter left inside."""
    try:
        rows = [row.cells for row in _split(text, delimiter)]
    except ValueError:
        return False, 0
    if not rows:
        return False, 0
    width = collections.Counter(map(len, rows)).most_common(1)[0][0]
    values = [cell for cells in rows for cell in cells[1:]]
    clean = [re.fullmatch(r"[^\s,;|]*|\d+,\d+", cell) is not None for cell in values]
    return width > 1 and sum(clean) >= len(clean) / 2, width == 1 and delimiter == ","
