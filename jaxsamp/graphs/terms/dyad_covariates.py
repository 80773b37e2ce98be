"""The term of a covariate that has a value for each dyad."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import adapt, as_graph_object, edge_attributes, from_graph
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike, is_sparse, labels_of
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import dropped, pytree
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder
from jaxsamp.graphs.terms.covariates import as_numbers, less_centre, term_name
from jaxsamp.graphs.terms.term import Independent, Term


@pytree
class OfDyads(Independent):
    """A term whose amounts are given as a matrix."""

    values: AnyArray
    labels: Labels = dropped(default_factory=Labels)

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        return NodeOrder(first_labels(Labels(kind=space.kind), self._matrix))

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence[Term]:
        matrix = order.arrange(self._matrix, space.shape, self.name)
        values = self._without_unused_gaps(matrix.values, space)
        return [dataclasses.replace(self, values=values, labels=labels_of(matrix))]

    def _without_unused_gaps(self, values: Any, space: GraphSpace) -> Any:
        """Put 0 for NaN or ±inf where there can be no tie, and refuse them anywhere else."""
        if is_traced(values) or values.shape != space.shape:
            return values
        is_gap = ~np.isfinite(values)
        may_be_tied = space.dyads | space.dyads.T if space.kind == "undirected" else space.dyads
        if not is_traced(space.highest):
            may_be_tied = np.asarray(space.highest)
        for place in np.argwhere(is_gap & may_be_tied)[:1].tolist():
            raise ValueError(f"The term {self.name} has {values[*place]} at {place}.")
        return np.where(is_gap, 0, values)

    @property
    def _matrix(self) -> LabelledMatrix:
        return LabelledMatrix(self.values, *self.labels)

    def check(self, space: GraphSpace) -> None:
        if self.values.shape != space.shape:
            raise ValueError(
                f"The term {self.name} needs a matrix of shape {space.shape}; "
                f"got {self.values.shape}."
            )
        concrete = not is_traced(self.values)
        if concrete and space.kind == "undirected" and not np.allclose(self.values, self.values.T):
            raise ValueError(
                f"The term {self.name} needs a symmetric matrix in an undirected model."
            )

    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        values = array_module(self, i, j).asarray(self.values)
        if space.kind == "undirected":
            return (values[i, j] + values[j, i]) / 2 + self.level
        return values[i, j] + self.level


def edgecov(values: MatrixLike, *, attrname: str | None = None, name: str | None = None) -> Term:
    """Add up, over ties, a matrix's entries.

    Args:
        values: A number for each dyad, as a matrix of the graph's shape or as a graph object. It
            may have NaN where there can be no tie, as on the diagonal.
        attrname: The attribute of a graph object's edges that holds the numbers. Without it, each
            of those edges counts as 1.
        name: Added to the term's name. By default, `attrname`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Its ties
        span the distances 1, 2, 1 and 1.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> distance = [[abs(i - j) for j in range(4)] for i in range(4)]
        >>> term = js.terms.edgecov(distance, name="distance")
        >>> js.graph_statistics(graph, [term])
        {'edgecov.distance': 5.0}
    """
    name = term_name("edgecov", name or attrname, values)
    matrix = _covariate_matrix(values, attrname, name)
    cells = matrix if is_sparse(matrix.values) else matrix.values
    numbers, centre = less_centre(as_numbers(cells, name, are_finite=False))
    return OfDyads(name, KINDS, numbers, labels=labels_of(matrix), level=centre)


def _covariate_matrix(values: MatrixLike, attrname: str | None, name: str) -> LabelledMatrix:
    graph = as_graph_object(values)
    if graph is None:
        matrix = adapt(values)
        if attrname is not None and matrix.kind and np.asarray(matrix).dtype == bool:
            raise ValueError(
                f"The term {name} was given a matrix of ties, which has no attribute {attrname!r}. "
                "Pass the numbers as a matrix, or a networkx or igraph graph that has them."
            )
        return matrix
    attributes = edge_attributes(values)
    if attrname is None:
        if any(weight not in (None, 1) for weight in attributes.get("weight", ())):
            warn(
                f"The graph of {name} has weights, but each of its edges counts as 1. To use the "
                'weights, give attrname="weight".'
            )
        return adapt(values)
    if attrname not in attributes:
        raise ValueError(
            f"The graph of {name} has no edge attribute {attrname!r}. It has {list(attributes)}."
        )
    weights = as_numbers(attributes[attrname], name, are_finite=False)
    return from_graph(graph._replace(weights=np.asarray(weights)), kind=None)
