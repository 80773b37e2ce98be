"""How far a table of counts is from the independence of its rows and columns."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.deviance import half_deviance
from jaxsamp.core.statistics.statistic import Meaning, built_in
from jaxsamp.core.typed_jax import fori_loop, line_at
from jaxsamp.stats.matrix_algebra import as_wide

__all__ = ["chi_squared", "h2_prime"]

_ROUNDING = 1e-5  # of a divergence, as a share of it
_HALVINGS = 24  # of the range in which a row's scale is sought


class _Sums(NamedTuple):
    rows: Array  # int32
    cols: Array

    @classmethod
    def of(cls, table: Array) -> "_Sums":
        counts = table.astype(jnp.int32)
        return cls(counts.sum(1, dtype=jnp.int32), counts.sum(0, dtype=jnp.int32))

    def expected(self, row_sums: Array, col_sums: Array) -> Array:
        """Return what independence expects of the cells of lines with these sums."""
        total = jnp.maximum(self.rows.sum(dtype=jnp.int32), 1).astype(jnp.float32)
        return row_sums.astype(jnp.float32) * col_sums.astype(jnp.float32) / total


@built_in(
    symmetric=True,
    takes_counts=True,
    meaning=Meaning(high="rows and columns associated", low="more even than independence"),
)
def chi_squared(matrix: Array) -> Array:
    """Compute Pearson's χ² for the independence of the rows and the columns.

    Args:
        matrix: Counts: an array, a frame or a sparse matrix. Its empty lines are left out.

    Returns:
        The sum over the cells of (count − expected)² / expected, with no continuity correction.
    """
    sums = _Sums.of(matrix)
    expected = sums.expected(sums.rows[:, None], sums.cols)
    return ((matrix - expected) ** 2 / jnp.where(expected > 0, expected, 1)).sum()


@built_in(
    symmetric=True,
    takes_counts=True,
    meaning=Meaning(high="more specialized", low="less specialized"),
)
def h2_prime(matrix: Array, *, shape: Array) -> Array:
    """Compute H2′, the specialization of a whole web (Blüthgen, Menzel and Blüthgen), from 0 to 1.

    It places the entropy of the counts between that of the most even table with the same sums, at
    0, and that of the most concentrated, at 1. As in the source, those two tables are built
    greedily from whole numbers. Source: BMC Ecology 6 (2006), 9.

    Args:
        matrix: Counts: an array, a frame or a sparse matrix.

    Returns:
        The index. It is 0 if the sums leave no room between the two.
    """
    table = as_wide(matrix, shape)
    sums = _Sums.of(table)
    # With the sums given, the entropy falls as this rises. It keeps its digits for a large total.
    observed = _divergence(table, sums.expected(sums.rows[:, None], sums.cols))
    least = _divergence_of_even_table(sums, shape.min())
    most = _divergence_of_concentrated_table(sums, shape.sum(dtype=jnp.int32))
    # A table that is one of the two extremes must get just 0 or 1, or its ties would be lost.
    is_most_even = observed - least <= _ROUNDING * observed
    is_most_concentrated = most - observed <= _ROUNDING * most
    index = jnp.where(is_most_concentrated, 1, (observed - least) / (most - least))
    return jnp.where(is_most_even | (most - least <= _ROUNDING * most), 0, index)


def _divergence(counts: Array, expected: Array) -> Array:
    """Return the sum of count × log(count / expected) − count + expected."""
    is_possible = expected > 0
    gaps = counts.astype(jnp.float32) - expected
    return jnp.where(is_possible, half_deviance(jnp.where(is_possible, expected, 1), gaps), 0).sum()


def _divergence_of_even_table(sums: _Sums, num_rows: Array) -> Array:
    """Let each row, from the lightest up, share its sum out in proportion to what is left."""
    order = jnp.sort(jnp.where(sums.rows > 0, sums.rows, 2**31 - 1))

    def fill_row(row: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        left_in_cols, total = state
        row_sum = line_at(order, row) % (2**31 - 1)
        counts = _shared_out(row_sum, left_in_cols)
        return left_in_cols - counts, total + _divergence(counts, sums.expected(row_sum, sums.cols))

    start: tuple[Array, Array] = (sums.cols, jnp.float32(0))
    _, total = fori_loop(jnp.int32(0), num_rows, fill_row, start)
    return total


def _shared_out(wanted: Array, left: Array) -> Array:
    """Round shares of `left` to whole numbers that add up to `wanted`, with the most entropy."""

    def rounded(scale: Array) -> Array:
        # The entropy gains from a first count at a share of 1/e, and from later ones near halves.
        shares = scale * left.astype(jnp.float32)
        counts = jnp.maximum(jnp.floor(shares + 0.52), shares > jnp.exp(-1))
        return jnp.minimum(counts.astype(jnp.int32), left)

    def halve(_: Array, scales: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = scales
        middle = jnp.sqrt(low * high)
        is_enough = rounded(middle).sum(dtype=jnp.int32) >= wanted
        return jnp.where(is_enough, low, middle), jnp.where(is_enough, middle, high)

    low, high = fori_loop(0, _HALVINGS, halve, (jnp.float32(1e-10), jnp.float32(1.001)))
    fewer = rounded(low)
    more = rounded(high) - fewer
    lacking = wanted - fewer.sum(dtype=jnp.int32)
    return fewer + jnp.clip(lacking - (more.cumsum(dtype=jnp.int32) - more), 0, more)


def _divergence_of_concentrated_table(sums: _Sums, num_lines: Array) -> Array:
    """Again and again, put all that fits in the cell of the row and the column with most left."""

    def fill_cell(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left_in_rows, left_in_cols, total = state
        is_row = jnp.arange(len(left_in_rows)) == left_in_rows.argmax()
        is_col = jnp.arange(len(left_in_cols)) == left_in_cols.argmax()
        count = jnp.minimum(left_in_rows.max(), left_in_cols.max())
        expected = sums.expected((sums.rows * is_row).max(), (sums.cols * is_col).max())
        amount = count.astype(jnp.float32)
        total += jnp.where(count > 0, amount * jnp.log(amount / expected), 0)
        return left_in_rows - count * is_row, left_in_cols - count * is_col, total

    start: tuple[Array, Array, Array] = (sums.rows, sums.cols, jnp.float32(0))
    *_, total = fori_loop(jnp.int32(0), num_lines, fill_cell, start)
    return total
