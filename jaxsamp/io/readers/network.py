"""A network as a graph file lists it, and the choice among a file's several networks."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from jaxsamp.io.readers.notes import note

T = TypeVar("T")

MOST_UNLISTED_NODES = 2**20  # that a file may declare without naming them


class Tie(NamedTuple):
    tail: int  # the node's place, from 0
    head: int
    weight: float = 1.0  # NaN if it was not observed


class Network(NamedTuple):
    names: Sequence[Hashable]
    ties: list[Tie]  # with an undirected one once
    directed: bool
    attributes: Mapping[str, Sequence[object]]  # a value for each node; `None` where it has none


class Relation(NamedTuple, Generic[T]):
    """One of a file's networks, which is read only if it is chosen."""

    names: tuple[str, ...]  # the fullest first
    number: int | None  # if the file gives it one
    read: Callable[[], T]


def chosen(relations: Sequence[Relation[T]], wanted: str | int | None) -> T:
    """Read the network that has this name or number. Without one, there must be no choice."""
    if not relations:
        raise ValueError("The file has no network.")
    numbers = [relation.number for relation in relations]
    if None in numbers or len(set(numbers)) < len(numbers):
        numbers = list(range(1, len(relations) + 1))
    titles = [
        f"{number} ({relation.names[0]!r})" if relation.names else str(number)
        for number, relation in zip(numbers, relations, strict=True)
    ]
    places = list(range(len(relations)))
    if wanted is not None:
        text = str(wanted).casefold()
        by_name = [place for place in places if text in map(str.casefold, relations[place].names)]
        by_number = [place for place in places if text == str(numbers[place])]
        places = (by_name or by_number) if isinstance(wanted, str) else by_number
    if len(places) != 1:
        fault = "" if wanted is None else f"`relation` is {wanted!r}, which is not one network. "
        raise ValueError(
            f"{fault}The file's networks are {', '.join(titles)}. Set the `relation` option to the "
            "name or the number of one."
        )
    if len(relations) > 1:
        note(f"Of its {len(relations)} networks, only number {titles[places[0]]} was read.")
    return relations[places[0]].read()


def check_declared_nodes(count: int, text: str) -> None:
    """Refuse a number of nodes that is far more than the file could name."""
    if count < 1 or count > max(MOST_UNLISTED_NODES, len(text)):
        raise ValueError(
            f"It declares {count:,} nodes. A file of this length needs at least one, and is past "
            f"the size limit beyond {max(MOST_UNLISTED_NODES, len(text)):,}."
        )
