"""The packed chains behind `"trade"` and `"switch"`: a sweep, a group of draws, and the pilot."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.packing import WORD, PackedDraws, spread
from jaxsamp.core.pilot import Pilot, Reading, run_pilot
from jaxsamp.core.plan import Group, group_size, power_of_two
from jaxsamp.core.streams import fixed_stream, offset
from jaxsamp.core.tracing import pytree, static
from jaxsamp.margins import moves
from jaxsamp.margins.loops import flip_loops
from jaxsamp.margins.schedule import hands
from jaxsamp.margins.space import Space

_CACHE_WORDS = 2**19  # a group's state should fit in a CPU's cache,
_LEAST_LANES = 1000  # but a step along the columns must do enough to pay for its launch
_MOST_WORDS = 2**23
_PILOT_WORDS = 2**20
_PILOT_WORK = 2**33  # word updates, some tens of seconds
_PILOT_BUDGET = 1_000, 50_000  # the least and the most sweeps that it is allowed
_LOOP_INTERVAL = 8  # loops are not packed, and cost about as much as this many sweeps


@pytree
class PackedChains:
    """A sampler that runs one chain for each draw, all from the space's start."""

    space: Space
    sweeps: Any
    rule: str = static()

    @property
    def group_size(self) -> int:
        size, pairs = math.prod(self.space.shape), min(self.space.shape) / 2
        words = min(max(_CACHE_WORDS / size, _LEAST_LANES / pairs), _MOST_WORDS / size)
        return WORD * group_size(words, 1, 64)

    def draw_group(self, key: Array) -> Group:
        space = _oriented(self.space)
        cells = _initial_cells(space, self.group_size // WORD)
        if not space.unique:
            step = functools.partial(sweep, space, self.rule, key)
            cells = lax.fori_loop(jnp.int32(0), self.sweeps, step, cells)
        if space is self.space:
            cells = cells.swapaxes(0, 1)
        return Group(PackedDraws.from_words(cells))


def sweep(space: Space, rule: str, key: Array, time: Array, cells: Array) -> Array:
    """Offer every row its moves once. `cells` is (column, row, word)."""
    row_key, col_key, coin_key, triple_key, extra_key = (offset(key, time, i) for i in range(5))
    free, order = space.free.T, space.row_deck.shuffle(row_key)
    undirected = space.kind == "undirected"
    if undirected:
        # Half the nodes act as rows and the rest as columns, so no edge is touched twice.
        quads = hands(order, 4)
        pairs, cols = quads[:, :2], jnp.concatenate([quads[:, 2:].ravel(), order[quads.size :]])
    else:
        pairs, cols = hands(order, 2), space.col_deck.shuffle(col_key)
    if len(pairs):
        mask = free if space.masked or space.kind == "directed" else None
        cells = moves.exchange(
            coin_key, cells, moves.RULES[rule], pairs, cols, free=mask, mirror=undirected
        )
    if space.holed and not undirected:
        loops = functools.partial(flip_loops, extra_key, free=free)
        return lax.cond(time % _LOOP_INTERVAL == 0, loops, lambda cells: cells, cells)
    if space.twin_deck is not None:
        # A triangle that rectangles can never reverse is made of three twins and has no others.
        triples = hands(space.twin_deck.shuffle(triple_key), 3)
        return moves.reverse_triangles(extra_key, cells, triples, free)
    return cells


@functools.partial(jax.jit, static_argnames="rule")
def pilot(space: Space, rule: str) -> Pilot:
    """Follow how many of the start's ones each row, each column and the whole matrix has lost."""
    space = _oriented(space)
    size = math.prod(space.shape)
    # One word to a schedule: a rare move is offered to all of a schedule's chains or to none.
    schedules = power_of_two(_PILOT_WORDS / size, 8 if size < _MOST_WORDS else 4, 32)
    keys = jax.random.split(fixed_stream(), schedules)

    def sweep_all(time: Array, cells: Array) -> Array:
        return lax.map(
            lambda group: sweep(space, rule, group[0], time, group[1]),
            (keys, cells),
            batch_size=power_of_two(_CACHE_WORDS / 2 / size, 1, schedules),
        )

    def read(cells: Array) -> Reading:
        missing = lax.population_count(~cells[..., 0]).sum(0).astype(jnp.float32)
        lost = jnp.where(space.start.T, missing / (schedules * WORD), 0)
        return Reading(
            mean=_line_totals(lost),
            std=jnp.sqrt(_line_totals(lost * (1 - lost))),
            credible=_every_part_moved(space, lost.sum(0)),
            shown=lost.sum()[None],
        )

    return run_pilot(
        jnp.broadcast_to(_initial_cells(space, 1), (schedules, *space.shape[::-1], 1)),
        sweep_all,
        read,
        num_chains=schedules * WORD,
        budget=int(np.clip(_PILOT_WORK // (size * schedules), *_PILOT_BUDGET)),
    )[0]


def _line_totals(values: Array) -> Array:
    return jnp.concatenate([values.sum(0), values.sum(1), values.sum()[None]])


def _every_part_moved(space: Space, lost_by_row: Array) -> Array:
    """Guard against a curve that is flat because nothing has happened yet.

    At least half of a part's arrangements are not the start, and each of those has lost at least
    two ones. So a part that has mixed has lost one or more on average.
    """
    if space.kind == "undirected" and space.holed:
        return jnp.bool(True)  # here a part may be frozen for good; the caller is warned anyway
    part = space.row_deck.suits
    lost = jax.ops.segment_sum(lost_by_row, part, sum(space.shape))[part]
    return ((lost > 0.75) | ~space.free.any(1)).all()


def _initial_cells(space: Space, words: int) -> Array:
    return jnp.broadcast_to(spread(space.start.T)[..., None], (*space.shape[::-1], words))


def _oriented(space: Space) -> Space:
    """Pair up the lines of the shorter side: long lines differ in more places, and mix sooner."""
    if space.shape[0] <= space.shape[1]:
        return space
    return dataclasses.replace(
        space,
        start=space.start.T,
        free=space.free.T,
        row_deck=space.col_deck,
        col_deck=space.row_deck,
    )
