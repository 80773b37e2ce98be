"""Formats that other libraries read: Matrix Market through SciPy, and graphs through networkx."""

import dataclasses
import inspect
import io
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names
from jaxsamp.core.inputs.matrices import check_size, check_sparse_size
from jaxsamp.io.readers.file_contents import Format
from jaxsamp.io.readers.node_names import as_matrix
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.rows import TextRow

if TYPE_CHECKING:
    import networkx

_PAJEK_SECTIONS = ("network", "vertices", "arcs", "edges", "matrix")


def read_matrix_market(text: str, reading: Reading) -> LabelledMatrix:
    from scipy import io as scipy_io
    from scipy import sparse

    data = text.strip().encode() + b"\n"
    rows, cols, entries, layout, _, symmetry = scipy_io.mminfo(io.BytesIO(data))
    if layout == "array":
        check_size((rows, cols))
    check_sparse_size((rows, cols), entries, "matrix")
    # SciPy 1.14 lacks this option, and later releases warn without it.
    options = {}
    if "spmatrix" in inspect.signature(scipy_io.mmread).parameters:
        options["spmatrix"] = False
    counts = sparse.csr_array(scipy_io.mmread(io.BytesIO(data), **options))
    is_graph = symmetry == "symmetric" and not counts.diagonal().any()
    return _as_ones(counts, None, None, "undirected" if is_graph else None, reading)


def read_graph(text: str, name: Format, reading: Reading) -> LabelledMatrix:
    """Read a graph file. An edge counts whatever its weight, unless that is 0."""
    graph = _parse(text, name)
    edges = graph.edges(keys=True, data="weight")
    graph.remove_edges_from([(tail, head, key) for tail, head, key, weight in edges if weight == 0])
    data = adapt(graph, reading.kind)
    if reading.kind == "bipartite" and data.kind != "bipartite":
        raise ValueError("Its nodes are not marked with two sides, by `bipartite` or `type`.")
    return _as_ones(data.values, data.row_labels, data.col_labels, data.kind, reading)


def node_rows(text: str, name: Format) -> list[TextRow]:
    """Return the nodes' attributes as a table, whose first column has their names."""
    nodes = dict(_parse(text, name).nodes(data=True))
    names = list(dict.fromkeys(attribute for values in nodes.values() for attribute in values))

    def is_nested(attribute: str) -> bool:
        return any(isinstance(values.get(attribute), dict | list) for values in nodes.values())

    names = [attribute for attribute in names if not is_nested(attribute)]
    table = [["node_id" if "node" in names else "node", *names]]
    for node, values in nodes.items():
        table.append([node, *(values.get(attribute, "") for attribute in names)])
    return [TextRow(line, list(map(str, cells))) for line, cells in enumerate(table, 1)]


def _as_ones(
    counts: Any, rows: Names | None, cols: Names | None, kind: Kind | None, reading: Reading
) -> LabelledMatrix:
    cells = counts.tocoo()
    valid = np.isreal(cells.data) & np.isfinite(cells.data) & (cells.data.real >= 0)
    wrong = ~valid | ~(reading.presence | np.isin(cells.data, (0, 1)))
    if wrong.any():
        place = wrong.argmax()
        i = _name_of(rows, int(cells.row[place]))
        j = _name_of(cols, int(cells.col[place]))
        advice = ""
        if valid[place]:
            advice = " To turn counts into presences, set the `presence` option."
        raise ValueError(
            f"The cell ({i!r}, {j!r}) adds up to {cells.data[place]}, but must be 0 or 1.{advice}"
        )
    ones = counts != 0
    num_rows, num_cols = ones.shape
    if reading.kind == "undirected" and num_rows == num_cols:
        ones = ones + ones.T
    return dataclasses.replace(as_matrix(ones, rows, cols, kind), kind=reading.kind or kind)


def _name_of(labels: Names | None, line: int) -> object:
    """Return a line's label, or else its number from 1."""
    return labels[line] if labels else line + 1


def _parse(text: str, name: Format) -> "networkx.MultiGraph":
    try:
        import networkx
    except ImportError:
        raise ValueError(f'Reading {name} needs networkx: pip install "jaxsamp[graphs]".') from None
    try:
        if name == "Pajek":
            graph = _parse_pajek(text)
        elif name == "GML":
            graph = networkx.parse_gml(text, label=None)
        else:
            reader = networkx.read_graphml if name == "GraphML" else networkx.read_gexf
            without_declaration = re.sub(r"^\s*<\?xml.*?\?>", "", text).strip()
            graph = reader(io.BytesIO(without_declaration.encode()))
    except Exception as error:  # networkx's parsers raise whatever they run into
        raise ValueError(f"This looks like {name}, but cannot be read: {error}") from None
    # Where a writer only numbers its nodes, their names are an attribute.
    if all(re.fullmatch(r"n?\d+", str(node)) for node in graph):
        for attribute in ("name", "label"):
            names = networkx.get_node_attributes(graph, attribute)
            if len(set(map(str, names.values()))) == len(graph):
                graph = networkx.relabel_nodes(graph, names)
                break
    return networkx.MultiDiGraph(graph) if graph.is_directed() else networkx.MultiGraph(graph)


def _parse_pajek(text: str) -> "networkx.Graph":
    """Parse a Pajek file, after rewriting it in the form that networkx reads correctly.

    networkx skips what it does not know, and needs every vertex and just one list of ties.
    """
    import networkx

    sections: dict[str, list[str]] = {"network": []}
    section = "network"
    sizes = [0]
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("*"):
            section, *rest = line[1:].lower().split()
            if section not in _PAJEK_SECTIONS:
                raise ValueError(f"its section *{section} is not supported.")
            if section == "vertices":
                sizes = list(map(int, rest))
        elif not line.startswith("%"):
            sections.setdefault(section, []).append(line)
    check_sparse_size((sizes[0], sizes[0]), 0, "matrix")
    vertices = {line.split()[0]: line for line in sections.get("vertices", ())}
    lines = [f"*vertices {sizes[0]}"]
    for number in map(str, range(1, sizes[0] + 1)):
        listed = vertices.get(number, number)
        lines.append(listed if listed != number else f"{number} {number}")
    arcs = sections.get("arcs", [])
    edges = sections.get("edges", [])
    if "matrix" in sections:
        if len(sizes) > 1:
            raise ValueError("a two-mode *matrix is not supported.")
        lines += ["*matrix", *sections["matrix"]]
    elif arcs:
        turned = (" ".join([x[1], x[0], *x[2:]]) for x in map(str.split, edges) if x[0] != x[1])
        lines += ["*arcs", *arcs, *edges, *turned]
    else:
        lines += ["*edges", *edges]
    graph = networkx.parse_pajek(lines)
    if len(graph) != sizes[0]:
        raise ValueError("two vertices share a name, or a tie names a vertex that is not there.")
    if len(sizes) > 1:
        sides = {node: int(place >= sizes[1]) for place, node in enumerate(graph)}
        networkx.set_node_attributes(graph, sides, "bipartite")
    return graph
