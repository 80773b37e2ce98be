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
# Which of a third node's neighbours are compared with those of an end of the tie.
_OUTGOING = True
_INCOMING = False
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
        """Return the weights of numbers of partners, which are at most `most`."""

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
        across_sides = weigh(jnp.int32(0)) * graph.size
        within_sides = sum(total("OSP" if side == 0 else "ISP") for side in self.sides)
        return across_sides + within_sides / 2

    def _own_partners(self, dyad: Dyad) -> Array:
        return node_sets.count(partners_of(dyad, self.type))

    def _gains(self, found_in: Dyad, counted_in: Dyad, rise: Callable[[Array], Array]) -> Array:
        """Add up `rise(partners so far)` over the pairs that gain a partner through the tie.

        The pairs are found in one graph, and their partners may be counted in another.
        """

        def gains(third_nodes: Array, *neighbours_of_ends: Array, outgoing: bool) -> Array:
            """Sum over the pairs of a third node and an end of the tie."""

            def gain(neighbours: Array) -> Array:
                shared = (node_sets.count(neighbours & of_end) for of_end in neighbours_of_ends)
                return jnp.asarray(sum(rise(count) for count in shared))

            return counted_in.sum_over(third_nodes, outgoing, gain)

        def paired_with_i(third_nodes: Array, outgoing: bool) -> Array:
            return gains(third_nodes, counted_in.out_i, outgoing=outgoing)

        def paired_with_j(third_nodes: Array, outgoing: bool) -> Array:
            return gains(third_nodes, counted_in.in_j, outgoing=outgoing)

        kind = found_in.space.kind
        if self.edgewise and kind == "undirected":
            common = found_in.out_i & found_in.in_j
            return gains(common, counted_in.out_i, counted_in.in_j, outgoing=_OUTGOING)
        if self.edgewise:
            # The third node stands in one of two places in a triangle with the tie.
            if self.type == "OTP":
                first = paired_with_i(partners_of(found_in, "OSP"), _INCOMING)
                second = paired_with_j(partners_of(found_in, "ISP"), _OUTGOING)
            elif self.type == "ITP":
                first = paired_with_i(partners_of(found_in, "ITP"), _INCOMING)
                second = paired_with_j(partners_of(found_in, "ITP"), _OUTGOING)
            elif self.type == "OSP":
                first = paired_with_i(partners_of(found_in, "OTP"), _OUTGOING)
                second = paired_with_i(partners_of(found_in, "ISP"), _OUTGOING)
            else:
                first = paired_with_j(partners_of(found_in, "OTP"), _INCOMING)
                second = paired_with_j(partners_of(found_in, "OSP"), _INCOMING)
            return first + second

        if kind != "directed":
            by_side = []
            if 0 in self.sides:
                by_side.append(paired_with_i(found_in.in_j, _OUTGOING))
            if 1 in self.sides:
                by_side.append(paired_with_j(found_in.out_i, _INCOMING))
            return jnp.asarray(sum(by_side))
        if self.type in ("OTP", "ITP"):
            at_i = paired_with_i(found_in.out_j, _INCOMING)
            at_j = paired_with_j(found_in.in_i, _OUTGOING)
            return at_i + at_j
        # These two types are symmetric, so each pair counts in both of its orders.
        if self.type == "OSP":
            return 2 * paired_with_i(found_in.in_j, _OUTGOING)
        return 2 * paired_with_j(found_in.out_i, _INCOMING)


@pytree
class WeightedPartners(OfPartners):
    """The sum of the geometric weights of the numbers of shared partners."""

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
    """The same sum over the pairs without a tie: that over all pairs, less that over the ties."""

    @property
    def is_monotone(self) -> bool:
        return False

    def count(self, graph: Array, kind: Kind) -> Array:
        over_pairs = self._summed_over(ties=False).count(graph, kind)
        over_ties = self._summed_over(ties=True).count(graph, kind)
        return over_pairs - over_ties

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        over_pairs = self._summed_over(ties=False).score(rising, falling)
        if rising.space.kind == "bipartite":  # the two ends of a tie share no partner
            return over_pairs
        return over_pairs - self._summed_over(ties=True).score(falling, rising)

    def _summed_over(self, *, ties: bool) -> WeightedPartners:
        return WeightedPartners(self.name, self.kinds, self.type, ties, self.weighting)


@pytree
class CountedPartners(OfPartners):
    """The number of ties, or of pairs of nodes, with exactly d shared partners."""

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
        """Count the pairs that gain a partner and have d so far.

        It is a difference of two counts that are each monotone, which gives its bounds.
        """
        at_least = self._gains(rising, rising, lambda count: 1.0 * (count >= d))
        more = self._gains(rising, falling, lambda count: 1.0 * (count > d))
        return at_least - more


def shared_partners(graph: Array, type_: str) -> Array:
    """Return the matrix of the number of partners of this type that each pair of nodes shares."""
    left = graph.T if type_ == "ISP" else graph
    right = graph.T if type_ == "OSP" else graph
    shared = jnp.matmul(left, right, precision="highest")
    return shared.T if type_ == "ITP" else shared


def partners_of(dyad: Dyad, type_: str) -> Array:
    """Return the set of partners of this type that the two ends of a dyad share."""
    at_i = dyad.out_i if type_ in ("OTP", "OSP") else dyad.in_i
    at_j = dyad.in_j if type_ in ("OTP", "ISP") else dyad.out_j
    return at_i & at_j


def gwesp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """Add up, over ties, the geometric weight of their ends' number of shared partners.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).
        type: In a directed graph, k is a partner of i → j if i → k → j (`"OTP"`), j → k → i
            (`"ITP"`), i → k ← j (`"OSP"`) or i ← k → j (`"ISP"`).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Three
        ties have one shared partner each, and a count of 1 has the weight 1 at any decay.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.gwesp(0.5)
        >>> js.graph_statistics(graph, [term])
        {'gwesp': 3.0}
    """
    label, kinds = _name_and_kinds("gwesp", type, ONE_MODE)
    weighting = Geometric.of(decay, "gwesp")
    return WeightedPartners(label, kinds, type, edgewise=True, weighting=weighting)


def gwdsp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """Add up, over all pairs of nodes, the geometric weight of their shared partners.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).
        type: In a directed graph, k is a partner of i → j if i → k → j (`"OTP"`), j → k → i
            (`"ITP"`), i → k ← j (`"OSP"`) or i ← k → j (`"ISP"`).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    label, kinds = _name_and_kinds("gwdsp", type, KINDS)
    weighting = Geometric.of(decay, "gwdsp")
    return WeightedPartners(label, kinds, type, edgewise=False, weighting=weighting)


def dgwesp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """Make `gwesp`, under the name that older versions of statnet have for it in a digraph.

    Args:
        decay: 0 or more, and fixed.
        type: The kind of partner, as for `gwesp`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return gwesp(decay, type=type)


def dgwdsp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """Make `gwdsp`, under the name that older versions of statnet have for it in a digraph.

    Args:
        decay: 0 or more, and fixed.
        type: The kind of partner, as for `gwesp`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return gwdsp(decay, type=type)


def gwnsp(decay: Scalar, *, type: PartnerType = "OTP") -> Term:
    """Add up, over pairs of nodes without a tie, the geometric weight of their shared partners.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).
        type: In a directed graph, the kind of partner, as for `gwesp`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    label, kinds = _name_and_kinds("gwnsp", type, KINDS)
    weighting = Geometric.of(decay, "gwnsp")
    return UntiedPartners(label, kinds, type, edgewise=False, weighting=weighting)


def gwb1dsp(decay: Scalar) -> Term:
    """`gwdsp` over the pairs of nodes on a bipartite graph's first side.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    weighting = Geometric.of(decay, "gwb1dsp")
    return WeightedPartners(
        "gwb1dsp", ("bipartite",), "OTP", edgewise=False, weighting=weighting, sides=(0,)
    )


def gwb2dsp(decay: Scalar) -> Term:
    """`gwdsp` over the pairs of nodes on a bipartite graph's second side.

    Args:
        decay: 0 or more, and fixed. With r = 1 − exp(−decay), a count s has the weight
            exp(decay)(1 − r^s).

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    weighting = Geometric.of(decay, "gwb2dsp")
    return WeightedPartners(
        "gwb2dsp", ("bipartite",), "OTP", edgewise=False, weighting=weighting, sides=(1,)
    )


def esp(d: int | Iterable[int], *, type: PartnerType = "OTP") -> Term | tuple[Term, ...]:
    """Count the ties whose ends have exactly d shared partners.

    Args:
        d: 0 or more; or several such, for a term each.
        type: In a directed graph, the kind of partner, as for `gwesp`.

    Returns:
        The term, or several.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. The ends
        of each side of the triangle share one partner, and those of the last tie share none.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.esp([0, 1])
        >>> js.graph_statistics(graph, [term])
        {'esp0': 1.0, 'esp1': 3.0}
    """
    label, kinds = _name_and_kinds("esp", type, ONE_MODE)

    def make(name: str, count: int) -> Term:
        return CountedPartners(name, kinds, type, edgewise=True, d=count)

    return each_count(label, d, make)


def dsp(d: int | Iterable[int], *, type: PartnerType = "OTP") -> Term | tuple[Term, ...]:
    """Count the pairs of nodes with exactly d shared partners.

    Args:
        d: 0 or more; or several such, for a term each.
        type: In a directed graph, the kind of partner, as for `gwesp`.

    Returns:
        The term, or several.
    """
    label, kinds = _name_and_kinds("dsp", type, KINDS)

    def make(name: str, count: int) -> Term:
        return CountedPartners(name, kinds, type, edgewise=False, d=count)

    return each_count(label, d, make)


def transitiveties() -> Term:
    """Count the ties i → j with some path i → k → j.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return WeightedPartners(
        "transitiveties", ONE_MODE, "OTP", edgewise=True, weighting=_ANY_PARTNER
    )


def cyclicalties() -> Term:
    """Count the ties i → j with some path j → k → i.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return WeightedPartners("cyclicalties", ONE_MODE, "ITP", edgewise=True, weighting=_ANY_PARTNER)


def _name_and_kinds(name: str, type_: str, kinds: tuple[Kind, ...]) -> tuple[str, tuple[Kind, ...]]:
    """Check a type of partner. Any but the default joins the name, and needs a directed graph."""
    check_choice(f"The type of {name}", type_, get_args(PartnerType))
    if type_ == "OTP":
        return name, kinds
    return f"{name}.{type_}", ("directed",)
