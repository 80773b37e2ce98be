"""The set of matrices that share a matrix's sums: which cells vary, and which vary together."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Ints, Kind, Shape
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.inputs.support import Support
from jaxsamp.core.padding import is_transposed, pad_matrix, pad_to, padded_shape
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.margins.structure.centring import centred_scores
from jaxsamp.margins.structure.distant import distant_in_blocks, distant_matrices
from jaxsamp.margins.structure.parts import Parts, find_parts, find_parts_in_blocks
from jaxsamp.margins.structure.schedule import Schedule


class _SideOfSpace(NamedTuple):
    """The lines of one side of the matrix, as a schedule needs them."""

    parts: Ints
    free_ones: Ints  # each line's sum over its free cells


@pytree
class PackedLayout:
    """A space as the packed chains see it: padded, shorter side first, and with no true shape."""

    # The rows, then the columns unless undirected. In each, the free lines come first.
    schedule: Schedule
    num_free: AnyArray  # (2,): the rows and the columns that have a free cell
    # (row, column) bool; None if the sums alone keep the other cells as they are.
    free: AnyArray | None
    # Directed only: nodes that can be swapped without changing the sums.
    twin_schedule: Schedule | None
    strata: Strata | None  # padded
    holed_blocks: AnyArray | None  # under strata, those that need long cycles
    undirected: bool = static()
    needs_long_cycles: bool = static()
    scores: AnyArray | None = None  # (row, column) float32, if the law is not uniform

    @property
    def reverses_triangles(self) -> bool:
        """Whether a digraph's triangles need a move of their own, where no long cycle does it."""
        has_twins = self.twin_schedule is not None
        return has_twins and (self.strata is not None or not self.needs_long_cycles)


@pytree
class MarginSpace:
    """Some matrices of the set, and the structure that a sampler needs to reach the others.

    The rows and columns fall into *parts* that vary independently. A cell is free when its row
    and column are in one part and no mask holds it; every other cell is the same in all matrices.
    """

    start: AnyArray  # (row, column) bool
    distant: AnyArray  # (matrix, row, column) bool: other starts, for the pilot
    free: AnyArray  # (row, column) bool
    row_parts: AnyArray  # −1 for a line with no free cell
    col_parts: AnyArray
    cell_parts: AnyArray | None  # under strata, where a line has a part in each block
    layout: PackedLayout
    kind: Kind = static()
    masked: bool = static()  # the caller holds some cells at zero or one
    unique: bool = static()

    @property
    def shape(self) -> Shape:
        return tuple(self.start.shape)

    @property
    def needs_long_cycles(self) -> bool:
        """Whether a held cell lies inside a part, so that short moves may not be enough."""
        return self.layout.needs_long_cycles

    @classmethod
    def around(cls, matrix: Bools, support: Support, strata: Strata | None = None) -> "MarginSpace":
        """Return the space of a matrix. Without strata, the matrix may be traced."""
        kind = support.kind
        if strata is None:
            parts = find_parts(matrix, support.open, kind)
        else:
            parts = find_parts_in_blocks(matrix, support.open, kind, strata)
        if kind != "bipartite":
            parts = parts._replace(holes=parts.holes & ~np.eye(len(matrix), dtype=bool))
        layout = _packed_layout(matrix, parts, support, strata)
        if strata is None:
            distant = distant_matrices(matrix, parts.free, support, layout.needs_long_cycles)
        else:
            distant = distant_in_blocks(
                strata, matrix, parts.free, support, layout.needs_long_cycles
            )
        return cls(
            start=matrix,
            distant=distant,
            free=parts.free,
            row_parts=parts.rows,
            col_parts=parts.cols,
            cell_parts=parts.of_cells,
            layout=layout,
            kind=kind,
            masked=support.masked,
            unique=not is_traced(matrix) and not parts.free.any(),
        )

    def with_scores(self, log_odds: AnyArray) -> "MarginSpace":
        """Return the space in which chains favour the cells of high scores."""
        scores = centred_scores(log_odds, self.start, self.free, self.kind)
        layout = dataclasses.replace(self.layout, scores=pad_matrix(scores))
        return dataclasses.replace(self, layout=layout)


def _packed_layout(
    matrix: Bools, parts: Parts, support: Support, strata: Strata | None
) -> PackedLayout:
    kind = support.kind
    xp = array_module(matrix)
    moving = matrix & parts.free
    lengths = sorted(padded_shape(matrix.shape))
    transposed = is_transposed(matrix.shape)
    sides = [_SideOfSpace(parts.rows, moving.sum(1)), _SideOfSpace(parts.cols, moving.sum(0))]
    if transposed:
        sides.reverse()
    short, long = lengths

    twin_schedule = None
    if kind == "directed":
        traits = xp.stack([parts.rows, parts.cols, *_twin_traits(moving, strata)], 1)
        twin_schedule = Schedule.of(_classes(_alike(traits), short), tuple_size=3)

    holed_blocks = None
    if strata is not None:
        if transposed:
            strata = Strata(strata.cols, strata.rows)
        strata = Strata(pad_to(strata.rows, (short,)), pad_to(strata.cols, (long,)))
        holed = np.unique(strata.block_of(*np.nonzero(pad_matrix(parts.holes))))
        holed_blocks = holed.astype(np.int32) if len(holed) else None
    return PackedLayout(
        schedule=_schedule(sides, lengths, kind == "undirected", strata is not None),
        num_free=xp.array([(side.parts >= 0).sum() for side in sides], np.uint32),
        free=pad_matrix(parts.free) if support.masked or kind == "directed" else None,
        twin_schedule=twin_schedule,
        strata=strata,
        holed_blocks=holed_blocks,
        undirected=kind == "undirected",
        needs_long_cycles=support.masked if is_traced(matrix) else bool(parts.holes.any()),
    )


def _twin_traits(moving: Bools, strata: Strata | None) -> list[AnyArray]:
    """Return what twins must have in common: their degrees, and their groups.

    Under strata a triangle lies in the block of its nodes' own cells, so only that block counts.
    """
    if strata is None:
        return [moving.sum(1), moving.sum(0)]
    sent = (moving & (strata.cols[:, None] == strata.cols)).sum(1)
    received = (moving & (strata.rows[:, None] == strata.rows)).sum(0)
    return [sent, received, *strata]


def _schedule(
    sides: Sequence[_SideOfSpace], lengths: list[int], undirected: bool, stratified: bool
) -> Schedule:
    """Return the schedule that brings lines of one part together. `lengths` are the padded ones."""
    if undirected:
        classes = _classes(sides[0].parts, lengths[0])
        return Schedule.of(classes, tuple_size=2 if stratified else 4)

    def in_pairs(side: _SideOfSpace, length: int) -> Schedule:
        sums = pad_to(side.free_ones, (length,))
        return Schedule.of(_classes(side.parts, length), tuple_size=2, sums=sums)

    rows = in_pairs(sides[0], lengths[0])
    cols = in_pairs(sides[1], lengths[1])
    return rows.followed_by(cols)


def _alike(traits: AnyArray) -> AnyArray:
    """Give one number to the lines whose (line, trait) traits are the same."""
    if is_traced(traits):
        return (traits[:, None] == traits).all(-1).argmax(1)
    _, numbers = np.unique(traits, axis=0, return_inverse=True)
    return numbers


def _classes(parts: AnyArray, length: int) -> AnyArray:
    """Return the parts, with a late class of its own for each frozen or padding line."""
    xp = array_module(parts)
    parts = xp.pad(parts, (0, length - len(parts)), constant_values=-1)
    return xp.where(parts < 0, parts.max() + 1 + np.arange(length), parts)
