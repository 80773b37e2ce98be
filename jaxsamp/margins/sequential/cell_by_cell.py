"""Sequential sampling a cell at a time, by maximum-entropy probabilities.

Each draw keeps one valid matrix that agrees with the cells decided so far. A cell is still free
just when an alternating cycle of that matrix passes through it, so there are no dead ends. Arrays
are (row, column, chain), of int32 zeros and ones.

This is Algorithm 1 of Glasserman and Lelo de Larrea, "Simulation of bipartite or directed graphs
with prescribed degree sequences using maximum entropy probabilities" (2018).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.execution.stage import Group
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
_UNREACHED = 2**20


class _PartialDraws(NamedTuple):
    time: Array
    matrix: Array
    free: Array
    multipliers: scaling.Multipliers
    log_weight: Array


@pytree
class CellByCell:
    """A sampler of weighted draws that decides one free cell at a time."""

    start: AnyArray
    free: AnyArray
    preference: Scalar  # a value of `ORDERS`

    @property
    def group_size(self) -> int:
        return group_size(2**15 / self.start.size, 8, 1024)

    def draw_group(self, key: Array) -> Group:
        def for_each_chain(x: AnyArray) -> Array:
            return jnp.broadcast_to(x, (*x.shape[:-1], self.group_size))

        state = _PartialDraws(
            time=jnp.int32(0),
            matrix=for_each_chain(self.start[..., None].astype(jnp.int32)),
            free=for_each_chain(self.free[..., None].astype(jnp.int32)),
            multipliers=jax.tree.map(for_each_chain, scaling.cold_start(self.start, self.free, 50)),
            log_weight=jnp.zeros(self.group_size, jnp.float32),
        )
        decide = functools.partial(self._decide, key)
        state = lax.while_loop(lambda state: state.free.any(), decide, state)
        return Group(jnp.moveaxis(state.matrix, -1, 0).astype(bool), state.log_weight)

    def _decide(self, key: Array, state: _PartialDraws) -> _PartialDraws:
        """Decide one more cell of each chain that still has a free one."""
        time, matrix, free, multipliers, log_weight = state
        multipliers = scaling.balance(
            multipliers, matrix.astype(jnp.float32), free.astype(jnp.float32), _ROUNDS
        )
        of_rows, of_cols = multipliers
        log_odds = jnp.clip(of_rows[:, None] + of_cols[None], -_MOST_LOG_ODDS, _MOST_LOG_ODDS)

        # Rounding makes cells that are alike in all but float noise tie.
        score = jnp.round(self.preference * abs(log_odds) * 64).astype(jnp.int32)
        ranks = jnp.where(free > 0, -score, 2**12)
        cell = _mark_least(lax.collapse(ranks, 0, 2)).reshape(free.shape) * free
        active = _total(cell)  # 0 for a chain that has finished

        words = random_words(offset(key, time), active.shape)
        is_one, log_probability = bernoulli(words, (log_odds * cell).sum((0, 1)))

        # If the coin disagrees with the matrix, flipping a cycle through the cell keeps the sums.
        value = _total(matrix * cell)
        changes = cell * (is_one.astype(jnp.int32) ^ value)[None, None]
        like = 1 ^ matrix ^ value[None, None]
        matrix ^= _cycle_through(changes, free * like, free * (1 - like))
        return _PartialDraws(
            matrix=matrix,
            free=still_free(matrix, free - cell),
            time=time + 1,
            multipliers=multipliers,
            log_weight=log_weight - log_probability * active,
        )


def still_free(matrix: Array, open_cells: Array) -> Array:
    """Return the open cells that lie on an alternating cycle of open cells."""
    if matrix.shape[0] > matrix.shape[1]:
        return still_free(matrix.swapaxes(0, 1), open_cells.swapaxes(0, 1)).swapaxes(0, 1)
    ones = matrix * open_cells
    zeros = (1 - matrix) * open_cells

    def admit(row: Array, reach: Array) -> Array:  # Warshall's closure
        return reach | (reach[:, row][:, None] & reach[row][None])

    one_step = (ones[:, None] & zeros[None]).max(2)
    reach = fori_loop(0, len(matrix), admit, one_step)
    rows = jnp.arange(1, len(matrix) + 1, dtype=jnp.int32)[:, None, None]
    part = (reach * reach.swapaxes(0, 1) * rows).max(0)[:, None]  # 0 for a row on no cycle
    # A column is in the one part, if any, that has both a one and a zero of it.
    in_part = (part[:, None] == part[None]).astype(jnp.int32)
    in_same_part = (in_part * ones[None]).max(1) & (in_part * zeros[None]).max(1)
    return (part > 0) * (in_same_part & open_cells)


def _cycle_through(cell: Array, like: Array, unlike: Array) -> Array:
    """Mark a shortest cycle through `cell` whose cells are in turn `like` it and `unlike` it."""
    row = cell.max(1)
    col = cell.max(0)

    def relax(distances: tuple[Array, Array]) -> tuple[Array, Array]:
        of_rows, of_cols = distances
        through_cols = jnp.where(like > 0, of_cols[None] + 1, _UNREACHED).min(1)
        of_rows = jnp.minimum(of_rows, through_cols)
        return of_rows, jnp.where(unlike > 0, of_rows[:, None], _UNREACHED).min(0)

    def is_col_unreached(distances: tuple[Array, Array]) -> Array:
        _, of_cols = distances
        return (of_cols * col >= _UNREACHED).any()

    # First find each line's distance from the cell's row, and then walk back from its column.
    start = (jnp.where(row > 0, 0, _UNREACHED).astype(jnp.int32), jnp.full_like(col, _UNREACHED))
    row_distance, col_distance = lax.while_loop(is_col_unreached, relax, start)

    def walk(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        col, cycle = carry
        exits = (unlike * col[None]).max(1)
        row = _mark_least(jnp.where(exits > 0, row_distance, _UNREACHED)) * exits
        exits = (like * (row * (row_distance > 0))[:, None]).max(0)
        next_col = _mark_least(jnp.where(exits > 0, col_distance, _UNREACHED)) * exits
        return next_col, cycle + row[:, None] * (col + next_col)[None]

    def is_walking(carry: tuple[Array, Array]) -> Array:
        col, _ = carry
        return col.any()

    _, cycle = lax.while_loop(is_walking, walk, (col, cell))
    return cycle


def _mark_least(values: Array) -> Array:
    """Mark the first of the least values along the first axis."""
    places = lax.broadcasted_iota(jnp.int32, values.shape, 0)
    ranks = jnp.minimum(values, 2**15) * len(values) + places
    return (ranks == ranks.min(0)[None]).astype(jnp.int32)


def _total(values: Array) -> Array:
    return values.sum((0, 1), dtype=jnp.int32)
