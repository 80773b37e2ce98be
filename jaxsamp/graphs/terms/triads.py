"""Terms that count small subgraphs: mutual pairs, two-paths and triangles."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.exact_sums import exact_dot, pairs_among
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.terms.shared_partners import ONE_MODE, partners_of, shared_partners
from jaxsamp.graphs.terms.term import Structural, Term


@pytree
class Mutual(Structural):
    """Count the pairs with an arc each way."""

    reads_reverse: ClassVar[bool] = True

    def count(self, graph: Array, kind: Kind) -> Array:
        return stats.reciprocal_pairs(graph)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return rising.reverse


@pytree
class Triangles(Structural):
    """The number of triangles. A digraph counts its transitive triples, its cycles, or both."""

    closes_triads: ClassVar[bool] = True
    transitive: bool = static()
    cyclic: bool = static()

    def count(self, graph: Array, kind: Kind) -> Array:
        if kind == "undirected":
            return jnp.round(stats.transitive_triples(graph) / 6)
        transitive = stats.transitive_triples(graph) if self.transitive else 0
        cycles = (shared_partners(graph, "ITP") * graph).astype(float).sum() if self.cyclic else 0
        return transitive + jnp.round(cycles / 3)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        types = []
        if rising.space.kind == "undirected":
            types.append("OTP")
        else:
            if self.transitive:
                types.extend(["OTP", "OSP", "ISP"])
            if self.cyclic:
                types.append("ITP")
        return jnp.asarray(sum(node_sets.count(partners_of(rising, type_)) for type_ in types))


@pytree
class TwoPaths(Structural):
    """The number of paths i → j → k with i ≠ k."""

    def count(self, graph: Array, kind: Kind) -> Array:
        if kind == "directed":
            return exact_dot(graph.sum(0), graph.sum(1)) - exact_dot(graph, graph.T)
        degrees = graph.sum(1) if kind == "undirected" else jnp.r_[graph.sum(1), graph.sum(0)]
        return pairs_among(degrees).value

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        if rising.space.kind == "directed":
            return node_sets.count(rising.in_i) + node_sets.count(rising.out_j)
        return node_sets.count(rising.out_i) + node_sets.count(rising.in_j)


def mutual() -> Term:
    """The number of pairs with an arc each way.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Mutual("mutual", ("directed",))


def triangle() -> Term:
    """Count the triangles; in a directed graph, `ttriple` plus `ctriple`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("triangle", ONE_MODE, transitive=True, cyclic=True)


def ttriple() -> Term:
    """Count the transitive triples i → j, j → k, i → k.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("ttriple", ("directed",), transitive=True, cyclic=False)


def ctriple() -> Term:
    """Count the cycles i → j → k → i.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("ctriple", ("directed",), transitive=False, cyclic=True)


def twopath() -> Term:
    """Count the paths i → j → k with i ≠ k; in an undirected graph, `kstar(2)`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return TwoPaths("twopath", KINDS)
