"""What a cell of a file means."""

import math
import re

TOTAL = re.compile(r"(grand |row |col(umn)? )?(totals?|sums?):?", re.IGNORECASE)
_TRUTH = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0}
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "?", "-", "."}


def as_number(cell: str) -> float | None:
    if (truth := _TRUTH.get(cell.lower())) is not None:
        return truth
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in cell else None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    return as_number(cell) is None and not is_missing(cell)


def as_presence(cell: str, where: str, presence: bool, empty_as_zero: bool) -> bool:
    number = 0 if empty_as_zero and not cell else as_number(cell)
    if number is not None and number >= 0 and (presence or number in (0, 1)):
        return number > 0
    advice = "Write 0 for an absence."
    if number is not None and number > 0:
        advice = "To turn counts into presences, set the `presence` option."
    elif not cell:
        advice = "If an empty cell is an absence, set the `empty_as_zero` option."
    found = f"holds {cell!r}" if cell else "is empty"
    raise ValueError(f"{where} {found}, but every cell must be 0 or 1. {advice}")
