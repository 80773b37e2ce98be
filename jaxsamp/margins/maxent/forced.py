"""The cells that real-valued margins force to 0 or 1, found exactly and under tracing.

A flow gives one matrix with the margins. A cell is free just when some cycle of changes that keep
the margins passes through it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_UNREACHED = 2**30


class Structure(NamedTuple):
    free: Array  # (row, column) bool
    full: Array  # the cells that are forced to their capacity
    row_part: Array  # lines that share a free cell share a part; -1 where there is none
    col_part: Array
    unmet: Array  # how much of the margins no matrix can supply


class _FlowState(NamedTuple):
    num_rounds: Array
    has_changed: Array
    flow: Array  # (row, column)


class _Distances(NamedTuple):
    has_changed: Array
    rows: Array
    cols: Array


class _Reachability(NamedTuple):
    has_changed: Array
    reach: Array  # (row, row) bool


def find_structure(rows: Array, cols: Array, capacity: Array) -> Structure:
    """Find the free and the forced cells of the matrices with entries from 0 to `capacity`.

    The cost is cubic in the number of rows.
    """
    rounding = 8 * np.finfo(rows.dtype).eps

    def noise(scale: Array) -> Array:
        return jnp.minimum(rounding * scale, 0.25)  # whole numbers are handled exactly

    def room(flow: Array) -> tuple[Array, Array]:
        can_rise = capacity - flow > noise(capacity)
        can_fall = flow > noise(jnp.minimum(rows[:, None], cols[None]))
        return can_rise, can_fall

    def excess(flow: Array) -> tuple[Array, Array]:
        row_excess = rows - flow.sum(1)
        col_excess = flow.sum(0) - cols
        real_in_rows = abs(row_excess) > noise(rows)
        real_in_cols = abs(col_excess) > noise(cols)
        return row_excess * real_in_rows, col_excess * real_in_cols

    def push(state: _FlowState) -> _FlowState:
        """Every line passes its excess on toward the nearest line that is short."""
        flow = state.flow
        can_rise, can_fall = room(flow)
        row_excess, col_excess = excess(flow)
        distances = _distances(can_rise, can_fall, row_excess < 0, col_excess < 0)
        gap = distances.rows[:, None] - distances.cols[None]
        added = _pour(row_excess[:, None], (capacity - flow) * (can_rise & (gap > 0)), 1)
        removed = _pour(col_excess[None], flow * (can_fall & (gap < 0)), 0)
        return _FlowState(state.num_rounds + 1, (added + removed).any(), flow + added - removed)

    def should_continue(state: _FlowState) -> Array:
        most_rounds = min(100 + sum(capacity.shape) ** 2, _UNREACHED)
        return state.has_changed & (state.num_rounds < most_rounds)

    start = _FlowState(jnp.int32(0), jnp.bool(True), _fill_greedily(rows, cols, capacity))
    flow = lax.while_loop(should_continue, push, start).flow

    can_rise, can_fall = room(flow)
    row_excess, col_excess = excess(flow)
    # Rounding in a large line can starve a tiny one, which must not pass for an empty one.
    starved_rows = (flow.sum(1) < rows / 2)[:, None]
    starved_cols = (flow.sum(0) < cols / 2)[None]
    starved = (starved_rows | starved_cols) & can_rise
    can_fall |= starved & (rows[:, None] > 0) & (cols[None] > 0)
    reach = _closure(_boolean_product(can_rise, can_fall.T))
    together = reach & reach.T
    # A cell is free if its row's part can both raise and lower its column.
    part_can_raise = _boolean_product(together, can_rise)
    part_can_lower = _boolean_product(together, can_fall)
    free = (capacity > 0) & part_can_raise & part_can_lower
    row_part = jnp.where(free.any(1), together.argmax(1), -1)
    return Structure(
        free=free,
        full=can_fall & ~can_rise & ~free,
        row_part=row_part,
        col_part=jnp.where(free, row_part[:, None], -1).max(0),
        unmet=jnp.maximum(abs(row_excess).sum(), abs(col_excess).sum()),
    )


def _fill_greedily(rows: Array, cols: Array, capacity: Array) -> Array:
    def fill(needed: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        amount, room = row
        order = jnp.argsort(-needed / (room + 1e-9) * (room > 0))
        poured = _pour(amount, jnp.minimum(room, needed)[order], 0)
        taken = jnp.zeros_like(needed).at[order].set(poured, unique_indices=True)
        return needed - taken, taken

    _, flow = lax.scan(fill, cols, (rows, capacity))
    return flow


def _pour(amount: Array, room: Array, axis: int) -> Array:
    """Fill the cells along an axis in turn, which keeps whole numbers whole."""
    return jnp.clip(amount - (room.cumsum(axis) - room), 0, room)


def _distances(
    can_rise: Array, can_fall: Array, short_rows: Array, short_cols: Array
) -> _Distances:
    """Count the steps from each line to the nearest one that is short of its sum.

    A step goes from a row to a column through a cell that can rise, or back through one that can
    fall.
    """

    def relax(old: _Distances) -> _Distances:
        through_cols = jnp.where(can_rise, old.cols[None] + 1, _UNREACHED).min(1)
        rows = jnp.minimum(old.rows, through_cols)
        through_rows = jnp.where(can_fall, rows[:, None] + 1, _UNREACHED).min(0)
        cols = jnp.minimum(old.cols, through_rows)
        return _Distances((rows < old.rows).any() | (cols < old.cols).any(), rows, cols)

    start = _Distances(
        has_changed=jnp.bool(True),
        rows=jnp.where(short_rows, 0, _UNREACHED),
        cols=jnp.where(short_cols, 0, _UNREACHED),
    )
    return lax.while_loop(lambda state: state.has_changed, relax, start)


def _boolean_product(first: Array, second: Array) -> Array:
    return first.astype(jnp.float32) @ second.astype(jnp.float32) > 0


def _closure(steps: Array) -> Array:
    """Return the reflexive and transitive closure of a relation, by repeated squaring."""

    def square(state: _Reachability) -> _Reachability:
        longer = _boolean_product(state.reach, state.reach)
        return _Reachability((longer != state.reach).any(), longer)

    start = _Reachability(jnp.bool(True), steps | jnp.eye(len(steps), dtype=bool))
    return lax.while_loop(lambda state: state.has_changed, square, start).reach
