"""Coupling from the past with bounding chains: the paper's Algorithm 1, for a batch of draws.

A draw's coins are a function of its number and the time before zero. So going further back meets
the same coins again without storing them, and the draw is the same whichever lane computes it.
A lane whose draw is done takes the next one at once.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.execution.plan import Group
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.streams import philox
from jaxsamp.core.tracing import pytree
from jaxsamp.graphs.samplers.dynamics import Coins, Dynamics, one_at_a_time


class _Lanes(NamedTuple):
    draw: Array  # (lane,): the number of the draw at work
    depth: Array  # the sweeps back that this attempt began
    time: Array  # the sweeps still to go until time zero
    apart: Array  # the sweeps of this attempt that ended with the bounds apart
    lower: Any
    upper: Any


@pytree
class Coupling:
    dynamics: Dynamics
    first_depth: Any
    budget: Any
    wanted: Any  # a group's draws past this many are not computed

    @property
    def group_size(self) -> int:
        """Several draws to a lane, so that lanes seldom idle while the last ones finish."""
        lanes = self.dynamics.lanes
        return lanes * power_of_two(
            2**31 / math.prod(self.dynamics.space.shape) / lanes / 32, 2, 16
        )

    def draw_group(self, key: Array) -> Group:
        return one_at_a_time(Coupling._draw_group)(self, key)

    def coins(self, key: Array, lanes: _Lanes) -> Coins:
        def coins(node: Array, shape: tuple[int, ...]) -> Array:
            # Each word has its own counter, with the chains on the last axis, which vectorizes.
            places = lax.iota(jnp.int32, math.prod(shape))[:, None]
            counter = places, node, lanes.time[None], lanes.draw[None]
            return philox(jax.random.key_data(key), counter)[0].reshape(*shape, -1)

        return coins

    def _draw_group(self, key: Array) -> Group:
        dynamics, size = self.dynamics, self.group_size
        wanted, first_depth = (
            jnp.minimum(self.wanted, size),
            jnp.minimum(self.first_depth, self.budget),
        )
        extremes = dynamics.encode(dynamics.space.lowest), dynamics.encode(dynamics.space.highest)

        def restart(which: Array, lanes: _Lanes) -> _Lanes:
            lower, upper = dynamics.choose(which, extremes, (lanes.lower, lanes.upper))
            time, apart = jnp.where(which, lanes.depth, lanes.time), lanes.apart * ~which
            return _Lanes(lanes.draw, lanes.depth, time, apart, lower, upper)

        def advance(carry: tuple[_Lanes, Group]) -> tuple[_Lanes, Group]:
            lanes, results = carry
            lower, upper = dynamics.sweep(self.coins(key, lanes), lanes.lower, lanes.upper)
            met = (dynamics.decode(lower).words == dynamics.decode(upper).words).all((1, 2))
            apart, arrived = lanes.apart + ~met, lanes.time == 1
            done = arrived & (met | (lanes.depth >= self.budget))
            latest = _results(dynamics.decode(lower), lanes.depth, apart, met)
            slots = jnp.where(done, lanes.draw, size)
            results = jax.tree.map(lambda xs, x: xs.at[slots].set(x, mode="drop"), results, latest)
            draw = jnp.where(done, lanes.draw.max() + done.cumsum(dtype=jnp.int32), lanes.draw)
            deeper = lanes.depth + jnp.minimum(lanes.depth, self.budget - lanes.depth)
            depth = jnp.where(done, first_depth, jnp.where(arrived, deeper, lanes.depth))
            return restart(
                arrived, _Lanes(draw, depth, lanes.time - 1, apart, lower, upper)
            ), results

        draw = jnp.arange(dynamics.lanes, dtype=jnp.int32)
        lanes = restart(
            draw >= 0, _Lanes(draw, jnp.full_like(draw, first_depth), draw, draw, *extremes)
        )
        graphs, nothing = dynamics.decode(extremes[0]), jnp.zeros(size, jnp.int32)
        graphs = dataclasses.replace(graphs, words=graphs.words.repeat(size, 0))
        results = _results(graphs, nothing, nothing, nothing > 0)
        return lax.while_loop(lambda c: (c[0].draw < wanted).any(), advance, (lanes, results))[1]


def _results(graphs: Any, depth: Array, apart: Array, met: Array) -> Group:
    return Group(graphs, records={"depth": depth, "coalescence": apart + met, "met": met})
