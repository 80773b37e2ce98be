"""Terms that are sums over nodes of a function of their degrees."""

import abc
import operator
from collections.abc import Iterable
from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import Kind, Scalar
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.geometric import Geometric
from jaxsamp.graphs.terms.term import Structural, Term, each_count

_Ends = Literal["rows", "cols", "both"]

_LARGEST_STAR = 256  # the count of larger ones is 0, or soon past the range of float32
_UNDIRECTED: tuple[Kind, ...] = ("undirected", "bipartite")
_DIRECTED: tuple[Kind, ...] = ("directed",)
_BIPARTITE: tuple[Kind, ...] = ("bipartite",)


@pytree
class OfDegrees(Structural):
    """A sum over nodes of a function of their degrees."""

    ends: _Ends = static()  # whose degrees count

    @abc.abstractmethod
    def value(self, degree: Array, most: int) -> Array:
        """Return what each node adds to the statistic, given degrees of at most `most`."""

    def count(self, graph: Array, kind: Kind) -> Array:
        axes = {"rows": [1], "cols": [0], "both": [1] if kind == "undirected" else [1, 0]}
        degrees = jnp.concatenate([graph.sum(axis) for axis in axes[self.ends]])
        return self.value(degrees, max(graph.shape)).sum()

    def _degrees(self, dyad: Dyad) -> list[Array]:
        """Return the degrees of the dyad's ends that count, without the dyad's own tie."""
        sets = {"rows": [dyad.out_i], "cols": [dyad.in_j], "both": [dyad.out_i, dyad.in_j]}
        return [node_sets.count(nodes).astype(jnp.float32) for nodes in sets[self.ends]]


@pytree
class Stars(OfDegrees):
    """The number of k-stars."""

    k: int = static()

    def check(self, space: GraphSpace) -> None:
        super().check(space)
        if self.k > _LARGEST_STAR:
            raise ValueError(
                f"The term {self.name} is past the limit of stars of {_LARGEST_STAR} ties."
            )

    def value(self, degree: Array, most: int) -> Array:
        return _choose(degree.astype(float), self.k)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return jnp.asarray(sum(_choose(degree, self.k - 1) for degree in self._degrees(rising)))


@pytree
class WeightedDegrees(OfDegrees):
    """The sum of the geometric weights of the degrees."""

    weighting: Geometric

    def value(self, degree: Array, most: int) -> Array:
        return self.weighting.weigh(degree.astype(jnp.int32), most)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return jnp.asarray(sum(self.weighting.rise(degree) for degree in self._degrees(falling)))


@pytree
class DegreesInRange(OfDegrees):
    """The number of nodes whose degree is from `least` to `most`, which may be unlimited."""

    least: int = static()
    most: int | None = static()

    @property
    def is_monotone(self) -> bool:
        return self.most in (None, 0)

    def value(self, degree: Array, most: int) -> Array:
        upper_limit = most if self.most is None else self.most
        return (degree >= self.least) & (degree <= upper_limit)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        total = jnp.zeros((), jnp.float32)
        for high, low in zip(self._degrees(rising), self._degrees(falling), strict=True):
            # With one graph these are equalities. Between two, each holds surely or possibly.
            total += (high >= self.least - 1) & (low <= self.least - 1)
            if self.most is not None:
                total -= (low >= self.most) & (high <= self.most)
        return total


@pytree
class Isolates(Structural):
    """Count the nodes with no tie to another."""

    reads_reverse: ClassVar[bool] = True

    def count(self, graph: Array, kind: Kind) -> Array:
        row_sums = graph.sum(1)
        col_sums = graph.sum(0)
        if kind == "bipartite":
            return (jnp.concatenate([row_sums, col_sums]) == 0).sum()
        return (row_sums + col_sums == 0).sum()

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        neighbours_of_i = [rising.out_i]
        neighbours_of_j = [rising.in_j]
        has_no_reverse = jnp.bool(True)
        if rising.space.kind == "directed":
            neighbours_of_i.append(rising.in_i)
            neighbours_of_j.append(rising.out_j)
            has_no_reverse = ~rising.reverse

        def is_isolated(neighbours: list[Array]) -> Array:
            degree = jnp.asarray(sum(node_sets.count(nodes) for nodes in neighbours))
            return jnp.asarray(has_no_reverse & (degree == 0))

        return -(1.0 * is_isolated(neighbours_of_i) + 1.0 * is_isolated(neighbours_of_j))


def kstar(k: int) -> Term:
    """Count the k-stars: over the nodes, the degree choose k.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("kstar", k, _UNDIRECTED, "both")


def ostar(k: int) -> Term:
    """Count the k-stars of outgoing arcs.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("ostar", k, _DIRECTED, "rows")


def istar(k: int) -> Term:
    """Count the k-stars of incoming arcs.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("istar", k, _DIRECTED, "cols")


def b1star(k: int) -> Term:
    """Count the k-stars centred on the first side of a bipartite graph.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("b1star", k, _BIPARTITE, "rows")


def b2star(k: int) -> Term:
    """Count the k-stars centred on the second side of a bipartite graph.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("b2star", k, _BIPARTITE, "cols")


def gwdegree(decay: Scalar) -> Term:
    """Add up, over nodes, the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwdegree", decay, _UNDIRECTED, "both")


def gwodegree(decay: Scalar) -> Term:
    """Add up, over nodes, the geometric weight of the out-degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwodegree", decay, _DIRECTED, "rows")


def gwidegree(decay: Scalar) -> Term:
    """Add up, over nodes, the geometric weight of the in-degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwidegree", decay, _DIRECTED, "cols")


def gwb1degree(decay: Scalar) -> Term:
    """Add up, over a bipartite graph's first side, the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwb1degree", decay, _BIPARTITE, "rows")


def gwb2degree(decay: Scalar) -> Term:
    """Add up, over a bipartite graph's second side, the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwb2degree", decay, _BIPARTITE, "cols")


def degree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """Count the nodes with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return _exact_degrees("degree", d, _UNDIRECTED, "both")


def odegree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """Count the nodes that send exactly d arcs.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return _exact_degrees("odegree", d, _DIRECTED, "rows")


def idegree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """Count the nodes that receive exactly d arcs.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return _exact_degrees("idegree", d, _DIRECTED, "cols")


def b1degree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """Count the nodes on a bipartite graph's first side with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return _exact_degrees("b1degree", d, _BIPARTITE, "rows")


def b2degree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """Count the nodes on a bipartite graph's second side with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return _exact_degrees("b2degree", d, _BIPARTITE, "cols")


def concurrent() -> Term:
    """Count the nodes with two or more ties.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return DegreesInRange("concurrent", _UNDIRECTED, "both", least=2, most=None)


def isolates() -> Term:
    """The number of nodes with no tie to another.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Isolates("isolates", KINDS)


def _stars(name: str, k: int, kinds: tuple[Kind, ...], ends: _Ends) -> Term:
    if not hasattr(k, "__index__") or k < 1:
        raise ValueError(f"The term {name} needs a whole number k of at least 1; got {k!r}.")
    return Stars(f"{name}{k}", kinds, ends, operator.index(k))


def _exact_degrees(
    name: str, d: int | Iterable[int], kinds: tuple[Kind, ...], ends: _Ends
) -> Term | tuple[Term, ...]:
    def make(label: str, degree: int) -> Term:
        return DegreesInRange(label, kinds, ends, least=degree, most=degree)

    return each_count(name, d, make)


def _weighted(name: str, decay: Scalar, kinds: tuple[Kind, ...], ends: _Ends) -> Term:
    return WeightedDegrees(name, kinds, ends, Geometric.of(decay, name))


def _choose(n: Array, k: int) -> Array:
    """Return n choose k in floats, which cannot overflow as 32-bit integers do."""
    ways = jnp.ones_like(n)
    for taken in range(k):
        ways = jnp.round(ways * (n - taken) / (taken + 1))
    return ways
