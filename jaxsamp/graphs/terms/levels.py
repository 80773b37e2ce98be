"""Choosing which groups get a term."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from jaxsamp.core.inputs.alignment import listing, spelling


class Places(NamedTuple):
    """As in R: counted from 1, or negative for those to leave out."""

    numbers: tuple[int, ...]


# The groups themselves, or `True` for all. `None` is the term's own default.
Levels: TypeAlias = Iterable[Hashable] | Places | Literal[True] | None

ALL_BUT_FIRST = Places((-1,))


def chosen_levels(
    groups: Sequence[Hashable], levels: Levels, default: Levels, name: str
) -> list[int]:
    """Their numbers among `groups`, in the order asked for."""
    levels = default if levels is None else levels
    count = len(groups)
    if levels is True or levels is None:
        chosen = list(range(count))
    elif isinstance(levels, Places):
        signs = {number > 0 for number in levels.numbers}
        if len(signs) > 1 or not all(0 < abs(number) <= count for number in levels.numbers):
            raise ValueError(
                f"The term {name} has {count} levels, so their places run from 1 to {count}, or "
                f"are all negative; got {list(levels.numbers)}. "
                "Write the levels themselves inside I()."
            )
        left = [place for place in range(count) if -place - 1 not in levels.numbers]
        chosen = [number - 1 for number in levels.numbers] if True in signs else left
    else:
        places = {spelling(group): place for place, group in enumerate(groups)}
        wanted = [levels] if isinstance(levels, str | int) else list(levels)
        if unknown := [level for level in wanted if spelling(level) not in places]:
            raise ValueError(
                f"The term {name} has no level {listing(unknown)}, only {listing(groups)}."
            )
        chosen = [places[spelling(level)] for level in wanted]
    if not chosen:
        raise ValueError(f"The term {name} needs at least two groups, or `levels` that keep one.")
    return chosen
