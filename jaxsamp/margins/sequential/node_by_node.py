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
from jaxsamp.core.execution.plan import Group, RunReport
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.margins.sequential.conditional_bernoulli import (
    add_closely,
    conditional_odds,
    pick,
    round_up,
)
from jaxsamp.margins.structure.margin_space import MarginSpace

_ROUNDS = 8  # of the solver, before each node
_MOST_LOG_ODDS = 8.0  # a rough solve must not make a graph all but impossible
_NO_WEIGHT = -1e30  # as a log. Unlike −inf, it can be subtracted from itself


class _Partial(NamedTuple):
    left: Array  # (node, chain): the ties that each has yet to make
    log_weight: Array
    lost: Array


@pytree
class NodeByNode:
    start: AnyArray
    free: AnyArray
    masked: bool = static()
    width: int = static()  # more than any degree

    @property
    def group_size(self) -> int:
        size = len(self.start)
        return group_size(
            2**19 / size / (size if self.masked else max(self.width, size / 16)), 8, 512
        )

    def draw_group(self, key: Array) -> Group:
        start = jnp.asarray(self.start)
        free = jnp.asarray(self.free)
        size = len(self.start)
        degrees = (start & free).sum(1, dtype=jnp.int32)
        order = jnp.argsort(-degrees).astype(jnp.int32)
        zeros = jnp.zeros(self.group_size, jnp.float32)

        def connect(so_far: _Partial, node: Array) -> tuple[_Partial, Array]:
            is_own = (np.arange(size) == node)[:, None]
            odds = jnp.where(free[node][:, None], self._log_odds(so_far.left), -jnp.inf)
            ties, logs = self._draw_ties(
                offset(key, node), so_far.left[node], so_far.left * ~is_own, odds
            )
            left = (so_far.left - ties) * ~is_own
            return _Partial(left, *add_closely(*so_far[1:], -logs.sum(0))), ties.astype(bool)

        first = _Partial(jnp.broadcast_to(degrees[:, None], (size, len(zeros))), zeros, zeros)
        last, rows = lax.scan(connect, first, order)
        halves = jnp.moveaxis(rows[jnp.argsort(order)], -1, 0)
        graphs = halves | halves.mT | (start & ~free)
        is_done = (graphs.sum(2) == start.sum(1)).all(1)
        log_weights = jnp.where(is_done, last.log_weight, _NO_WEIGHT)
        return Group(
            jnp.where(is_done[:, None, None], graphs, start), log_weights, {"done": is_done}
        )

    def _draw_ties(
        self, key: Array, count: Array, left: Array, log_odds: Array
    ) -> tuple[Array, Array]:
        """(node, chain) ties, and the log probabilities of their coins."""
        size = len(left)
        values = jnp.arange(self.width, dtype=jnp.int32)[:, None]
        nodes = lax.broadcasted_iota(jnp.int32, left.shape, 0)
        level = left * (log_odds > -jnp.inf)
        level, order = jnp.divmod(lax.sort((level * size + nodes).T, is_stable=False).T, size)
        log_odds = jnp.where(level > 0, pick(log_odds, order), -jnp.inf)
        conditional = conditional_odds(log_odds, count, self.width)

        def offer(
            carry: tuple[Array, Array], turn: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            so_far, at_least = carry
            odds, own, words = turn
            spared = pick(level, jnp.clip(size - count + so_far, 0, size - 1)[None])
            if_taken = at_least + (values == spared) - (values == own)
            odds = pick(odds, so_far[None])[0]
            is_possible = _is_graphical(if_taken[1:]) & ~jnp.isnan(odds)
            one, log_probability = bernoulli(words, jnp.where(is_possible, odds, -jnp.inf))
            moved_on = so_far + one, jnp.where(one, if_taken, at_least)
            return moved_on, (one.astype(jnp.int32), log_probability)

        # The nodes with each degree or more, once the ties have gone to the greatest degrees.
        at_least = (left[:, None] >= values).sum(0, dtype=jnp.int32)
        at_least -= ((level * (nodes >= size - count))[:, None] == values).sum(0, dtype=jnp.int32)
        turns = (conditional, level, random_words(key, left.shape))
        unroll = target.current().unrolled(size)
        ones, logs = lax.scan(offer, (0 * count, at_least), turns, unroll=unroll)[1]
        chains = lax.broadcasted_iota(jnp.int32, left.shape, 1)
        return jnp.zeros_like(left).at[order, chains].set(ones, unique_indices=True), logs

    def _log_odds(self, left: Array) -> Array:
        """Each node's factor in the maximum-entropy graph. Without a mask, like degrees are one."""
        if self.masked:
            return _multipliers(left, (left > 0)[None] & self.free[..., None])
        degrees = jnp.arange(self.width, dtype=jnp.int32)[:, None]
        sizes = (left[:, None] == degrees).sum(0, dtype=jnp.int32) * (degrees > 0)
        others = jnp.maximum(sizes[None] - np.eye(self.width, dtype=np.int32)[..., None], 0)
        return pick(_multipliers(jnp.broadcast_to(degrees, sizes.shape), others), left)


def sampler(space: MarginSpace) -> NodeByNode:
    size = len(space.start)
    xp = array_module(space.start)
    free = space.free if space.masked else ~xp.eye(size, dtype=bool)
    width = (
        size if is_traced(space.start) else min(size, round_up(int(space.start.sum(1).max()) + 2))
    )
    return NodeByNode(space.start, free, space.masked, width)


def review(records: Records) -> RunReport:
    message = 'Under this mask every draw met a dead end. Take more, or use method="trade".'
    return RunReport({}, [Diagnostic(~records["done"].any(), lambda: message, ConvergenceError)])


def _is_graphical(at_least: Array) -> Array:
    """Erdős and Gallai's test, on the (degree, chain) numbers of nodes with 1 or more ties, 2 or
    more, and so on. It need go only as far as the k-th greatest degree is k or more."""
    k = jnp.arange(1, len(at_least) + 1, dtype=jnp.int32)[:, None]
    greatest = jnp.minimum(at_least[None], k[:, None]).sum(1)
    room = (at_least[None] * np.tri(len(k), dtype=np.int32)[..., None]).sum(1)
    return ((greatest + k <= room) | (at_least < k)).all(0)


def _multipliers(degrees: Array, partners: Array) -> Array:
    """Rough ones, from (node, chain) degrees and (node, node, chain) counts of partners."""
    sums = degrees.astype(jnp.float32)
    partners = partners.astype(jnp.float32)

    def improve(_: Array, multipliers: Array) -> Array:
        factors = jnp.exp(multipliers)
        odds = factors[:, None] * factors[None]
        expected = partners * odds / (1 + odds)
        gaps = sums - expected.sum(1)
        slopes = (expected / (1 + odds)).sum(1) + 1e-6
        # Both ends of a tie move, so each goes only part of its own way.
        return jnp.clip(
            multipliers + 0.6 * jnp.clip(gaps / slopes, -2, 2), -_MOST_LOG_ODDS, _MOST_LOG_ODDS
        )

    within_reach = (partners * sums[None]).sum(1) + 1
    guess = jnp.log(jnp.maximum(sums, 0.5)) - jnp.log(within_reach) / 2
    return fori_loop(0, _ROUNDS, improve, guess)
