"""The attributes that a formula can name: a graph's own, and those of a node table."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.adapters import graph_attributes, index_of, node_attributes
from jaxsamp.core.inputs.alignment import IN_ORDER, are_labels
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.inputs.node_values import WithNaming, table_naming

# Values by an attribute's name: a dict, or a pandas frame with a row for each node.
Attributes: TypeAlias = Mapping[str, Any]


def attributes_by_name(
    graph: MatrixLike | None, table: Attributes | None, kind: Kind
) -> dict[str, Any]:
    """Return the attributes of a graph and of a node table, whose own take precedence."""
    of_whole_graph = graph_attributes(graph)
    matrices = {name: value for name, value in of_whole_graph.items() if _is_matrix(value)}
    of_graph = matrices | {
        name: WithNaming(values, IN_ORDER) if isinstance(values, list) else values
        for name, values in node_attributes(graph, kind).items()
    }
    if table is None:
        return of_graph
    if not hasattr(table, "items"):
        raise TypeError(
            "attributes must be a dict or a frame. Read a file with jaxsamp.read_attributes."
        )
    columns = dict(table.items())
    # A frame with the default index goes by its column of names.
    has_default_index = hasattr(table, "columns") and not are_labels(index_of(table))
    if has_default_index and (naming := table_naming(columns)):
        columns = {name: WithNaming(values, naming) for name, values in columns.items()}
    return of_graph | columns


def _is_matrix(value: object) -> bool:
    return len(getattr(value, "shape", ())) == 2
