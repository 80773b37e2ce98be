"""Tables with given sums under independence, for a batch of draws on the last axis.

Think of an urn with a ball for each count, coloured by its row. Each column in turn takes its sum
of balls from those that are left. A light column takes them one by one. A heavy one takes each
row's share at once, as a hypergeometric variate, so the time does not follow the total. That is
the method of Patefield, "An efficient method of generating random R × C tables with given row and
column totals", Applied Statistics 30 (1981), 91–97. The heaviest column takes whatever remains.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Ints, Scalar
from jaxsamp.core.count_draws import CountDraws, held_table_shape
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.padding import pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.typed_jax import fori_loop, gather, in_own_kernel, line_at, with_line
from jaxsamp.counts.table_model import lanes_for
from jaxsamp.counts.variates import Words, hypergeometric, words_of_cell

_BALLS_A_STEP = 8
_BALLS_FOR_VARIATE = 32  # these take about as long as one hypergeometric variate
_LEAST_LANES_FOR_CELLS = 64  # with fewer, a step on a single cell is mostly overhead
_NO_BALL = np.int32(2**31 - 1)


@pytree
class PatefieldTables:
    """A sampler of tables that are at least as wide as they are tall."""

    row_sums: AnyArray  # padded
    col_sums: AnyArray  # padded, and sorted upward
    col_places: AnyArray  # where each of the table's columns is among those
    num_rows: Scalar
    first_light: Scalar  # the columns before this one are empty
    first_heavy: Scalar
    group_size: int = static()

    @classmethod
    def of(cls, row_sums: Ints, col_sums: Ints) -> "PatefieldTables":
        held = held_table_shape((len(row_sums), len(col_sums)))
        padded_cols = pad_to(col_sums, held[1:])
        order = padded_cols.argsort(stable=True)
        rising = padded_cols[order]
        but_heaviest = rising[:-1]
        return cls(
            row_sums=pad_to(row_sums, held[:1]).astype(np.int32),
            col_sums=rising.astype(np.int32),
            col_places=order.argsort().astype(np.int32),
            num_rows=np.int32(len(row_sums)),
            first_light=np.int32((but_heaviest == 0).sum()),
            first_heavy=np.int32((but_heaviest <= _BALLS_FOR_VARIATE * len(row_sums)).sum()),
            group_size=lanes_for(held),
        )

    def draw_group(self, key: Array) -> Group:
        shape = (len(self.col_sums), len(self.row_sums), self.group_size)
        columns = jnp.zeros(shape, jnp.int32)  # (sorted column, row, lane)
        columns, left_in_rows = self._fill_light_columns(key, columns)
        if target.current().counts_launches or self.group_size < _LEAST_LANES_FOR_CELLS:
            columns, left_in_rows = self._fill_heavy_by_diagonals(key, columns, left_in_rows)
        else:
            columns, left_in_rows = self._fill_heavy_by_cells(key, columns, left_in_rows)
        columns = columns.at[-1].set(left_in_rows)
        # Fused with the gather, the transpose would be seven times as slow.
        in_order = in_own_kernel(lambda: gather(columns, self.col_places))
        return Group(CountDraws(in_order.T))

    @property
    def _heaviest(self) -> np.int32:
        return np.int32(len(self.col_sums) - 1)

    def _left_before(self) -> Array:
        """Return the balls that are in the urn when each column begins."""
        return lax.cumsum(jnp.asarray(self.col_sums), reverse=True)

    def _fill_light_columns(self, key: Array, columns: Array) -> tuple[Array, Array]:
        """Return the columns, and what is left of each row.

        The balls lie row after row, and the urn is held as the place at which each row ends.
        """
        left_before = self._left_before()
        lanes = self.group_size

        def fill_column(column: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            columns, row_ends = state
            wanted = line_at(self.col_sums, column)
            in_urn = line_at(left_before, column)

            def take_balls(step: Array, row_ends: Array) -> Array:
                def pick_places() -> Array:
                    taken = step * _BALLS_A_STEP + lax.iota(jnp.int32, _BALLS_A_STEP)[:, None]
                    words = random_words(offset(key, step, column), (_BALLS_A_STEP * lanes,))
                    words = words.reshape(_BALLS_A_STEP, lanes)
                    left = jnp.broadcast_to(in_urn - taken, words.shape).astype(jnp.uint32)
                    places = lax.mulhi(words, left).astype(jnp.int32)
                    return jnp.where(taken < wanted, places, _NO_BALL)

                for place in in_own_kernel(pick_places):
                    row_ends -= place < row_ends
                return row_ends

            num_steps = lax.div(wanted + _BALLS_A_STEP - 1, np.int32(_BALLS_A_STEP))
            later_ends = fori_loop(np.int32(0), num_steps, take_balls, row_ends)
            return with_line(columns, column, _lengths(row_ends - later_ends)), later_ends

        row_ends = jnp.broadcast_to(jnp.cumsum(self.row_sums)[:, None], columns.shape[1:])
        state = (columns, row_ends)
        columns, row_ends = fori_loop(self.first_light, self.first_heavy, fill_column, state)
        return columns, _lengths(row_ends)

    def _fill_heavy_by_cells(
        self, key: Array, columns: Array, left_in_rows: Array
    ) -> tuple[Array, Array]:
        """Fill one cell of every draw at a time. This is a CPU's form."""
        left_before = self._left_before()

        def fill_column(column: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            columns, left_in_rows = state

            def fill_cell(row: Array, so_far: tuple[Array, ...]) -> tuple[Array, ...]:
                cells, wanted, from_here_down = so_far
                in_row = line_at(left_in_rows, row)
                count = hypergeometric(
                    self._words(key, row, column), wanted, in_row, from_here_down
                )
                return with_line(cells, row, count), wanted - count, from_here_down - in_row

            wanted = jnp.full(self.group_size, line_at(self.col_sums, column))
            in_urn = jnp.full(self.group_size, line_at(left_before, column))
            start: tuple[Array, ...] = (jnp.zeros_like(left_in_rows), wanted, in_urn)
            cells, *_ = fori_loop(np.int32(0), self.num_rows, fill_cell, start)
            return with_line(columns, column, cells), left_in_rows - cells

        return fori_loop(self.first_heavy, self._heaviest, fill_column, (columns, left_in_rows))

    def _fill_heavy_by_diagonals(
        self, key: Array, columns: Array, left_in_rows: Array
    ) -> tuple[Array, Array]:
        """Fill the same cells from the same words, with each row one column behind the row above.

        All the rows then work at once, so an accelerator needs rows + columns steps.
        """
        num_cols, num_rows, lanes = columns.shape
        rows = lax.iota(jnp.int32, num_rows)[:, None]

        def is_heavy(column: Array) -> Array:
            return (column >= self.first_heavy) & (column < self._heaviest)

        def fill_diagonal(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            diagonals, left_in_rows, from_here_down, passed_down = state
            column_sum = line_at(self.col_sums, step) * is_heavy(step)
            wanted = jnp.concatenate([jnp.full((1, lanes), column_sum), passed_down[:-1]])
            words = self._words(key, rows, step - rows)
            counts = hypergeometric(words, wanted, left_in_rows, from_here_down)
            diagonals = with_line(diagonals, step, counts)
            return diagonals, left_in_rows - counts, from_here_down - wanted, wanted - counts

        diagonals = jnp.zeros((num_cols + num_rows, num_rows, lanes), jnp.int32)
        from_here_down = lax.cumsum(left_in_rows, reverse=True)
        none_passed = jnp.zeros_like(left_in_rows)
        start: tuple[Array, ...] = (diagonals, left_in_rows, from_here_down, none_passed)
        stop = self._heaviest + self.num_rows * is_heavy(jnp.asarray(self.first_heavy))
        diagonals, left_in_rows, *_ = fori_loop(self.first_heavy, stop, fill_diagonal, start)
        heavy = diagonals[np.arange(num_cols)[:, None] + np.arange(num_rows), np.arange(num_rows)]
        return columns + heavy, left_in_rows

    def _words(self, key: Array, row: Array, column: Array) -> Words:
        return words_of_cell(key, column * len(self.row_sums) + row, self.group_size)


def _lengths(ends: Array) -> Array:
    """Return the length of each row, from the (row, lane) places at which they end."""
    return ends - jnp.pad(ends[:-1], ((1, 0), (0, 0)))
