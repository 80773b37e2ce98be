"""Proposals: which dyads to toggle, and the ratio of the chances of going back and of going.

The first varies the tie/no-tie proposal of Morris, Handcock and Hunter, "Specification of
exponential-family random graph models: terms and computational aspects", Journal of Statistical
Software 24(4) (2008). Those that keep the degrees are the alternating rectangles and compact
hexagons of Rao, Jana and Bandyopadhyay, "A Markov chain Monte Carlo method for generating random
(0, 1)-matrices with given marginals", Sankhyā A 58 (1996), 225–242.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.typed_jax import cond
from jaxsamp.graphs.toggles.live_graph import LiveGraph
from jaxsamp.graphs.toggles.partners import Partners


class Toggle(NamedTuple):
    """Of the dyad from the given node to j."""

    j: Array
    ratio: Array  # 0 for a void move


class Cycle(NamedTuple):
    """Ties and their absences in turn."""

    tails: Array
    heads: Array
    ratio: Array


Move = Callable[[LiveGraph, Partners, Array, Array], Toggle]  # given a node and two random words


def tie_or_not(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Toggle:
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
    return Toggle(j, ratio * (is_adding != graph.rows.has(i, j)))


def close_triad(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Toggle:
    """Toggle the tie to a neighbour's neighbour. It is undone through the same middle node."""
    degree = graph.rows.degree(i)

    def go_on() -> Toggle:
        middle = graph.neighbour(graph.rows, i, words[0])
        j = graph.neighbour(graph.rows, middle, words[1])
        exists = graph.rows.has(middle, j) & (j != i) & (j != middle) & (middle != i)
        after = jnp.maximum(degree + 1 - 2 * graph.rows.has(i, j), 1)
        return Toggle(j, (degree / after * exists).astype(jnp.float32))

    return cond(degree > 0, go_on, lambda: Toggle(i, jnp.float32(0)))


def reciprocate(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Toggle:
    """Toggle the answer to an arc. Half are void, or a lone arc's answer would only alternate."""
    j = graph.neighbour(graph.incoming, i, words[0])
    exists = graph.incoming.has(i, j) & (j != i) & (words[1] & 1 > 0)
    return Toggle(j, exists.astype(jnp.float32))


def rectangle(graph: LiveGraph, partners: Partners, i: Array, words: Array) -> Cycle:
    """From i → j and k → m to i → m and k → j, where m is a likely partner of i."""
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
    """Reverse i → j → k → i, which rectangles alone cannot always do."""
    rows = graph.rows
    j = graph.neighbour(rows, i, words[0])
    k = graph.neighbour(rows, j, words[1])
    one_way = (rows.has(a, b) & ~rows.has(b, a) for a, b in ((i, j), (j, k), (k, i)))
    ratio = jnp.where(
        functools.reduce(jnp.logical_and, one_way), rows.degree(j) / rows.degree(k), 0
    )
    return Cycle(
        jnp.stack([i, j, k, j, k, i]), jnp.stack([j, k, i, i, j, k]), ratio.astype(jnp.float32)
    )
