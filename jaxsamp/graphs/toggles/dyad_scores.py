"""Change scores at listed dyads, and the differences of statistics that they add up to."""

import itertools
from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Bools, Floats, Ints, Scalar
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.padding import next_power_of_two, pad_to
from jaxsamp.core.tracing import as_numpy, on_device
from jaxsamp.core.typed_jax import in_own_kernel, line_at, with_line
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Independent, Term
from jaxsamp.graphs.toggles.change_scores import ChangeScores
from jaxsamp.graphs.toggles.live_graph import LiveGraph

_MOST_AT_ONCE = 2**17  # dyads


def scores_at(
    terms: Sequence[Term],
    space: GraphSpace,
    graph: Bools,
    dyads: AnyArray,
    *,
    toggling: bool = False,
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield, for some of the `dyads` at a time, their two ends and their (dyad, term) scores.

    With `toggling`, each dyad is toggled once it has been scored.
    """
    terms = as_numpy(terms)
    is_dependent = [not isinstance(term, Independent) for term in terms]
    dependent_terms = list(itertools.compress(terms, is_dependent))
    dependent = on_device(ChangeScores.of(dependent_terms))
    graphs = Graphs.of(graph, space)
    rows, cols = space.shape
    batch_size = max(min(next_power_of_two(rows * cols), _MOST_AT_ONCE), cols)
    for i, j in _in_batches(np.asarray(dyads), batch_size):
        num_dyads = len(i)
        scores = np.empty((num_dyads, len(terms)), order="F")
        if dependent_terms and num_dyads:
            ends = pad_to(np.stack([i, j], 1).astype(np.int32), (batch_size, 2))
            graphs, padded_scores = _score_in_turn(
                dependent, space.outline(), graphs, ends, np.int32(num_dyads), np.int32(toggling)
            )
            scores[:, is_dependent] = np.asarray(padded_scores)[:num_dyads]
        for place, term in enumerate(terms):
            if isinstance(term, Independent):
                scores[:, place] = term.amount(i, j, space)
        yield i, j, scores


def difference(terms: Sequence[Term], space: GraphSpace, graph: Bools, other: Bools) -> Floats:
    """Return the statistics of `other`, less those of `graph`."""
    differing = (graph ^ other) & space.dyads
    total = np.zeros(len(terms))
    for i, j, scores in scores_at(terms, space, graph, differing, toggling=True):
        gains = np.where(other[i, j], 1, -1)
        total += gains @ scores
    return total


def _in_batches(dyads: Bools, batch_size: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the ends of the dyads, of as many whole rows at a time as fit in a batch."""
    before_row = np.append(0, np.count_nonzero(dyads, axis=1).cumsum())
    first_row = 0
    while first_row < len(dyads):
        stop = int(np.searchsorted(before_row, before_row[first_row] + batch_size, "right")) - 1
        i, j = np.nonzero(dyads[first_row:stop])
        yield i + first_row, j
        first_row = stop


@program
def _score_in_turn(
    scores: ChangeScores,
    space: GraphSpace,
    graphs: Graphs,
    ends: AnyArray,
    count: Scalar,
    toggling: Scalar,
) -> tuple[Graphs, Array]:
    """Score the first `count` dyads in `ends`. Returns the graph as it is left, and the scores."""
    scores = scores.prepared_for_loop(space)

    def score_dyad(number: Array, carry: tuple[LiveGraph, Array]) -> tuple[LiveGraph, Array]:
        graph, table = carry
        i, j = line_at(jnp.asarray(ends), number)

        def read_graph() -> tuple[Array, Array]:
            return scores.at(graph, space, i, j), graph.gain(i, j) * toggling

        score, gain = in_own_kernel(read_graph)
        return graph.flip(i, j, gain), with_line(table, number, score)

    table = jnp.zeros((len(ends), len(scores.order)), jnp.float32)
    graph = LiveGraph.of(graphs, scores.runs_alone)
    graph, table = scores.loop(count, score_dyad, (graph, table))
    return graph.packed(space), table
