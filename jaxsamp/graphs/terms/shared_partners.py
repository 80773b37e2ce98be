"""Terms that weigh or count the partners that two nodes share."""

import abc
from collections.abc import Callable, Iterable
from typing import ClassVar, Literal, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import Kind, Scalar
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.geometric import Geometric
from jaxsamp.graphs.terms.term import Structural, Term, each_count

PartnerType = Literal["OTP", "ITP", "OSP", "ISP"]

ONE_MODE: tuple[Kind, ...] = ("undirected", "directed")
_ANY_PARTNER = Geometric(np.zeros(()))  # one partner or more weighs 1


@pytree
class OfPartners(Structural):
    """A sum, over ties or over all pairs of nodes, of a weight of their shared partners."""

    slows_with_density: ClassVar[bool] = True
    closes_triads: ClassVar[bool] = True
    type: str = static()
    edgewise: bool = static()
    sides: tuple[int, ...] = static(default=(0, 1), kw_only=True)  # whose pairs count, if bipartite

    @abc.abstractmethod
    def weigh(self, partners: Array, most: int) -> Array:
        """Counts that are at most `most`."""

    def cost(self, space: GraphSpace) -> float:
        return 8 + space.num_nodes / 8

    def count(self, graph: Array, kind: Kind) -> Array:
        def weigh(partners: Array) -> Array:
            return self.weigh(partners, max(graph.shape))

        def total(type_: str) -> Array:
            shared = shared_partners(graph, type_).astype(jnp.int32)
            pairs = graph if self.edgewise else 1 - jnp.eye(len(shared), dtype=graph.dtype)
            return (weigh(shared) * pairs).sum()

        if kind == "directed":
            return total(self.type)
        if kind == "undirected":
            return total("OSP") / 2
        if self.edgewise:  # the two ends of a tie are on different sides, and share no partner
            return weigh(jnp.int32(0)) * graph.sum()
        across = weigh(jnp.int32(0)) * graph.size
        return across + sum(total(("OSP", "ISP")[side]) for side in self.sides) / 2

    def _own_partners(self, dyad: Dyad) -> Array:
        return node_sets.count(partners_of(dyad, self.type))

    def _gains(self, x: Dyad, z: Dyad, rise: Callable[[Array], Array]) -> Array:
        """A `rise` for each pair that gains a partner through the tie.

        The pairs are found in `x`, and their partners so far are counted in `z`.
        """
        kind = x.space.kind

        def gains(others: Array, outgoing: bool, *anchors: Array) -> Array:
            def gain(lines: Array) -> Array:
                shared = (node_sets.count(lines & anchor) for anchor in anchors)
                return jnp.asarray(sum(rise(count) for count in shared))

            return z.sum_over(others, outgoing, gain)

        if not self.edgewise:
            if kind != "directed":
                by_side = (x.in_j, True, z.out_i), (x.out_i, False, z.in_j)
                return jnp.asarray(sum(gains(*by_side[side]) for side in self.sides))
            if self.type in ("OTP", "ITP"):
                return gains(x.out_j, False, z.out_i) + gains(x.in_i, True, z.in_j)
            if self.type == "OSP":
                return 2 * gains(x.in_j, True, z.out_i)
            return 2 * gains(x.out_i, False, z.in_j)

        if kind == "undirected":
            return gains(x.out_i & x.in_j, True, z.out_i, z.in_j)
        # Where the third node stands in the triangle, and which pair's partners are counted.
        at_i = (False, z.out_i)
        at_j = (True, z.in_j)
        closings: dict[str, list[tuple[str, bool, Array]]] = {
            "OTP": [("OSP", *at_i), ("ISP", *at_j)],
            "ITP": [("ITP", *at_i), ("ITP", *at_j)],
            "OSP": [("OTP", True, z.out_i), ("ISP", True, z.out_i)],
            "ISP": [("OTP", False, z.in_j), ("OSP", False, z.in_j)],
        }
        rises = (
            gains(partners_of(x, type_), way, anchor) for type_, way, anchor in closings[self.type]
        )
        return jnp.asarray(sum(rises))


@pytree
class WeightedPartners(OfPartners):
    weighting: Geometric

    def weigh(self, partners: Array, most: int) -> Array:
        return self.weighting.weigh(partners, most)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        gains = self._gains(rising, falling, self.weighting.rise)
        if not self.edgewise:
            return gains
        return self.weigh(self._own_partners(rising), rising.space.num_nodes) + gains


@pytree
class UntiedPartners(WeightedPartners):
    """Over the pairs without a tie: all pairs, less the ties."""

    @property
    def is_monotone(self) -> bool:
        return False

    def count(self, graph: Array, kind: Kind) -> Array:
        pairs, ties = self._parts()
        return pairs.count(graph, kind) - ties.count(graph, kind)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        pairs, ties = self._parts()
        less = 0 if rising.space.kind == "bipartite" else ties.score(falling, rising)
        return pairs.score(rising, falling) - less

    def _parts(self) -> list[WeightedPartners]:
        return [
            WeightedPartners(self.name, self.kinds, self.type, x, self.weighting)
            for x in (False, True)
        ]


@pytree
class CountedPartners(OfPartners):
    """The pairs with exactly d. Each part of its score counts those with at least some number."""

    d: int = static()

    @property
    def is_monotone(self) -> bool:
        return False

    def weigh(self, partners: Array, most: int) -> Array:
        return (partners == self.d).astype(float)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        d = self.d
        if rising is falling:
            total = self._gains(rising, rising, lambda count: 1.0 * (count == d - 1) - (count == d))
        else:
            total = self._with_exactly(d - 1, rising, falling)
            total -= self._with_exactly(d, falling, rising)
        if self.edgewise:
            total += (self._own_partners(rising) >= d) & (self._own_partners(falling) <= d)
        return total

    def _with_exactly(self, d: int, rising: Dyad, falling: Dyad) -> Array:
        """Of the pairs that gain a partner, those that have d so far."""
        at_least = self._gains(rising, rising, lambda count: 1.0 * (count >= d))
        return at_least - self._gains(rising, falling, lambda count: 1.0 * (count > d))


def shared_partners(graph: Array, type_: str) -> Array:
    left, right = {"OSP": (graph, graph.T), "ISP": (graph.T, graph)}.get(type_, (graph, graph))
    shared = jnp.matmul(left, right, precision="highest")
    return shared.T if type_ == "ITP" else shared


def partners_of(dyad: Dyad, type_: str) -> Array:
    at_i = dyad.out_i if type_ in ("OTP", "OSP") else dyad.in_i
    return at_i & (dyad.in_j if type_ in ("OTP", "ISP") else dyad.out_j)


def gwesp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """The sum over ties of the geometric weight of their ends' number of shared partners.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).
        type: In a directed graph, k is a partner of i → j if i → k → j (`"OTP"`), j → k → i
            (`"ITP"`), i → k ← j (`"OSP"`) or i ← k → j (`"ISP"`).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwesp", decay, type, ONE_MODE)


def gwdsp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """The sum over all pairs of nodes of the geometric weight of their shared partners.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).
        type: In a directed graph, k is a partner of i → j if i → k → j (`"OTP"`), j → k → i
            (`"ITP"`), i → k ← j (`"OSP"`) or i ← k → j (`"ISP"`).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return _weighted("gwdsp", decay, type, KINDS)


def gwnsp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """The sum over pairs of nodes without a tie of the geometric weight of their shared partners.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).
        type: In a directed graph, the kind of partner, as for `gwesp`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    label, kinds = _typed("gwnsp", type, KINDS)
    return UntiedPartners(label, kinds, type, False, Geometric.of(decay, "gwnsp"))


def gwb1dsp(decay: Scalar) -> Term:
    """`gwdsp` over the pairs of nodes on a bipartite graph's first side.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    weighting = Geometric.of(decay, "gwb1dsp")
    return WeightedPartners("gwb1dsp", ("bipartite",), "OTP", False, weighting, sides=(0,))


def gwb2dsp(decay: Scalar) -> Term:
    """`gwdsp` over the pairs of nodes on a bipartite graph's second side.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    weighting = Geometric.of(decay, "gwb2dsp")
    return WeightedPartners("gwb2dsp", ("bipartite",), "OTP", False, weighting, sides=(1,))


def esp(d: int | Iterable[int], *, type: PartnerType = "OTP") -> Term | tuple[Term, ...]:
    """The number of ties whose ends have exactly d shared partners.

    Args:
        d: 0 or more; or several such, for a term each.
        type: In a directed graph, the kind of partner, as for `gwesp`.

    Returns:
        The term, or several.
    """
    label, kinds = _typed("esp", type, ONE_MODE)
    return each_count(label, d, lambda name, d: CountedPartners(name, kinds, type, True, d))


def dsp(d: int | Iterable[int], *, type: PartnerType = "OTP") -> Term | tuple[Term, ...]:
    """The number of pairs of nodes with exactly d shared partners.

    Args:
        d: 0 or more; or several such, for a term each.
        type: In a directed graph, the kind of partner, as for `gwesp`.

    Returns:
        The term, or several.
    """
    label, kinds = _typed("dsp", type, KINDS)
    return each_count(label, d, lambda name, d: CountedPartners(name, kinds, type, False, d))


def transitiveties() -> Term:
    """The number of ties i → j with some path i → k → j.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return WeightedPartners("transitiveties", ONE_MODE, "OTP", True, _ANY_PARTNER)


def cyclicalties() -> Term:
    """The number of ties i → j with some path j → k → i.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return WeightedPartners("cyclicalties", ONE_MODE, "ITP", True, _ANY_PARTNER)


def _weighted(name: str, decay: Scalar, type_: str, kinds: tuple[Kind, ...]) -> Term:
    label, kinds = _typed(name, type_, kinds)
    return WeightedPartners(label, kinds, type_, name == "gwesp", Geometric.of(decay, name))


def _typed(name: str, type_: str, kinds: tuple[Kind, ...]) -> tuple[str, tuple[Kind, ...]]:
    check_choice(f"The type of {name}", type_, get_args(PartnerType))
    return (name, kinds) if type_ == "OTP" else (f"{name}.{type_}", ("directed",))
