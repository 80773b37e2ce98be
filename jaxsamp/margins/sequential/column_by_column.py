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
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.tracing import is_traced
from jaxsamp.margins.sequential import scaling
from jaxsamp.margins.sequential.conditional_bernoulli import (
    conditional_odds,
    kahan_add,
    round_up,
    take_per_chain,
)

_MOST_LOG_ODDS = 40.0
_TABLE_ENTRIES = 2**19


class ColumnTables(NamedTuple):
    """The tables that all draws share. Columns are in the order in which they are filled."""

    rows: Array  # the row sums
    cols: Array  # the column sums
    turn: Array  # (column in the caller's order,): when it is filled
    multipliers: Array  # (column,)
    log_ratios: Array  # (column, ones left): log e[r - 1] / e[r] of the later columns' odds
    damping: Array  # (column,)


class _PartialColumns(NamedTuple):
    remaining: Array  # (row, chain): the ones that each row has yet to place
    log_weight: Array
    compensation: Array  # of Kahan's summation


@pytree
class ColumnByColumn:
    """A sampler of weighted draws that fills one column at a time."""

    tables: ColumnTables
    directed: bool = static()
    transposed: bool = static()
    width: int = static()  # more than any column's sum

    @property
    def group_size(self) -> int:
        num_rows = len(self.tables.rows)
        num_cols, depth = self.tables.log_ratios.shape
        limit_by_table = _TABLE_ENTRIES / num_rows / max(self.width, depth)
        limit_by_draws = 2**23 / num_rows / num_cols
        return group_size(min(limit_by_table, limit_by_draws), 8, 512)

    def draw_group(self, key: Array) -> Group:
        def fill(state: _PartialColumns, turn: Array) -> tuple[_PartialColumns, Array]:
            remaining, log_weight, compensation = state
            column, log_probability = self._draw_column(offset(key, turn), turn, remaining)
            log_weight, compensation = kahan_add(log_weight, compensation, -log_probability)
            state = _PartialColumns(remaining - column, log_weight, compensation)
            return state, column.astype(bool)

        tables = self.tables
        zeros = jnp.zeros(self.group_size, jnp.float32)
        remaining = jnp.broadcast_to(tables.rows[:, None], (len(tables.rows), self.group_size))
        turns = jnp.arange(len(tables.cols), dtype=jnp.int32)
        last, columns = lax.scan(fill, _PartialColumns(remaining, zeros, zeros), turns)
        draws = columns[tables.turn].T
        return Group(draws.mT if self.transposed else draws, last.log_weight)

    def _draw_column(self, key: Array, turn: Array, remaining: Array) -> tuple[Array, Array]:
        """Draw a (row, chain) column, and return it with its log probability in each chain."""
        num_rows = len(remaining)
        column_sum = self.tables.cols[turn]
        # A digraph's row must skip its own column, which comes in this many turns.
        if self.directed:
            turns_to_own = self.tables.turn[:, None] - turn
        else:
            turns_to_own = jnp.full((num_rows, 1), -1)
        level = remaining + ((turns_to_own > 0) & (turns_to_own <= remaining))
        rows = lax.broadcasted_iota(jnp.int32, remaining.shape, 0)
        sorted_keys = lax.sort((level * num_rows + rows).T, is_stable=False).T
        level, order = jnp.divmod(sorted_keys, num_rows)
        log_odds = take_per_chain(self._log_odds(turn, remaining, turns_to_own), order)
        caps = take_per_chain(self._caps(turn, remaining, turns_to_own), level)
        conditional = conditional_odds(log_odds, column_sum, self.width, caps)

        def choose(so_far: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            by_ones_so_far, words = row
            row_log_odds = take_per_chain(by_ones_so_far, so_far[None])[0]
            is_one, log_probability = bernoulli(words, row_log_odds)
            return so_far + is_one, (is_one.astype(jnp.int32), log_probability)

        words = random_words(key, remaining.shape)
        no_ones = jnp.zeros_like(remaining[0])
        unroll = target.current().unrolled(num_rows)
        _, by_row = lax.scan(choose, no_ones, (conditional, words), unroll=unroll)
        ones, log_probabilities = by_row
        chains = lax.broadcasted_iota(jnp.int32, remaining.shape, 1)
        column = jnp.zeros_like(remaining).at[order, chains].set(ones, unique_indices=True)
        return column, log_probabilities.sum(0)

    def _log_odds(self, turn: Array, remaining: Array, turns_to_own: Array) -> Array:
        """Estimate the log of how many more ways there are to finish if a row places a one now."""
        tables = self.tables
        ratios = tables.log_ratios[turn]
        log_ratio = ratios[remaining]
        if self.directed:
            # Losing its own column is, for a row, like having that much more of a one to place.
            own_log_odds = tables.multipliers[tables.turn][:, None] + log_ratio
            own_chance = jax.nn.sigmoid(own_log_odds) * (turns_to_own > 0)
            log_ratio += own_chance * (ratios[remaining + 1] - log_ratio)
        # The later columns' fixed sums damp a row's pull. If those are all 1, this is exact.
        log_remaining = jnp.log(remaining.astype(jnp.float32))
        log_odds = log_ratio + tables.damping[turn] * (log_remaining - log_ratio)
        return jnp.where((remaining > 0) & (turns_to_own != 0), log_odds, -jnp.inf)

    def _caps(self, turn: Array, remaining: Array, turns_to_own: Array) -> Array:
        """Return (level, chain): the most ones that the rows of that level or less may place now.

        For every k, the rows must still be able to supply what the next k columns demand.
        """
        cols = self.tables.cols
        k = jnp.arange(self.tables.log_ratios.shape[1], dtype=jnp.int32)
        later_sums = cols.at[turn + k].get(mode="fill", fill_value=0)
        demand = jnp.where(k > 0, later_sums, 0).cumsum()
        skips_own = (turns_to_own > 0)[None] & (turns_to_own[None] <= k[:, None, None])
        open_cells = k[:, None, None] - skips_own
        supply = jnp.minimum(remaining[None], open_cells).sum(1)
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
    _, col_multipliers = scaling.cold_start(start, free, 40)
    multipliers = col_multipliers[order, 0]

    def add_column(symmetric: Array, multiplier: Array) -> tuple[Array, Array]:
        """`symmetric` holds the logs of the elementary symmetric polynomials of the odds."""
        lower = jnp.pad(symmetric[:-1], (1, 0), constant_values=-jnp.inf)
        log_ratio = jnp.nan_to_num(lower - symmetric, nan=_MOST_LOG_ODDS)
        return jnp.logaddexp(symmetric, lower + multiplier), log_ratio

    empty = jnp.full(depth, -jnp.inf, jnp.float32).at[0].set(0)
    of_used_columns = jnp.where(cols > 0, multipliers, -jnp.inf)
    _, log_ratios = lax.scan(add_column, empty, of_used_columns, reverse=True)

    def sum_of_later(values: Array) -> Array:
        return jnp.pad(lax.cumsum(values[1:].astype(jnp.float32), reverse=True), (0, 1))

    damping = sum_of_later(cols) / jnp.maximum(sum_of_later(cols**2), 1)
    log_ratios = jnp.clip(log_ratios, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    turn = jnp.argsort(order).astype(jnp.int32)
    return ColumnTables(rows, cols, turn, multipliers, log_ratios, damping)
