"""A file's bytes, its text, and which format it is in."""

import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import Literal

from jaxsamp.core.errors import warn

Format = Literal["table", "Matrix Market", "GraphML", "GEXF", "GML", "Pajek"]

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
    b"\x89HDF": "an HDF5 file. Save the table as CSV",
}
_OPENINGS: dict[Format, str] = {
    "Matrix Market": r"\s*%%?MatrixMarket",
    "GraphML": r"\s*<(.|\n)*?graphml",
    "GEXF": r"\s*<(.|\n)*?gexf",
    "GML": r"((#|creator|version|comment).*\n|\s)*graph\s*\[",
    "Pajek": r"(%.*\n|\s)*\*(network|vertices)\b",
}
_UCINET = r"\s*dl\b[\s,]*(n|nr|nc|nm|format)\b"
_OPENING_LENGTH = 4096


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        if not file.peek(2).startswith(b"\x1f\x8b"):
            return _if_readable(file.read())
        try:
            data = gzip.GzipFile(fileobj=file).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise ValueError("This gzip file is damaged or cut off.") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"Its content is past the size limit of {MAX_BYTES:,} bytes.")
    return _if_readable(data)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def as_text(data: bytes, encoding: str | None) -> str:
    """Decode a file, with plain newlines and without a byte-order or an end-of-file mark."""
    text = _decode(data, encoding).lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def format_of(text: str) -> Format:
    opening = text[:_OPENING_LENGTH]
    if re.match(_UCINET, opening, re.IGNORECASE):
        raise ValueError(
            "This is UCINET's DL format, which is not read. Export the network as Pajek or CSV, or "
            "open it with igraph.Graph.Read_DL and pass the graph."
        )
    matches = (name for name, start in _OPENINGS.items() if re.match(start, opening, re.IGNORECASE))
    return next(matches, "table")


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
            warn(
                f"Line {line} is not UTF-8, so the file is read as Western Windows text (cp1252). "
                "If the labels look wrong, name the code page with the `encoding` option."
            )
            return data.decode("cp1252", errors="backslashreplace")
        raise ValueError(
            f"Line {line} is not {encoding} text (byte {data[error.start]:#x}). Name the file's "
            "encoding with the `encoding` option; Western Windows uses cp1252."
        ) from None
