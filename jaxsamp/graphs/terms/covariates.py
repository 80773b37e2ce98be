"""The dyad-independent terms. A bipartite graph's attributes list its first side first."""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, Ints, Kind
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import has_interleaved_sides, node_numbers
from jaxsamp.core.inputs.alignment import (
    IN_ORDER,
    Naming,
)
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.inputs.node_values import NodeValues, group_codes, with_naming
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.pytrees import dropped, nothing, pytree, static
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder, Unlabelled
from jaxsamp.graphs.terms.levels import ALL_BUT_FIRST, Levels, chosen_levels
from jaxsamp.graphs.terms.term import Independent, Term

_COMBINATIONS: dict[str, Callable[[AnyArray, AnyArray], AnyArray]] = {
    "sum": operator.add,
    "product": operator.mul,
    "tail": lambda x, y: x + 0 * y,
    "head": lambda x, y: y + 0 * x,
    "difference": lambda x, y: (x - y).sum(-1),  # each value is in two parts
    "match": lambda x, y: (x == y) & (x >= 0),  # −1 is no group
}
_FAR_FROM_ZERO = 32  # values whose middle is this many times their range away from 0 are centred


@pytree
class Edges(Independent):
    """Count the ties."""

    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        ones = np.broadcast_to(np.float32(1), np.broadcast_shapes(i.shape, j.shape))
        return jnp.ones(ones.shape, jnp.float32) if under_tracing() else ones


@pytree
class OfEnds(Independent):
    """A term whose amount is a function of the attributes of a tie's two ends."""

    values: AnyArray
    combine: str = static()  # one of `_COMBINATIONS`
    naming: Naming | None = dropped(default_factory=nothing)
    groups: Ints | None = dropped(default_factory=nothing)  # each node's, if the term is for one

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        if self.naming is None:
            return None
        return NodeOrder.of_attribute(self.naming, space.shape, space.kind)

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence[Term]:
        places = order.places_of(self.naming, space.shape, f"the term {self.name}")
        if places is None:
            return [self]
        if self.groups is not None and set(self.groups[places]) != set(self.groups):
            raise ValueError(
                f"The term {self.name} was made from values for more names than the graph has, and "
                "some group has none of the graph's nodes. Leave those names out, or use a formula."
            )
        return [dataclasses.replace(self, values=self.values[places], naming=IN_ORDER, groups=None)]

    def unlabelled(self, space: GraphSpace) -> Unlabelled | None:
        return Unlabelled.unless_named(self.name, self.naming)

    def check(self, space: GraphSpace) -> None:
        shape = self.values.shape[:-1] if self.combine == "difference" else self.values.shape
        if shape != (space.num_nodes,):
            raise ValueError(
                f"The term {self.name} needs one value for each of the {space.num_nodes} nodes; "
                f"got shape {shape}."
            )

    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        values = array_module(self, i, j).asarray(self.values)
        values_of_cols = values[-space.shape[1] :]  # a bipartite graph's second side comes last
        combine = _COMBINATIONS[self.combine]
        return combine(values[i], values_of_cols[j]).astype(float) + self.level


def edges() -> Term:
    """The number of ties.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. It has
        four ties.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.edges()
        >>> js.graph_statistics(graph, [term])
        {'edges': 4.0}
    """
    return Edges("edges", KINDS)


def nodecov(values: NodeValues, *, name: str | None = None) -> Term:
    """Add up, over ties, the two ends' values.

    Args:
        values: A number for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Its ties
        add 21, 23, 24 and 30.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.nodecov([10, 11, 13, 17], name="age")
        >>> js.graph_statistics(graph, [term])
        {'nodecov.age': 98.0}
    """
    name = term_name("nodecov", name, values)
    given, naming = with_naming(values)
    numbers, centre = less_centre(as_numbers(given, name))
    return OfEnds(name, KINDS, numbers, "sum", naming=naming, level=2 * centre)


def nodefactor(
    groups: NodeValues, *, levels: Levels = None, name: str | None = None
) -> tuple[Term, ...]:
    """Count, for each group but the first, the ends of ties that are in it.

    The groups are sorted, unless they are an ordered pandas Categorical.

    Args:
        groups: A label for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        levels: The groups that get a term, or `True` for all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        A term for each of those groups.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Nodes 2
        and 3 have four ends of ties between them.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.nodefactor(["a", "a", "b", "b"], name="team")
        >>> js.graph_statistics(graph, [term])
        {'nodefactor.team.b': 4.0}
    """
    name = term_name("nodefactor", name, groups)
    given, naming = with_naming(groups)
    return factor_terms(name, given, levels, "sum", naming)


def nodematch(
    groups: NodeValues, *, diff: bool = False, levels: Levels = None, name: str | None = None
) -> Term | tuple[Term, ...]:
    """Count the ties within groups.

    Args:
        groups: A label for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        diff: Whether each group gets a term of its own.
        levels: The groups that count. By default all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One term, or with `diff` one for each group.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Two of
        its ties lie within a team.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.nodematch(["a", "a", "b", "b"], name="team")
        >>> js.graph_statistics(graph, [term])
        {'nodematch.team': 2.0}
    """
    name = term_name("nodematch", name, groups)
    given, naming = with_naming(groups)
    terms = match_terms(name, given, diff, levels, naming)
    return terms if diff else terms[0]


def offset(terms: Term | Sequence[Term]) -> tuple[Term, ...]:
    """Terms whose coefficients a fit does not estimate, but takes from its `offset_coef`.

    Args:
        terms: What a term's function returned.

    Returns:
        The same terms, as offsets.
    """
    listed = [terms] if isinstance(terms, Term) else terms
    return tuple(dataclasses.replace(term, is_offset=True) for term in listed)


def indicator_term(
    name: str, groups: Ints, group: int, combine: str, naming: Naming | None
) -> OfEnds:
    """Return the term of an attribute that is 1 for the members of one group, and otherwise 0."""
    is_member = (groups == group) * 1.0
    return OfEnds(name, KINDS, is_member, combine, naming=naming, groups=groups, is_of_groups=True)


def factor_terms(
    name: str, groups: Any, levels: Levels, combine: str, naming: Naming | None
) -> tuple[OfEnds, ...]:
    """Return an indicator term for each chosen level, which by default is all but the first."""
    found, codes = group_codes(groups, f"The term {name}")
    return tuple(
        indicator_term(f"{name}.{found[code]}", codes, code, combine, naming)
        for code in chosen_levels(found, levels, ALL_BUT_FIRST, name)
    )


def match_terms(
    name: str, groups: Any, diff: bool, levels: Levels, naming: Naming | None
) -> tuple[OfEnds, ...]:
    """Return the term of the ties within the chosen levels, or with `diff` one for each level."""
    found, codes = group_codes(groups, f"The term {name}")
    chosen = chosen_levels(found, levels, True, name)
    if diff:
        return tuple(
            indicator_term(f"{name}.{found[code]}", codes, code, "product", naming)
            for code in chosen
        )
    counted_codes = np.where(np.isin(codes, chosen), codes, -1)
    return (OfEnds(name, KINDS, counted_codes, "match", naming=naming, is_of_groups=True),)


def warn_of_unlabelled_attributes(
    terms: Sequence[Unlabelled], graph: MatrixLike, kind: Kind
) -> None:
    """Warn if these terms' lists could follow either of two orders of a graph's nodes."""
    numbers = node_numbers(graph) if terms else []
    if numbers and sorted(numbers) == list(range(len(numbers))):
        terms = [term for term in terms if not term.has_default_index]
    term_names = [term.term_name for term in terms]
    if term_names and numbers != sorted(numbers):
        warn(
            f"The graph's nodes are numbers that are not in order, and {term_names[0]} has no "
            "labels. Its values are taken to follow the graph's own order, so value k need not be "
            "that of node k. To be sure, pass a dict by node, or a series."
        )
    elif term_names and kind == "bipartite" and has_interleaved_sides(graph):
        warn(
            f"The graph's two sides are interleaved, and {term_names[0]} has no labels. Its values "
            "are taken to list the first side and then the second, which is not the order of the "
            "graph's nodes. To be sure, pass a dict by node, or a series."
        )


def term_name(term: str, name: str | None, values: object) -> str:
    name = name or getattr(values, "name", None)  # a pandas column knows its own
    return f"{term}.{name}" if isinstance(name, str) else term


def as_numbers(values: Any, name: str, *, are_finite: bool = True) -> AnyArray:
    if is_traced(values):
        return jnp.asarray(values, float)
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"The term {name} needs numbers. For groups, use nodefactor or nodematch."
        ) from None
    if are_finite and not np.isfinite(numbers).all():
        place = np.argwhere(~np.isfinite(numbers))[0].tolist()
        raise ValueError(f"The term {name} has {numbers[tuple(place)]} at {place}.")
    return numbers


def less_centre(numbers: AnyArray) -> tuple[AnyArray, float]:
    """Return the numbers less a centre, and that centre.

    It is 0 unless float32 would lose the digits in which the numbers differ.
    """
    if is_traced(numbers) or not numbers.size:
        return numbers, 0.0
    # A covariate's diagonal is often 0 whatever the rest are, and is seldom read.
    is_square = numbers.ndim == 2 and numbers.shape[0] == numbers.shape[1] > 1
    relevant = numbers[~np.eye(len(numbers), dtype=bool)] if is_square else numbers
    relevant = relevant[np.isfinite(relevant)]
    if not relevant.size:
        return numbers, 0.0
    middle = float(relevant.max() + relevant.min()) / 2
    spread = np.ptp(relevant)
    is_far_from_zero = spread > 0 and abs(middle) > _FAR_FROM_ZERO * spread
    centre = middle if is_far_from_zero else 0.0
    return numbers - centre, centre
