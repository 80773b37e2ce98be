"""Terms of reciprocity and of shared partners."""

from typing import ClassVar, Literal, get_args

import jax.numpy as jnp
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import Kind, Scalar
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.geometric import as_decay, power, weights
from jaxsamp.graphs.terms.term import Structural, Term

PartnerType = Literal["OTP", "ITP", "OSP", "ISP"]

_ONE_MODE: tuple[Kind, ...] = ("undirected", "directed")


@pytree
class Mutual(Structural):
    reads_reverse: ClassVar[bool] = True

    def count(self, graph: Array, kind: Kind) -> Array:
        return stats.reciprocal_pairs(graph)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        return rising.reverse


@pytree
class Triangles(Structural):
    transitive: bool = static()
    cyclic: bool = static()

    def count(self, graph: Array, kind: Kind) -> Array:
        if kind == "undirected":
            return jnp.round(stats.transitive_triples(graph) / 6)
        transitive = stats.transitive_triples(graph) if self.transitive else 0
        cycles = (shared_partners(graph, "ITP") * graph).astype(float).sum() if self.cyclic else 0
        return transitive + jnp.round(cycles / 3)

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        types = ["OTP", "OSP", "ISP"] * self.transitive + ["ITP"] * self.cyclic
        types = ["OTP"] if rising.space.kind == "undirected" else types
        return jnp.asarray(sum(node_sets.count(_partners(rising, type_)) for type_ in types))


@pytree
class WeightedPartners(Structural):
    slows_with_density: ClassVar[bool] = True
    decay: Scalar
    type: str = static()
    edgewise: bool = static()

    def cost(self, space: GraphSpace) -> float:
        return 8 + space.num_nodes / 8

    def count(self, graph: Array, kind: Kind) -> Array:
        table = weights(self.decay, max(graph.shape))

        def total(type_: str) -> Array:
            shared = shared_partners(graph, type_).astype(jnp.int32)
            pairs = graph if self.edgewise else 1 - jnp.eye(len(shared), dtype=graph.dtype)
            return (table[shared] * pairs).sum()

        if kind == "directed":
            return total(self.type)
        return (total("OSP") + (total("ISP") if kind == "bipartite" else 0)) / 2

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        """The tie's own weight, and a rise for each pair that gains a partner through it."""
        x, z, kind = rising, falling, rising.space.kind

        def gains(others: Array, outgoing: bool, *anchors: Array) -> Array:
            def gain(lines: Array) -> Array:
                shared = (node_sets.count(lines & anchor) for anchor in anchors)
                return jnp.asarray(sum(power(self.decay, count) for count in shared))

            return z.sum_over(others, outgoing, gain)

        if not self.edgewise:
            if kind != "directed":
                return gains(x.in_j, True, z.out_i) + gains(x.out_i, False, z.in_j)
            if self.type in ("OTP", "ITP"):
                return gains(x.out_j, False, z.out_i) + gains(x.in_i, True, z.in_j)
            if self.type == "OSP":
                return 2 * gains(x.in_j, True, z.out_i)
            return 2 * gains(x.out_i, False, z.in_j)

        own = weights(self.decay, x.space.num_nodes)[node_sets.count(_partners(x, self.type))]
        if kind == "undirected":
            return own + gains(x.out_i & x.in_j, True, z.out_i, z.in_j)
        # Where the third node stands in the triangle, and which pair's partners are counted.
        at_i, at_j = (False, z.out_i), (True, z.in_j)
        closings: dict[str, list[tuple[str, bool, Array]]] = {
            "OTP": [("OSP", *at_i), ("ISP", *at_j)],
            "ITP": [("ITP", *at_i), ("ITP", *at_j)],
            "OSP": [("OTP", True, z.out_i), ("ISP", True, z.out_i)],
            "ISP": [("OTP", False, z.in_j), ("OSP", False, z.in_j)],
        }
        return own + sum(
            gains(_partners(x, type_), outgoing, anchor)
            for type_, outgoing, anchor in closings[self.type]
        )


def shared_partners(graph: Array, type_: str) -> Array:
    left, right = {"OSP": (graph, graph.T), "ISP": (graph.T, graph)}.get(type_, (graph, graph))
    shared = jnp.matmul(left, right, precision="highest")
    return shared.T if type_ == "ITP" else shared


def _partners(dyad: Dyad, type_: str) -> Array:
    at_i = dyad.out_i if type_ in ("OTP", "OSP") else dyad.in_i
    return at_i & (dyad.in_j if type_ in ("OTP", "ISP") else dyad.out_j)


def mutual() -> Term:
    """The number of pairs with an arc each way.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Mutual("mutual", ("directed",))


def triangle() -> Term:
    """The number of triangles; in a directed graph, `ttriple` plus `ctriple`.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("triangle", _ONE_MODE, True, True)


def ttriple() -> Term:
    """The number of transitive triples i → j, j → k, i → k.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("ttriple", ("directed",), True, False)


def ctriple() -> Term:
    """The number of cycles i → j → k → i.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Triangles("ctriple", ("directed",), False, True)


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
    return _weighted("gwesp", decay, type, _ONE_MODE)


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


def _weighted(name: str, decay: Scalar, type_: str, kinds: tuple[Kind, ...]) -> Term:
    check_choice(f"The type of {name}", type_, get_args(PartnerType))
    label, kinds = (name, kinds) if type_ == "OTP" else (f"{name}.{type_}", ("directed",))
    return WeightedPartners(label, kinds, as_decay(decay, name), type_, name == "gwesp")
