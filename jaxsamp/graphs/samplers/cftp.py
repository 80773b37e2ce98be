"""Coupling from the past with bounding chains, for a batch of draws.

A draw's random words are a function of its number and the time before zero. So going further back
meets the same words again without storing them, and the draw is the same whichever lane computes
it. A lane whose draw is done takes the next one at once.

The method is Propp and Wilson's: "Exact sampling with coupled Markov chains and applications to
statistical mechanics", Random Structures and Algorithms 9 (1996), 223–252. The bounding chains for
graphs are Algorithm 1 of Butts, "A perfect sampling method for exponential family random graph
models", Journal of Mathematical Sociology 42 (2018), 17–36.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.aliases import PyTree, Scalar, Shape
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import philox
from jaxsamp.core.typed_jax import one_at_a_time
from jaxsamp.graphs.samplers.dynamics import Coins, Lockstep
from jaxsamp.graphs.structure.node_sets import PackedRows


class _Lanes(NamedTuple):
    """The attempts that are in progress side by side, one in each lane."""

    draw: Array  # (lane,): the number of the draw at work
    depth: Array  # the sweeps back that this attempt began
    time: Array  # the sweeps still to go until time zero
    uncoalesced: Array  # the sweeps of this attempt after which the bounds still differed
    lower: PyTree
    upper: PyTree


@pytree
class Coupling:
    """A sampler of exact draws. Each doubles its depth until its bounds have met by time zero."""

    dynamics: Lockstep
    first_depth: Scalar
    budget: Scalar  # the greatest depth
    wanted: Scalar  # a group's draws past this many are not computed

    @property
    def group_size(self) -> int:
        # With several draws to a lane, lanes seldom idle while the last ones finish.
        lanes = self.dynamics.lanes
        affordable = 2**31 / math.prod(self.dynamics.space.shape) / lanes / 32
        return lanes * power_of_two(affordable, 2, 16)

    def draw_group(self, key: Array) -> Group:
        return one_at_a_time(Coupling.couple)(self, key)

    def coins(self, key: Array, lanes: _Lanes) -> Coins:
        def coins(node: Array, shape: Shape) -> Array:
            # Each word has its own counter, with the chains on the last axis, which vectorizes.
            places = lax.iota(jnp.int32, math.prod(shape))[:, None]
            counter = (places, node, lanes.time[None], lanes.draw[None])
            words, *_ = philox(jax.random.key_data(key), counter)
            return jnp.reshape(words, (*shape, -1))

        return coins

    def couple(self, key: Array) -> Group:
        dynamics = self.dynamics
        size = self.group_size
        wanted = jnp.minimum(self.wanted, size)
        first_depth = jnp.minimum(self.first_depth, self.budget)
        lowest = dynamics.encode(dynamics.space.lowest)
        highest = dynamics.encode(dynamics.space.highest)

        def restart(which: Array, lanes: _Lanes) -> _Lanes:
            """Send some lanes back to their depth, and to the two extreme graphs."""
            return lanes._replace(
                lower=dynamics.choose(which, lowest, lanes.lower),
                upper=dynamics.choose(which, highest, lanes.upper),
                time=jnp.where(which, lanes.depth, lanes.time),
                uncoalesced=lanes.uncoalesced * ~which,
            )

        def advance(carry: tuple[_Lanes, Group]) -> tuple[_Lanes, Group]:
            lanes, results = carry
            lower, upper = dynamics.sweep(self.coins(key, lanes), lanes.lower, lanes.upper)
            met = (dynamics.decode(lower).words == dynamics.decode(upper).words).all((1, 2))
            uncoalesced = lanes.uncoalesced + ~met
            is_at_zero = lanes.time == 1
            is_done = is_at_zero & (met | (lanes.depth >= self.budget))

            # A lane that is not done writes past the end, where its result is dropped.
            latest = _results(dynamics.decode(lower), lanes.depth, uncoalesced, met)
            slots = jnp.where(is_done, lanes.draw, size)
            results = jax.tree.map(lambda xs, x: xs.at[slots].set(x, mode="drop"), results, latest)

            next_draw = lanes.draw.max() + is_done.cumsum(dtype=jnp.int32)
            draw = jnp.where(is_done, next_draw, lanes.draw)
            doubled = lanes.depth + jnp.minimum(lanes.depth, self.budget - lanes.depth)
            depth = jnp.where(is_at_zero, doubled, lanes.depth)
            depth = jnp.where(is_done, first_depth, depth)
            moved_on = _Lanes(draw, depth, lanes.time - 1, uncoalesced, lower, upper)
            return restart(is_at_zero, moved_on), results

        def is_unfinished(carry: tuple[_Lanes, Group]) -> Array:
            lanes, _ = carry
            return (lanes.draw < wanted).any()

        draw = jnp.arange(dynamics.lanes, dtype=jnp.int32)
        depth = jnp.full_like(draw, first_depth)
        # The restart overwrites `time` and `uncoalesced`, which only need the right shape here.
        unstarted = _Lanes(draw, depth, time=draw, uncoalesced=draw, lower=lowest, upper=highest)
        lanes = restart(draw >= 0, unstarted)

        one_graph = dynamics.decode(lowest)
        zeros = jnp.zeros(size, jnp.int32)
        graphs = dataclasses.replace(one_graph, words=one_graph.words.repeat(size, 0))
        blank_results = _results(graphs, depth=zeros, uncoalesced=zeros, met=zeros > 0)
        _, results = lax.while_loop(is_unfinished, advance, (lanes, blank_results))
        return results


def _results(graphs: PackedRows, depth: Array, uncoalesced: Array, met: Array) -> Group:
    # The records are scattered, so none may be narrower than a word.
    records = {"depth": depth, "coalescence": uncoalesced + met, "met": met.astype(jnp.int32)}
    return Group(graphs, records=records)
