"""Choosing which groups get a term."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from jaxsamp.core.inputs.alignment import listing, spelling


class LevelPositions(NamedTuple):
    """Levels chosen by position as in R: counted from 1, or negative for those to leave out."""

    numbers: tuple[int, ...]


# The groups themselves, or `True` for all. `None` is the term's own default.
Levels: TypeAlias = Iterable[Hashable] | LevelPositions | Literal[True] | None

ALL_BUT_FIRST = LevelPositions((-1,))


def chosen_levels(
    groups: Sequence[Hashable], levels: Levels, default: Levels, name: str
) -> list[int]:
    """Return the indices in `groups` of the levels that are asked for, in the order asked for."""
    if levels is None:
        levels = default
    if levels is True or levels is None:
        chosen = list(range(len(groups)))
    elif isinstance(levels, LevelPositions):
        chosen = _by_position(len(groups), levels.numbers, name)
    else:
        wanted = [levels] if isinstance(levels, str | int) else list(levels)
        chosen = _by_label(groups, wanted, name)
    if not chosen:
        raise ValueError(f"The term {name} needs at least two groups, or `levels` that keep one.")
    return chosen


def _by_position(count: int, numbers: Sequence[int], name: str) -> list[int]:
    has_positive = any(number > 0 for number in numbers)
    has_negative = any(number < 0 for number in numbers)
    if (has_positive and has_negative) or not all(0 < abs(number) <= count for number in numbers):
        raise ValueError(
            f"The term {name} has {count} levels, so their places run from 1 to {count}, or "
            f"are all negative; got {list(numbers)}. "
            "Write the levels themselves inside I()."
        )
    if has_positive:
        return [number - 1 for number in numbers]
    return [index for index in range(count) if -(index + 1) not in numbers]


def _by_label(groups: Sequence[Hashable], wanted: Sequence[Hashable], name: str) -> list[int]:
    index_of = {spelling(group): index for index, group in enumerate(groups)}
    unknown = [level for level in wanted if spelling(level) not in index_of]
    if unknown:
        raise ValueError(
            f"The term {name} has no level {listing(unknown)}, only {listing(groups)}."
        )
    return [index_of[spelling(level)] for level in wanted]
