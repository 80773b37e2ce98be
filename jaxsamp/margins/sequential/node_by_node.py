"""Sequential sampling of undirected graphs, a node at a time and hubs first, with exact weights.

A node's ties are a conditional Bernoulli draw, tilted by the maximum-entropy odds of the degrees
that are left. Its partners are offered from the least such degree upward. One may be taken just
when the graph can be finished with the node's other ties going to the greatest degrees: see Kim,
Toroczkai, Erdős, Miklós and Székely, "Degree-based graph construction", arXiv:0905.4892 (2009).

So there are no dead ends, except under a mask, of which that test knows only the node's own row.
A draw that meets one has the weight 0, which keeps every weighted estimate right.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Records
from jaxsamp.core.errors import ConvergenceError, Diagnostic
from jaxsamp.core.execution.plan import RunReport
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.margins.sequential.conditional_bernoulli import (
    conditional_odds,
    kahan_add,
    round_up,
    take_per_chain,
)
from jaxsamp.margins.structure.margin_space import MarginSpace

_ROUNDS = 8  # of the solver, before each node
_MOST_LOG_ODDS = 8.0  # a rough solve must not make a graph all but impossible
_NO_WEIGHT = -1e30  # as a log. Unlike −inf, it can be subtracted from itself


class _PartialGraphs(NamedTuple):
    remaining: Array  # (node, chain): the ties that each has yet to make
    log_weight: Array
    compensation: Array  # of Kahan's summation


@pytree
class NodeByNode:
    """A sampler of weighted undirected graphs that draws all of one node's ties at a time."""

    start: AnyArray
    free: AnyArray
    masked: bool = static()
    width: int = static()  # more than any degree

    @property
    def group_size(self) -> int:
        size = len(self.start)
        entries_a_node = size if self.masked else max(self.width, size / 16)
        return group_size(2**19 / size / entries_a_node, 8, 512)

    def draw_group(self, key: Array) -> Group:
        start = jnp.asarray(self.start)
        free = jnp.asarray(self.free)
        size = len(self.start)
        degrees = (start & free).sum(1, dtype=jnp.int32)
        order = jnp.argsort(-degrees).astype(jnp.int32)
        zeros = jnp.zeros(self.group_size, jnp.float32)

        def connect(state: _PartialGraphs, node: Array) -> tuple[_PartialGraphs, Array]:
            remaining, log_weight, compensation = state
            is_own = (np.arange(size) == node)[:, None]
            log_odds = jnp.where(free[node][:, None], self._log_odds(remaining), -jnp.inf)
            ties, log_probabilities = self._draw_ties(
                offset(key, node), remaining[node], remaining * ~is_own, log_odds
            )
            remaining = (remaining - ties) * ~is_own
            log_probability = log_probabilities.sum(0)
            log_weight, compensation = kahan_add(log_weight, compensation, -log_probability)
            return _PartialGraphs(remaining, log_weight, compensation), ties.astype(bool)

        remaining = jnp.broadcast_to(degrees[:, None], (size, self.group_size))
        last, rows = lax.scan(connect, _PartialGraphs(remaining, zeros, zeros), order)
        halves = jnp.moveaxis(rows[jnp.argsort(order)], -1, 0)
        graphs = halves | halves.mT | (start & ~free)
        is_done = (graphs.sum(2) == start.sum(1)).all(1)
        log_weights = jnp.where(is_done, last.log_weight, _NO_WEIGHT)
        draws = jnp.where(is_done[:, None, None], graphs, start)
        return Group(draws, log_weights, {"done": is_done})

    def _draw_ties(
        self, key: Array, count: Array, remaining: Array, log_odds: Array
    ) -> tuple[Array, Array]:
        """Draw `count` ties as (node, chain), and return them with their log probabilities."""
        size = len(remaining)
        degrees = jnp.arange(self.width, dtype=jnp.int32)[:, None]
        nodes = lax.broadcasted_iota(jnp.int32, remaining.shape, 0)
        level = remaining * (log_odds > -jnp.inf)
        sorted_keys = lax.sort((level * size + nodes).T, is_stable=False).T
        level, order = jnp.divmod(sorted_keys, size)
        log_odds = jnp.where(level > 0, take_per_chain(log_odds, order), -jnp.inf)
        conditional = conditional_odds(log_odds, count, self.width)

        def offer(
            carry: tuple[Array, Array], partner: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            so_far, at_least = carry
            by_ties_so_far, own_degree, words = partner
            # Taking this partner spares the least of the greatest degrees that ties were to go to.
            spared = jnp.clip(size - count + so_far, 0, size - 1)
            spared_degree = take_per_chain(level, spared[None])
            if_taken = at_least + (degrees == spared_degree) - (degrees == own_degree)
            tie_log_odds = take_per_chain(by_ties_so_far, so_far[None])[0]
            is_possible = _is_graphical(if_taken[1:]) & ~jnp.isnan(tie_log_odds)
            tie_log_odds = jnp.where(is_possible, tie_log_odds, -jnp.inf)
            is_tie, log_probability = bernoulli(words, tie_log_odds)
            so_far += is_tie
            at_least = jnp.where(is_tie, if_taken, at_least)
            return (so_far, at_least), (is_tie.astype(jnp.int32), log_probability)

        # The nodes with each degree or more, once the ties have gone to the greatest degrees.
        at_least = (remaining[:, None] >= degrees).sum(0, dtype=jnp.int32)
        greatest = level * (nodes >= size - count)
        at_least -= (greatest[:, None] == degrees).sum(0, dtype=jnp.int32)
        partners = (conditional, level, random_words(key, remaining.shape))
        unroll = target.current().unrolled(size)
        _, by_partner = lax.scan(offer, (0 * count, at_least), partners, unroll=unroll)
        ones, log_probabilities = by_partner
        chains = lax.broadcasted_iota(jnp.int32, remaining.shape, 1)
        ties = jnp.zeros_like(remaining).at[order, chains].set(ones, unique_indices=True)
        return ties, log_probabilities

    def _log_odds(self, remaining: Array) -> Array:
        """Return each node's multiplier in the maximum-entropy graph with the remaining degrees.

        Without a mask, nodes of equal degree share one unknown.
        """
        if self.masked:
            return _multipliers(remaining, (remaining > 0)[None] & self.free[..., None])
        degrees = jnp.arange(self.width, dtype=jnp.int32)[:, None]
        sizes = (remaining[:, None] == degrees).sum(0, dtype=jnp.int32) * (degrees > 0)
        others = jnp.maximum(sizes[None] - np.eye(self.width, dtype=np.int32)[..., None], 0)
        by_degree = _multipliers(jnp.broadcast_to(degrees, sizes.shape), others)
        return take_per_chain(by_degree, remaining)


def sampler(space: MarginSpace) -> NodeByNode:
    size = len(space.start)
    xp = array_module(space.start)
    free = space.free if space.masked else ~xp.eye(size, dtype=bool)
    width = size
    if not is_traced(space.start):
        width = min(size, round_up(int(space.start.sum(1).max()) + 2))
    return NodeByNode(space.start, free, space.masked, width)


def review(records: Records) -> RunReport:
    message = 'Under this mask every draw met a dead end. Take more, or use method="trade".'
    all_failed = Diagnostic(~records["done"].any(), lambda: message, ConvergenceError)
    return RunReport({}, [all_failed])


def _is_graphical(at_least: Array) -> Array:
    """Return whether each chain's degrees pass Erdős and Gallai's test.

    `at_least` is (degree, chain): the numbers of nodes with 1 or more ties, 2 or more, and so on.
    The test need go only as far as the k-th greatest degree is k or more.
    """
    k = jnp.arange(1, len(at_least) + 1, dtype=jnp.int32)[:, None]
    greatest = jnp.minimum(at_least[None], k[:, None]).sum(1)
    room = (at_least[None] * np.tri(len(k), dtype=np.int32)[..., None]).sum(1)
    return ((greatest + k <= room) | (at_least < k)).all(0)


def _multipliers(degrees: Array, partners: Array) -> Array:
    """Fit rough multipliers to (node, chain) degrees and (node, node, chain) partner counts."""
    sums = degrees.astype(jnp.float32)
    partners = partners.astype(jnp.float32)

    def improve(_: Array, multipliers: Array) -> Array:
        factors = jnp.exp(multipliers)
        odds = factors[:, None] * factors[None]
        expected = partners * odds / (1 + odds)
        gaps = sums - expected.sum(1)
        slopes = (expected / (1 + odds)).sum(1) + 1e-6
        # Both ends of a tie move, so each goes only part of its own way.
        step = 0.6 * jnp.clip(gaps / slopes, -2, 2)
        return jnp.clip(multipliers + step, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)

    within_reach = (partners * sums[None]).sum(1) + 1
    guess = jnp.log(jnp.maximum(sums, 0.5)) - jnp.log(within_reach) / 2
    return fori_loop(0, _ROUNDS, improve, guess)
