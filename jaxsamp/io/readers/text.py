"""From the bytes of a delimited text file or a workbook to rows of trimmed cells."""

import codecs
import collections
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

from jaxsamp.core.display.csv_export import FORMULA_STARTS
from jaxsamp.core.errors import warn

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


def read_rows(path: Path, encoding: str | None, sheet: str | None) -> list[Row]:
    """The rows that have any content."""
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return _with_content(_sheet_rows(data, sheet))
    text = _decode(data, encoding).lstrip("\ufeff").rstrip("\x1a")
    text = re.sub(r"\r+\n?", "\n", text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way of naming the delimiter
        return _split("\n" + text[declared.end() :], declared[1])
    head = "\n".join(text.split("\n", 60)[:60])
    return _split(text, max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter)))


def _decode(data: bytes, encoding: str | None) -> str:
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")):
        raise ValueError("This is an old workbook or a binary file. Save it as .xlsx or CSV.")
    guessed = encoding is None and not data.startswith(tuple(mark for mark, _ in _MARKS))
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 8:
            big_endian = data[0:200:2].count(0) > data[1:200:2].count(0)
            encoding = "utf-16-be" if big_endian else "utf-16-le"
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        partly_utf8 = not data.decode("utf-8", "ignore").isascii()
        if guessed and encoding == "utf-8" and not partly_utf8:
            # Any code page gives the same cells. Only the spelling of the labels is in doubt.
            warn(
                f"Line {line} is not UTF-8, so the file is read as Western Windows text (cp1252). "
                "If the labels look wrong, name the code page with the `encoding` option."
            )
            return data.decode("cp1252", errors="backslashreplace")
        raise ValueError(
            f"Line {line} is not {encoding} text (byte {data[error.start]:#x}). Name the file's "
            "encoding with the `encoding` option; Western Windows uses cp1252."
        ) from None


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [_clean(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} cannot be read: {error}.") from None
    return _with_content(rows)


def _sheet_rows(data: bytes, sheet: str | None) -> list[Row]:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            'Reading a workbook needs openpyxl: pip install "jaxsamp[xlsx]".'
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError("This is an archive, but not a whole .xlsx workbook.") from None
    names = [
        each.title
        for each in book.worksheets
        if any(x is not None for row in each.values for x in row)
    ]
    if sheet not in names and (sheet is not None or len(names) > 1):
        raise ValueError(f"The sheets with content are {names}. Set the `sheet` option to one.")
    lines = book[sheet or names[0]].values if names else ()
    return [
        Row(line, ["" if x is None else _clean(str(x)) for x in cells])
        for line, cells in enumerate(lines, 1)
    ]


def _clean(cell: str) -> str:
    """Without stray spaces, or the apostrophe that keeps a label from being run as a formula."""
    cell = unicodedata.normalize("NFC", cell.strip().strip("\0"))
    is_guarded = cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_STARTS)
    return cell[1:] if is_guarded else cell


def _with_content(rows: list[Row]) -> list[Row]:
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
