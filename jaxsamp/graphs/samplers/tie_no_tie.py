"""A tie/no-tie Metropolis sampler for ERGMs, whose work follows the ties and not the dyads.

The chains visit the nodes together, but each picks its own partner j for node i: one of i's
neighbours, to drop; any node, to add; or a neighbour's neighbour, to toggle. The last kind of move
is undone through the same middle node, so its proposal ratio is just that of i's degrees.

It varies the tie/no-tie proposal of Morris, Handcock and Hunter, "Specification of exponential-
family random graph models: terms and computational aspects", Journal of Statistical Software 24(4)
(2008).
"""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import as_uniform
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.samplers.dynamics import Coins
from jaxsamp.graphs.samplers.gibbs import MOST_NODES_FOR_DENSE, Gibbs
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad, Graphs
from jaxsamp.graphs.terms.triads import OfPartners, Triangles

_Toggle = tuple[Array, Array, Array]  # j, whether it is tied, and the ratio: 0 for a void move

_ROUNDS = 2  # of two proposals, at each node in a sweep; more only toggle the same dyads again
_GATHERS = 12  # the cost of a proposal, apart from its change score


@pytree
class TieNoTie(Gibbs):
    state_words: ClassVar[int] = 2**18  # its many small steps need more lanes to pay for them

    @property
    def cost(self) -> float:
        return self.space.shape[0] * 2 * _ROUNDS * (_GATHERS + self.cost_of_update)

    @property
    def affords_dense_graphs(self) -> bool:
        return self.space.num_nodes <= MOST_NODES_FOR_DENSE

    def sweep(self, coins: Coins, *states: Graphs) -> tuple[Graphs, ...]:
        baseline = self.baseline()
        triadic = any(isinstance(term, Triangles | OfPartners) for term in self.terms)
        second = self._close if triadic and self.space.kind != "bipartite" else self._tie_or_not

        def visit_node(i: Array, graphs: Graphs) -> Graphs:
            def two_steps(row: Array, words: Array) -> tuple[Array, None]:
                for propose, own in zip((self._tie_or_not, second), words, strict=True):
                    j, tied, ratio = propose(graphs, i, row, own)
                    (score,) = self.scores(Dyad(self.space, graphs, row, i, j))
                    score += baseline.at[i, j].get(mode="promise_in_bounds")
                    uniform = as_uniform(own[2])
                    accept = (ratio > 0) & (jnp.log(uniform / ratio) <= score * (1 - 2 * tied))
                    row ^= node_sets.only(node_sets.computed_once(jnp.where(accept, j, -1)), row)
                return row, None

            words = coins(i, (_ROUNDS, 2, 3))  # (round, proposal, word, chain)
            row, _ = lax.scan(two_steps, node_sets.row_of(graphs.rows, i), words)
            return graphs.with_row(i, row)

        return (fori_loop(jnp.int32(0), jnp.int32(len(baseline)), visit_node, *states),)

    def _tie_or_not(self, graphs: Graphs, i: Array, row: Array, words: Array) -> _Toggle:
        size, degree, adding = self.space.shape[1], node_sets.count(row), (words[1] & 1) > 0
        anyone = _below(words[0], jnp.full_like(degree, size))
        j = node_sets.computed_once(jnp.where(adding, anyone, _any_member(row, degree, words[0])))
        tied = node_sets.contains(row, j)
        return j, tied, jnp.where(adding, size / (degree + 1), degree / size) * (adding != tied)

    def _close(self, graphs: Graphs, i: Array, row: Array, words: Array) -> _Toggle:
        degree = node_sets.count(row)
        middle = _any_member(row, degree, words[0])
        beyond = node_sets.row_of(graphs.rows, middle) & ~node_sets.only(i, row)
        choices = node_sets.count(beyond)
        j = _any_member(beyond, choices, words[1])
        tied, exists = node_sets.contains(row, j), (choices > 0) & (middle != i) & (j != middle)
        return j, tied, degree / jnp.maximum(degree + 1 - 2 * tied, 1) * exists


def _any_member(nodes: Array, size: Array, words: Array) -> Array:
    return node_sets.member(nodes, node_sets.computed_once(_below(words, size)))


def _below(words: Array, limit: Array) -> Array:
    return lax.mulhi(words, limit.astype(jnp.uint32)).astype(jnp.int32)
