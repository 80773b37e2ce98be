"""The packed chains as operations on whole arrays, with all the pairs of lines side by side.

This is the form of `"switch"`, and of an accelerator's `"trade"`. On a CPU it serves the trades
that have too few chains in a group to fill its vectors alone: those of a large matrix.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import Scalar, Shape
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.flat_words import MOST_WORDS, FlatWords, fills_vectors, held_shape, width_for
from jaxsamp.core.jax_internals import LITTLE_UNROLLING, QUICK_TO_COMPILE, under_tracing
from jaxsamp.core.packing import WORD, PackedDraws, spread
from jaxsamp.core.padding import pad_matrix
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.typed_jax import fori_loop, gather
from jaxsamp.margins.structure.margin_space import MarginSpace, PackedLayout
from jaxsamp.margins.structure.schedule import in_tuples
from jaxsamp.margins.switching import moves
from jaxsamp.margins.switching.long_cycles import sometimes_flip_loops
from jaxsamp.margins.switching.moves import TRIANGLE_TURN, Coins

_CACHE_WORDS = 2**19  # a group's state should fit in a CPU's cache
_LEAST_LANES = 1024  # a step along the lines must do enough to pay for its launch
_TINY_CELLS = 2**10


@pytree
class PackedChains:
    """A sampler that runs one chain for each draw. It knows only the padded shape."""

    layout: PackedLayout
    state: Array  # (row, column, word)
    first_sweep: Scalar
    sweeps: Scalar
    rule: str = static()
    coin_words: int = static()  # the words of a whole group, of which `state` may be the first few

    @classmethod
    def from_start(
        cls, space: MarginSpace, rule: str, sweeps: Scalar, most_words: int | None = None
    ) -> "PackedChains":
        """Start a group of chains at the space's matrix, or only the first words of one."""
        start = spread(pad_matrix(space.start))
        xp = jnp if under_tracing() else np  # a program should not hold every copy as a constant
        width = words_in_group(space.shape, rule)
        state = xp.broadcast_to(start[..., None], (*start.shape, min(most_words or width, width)))
        return cls(space.layout, state, np.int32(0), sweeps, rule, width)

    @property
    def gives_flat_words(self) -> bool:
        """Whether the draws are `FlatWords`, whose pairs a CPU can count without unpacking them."""
        return self.rule == "trade" and not target.current().counts_launches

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
        words = self.state.shape[-1]
        of_chains, of_schedule = Coins.of(key, self.coin_words)
        coins = Coins(of_chains[:, :words], of_schedule)

        def step(time: Array, cells: Array) -> Array:
            cells = _sweep(self.layout, self.rule, coins, time, cells)
            return sometimes_flip_loops(self.layout, key, time, cells)

        cells = fori_loop(self.first_sweep, self.sweeps, step, self.state)
        if self.gives_flat_words:
            return Group(FlatWords(cells.reshape(-1, words)), state=cells)
        return Group(PackedDraws.from_words(cells), state=cells)


def words_in_group(shape: Shape, rule: str) -> int:
    """Return the words of a group. A pilot has a CPU's on any device, and so finds the same."""
    if rule == "trade" and target.current().widening == 1 and fills_vectors(shape):
        return width_for(shape)
    held = held_shape(shape)
    size = math.prod(held)
    pairs = min(held) / 2
    wanted = max(_CACHE_WORDS / size, _LEAST_LANES / pairs)
    return group_size(min(wanted, MOST_WORDS / size), 1, 32)


def _sweep(layout: PackedLayout, rule: str, coins: Coins, time: Array, cells: Array) -> Array:
    """Offer every line its moves once. `cells` is (row, column, word)."""

    def coins_for(turn: int, tuples: Array) -> Array:
        return coins.for_chains(time, turn, lax.iota(jnp.uint32, len(tuples))[:, None])

    exchange = functools.partial(
        moves.exchange,
        rule=moves.RULES[rule],
        free=layout.free,
        strata=layout.strata,
        scores=layout.scores,
    )
    if layout.undirected:
        # Half the nodes act as columns and the rest as rows, so no edge is touched twice.
        order = layout.schedule.shuffle(coins.for_schedule(time, 0))
        sources = moves.with_roles_drawn(coins, time, lax.iota(jnp.int32, len(order)))
        quads = in_tuples(gather(order, sources), 4)
        pairs = quads[:, :2]
        places = quads[:, 2:].ravel()
        length = jnp.asarray((layout.num_free[0] + 3) // 4 * 2)
        return exchange(coins_for(0, pairs), cells, pairs, places, length, axis=1, mirror=True)

    # A heavy line moves fastest when the lines that cross it trade, so both sides take a turn.
    turns = lax.iota(jnp.int32, 2 if rule == "trade" else 1)
    num_rows, num_cols, _ = cells.shape
    is_row = np.arange(num_rows + num_cols) < num_rows

    def shuffle(turn: Array) -> Array:
        alike = moves.pairs_alike(is_row, time, turn)
        return layout.schedule.shuffle(coins.for_schedule(time, turn), alike)

    for turn, order in enumerate(jax.vmap(shuffle)(turns)):
        sides = order[:num_rows], order[num_rows:] - num_rows
        axis = 1 - turn
        pairs = in_tuples(sides[axis], 2)
        length = layout.num_free[turn]
        cells = exchange(coins_for(turn, pairs), cells, pairs, sides[turn], length, axis=axis)
    if not layout.reverses_triangles:
        return cells
    # A triangle that rectangles can never reverse is made of three twins and has no others.
    assert layout.twin_schedule is not None
    assert layout.free is not None
    triples = in_tuples(layout.twin_schedule.shuffle(coins.for_schedule(time, TRIANGLE_TURN)), 3)
    flips = coins_for(TRIANGLE_TURN, triples)
    return moves.reverse_triangles(flips, cells, triples, layout.free, layout.strata, layout.scores)
