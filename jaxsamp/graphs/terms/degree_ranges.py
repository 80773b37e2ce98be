"""The terms that count the nodes whose degrees lie in a range."""

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.graphs.terms.degree_groups import Grouping
from jaxsamp.graphs.terms.degree_sums import DegreesInRange, Ends
from jaxsamp.graphs.terms.levels import Levels
from jaxsamp.graphs.terms.term import BIPARTITE, DIRECTED, UNDIRECTED, Term, check_num_terms

Limits: TypeAlias = float | Iterable[float]


def degrange(
    from_: Limits,
    to: Limits = math.inf,
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes with at least `from_` ties, and fewer than `to`.

    Args:
        from_: The least degree; or several such, for a term each.
        to: The first degree that is too high, for each term or for all.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Three of
        its nodes have two or three ties.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.degrange(2, 4)
        >>> js.graph_statistics(graph, [term])
        {'deg2to4': 3.0}
    """
    return _ranges("deg", from_, to, UNDIRECTED, "both", Grouping(by, levels, name))


def odegrange(
    from_: Limits,
    to: Limits = math.inf,
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes that send at least `from_` arcs, and fewer than `to`.

    Args:
        from_: The least degree; or several such, for a term each.
        to: The first degree that is too high, for each term or for all.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _ranges("odeg", from_, to, DIRECTED, "rows", Grouping(by, levels, name))


def idegrange(
    from_: Limits,
    to: Limits = math.inf,
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes that receive at least `from_` arcs, and fewer than `to`.

    Args:
        from_: The least degree; or several such, for a term each.
        to: The first degree that is too high, for each term or for all.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _ranges("ideg", from_, to, DIRECTED, "cols", Grouping(by, levels, name))


def b1degrange(
    from_: Limits,
    to: Limits = math.inf,
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the first side's nodes with at least `from_` ties, and fewer than `to`.

    Args:
        from_: The least degree; or several such, for a term each.
        to: The first degree that is too high, for each term or for all.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _ranges("b1deg", from_, to, BIPARTITE, "rows", Grouping(by, levels, name))


def b2degrange(
    from_: Limits,
    to: Limits = math.inf,
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the second side's nodes with at least `from_` ties, and fewer than `to`.

    Args:
        from_: The least degree; or several such, for a term each.
        to: The first degree that is too high, for each term or for all.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _ranges("b2deg", from_, to, BIPARTITE, "cols", Grouping(by, levels, name))


def _ranges(
    name: str, from_: Limits, to: Limits, kinds: tuple[Kind, ...], ends: Ends, grouping: Grouping
) -> Term | tuple[Term, ...]:
    limits = _paired(f"{name}range", from_, to)
    terms = []
    for least, stop in limits:
        if stop == math.inf:
            label = f"{name}{least:.0f}+"
            most = None
        else:
            label = f"{name}{least:.0f}to{stop:.0f}"
            most = int(stop) - 1
        terms.append(DegreesInRange(label, kinds, ends, least=int(least), most=most))
    has_several = isinstance(from_, Iterable) or isinstance(to, Iterable)
    made = tuple(terms) if has_several else terms[0]
    return grouping.split(made, separator="") or made


def _paired(name: str, from_: Limits, to: Limits) -> list[list[float]]:
    """Check the limits, and return the lower and the upper one of each range."""
    error = ValueError(
        f"The term {name} needs whole numbers with 0 ≤ from < to, and as many of one as of the "
        f"other unless there is just one; got from={from_!r} and to={to!r}."
    )
    given = [list(limit) if isinstance(limit, Iterable) else [limit] for limit in (from_, to)]
    try:
        limits = np.stack(np.broadcast_arrays(*given), -1).astype(float)
    except (TypeError, ValueError):
        raise error from None
    least, stop = limits.T
    are_whole = (limits == limits.round()).all()
    if not (len(limits) and are_whole and (least >= 0).all() and (least < stop).all()):
        raise error
    check_num_terms(name, len(limits))
    return [list(pair) for pair in limits]
