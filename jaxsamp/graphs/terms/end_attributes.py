"""The terms of one end of a tie: a sender's, a receiver's or one side's attributes."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.tracing import array_module
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.covariates import (
    OfEnds,
    as_numbers,
    factor_terms,
    indicator_term,
    less_centre,
)
from jaxsamp.graphs.terms.families import TermFamily, family_of
from jaxsamp.graphs.terms.levels import ALL_BUT_FIRST, Levels, chosen_levels
from jaxsamp.graphs.terms.term import BIPARTITE, DIRECTED, Term


def nodeocov(values: NodeValues, *, name: str | None = None) -> Term:
    """Add up, over arcs, the sender's value.

    Args:
        values: A number for each node, in any form that `nodecov` takes.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    make = functools.partial(_covariate, "tail")
    return family_of("nodeocov", name, DIRECTED, values, make)


def nodeicov(values: NodeValues, *, name: str | None = None) -> Term:
    """Add up, over arcs, the receiver's value.

    Args:
        values: A number for each node, in any form that `nodecov` takes.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The arcs are 0 → 1, 1 → 0, 0 → 2, 1 → 2 and 2 → 3. Their receivers have the ages 11, 10, 13,
        13 and 17.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
        >>> term = js.terms.nodeicov([10, 11, 13, 17], name="age")
        >>> js.graph_statistics(graph, [term], directed=True)
        {'nodeicov.age': 64.0}
    """
    make = functools.partial(_covariate, "head")
    return family_of("nodeicov", name, DIRECTED, values, make)


def b1cov(values: NodeValues, *, name: str | None = None) -> Term:
    """Add up, over a bipartite graph's ties, the first side's value.

    Args:
        values: A number for each node of that side, or of the whole graph.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The rows are two people, and the columns are three clubs. The first person has two ties and
        the second has three, so the sum is 2 × 10 + 3 × 20.

        >>> graph = [[1, 1, 0], [1, 1, 1]]
        >>> term = js.terms.b1cov([10, 20], name="age")
        >>> js.graph_statistics(graph, [term], bipartite=2)
        {'b1cov.age': 80.0}
    """
    make = functools.partial(_covariate, "tail")
    return family_of("b1cov", name, BIPARTITE, values, make, side=0)


def b2cov(values: NodeValues, *, name: str | None = None) -> Term:
    """Add up, over a bipartite graph's ties, the second side's value.

    Args:
        values: A number for each node of that side, or of the whole graph.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    make = functools.partial(_covariate, "head")
    return family_of("b2cov", name, BIPARTITE, values, make, side=1)


def nodeofactor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """Count, for each group, the arcs that it sends.

    Args:
        groups: A label for each node, in any form that `nodefactor` takes.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_factor, "tail", levels)
    return family_of("nodeofactor", name, DIRECTED, groups, make)


def nodeifactor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """Count, for each group, the arcs that it receives.

    Args:
        groups: A label for each node, in any form that `nodefactor` takes.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_factor, "head", levels)
    return family_of("nodeifactor", name, DIRECTED, groups, make)


def b1factor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """Count, for each group of a bipartite graph's first side, its ties.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_factor, "tail", levels)
    return family_of("b1factor", name, BIPARTITE, groups, make, side=0)


def b2factor(groups: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """Count, for each group of a bipartite graph's second side, its ties.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        levels: The groups that get a term, or `True` for all. By default all but the first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_factor, "head", levels)
    return family_of("b2factor", name, BIPARTITE, groups, make, side=1)


def sender(*, nodes: Levels = None) -> Term:
    """Count, for each node, the arcs that it sends.

    Args:
        nodes: The nodes that get a term, numbered from 1 as in their names, or `True` for all. By
            default all but the first.

    Returns:
        One entry for a list of terms, which the model turns into several.

    Examples:
        The arcs are 0 → 1, 1 → 0, 0 → 2, 1 → 2 and 2 → 3. The names count the nodes from 1, and the
        first node gets no term.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
        >>> term = js.terms.sender()
        >>> js.graph_statistics(graph, [term], directed=True)
        {'sender2': 2.0, 'sender3': 1.0, 'sender4': 0.0}
    """
    make = functools.partial(_each_node, "tail", nodes)
    return TermFamily("sender", DIRECTED, values=None, side=None, make=make)


def receiver(*, nodes: Levels = None) -> Term:
    """Count, for each node, the arcs that it receives.

    Args:
        nodes: The nodes that get a term, numbered from 1 as in their names, or `True` for all. By
            default all but the first.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_each_node, "head", nodes)
    return TermFamily("receiver", DIRECTED, values=None, side=None, make=make)


def sociality(*, nodes: Levels = None) -> Term:
    """Count, for each node of an undirected graph, its ties.

    Args:
        nodes: The nodes that get a term, numbered from 1 as in their names, or `True` for all. By
            default all but the first.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_each_node, "sum", nodes)
    return TermFamily("sociality", ("undirected",), values=None, side=None, make=make)


def _for_all_nodes(values: AnyArray, combine: str, space: GraphSpace) -> AnyArray:
    """Pad the values of one side of a bipartite graph with zeros for the other side."""
    missing = space.num_nodes - len(values)
    padding = (0, missing) if combine == "tail" else (missing, 0)
    return array_module(values).pad(values, padding)


def _covariate(combine: str, name: str, values: Any, space: GraphSpace) -> Sequence[Term]:
    numbers, centre = less_centre(as_numbers(values, name))
    return [OfEnds(name, KINDS, _for_all_nodes(numbers, combine, space), combine, level=centre)]


def _factor(
    combine: str, levels: Levels, name: str, groups: Any, space: GraphSpace
) -> Sequence[Term]:
    return [
        dataclasses.replace(term, values=_for_all_nodes(term.values, combine, space))
        for term in factor_terms(name, groups, levels, combine, naming=None)
    ]


def _each_node(
    combine: str, nodes: Levels, name: str, _: None, space: GraphSpace
) -> Sequence[Term]:
    numbers = np.arange(space.num_nodes)
    return [
        indicator_term(f"{name}{node + 1}", numbers, node, combine, naming=None)
        for node in chosen_levels((numbers + 1).tolist(), nodes, ALL_BUT_FIRST, name)
    ]
