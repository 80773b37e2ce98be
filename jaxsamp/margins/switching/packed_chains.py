"""The packed chains behind `"trade"` and `"switch"`: a sweep, and a group of draws."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Scalar, Shape
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.jax_internals import LITTLE_UNROLLING, QUICK_TO_COMPILE, under_tracing
from jaxsamp.core.packing import WORD, PackedDraws, spread
from jaxsamp.core.padding import pad_matrix
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import offset
from jaxsamp.core.typed_jax import cond, fori_loop, gather
from jaxsamp.margins.structure.margin_space import MarginSpace, PackedLayout
from jaxsamp.margins.structure.schedule import in_tuples
from jaxsamp.margins.switching import moves
from jaxsamp.margins.switching.long_cycles import flip_loops

MOST_WORDS = 2**23  # in a group's state
_CACHE_WORDS = 2**19  # a group's state should fit in a CPU's cache
_LEAST_LANES = 1024  # a step along the lines must do enough to pay for its launch
_TINY_CELLS = 2**10
_LOOP_INTERVAL = 4  # loops are not packed, and cost about as much as this many sweeps


@pytree
class PackedChains:
    """A sampler that runs one chain for each draw. It knows only the padded shape."""

    layout: PackedLayout
    state: Array  # (row, column, word)
    first_sweep: Scalar
    sweeps: Scalar
    rule: str = static()

    @classmethod
    def from_start(cls, space: MarginSpace, rule: str, sweeps: Scalar) -> "PackedChains":
        start = spread(pad_matrix(space.start))
        xp = jnp if under_tracing() else np  # a program should not hold every copy as a constant
        state = xp.broadcast_to(start[..., None], (*start.shape, words_in_group(start.shape)))
        return cls(space.layout, state, np.int32(0), sweeps, rule)

    @property
    def group_size(self) -> int:
        return WORD * self.state.shape[-1]

    @property
    def cpu_options(self) -> dict[str, int]:
        """The compiler's options for these chains on a CPU.

        Little unrolling runs a fifth faster. A quick compilation runs a quarter slower.
        """
        if math.prod(self.state.shape[:2]) <= _TINY_CELLS:
            return LITTLE_UNROLLING | QUICK_TO_COMPILE
        return dict(LITTLE_UNROLLING)

    def draw_group(self, key: Array) -> Group:
        step = functools.partial(sweep, self.layout, self.rule, key)
        cells = fori_loop(self.first_sweep, self.sweeps, step, self.state)
        return Group(PackedDraws.from_words(cells), state=cells)


def words_in_group(shape: Shape) -> int:
    size = math.prod(shape)
    pairs = min(shape) / 2
    wanted = max(_CACHE_WORDS / size, _LEAST_LANES / pairs)
    return group_size(min(wanted, MOST_WORDS / size), 1, 32)


def sweep(layout: PackedLayout, rule: str, key: Array, time: Array, cells: Array) -> Array:
    """Offer every line its moves once. `cells` is (row, column, word)."""
    order_key = offset(key, time, 0)
    column_key = offset(key, time, 1)
    row_key = offset(key, time, 2)
    twin_key = offset(key, time, 3)
    cycle_key = offset(key, time, 4)
    exchange = functools.partial(
        moves.exchange, rule=moves.RULES[rule], free=layout.free, strata=layout.strata
    )
    if layout.undirected:
        # Half the nodes act as columns and the rest as rows, so no edge is touched twice.
        pairs, places, length = _two_halves(layout, order_key, row_key)
        return exchange(column_key, cells, pairs, places, length, axis=1, mirror=True)

    # A heavy line moves fastest when the lines that cross it trade, so both sides take a turn.
    sides = 2 if rule == "trade" else 1
    # Lines of similar sums trade most, so each side is paired that way on every other sweep.
    num_rows, num_cols, _ = cells.shape
    is_row = np.arange(num_rows + num_cols) < num_rows
    side = np.arange(sides)[:, None]
    alike = (is_row == side) & (time % 2 == side)
    orders = layout.schedule.shuffle(order_key, (sides,), alike)
    rows = orders[:, :num_rows]
    cols = orders[:, num_rows:] - num_rows
    cells = exchange(column_key, cells, in_tuples(cols[0], 2), rows[0], layout.num_free[0], axis=1)
    if sides == 2:
        cells = exchange(row_key, cells, in_tuples(rows[1], 2), cols[1], layout.num_free[1], axis=0)
    if layout.free is None:
        return cells
    if layout.needs_long_cycles:
        loops = functools.partial(flip_loops, cycle_key, free=_free_for_loops(layout, time))
        cells = cond(time % _LOOP_INTERVAL == 0, loops, lambda cells: cells, cells)
    if layout.twin_schedule is not None and (layout.strata or not layout.needs_long_cycles):
        # A triangle that rectangles can never reverse is made of three twins and has no others.
        triples = in_tuples(layout.twin_schedule.shuffle(twin_key), 3)
        return moves.reverse_triangles(cycle_key, cells, triples, layout.free, layout.strata)
    return cells


def _two_halves(
    layout: PackedLayout, order_key: Array, role_key: Array
) -> tuple[Array, Array, Array]:
    """Split an undirected graph's nodes into two halves at random.

    Returns the pairs of nodes that trade, the places that cross them, and how many places can move.
    """
    order = layout.schedule.shuffle(order_key)
    if layout.strata is None:
        quads = in_tuples(order, 4)
        pairs = quads[:, :2]
        places = quads[:, 2:].ravel()
        free_quads = (layout.num_free[0] + 3) // 4
        return pairs, places, jnp.asarray(free_quads * 2)
    # A stratum may have just two nodes, which must be able to take either part.
    couples = in_tuples(order, 2)
    shuffled = jax.random.permutation(role_key, len(couples))
    halves = jnp.sort(shuffled.reshape(2, -1))
    pairs = couples[halves[0]]
    places = couples[halves[1]].ravel()
    return pairs, places, jnp.uint32(len(couples))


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
