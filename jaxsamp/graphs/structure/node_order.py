"""The one order of nodes in which a graph model keeps its attributes, its masks and its draws."""

from typing import NamedTuple

from jaxsamp.core.aliases import Ints, Kind, Shape
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.alignment import (
    Naming,
    aligned,
    are_labels,
    labels_for,
    nodes_of,
    order_of,
    outranks,
)
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike, labels_of


class NodeOrder(NamedTuple):
    """The order of the data's nodes; or without data, that of the first input that has labels."""

    labels: Labels
    table: Naming | None = None  # if it is a node table's, which may have other names for them

    @classmethod
    def of_attribute(cls, naming: Naming, shape: Shape, kind: Kind) -> "NodeOrder":
        labels = labels_for(naming.for_nodes(None), shape[0], kind)
        return cls(labels, naming if naming.guessed else None)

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
        return order_of(naming.for_nodes(nodes), nodes, name, "the nodes")
