"""The one order of nodes in which a graph model keeps its attributes, its masks and its draws."""

from typing import Any, NamedTuple

from jaxsamp.core.aliases import Ints, Kind, Shape
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.alignment import (
    Naming,
    aligned,
    are_labels,
    has_labels,
    labels_for,
    nodes_of,
    outranks,
    spelling,
)
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike, labels_of
from jaxsamp.core.inputs.node_values import WithNaming, with_naming


class NodeOrder(NamedTuple):
    """The order of the data's nodes; or without data, that of the first input that has labels."""

    labels: Labels
    table: Naming | None = None  # if it is a node table's, which may have other names for them

    @classmethod
    def of_attribute(cls, naming: Naming, shape: Shape, kind: Kind) -> "NodeOrder":
        labels = labels_for(naming.for_nodes(None), shape[0], kind)
        return cls(labels, naming if naming.guessed and naming.choices else None)

    def or_else(self, later: "NodeOrder | None") -> "NodeOrder":
        """Return this order, unless it has no labels and a later input has better ones."""
        has_labels = are_labels(self.labels.rows) or are_labels(self.labels.cols)
        if later is None or self.table is not None or has_labels:
            return self
        if later.table is not None:
            own_nodes = nodes_of(self.labels)
            if own_nodes is None or later.table.for_nodes(own_nodes) is None:
                return later
            return self
        if later.labels.rows and outranks(later.labels.rows, self.labels.rows):
            return later
        if later.labels.cols and outranks(later.labels.cols, self.labels.cols):
            return later
        return self

    def labels_against(self, other: Labels, shape: Shape) -> Labels:
        """Return the nodes' labels. If a table has several sets, take the one that `other` uses."""
        kind = self.labels.kind
        if self.table is None or kind is None:
            return self.labels
        other_nodes = nodes_of(other._replace(kind=kind))
        return labels_for(self.table.for_nodes(other_nodes), shape[0], kind)

    def is_covered_by(self, naming: Naming | None) -> bool:
        """Tell whether an attribute names every node, and perhaps others too."""
        nodes = nodes_of(self.labels)
        names = None if naming is None else naming.for_nodes(nodes)
        if not nodes or not names:
            return False
        return set(map(spelling, nodes)) <= set(map(spelling, names))

    def without_others(self, attribute: Any, name: str) -> Any:
        """Leave out the values of names that are not nodes, so that their groups get no terms."""
        values, naming = with_naming(attribute)
        nodes = nodes_of(self.labels)
        if naming is None or nodes is None or getattr(values, "ndim", 1) != 1:
            return attribute
        if len(values) <= len(nodes) or not are_labels(nodes) or not self.is_covered_by(naming):
            return attribute
        places = naming.order_for(nodes, f"the attribute {name!r}", "the nodes")
        if places is None:
            return attribute
        kept = values.take(places) if hasattr(values, "take") else [values[k] for k in places]
        return WithNaming(kept, Naming((nodes,)))

    def arrange(self, matrix: MatrixLike, shape: Shape, name: str) -> LabelledMatrix:
        """Return a matrix with its rows and columns in this order."""
        data = adapt(matrix, self.labels.kind)
        return aligned(data, self.labels_against(labels_of(data), shape), name)

    def places_of(
        self, naming: Naming | None, shape: Shape, name: str, side: int | None = None
    ) -> Ints | None:
        """Return where each node, or each of one `side`, is among an attribute's values.

        `None` means that the values need no reordering.
        """
        if naming is None or self.labels.kind is None or (naming == self.table and side is None):
            return None
        order_of_attribute = NodeOrder.of_attribute(naming, shape, self.labels.kind)
        labels = self.labels_against(order_of_attribute.labels, shape)
        sides = (labels.rows, labels.cols)
        nodes = nodes_of(labels) if side is None else sides[side]
        return naming.order_for(nodes, name, "the nodes")


class Unlabelled(NamedTuple):
    """A term that lists a value for every node, without saying whose each is."""

    term_name: str
    has_default_index: bool  # as a series has; it is matched with nodes numbered from 0

    @classmethod
    def unless_named(cls, term_name: str, naming: Naming | None) -> "Unlabelled | None":
        if has_labels(naming):
            return None
        return cls(term_name, has_default_index=bool(naming and naming.choices))
