"""What a cell of a file means."""

import math
import re
from collections.abc import Callable, Collection

from jaxsamp.core.errors import warn

TOTAL = re.compile(r"(grand |row |col(umn)? )?(totals?|sums?):?", re.IGNORECASE)
_TRUTH = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0}
_STATES = {"present": 1.0, "absent": 0.0, "yes": 1.0, "no": 0.0}
_MARKS = {"x", "×", "+", "*", "•", "●", "✓", "✔"}
_NOT_AVAILABLE = {"na", "nan", "n/a", "#n/a", "null", "-", "."}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|Err:\d+")


def as_number(cell: str) -> float | None:
    if (truth := _TRUTH.get(cell.lower())) is not None:
        return truth
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in cell else None


def as_amount(cell: str) -> float | None:
    """A number, or a word for present or absent."""
    return _STATES.get(cell.lower(), as_number(cell))


def is_missing(cell: str) -> bool:
    return cell in ("", "?") or cell.lower() in _NOT_AVAILABLE


def is_mark(cell: str) -> bool:
    return cell.lower() in _MARKS


def is_text(cell: str) -> bool:
    return as_number(cell) is None and not is_missing(cell)


def is_word(cell: str) -> bool:
    """Text that cannot be a value, nor a spreadsheet's failure to compute one."""
    is_value = as_amount(cell) is not None or is_missing(cell) or is_mark(cell)
    return not is_value and not _SPREADSHEET_ERROR.fullmatch(cell)


def presences(
    cells: Collection[str], locate: Callable[[str], str], presence: bool, empty_as_zero: bool
) -> dict[str, bool]:
    """What each of a table's distinct cells means. `locate` says where one first occurs."""
    amounts = {cell: as_amount(cell) for cell in cells}
    if presence or not any(amounts.values()):  # among ones, an x may be a slip
        amounts |= {cell: 1.0 for cell in cells if is_mark(cell)}
    if empty_as_zero:
        absent = [cell for cell in cells if not cell or cell.lower() in _NOT_AVAILABLE]
        amounts |= dict.fromkeys(absent, 0.0)
        if "" in absent and len(absent) > 1:
            other = next(filter(None, absent))
            warn(
                f"{locate(other)} holds {other!r}, which is read as an absence, as empty cells are."
            )
    faults = [
        cell for cell, x in amounts.items() if x is None or x < 0 or not (presence or x in (0, 1))
    ]
    if faults:
        cell = next((cell for cell in faults if not _advice(cell)[1]), faults[0])
        found = f"holds {cell!r}" if cell else "is empty"
        raise ValueError(
            f"{locate(cell)} {found}, but every cell must be 0 or 1. {_advice(cell)[0]}"
        )
    return {cell: bool(amount) for cell, amount in amounts.items()}


def _advice(cell: str) -> tuple[str, bool]:
    """And whether an option is enough. Faults that need the file mended are named first."""
    if _SPREADSHEET_ERROR.fullmatch(cell):
        return "That is a spreadsheet's error: mend the cell's formula.", False
    if is_mark(cell):
        return "If that marks a presence, set the `presence` option.", True
    if (as_amount(cell) or 0) > 0:
        return "To turn counts into presences, set the `presence` option.", True
    if is_missing(cell) and cell != "?":
        what = "that" if cell else "an empty cell"
        return f"If {what} is an absence, set the `empty_as_zero` option.", True
    return "Write 1 for a presence and 0 for an absence.", False
