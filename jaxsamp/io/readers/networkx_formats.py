"""GraphML, GEXF and GML, which networkx reads once a file has been cut down to one graph."""

import copy
import functools
import io
import math
import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from jaxsamp.core.inputs.adapters import marks_missing
from jaxsamp.io.readers.cell_values import as_number
from jaxsamp.io.readers.network import Network, Relation, Tie


def graphml_relations(text: str) -> list[Relation[Network]]:
    """List each graph of a file, those inside a node too. yEd's groups do not count."""
    try:
        root = ElementTree.fromstring(_without_declaration(text))
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from None
    folders = [
        node for node in root.iterfind(".//{*}node") if node.get("yfiles.foldertype") == "group"
    ]
    groups = {graph for node in folders for graph in node.iterfind("{*}graph")}
    graphs = [graph for graph in root.iterfind(".//{*}graph") if graph not in groups]
    return [
        Relation(
            tuple(filter(None, [graph.get("id")])), None, functools.partial(_graphml, root, graph)
        )
        for graph in graphs
    ]


def gexf_relations(text: str) -> list[Relation[Network]]:
    content = io.BytesIO(_without_declaration(text).encode())
    return [Relation((), None, lambda: _parsed(lambda networkx: networkx.read_gexf(content)))]


def gml_relations(text: str) -> list[Relation[Network]]:
    # networkx refuses a repeated edge unless the file declares that it may have some.
    undeclared = re.sub(r"(?m)^\s*multigraph\s+[01]\s*$", "", text)
    declared = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", undeclared, count=1)
    return [
        Relation(
            (), None, lambda: _parsed(lambda networkx: networkx.parse_gml(declared, label=None))
        )
    ]


def _graphml(root: Element, graph: Element) -> Network:
    """Read one graph without those that are nested in it, and with every default written out."""
    graph = copy.deepcopy(graph)
    keys = root.findall("{*}key")
    for parent in [*graph.iterfind(".//{*}node"), *graph.iterfind(".//{*}edge")]:
        if parent.get("yfiles.foldertype") != "group":
            for nested in parent.findall("{*}graph"):
                parent.remove(nested)
    for key in keys:
        default = key.find("{*}default")
        if default is not None and key.get("attr.name"):
            _write_out(default, key, graph)
    document = Element(root.tag)
    document.extend([*keys, graph])
    content = io.BytesIO(ElementTree.tostring(document))
    return _parsed(lambda networkx: networkx.read_graphml(content))


def _write_out(default: Element, key: Element, graph: Element) -> None:
    name = key.get("id", "")
    for sort in ("node", "edge"):
        if key.get("for", "all") not in (sort, "all"):
            continue
        for element in graph.findall(f".//{{*}}{sort}"):
            if all(data.get("key") != name for data in element.iterfind("{*}data")):
                tag = element.tag.removesuffix(sort) + "data"
                ElementTree.SubElement(element, tag, key=name).text = default.text


def _without_declaration(text: str) -> str:
    return re.sub(r"^\s*<\?xml.*?\?>", "", text).strip()


def _parsed(parse: Callable[[Any], Any]) -> Network:
    try:
        import networkx
    except ImportError:
        raise ValueError('It needs networkx: pip install "jaxsamp[graphs]".') from None
    try:
        graph = parse(networkx)
    except Exception as error:  # networkx's parsers raise whatever they run into
        raise ValueError(str(error)) from None
    nodes = dict(graph.nodes(data=True))
    attribute_names = dict.fromkeys(name for values in nodes.values() for name in values)
    attributes = {name: [values.get(name) for values in nodes.values()] for name in attribute_names}
    place = {node: number for number, node in enumerate(nodes)}
    ties = [
        Tie(place[tail], place[head], _weight(data)) for tail, head, data in graph.edges(data=True)
    ]
    return Network(_names(list(nodes), attributes), ties, graph.is_directed(), attributes)


def _names(nodes: list[Any], attributes: dict[str, list[Any]]) -> list[Any]:
    """Where a writer only numbers its nodes, their names are an attribute."""
    if all(re.fullmatch(r"n?\d+", str(node)) for node in nodes):
        for names in filter(None, map(attributes.get, ("name", "label"))):
            if None not in names and len(set(map(str, names))) == len(nodes):
                return names
    return nodes


def _weight(data: dict[str, Any]) -> float:
    if marks_missing(data.get("na")):
        return math.nan
    by_name = {str(name).casefold(): value for name, value in data.items()}
    text = str(data.get("weight", by_name.get("weight", 1)))
    if text.casefold() in ("na", "nan"):
        return math.nan
    weight = as_number(text)
    return 1.0 if weight is None else weight
