"""The cells that real-valued margins force to 0 or 1, found exactly and under tracing.

A flow gives one matrix with the margins. A cell is free just when some cycle of changes that keep
the margins passes through it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_FAR = 2**30


class Structure(NamedTuple):
    free: Array  # (row, column) bool
    full: Array  # the cells that are forced to their capacity
    row_part: Array  # lines that share a free cell share a part; -1 where there is none
    col_part: Array
    unmet: Array  # how much of the margins no matrix can supply


def find_structure(rows: Array, cols: Array, capacity: Array) -> Structure:
    """For matrices from 0 to `capacity`. The cost is cubic in the number of rows."""
    rounding = 8 * np.finfo(rows.dtype).eps

    def noise(scale: Array) -> Array:
        return jnp.minimum(rounding * scale, 0.25)  # whole numbers are handled exactly

    def room(flow: Array) -> tuple[Array, Array]:
        can_rise = capacity - flow > noise(capacity)
        can_fall = flow > noise(jnp.minimum(rows[:, None], cols[None]))
        return can_rise, can_fall

    def excess(flow: Array) -> tuple[Array, Array]:
        over_rows = rows - flow.sum(1)
        over_cols = flow.sum(0) - cols
        real_in_rows = abs(over_rows) > noise(rows)
        real_in_cols = abs(over_cols) > noise(cols)
        return over_rows * real_in_rows, over_cols * real_in_cols

    def push(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Every line passes its excess on toward the nearest line that is short."""
        count, _, flow = carry
        rises, falls = room(flow)
        over_rows, over_cols = excess(flow)
        row_far, col_far = _distances(rises, falls, over_rows < 0, over_cols < 0)
        gap = row_far[:, None] - col_far[None]
        added = _pour(over_rows[:, None], (capacity - flow) * (rises & (gap > 0)), 1)
        removed = _pour(over_cols[None], flow * (falls & (gap < 0)), 0)
        return count + 1, (added + removed).any(), flow + added - removed

    limit = min(100 + sum(capacity.shape) ** 2, _FAR)
    start = jnp.int32(0), jnp.bool(True), _fill_greedily(rows, cols, capacity)
    flow = lax.while_loop(lambda carry: carry[1] & (carry[0] < limit), push, start)[2]

    rises, falls = room(flow)
    over_rows, over_cols = excess(flow)
    # Rounding in a large line can starve a tiny one, which must not pass for an empty one.
    starved = ((flow.sum(1) < rows / 2)[:, None] | (flow.sum(0) < cols / 2)[None]) & rises
    falls |= starved & (rows[:, None] > 0) & (cols[None] > 0)
    reach = _closure(_link(rises, falls.T))
    together = reach & reach.T
    free = (capacity > 0) & _link(together, rises) & _link(together, falls)
    row_part = jnp.where(free.any(1), together.argmax(1), -1)
    return Structure(
        free=free,
        full=falls & ~rises & ~free,
        row_part=row_part,
        col_part=jnp.where(free, row_part[:, None], -1).max(0),
        unmet=jnp.maximum(abs(over_rows).sum(), abs(over_cols).sum()),
    )


def _fill_greedily(rows: Array, cols: Array, capacity: Array) -> Array:
    def fill(needed: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        amount, room = row
        order = jnp.argsort(-needed / (room + 1e-9) * (room > 0))
        poured = _pour(amount, jnp.minimum(room, needed)[order], 0)
        taken = jnp.zeros_like(needed).at[order].set(poured, unique_indices=True)
        return needed - taken, taken

    return lax.scan(fill, cols, (rows, capacity))[1]


def _pour(amount: Array, room: Array, axis: int) -> Array:
    """Fill the cells along an axis in turn, which keeps whole numbers whole."""
    return jnp.clip(amount - (room.cumsum(axis) - room), 0, room)


def _distances(rises: Array, falls: Array, rows: Array, cols: Array) -> tuple[Array, Array]:
    """The steps from each line to a marked one: row to column by `rises`, and back by `falls`."""

    def relax(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, row_far, col_far = carry
        new_rows = jnp.minimum(row_far, jnp.where(rises, col_far[None] + 1, _FAR).min(1))
        new_cols = jnp.minimum(col_far, jnp.where(falls, new_rows[:, None] + 1, _FAR).min(0))
        return (new_rows < row_far).any() | (new_cols < col_far).any(), new_rows, new_cols

    start = jnp.bool(True), jnp.where(rows, 0, _FAR), jnp.where(cols, 0, _FAR)
    return lax.while_loop(lambda carry: carry[0], relax, start)[1:]


def _link(first: Array, second: Array) -> Array:
    return first.astype(jnp.float32) @ second.astype(jnp.float32) > 0


def _closure(steps: Array) -> Array:
    def square(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        longer = _link(carry[1], carry[1])
        return (longer != carry[1]).any(), longer

    start = jnp.bool(True), steps | jnp.eye(len(steps), dtype=bool)
    return lax.while_loop(lambda carry: carry[0], square, start)[1]
