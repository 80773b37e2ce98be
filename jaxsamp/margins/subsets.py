"""The exact sampler of `LooseMargins`, which chooses each line's ones cell by cell."""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import (
    A,
    AnyArray,
    Bools,
    Flag,
    Kind,
    LooseSums,
    Scalar,
)
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.cell_scores import LARGEST_SCORE
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.inputs.support import Support
from jaxsamp.core.packing import WORD, PackedDraws, pack, spread, unpack
from jaxsamp.core.padding import is_transposed, pad_matrix
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.core.typed_jax import fori_loop, gather
from jaxsamp.margins.structure.schedule import runs_of

FIXED_AXIS = {"rows": 1, "columns": 0, "total": None}  # the axis that is summed over

_MOST_ODDS = 2**28
# Large numbers stand in for infinities, which would make NaNs.
_HELD = 10 * LARGEST_SCORE  # an infinite score
_CERTAIN = 1e30  # a closed cell, or a number of ones that cannot be placed


@pytree
class Subsets:
    """A sampler that scatters a given number of ones over the open cells of each line.

    Under strata, each stretch of a line has its own number.
    """

    open_cells: Array  # (row, column), padded; the upper triangle for an undirected graph
    present: Array
    order: Array  # (place,): the places along a line, stratum by stratum
    counts: Array  # (place, line), in that order: the ones of each stretch, at its first place
    remaining: Array  # (place, line): the open cells from here to the end of the stretch
    num_places: Scalar  # how far along a line there are open cells
    axis: int | None = static()  # that a line runs along; None if the whole matrix is one line
    kind: Kind = static()
    # (place, line, ones needed), under scores: the log-odds of a one, in place of equal chances.
    odds: AnyArray | None = None

    @property
    def group_size(self) -> int:
        return WORD * group_size(2**16 / self.open_cells.size, 1, 32)

    def draw_group(self, key: Array) -> Group:
        places = gather(_by_place(self.open_cells, self.axis), self.order)
        lanes = places.shape[1], self.group_size

        # Selection sampling: take a cell with probability (ones needed) / (cells remaining).
        def visit(place: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            needed, taken = carry
            needed += self.counts[place][:, None]
            coins = random_words(offset(key, place), lanes)
            if self.odds is None:
                rank = lax.mulhi(coins, jnp.broadcast_to(self.remaining[place][:, None], lanes))
                is_one = rank < needed
            else:
                is_one, _ = bernoulli(
                    coins, jnp.take_along_axis(self.odds[place], needed, 1, mode="clip")
                )
            taken = taken.at[place].set(pack(places[place][:, None] & is_one))
            return needed - unpack(taken[place]).astype(jnp.uint32), taken

        needed = jnp.zeros(lanes, jnp.uint32)
        nothing = jnp.zeros((*places.shape, self.group_size // WORD), jnp.uint32)
        count = len(places) if target.current().counts_launches else self.num_places
        _, taken = fori_loop(np.int32(0), count, visit, (needed, nothing))
        taken = jnp.zeros_like(taken).at[self.order].set(taken, unique_indices=True)
        cells = taken.swapaxes(0, 1) if self.axis == 1 else taken.reshape(*self.present.shape, -1)
        if self.kind == "undirected":
            cells |= cells.swapaxes(0, 1)
        return Group(PackedDraws.from_words(cells | spread(self.present)[..., None]))


def with_scores(sampler: Subsets, log_odds: AnyArray, most_ones: int) -> Subsets:
    """Return the sampler of the law with scores. No stretch may need more than `most_ones`."""
    width = most_ones + 1
    size = sampler.open_cells.size * width
    if size > _MOST_ODDS:
        raise ValueError(
            f"With log_odds, exact draws need a table of the cells times the ones in one sum. Here "
            f"that is {size:,} entries, past the limit of {_MOST_ODDS:,}. If the sums need hold "
            "only on average, use max_entropy."
        )
    scores = pad_matrix(log_odds.astype(np.float32))
    return dataclasses.replace(sampler, odds=_odds_of_a_one(sampler, scores, width=width))


@program
def _odds_of_a_one(sampler: Subsets, scores: AnyArray, *, width: int) -> Array:
    """Return the log-odds of each cell, given how many ones its stretch still needs.

    Let W(k) be the total weight of the ways to place k ones in the later cells. The log-odds are
    the cell's score less log(W(k) / W(k − 1)). The recursion is on those logarithms of ratios,
    which stay small, and so keep their digits however long the stretch is.
    """
    is_open = gather(_by_place(sampler.open_cells, sampler.axis), sampler.order)
    in_order = gather(_by_place(scores, sampler.axis), sampler.order)
    in_order = jnp.where(is_open, jnp.clip(in_order, -_HELD, _HELD), -_CERTAIN)
    after_the_last = jnp.full(width, -_CERTAIN, jnp.float32).at[0].set(_CERTAIN)
    softplus = jax.nn.softplus

    def look_back(later: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        score, is_last = cell
        later = jnp.where(is_last, after_the_last, later)
        same = later[:, 1:]
        fewer = later[:, :-1]
        # The two forms are equal. Each keeps its digits where the other would lose them.
        if_high = fewer + softplus(same - score) - softplus(fewer - score)
        if_low = jnp.logaddexp(same, score) - softplus(score - fewer)
        odds = score - later
        odds = jnp.where(abs(odds) > LARGEST_SCORE * 2, jnp.sign(odds) * jnp.inf, odds)
        return later.at[:, 1:].set(jnp.where(score > fewer, if_high, if_low)), odds

    is_last = sampler.remaining == is_open
    start = jnp.broadcast_to(after_the_last, (is_open.shape[1], width))
    cells = in_order[..., None], is_last[..., None]
    unroll = target.current().unrolled(len(is_open))
    _, odds = lax.scan(look_back, start, cells, reverse=True, unroll=unroll)
    return odds


def can_obey(sampler: Subsets, scores: AnyArray) -> AnyArray:
    """Tell whether some matrix has each stretch's ones, and obeys the padded infinite scores."""
    xp = array_module(sampler, scores)
    is_open = sampler.open_cells
    is_held = ~(is_open | is_open.T) if sampler.kind == "undirected" else ~is_open
    clashes = is_held & xp.isinf(scores) & (sampler.present != (scores > 0))

    def in_order(flags: AnyArray) -> AnyArray:
        return xp.take(_by_place(flags & is_open, sampler.axis), sampler.order, 0)

    is_last = in_order(is_open) & (sampler.remaining == 1)
    wanted = sampler.counts.astype(np.int32)
    # These are the ones to spare, and the room to spare, as running totals. Each stretch must add
    # something that is not negative to both, so at the stretches' ends neither may ever fall.
    spares = (wanted - in_order(scores == np.inf), in_order(scores != -np.inf) - wanted)
    holds = ~clashes.any()
    for spare in spares:
        at_ends = xp.where(is_last, spare.cumsum(0, np.int32), 0)
        highest = (
            lax.cummax(cast(Array, at_ends))
            if is_traced(at_ends)
            else np.maximum.accumulate(at_ends)
        )
        holds &= ~(is_last & ((at_ends < highest) | (at_ends < 0))).any()
    return cast(AnyArray, holds)


def could_draw(sampler: Subsets, draws: AnyArray) -> Flag:
    """Tell whether some matrices all keep the masks, and have the ones of each stretch."""
    xp = array_module(sampler, draws)
    cells = xp.stack([pad_matrix(draw) for draw in draws], -1)  # (row, column, draw)
    chosen = cells & sampler.open_cells[..., None]
    rebuilt = chosen | sampler.present[..., None]
    if sampler.kind == "undirected":
        rebuilt |= chosen.swapaxes(0, 1)
    # What is still needed must come to 0 by the end of each stretch.
    found = xp.take(_by_place(chosen, sampler.axis), sampler.order, 0)
    needed = (sampler.counts.astype(np.int32)[..., None] - found).cumsum(0, np.int32)
    is_open = xp.take(_by_place(sampler.open_cells, sampler.axis), sampler.order, 0)
    is_last = is_open & (sampler.remaining == 1)
    return ~(is_last[..., None] & (needed != 0)).any() & (rebuilt == cells).all()


def open_once(support: Support) -> Bools:
    return np.triu(support.open) if support.kind == "undirected" else support.open


def subsets_like(
    fixed: LooseSums, cells: AnyArray, support: Support, strata: Strata | None
) -> Subsets:
    """Return the sampler of matrices with the sums of `cells`, which may be traced."""
    axis = FIXED_AXIS[fixed]
    rows, cols = strata or (np.zeros(size, np.int32) for size in cells.shape)
    if support.kind == "undirected":  # a block and its mirror image are one
        stretches = np.minimum.outer(rows, cols) * len(rows) + np.maximum.outer(rows, cols)
    else:
        stretches = np.add.outer(rows * (axis != 1) * len(cols), cols * (axis != 0))
    if axis is not None and is_transposed(cells.shape):
        axis = 1 - axis
    open_cells = pad_matrix(open_once(support))
    stretch = _by_place(pad_matrix(stretches), axis)[:, 0]
    order = stretch.argsort(stable=True)
    first, end = runs_of(stretch[order])

    def to_end_of_stretch(flags: AnyArray) -> AnyArray:
        xp = array_module(flags)
        in_order = xp.pad(_by_place(flags, axis)[order], ((0, 1), (0, 0)))
        after = xp.flip(xp.flip(in_order, 0).cumsum(0, np.uint32), 0)
        return after[:-1] - after[end]

    is_first = first == np.arange(len(first))
    counts = to_end_of_stretch(pad_matrix(cells) & open_cells) * is_first[:, None]
    remaining = to_end_of_stretch(open_cells)
    num_places = np.int32(np.flatnonzero(remaining.any(1)).max(initial=-1) + 1)
    return Subsets(
        open_cells=cast(Array, open_cells),
        present=cast(Array, pad_matrix(support.present)),
        order=cast(Array, order.astype(np.int32)),
        counts=cast(Array, counts),
        remaining=cast(Array, remaining),
        num_places=num_places,
        axis=axis,
        kind=support.kind,
    )


def _by_place(cells: A, axis: int | None) -> A:
    """Arrange the cells as (place, line, ...), where the lines run along `axis`."""
    if axis is None:
        return cast(A, cells.reshape(-1, 1, *cells.shape[2:]))
    return cast(A, cells.swapaxes(0, 1)) if axis == 1 else cells
