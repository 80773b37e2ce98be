"""A graph's statistics. Those of a large sparse one are added up tie by tie."""

import functools
from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import PyTree
from jaxsamp.core.typed_jax import cond, fori_loop, in_own_kernel, one_at_a_time, with_line
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.shared_partners import WeightedPartners
from jaxsamp.graphs.terms.term import Term
from jaxsamp.graphs.terms.triads import Triangles
from jaxsamp.graphs.toggles.change_scores import ChangeScores
from jaxsamp.graphs.toggles.live_graph import LiveGraph

MOST_NODES_FOR_PRODUCTS = 384  # of matrices, which take cubic time
_SPARSE = 1 / 32  # the density up to which adding up is faster


def statistics_of(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    places = [k for k, term in enumerate(terms) if isinstance(term, Triangles | WeightedPartners)]
    cubic = [terms[place] for place in places]
    is_large = space.num_nodes > MOST_NODES_FOR_PRODUCTS and not jax.enable_x64.value
    if not (cubic and is_large and ChangeScores.of(cubic).runs_alone):
        return _by_definition(terms, space, graph)
    found = dict(zip(places, _by_quicker_way(cubic, space.outline(), graph), strict=True))
    values = [found[k] if k in found else x.statistic(graph, space) for k, x in enumerate(terms)]
    return jnp.stack([value.astype(float) for value in values])


def _by_definition(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    return jnp.stack([term.statistic(graph, space).astype(float) for term in terms])


@jax.custom_jvp
@one_at_a_time
def _by_quicker_way(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    is_sparse = (graph.mean() < _SPARSE) & ((graph == 0) | (graph == 1)).all()
    ways = (functools.partial(way, terms, space, graph) for way in (_tie_by_tie, _by_definition))
    return cond(is_sparse, *ways)


@_by_quicker_way.defjvp
def _slope_by_definition(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    return cast(tuple[Array, Array], jax.jvp(_by_definition, primals, tangents))


def _tie_by_tie(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    """These terms are 0 for the empty graph."""
    return above_empty(ChangeScores.of(terms), space, Graphs.of(graph != 0, space))


def above_empty(scores: ChangeScores, space: GraphSpace, graphs: Graphs) -> Array:
    """What one graph's statistics lose as its ties are taken away, in the scores' own order."""
    scores = scores.prepared_for_loop(space)
    rows = space.shape[0]
    nothing = jnp.zeros(len(scores.order), jnp.float32)

    def empty_row(i: Array, carry: tuple[LiveGraph, Array]) -> tuple[LiveGraph, Array]:
        def drop(_: Array, carry: tuple[LiveGraph, Array]) -> tuple[LiveGraph, Array]:
            def score() -> tuple[Array, Array]:
                j = carry[0].rows.member(i, jnp.int32(0))
                return j, scores.at(carry[0], space, i, j)

            j, lost = in_own_kernel(score)
            return carry[0].flip(i, j, jnp.int32(-1)), carry[1] + lost

        graph, lost = fori_loop(jnp.int32(0), carry[0].rows.degree(i), drop, (carry[0], nothing))
        return graph, with_line(carry[1], i, lost)

    by_row = jnp.zeros((rows, len(nothing)), jnp.float32)
    start = LiveGraph.of(graphs, True), by_row
    return scores.loop(jnp.int32(rows), empty_row, start)[1].sum(0)
