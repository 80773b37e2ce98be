"""The trade on a CPU: all its sweeps as one kernel, which changes a flat buffer in place.

The matrix's sides are only loop bounds and strides, so one program serves many shapes. The moves,
the schedule and the coins are those of `packed_chains.py`, and so are the draws.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Scalar, Shape
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.flat_words import (
    FlatWords,
    flattened,
    held_shape,
    room_for_lines,
    unflattened,
    width_for,
)
from jaxsamp.core.jax_internals import LITTLE_UNROLLING, as_vector_work, loop_in_one_kernel
from jaxsamp.core.packing import WORD, spread
from jaxsamp.core.padding import pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import nth_word
from jaxsamp.core.tracing import array_module
from jaxsamp.core.typed_jax import fori_loop, in_own_kernel, line_at, one_at_a_time, with_line
from jaxsamp.margins.structure.margin_space import MarginSpace, PackedLayout
from jaxsamp.margins.structure.schedule import PaddedSchedule
from jaxsamp.margins.switching import moves
from jaxsamp.margins.switching.freezing import unfrozen
from jaxsamp.margins.switching.long_cycles import sometimes_flip_loops
from jaxsamp.margins.switching.moves import TRIANGLE_TURN, Coins

_ZERO = np.int32(0)


@pytree
class _FlatLayout:
    """A `PackedLayout` whose arrays do not show the matrix's shape."""

    sides: AnyArray  # (2,): the padded numbers of rows and columns
    num_free: AnyArray
    schedule: PaddedSchedule
    twin_schedule: PaddedSchedule | None
    free: AnyArray | None  # (cell,)
    scores: AnyArray | None  # (cell,)
    groups: AnyArray | None  # (side, line): the strata
    zero: Scalar  # which the compiler cannot see to be 0
    undirected: bool = static()

    @classmethod
    def of(cls, layout: PackedLayout, held: Shape) -> "_FlatLayout":
        room = room_for_lines(sum(held))
        twins = layout.twin_schedule if layout.reverses_triangles else None
        groups = None
        if layout.strata is not None:
            groups = array_module(layout).stack([pad_to(x, (room,)) for x in layout.strata])
        return cls(
            sides=np.array(held, np.int32),
            num_free=layout.num_free.astype(np.int32),
            schedule=layout.schedule.padded(room),
            twin_schedule=None if twins is None else twins.padded(room),
            free=None if layout.free is None else flattened(layout.free),
            scores=None if layout.scores is None else flattened(layout.scores),
            groups=groups,
            zero=np.uint32(0),
            undirected=layout.undirected,
        )

    def unseen(self, count: int) -> Array:
        """Hide a loop's length. One of known length is a call, on which XLA may abort."""
        return jnp.asarray(self.zero, jnp.int32) + count


@pytree
class InPlaceChains:
    """A sampler that runs one chain for each draw. Its draws are `FlatWords`."""

    layout: _FlatLayout
    with_loops: PackedLayout | None  # given if long cycles are needed; they are not in the kernel
    state: AnyArray  # (cell, word)
    first_sweep: Scalar
    sweeps: Scalar

    @classmethod
    def from_start(cls, space: MarginSpace, sweeps: Scalar) -> "InPlaceChains":
        return cls(
            layout=_FlatLayout.of(space.layout, held_shape(space.shape)),
            with_loops=space.layout
            if space.needs_long_cycles and space.kind != "undirected"
            else None,
            state=FlatWords.repeat(space.start, width_for(space.shape)).words,
            first_sweep=_ZERO,
            sweeps=sweeps,
        )

    @property
    def group_size(self) -> int:
        return WORD * self.state.shape[-1]

    @property
    def cpu_options(self) -> dict[str, int]:
        """LLVM would unroll the words of a step and leave them scalar, at twice the time."""
        return dict(LITTLE_UNROLLING)

    def draw_group(self, key: Array) -> Group:
        coins = Coins.of(key, self.state.shape[-1])
        run = functools.partial(one_at_a_time(_run_sweeps), self.layout, coins)
        first = jnp.asarray(self.first_sweep, jnp.int32)
        last = jnp.asarray(self.sweeps, jnp.int32)
        if self.with_loops is None:
            cells = run(first, last - first, self.state)
            return Group(FlatWords(cells), state=cells)
        with_loops = self.with_loops
        assert with_loops.free is not None
        held = with_loops.free.shape

        def sweep(time: Array, cells: Array) -> Array:
            cells = run(time, jnp.int32(1), cells)
            flipped = sometimes_flip_loops(with_loops, key, time, unflattened(cells, held))
            return cells.at[: math.prod(held)].set(flipped.reshape(-1, cells.shape[-1]))

        cells = fori_loop(first, last, sweep, jnp.asarray(self.state))
        return Group(FlatWords(cells), state=cells)


class _Trail(NamedTuple):
    """What the pass along two lines leaves for the way back. Each array is (place, word)."""

    first: Array  # the first line's cells
    differ: Array  # whether the other's differ
    closers: Array  # whether a switch ends there
    movable: Array | None  # under scores: whether they differ, and the place is not frozen


class _Work(NamedTuple):
    cells: Array  # (cell, word)
    trail: _Trail


class _Pairing(NamedTuple):
    """How far the pass along two lines has come. Each array has a word for each 32 chains."""

    is_open: Array  # whether a place where the lines differ awaits its partner
    opener: Array  # the first line's cell there
    coins: Array  # fair ones; those of a place and of the next make its three in four
    next_coins: Array


class _Turn(NamedTuple):
    """Which lines trade in one turn, and in what order the places cross them."""

    order: Array  # the lines, each by its number on its own side
    axis: Array  # of the lines that trade
    first_line: Array  # in `order`, as the first place is
    first_place: Array
    step: int  # in `order`, from one couple of lines, or of places, to the next
    num_pairs: Array
    length: Array

    def line(self, pair: Array, member: int) -> Array:
        return line_at(self.order, self.first_line + pair * self.step + member)

    def place(self, number: Array) -> Array:
        within_order = (number >> 1) * self.step + (number & 1) if self.step > 2 else number
        return line_at(self.order, self.first_place + within_order)


def _run_sweeps(
    layout: _FlatLayout, coins: Coins, first: Array, count: Array, cells: Array
) -> Array:
    layout = jax.tree.map(jnp.asarray, layout)

    def sweep(number: Array, work: _Work) -> _Work:
        time = first + number

        def take_turn(side: Array, work: _Work) -> _Work:
            arrange = _turn_of_nodes if layout.undirected else _turn_of_side
            turn = arrange(layout, coins, time, side)

            def trade_pair(pair: Array, work: _Work) -> _Work:
                return _trade(layout, turn, pair, coins.for_chains(time, side, pair), work)

            return fori_loop(_ZERO, turn.num_pairs, trade_pair, work)

        work = fori_loop(_ZERO, layout.unseen(1 if layout.undirected else 2), take_turn, work)
        if layout.twin_schedule is None:
            return work
        return work._replace(cells=_reverse_triangles(layout, coins, time, work.cells))

    scratch = jnp.zeros((len(layout.schedule.places), cells.shape[1]), jnp.uint32)
    trail = _Trail(scratch, scratch, scratch, None if layout.scores is None else scratch)
    start = _Work(jnp.asarray(cells), trail)
    return loop_in_one_kernel(count, sweep, start).cells


def _turn_of_side(layout: _FlatLayout, coins: Coins, time: Array, side: Array) -> _Turn:
    """Arrange the turn of the columns, if `side` is 0, or else of the rows."""
    num_rows = layout.sides[0]
    axis = 1 - side

    def is_alike(line: Array) -> Array:
        return moves.pairs_alike(line < num_rows, time, side)

    lines = layout.schedule.shuffle_in_kernel(coins.for_schedule(time, side), is_alike)
    return _Turn(
        order=jnp.where(lines < num_rows, lines, lines - num_rows),
        axis=axis,
        first_line=axis * num_rows,
        first_place=side * num_rows,
        step=2,
        num_pairs=line_at(layout.num_free, axis) >> 1,
        length=line_at(layout.num_free, side),
    )


def _turn_of_nodes(layout: _FlatLayout, coins: Coins, time: Array, side: Array) -> _Turn:
    """Arrange an undirected graph's turn, in which each four nodes give a pair and two places."""
    order = layout.schedule.shuffle_in_kernel(
        coins.for_schedule(time, side),
        source=functools.partial(moves.with_roles_drawn, coins, time),
    )
    free_quads = (layout.num_free[0] + 3) >> 2
    return _Turn(
        order=order,
        axis=jnp.int32(1),
        first_line=jnp.int32(0),
        first_place=jnp.int32(2),
        step=4,
        num_pairs=free_quads,
        length=2 * free_quads,
    )


def _trade(layout: _FlatLayout, turn: _Turn, pair: Array, seeds: Array, work: _Work) -> _Work:
    """Trade between two lines, by one pass forward that closes pairs of places, and one back."""
    stride = layout.sides[1]
    line_step = jnp.where(turn.axis == 0, stride, 1)
    place_step = jnp.where(turn.axis == 0, 1, stride)
    lines = turn.line(pair, 0), turn.line(pair, 1)
    one, other = (line * line_step for line in lines)
    length = turn.length
    if layout.groups is not None:
        line_groups = line_at(layout.groups, turn.axis)
        length *= line_at(line_groups, lines[0]) == line_at(line_groups, lines[1])

    def cells_at(number: Array) -> tuple[Array, Array]:
        offset = turn.place(number) * place_step
        return one + offset, other + offset

    def where_free(number: Array, differs: Array) -> Array:
        if layout.free is None:
            return differs
        own, others = (line_at(layout.free, cell) for cell in cells_at(number))
        return differs & spread(own & others)

    def close_pairs(number: Array, carry: tuple[_Pairing, _Trail]) -> tuple[_Pairing, _Trail]:
        (is_open, opener, coins, next_coins), trail = carry
        first, second = (line_at(work.cells, cell) for cell in cells_at(number))
        differs = where_free(number, first ^ second)
        movable = trail.movable
        if layout.scores is not None and movable is not None:
            own, others = (line_at(layout.scores, cell) for cell in cells_at(number))
            differs = unfrozen(seeds, number, first, differs, own - others)
            movable = with_line(movable, number, differs)
        if layout.groups is not None:
            groups = line_at(layout.groups, 1 - turn.axis)
            before = turn.place(jnp.maximum(number - 1, 0))
            is_open &= spread(line_at(groups, turn.place(number)) == line_at(groups, before))
        unlike = differs & (opener ^ first)
        trail = _Trail(
            first=with_line(trail.first, number, as_vector_work(first, layout.zero)),
            differ=with_line(trail.differ, number, as_vector_work(first ^ second, layout.zero)),
            closers=with_line(trail.closers, number, unlike & is_open & (coins | next_coins)),
            movable=movable,
        )
        later_coins = nth_word(seeds, (number + 2).astype(jnp.uint32))
        return _Pairing(is_open ^ differs, opener ^ unlike, next_coins, later_coins), trail

    none = jnp.zeros_like(seeds)
    start = _Pairing(none, none, nth_word(seeds, jnp.uint32(0)), nth_word(seeds, jnp.uint32(1)))
    _, trail = fori_loop(_ZERO, length, close_pairs, (start, work.trail))

    def reach_back(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        pending, cells = carry
        number = length - 1 - step
        first, differs, closes = (line_at(each, number) for each in trail[:3])
        movable = (
            line_at(trail.movable, number)
            if trail.movable is not None
            else where_free(number, differs)
        )
        flips = closes | (pending & movable)
        new_values = first ^ flips, first ^ flips ^ differs
        for line, cell, value in zip(lines, cells_at(number), new_values, strict=True):
            cells = with_line(cells, cell, value)
            if layout.undirected:
                cells = with_line(cells, line * place_step + turn.place(number) * line_step, value)
        return pending ^ flips, cells

    _, cells = fori_loop(_ZERO, length, reach_back, (none, work.cells))
    return _Work(cells, trail)


def _reverse_triangles(layout: _FlatLayout, coins: Coins, time: Array, cells: Array) -> Array:
    """Reverse on a coin each triple of twins that forms a one-way cycle."""
    twins = layout.twin_schedule
    free = layout.free
    assert twins is not None
    assert free is not None
    order = twins.shuffle_in_kernel(coins.for_schedule(time, TRIANGLE_TURN))
    stride = layout.sides[1]

    def ends(triple: Array, arc: Array | int) -> tuple[Array, Array]:
        """Return the tail and head of one of six arcs. The last three reverse the first three."""
        tail = arc % 3
        head = (tail + 1 + arc // 3) % 3
        return line_at(order, 3 * triple + tail), line_at(order, 3 * triple + head)

    def try_triple(triple: Array, cells: Array) -> Array:
        def cyclic_chains() -> Array:
            arcs = [ends(triple, arc) for arc in range(6)]
            ties = [line_at(cells, tail * stride + head) for tail, head in arcs]
            seeds = coins.for_chains(time, TRIANGLE_TURN, triple)
            flips = seeds
            for arc, (tail, head) in enumerate(arcs):
                flips &= ties[0] ^ ties[arc] if arc >= 3 else ~(ties[0] ^ ties[arc])
                flips &= spread(line_at(free, tail * stride + head))
                for groups in () if layout.groups is None or arc >= 2 else layout.groups:
                    flips &= spread(line_at(groups, tail) == line_at(groups, head))
            if (scores := layout.scores) is None:
                return flips
            nodes = [tail for tail, _ in arcs[:3]]
            gap = moves.gap_of_triangle(lambda i, j: line_at(scores, i * stride + j), nodes)
            return unfrozen(seeds, jnp.uint32(0), ties[0], flips, gap)

        flips = in_own_kernel(cyclic_chains)  # or XLA would copy the cells, to read them later

        def flip_arc(arc: Array, cells: Array) -> Array:
            tail, head = ends(triple, arc)
            cell = tail * stride + head
            return with_line(cells, cell, line_at(cells, cell) ^ flips)

        return fori_loop(_ZERO, layout.unseen(6), flip_arc, cells)

    return fori_loop(_ZERO, jnp.asarray(twins.num_lines) // 3, try_triple, cells)
