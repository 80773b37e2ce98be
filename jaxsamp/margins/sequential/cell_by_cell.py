"""Sequential sampling a cell at a time, by maximum-entropy probabilities.

Each draw keeps one valid matrix that agrees with the cells decided so far. A cell is still free
just when an alternating cycle of that matrix passes through it, so there are no dead ends. Arrays
are (row, column, chain), of int32 zeros and ones.

This is Algorithm 1 of Glasserman and Lelo de Larrea, "Simulation of bipartite or directed graphs
with prescribed degree sequences using maximum entropy probabilities" (2018).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.execution.plan import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.margins.sequential import scaling

# How much a cell's distance from even odds counts in choosing it. Ties go to the first in its row.
ORDERS = {"rows": 0.0, "certain": 1.0, "uncertain": -1.0}
MOST_CELLS = 2**14  # a draw's cost grows as the fifth power of the side

_ROUNDS = 3  # of the warm-started solver, after each cell
_MOST_LOG_ODDS = 9.0  # a rough solve must not make a free cell all but impossible
_FAR = 2**20


class _PartialDraws(NamedTuple):
    time: Array
    matrix: Array
    free: Array
    multipliers: scaling.Multipliers
    log_weight: Array


@pytree
class CellByCell:
    start: AnyArray
    free: AnyArray
    preference: Scalar

    @property
    def group_size(self) -> int:
        return group_size(2**15 / self.start.size, 8, 1024)

    def draw_group(self, key: Array) -> Group:
        def each(x: AnyArray) -> Array:
            return jnp.broadcast_to(x, (*x.shape[:-1], self.group_size))

        state = _PartialDraws(
            jnp.int32(0),
            each(self.start[..., None].astype(jnp.int32)),
            each(self.free[..., None].astype(jnp.int32)),
            jax.tree.map(each, scaling.cold_start(self.start, self.free, 50)),
            jnp.zeros(self.group_size, jnp.float32),
        )
        state = lax.while_loop(lambda s: s.free.any(), lambda s: self._decide(key, s), state)
        return Group(jnp.moveaxis(state.matrix, -1, 0).astype(bool), state.log_weight)

    def _decide(self, key: Array, state: _PartialDraws) -> _PartialDraws:
        time, matrix, free, multipliers, log_weight = state
        multipliers = scaling.balance(
            multipliers, matrix.astype(jnp.float32), free.astype(jnp.float32), _ROUNDS
        )
        odds = jnp.clip(
            multipliers[0][:, None] + multipliers[1][None], -_MOST_LOG_ODDS, _MOST_LOG_ODDS
        )
        # Rounding makes cells that are alike in all but float noise tie.
        score = jnp.round(self.preference * abs(odds) * 64).astype(jnp.int32)
        ranks = jnp.where(free > 0, -score, 2**12)
        cell = _least(lax.collapse(ranks, 0, 2)).reshape(free.shape) * free
        active = _total(cell)
        words = random_words(offset(key, time), active.shape)
        one, log_probability = bernoulli(words, (odds * cell).sum((0, 1)))
        value = _total(matrix * cell)
        changes = cell * (one.astype(jnp.int32) ^ value)[None, None]
        like = 1 ^ matrix ^ value[None, None]
        matrix ^= _cycle_through(changes, free * like, free * (1 - like))
        free = still_free(matrix, free - cell)
        return _PartialDraws(
            time + 1, matrix, free, multipliers, log_weight - log_probability * active
        )


def still_free(matrix: Array, open_cells: Array) -> Array:
    """The open cells that lie on an alternating cycle of open cells."""
    if matrix.shape[0] > matrix.shape[1]:
        return still_free(matrix.swapaxes(0, 1), open_cells.swapaxes(0, 1)).swapaxes(0, 1)
    ones = matrix * open_cells
    zeros = (1 - matrix) * open_cells

    def admit(row: Array, reach: Array) -> Array:  # Warshall's closure
        return reach | (reach[:, row][:, None] & reach[row][None])

    reach = fori_loop(0, len(matrix), admit, (ones[:, None] & zeros[None]).max(2))
    rows = jnp.arange(1, len(matrix) + 1, dtype=jnp.int32)[:, None, None]
    part = (reach * reach.swapaxes(0, 1) * rows).max(0)[:, None]  # 0 for a row on no cycle
    # A column is in the one part, if any, that has both a one and a zero of it.
    in_part = (part[:, None] == part[None]).astype(jnp.int32)
    in_same_part = (in_part * ones[None]).max(1) & (in_part * zeros[None]).max(1)
    return (part > 0) * (in_same_part & open_cells)


def _cycle_through(cell: Array, like: Array, unlike: Array) -> Array:
    """A shortest cycle through `cell` whose cells are in turn `like` it and `unlike` it."""
    row = cell.max(1)
    col = cell.max(0)

    def relax(far: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = jnp.minimum(far[0], jnp.where(like > 0, far[1][None] + 1, _FAR).min(1))
        return rows, jnp.where(unlike > 0, rows[:, None], _FAR).min(0)

    unreached = jnp.where(row > 0, 0, _FAR).astype(jnp.int32), jnp.full_like(col, _FAR)
    row_far, col_far = lax.while_loop(lambda far: (far[1] * col >= _FAR).any(), relax, unreached)

    def walk(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        col, cycle = carry
        exits = (unlike * col[None]).max(1)
        row = _least(jnp.where(exits > 0, row_far, _FAR)) * exits
        exits = (like * (row * (row_far > 0))[:, None]).max(0)
        onward = _least(jnp.where(exits > 0, col_far, _FAR)) * exits
        return onward, cycle + row[:, None] * (col + onward)[None]

    return lax.while_loop(lambda carry: carry[0].any(), walk, (col, cell))[1]


def _least(values: Array) -> Array:
    """Mark the first of the least values along the first axis."""
    places = lax.broadcasted_iota(jnp.int32, values.shape, 0)
    ranks = jnp.minimum(values, 2**15) * len(values) + places
    return (ranks == ranks.min(0)[None]).astype(jnp.int32)


def _total(values: Array) -> Array:
    return values.sum((0, 1), dtype=jnp.int32)
