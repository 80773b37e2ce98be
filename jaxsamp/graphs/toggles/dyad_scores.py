"""Change scores at listed dyads, and the differences of statistics that they add up to."""

import itertools
import math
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
    """Some of the dyads at a time: their two ends, and their (dyad, term) change scores.

    With `toggling`, each dyad is toggled once it has been scored.
    """
    terms, is_dependent = as_numpy(terms), [not isinstance(x, Independent) for x in terms]
    dependent = on_device(ChangeScores.of(list(itertools.compress(terms, is_dependent))))
    graphs = Graphs.of(graph, space)
    rows, cols = space.shape
    room = max(min(next_power_of_two(math.prod(space.shape)), _MOST_AT_ONCE), cols)
    for first in range(0, rows, room // cols):
        i, j = np.nonzero(dyads[first : first + room // cols])
        i, scores = i + first, np.empty((len(i), len(terms)), order="F")
        if any(is_dependent) and len(i):
            ends = pad_to(np.stack([i, j], 1).astype(np.int32), (room, 2))
            listed = ends, np.int32(len(i)), np.int32(toggling)
            graphs, found = _score_in_turn(dependent, space.outline(), graphs, *listed)
            scores[:, is_dependent] = np.asarray(found)[: len(i)]
        for place, term in enumerate(terms):
            if isinstance(term, Independent):
                scores[:, place] = term.amount(i, j, space)
        yield i, j, scores


def difference(terms: Sequence[Term], space: GraphSpace, graph: Bools, other: Bools) -> Floats:
    """The statistics of `other`, less those of `graph`."""
    changes = scores_at(terms, space, graph, (graph ^ other) & space.dyads, toggling=True)
    return np.asarray(sum(np.where(other[i, j], 1, -1) @ scores for i, j, scores in changes))


@program
def _score_in_turn(
    scores: ChangeScores,
    space: GraphSpace,
    graphs: Graphs,
    ends: AnyArray,
    count: Scalar,
    toggling: Scalar,
) -> tuple[Graphs, Array]:
    scores = scores.prepared_for_loop(space)

    def score(number: Array, carry: tuple[LiveGraph, Array]) -> tuple[LiveGraph, Array]:
        graph, found = carry
        i, j = line_at(jnp.asarray(ends), number)
        own, gain = in_own_kernel(
            lambda: (scores.at(graph, space, i, j), graph.gain(i, j) * toggling)
        )
        return graph.flip(i, j, gain), with_line(found, number, own)

    nothing = jnp.zeros((len(ends), len(scores.order)), jnp.float32)
    start = LiveGraph.of(graphs, scores.runs_alone), nothing
    graph, found = scores.loop(count, score, start)
    return graph.packed(space), found
