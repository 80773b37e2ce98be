"""The triad census. The seven closed triads are counted, and the rest follow from the degrees."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.statistics.exact_sums import ExactSum, pairs_among
from jaxsamp.core.statistics.line_lists import (
    Ones,
    line_lists,
    returned_arcs,
    shared_ends,
)
from jaxsamp.core.statistics.statistic import (
    Axis,
    built_in,
)
from jaxsamp.core.typed_jax import map_over
from jaxsamp.stats.matrix_algebra import product, without_diagonal

__all__ = ["triad_census"]

TRIADS = (
    *("003", "012", "102", "021D", "021U", "021C", "111D", "111U"),
    *("030T", "030C", "201", "120D", "120U", "120C", "210", "300"),
)
# The sorts of tie that a node has: one-way arcs that it sends and receives, and two-way ones.
_OUT, _IN, _MUTUAL = range(3)


class _ClosedTriad(NamedTuple):
    """A tie from i to j, and the ties of each to a third node."""

    tie: int
    of_i: int
    of_j: int
    unordered: bool  # only i < j is counted
    times_found: int


_CLOSED = {
    "030T": _ClosedTriad(_OUT, _OUT, _OUT, False, 1),
    "030C": _ClosedTriad(_OUT, _IN, _OUT, False, 3),
    "120D": _ClosedTriad(_MUTUAL, _IN, _IN, True, 1),
    "120U": _ClosedTriad(_MUTUAL, _OUT, _OUT, True, 1),
    "120C": _ClosedTriad(_MUTUAL, _OUT, _IN, False, 1),
    "210": _ClosedTriad(_OUT, _MUTUAL, _MUTUAL, False, 1),
    "300": _ClosedTriad(_MUTUAL, _MUTUAL, _MUTUAL, True, 3),
}
# How often the pattern of each open triad lies inside each fuller triad.
_INSIDE = {
    "021D": {"030T": 1, "120D": 1},
    "021U": {"030T": 1, "120U": 1},
    "021C": {"030T": 1, "030C": 3, "120C": 1},
    "111D": {"120D": 2, "120C": 1, "210": 1},
    "111U": {"120U": 2, "120C": 1, "210": 1},
    "201": {"210": 1, "300": 3},
    "012": {name: int(name[1]) for name in TRIADS[3:]},
    "102": {name: int(name[0]) for name in TRIADS[3:]},
    "003": dict.fromkeys(TRIADS[1:], 1),
}


def _complete_census(degrees: Array, found: ExactSum, num_nodes: Array) -> ExactSum:
    """Count all 16 triads, from (3, node) degrees and how often each closed triad was found.

    An open triad's count is that of its pattern of ties, less those inside fuller triads.
    """
    sent, received, mutual = degrees.astype(jnp.int32)
    nodes = jnp.arange(len(sent), dtype=jnp.int32)
    patterns = {
        "021D": pairs_among(sent),
        "021U": pairs_among(received),
        "021C": ExactSum.of_products(sent, received),
        "111D": ExactSum.of_products(mutual, received),
        "111U": ExactSum.of_products(mutual, sent),
        "201": pairs_among(mutual),
        "012": ExactSum.of_products(sent.sum(), num_nodes - 2),
        "102": ExactSum.of_products(mutual.sum() // 2, num_nodes - 2),
        "003": pairs_among(nodes * (nodes < num_nodes)),
    }
    closed = found.divided(np.array([triad.times_found for triad in _CLOSED.values()]))
    counts = jax.tree.map(lambda xs, *ys: jnp.r_[xs, jnp.stack(ys)], closed, *patterns.values())
    weights = dict(zip([*_CLOSED, *patterns], np.eye(len(TRIADS), dtype=int), strict=True))
    for name, fuller in _INSIDE.items():
        weights[name] = weights[name] - sum(times * weights[x] for x, times in fuller.items())
    return ExactSum(*counts).combined(np.array([weights[name] for name in TRIADS]))


def _triad_census_of_list(ones: Ones) -> ExactSum:
    """List the ties again, with a line for each node and sort of tie, and intersect those lines."""
    arcs = ones.as_graph(0, ordered=True)
    size = len(arcs.sums) - 1
    returned = returned_arcs(arcs)
    sorts = jnp.where(returned, _MUTUAL, _OUT)
    nowhere = 3 * size
    sent = jnp.where(arcs.real, sorts * size + arcs.lines, nowhere)
    received = jnp.where(arcs.real & ~returned, _IN * size + arcs.ends, nowhere)
    lines = jnp.r_[sent, received]
    ends = jnp.r_[arcs.ends, arcs.lines]
    ties = line_lists(lines, ends, (nowhere + 1, size + 1), ordered=True)

    def count(triad: Array) -> ExactSum:
        tie, of_i, of_j, unordered, _ = triad
        wanted = arcs.real & (sorts == tie) & ((unordered == 0) | (arcs.lines < arcs.ends))
        lines_of_i = jnp.where(wanted, of_i * size + arcs.lines, nowhere)
        lines_of_j = jnp.where(wanted, of_j * size + arcs.ends, nowhere)
        return shared_ends(ties, lines_of_i, lines_of_j)

    found = map_over(count, np.array(list(_CLOSED.values()), np.int32))
    return _complete_census(ties.sums[:-1].reshape(3, size), found, ones.shape[0])


@built_in(list_form=_triad_census_of_list, axes=(Axis("triad", TRIADS),), needs_square=True)
def triad_census(matrix: Array, *, shape: Array) -> ExactSum:
    """Count the sets of three nodes in each of the 16 forms that their arcs can take.

    Source: Holland and Leinhardt, Sociological Methodology 7 (1976), 1–45.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The counts of 003, 012, 102, 021D, 021U, 021C, 111D, 111U, 030T, 030C, 201, 120D, 120U,
        120C, 210 and 300.
    """
    arcs = without_diagonal(matrix)
    mutual = arcs * arcs.T
    ties = arcs - mutual, arcs.T - mutual, mutual

    def count(triad: _ClosedTriad) -> ExactSum:
        pairs = jnp.triu(ties[triad.tie]) if triad.unordered else ties[triad.tie]
        third_nodes = product(ties[triad.of_i], ties[triad.of_j].T)
        return ExactSum.of_products(pairs, third_nodes)

    found = jax.tree.map(lambda *xs: jnp.stack(xs), *map(count, _CLOSED.values()))
    degrees = jnp.stack([each.sum(1) for each in ties])
    return _complete_census(degrees, found, shape[0])
