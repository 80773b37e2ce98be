"""Tests of all pairs of some rows, from draws of the whole matrix, a block of pairs at a time."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxsamp.core.aliases import Alternative, AnyArray, Ints, RunInfo, Shape
from jaxsamp.core.errors import holding_warnings, warn
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import Seed
from jaxsamp.inference.null_tests.nulls import observe, run_until_steady
from jaxsamp.inference.null_tests.p_values import compare
from jaxsamp.inference.pair_tests.outcomes import Outcomes

_BLOCK_ROWS = 512
_BYTES_A_PAIR = 130


class OneEach(NamedTuple):
    size: int

    def outcomes_of(self, rows: Ints) -> Ints:
        i = rows[:, None]
        j = np.arange(self.size)
        return np.where(j > i, i * (2 * self.size - i - 3) // 2 + j - 1, 0)


@pytree
class _Block:
    """The rows whose shared columns are counted."""

    first: AnyArray
    second: AnyArray
    shape: Shape = static()
    mirrored: bool = static()


def check_room_for_pairs(size: int) -> None:
    advice = "Choose fewer `rows`, or set `fixed` to 'expected', whose p-values need no draws."
    check_room(
        size * (size - 1) // 2 * _BYTES_A_PAIR, f"Tallies for the pairs of {size:,} rows", advice
    )


def drawn_outcomes(
    plan: Plan,
    seed: Seed,
    num_draws: int,
    data: LabelledMatrix,
    rows: Ints,
    alternative: Alternative,
    may_extend: bool,
) -> tuple[Outcomes, OneEach, RunInfo]:
    """Each block sees the same draws."""
    size = len(rows)
    finder = OneEach(len(rows))
    fields = {
        name: np.zeros(size * (size - 1) // 2) for name in ("observed", "mean", "std", "p_value")
    }
    unmatched, varies = np.zeros((2, len(fields["mean"])), bool)
    count_shared: Callable[[_Block, Array], Array] = _in_matrix
    if plan.lists is not None:
        plan = dataclasses.replace(plan, finish=(), lists_edges=True)
        count_shared = _in_list
    # Blocks of one size share their programs, so the last is filled up with earlier rows.
    count = -(-size // _BLOCK_ROWS)
    blocks = np.resize(np.arange(size), (count, -(-size // count)))
    with holding_warnings() as held:
        for first, second in itertools.combinations_with_replacement(blocks, 2):
            block = _Block(
                rows[first].astype(np.int32),
                rows[second].astype(np.int32),
                data.shape,
                data.kind == "undirected",
            )
            probe = observe(plan, Partial(count_shared, block), data)
            (run,), info, (drift,) = run_until_steady(
                [probe], seed, num_draws, may_extend=may_extend
            )
            drift.report()
            found = compare(probe.observed, run.sums, num_draws, alternative)
            later = first[:, None] < second
            places = finder.outcomes_of(first)[:, second][later]
            for name, values in fields.items():
                values[places] = found[name][later]
            unmatched[places] = found["_unmatched"][later]
            varies[places] = ((found["std"] > 0) | (found["observed"] != found["mean"]))[later]
    for message in dict.fromkeys(held):
        warn(message)
    return Outcomes(**fields, unmatched=unmatched, counts=varies.astype(np.int8)), finder, info


def _in_matrix(block: _Block, matrix: Array) -> Array:
    return _shared(matrix[block.first], matrix[block.second])


def _in_list(block: _Block, pairs: Array) -> Array:
    pairs = jnp.concatenate([pairs, pairs[:, ::-1]]) if block.mirrored else pairs

    def chosen(rows: AnyArray) -> Array:
        # The last entry is for the padding's −1.
        places = jnp.full(block.shape[0] + 1, len(rows)).at[rows].set(jnp.arange(len(rows)))
        cells = jnp.zeros((len(rows), block.shape[1]), jnp.float32)
        return cells.at[places[pairs[:, 0]], pairs[:, 1]].set(1, mode="drop")

    return _shared(chosen(block.first), chosen(block.second))


def _shared(first: Array, second: Array) -> Array:
    return jnp.matmul(first, second.T, precision="highest").astype(jnp.int32)
