"""Coupling from the past with bounding chains, for a batch of draws.

A draw's coins are a function of its number and the time before zero. So going further back meets
the same coins again without storing them, and the draw is the same whichever lane computes it. A
lane whose draw is done takes the next one at once.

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
from jaxsamp.core.execution.plan import Group
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import philox
from jaxsamp.core.typed_jax import one_at_a_time
from jaxsamp.graphs.samplers.dynamics import Coins, Lockstep
from jaxsamp.graphs.structure.node_sets import PackedRows


class _Lanes(NamedTuple):
    draw: Array  # (lane,): the number of the draw at work
    depth: Array  # the sweeps back that this attempt began
    time: Array  # the sweeps still to go until time zero
    apart: Array  # the sweeps of this attempt that ended with the bounds apart
    lower: PyTree
    upper: PyTree


@pytree
class Coupling:
    dynamics: Lockstep
    first_depth: Scalar
    budget: Scalar
    wanted: Scalar  # a group's draws past this many are not computed

    @property
    def group_size(self) -> int:
        """Several draws to a lane, so that lanes seldom idle while the last ones finish."""
        lanes = self.dynamics.lanes
        affordable = 2**31 / math.prod(self.dynamics.space.shape) / lanes / 32
        return lanes * power_of_two(affordable, 2, 16)

    def draw_group(self, key: Array) -> Group:
        return one_at_a_time(Coupling.couple)(self, key)

    def coins(self, key: Array, lanes: _Lanes) -> Coins:
        def coins(node: Array, shape: Shape) -> Array:
            # Each word has its own counter, with the chains on the last axis, which vectorizes.
            places = lax.iota(jnp.int32, math.prod(shape))[:, None]
            counter = places, node, lanes.time[None], lanes.draw[None]
            return jnp.reshape(philox(jax.random.key_data(key), counter)[0], (*shape, -1))

        return coins

    def couple(self, key: Array) -> Group:
        dynamics = self.dynamics
        size = self.group_size
        wanted = jnp.minimum(self.wanted, size)
        first_depth = jnp.minimum(self.first_depth, self.budget)
        extremes = dynamics.encode(dynamics.space.lowest), dynamics.encode(dynamics.space.highest)

        def restart(which: Array, lanes: _Lanes) -> _Lanes:
            lower, upper = dynamics.choose(which, extremes, (lanes.lower, lanes.upper))
            time = jnp.where(which, lanes.depth, lanes.time)
            apart = lanes.apart * ~which
            return _Lanes(lanes.draw, lanes.depth, time, apart, lower, upper)

        def advance(carry: tuple[_Lanes, Group]) -> tuple[_Lanes, Group]:
            lanes, results = carry
            lower, upper = dynamics.sweep(self.coins(key, lanes), lanes.lower, lanes.upper)
            met = (dynamics.decode(lower).words == dynamics.decode(upper).words).all((1, 2))
            apart = lanes.apart + ~met
            arrived = lanes.time == 1
            done = arrived & (met | (lanes.depth >= self.budget))
            latest = _results(dynamics.decode(lower), lanes.depth, apart, met)
            slots = jnp.where(done, lanes.draw, size)
            results = jax.tree.map(lambda xs, x: xs.at[slots].set(x, mode="drop"), results, latest)
            draw = jnp.where(done, lanes.draw.max() + done.cumsum(dtype=jnp.int32), lanes.draw)
            deeper = lanes.depth + jnp.minimum(lanes.depth, self.budget - lanes.depth)
            depth = jnp.where(done, first_depth, jnp.where(arrived, deeper, lanes.depth))
            moved_on = _Lanes(draw, depth, lanes.time - 1, apart, lower, upper)
            return restart(arrived, moved_on), results

        def unfinished(carry: tuple[_Lanes, Group]) -> Array:
            return (carry[0].draw < wanted).any()

        draw = jnp.arange(dynamics.lanes, dtype=jnp.int32)
        unstarted = _Lanes(draw, jnp.full_like(draw, first_depth), draw, draw, *extremes)
        lanes = restart(draw >= 0, unstarted)
        graphs = dynamics.decode(extremes[0])
        nothing = jnp.zeros(size, jnp.int32)
        graphs = dataclasses.replace(graphs, words=graphs.words.repeat(size, 0))
        results = _results(graphs, nothing, nothing, nothing > 0)
        return lax.while_loop(unfinished, advance, (lanes, results))[1]


def _results(graphs: PackedRows, depth: Array, apart: Array, met: Array) -> Group:
    """They are scattered, so none is narrower than a word."""
    return Group(
        graphs, records={"depth": depth, "coalescence": apart + met, "met": met.astype(jnp.int32)}
    )
