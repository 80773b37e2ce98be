"""An ERGM's single-dyad Gibbs sampler (section 2.1), and the two chains that bound it (2.2).

All chains visit the dyads in one order, a node's row at a time, each with its own coins.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.streams import lower_half
from jaxsamp.core.tracing import pytree
from jaxsamp.graphs import bits
from jaxsamp.graphs.dyad import Dyad, Graphs
from jaxsamp.graphs.dynamics import Coins, Dynamics
from jaxsamp.graphs.term import Dependent, Independent, Term


@pytree
class Gibbs(Dynamics):
    terms: tuple[Term, ...]
    coef: Array

    @property
    def cost(self) -> float:
        return math.prod(self._partners().shape) * self.cost_of_update

    @property
    def cost_of_update(self) -> float:
        return 1 + sum(t.cost(self.space) for t in self.terms if isinstance(t, Dependent))

    def encode(self, matrix: Array) -> Graphs:
        return Graphs.of(matrix, self.space)

    def decode(self, state: Graphs) -> bits.PackedRows:
        return bits.PackedRows(jnp.moveaxis(state.rows, -1, 0), self.space.shape[1])

    def summaries(self, matrix: Array) -> Array:
        return jnp.stack([term.statistic(matrix, self.space) for term in self.terms])

    def sweep(self, coins: Coins, *states: Graphs) -> tuple[Graphs, ...]:
        partners = jnp.asarray(self._partners())
        baseline = jnp.take_along_axis(self.baseline(), partners, 1)

        def visit_node(i: Array, states: tuple[Graphs, ...]) -> tuple[Graphs, ...]:
            # A tie is made if its change score beats a logistic threshold, of all 32 bits.
            words = coins(i, partners.shape[1:])
            uniform, sign = lower_half(words), jnp.where(words & 1, np.float32(1), np.float32(-1))
            thresholds = sign * jnp.log(uniform / (1 - uniform)) - baseline[i][:, None]

            def visit_dyad(rows: list[Array], turn: tuple[Array, Array]) -> tuple[Any, None]:
                j, threshold = turn
                dyads = [Dyad(self.space, *each, i, j) for each in zip(states, rows, strict=True)]
                scores = zip(rows, self.scores(*dyads), strict=True)
                return [bits.assign(row, j, threshold < score) for row, score in scores], None

            rows = [bits.row_of(state.rows, i) for state in states]
            rows = lax.scan(visit_dyad, rows, (partners[i], thresholds))[0]
            return tuple(state.with_row(i, row) for state, row in zip(states, rows, strict=True))

        return lax.fori_loop(jnp.int32(0), jnp.int32(len(partners)), visit_node, states)

    def baseline(self) -> Array:
        """Each dyad's log-odds from the independent terms; infinite if it is held."""
        total = jnp.zeros(self.space.shape, jnp.float32)
        for coef, term in zip(self.coef, self.terms, strict=True):
            if isinstance(term, Independent):
                total += (coef * term.amounts(self.space)).astype(jnp.float32)
        return jnp.where(self.space.lowest, jnp.inf, jnp.where(self.space.highest, total, -jnp.inf))

    def scores(self, *dyads: Dyad) -> list[Array]:
        """The other terms' log-odds: for one graph, or the least and the most between two."""
        totals = [jnp.zeros(dyads[0].row.shape[-1], jnp.float32)] * len(dyads)
        for coef, term in zip(self.coef.astype(jnp.float32), self.terms, strict=True):
            if not isinstance(term, Dependent):
                continue
            if len(dyads) == 1:
                totals = [totals[0] + coef * term.change(*dyads)]
            else:
                ends = [coef * bound for bound in term.bounds(*dyads)]
                totals = [totals[0] + jnp.minimum(*ends), totals[1] + jnp.maximum(*ends)]
        return totals

    def _partners(self) -> Any:
        """(node, turn). Going half way round from each node meets every undirected dyad."""
        rows, cols = self.space.shape
        first = 0 if self.space.loops or self.space.kind == "bipartite" else 1
        stop = cols // 2 + 1 if self.space.kind == "undirected" else cols
        return ((np.arange(rows)[:, None] + np.arange(first, stop)) % cols).astype(np.int32)
