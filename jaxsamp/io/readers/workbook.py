"""From an .xlsx workbook to rows, by the cells that hold something."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxsamp.core.inputs.alignment import listing
from jaxsamp.io.readers.file_contents import MAX_BYTES
from jaxsamp.io.readers.notes import note
from jaxsamp.io.readers.rows import TextRow, clean

MAX_SHEET_CELLS = 2**24  # in the rectangle of the rows that hold something
_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, OSError, EOFError, TypeError)

_Place = tuple[int, int]  # row and column, from 1


class _Cell(NamedTuple):
    row: int
    column: int
    value: object
    data_type: str

    @property
    def coordinate(self) -> str:
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(self.column)}{self.row}"


def sheet_rows(data: bytes, sheet: str | None) -> list[TextRow]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which are not read
            return _read(data, sheet)
    except _DAMAGE:
        raise ValueError(
            "This is an archive, but not a whole .xlsx workbook: it is damaged, cut off, or of "
            "another format. Save it again as .xlsx or CSV."
        ) from None


def _read(data: bytes, sheet: str | None) -> list[TextRow]:
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(part.file_size for part in parts) > MAX_BYTES:
        raise _too_large(f"{MAX_BYTES:,} bytes, once unpacked")
    _check_is_workbook([part.filename for part in parts])
    book = _open(data, values=True)
    names = [worksheet.title for worksheet in book.worksheets if _has_content(worksheet)]
    if sheet not in names and (sheet is not None or len(names) > 1):
        raise ValueError(f"The sheets with content are {names}. Set the `sheet` option to one.")
    name = sheet or (names or [book.worksheets[0].title])[0]
    note(f"The file is a workbook, of which the sheet {name!r} was read.")
    lines: dict[int, list[str]] = {}
    blank: set[_Place] = set()
    width = 0
    for cell in _cells(book[name]):
        if cell.value is None and cell.data_type == "n":  # a formula's empty text has another type
            blank.add((cell.row, cell.column))
        elif cell.value is not None and (text := clean(str(cell.value))):
            cells = lines.setdefault(cell.row, [])
            width = max(width, cell.column)
            if width * len(lines) > MAX_SHEET_CELLS:
                raise _too_large(f"{MAX_SHEET_CELLS:,} cells, by the time of {cell.coordinate}")
            cells += [""] * (cell.column - len(cells))
            cells[cell.column - 1] = text
    if blank:
        _check_formulas_have_values(data, name, blank)
    return [TextRow(line, cells + [""] * (width - len(cells))) for line, cells in lines.items()]


def _has_content(sheet: Any) -> bool:
    return any(cell.value is not None for cell in _cells(sheet))


def _check_formulas_have_values(data: bytes, sheet: str, blank: set[_Place]) -> None:
    for cell in _cells(_open(data, values=False)[sheet]):
        if cell.data_type == "f" and (cell.row, cell.column) in blank:
            raise ValueError(
                f"Cell {cell.coordinate} has a formula but no saved value. Open the workbook in a "
                "spreadsheet program and save it again."
            )


def _open(data: bytes, values: bool) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            'Reading a workbook needs openpyxl: pip install "jaxsamp[xlsx]".'
        ) from None
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _check_is_workbook(names: list[str]) -> None:
    if "content.xml" in names:
        raise ValueError("This is an OpenDocument file. Save it as .xlsx or CSV.")
    if "[Content_Types].xml" not in names:
        raise ValueError(
            f"This is a zip archive of {listing(names)}, and no workbook. Unpack it, and read one "
            "of its files."
        )


def _cells(sheet: Any) -> Iterator[_Cell]:
    """Yield the cells that the file lists.

    The sheet's public methods would fill each row up to its last cell, which may be far out.
    """
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:  # noqa: SLF001
        parser = WorkSheetParser(
            source,
            sheet._shared_strings,  # noqa: SLF001
            data_only=book.data_only,
            epoch=book.epoch,
            date_formats=book._date_formats,  # noqa: SLF001
        )
        for _, row in parser.parse():
            yield from (_Cell(*(cell[name] for name in _Cell._fields)) for cell in row)


def _too_large(limit: str) -> ValueError:
    return ValueError(f"The workbook is past the size limit of {limit}. Save the table as CSV.")
