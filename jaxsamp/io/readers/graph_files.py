"""From a graph file, or a Matrix Market file, to a matrix or a table of nodes."""

import dataclasses
import inspect
import io
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.adapters import GraphObject, from_graph, unobserved_mask
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names
from jaxsamp.core.inputs.matrices import check_size, check_sparse_size
from jaxsamp.io.readers import networkx_formats, pajek, ucinet
from jaxsamp.io.readers.file_contents import Format
from jaxsamp.io.readers.network import Network, Relation, chosen
from jaxsamp.io.readers.node_names import as_matrix
from jaxsamp.io.readers.notes import note, note_and_warn
from jaxsamp.io.readers.options import Reading
from jaxsamp.io.readers.rows import TextRow

_RELATIONS: dict[Format, Callable[[str], list[Relation[Network]]]] = {
    "Pajek": pajek.relations,
    "UCINET DL": ucinet.relations,
    "GraphML": networkx_formats.graphml_relations,
    "GEXF": networkx_formats.gexf_relations,
    "GML": networkx_formats.gml_relations,
}
_WHOLE = r"[-+]?\d++(?:\.0*+)?+"
_REAL = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?)"
_MARKET_VALUES = {"pattern": [], "integer": [_WHOLE], "complex": [_REAL, _REAL]}


def read_matrix_market(text: str, reading: Reading) -> LabelledMatrix:
    from scipy import io as scipy_io
    from scipy import sparse

    data = text.strip().encode() + b"\n"
    rows, cols, entries, layout, field, symmetry = scipy_io.mminfo(io.BytesIO(data))
    if layout == "array":
        check_size((rows, cols))
    check_sparse_size((rows, cols), entries, "matrix")
    _check_entries(text, layout, field)
    # SciPy 1.14 lacks this option, and later releases warn without it.
    options = {}
    if "spmatrix" in inspect.signature(scipy_io.mmread).parameters:
        options["spmatrix"] = False
    counts = sparse.csr_array(scipy_io.mmread(io.BytesIO(data), **options))
    note(f"The file is Matrix Market: a {symmetry} matrix of {entries:,} entries.")
    is_graph = symmetry == "symmetric" and not (counts.diagonal().any() or reading.counts)
    if reading.wants_missing:
        counts.data = np.isnan(counts.data)
    elif reading.empty_as_zero:
        counts.data[np.isnan(counts.data)] = 0
    if reading.counts:
        return LabelledMatrix(counts)
    return _as_ones(counts, None, None, "undirected" if is_graph else None, reading)


def _check_entries(text: str, layout: str, field: str) -> None:
    """Refuse an entry of which SciPy would read only the beginning, such as 0,5."""
    places = [r"\d++", r"\d++"] if layout == "coordinate" else []
    values = _MARKET_VALUES.get(field, [_REAL])
    spare_one = r"(?:[ \t]++1(?:\.0*+)?+)?" if field == "pattern" else ""
    entry = r"[ \t]++".join(places + values) + spare_one
    is_no_entry = re.compile(
        rf"^(?![ \t]*+(?:%.*|{entry})?[ \t]*+$).+", re.MULTILINE | re.IGNORECASE
    )
    sizes = re.search(r"^[ \t]*\d.*", text, re.MULTILINE)
    if sizes and (wrong := is_no_entry.search(text, sizes.end())):
        line = text.count("\n", 0, wrong.start()) + 1
        advice = " Matrix Market needs a decimal point, not a comma." if "," in wrong[0] else ""
        raise ValueError(f"Line {line} is {wrong[0]!r}, which is no {field} entry.{advice}")


def read_graph(text: str, name: Format, reading: Reading) -> LabelledMatrix:
    """Read a graph file. An edge counts whatever its weight, unless that is 0."""
    network = _network(text, name, reading.relation)
    attributes = network.attributes
    graph = GraphObject(
        size=len(network.names),
        edges=[(tail, head) for tail, head, weight in network.ties if abs(weight) > 0],
        names=network.names,
        side_marks=[attributes.get(mark, ()) for mark in ("bipartite", "type")],
        directed=network.directed,
        unobserved=[(tail, head) for tail, head, weight in network.ties if math.isnan(weight)],
    )
    if reading.wants_missing:
        data = unobserved_mask(graph, reading.kind)
    else:
        data = from_graph(graph, reading.kind)
        _report_weights(network, reading)
    if reading.kind == "bipartite" and data.kind != "bipartite":
        raise ValueError("Its nodes are not marked with two sides, by `bipartite` or `type`.")
    return _as_ones(data.values, data.row_labels, data.col_labels, data.kind, reading)


def node_rows(text: str, name: Format, relation: str | int | None) -> list[TextRow]:
    """Return the nodes' attributes as a table, whose first column has their names."""
    network = _network(text, name, relation, of_nodes_alone=True)
    columns = {
        title: ["" if value is None else value for value in values]
        for title, values in network.attributes.items()
        if not any(isinstance(value, dict | list) for value in values)
    }
    header = ["node_id" if "node" in columns else "node", *columns]
    table = [header, *zip(network.names, *columns.values(), strict=True)]
    return [TextRow(line, list(map(str, cells))) for line, cells in enumerate(table, 1)]


def _network(
    text: str, name: Format, relation: str | int | None, *, of_nodes_alone: bool = False
) -> Network:
    try:
        relations = _RELATIONS[name](text)
        note(f"The file is {name}.")
        if of_nodes_alone and relation is None and relations:
            first, *others = (each.read() for each in relations)
            if all(
                (other.names, other.attributes) == (first.names, first.attributes)
                for other in others
            ):
                return first
        network = chosen(relations, relation)
    except ValueError as error:
        raise ValueError(f"This looks like {name}. {error}") from None
    if not network.names:
        raise ValueError(f"This {name} file has no nodes.")
    return network


def _report_weights(network: Network, reading: Reading) -> None:
    weights = np.array([tie.weight for tie in network.ties])
    if num_zeros := np.count_nonzero(weights == 0):
        note(f"{num_zeros:,} of the ties have a weight of 0, and were left out.")
    if ((weights != 1) & (abs(weights) > 0)).any():
        note("Every tie with a weight other than 0 was read as 1.")
    if (weights < 0).any() and (weights > 0).any():
        note_and_warn(
            f"{np.count_nonzero(weights < 0):,} of the ties have a negative weight, and count as "
            f"the "
            "positive ones do. If the signs are two relations, save them as two."
        )
    if num_missing := np.count_nonzero(np.isnan(weights)):
        sentence = f"{num_missing:,} of the ties are marked as not observed, and were read as 0."
        advice = (
            "To confirm that, set the `empty_as_zero` option. To treat them as unknown, also pass "
            "jaxsamp.read_missing of this file to a fit as its `missing`."
        )
        if reading.empty_as_zero:
            note(sentence)
        else:
            note_and_warn(f"{sentence} {advice}")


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
