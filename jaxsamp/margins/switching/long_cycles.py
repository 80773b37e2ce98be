"""The move that connects the matrices under any mask: switching along cycles of any length.

Every row points at one of its free ones and every column at one of its free zeros, uniformly.
Following the pointers leads into alternating loops, and each loop is flipped on its own coin. A
line has as many cells to point at after a flip as before, so a loop and its reverse are equally
likely. Any alternating cycle can turn up, and any two matrices differ by such cycles.
Under scores, a loop's coin is biased by what flipping it would gain.

That short cycles are not enough under a mask is shown by Berger, arXiv:1608.03177.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.packing import WORD, spread, unpack
from jaxsamp.core.streams import bernoulli, offset, random_below, random_words
from jaxsamp.core.typed_jax import cond, fori_loop, gather, marked
from jaxsamp.margins.structure.margin_space import PackedLayout

_LOOP_INTERVAL = 4  # loops are not packed, and cost as much as several sweeps


def sometimes_flip_loops(layout: PackedLayout, key: Array, time: Array, cells: AnyArray) -> Array:
    """Flip loops after some sweeps, if the layout needs them. `cells` is (row, column, word)."""
    if layout.free is None or layout.undirected or not layout.needs_long_cycles:
        return jnp.asarray(cells)
    free = _free_for_loops(layout, time)
    flip = functools.partial(_flip_loops, offset(key, time, 1), free=free, scores=layout.scores)
    return cond(time % _LOOP_INTERVAL == 0, flip, lambda cells: cells, cells)


def _free_for_loops(layout: PackedLayout, time: Array) -> AnyArray:
    """Return the cells that loops may use in this sweep.

    A loop must stay within a block, so the blocks that need loops take turns.
    """
    assert layout.free is not None
    if layout.strata is None or layout.holed_blocks is None:
        return layout.free
    turn = gather(layout.holed_blocks, time // _LOOP_INTERVAL % len(layout.holed_blocks))
    strata = Strata(jnp.asarray(layout.strata.rows), jnp.asarray(layout.strata.cols))
    rows, cols = np.indices(layout.free.shape, sparse=True)
    return (strata.block_of(rows, cols) == turn) & layout.free


def _flip_loops(key: Array, cells: Array, free: AnyArray, scores: AnyArray | None) -> Array:
    """Flip, each on a coin, the alternating loops that random pointers lead into.

    `cells` is (column, row, word), and `free` (column, row). Their transposes do as well.
    """
    _, num_rows, words = cells.shape
    one_key, zero_key, coin_key = jax.random.split(key, 3)
    movable = spread(jnp.asarray(free))[..., None]
    col_of_row = _point(one_key, cells & movable)  # (row, chain)
    row_of_col = _point(zero_key, (~cells & movable).swapaxes(0, 1))

    rows = lax.broadcasted_iota(jnp.int32, col_of_row.shape, 0)
    chains = lax.broadcasted_iota(jnp.int32, col_of_row.shape, 1)
    moves = jnp.any(free, 0)[:, None]
    next_row = jnp.where(moves, _follow(row_of_col, col_of_row), rows)

    # After as many steps as there are rows, each has landed on a loop and has been round its own.
    def double(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        landing, least = carry
        return _follow(landing, landing), jnp.minimum(least, _follow(least, landing))

    num_doublings = (num_rows - 1).bit_length()
    landing, loop_name = fori_loop(0, num_doublings, double, (next_row, rows))
    on_loop = marked(rows.shape, (landing, chains)) & moves
    if scores is None:
        coins = unpack(random_words(coin_key, (num_rows, words)))
    else:  # Barker's rule
        changes = gather(scores, (col_of_row, next_row)) - gather(scores, (col_of_row, rows))
        gains = _sums_round_loops(changes, next_row, loop_name, num_doublings)
        coins, _ = bernoulli(random_words(coin_key, rows.shape), gains)
    flipped = on_loop & _follow(coins, loop_name)

    # Chains own separate bits, so adding and subtracting them cannot carry.
    bit = flipped.astype(jnp.uint32) << (chains % WORD).astype(jnp.uint32)
    cells = cells.at[col_of_row, rows, chains // WORD].subtract(bit, mode="clip")
    return cells.at[col_of_row, next_row, chains // WORD].add(bit, mode="clip")


def _sums_round_loops(
    values: Array, next_row: Array, loop_name: Array, num_doublings: int
) -> Array:
    """Return, at the row that names each loop, the sum of the (row, chain) values round it."""
    past_end = len(values)
    ahead = jnp.where(next_row == loop_name, past_end, next_row)
    ahead = jnp.pad(ahead, ((0, 1), (0, 0)), constant_values=past_end)

    def double(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, ahead = carry
        return sums + _follow(sums, ahead), _follow(ahead, ahead)

    sums, _ = fori_loop(0, num_doublings, double, (jnp.pad(values, ((0, 1), (0, 0))), ahead))
    return sums[:past_end]


def _point(key: Array, marks: Array) -> Array:
    """Choose uniformly one of the (place, line, word) marked places, for each (line, chain)."""
    count = (marks[..., 0] & 1).sum(0)  # the same in every chain, since the margins are
    skip = random_below(key, count[:, None], (len(count), marks.shape[-1] * WORD))

    def pass_place(carry: tuple[Array, Array], mark: Array) -> tuple[tuple[Array, Array], None]:
        skip, place = carry
        skip -= unpack(mark).astype(jnp.int32)
        return (skip, place + (skip >= 0).astype(jnp.int32)), None

    unroll = target.current().unrolled(len(marks))
    (_, chosen), _ = lax.scan(pass_place, (skip, jnp.zeros_like(skip)), marks, unroll=unroll)
    return chosen


def _follow(values: Array, pointers: Array) -> Array:
    return jnp.take_along_axis(values, pointers, axis=0, mode="clip")
