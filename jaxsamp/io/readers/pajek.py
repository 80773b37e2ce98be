"""Pajek's .net and .paj files, as Batagelj and Mrvar's manual of Pajek describes them.

networkx merges a file's relations and skips what it does not know, and igraph reads only one.
"""

import collections
import functools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxsamp.io.readers.cell_values import as_number
from jaxsamp.io.readers.network import Network, Relation, Tie, check_declared_nodes
from jaxsamp.io.readers.notes import note, note_and_warn

_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_HEADING = re.compile(r"\*\s*(\w+)\s*(.*)")
_RELATION = re.compile(r':\s*(\d+)\s*"?([^"]*)')
_OWN_RELATION = re.compile(r"(\d+)\s*:\s*(.*)")  # a line may name its relation itself
_TIMES = re.compile(r"\s\[[\d*,\s-]+\]")
_LISTS_OF_TIES = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_VALUES_OF_NODES = ("partition", "vector")
_OTHER_OBJECTS = ("permutation", "cluster", "hierarchy", "description")


class _Section(NamedTuple):
    word: str  # after the star, in lower case
    rest: str  # of that line
    line: int
    lines: list[tuple[int, str]]


class _Object(NamedTuple):
    """A network, a partition or the like, with the sections that follow its heading."""

    word: str
    title: str
    sections: list[_Section]


def relations(text: str) -> list[Relation[Network]]:
    objects = list(_objects(text))
    networks = [each for each in objects if each.word == "network" and each.sections]
    if others := [each.word for each in objects if each.word in _OTHER_OBJECTS]:
        note(f"Not read: the file's {', '.join(dict.fromkeys(others))}.")
    found = []
    for network in networks:
        by_relation, titles = _by_relation(network.sections)
        for number, sections in by_relation.items():
            own = titles.get(number, "")
            names = (
                [f"{network.title}: {own}"] if len(networks) > 1 and network.title and own else []
            )
            names += filter(None, [own, network.title])
            read = functools.partial(_read, text, network, sections, objects)
            found.append(Relation(tuple(names), number, read))
    return found


def _objects(text: str) -> Iterator[_Object]:
    current = _Object("network", "", [])
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("%"):
            continue
        if not (heading := _HEADING.fullmatch(line)):
            if not current.sections:
                current.sections.append(_Section("", "", number, []))
            current.sections[-1].lines.append((number, line))
            continue
        word = heading[1].lower()
        has_vertices = any(section.word == "vertices" for section in current.sections)
        if word in ("network", *_VALUES_OF_NODES, *_OTHER_OBJECTS):
            yield current
            current = _Object(word, heading[2].strip('"'), [])
            continue
        if word not in ("vertices", *_LISTS_OF_TIES):
            raise ValueError(f"Line {number} begins a section *{word}, which is not supported.")
        if word == "vertices" and has_vertices:  # another network, which has no heading
            yield current
            current = _Object("network", "", [])
        current.sections.append(_Section(word, heading[2], number, []))
    yield current


def _by_relation(
    sections: list[_Section],
) -> tuple[dict[int | None, list[_Section]], dict[int | None, str]]:
    """Sort the lists of ties by their relation's number, and find each relation's title."""
    by_relation: dict[int | None, list[_Section]] = collections.defaultdict(list)
    titles: dict[int | None, str] = {}
    for section in sections:
        if section.word not in _LISTS_OF_TIES:
            continue
        usual = None
        if named := _RELATION.match(section.rest):
            usual = int(named[1])
            titles[usual] = named[2].strip() or titles.get(usual, "")
        lines: dict[int | None, list[tuple[int, str]]] = {usual: []} if named else {}
        for number, line in section.lines:
            own = _OWN_RELATION.fullmatch(line)
            lines.setdefault(int(own[1]) if own else usual, []).append(
                (number, own[2] if own else line)
            )
        for relation, own_lines in lines.items():
            by_relation[relation].append(section._replace(lines=own_lines))
    return by_relation or {None: []}, titles


def _read(text: str, network: _Object, sections: list[_Section], objects: list[_Object]) -> Network:
    vertices = network.sections[0]
    sizes = vertices.rest.split()
    if vertices.word != "vertices" or not sizes or not all(map(str.isdecimal, sizes)):
        raise ValueError(f"Line {vertices.line} must be *Vertices, with the number of nodes.")
    size = int(sizes[0])
    first_side = int(sizes[1]) if len(sizes) > 1 else 0
    check_declared_nodes(size, text)
    names, attributes = _nodes(vertices, size)
    attributes |= _values_of_nodes(objects, size)
    if first_side:
        attributes["bipartite"] = [int(place >= first_side) for place in range(size)]
    if any(_TIMES.search(line) for section in sections for _, line in section.lines):
        note_and_warn("Some ties have times. Those are not read, so all the times are merged.")

    by_name = {name: place for place, name in enumerate(names)}
    arcs: list[Tie] = []
    edges: list[Tie] = []
    for section in sections:
        ties = (
            _matrix(section, size, first_side)
            if section.word == "matrix"
            else _listed(section, by_name)
        )
        (edges if section.word.startswith("edges") else arcs).extend(ties)
    directed = bool(arcs) or any(section.word == "matrix" for section in sections)
    if directed and not first_side:
        arcs += [Tie(head, tail, weight) for tail, head, weight in edges if tail != head]
    return Network(names, arcs + edges, directed, attributes)


def _nodes(vertices: _Section, size: int) -> tuple[list[str], dict[str, list[object]]]:
    """Return the nodes' names, and their numbers, coordinates, shapes and other parameters."""
    names = list(map(str, range(1, size + 1)))
    attributes: dict[str, list[object]] = collections.defaultdict(lambda: [None] * size)
    attributes["id"] = list(names)
    for number, line in vertices.lines:
        first, *tokens = _tokens(_TIMES.sub("", line))
        place = _place(first, size, number)
        names[place] = tokens.pop(0) if tokens else first
        for axis in "xyz":
            if tokens and as_number(tokens[0]) is not None:
                attributes[axis][place] = tokens.pop(0)
        if len(tokens) % 2:
            attributes["shape"][place] = tokens.pop(0)
        for name, value in zip(tokens[::2], tokens[1::2], strict=True):
            attributes[name][place] = value
    if len(set(names)) < size:
        twice, _ = collections.Counter(names).most_common(1)[0]
        raise ValueError(f"Two vertices are called {twice!r}.")
    return names, dict(attributes)


def _values_of_nodes(objects: list[_Object], size: int) -> dict[str, list[object]]:
    """Return the partitions and the vectors that have a value for each of so many nodes."""
    found: dict[str, list[object]] = {}
    for number, each in enumerate(objects):
        values: list[object] = [line for section in each.sections for _, line in section.lines]
        if each.word in _VALUES_OF_NODES and len(values) == size:
            found[each.title or f"{each.word}{number}"] = values
    return found


def _listed(section: _Section, by_name: dict[str, int]) -> Iterator[Tie]:
    def place_of(token: str, line: int) -> int:
        is_name = not token.isdecimal() and token in by_name
        return by_name[token] if is_name else _place(token, len(by_name), line)

    for number, line in section.lines:
        first, *rest = _tokens(_TIMES.sub("", line))
        tail = place_of(first, number)
        if section.word.endswith("list"):
            yield from (Tie(tail, place_of(head, number)) for head in rest)
            continue
        if not rest:
            raise ValueError(f"Line {number} does not name the two ends of a tie.")
        # A word there begins the options for drawing the tie.
        has_weight = len(rest) > 1 and not rest[1][:1].isalpha()
        weight = _number(rest[1], number) if has_weight else 1.0
        if len(rest) > 1 and rest[1].casefold() in ("na", "nan"):
            weight = math.nan
        yield Tie(tail, place_of(rest[0], number), weight)


def _matrix(section: _Section, size: int, first_side: int) -> Iterator[Tie]:
    """Read the numbers in order, wherever the lines break. A two-mode matrix has only one block."""
    num_rows = first_side or size
    num_cols = size - first_side
    count = 0
    for number, line in section.lines:
        for token in line.split():
            if token != "0" and (weight := _number(token, number)):
                row, col = divmod(count, num_cols)
                yield Tie(row, first_side + col, weight)
            count += 1
    shape = f"{num_rows:,} × {num_cols:,}"
    sizes = f"The *Matrix on line {section.line} has {count:,} numbers for {shape} cells."
    if count > num_rows * num_cols:
        raise ValueError(sizes)
    if count < num_rows * num_cols:
        note_and_warn(f"{sizes} They fill the rows in order, and the last cells are read as 0.")


def _tokens(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _TOKEN.findall(line)]


def _place(token: str, size: int, line: int) -> int:
    if not token.isdecimal() or not 1 <= int(token) <= size:
        raise ValueError(f"Line {line} names the vertex {token!r}, but they are 1 to {size:,}.")
    return int(token) - 1


def _number(token: str, line: int) -> float:
    number = as_number(token)
    if number is None:
        raise ValueError(f"Line {line} holds {token!r}, where a number should be.")
    return number
