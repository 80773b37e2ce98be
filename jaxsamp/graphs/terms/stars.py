"""The terms that count stars: a node with some of its ties."""

import math
import numbers
import operator

from jaxsamp.core.aliases import Kind
from jaxsamp.graphs.terms.degree_sums import AlternatingStars, Ends, Stars
from jaxsamp.graphs.terms.term import BIPARTITE, DIRECTED, UNDIRECTED, Term


def kstar(k: int) -> Term:
    """Count the k-stars: over the nodes, the degree choose k.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Three
        pairs of ties meet at node 2, and one pair at each of nodes 0 and 1.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.kstar(2)
        >>> js.graph_statistics(graph, [term])
        {'kstar2': 5.0}
    """
    return _stars("kstar", k, UNDIRECTED, "both")


def ostar(k: int) -> Term:
    """Count the k-stars of outgoing arcs.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("ostar", k, DIRECTED, "rows")


def istar(k: int) -> Term:
    """Count the k-stars of incoming arcs.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("istar", k, DIRECTED, "cols")


def b1star(k: int) -> Term:
    """Count the k-stars centred on the first side of a bipartite graph.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("b1star", k, BIPARTITE, "rows")


def b2star(k: int) -> Term:
    """Count the k-stars centred on the second side of a bipartite graph.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("b2star", k, BIPARTITE, "cols")


def altkstar(lambda_: float) -> Term:
    """Count the 2-stars, less the 3-stars over λ, plus the 4-stars over λ², and so on.

    With `edges` it gives the same models as `gwdegree(log(λ))`, whose decay a fit can estimate.

    Args:
        lambda_: λ, which is fixed and at least 0.5. The usual choice is 2.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    if not isinstance(lambda_, numbers.Real) or not 0.5 <= float(lambda_) < math.inf:
        raise ValueError(f"The term altkstar needs a lambda of 0.5 or more; got {lambda_!r}.")
    return AlternatingStars(f"altkstar.{lambda_:.15g}", UNDIRECTED, "both", float(lambda_))


def _stars(name: str, k: int, kinds: tuple[Kind, ...], ends: Ends) -> Term:
    if not hasattr(k, "__index__") or k < 1:
        raise ValueError(f"The term {name} needs a whole number k of at least 1; got {k!r}.")
    return Stars(f"{name}{k}", kinds, ends, operator.index(k))
