"""A file's bytes, its text, and which format it is in."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from jaxsamp.core.inputs.matrices import MAX_CELLS
from jaxsamp.io.readers.notes import note_and_warn

Format = Literal["table", "Matrix Market", "GraphML", "GEXF", "GML", "Pajek", "UCINET DL"]

MAX_BYTES = 2**30  # of a compressed file's content
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    b"\x93NUMPY": "a NumPy file. Open it with numpy.load",
    b"BZh91AY": "a bzip2 file. Unpack it, or use gzip",
    b"\xfd7zXZ": "an xz file. Unpack it, or use gzip",
    b"RDX": "R data. In R, save the table with write.csv",
    b"X\n\0\0": "R data. In R, save the table with write.csv",
    b"PAR1": "a Parquet file. Open it with pandas.read_parquet, and pass the frame",
    b"\x89HDF": "an HDF5 file, as a newer .biom is. Save the table as CSV or TSV",
}
_XML_PROLOGUE = r"(?:\s|<\?(?s:.*?)\?>|<!--(?s:.*?)-->|<!DOCTYPE[^>]*>)*+"
_OPENINGS: dict[Format, str] = {
    "Matrix Market": r"\s*%%?MatrixMarket",
    "GraphML": _XML_PROLOGUE + r"<(\w+:)?graphml",
    "GEXF": _XML_PROLOGUE + r"<(\w+:)?gexf",
    "GML": r"(?:(?:#|creator|version|comment).*\n|\s)*+graph\s*\[",
    "Pajek": r"(?:%.*\n|\s)*+\*\s*(network|vertices)\b",
    "UCINET DL": r"\s*dl\b[\s,]*((n[rcm]?[\s=]+\d)|format[\s=]+\w|labels\b)",
}
_UNSUPPORTED_TEXTS = {
    r'\s*\{(?=(?s:.{0,4096}?)(Biological Observation Matrix|"matrix_type"))': (
        "a BIOM table in JSON. Convert it with `biom convert --to-tsv`"
    ),
    r'\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{])': "JSON. Load it in Python, and pass the matrix or graph",
    r"\s*<(\?xml|!doctype|html|!--)": "XML or HTML, but not GraphML or GEXF. Save the table as CSV",
}
_OPENING_LENGTH = 4096
_BYTES_AT_ONCE = 2**22
_MOST_CELLS_OF_RECORD = 8  # longer lines are a matrix's, unless the caller has named columns


def read_bytes(path: Path, *, may_be_matrix: bool) -> bytes:
    """Read a file, unpacked. One past a size limit is refused before it is all in memory."""
    with path.open("rb") as file:
        is_packed = file.peek(2).startswith(b"\x1f\x8b")
        source: Any = gzip.GzipFile(fileobj=file) if is_packed else file
        try:
            pieces = list(_within_limits(source, is_packed, may_be_matrix))
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise ValueError("This gzip file is damaged or cut off.") from None
    return _if_readable(b"".join(pieces))


def _within_limits(file: IO[bytes], is_packed: bool, may_be_matrix: bool) -> Iterator[bytes]:
    size = num_lines = num_delimiters = 0
    delimiter = None
    while piece := file.read(_BYTES_AT_ONCE):
        if delimiter is None:
            # A delimiter before a digit, since spaces may also pad the cells or stand in names.
            delimiter = max(b",;\t| ", key=lambda byte: _count_before_digits(piece, byte))
            may_be_matrix &= not is_workbook(piece) and _is_table(piece[:_OPENING_LENGTH])
        size += len(piece)
        if is_packed and size > MAX_BYTES:
            raise ValueError(f"Its content is past the size limit of {MAX_BYTES:,} bytes.")
        num_lines += piece.count(b"\n") or piece.count(b"\r")
        num_delimiters += _count_before_digits(piece, delimiter) if may_be_matrix else 0
        is_wide = num_delimiters > _MOST_CELLS_OF_RECORD * num_lines
        # The margin is for a header of numbers, and for columns that are to be left out.
        if (num_delimiters if is_wide else num_lines) > 1.1 * MAX_CELLS:
            raise ValueError(f"The table is past the size limit of {MAX_CELLS:,} cells or records.")
        yield piece


def _count_before_digits(piece: bytes, delimiter: int) -> int:
    codes = np.frombuffer(piece, np.uint8)
    is_digit = codes[1:] - np.uint8(ord("0")) < 10
    return int(np.count_nonzero((codes[:-1] == delimiter) & is_digit))


def _is_table(opening: bytes) -> bool:
    text = opening.decode("utf-8", "ignore")
    return not any(re.match(start, text, re.IGNORECASE) for start in _OPENINGS.values())


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def as_text(data: bytes, encoding: str | None) -> str:
    """Decode a file, with plain newlines and without a byte-order or an end-of-file mark."""
    text = _decode(data, encoding).lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def format_of(text: str) -> Format:
    for name, start in _OPENINGS.items():
        if re.match(start, text, re.IGNORECASE):
            return name
    for start, what in _UNSUPPORTED_TEXTS.items():
        if re.match(start, text, re.IGNORECASE):
            raise ValueError(f"This is {what}.")
    return "table"


def _if_readable(data: bytes) -> bytes:
    for start, what in _UNSUPPORTED_FORMATS.items():
        if data.startswith(start) and b"\0" in data[:_OPENING_LENGTH]:
            raise ValueError(f"This is {what}.")
    return data


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Mostly Western text in UTF-16 has a zero in every other byte.
    opening = data[:200]
    if opening.count(0) <= len(opening) / 8:
        return "utf-8"
    is_big_endian = opening[0::2].count(0) > opening[1::2].count(0)
    return "utf-16-be" if is_big_endian else "utf-16-le"


def _decode(data: bytes, encoding: str | None) -> str:
    guessed = encoding is None
    if encoding is None:
        encoding = _guess_encoding(data)
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        partly_utf8 = not data.decode("utf-8", "ignore").isascii()
        if guessed and encoding == "utf-8" and not partly_utf8:
            # Any code page gives the same cells. Only the spelling of the labels is in doubt.
            note_and_warn(
                f"Line {line} is not UTF-8, so the file is read as Western Windows text (cp1252). "
                "If the labels look wrong, name the code page with the `encoding` option."
            )
            return data.decode("cp1252", errors="backslashreplace")
        raise ValueError(
            f"Line {line} is not {encoding} text (byte {data[error.start]:#x}). Name the file's "
            "encoding with the `encoding` option; Western Windows uses cp1252."
        ) from None
