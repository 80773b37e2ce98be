"""Sequential sampling a column at a time, largest first, with exact weights.

A column is a conditional Bernoulli draw: the rows toss independent coins, given that the
column's sum comes out right and that the rest of the matrix can still be filled. That last
condition is Gale and Ryser's (Fulkerson's, for a digraph). With the rows in order of their *level*,
about the ones that they have left, it only caps the ones among each set of leading rows. So a table
that is filled from the last row back gives every coin's exact conditional odds.

The scheme is that of Chen, Diaconis, Holmes and Liu, "Sequential Monte Carlo methods for
statistical analysis of tables", Journal of the American Statistical Association 100 (2005),
109–120. The table is as in Harrison and Miller, "Importance sampling for weighted binary random
matrices with specified margins", arXiv:1301.3928 (2013).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.tracing import is_traced
from jaxsamp.margins.sequential import scaling
from jaxsamp.margins.sequential.conditional_bernoulli import (
    add_closely,
    conditional_odds,
    pick,
    round_up,
)

_MOST_LOG_ODDS = 40.0
_TABLE_ENTRIES = 2**19


class ColumnTables(NamedTuple):
    """What all draws share. Columns are in the order of their turns."""

    rows: Array
    cols: Array
    turn: Array  # (column in the caller's order,)
    multipliers: Array  # (column,)
    log_ratios: Array  # (column, ones left): log e[r - 1] / e[r] of the later columns' odds
    damping: Array  # (column,)


@pytree
class ColumnByColumn:
    tables: ColumnTables
    directed: bool = static()
    transposed: bool = static()
    width: int = static()  # more than any column's sum

    @property
    def group_size(self) -> int:
        m, n, depth = len(self.tables.rows), *self.tables.log_ratios.shape
        return group_size(min(_TABLE_ENTRIES / m / max(self.width, depth), 2**23 / m / n), 8, 512)

    def draw_group(self, key: Array) -> Group:
        def fill(
            carry: tuple[Array, Array, Array], turn: Array
        ) -> tuple[tuple[Array, Array, Array], Array]:
            left, log_weight, lost = carry
            column, log_probability = self._draw_column(offset(key, turn), turn, left)
            log_weight, lost = add_closely(log_weight, lost, -log_probability)
            return (left - column, log_weight, lost), column.astype(bool)

        tables = self.tables
        zeros = jnp.zeros(self.group_size, jnp.float32)
        left = jnp.broadcast_to(tables.rows[:, None], (len(tables.rows), self.group_size))
        turns = jnp.arange(len(tables.cols), dtype=jnp.int32)
        (_, log_weights, _), columns = lax.scan(fill, (left, zeros, zeros), turns)
        draws = columns[tables.turn].T
        return Group(draws.mT if self.transposed else draws, log_weights)

    def _draw_column(self, key: Array, turn: Array, left: Array) -> tuple[Array, Array]:
        """`left` is (row, chain): the ones that each row has yet to place."""
        m = len(left)
        count = self.tables.cols[turn]
        wait = self.tables.turn[:, None] - turn if self.directed else jnp.full((m, 1), -1)
        level = left + ((wait > 0) & (wait <= left))
        rows = lax.broadcasted_iota(jnp.int32, left.shape, 0)
        level, order = jnp.divmod(lax.sort((level * m + rows).T, is_stable=False).T, m)
        log_odds = pick(self._log_odds(turn, left, wait), order)
        caps = pick(self._caps(turn, left, wait), level)
        conditional = conditional_odds(log_odds, count, self.width, caps)

        def choose(so_far: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            one, log_probability = bernoulli(row[1], pick(row[0], so_far[None])[0])
            return so_far + one, (one.astype(jnp.int32), log_probability)

        coins = random_words(key, left.shape)
        ones, logs = lax.scan(
            choose,
            jnp.zeros_like(left[0]),
            (conditional, coins),
            unroll=target.current().unrolled(m),
        )[1]
        chains = lax.broadcasted_iota(jnp.int32, left.shape, 1)
        return jnp.zeros_like(left).at[order, chains].set(ones, unique_indices=True), logs.sum(0)

    def _log_odds(self, turn: Array, left: Array, wait: Array) -> Array:
        """About how many more ways there are to finish if a row places a one now."""
        tables = self.tables
        ratios = tables.log_ratios[turn]
        log_ratio = ratios[left]
        if self.directed:
            # Losing its own column is, for a row, like having that much more of a one to place.
            own = jax.nn.sigmoid(tables.multipliers[tables.turn][:, None] + log_ratio) * (wait > 0)
            log_ratio += own * (ratios[left + 1] - log_ratio)
        # The later columns' fixed sums damp a row's pull. If those are all 1, this is exact.
        log_left = jnp.log(left.astype(jnp.float32))
        log_odds = log_ratio + tables.damping[turn] * (log_left - log_ratio)
        return jnp.where((left > 0) & (wait != 0), log_odds, -jnp.inf)

    def _caps(self, turn: Array, left: Array, wait: Array) -> Array:
        """(level, chain): the most ones that the rows of that level or less may place now."""
        cols = self.tables.cols
        k = jnp.arange(self.tables.log_ratios.shape[1], dtype=jnp.int32)
        demand = jnp.where(k > 0, cols.at[turn + k].get(mode="fill", fill_value=0), 0).cumsum()
        places = k[:, None, None] - ((wait > 0)[None] & (wait[None] <= k[:, None, None]))
        supply = jnp.minimum(left[None], places).sum(1)
        return lax.cummin(supply - demand[:, None], reverse=True)


def sampler(start: AnyArray, directed: bool, memo: Memo) -> ColumnByColumn:
    transposed = start.shape[0] > start.shape[1]  # short columns make small tables
    start = start.T if transposed else start
    depth = start.shape[1] + 2
    width = start.shape[0] + 1
    if not is_traced(start):
        depth = min(depth, round_up(int(start.sum(1).max()) + 2))
        width = min(width, round_up(int(start.sum(0).max()) + 1))
    tables = memo.recall("columns", lambda: _tables(start, directed=directed, depth=depth))
    return ColumnByColumn(tables, directed, transposed, width)


@program
def _tables(start: AnyArray, *, directed: bool, depth: int) -> ColumnTables:
    rows = start.sum(1, dtype=jnp.int32)
    cols = start.sum(0, dtype=jnp.int32)
    order = jnp.argsort(-cols)
    free = ~jnp.eye(len(rows), dtype=bool) if directed else jnp.ones_like(start)
    cols = cols[order]
    multipliers = scaling.cold_start(start, free, 40)[1][order, 0]

    def add_column(symmetric: Array, multiplier: Array) -> tuple[Array, Array]:
        """`symmetric` holds the logs of the elementary symmetric polynomials of the odds."""
        lower = jnp.pad(symmetric[:-1], (1, 0), constant_values=-jnp.inf)
        log_ratio = jnp.nan_to_num(lower - symmetric, nan=_MOST_LOG_ODDS)
        return jnp.logaddexp(symmetric, lower + multiplier), log_ratio

    empty = jnp.full(depth, -jnp.inf, jnp.float32).at[0].set(0)
    of_used_columns = jnp.where(cols > 0, multipliers, -jnp.inf)
    _, log_ratios = lax.scan(add_column, empty, of_used_columns, reverse=True)

    def later(values: Array) -> Array:
        return jnp.pad(lax.cumsum(values[1:].astype(jnp.float32), reverse=True), (0, 1))

    damping = later(cols) / jnp.maximum(later(cols**2), 1)
    log_ratios = jnp.clip(log_ratios, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    turn = jnp.argsort(order).astype(jnp.int32)
    return ColumnTables(rows, cols, turn, multipliers, log_ratios, damping)
