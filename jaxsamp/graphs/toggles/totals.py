"""A graph's statistics. Those of a large sparse one are added up tie by tie."""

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
_MOST_SPARSE_DENSITY = 1 / 32  # up to which adding up tie by tie is faster


def statistics_of(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    """Return the vector of the terms' statistics of one float32 matrix."""
    cubic = {
        place: term
        for place, term in enumerate(terms)
        if isinstance(term, Triangles | WeightedPartners)
    }
    cubic_terms = list(cubic.values())
    is_large = space.num_nodes > MOST_NODES_FOR_PRODUCTS and not jax.enable_x64.value
    if not (cubic and is_large and ChangeScores.of(cubic_terms).runs_alone):
        return _by_definition(terms, space, graph)

    cubic_values = _by_quicker_way(cubic_terms, space.outline(), graph)
    value_at = dict(zip(cubic, cubic_values, strict=True))
    for place, term in enumerate(terms):
        if place not in cubic:
            value_at[place] = term.statistic(graph, space)
    return jnp.stack([value_at[place].astype(float) for place in range(len(terms))])


def _by_definition(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    return jnp.stack([term.statistic(graph, space).astype(float) for term in terms])


@jax.custom_jvp
@one_at_a_time
def _by_quicker_way(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    is_sparse = graph.mean() < _MOST_SPARSE_DENSITY
    is_binary = ((graph == 0) | (graph == 1)).all()
    return cond(
        is_sparse & is_binary,
        lambda: _tie_by_tie(terms, space, graph),
        lambda: _by_definition(terms, space, graph),
    )


@_by_quicker_way.defjvp
def _slope_by_definition(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    return cast(tuple[Array, Array], jax.jvp(_by_definition, primals, tangents))


def _tie_by_tie(terms: Sequence[Term], space: GraphSpace, graph: Array) -> Array:
    """Return the statistics of terms that are 0 for the empty graph."""
    return above_empty(ChangeScores.of(terms), space, Graphs.of(graph != 0, space))


def above_empty(scores: ChangeScores, space: GraphSpace, graphs: Graphs) -> Array:
    """Return one graph's statistics less the empty graph's, in the order of `scores`.

    They are the sum of the change scores of its ties, as these are dropped one by one.
    """
    scores = scores.prepared_for_loop(space)
    num_rows = space.shape[0]
    num_terms = len(scores.order)
    zeros = jnp.zeros(num_terms, jnp.float32)

    def empty_row(i: Array, carry: tuple[LiveGraph, Array]) -> tuple[LiveGraph, Array]:
        def drop_first_tie(_: Array, carry: tuple[LiveGraph, Array]) -> tuple[LiveGraph, Array]:
            graph, row_total = carry

            def score_first_tie() -> tuple[Array, Array]:
                j = graph.rows.member(i, jnp.int32(0))
                return j, scores.at(graph, space, i, j)

            j, score = in_own_kernel(score_first_tie)
            return graph.flip(i, j, jnp.int32(-1)), row_total + score

        graph, row_totals = carry
        degree = graph.rows.degree(i)
        graph, row_total = fori_loop(jnp.int32(0), degree, drop_first_tie, (graph, zeros))
        return graph, with_line(row_totals, i, row_total)

    row_totals = jnp.zeros((num_rows, num_terms), jnp.float32)
    graph = LiveGraph.of(graphs, is_alone=True)
    _, row_totals = scores.loop(jnp.int32(num_rows), empty_row, (graph, row_totals))
    return row_totals.sum(0)
