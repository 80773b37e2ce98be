"""Tests of all pairs of some rows, from draws of the whole matrix, a block of pairs at a time."""

import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxsamp.core.aliases import Alternative, AnyArray, Ints, RunInfo
from jaxsamp.core.errors import holding_warnings, warn
from jaxsamp.core.execution.measurement import measurement_of
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.statistics.line_lists import Ones
from jaxsamp.core.statistics.statistic import Axis, Statistic
from jaxsamp.core.streams import Seed
from jaxsamp.inference.null_tests.nulls import run_until_steady, value_of
from jaxsamp.inference.null_tests.p_values import compare
from jaxsamp.inference.null_tests.tests_table import Tests
from jaxsamp.inference.summaries.tallied_runs import TallyRequest
from jaxsamp.stats.matrix_algebra import product

_BLOCK_ROWS = 512
_BYTES_A_PAIR = 140


class LineForEachPair(NamedTuple):
    """The pairs in the order of a matrix's upper triangle."""

    size: int

    def lines_of(self, rows: Ints) -> Ints:
        i = rows[:, None]
        j = np.arange(self.size)
        return np.where(j > i, i * (2 * self.size - i - 3) // 2 + j - 1, 0)


def check_room_for_pairs(size: int) -> None:
    advice = "Choose fewer `rows`, or set `fixed` to 'expected', whose p-values need no draws."
    needed = math.comb(size, 2) * _BYTES_A_PAIR
    check_room(needed, f"Tallies for the pairs of {size:,} rows", advice)


def drawn_tests(
    plan: Plan,
    seed: Seed,
    num_draws: int,
    data: LabelledMatrix,
    rows: Ints,
    alternative: Alternative,
    may_extend: bool,
) -> tuple[Tests, LineForEachPair, RunInfo]:
    """Test every pair of these rows, and adjust. Each block of pairs sees the same draws."""
    size = len(rows)
    index = LineForEachPair(size)
    observed, mean, std, p_value = np.zeros((4, math.comb(size, 2)))
    unmatched, varies = np.zeros((2, len(mean)), bool)
    # Blocks of one size share their programs, so the last is filled up with earlier rows.
    num_blocks = math.ceil(size / _BLOCK_ROWS)
    blocks = np.resize(np.arange(size), (num_blocks, math.ceil(size / num_blocks)))
    with holding_warnings() as held:
        for first, second in itertools.combinations_with_replacement(blocks, 2):
            measurement = measurement_of(_overlaps(rows[first], rows[second]), plan)
            request = TallyRequest(measurement, value_of(plan, measurement, data))
            (tallied,), info, (drift,) = run_until_steady(
                plan, [request], seed, num_draws, may_extend=may_extend, kept_values=0
            )
            drift.report()
            found = compare(request.observed, tallied.sums, num_draws, alternative)
            is_pair = first[:, None] < second
            lines = index.lines_of(first)[:, second][is_pair]
            observed[lines] = found.observed[is_pair]
            mean[lines] = found.mean[is_pair]
            std[lines] = found.std[is_pair]
            p_value[lines] = found.p_value[is_pair]
            unmatched[lines] = found.unmatched[is_pair]
            varies[lines] = ~found.constant[is_pair]
    for message in dict.fromkeys(held):
        warn(message)
    tests = Tests.unadjusted(observed, mean, std, p_value, unmatched, varies.astype(np.int8))
    return tests.adjusted(), index, info


def _overlaps(first: Ints, second: Ints) -> Statistic:
    """Make the statistic that counts the columns which each first row shares with each second."""
    blocks = first.astype(np.int32), second.astype(np.int32)
    return Statistic(
        name="cooccurrence",
        matrix_form=Partial(_overlaps_in_matrix, *blocks),
        reads="matrices",
        list_form=Partial(_overlaps_in_list, *blocks),
        axes=tuple(Axis("row", tuple(rows.tolist())) for rows in blocks),
    )


def _overlaps_in_matrix(first: AnyArray, second: AnyArray, matrix: Array) -> Array:
    return product(matrix[first], matrix[second].T).astype(jnp.int32)


def _overlaps_in_list(first: AnyArray, second: AnyArray, ones: Ones) -> Array:
    num_rows, num_cols = map(len, ones.lines.ranks)
    rows, cols = ones.arcs().T

    def cells_of(chosen: AnyArray) -> Array:
        # The last entry is for the padding's −1.
        places = jnp.full(num_rows + 1, len(chosen)).at[chosen].set(jnp.arange(len(chosen)))
        cells = jnp.zeros((len(chosen), num_cols), jnp.float32)
        return cells.at[places[rows], cols].set(1, mode="drop")

    return product(cells_of(first), cells_of(second).T).astype(jnp.int32)
