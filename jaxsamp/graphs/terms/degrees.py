"""The terms that count the nodes by their degrees, or weigh those degrees."""

from collections.abc import Iterable

from jaxsamp.core.aliases import Kind, Scalar
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.terms.degree_groups import Grouping
from jaxsamp.graphs.terms.degree_sums import DegreesInRange, Ends, Isolates, WeightedDegrees
from jaxsamp.graphs.terms.geometric import Geometric
from jaxsamp.graphs.terms.levels import Levels
from jaxsamp.graphs.terms.term import BIPARTITE, DIRECTED, UNDIRECTED, Term, each_count


def gwdegree(
    decay: Scalar, *, by: NodeValues | None = None, levels: Levels = None, name: str | None = None
) -> Term:
    """Add up, over nodes, the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).
        by: A group for each node, in any form that `nodefactor` takes. Each group then gets
            terms of its own.
        levels: The groups of `by` that get terms. By default all.
        name: The name of `by` in the terms' names. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. With a
        decay of 0, each node that has a tie counts as 1.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.gwdegree(0.0)
        >>> js.graph_statistics(graph, [term])
        {'gwdegree': 4.0}
    """
    return _weighted("gwdegree", decay, UNDIRECTED, "both", Grouping(by, levels, name))


def gwodegree(
    decay: Scalar, *, by: NodeValues | None = None, levels: Levels = None, name: str | None = None
) -> Term:
    """Add up, over nodes, the geometric weight of the out-degree.

    Args:
        decay: 0 or more, and fixed, as for `gwdegree`.
        by: A group for each node, as for `gwdegree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwodegree", decay, DIRECTED, "rows", Grouping(by, levels, name))


def gwidegree(
    decay: Scalar, *, by: NodeValues | None = None, levels: Levels = None, name: str | None = None
) -> Term:
    """Add up, over nodes, the geometric weight of the in-degree.

    Args:
        decay: 0 or more, and fixed, as for `gwdegree`.
        by: A group for each node, as for `gwdegree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwidegree", decay, DIRECTED, "cols", Grouping(by, levels, name))


def gwb1degree(
    decay: Scalar, *, by: NodeValues | None = None, levels: Levels = None, name: str | None = None
) -> Term:
    """Add up, over a bipartite graph's first side, the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed, as for `gwdegree`.
        by: A group for each node, as for `gwdegree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwb1degree", decay, BIPARTITE, "rows", Grouping(by, levels, name))


def gwb2degree(
    decay: Scalar, *, by: NodeValues | None = None, levels: Levels = None, name: str | None = None
) -> Term:
    """Add up, over a bipartite graph's second side, the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed, as for `gwdegree`.
        by: A group for each node, as for `gwdegree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwb2degree", decay, BIPARTITE, "cols", Grouping(by, levels, name))


def degree(
    d: int | Iterable[int],
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.
        by: A group for each node, in any form that `nodefactor` takes. Each group then gets
            terms of its own.
        levels: The groups of `by` that get terms. By default all.
        name: The name of `by` in the terms' names. By default, that of a pandas column.

    Returns:
        The term, or several.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Its
        degrees are 2, 2, 3 and 1.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.degree([1, 2])
        >>> js.graph_statistics(graph, [term])
        {'degree1': 1.0, 'degree2': 2.0}
    """
    return _exact_degrees("degree", d, UNDIRECTED, "both", Grouping(by, levels, name))


def odegree(
    d: int | Iterable[int],
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes that send exactly d arcs.

    Args:
        d: 0 or more; or several such, for a term each.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _exact_degrees("odegree", d, DIRECTED, "rows", Grouping(by, levels, name))


def idegree(
    d: int | Iterable[int],
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes that receive exactly d arcs.

    Args:
        d: 0 or more; or several such, for a term each.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _exact_degrees("idegree", d, DIRECTED, "cols", Grouping(by, levels, name))


def b1degree(
    d: int | Iterable[int],
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes on a bipartite graph's first side with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _exact_degrees("b1degree", d, BIPARTITE, "rows", Grouping(by, levels, name))


def b2degree(
    d: int | Iterable[int],
    *,
    by: NodeValues | None = None,
    levels: Levels = None,
    name: str | None = None,
) -> Term | tuple[Term, ...]:
    """Count the nodes on a bipartite graph's second side with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, or several.
    """
    return _exact_degrees("b2degree", d, BIPARTITE, "cols", Grouping(by, levels, name))


def concurrent(
    *, by: NodeValues | None = None, levels: Levels = None, name: str | None = None
) -> Term:
    """Count the nodes with two or more ties.

    Args:
        by: A group for each node, as for `degree`.
        levels: The groups of `by` that get terms.
        name: The name of `by` in the terms' names.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    term = DegreesInRange("concurrent", UNDIRECTED, "both", least=2, most=None)
    return Grouping(by, levels, name).split(term, separator="") or term


def isolates() -> Term:
    """The number of nodes with no tie to another.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Isolates("isolates", KINDS)


def _exact_degrees(
    name: str, d: int | Iterable[int], kinds: tuple[Kind, ...], ends: Ends, grouping: Grouping
) -> Term | tuple[Term, ...]:
    def make(label: str, degree: int) -> Term:
        return DegreesInRange(label, kinds, ends, least=degree, most=degree)

    terms = each_count(name, d, make)
    return grouping.split(terms, separator=".") or terms


def _weighted(
    name: str, decay: Scalar, kinds: tuple[Kind, ...], ends: Ends, grouping: Grouping
) -> Term:
    weighting = Geometric.of(decay, name)
    if grouping.by is not None and not is_traced(decay):
        name = f"{name}{float(decay):.15g}"
    term = WeightedDegrees(name, kinds, ends, weighting)
    return grouping.split(term, separator=".") or term
