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
    """It is the data's; or without data, that of the first input that has labels."""

    labels: Labels
    table: Naming | None = None  # if it is a node table's, which may have other names for them

    @classmethod
    def of_attribute(cls, naming: Naming, shape: Shape, kind: Kind) -> "NodeOrder":
        labels = labels_for(naming.for_nodes(None), shape[0], kind)
        return cls(labels, naming if naming.guessed else None)

    def or_else(self, later: "NodeOrder | None") -> "NodeOrder":
        if later is None or self.table is not None:
            return self
        own = nodes_of(self.labels)
        if later.table is not None and not any(map(are_labels, self.labels[:2])):
            return later if own is None or later.table.for_nodes(own) is None else self
        sides = zip(later.labels[:2], self.labels[:2], strict=True)
        has_none = not any(map(are_labels, self.labels[:2]))
        return later if has_none and any(x and outranks(x, y) for x, y in sides) else self

    def labels_against(self, other: Labels, shape: Shape) -> Labels:
        """Of a table's names for the nodes, those that another input uses."""
        kind = self.labels.kind
        if self.table is None or kind is None:
            return self.labels
        return labels_for(self.table.for_nodes(nodes_of(other._replace(kind=kind))), shape[0], kind)

    def arrange(self, matrix: MatrixLike, shape: Shape, name: str) -> LabelledMatrix:
        data = adapt(matrix, self.labels.kind)
        return aligned(data, self.labels_against(labels_of(data), shape), name)

    def places_of(
        self, naming: Naming | None, shape: Shape, name: str, side: int | None = None
    ) -> Ints | None:
        """Where each node, or each of one `side`, is among an attribute's values."""
        if naming is None or self.labels.kind is None or (naming == self.table and side is None):
            return None
        labels = self.labels_against(
            NodeOrder.of_attribute(naming, shape, self.labels.kind).labels, shape
        )
        nodes = nodes_of(labels) if side is None else (labels.rows, labels.cols)[side]
        return order_of(naming.for_nodes(nodes), nodes, name, "the nodes")
