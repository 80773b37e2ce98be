"""UCINET's DL files, as the page "DL language" of UCINET's help describes them.

igraph reads neither several matrices in one file, nor labels for rows and columns.
"""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Iterator

from jaxsamp.io.readers.cell_values import as_number, is_missing
from jaxsamp.io.readers.network import Network, Relation, Tie, check_declared_nodes

_TOKEN = re.compile(r""""([^"]*)"|'([^']*)'(?![^\s,=])|([^\s,=]+)""")
_DATA = re.compile(r"(?<!\S)data\s*:", re.IGNORECASE)
_SIDE = r"(?:(?P<side>row|col(?:umn)?|matrix|level)\s+)?"
_COMMAND = re.compile(
    rf"(?<![^\s,])(?:{_SIDE}labels(?:(?P<embedded>[\s=]+embedded\s*:?)|\s*:)"
    r"|(?P<size>n[rcm]?)[\s=]+(?P<count>\d+)|(?P<word>format|diagonal)[\s=]+(?P<choice>\w+))",
    re.IGNORECASE,
)
_BETWEEN_LISTS = re.compile(r"^\s*[!|]\s*$", re.MULTILINE)
_FORMATS = {
    "fullmatrix": "fm",
    "upperhalf": "uh",
    "lowerhalf": "lh",
    "edgelist1": "el1",
    "edgelist2": "el2",
    "nodelist1": "nl1",
    "nodelist2": "nl2",
}
_LEAST_MISSING = 1e37  # UCINET writes a missing value as a huge number


@dataclasses.dataclass
class _Header:
    format: str = "fullmatrix"
    has_diagonal: bool = True
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)  # by "n", "nr", "nc" or "nm"
    labels: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # "row", "col", "matrix"
    embedded: set[str] = dataclasses.field(default_factory=set)  # the sides named among the data

    @property
    def shape(self) -> tuple[int, int]:
        size = self.sizes.get("n", 0)
        return self.sizes.get("nr", size), self.sizes.get("nc", size)

    @property
    def is_two_mode(self) -> bool:
        num_rows, num_cols = self.shape
        return num_rows != num_cols or self.format.endswith("2")


class _Side:
    """The labels of the rows or of the columns. Embedded ones are added as they are met."""

    def __init__(self, labels: list[str], size: int, is_embedded: bool) -> None:
        if labels and len(labels) != size:
            raise ValueError(f"It has {len(labels):,} labels for {size:,} nodes.")
        self._labels = list(labels)
        self._size = size
        self._is_embedded = is_embedded
        self._places = {label.casefold(): place for place, label in enumerate(labels)}
        if len(self._places) < len(labels):
            raise ValueError("Two nodes have the same label.")

    def place_of(self, token: str) -> int:
        if not self._is_embedded:
            if not token.isdecimal() or not 1 <= int(token) <= self._size:
                raise ValueError(
                    f"Its data name the node {token!r}, but they are 1 to {self._size:,}."
                )
            return int(token) - 1
        place = self._places.setdefault(token.casefold(), len(self._labels))
        if place == len(self._labels):
            self._labels.append(token)
        if place >= self._size:
            raise ValueError(
                f"Its data name more than {self._size:,} nodes, by the time of {token!r}."
            )
        return place

    @property
    def names(self) -> list[str]:
        return [*self._labels, *map(str, range(len(self._labels) + 1, self._size + 1))]


def relations(text: str) -> list[Relation[Network]]:
    parts = _DATA.split(text, maxsplit=1)
    if len(parts) < 2:
        raise ValueError("It has no line DATA:. Data in a file of their own are not read.")
    header = _header(parts[0].lstrip()[len("dl") :])
    count = header.sizes.get("nm", 1)
    for size in (*header.shape, count):
        check_declared_nodes(size, text)
    titles = header.labels.get("matrix", [])
    return [
        Relation(
            tuple(titles[number : number + 1]),
            None,
            functools.partial(_read, header, parts[1], number),
        )
        for number in range(count)
    ]


def _header(text: str) -> _Header:
    header = _Header()
    commands = list(_COMMAND.finditer(text))
    bounds = [*(command.start() for command in commands), len(text)]
    unread = _tokens(text[: bounds[0]])
    for command, stop in zip(commands, bounds[1:], strict=True):
        following = _tokens(text[command.end() : stop])
        side = (command["side"] or "").lower().replace("level", "matrix").replace("column", "col")
        sides = [side] if side else ["row", "col"]
        if command["size"]:
            header.sizes[command["size"].lower()] = int(command["count"])
        elif command["word"] and command["word"].lower() == "diagonal":
            header.has_diagonal = command["choice"].lower() != "absent"
        elif command["word"]:
            header.format = _format(command["choice"].lower())
        elif command["embedded"]:
            header.embedded.update(sides)
        else:
            header.labels |= dict.fromkeys(sides, following)
            continue
        unread += following
    if unread:
        raise ValueError(f"Its header has {unread[0]!r}, which is not supported.")
    return header


def _format(word: str) -> str:
    for name, short in _FORMATS.items():
        if word in (name, short, name.removesuffix("1")):
            return name
    raise ValueError(f"Its format is {word}, but only {', '.join(_FORMATS)} are read.")


def _read(header: _Header, data: str, number: int) -> Network:
    num_rows, num_cols = header.shape
    row_labels = header.labels.get("row", [])
    col_labels = header.labels.get("col", [])
    rows = _Side(row_labels, num_rows, "row" in header.embedded)
    cols = _Side(col_labels, num_cols, "col" in header.embedded)
    is_list = "list" in header.format
    if is_list and not header.is_two_mode:
        rows = cols = rows if row_labels or not col_labels else cols
    ties = list((_listed if is_list else _cells)(header, data, number, rows, cols))

    are_both_named = all(
        side in header.embedded or side in header.labels for side in ("row", "col")
    )
    row_names = [name.casefold() for name in rows.names]
    col_names = [name.casefold() for name in cols.names]
    if header.is_two_mode or (are_both_named and set(row_names) != set(col_names)):
        across = [Tie(tail, num_rows + head, weight) for tail, head, weight in ties]
        sides = [0] * num_rows + [1] * num_cols
        return Network([*rows.names, *cols.names], across, False, {"bipartite": sides})
    if are_both_named and row_names != col_names:
        place = {name: number for number, name in enumerate(row_names)}
        ties = [Tie(tail, place[col_names[head]], weight) for tail, head, weight in ties]
    names = rows.names if row_labels or "row" in header.embedded else cols.names
    if header.format.endswith("half"):
        return Network(names, ties, False, {})
    marks = {(tail, head, math.isnan(weight)) for tail, head, weight in ties if weight}
    is_symmetric = all((head, tail, mark) in marks for tail, head, mark in marks)
    once = [tie for tie in ties if tie.tail <= tie.head]
    return Network(names, once if is_symmetric else ties, not is_symmetric, {})


def _cells(header: _Header, data: str, number: int, rows: _Side, cols: _Side) -> Iterator[Tie]:
    """Read one matrix. Its numbers come in order, wherever the lines break."""
    num_rows, num_cols = header.shape

    def columns_of(row: int) -> range:
        start = row if header.format == "upperhalf" else 0
        return range(start, row + 1 if header.format == "lowerhalf" else num_cols)

    has_row_labels = "row" in header.embedded
    num_col_labels = num_cols if "col" in header.embedded else 0
    num_cells = sum(len(columns_of(row)) for row in range(num_rows))
    num_cells -= 0 if header.has_diagonal else min(header.shape)
    length = num_col_labels + num_cells + (num_rows if has_row_labels else 0)
    every_token = _tokens(data)
    wanted = length * header.sizes.get("nm", 1)
    if len(every_token) != wanted:
        raise ValueError(
            f"Its data have {len(every_token):,} entries, but its header needs {wanted:,}."
        )
    tokens = itertools.islice(every_token, number * length, None)
    heads = [cols.place_of(next(tokens)) for _ in range(num_col_labels)] or range(num_cols)
    for row in range(num_rows):
        tail = rows.place_of(next(tokens)) if has_row_labels else row
        for col in columns_of(row):
            if (header.has_diagonal or col != row) and (token := next(tokens)) != "0":
                yield Tie(tail, heads[col], _weight(token))


def _listed(header: _Header, data: str, number: int, rows: _Side, cols: _Side) -> list[Tie]:
    """Read one list. The others are read too, since they may name more nodes."""
    lists = _BETWEEN_LISTS.split(data)
    count = header.sizes.get("nm", 1)
    if len(lists) < count or any(map(str.strip, lists[count:])):
        raise ValueError(
            f"Its data have {len(lists)} lists between lines of '!', but NM is {count}."
        )

    def ties_in(text: str) -> Iterator[Tie]:
        for first, *rest in filter(None, map(_tokens, text.split("\n"))):
            tail = rows.place_of(first)
            if header.format.startswith("nodelist"):
                yield from (Tie(tail, cols.place_of(head)) for head in rest)
            elif len(rest) > 2:
                raise ValueError(f"The edge {first}, {rest[0]} has more than one value.")
            elif rest:
                yield Tie(tail, cols.place_of(rest[0]), *map(_weight, rest[1:]))

    return [list(ties_in(text)) for text in lists[:count]][number]


def _tokens(text: str) -> list[str]:
    return ["".join(forms) for forms in _TOKEN.findall(text)]


def _weight(token: str) -> float:
    weight = math.inf if is_missing(token) else as_number(token)
    if weight is None:
        raise ValueError(f"Its data hold {token!r}, where a number should be.")
    return math.nan if weight >= _LEAST_MISSING else weight
