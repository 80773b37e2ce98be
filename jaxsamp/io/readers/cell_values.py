"""What a cell of a file means."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from jaxsamp.core.inputs.count_tables import MOST_TOTAL, advice_on_count
from jaxsamp.io.readers.notes import note, note_and_warn
from jaxsamp.io.readers.options import Reading

FOR_COUNTS = (
    "To turn counts into presences, set the `presence` option. To keep them, set the `counts` "
    "option."
)
TOTAL = re.compile(r"(grand |row |col(umn)? )?(totals?|sums?):?", re.IGNORECASE)
_TRUTH = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0}
_STATES = {"present": 1.0, "absent": 0.0, "yes": 1.0, "no": 0.0}
_MARKS = {"x", "×", "+", "*", "•", "●", "✓", "✔"}
_NOT_AVAILABLE = {"na", "nan", "n/a", "#n/a", "null", "-", "."}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|Err:\d+")


class _Advice(NamedTuple):
    """What a user can do about a cell that is not 0 or 1."""

    text: str
    is_an_option: bool  # if not, the file has to be mended


def as_number(cell: str) -> float | None:
    if (truth := _TRUTH.get(cell.lower())) is not None:
        return truth
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in cell else None


def as_amount(cell: str) -> float | None:
    """Read a number, or a word for present or absent."""
    return _STATES.get(cell.lower(), as_number(cell))


def is_missing(cell: str) -> bool:
    return cell in ("", "?") or cell.lower() in _NOT_AVAILABLE


def is_mark(cell: str) -> bool:
    return cell.lower() in _MARKS


def is_text(cell: str) -> bool:
    return as_number(cell) is None and not is_missing(cell)


def is_word(cell: str) -> bool:
    """Return whether it is text that is neither a value nor a spreadsheet's error."""
    is_value = as_amount(cell) is not None or is_missing(cell) or is_mark(cell)
    return not is_value and not _SPREADSHEET_ERROR.fullmatch(cell)


def marked_cells(
    cells: Collection[str], locate: Callable[[str], str], reading: Reading
) -> Mapping[str, int]:
    """Return what each of a table's distinct cells becomes in the result.

    `locate` says where a cell first occurs, for messages.
    """
    if reading.wants_missing:
        return _missing(cells, locate, reading.empty_as_zero)
    if reading.counts:
        return _counts(cells, locate, reading.empty_as_zero)
    return _presences(cells, locate, reading.presence, reading.empty_as_zero)


def _counts(
    cells: Collection[str], locate: Callable[[str], str], empty_as_zero: bool
) -> dict[str, int]:
    amounts = {cell: as_number(cell) for cell in cells}
    if empty_as_zero:
        amounts |= _absent_cells(cells, locate)
    counts = {}
    for cell, amount in amounts.items():
        if amount is None or amount < 0 or amount % 1 or amount > MOST_TOTAL or _is_grouped(cell):
            found = f"holds {cell!r}" if cell else "is empty"
            raise ValueError(f"{locate(cell)} {found}. {_advice_on_count(cell, amount)}")
        counts[cell] = int(amount)
    return counts


def _is_grouped(cell: str) -> bool:
    """Tell whether a number could be written with a mark between its thousands, as 1,000 is."""
    return bool(re.fullmatch(r"[1-9]\d{0,2}([,. '\u00a0\u202f]\d{3})+", cell))


def _advice_on_count(cell: str, amount: float | None) -> str:
    if _is_grouped(cell):
        return (
            "That may have a mark between its thousands, or may have decimals. Save the counts as "
            "plain whole numbers."
        )
    if is_missing(cell) and cell != "?":
        return "If that is a count of 0, set the `empty_as_zero` option."
    if amount is None:
        return "With the `counts` option, every cell must be a whole number."
    if amount > MOST_TOTAL:
        return f"That is past the limit of {MOST_TOTAL:,}."
    return advice_on_count(amount)


def _missing(
    cells: Collection[str], locate: Callable[[str], str], empty_as_zero: bool
) -> dict[str, bool]:
    """Mark NA and the like. An empty cell is missing too, unless the file has such marks."""
    _presences([cell for cell in cells if not is_missing(cell)], locate, True, False)
    marks = [cell for cell in cells if cell and is_missing(cell)]
    if marks and "" in cells and not empty_as_zero:
        note_and_warn(
            f"{locate('')} is empty, and is taken as observed, since the file marks missing cells "
            f"by {marks[0]!r}. To confirm that, set the `empty_as_zero` option."
        )
    is_empty_missing = not (marks or empty_as_zero)
    return {cell: is_missing(cell) if cell else is_empty_missing for cell in cells}


def _presences(
    cells: Collection[str], locate: Callable[[str], str], presence: bool, empty_as_zero: bool
) -> dict[str, bool]:
    amounts = {cell: as_amount(cell) for cell in cells}
    if presence or not any(amounts.values()):  # among ones, an x may be a slip
        amounts |= {cell: 1.0 for cell in cells if is_mark(cell)}
    if empty_as_zero:
        amounts |= _absent_cells(cells, locate)
    faults = [cell for cell, amount in amounts.items() if not _is_allowed(amount, presence)]
    if faults:
        # A fault that needs the file mended is named before one that an option settles.
        cell = min(faults, key=lambda cell: _advice(cell).is_an_option)
        found = f"holds {cell!r}" if cell else "is empty"
        advice = _advice(cell).text
        raise ValueError(f"{locate(cell)} {found}, but every cell must be 0 or 1. {advice}")
    if any(amount not in (0, 1) for amount in amounts.values()):
        note("Every positive number was read as 1.")
    return {cell: bool(amount) for cell, amount in amounts.items()}


def _absent_cells(cells: Collection[str], locate: Callable[[str], str]) -> dict[str, float]:
    """Return the cells that `empty_as_zero` reads as 0, and note them."""
    absent = [cell for cell in cells if not cell or cell.lower() in _NOT_AVAILABLE]
    if absent:
        written = " or ".join(repr(cell) if cell else "empty" for cell in absent)
        note(f"Cells that are {written} were read as 0.")
    if "" in absent and len(absent) > 1:
        other = next(filter(None, absent))
        note_and_warn(
            f"{locate(other)} holds {other!r}, which is read as an absence, as empty cells are."
        )
    return dict.fromkeys(absent, 0.0)


def _is_allowed(amount: float | None, presence: bool) -> bool:
    if amount is None or amount < 0:
        return False
    return presence or amount in (0, 1)


def _advice(cell: str) -> _Advice:
    if _SPREADSHEET_ERROR.fullmatch(cell):
        return _Advice("That is a spreadsheet's error: mend the cell's formula.", False)
    if is_mark(cell):
        return _Advice("If that marks a presence, set the `presence` option.", True)
    if (as_amount(cell) or 0) > 0:
        return _Advice(FOR_COUNTS, True)
    if is_missing(cell) and cell != "?":
        what = "that" if cell else "an empty cell"
        return _Advice(
            f"If {what} is an absence, set the `empty_as_zero` option. If it was not observed, set "
            "that too, and pass jaxsamp.read_missing of this file to a fit as its `missing`.",
            True,
        )
    if (as_amount(cell) or 0) < 0:
        return _Advice(
            "If its row or column is a measurement, such as a longitude, `ignore` it.", False
        )
    return _Advice("Write 1 for a presence and 0 for an absence.", False)
