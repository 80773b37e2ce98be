"""A tie/no-tie Metropolis sampler for ERGMs, whose work follows the ties and not the dyads.

The chains visit the nodes together, but each picks its own partner j for node i: one of i's
neighbours, to drop; any node, to add; or a neighbour's neighbour, to toggle. The last kind of move
is undone through the same middle node, so its proposal ratio is just that of i's degrees.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.tracing import pytree
from jaxsamp.graphs import bits
from jaxsamp.graphs.dyad import Dyad, Graphs
from jaxsamp.graphs.dynamics import Coins
from jaxsamp.graphs.gibbs import Gibbs
from jaxsamp.graphs.triads import Triangles, WeightedPartners

_PROPOSALS = 8  # at each node in a sweep
_GATHERS = 12  # the cost of a proposal, apart from its change score


@pytree
class TieNoTie(Gibbs):
    @property
    def cost(self) -> float:
        return self.space.shape[0] * _PROPOSALS * (_GATHERS + self.cost_of_update)

    def sweep(self, coins: Coins, *states: Graphs) -> tuple[Graphs, ...]:
        baseline = self.baseline()

        def visit_node(i: Array, graphs: Graphs) -> Graphs:
            def step(row: Array, words: Array) -> tuple[Array, None]:
                j, log_ratio = self._propose(graphs, i, row, words)
                (score,) = self.scores(Dyad(self.space, graphs, row, i, j))
                score += baseline.at[i, j].get(mode="promise_in_bounds")
                log_ratio += jnp.where(bits.contains(row, j), -score, score)
                accept = jnp.log((words[2].astype(jnp.float32) + 0.5) / 2.0**32) <= log_ratio
                return row ^ bits.only(bits.once(jnp.where(accept, j, -1)), row), None

            row = lax.scan(step, bits.row_of(graphs.rows, i), coins(i, (_PROPOSALS, 3)))[0]
            return graphs.with_row(i, row)

        return (lax.fori_loop(jnp.int32(0), jnp.int32(len(baseline)), visit_node, *states),)

    def _propose(self, graphs: Graphs, i: Array, row: Array, words: Array) -> tuple[Array, Array]:
        """A partner, and the log proposal ratio, which is −inf where the move is void."""
        size, degree = self.space.shape[1], bits.count(row)
        adding, closing = (words[0] & 1) > 0, (words[0] & 2) > 0  # `_below` reads the high bits
        neighbour = bits.member(row, bits.once(_below(words[0], degree)))
        j = jnp.where(adding, _below(words[1], jnp.full_like(degree, size)), neighbour)
        valid = adding | (degree > 0)
        ratio = jnp.where(adding, size / (degree + 1), degree / size)
        triadic = any(isinstance(term, Triangles | WeightedPartners) for term in self.terms)
        if triadic and self.space.kind != "bipartite":
            beyond = bits.row_of(graphs.rows, neighbour) & ~bits.only(i, row)
            choices = bits.count(beyond)
            far = bits.member(beyond, bits.once(_below(words[1], choices)))
            exists = (degree > 0) & (choices > 0) & (neighbour != i) & (far != neighbour)
            j, valid = jnp.where(closing, far, j), jnp.where(closing, exists, valid)
        else:
            closing &= False
        j = bits.once(jnp.where(valid, j, 0))
        tied = bits.contains(row, j)
        ratio = jnp.where(closing, degree / (degree + 1 - 2 * tied), ratio * ~(adding & tied))
        return j, jnp.where(valid, jnp.log(ratio.astype(jnp.float32)), -jnp.inf)


def _below(words: Array, limit: Array) -> Array:
    return lax.mulhi(words, limit.astype(jnp.uint32)).astype(jnp.int32)
