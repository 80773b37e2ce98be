"""Terms that count small subgraphs: mutual pairs, two-paths and triangles."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.exact_sums import exact_dot, pairs_among
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.covariates import factor_terms, match_terms
from jaxsamp.graphs.terms.families import family_of
from jaxsamp.graphs.terms.levels import Levels
from jaxsamp.graphs.terms.shared_partners import ONE_MODE, partners_of, shared_partners
from jaxsamp.graphs.terms.term import DIRECTED, Independent, Structural, Term


@pytree
class Mutual(Structural):
    """Count the pairs with an arc each way."""

    reads_reverse: ClassVar[bool] = True

    def count(self, graph: Array, kind: Kind) -> Array:
        return stats.reciprocal_pairs(graph)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return rising.reverse


@pytree
class MutualInGroups(Mutual):
    """Add up, over the pairs with an arc each way, an amount that their ends' groups decide."""

    of_pair: Independent

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        mutual_pairs = jnp.triu(graph * graph.T, 1)
        return (mutual_pairs * self.of_pair.amounts(space)).sum()

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return rising.reverse * jnp.asarray(self.of_pair.amount(rising.i, rising.j, rising.space))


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


def mutual(
    *,
    same: NodeValues | None = None,
    by: NodeValues | None = None,
    diff: bool = False,
    levels: Levels = None,
    name: str | None = None,
) -> Term:
    """Count the pairs with an arc each way.

    Args:
        same: A group for each node, in any form that `nodefactor` takes. Only the pairs within a
            group then count.
        by: A group for each node, in place of `same`. Each group then gets a term, which counts
            the ends of such pairs that are in it.
        diff: Whether each group of `same` gets a term of its own.
        levels: The groups that count. By default all.
        name: The attribute's name in the terms' names. By default, that of a pandas column.

    Returns:
        The term, or one entry for a list of terms, which the model turns into several.

    Examples:
        The arcs are 0 → 1, 1 → 0, 0 → 2, 1 → 2 and 2 → 3. Only nodes 0 and 1 name each other.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
        >>> term = js.terms.mutual()
        >>> js.graph_statistics(graph, [term], directed=True)
        {'mutual': 1.0}
    """
    if same is not None and by is not None:
        raise ValueError("The term mutual takes `same` or `by`, and not both.")
    if same is not None:
        make = functools.partial(_mutual_within, diff, levels)
        return family_of("mutual.same" if diff else "mutual", name, DIRECTED, same, make)
    if by is not None:
        return family_of("mutual.by", name, DIRECTED, by, functools.partial(_mutual_by, levels))
    if diff or levels is not None:
        raise ValueError("The `diff` and the `levels` of mutual need `same` or `by`.")
    return Mutual("mutual", DIRECTED)


def triangle() -> Term:
    """Count the triangles; in a directed graph, `ttriple` plus `ctriple`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.triangle()
        >>> js.graph_statistics(graph, [term])
        {'triangle': 1.0}
    """
    return Triangles("triangle", ONE_MODE, transitive=True, cyclic=True)


def ttriple() -> Term:
    """Count the transitive triples i → j, j → k, i → k.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("ttriple", DIRECTED, transitive=True, cyclic=False)


def ctriple() -> Term:
    """Count the cycles i → j → k → i.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("ctriple", DIRECTED, transitive=False, cyclic=True)


def twopath() -> Term:
    """Count the paths i → j → k with i ≠ k; in an undirected graph, `kstar(2)`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return TwoPaths("twopath", KINDS)


def _mutual_within(
    diff: bool, levels: Levels, name: str, groups: Any, space: GraphSpace
) -> Sequence[Term]:
    return _for_mutual_pairs(match_terms(name, groups, diff, levels, naming=None))


def _mutual_by(levels: Levels, name: str, groups: Any, space: GraphSpace) -> Sequence[Term]:
    chosen = True if levels is None else levels
    return _for_mutual_pairs(factor_terms(name, groups, chosen, "sum", naming=None))


def _for_mutual_pairs(of_ties: Sequence[Independent]) -> Sequence[Term]:
    # Without their names, more models share a compiled program.
    return [
        MutualInGroups(term.name, DIRECTED, dataclasses.replace(term, name="")) for term in of_ties
    ]
