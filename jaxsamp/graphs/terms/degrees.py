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
from jaxsamp.graphs.terms.geometric import Geometric
from jaxsamp.graphs.terms.term import Structural, Term, each_count

_Ends = Literal["rows", "cols", "both"]

_UNDIRECTED: tuple[Kind, ...] = ("undirected", "bipartite")
_DIRECTED: tuple[Kind, ...] = ("directed",)
_BIPARTITE: tuple[Kind, ...] = ("bipartite",)


@pytree
class OfDegrees(Structural):
    ends: _Ends = static()

    @abc.abstractmethod
    def value(self, degree: Array, most: int) -> Array: ...

    def count(self, graph: Array, kind: Kind) -> Array:
        axes = {"rows": [1], "cols": [0], "both": [1] if kind == "undirected" else [1, 0]}
        degrees = jnp.concatenate([graph.sum(axis) for axis in axes[self.ends]])
        return self.value(degrees, max(graph.shape)).sum()

    def _degrees(self, dyad: Dyad) -> list[Array]:
        sets = {"rows": [dyad.out_i], "cols": [dyad.in_j], "both": [dyad.out_i, dyad.in_j]}
        return [node_sets.count(nodes).astype(jnp.float32) for nodes in sets[self.ends]]


@pytree
class Stars(OfDegrees):
    k: int = static()

    def value(self, degree: Array, most: int) -> Array:
        return _choose(degree.astype(float), self.k)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return jnp.asarray(sum(_choose(degree, self.k - 1) for degree in self._degrees(rising)))


@pytree
class WeightedDegrees(OfDegrees):
    weighting: Geometric

    def value(self, degree: Array, most: int) -> Array:
        return self.weighting.weigh(degree.astype(jnp.int32), most)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return jnp.asarray(sum(self.weighting.rise(degree) for degree in self._degrees(falling)))


@pytree
class DegreesInRange(OfDegrees):
    least: int = static()
    most: int | None = static()

    @property
    def is_monotone(self) -> bool:
        return self.most in (None, 0)

    def value(self, degree: Array, most: int) -> Array:
        return (degree >= self.least) & (degree <= (most if self.most is None else self.most))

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
    reads_reverse: ClassVar[bool] = True

    def count(self, graph: Array, kind: Kind) -> Array:
        rows = graph.sum(1)
        cols = graph.sum(0)
        return ((jnp.concatenate([rows, cols]) if kind == "bipartite" else rows + cols) == 0).sum()

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        at_i = [rising.out_i]
        at_j = [rising.in_j]
        unlinked = jnp.bool(True)
        if rising.space.kind == "directed":
            at_i = [*at_i, rising.in_i]
            at_j = [*at_j, rising.out_j]
            unlinked = ~rising.reverse
        ends_isolation = [unlinked & (sum(map(node_sets.count, at)) == 0) for at in (at_i, at_j)]
        return -jnp.asarray(sum(1.0 * each for each in ends_isolation))


def kstar(k: int) -> Term:
    """The number of k-stars: over the nodes, the degree choose k.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("kstar", k, _UNDIRECTED, "both")


def ostar(k: int) -> Term:
    """The number of k-stars of outgoing arcs.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("ostar", k, _DIRECTED, "rows")


def istar(k: int) -> Term:
    """The number of k-stars of incoming arcs.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("istar", k, _DIRECTED, "cols")


def b1star(k: int) -> Term:
    """The number of k-stars centred on the first side of a bipartite graph.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("b1star", k, _BIPARTITE, "rows")


def b2star(k: int) -> Term:
    """The number of k-stars centred on the second side of a bipartite graph.

    Args:
        k: The number of ties in a star, at least 1.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _stars("b2star", k, _BIPARTITE, "cols")


def gwdegree(decay: Scalar) -> Term:
    """The sum over nodes of the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwdegree", decay, _UNDIRECTED, "both")


def gwodegree(decay: Scalar) -> Term:
    """The sum over nodes of the geometric weight of the out-degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwodegree", decay, _DIRECTED, "rows")


def gwidegree(decay: Scalar) -> Term:
    """The sum over nodes of the geometric weight of the in-degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwidegree", decay, _DIRECTED, "cols")


def gwb1degree(decay: Scalar) -> Term:
    """The sum over a bipartite graph's first side of the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwb1degree", decay, _BIPARTITE, "rows")


def gwb2degree(decay: Scalar) -> Term:
    """The sum over a bipartite graph's second side of the geometric weight of the degree.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwb2degree", decay, _BIPARTITE, "cols")


def degree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """The number of nodes with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return each_count("degree", d, lambda name, d: DegreesInRange(name, _UNDIRECTED, "both", d, d))


def odegree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """The number of nodes that send exactly d arcs.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return each_count("odegree", d, lambda name, d: DegreesInRange(name, _DIRECTED, "rows", d, d))


def idegree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """The number of nodes that receive exactly d arcs.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return each_count("idegree", d, lambda name, d: DegreesInRange(name, _DIRECTED, "cols", d, d))


def b1degree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """The number of nodes on a bipartite graph's first side with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return each_count("b1degree", d, lambda name, d: DegreesInRange(name, _BIPARTITE, "rows", d, d))


def b2degree(d: int | Iterable[int]) -> Term | tuple[Term, ...]:
    """The number of nodes on a bipartite graph's second side with exactly d ties.

    Args:
        d: 0 or more; or several such, for a term each.

    Returns:
        The term, or several.
    """
    return each_count("b2degree", d, lambda name, d: DegreesInRange(name, _BIPARTITE, "cols", d, d))


def concurrent() -> Term:
    """The number of nodes with two or more ties.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return DegreesInRange("concurrent", _UNDIRECTED, "both", 2, None)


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


def _weighted(name: str, decay: Scalar, kinds: tuple[Kind, ...], ends: _Ends) -> Term:
    return WeightedDegrees(name, kinds, ends, Geometric.of(decay, name))


def _choose(n: Array, k: int) -> Array:
    """In floats, which cannot overflow as 32-bit integers do."""
    ways = jnp.ones_like(n)
    for taken in range(k):
        ways = jnp.round(ways * (n - taken) / (taken + 1))
    return ways
