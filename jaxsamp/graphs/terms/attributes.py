"""The terms of attributes that depend on the graph's direction, its sides or its size."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Kind
from jaxsamp.core.inputs.alignment import Naming, has_labels
from jaxsamp.core.inputs.matrices import check_concrete
from jaxsamp.core.inputs.node_values import NodeValues, group_codes, with_naming
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import dropped, nothing, pytree, static
from jaxsamp.core.statistics.exact_sums import pairs_among
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder
from jaxsamp.graphs.terms.covariates import OfEnds, as_numbers, factor_terms, less_centre, term_name
from jaxsamp.graphs.terms.levels import ALL_BUT_FIRST, Levels, chosen_levels
from jaxsamp.graphs.terms.term import Independent, Structural, Term

_DIRECTED: tuple[Kind, ...] = ("directed",)
_BIPARTITE: tuple[Kind, ...] = ("bipartite",)
_MOST_TERMS = 1000  # of one family


@pytree
class Family(Term):
    """Terms that can be made only once the nodes are known: how many, and on which side."""

    values: Any
    side: int | None = static()  # if only one side's values are read
    make: Callable[[str, Any, GraphSpace], Sequence[Term]] = static()
    naming: Naming | None = dropped(default_factory=nothing)

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        if self.naming is None or len(self.values) != space.num_nodes:
            return None
        return NodeOrder.of_attribute(self.naming, space.shape, space.kind)

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence[Term]:
        self.check(space)
        values, side = self.values, self.side
        if values is not None:
            given_for = side if side is not None and len(values) != space.num_nodes else None
            places = order.places_of(self.naming, space.shape, f"the term {self.name}", given_for)
            count = space.num_nodes if given_for is None else space.shape[given_for]
            if len(values) != count:
                raise ValueError(
                    f"The term {self.name} needs one value for each of {count} nodes; "
                    f"got {len(values)}."
                )
            places = np.arange(count) if places is None else places
            if side is not None and given_for is None:
                places = np.split(places, space.shape[:1])[side]
            values = values[places]
        made = self.make(self.name, values, space)
        if len(made) > _MOST_TERMS and values is not None:
            raise ValueError(
                f"The term {self.name} would have over {_MOST_TERMS:,} coefficients. "
                "Group its values."
            )
        return [dataclasses.replace(term, is_offset=self.is_offset) for term in made]

    def goes_by_position(self, space: GraphSpace) -> bool:
        is_for_all = self.values is not None and len(self.values) == space.num_nodes
        return is_for_all and not has_labels(self.naming)

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        raise TypeError(f"{self.name} stands for several terms. Take them from a model's `terms`.")


@pytree
class OfGroups(Independent):
    """An amount for each pair of groups."""

    codes: AnyArray  # (node,)
    table: AnyArray

    def amounts(self, space: GraphSpace) -> Array:
        rows, cols = space.shape
        return jnp.asarray(self.table, jnp.float32)[
            self.codes[:rows, None], self.codes[None, -cols:]
        ]


@pytree
class MatchingStars(Structural):
    """The two-stars whose ends, both on one side, are in one group."""

    members: AnyArray  # (group, node of that side) bool
    side: int = static()

    def count(self, graph: Array, kind: Kind) -> Array:
        ends = graph.T if self.side else graph
        in_groups = jnp.matmul(jnp.asarray(self.members, jnp.float32), ends, precision="highest")
        return pairs_among(in_groups).value

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        node, others = (rising.j, rising.out_i) if self.side else (rising.i, rising.in_j)
        members = jnp.asarray(self.members)
        is_own = members[:, None, jnp.atleast_1d(node)]  # (group, 1, chain)
        return node_sets.count(others & jnp.where(is_own, node_sets.pack_rows(members), 0).max(0))


def nodeocov(values: NodeValues, *, name: str | None = None) -> Term:
    """The sum over arcs of the sender's value.

    Args:
        values: A number for each node, in any form that `nodecov` takes.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _family("nodeocov", name, _DIRECTED, values, None, functools.partial(_covariate, "tail"))


def nodeicov(values: NodeValues, *, name: str | None = None) -> Term:
    """The sum over arcs of the receiver's value.

    Args:
        values: A number for each node, in any form that `nodecov` takes.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _family("nodeicov", name, _DIRECTED, values, None, functools.partial(_covariate, "head"))


def b1cov(values: NodeValues, *, name: str | None = None) -> Term:
    """The sum over a bipartite graph's ties of the first side's value.

    Args:
        values: A number for each node of that side, or of the whole graph.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _family("b1cov", name, _BIPARTITE, values, 0, functools.partial(_covariate, "tail"))


def b2cov(values: NodeValues, *, name: str | None = None) -> Term:
    """The sum over a bipartite graph's ties of the second side's value.

    Args:
        values: A number for each node of that side, or of the whole graph.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _family("b2cov", name, _BIPARTITE, values, 1, functools.partial(_covariate, "head"))


def nodeofactor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """For each group, the arcs that it sends.

    Args:
        groups: A label for each node, in any form that `nodefactor` takes.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return _family(
        "nodeofactor", name, _DIRECTED, groups, None, functools.partial(_factor, "tail", levels)
    )


def nodeifactor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """For each group, the arcs that it receives.

    Args:
        groups: A label for each node, in any form that `nodefactor` takes.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return _family(
        "nodeifactor", name, _DIRECTED, groups, None, functools.partial(_factor, "head", levels)
    )


def b1factor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """For each group of a bipartite graph's first side, its ties.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return _family(
        "b1factor", name, _BIPARTITE, groups, 0, functools.partial(_factor, "tail", levels)
    )


def b2factor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """For each group of a bipartite graph's second side, its ties.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return _family(
        "b2factor", name, _BIPARTITE, groups, 1, functools.partial(_factor, "head", levels)
    )


def b1nodematch(
    groups: NodeValues, *, diff: bool = False, levels: Levels = None, name: str | None = None
) -> Term:
    """The two-stars whose two ends, on a bipartite graph's first side, are in one group.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        diff: Whether each group gets a term of its own.
        levels: The groups that count. By default all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_matching_stars, 0, diff, levels)
    return _family("b1nodematch", name, _BIPARTITE, groups, 0, make)


def b2nodematch(
    groups: NodeValues, *, diff: bool = False, levels: Levels = None, name: str | None = None
) -> Term:
    """The two-stars whose two ends, on a bipartite graph's second side, are in one group.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        diff: Whether each group gets a term of its own.
        levels: The groups that count. By default all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_matching_stars, 1, diff, levels)
    return _family("b2nodematch", name, _BIPARTITE, groups, 1, make)


def nodemix(
    groups: NodeValues, *, levels: Levels = None, levels2: Levels = None, name: str | None = None
) -> Term:
    """For each pair of groups, the ties between them.

    A pair is from sender to receiver in a digraph, and from side to side in a bipartite graph. The
    pairs go column by column through the table of groups, as in statnet.

    Args:
        groups: A label for each node, in any form that `nodefactor` takes.
        levels: The groups that are paired. By default all.
        levels2: The pairs that get a term, such as `"F.M"`, or `True` for all. By default all but
            the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return _family("mix", name, KINDS, groups, None, functools.partial(_mixing, levels, levels2))


def absdiffcat(values: NodeValues, *, name: str | None = None) -> Term:
    """For each absolute difference of two nodes' values, other than 0, the ties that have it.

    Args:
        values: A number for each node, in any form that `nodecov` takes.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return _family("absdiff", name, KINDS, values, None, _differences)


def sender(*, nodes: Levels = None) -> Term:
    """For each node, its out-degree.

    Args:
        nodes: The nodes that get a term, numbered from 1 as in their names, or `True` for all. By
            default all but the first.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return Family("sender", _DIRECTED, None, None, functools.partial(_each_node, "tail", nodes))


def receiver(*, nodes: Levels = None) -> Term:
    """For each node, its in-degree.

    Args:
        nodes: The nodes that get a term, numbered from 1 as in their names, or `True` for all. By
            default all but the first.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return Family("receiver", _DIRECTED, None, None, functools.partial(_each_node, "head", nodes))


def sociality(*, nodes: Levels = None) -> Term:
    """For each node of an undirected graph, its degree.

    Args:
        nodes: The nodes that get a term, numbered from 1 as in their names, or `True` for all. By
            default all but the first.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return Family(
        "sociality", ("undirected",), None, None, functools.partial(_each_node, "sum", nodes)
    )


def _family(
    term: str,
    name: str | None,
    kinds: tuple[Kind, ...],
    attribute: NodeValues,
    side: int | None,
    make: Callable[[str, Any, GraphSpace], Sequence[Term]],
) -> Family:
    given, naming = with_naming(attribute)
    # A pandas array keeps the order of its categories.
    values = jnp.asarray(given) if is_traced(given) else getattr(given, "array", given)
    values = values if hasattr(values, "dtype") else np.array(values, object)
    name = term_name(term, name, attribute)
    if np.ndim(values) != 1:
        raise ValueError(
            f"The term {name} needs a value for each node; got shape {np.shape(values)}."
        )
    return Family(name, kinds, values, side, make, naming=naming)


def _for_all_nodes(values: AnyArray, combine: str, space: GraphSpace) -> AnyArray:
    """The other side gets zeros."""
    missing = space.num_nodes - len(values)
    return array_module(values).pad(values, (0, missing) if combine == "tail" else (missing, 0))


def _covariate(combine: str, name: str, values: Any, space: GraphSpace) -> Sequence[Term]:
    numbers, centre = less_centre(as_numbers(values, name))
    return [OfEnds(name, KINDS, _for_all_nodes(numbers, combine, space), combine, level=centre)]


def _factor(
    combine: str, levels: Levels, name: str, groups: Any, space: GraphSpace
) -> Sequence[Term]:
    return [
        dataclasses.replace(term, values=_for_all_nodes(term.values, combine, space))
        for term in factor_terms(name, KINDS, groups, levels, combine, None)
    ]


def _each_node(
    combine: str, nodes: Levels, name: str, _: None, space: GraphSpace
) -> Sequence[Term]:
    numbers = np.arange(space.num_nodes)
    return [
        OfEnds(f"{name}{node + 1}", KINDS, (numbers == node) * 1.0, combine, is_of_groups=True)
        for node in chosen_levels((numbers + 1).tolist(), nodes, ALL_BUT_FIRST, name)
    ]


def _matching_stars(
    side: int, diff: bool, levels: Levels, name: str, groups: Any, space: GraphSpace
) -> Sequence[Term]:
    found, codes = group_codes(groups, f"The term {name}")
    chosen = chosen_levels(found, levels, True, name)
    members = np.equal.outer(chosen, codes)
    if not diff:
        return [MatchingStars(name, _BIPARTITE, members, side)]
    return [
        MatchingStars(f"{name}.{found[code]}", _BIPARTITE, own[None], side)
        for code, own in zip(chosen, members, strict=True)
    ]


def _mixing(
    levels: Levels, pairs: Levels, name: str, groups: Any, space: GraphSpace
) -> Sequence[Term]:
    found, codes = group_codes(groups, f"The term {name}")
    kept, (rows, cols) = chosen_levels(found, levels, True, name), space.shape
    tails, heads = ([x for x in kept if x in side] for side in (codes[:rows], codes[-cols:]))
    cells = [
        (tail, head)
        for head, tail in itertools.product(heads, tails)
        if space.kind != "undirected" or kept.index(tail) <= kept.index(head)
    ]
    names, terms = [f"{found[tail]}.{found[head]}" for tail, head in cells], []
    for place in chosen_levels(names, pairs, ALL_BUT_FIRST, name)[: _MOST_TERMS + 1]:
        table = np.zeros((len(found),) * 2, bool)
        table[cells[place]] = True
        table = table | table.T if space.kind == "undirected" else table
        terms.append(OfGroups(f"{name}.{names[place]}", KINDS, codes, table, is_of_groups=True))
    return terms


def _differences(name: str, values: Any, space: GraphSpace) -> Sequence[Term]:
    check_concrete(f"The attribute of {name}", values)
    distinct, codes = np.unique(as_numbers(values, name), return_inverse=True)
    # Rounded, so that 0.3 − 0.2 and 0.2 − 0.1 are one difference.
    digits = 12 - int(np.log10(max(abs(distinct).max(), 1e-30)))
    gaps = abs(np.subtract.outer(distinct, distinct)).round(digits)
    if not gaps.any():
        raise ValueError(f"The term {name} needs at least two different values.")
    wanted = np.unique(gaps[gaps > 0])[: _MOST_TERMS + 1]
    return [
        OfGroups(
            f"{name}.{gap:.12g}", KINDS, codes.astype(np.int32), gaps == gap, is_of_groups=True
        )
        for gap in wanted
    ]
