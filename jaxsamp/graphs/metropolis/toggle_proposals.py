"""Proposals: which dyads to toggle, and the proposal ratio q(y' → y) / q(y → y').

A ratio of 0 marks a proposal that cannot be carried out, and is always rejected. No proposal may
be certain both to be made and to be undone: a chain could then be periodic, and the pilot, which
looks only after even numbers of sweeps, would not see it.

`tie_or_no_tie` varies the proposal of Morris, Handcock and Hunter, "Specification of
exponential-family random graph models: terms and computational aspects", Journal of Statistical
Software 24(4) (2008). Those that keep the degrees are the alternating rectangles and compact
hexagons of Rao, Jana and Bandyopadhyay, "A Markov chain Monte Carlo method for generating random
(0, 1)-matrices with given marginals", Sankhyā A 58 (1996), 225–242.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Kind
from jaxsamp.core.typed_jax import cond, in_own_kernel, map_leaves
from jaxsamp.graphs.metropolis.partners import Partners
from jaxsamp.graphs.terms.term import Dependent
from jaxsamp.graphs.terms.triads import Mutual
from jaxsamp.graphs.toggles.lines import entry, has_bit
from jaxsamp.graphs.toggles.live_graph import LiveGraph

T = TypeVar("T")


class Toggle(NamedTuple):
    """A proposal to toggle the dyad from a given node to j."""

    j: Array
    ratio: Array


class Cycle(NamedTuple):
    """A proposal to toggle the dyads `tails[k] → heads[k]`, of which half are ties."""

    tails: Array
    heads: Array
    ratio: Array


# Each takes the graph, the likely partners, a node and some random words.
ToggleProposal = Callable[[LiveGraph, Partners, Array, Array], Toggle]
CycleProposal = Callable[[LiveGraph, Partners, Array, Array], Cycle]


def tie_or_no_tie(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Toggle:
    """Add a tie to a likely partner, or drop one of the node's ties."""
    degree = graph.rows.degree(i)
    is_adding = words[1] & 1 > 0
    j = cond(
        is_adding,
        lambda: partners.draw(i, words[0]),
        lambda: graph.neighbour(graph.rows, i, words[0]),
    )
    chance = partners.chance(i, j)
    ratio = jnp.where(is_adding, 1 / ((degree + 1) * chance), degree * chance)
    is_possible = is_adding != graph.rows.has(i, j)
    return Toggle(j, ratio * is_possible)


def close_triad(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Toggle:
    """Toggle the tie to a neighbour's neighbour. It is undone through the same middle node."""
    degree = graph.rows.degree(i)

    def through_a_neighbour() -> Toggle:
        middle = graph.neighbour(graph.rows, i, words[0])
        j = graph.neighbour(graph.rows, middle, words[1])
        is_two_path = graph.rows.has(middle, j) & (j != i) & (j != middle) & (middle != i)
        degree_after = jnp.maximum(degree + 1 - 2 * graph.rows.has(i, j), 1)
        ratio = degree / degree_after * is_two_path
        return Toggle(j, ratio.astype(jnp.float32))

    return cond(degree > 0, through_a_neighbour, lambda: Toggle(i, jnp.float32(0)))


def reciprocate(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Toggle:
    """Toggle the reverse of an arc into i.

    Half of these proposals are void, or the reverse of a lone arc would only alternate.
    """
    j = graph.neighbour(graph.incoming, i, words[0])
    is_possible = graph.incoming.has(i, j) & (j != i) & (words[1] & 1 > 0)
    return Toggle(j, is_possible.astype(jnp.float32))


def rectangle(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Cycle:
    """Replace i → j and k → m by i → m and k → j, where m is a likely partner of i."""
    rows = graph.rows
    cols = graph.incoming
    j = graph.neighbour(rows, i, words[0])
    m = partners.draw(i, words[1])
    k = graph.neighbour(cols, m, words[2])
    alternates = rows.has(i, j) & ~rows.has(i, m) & rows.has(k, m) & ~rows.has(k, j)
    back = partners.chance(i, j) * cols.degree(m)
    forth = partners.chance(i, m) * cols.degree(j)
    ratio = jnp.where(alternates, back / forth, 0)
    return Cycle(jnp.stack([i, k, i, k]), jnp.stack([j, m, m, j]), ratio)


def hexagon(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Cycle:
    """Reverse i → j → k → i, which rectangles alone cannot always do.

    If the three nodes send no other arcs, their triangle is found every time. Half of those
    proposals are void, or its direction would only alternate.
    """
    rows = graph.rows

    def is_one_way(tail: Array, head: Array) -> Array:
        return rows.has(tail, head) & ~rows.has(head, tail)

    j = graph.neighbour(rows, i, words[0])
    k = graph.neighbour(rows, j, words[1])
    alternates = is_one_way(i, j) & is_one_way(j, k) & is_one_way(k, i)
    has_choice = (rows.degree(i) > 1) | (rows.degree(j) > 1) | (rows.degree(k) > 1)
    is_possible = alternates & (has_choice | (words[2] & 1 > 0))
    ratio = jnp.where(is_possible, rows.degree(j) / rows.degree(k), 0)
    tails = jnp.stack([i, j, k, j, k, i])
    heads = jnp.stack([j, k, i, i, j, k])
    return Cycle(tails, heads, ratio.astype(jnp.float32))


def proposals_in_turn(terms: Sequence[Dependent], kind: Kind) -> list[ToggleProposal]:
    """Choose the proposal for each of the four steps at a node, to suit the model's terms."""
    in_turn: list[ToggleProposal] = [tie_or_no_tie] * 4
    if kind != "bipartite" and any(term.closes_triads for term in terms):
        in_turn[1] = close_triad
        in_turn[3] = close_triad
    if any(isinstance(term, Mutual) for term in terms):
        in_turn[3] = reciprocate
    return in_turn


def propose_toggle(
    graph: LiveGraph,
    partners: Partners,
    free: AnyArray,
    i: Array,
    turn: Array,
    words: Array,
    *,
    in_turn: Sequence[ToggleProposal],
) -> Toggle:
    """Make the proposal whose turn it is at node i. It is void unless its dyad is `free`."""
    distinct = list(dict.fromkeys(in_turn))
    branches = [functools.partial(proposal, graph, partners, i, words) for proposal in distinct]
    branch_of_turn = jnp.array([distinct.index(proposal) for proposal in in_turn], jnp.int32)
    j, ratio = _take_branch(graph, entry(branch_of_turn, turn), branches)
    return Toggle(j, ratio * has_bit(jnp.asarray(free), i, j))


def propose_cycle(
    graph: LiveGraph,
    partners: Partners,
    free: AnyArray,
    i: Array,
    turn: Array,
    words: Array,
    *,
    is_directed: bool,
) -> tuple[Cycle, Array]:
    """Propose a rectangle through node i, or on a digraph's first turn a hexagon.

    Returns the cycle, padded to the longest that the graph can have, and its true length. A void
    proposal has length 0.
    """
    max_length = 6 if is_directed else 4

    def padded(proposal: CycleProposal) -> tuple[Cycle, Array]:
        tails, heads, ratio = proposal(graph, partners, i, words)
        for tail, head in zip(tails, heads, strict=True):
            ratio *= has_bit(jnp.asarray(free), tail, head)
        padding = (0, max_length - len(tails))
        cycle = Cycle(jnp.pad(tails, padding), jnp.pad(heads, padding), ratio)
        return cycle, jnp.int32(len(tails)) * (ratio > 0)

    if not is_directed:
        return in_own_kernel(lambda: padded(rectangle))
    branch = (turn == 0).astype(jnp.int32)
    return _take_branch(graph, branch, [lambda: padded(rectangle), lambda: padded(hexagon)])


def _take_branch(graph: LiveGraph, number: Array, branches: Sequence[Callable[[], T]]) -> T:
    if graph.is_alone:
        return cast(T, lax.switch(number, branches))
    # A batch works out every branch, since a real one would wait for the host.
    results = [branch() for branch in branches]
    return map_leaves(lambda *leaves: lax.select_n(number, *leaves), *results)
