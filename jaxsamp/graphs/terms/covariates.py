"""The dyad-independent terms. A bipartite graph's attributes list its first side first."""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, Kind
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import adapt, has_interleaved_sides
from jaxsamp.core.inputs.alignment import (
    IN_ORDER,
    Naming,
    first_labels,
    has_labels,
)
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike, is_sparse, labels_of
from jaxsamp.core.inputs.node_values import NodeValues, group_codes, with_naming
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.pytrees import dropped, nothing, pytree, static
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder
from jaxsamp.graphs.terms.levels import ALL_BUT_FIRST, Levels, chosen_levels
from jaxsamp.graphs.terms.term import Independent, Term

_COMBINATIONS: dict[str, Callable[[AnyArray, AnyArray], AnyArray]] = {
    "sum": operator.add,
    "product": operator.mul,
    "tail": lambda x, y: x + 0 * y,
    "head": lambda x, y: y + 0 * x,
    "match": lambda x, y: (x == y) & (x >= 0),  # −1 is no group
    "distance": lambda x, y: abs((x - y).sum(-1)),  # each value is in two parts
}
_SWAMPING = 32  # values whose middle is this many times their range away from 0 are centred


@pytree
class Edges(Independent):
    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        ones = np.broadcast_to(np.float32(1), np.broadcast_shapes(i.shape, j.shape))
        return jnp.ones(ones.shape, jnp.float32) if under_tracing() else ones


@pytree
class OfEnds(Independent):
    """A function of the attributes of a tie's two ends."""

    values: AnyArray
    combine: str = static()  # one of `_COMBINATIONS`
    naming: Naming | None = dropped(default_factory=nothing)

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        return self.naming and NodeOrder.of_attribute(self.naming, space.shape, space.kind)

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence[Term]:
        places = order.places_of(self.naming, space.shape, f"the term {self.name}")
        if places is None:
            return [self]
        return [dataclasses.replace(self, values=self.values[places], naming=IN_ORDER)]

    def goes_by_position(self, space: GraphSpace) -> bool:
        return not has_labels(self.naming)

    def check(self, space: GraphSpace) -> None:
        shape = self.values.shape[:-1] if self.combine == "distance" else self.values.shape
        if shape != (space.num_nodes,):
            raise ValueError(
                f"The term {self.name} needs one value for each of the {space.num_nodes} nodes; "
                f"got shape {shape}."
            )

    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        values = array_module(self, i, j).asarray(self.values)
        ends = values[i], values[-space.shape[1] :][j]
        return _COMBINATIONS[self.combine](*ends).astype(float) + self.level


@pytree
class OfDyads(Independent):
    values: AnyArray
    labels: Labels = dropped(default_factory=Labels)

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        return NodeOrder(first_labels(Labels(kind=space.kind), self._matrix))

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence[Term]:
        matrix = order.arrange(self._matrix, space.shape, self.name)
        return [dataclasses.replace(self, values=matrix.values, labels=labels_of(matrix))]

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
        own = (values[i, j] + values[j, i]) / 2 if space.kind == "undirected" else values[i, j]
        return own + self.level


def edges() -> Term:
    """The number of ties.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Edges("edges", KINDS)


def nodecov(values: NodeValues, *, name: str | None = None) -> Term:
    """The sum over ties of the two ends' values.

    Args:
        values: A number for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    name = term_name("nodecov", name, values)
    given, naming = with_naming(values)
    numbers, centre = less_centre(as_numbers(given, name))
    return OfEnds(name, KINDS, numbers, "sum", naming=naming, level=2 * centre)


def absdiff(values: NodeValues, *, name: str | None = None) -> Term:
    """The sum over ties of the absolute difference of the two ends' values.

    Args:
        values: A number for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    name = term_name("absdiff", name, values)
    given, naming = with_naming(values)
    return OfEnds(name, KINDS, _in_two_parts(as_numbers(given, name)), "distance", naming=naming)


def edgecov(values: MatrixLike, *, name: str | None = None) -> Term:
    """The sum over ties of a matrix's entries.

    Args:
        values: A number for each dyad, as a matrix of the graph's shape.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    name = term_name("edgecov", name, values)
    matrix = adapt(values)
    numbers, centre = less_centre(
        as_numbers(matrix if is_sparse(matrix.values) else matrix.values, name)
    )
    return OfDyads(name, KINDS, numbers, labels=labels_of(matrix), level=centre)


def nodefactor(
    groups: NodeValues, *, levels: Levels = None, name: str | None = None
) -> tuple[Term, ...]:
    """For each group but the first, the ends of ties that are in it.

    The groups are sorted, unless they are an ordered pandas Categorical.

    Args:
        groups: A label for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        levels: The groups that get a term, or `True` for all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        A term for each of those groups.
    """
    name = term_name("nodefactor", name, groups)
    given, naming = with_naming(groups)
    return factor_terms(name, KINDS, given, levels, "sum", naming)


def nodematch(
    groups: NodeValues, *, diff: bool = False, levels: Levels = None, name: str | None = None
) -> Term | tuple[Term, ...]:
    """The number of ties within groups.

    Args:
        groups: A label for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        diff: Whether each group gets a term of its own.
        levels: The groups that count. By default all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One term, or with `diff` one for each group.
    """
    name = term_name("nodematch", name, groups)
    given, naming = with_naming(groups)
    found, codes = group_codes(given, f"The term {name}")
    chosen = chosen_levels(found, levels, True, name)
    if not diff:
        return OfEnds(
            name,
            KINDS,
            np.where(np.isin(codes, chosen), codes, -1),
            "match",
            naming=naming,
            is_of_groups=True,
        )
    return tuple(
        OfEnds(
            f"{name}.{found[code]}",
            KINDS,
            (codes == code) * 1.0,
            "product",
            naming=naming,
            is_of_groups=True,
        )
        for code in chosen
    )


def offset(terms: Term | Sequence[Term]) -> tuple[Term, ...]:
    """Terms whose coefficients a fit does not estimate, but takes from its `offset_coef`.

    Args:
        terms: What a term's function returned.

    Returns:
        The same terms, as offsets.
    """
    listed = [terms] if isinstance(terms, Term) else terms
    return tuple(dataclasses.replace(term, is_offset=True) for term in listed)


def factor_terms(
    name: str,
    kinds: tuple[Kind, ...],
    groups: Any,
    levels: Levels,
    combine: str,
    naming: Naming | None,
) -> tuple[OfEnds, ...]:
    found, codes = group_codes(groups, f"The term {name}")
    return tuple(
        OfEnds(
            f"{name}.{found[code]}",
            kinds,
            (codes == code) * 1.0,
            combine,
            naming=naming,
            is_of_groups=True,
        )
        for code in chosen_levels(found, levels, ALL_BUT_FIRST, name)
    )


def warn_of_unlabelled_attributes(lists: Sequence[str], graph: MatrixLike) -> None:
    """A list could follow the nodes of a two-mode graph, or its sides. Only labels say which."""
    if lists and has_interleaved_sides(graph):
        warn(
            f"The graph's two sides are interleaved, and {lists[0]} has no labels. Its values are "
            "taken to list the first side and then the second, which is not the order of the "
            "graph's nodes. To be sure, pass a dict by node, or a series."
        )


def term_name(term: str, name: str | None, values: object) -> str:
    name = name or getattr(values, "name", None)  # a pandas column knows its own
    return f"{term}.{name}" if isinstance(name, str) else term


def as_numbers(values: Any, name: str) -> AnyArray:
    if is_traced(values):
        return jnp.asarray(values, float)
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"The term {name} needs numbers. For groups, use nodefactor or nodematch."
        ) from None
    if not np.isfinite(numbers).all():
        place = np.argwhere(~np.isfinite(numbers))[0].tolist()
        raise ValueError(f"The term {name} has {numbers[tuple(place)]} at {place}.")
    return numbers


def less_centre(numbers: AnyArray) -> tuple[AnyArray, float]:
    """Less a centre, which is 0 unless float32 would lose the digits in which they differ."""
    if is_traced(numbers) or not numbers.size:
        return numbers, 0.0
    # A covariate's diagonal is often 0 whatever the rest are, and is seldom read.
    square = numbers.ndim == 2 and numbers.shape[0] == numbers.shape[1] > 1
    read = numbers[~np.eye(len(numbers), dtype=bool)] if square else numbers
    middle = float(read.max() + read.min()) / 2
    centre = middle if abs(middle) > _SWAMPING * np.ptp(read) > 0 else 0.0
    return numbers - centre, centre


def _in_two_parts(numbers: AnyArray) -> AnyArray:
    """(node, 2): a float32 and the rest, so that a difference keeps a float64's digits."""
    if is_traced(numbers):
        return jnp.stack([numbers, jnp.zeros_like(numbers)], -1)
    numbers = numbers - numbers.min(initial=np.inf)
    rough = numbers.astype(np.float32)
    return np.stack([rough, numbers - rough], -1)
