"""The packed chains' pilot: the start's ones that each line keeps, and the checkerboards."""

import math
from collections.abc import Callable
from typing import cast

import jax
import numpy as np
from jax import lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Flag, Ints, Scalar
from jaxsamp.core.execution.pilot import PilotSetup, run_briefly, run_pilot, share_out
from jaxsamp.core.flat_words import (
    MOST_WORDS,
    fills_vectors,
    held_shape,
    shares_buffer,
    unflattened,
    width_for,
)
from jaxsamp.core.packing import WORD, pack, pack_by_line, spread, unpack
from jaxsamp.core.padding import crop, is_transposed, next_power_of_two, pad_to, power_of_two
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.switching import scored_pilot
from jaxsamp.margins.switching.in_place_chains import InPlaceChains
from jaxsamp.margins.switching.packed_chains import PackedChains

# A rare move is offered to all the chains of a group or to none, so a pilot needs several groups.
_STATE_WORDS = 2**17
_OBSERVED_WORDS = 2**19
_FEW_CELLS = 2**9  # these get twice the observed chains
_WORK = 2**31  # word updates, some ten seconds
_BUDGET = (500, 20_000)  # the least and the most sweeps that a pilot is allowed
_LEAST_RELAXATION = 2.0
_LEAST_WORDS = 4  # fewer take no less time
_PAIR_WORDS = 2**14  # of work on each chain's checkerboards
_MOST_LINES = 2**10  # this many lines of each side get a curve of their own

# For a space whose few moves are each offered only now and then.
_MOST_ONES_FOR_FEW_MOVES = 64
_LATE_SWEEP = 6  # by now, groups that are offered moves in every sweep have come together
_GROUP_GAP = 6  # in standard errors of one group's mean
_SLOWER_TO_PART = 3


def chains_for(
    space: MarginSpace, rule: str, sweeps: Scalar, num_draws: int | None = None
) -> InPlaceChains | PackedChains:
    """Return the form of the chains that suits the device and the run. All give the same draws."""
    if rule != "trade" or target.current().counts_launches or not fills_vectors(space.shape):
        return PackedChains.from_start(space, rule, sweeps)
    if num_draws is not None and not shares_buffer(space.shape):
        words = max(next_power_of_two(math.ceil(num_draws / WORD)), _LEAST_WORDS)
        if words < width_for(space.shape):  # most of a group would be thrown away
            return PackedChains.from_start(space, rule, sweeps, words)
    return InPlaceChains.from_start(space, sweeps)


def pilot(space: MarginSpace, rule: str) -> Mixing:
    sampler = chains_for(space, rule, np.int32(0))
    xp = array_module(space)
    padded = held_shape(space.shape)
    cells = math.prod(padded)
    words = sampler.state.shape[-1]
    least_words = 8 if cells * words < MOST_WORDS else 4
    groups = power_of_two(_STATE_WORDS / (cells * words), max(least_words // words, 1), 4)
    most_observed = 64 if cells <= _FEW_CELLS else power_of_two(_OBSERVED_WORDS / cells, 8, 32)
    observed = min(most_observed // groups, words)

    starts = xp.concatenate([space.start[None], space.distant])
    free = space.free
    parts = space.row_parts
    if is_transposed(space.shape):
        starts = starts.mT
        free = free.T
        parts = space.col_parts
    if space.cell_parts is not None:
        parts = space.cell_parts.T if is_transposed(space.shape) else space.cell_parts
    room = math.prod(sampler.state.shape[:-1])

    def states_from(starts: AnyArray, origins: Ints) -> AnyArray:
        """Start each of the (group, word) words of chains from its origin."""
        by_start = spread(pad_to(starts, (len(starts), *padded))).reshape(len(starts), -1)
        states = pad_to(by_start[origins].mT, (len(origins), room, words))
        return states.reshape(len(origins), *sampler.state.shape)

    def cells_of(states: AnyArray) -> AnyArray:
        return unflattened(states.reshape(-1, room, words), padded)

    observe = _observer(starts[0] & free)
    scores = space.layout.scores
    if scores is not None:
        scores = crop(scores, free.shape)
        observe = scored_pilot.with_score_curves(observe, scores)
        (mixed,) = states_from(starts, np.arange(words)[None] % len(starts))
        (ends,) = cells_of(run_briefly(sampler, mixed, scored_pilot.SETTLING_SWEEPS))
        extremes = scored_pilot.worst_and_best(ends[..., :most_observed], scores)
        starts = xp.concatenate([starts[:1], extremes, starts[1:]])

    num_distant = min(len(starts) - 1, max(groups * observed // 2, 1))
    origins = share_out(groups * observed, num_distant).reshape(groups, observed)
    # The data's chains count as another start in each group, since each has its own schedule.
    own = groups if observed > 1 else 1
    cohorts = np.where(origins > 0, origins + own - 1, np.arange(groups)[:, None] % own)
    sweep_work = groups * cells * words * (2 if space.needs_long_cycles else 1)

    def has_moved(states: AnyArray, means: AnyArray) -> Flag:
        return _every_part_moved(starts[0], parts, cells_of(states))

    setup = PilotSetup(
        sampler,
        states_from(starts, np.tile(origins, words // observed)),
        cohorts.repeat(WORD),
        num_own=own,
        observe=lambda states: observe(_side_by_side(cells_of(states)[..., :observed])),
        budget=int(np.clip(_WORK // sweep_work, *_BUDGET)),
        least_relaxation=_LEAST_RELAXATION,
        least_jump=1,
    )
    may_be_frozen = space.kind == "undirected" and space.needs_long_cycles
    if not may_be_frozen and scores is None:  # under scores, the start may well be the usual matrix
        setup = setup._replace(has_moved=has_moved)
    return _allowing_for_schedule(run_pilot(setup), setup, (space.start & space.free).sum())


def _allowing_for_schedule(mixing: Mixing, setup: PilotSetup, free_ones: Scalar) -> Mixing:
    """Lengthen the relaxation if groups from one start were far apart, by their schedules alone.

    A group that is seldom offered a move keeps a bias that all its chains share. The correlation
    between them can fade at half the rate of the mean bias, and it must fall further, since it
    counts once for each chain of the group. With many moves, such luck averages out.
    """
    xp = array_module(mixing, free_ones)
    means = mixing.shown[:, : setup.num_own]
    gaps = xp.where(mixing.times >= _LATE_SWEEP, means.max(1) - means.min(1), 0)
    standard_error = mixing.last_values.std() / math.sqrt((setup.origins == 0).sum())
    is_slower = (free_ones <= _MOST_ONES_FOR_FEW_MOVES) & (gaps.max() > _GROUP_GAP * standard_error)
    relaxation = xp.where(is_slower, _SLOWER_TO_PART * mixing.relaxation, mixing.relaxation)
    return mixing._replace(relaxation=relaxation)


def _side_by_side(states: AnyArray) -> AnyArray:
    """Join the groups of (group, row, column, word) states into one (row, column, word)."""
    return array_module(states).moveaxis(states, 0, 2).reshape(*states.shape[1:3], -1)


def _observer(ones: AnyArray) -> Callable[[AnyArray], AnyArray]:
    """Return a function from a state to its (curve, chain) curves.

    `ones` are the start's free ones, at the true shape.
    """
    rows, cols = ones.shape
    some_rows = _evenly_spaced(rows, _MOST_LINES)
    some_cols = _evenly_spaced(cols, _MOST_LINES)
    ones_by_row = pack(pad_to(ones, (rows, cols + -cols % WORD)))[..., None]
    ones_by_cell = spread(ones[:, some_cols])[..., None]
    most_paired = max(int((2 * _PAIR_WORDS / ones_by_row.shape[1]) ** 0.5), 2)

    def observe(state: AnyArray) -> AnyArray:
        xp = array_module(ones, state)
        cells = xp.asarray(state)[:rows, :cols]
        by_row = pack_by_line(cells)
        in_rows = _count(by_row & ones_by_row)
        kept = unpack(cells[:, some_cols] & ones_by_cell).view(np.uint8)
        in_cols = kept.sum(0, dtype=np.min_scalar_type(rows))
        checkerboards = _checkerboards(by_row[_evenly_spaced(rows, most_paired)])
        curves = [
            in_rows.sum(0, dtype=np.uint32)[None],
            checkerboards[None],
            in_rows[some_rows],
            in_cols,
        ]
        return xp.concatenate(curves, dtype=np.float32)

    return observe


def _evenly_spaced(count: int, most: int) -> slice:
    """Return a slice that takes at most `most` of `count` lines."""
    return slice(None, None, math.ceil(count / most))


def _checkerboards(rows: AnyArray) -> AnyArray:
    """Count each chain's checkerboards among these (row, word, chain) rows.

    Pairs of rows that lie half way round from each other count twice, which does no harm.
    """
    xp = array_module(rows)
    count = len(rows)
    if not is_traced(rows) and rows.shape[1] > 1:  # NumPy counts a wider word in the same time
        rows = pad_to(rows, (count, rows.shape[1] + rows.shape[1] % 2, rows.shape[2]))
        rows = rows[:, ::2].astype(np.uint64) << np.uint64(WORD) | rows[:, 1::2]
    twice = xp.concatenate([rows, rows])
    sums = _count(twice[..., :1])

    def after(gap: Scalar, values: AnyArray) -> AnyArray:
        if xp is np:
            return values[gap:][:count]
        return lax.dynamic_slice_in_dim(values, gap, count)

    def with_row_after(gap: Scalar) -> AnyArray:
        shared = _count(rows & after(gap, twice))
        own = (sums[:count] - shared).astype(np.float32)
        return xp.einsum("ij,ij->j", own, (after(gap, sums) - shared).astype(np.float32))

    gaps = np.arange(1, len(rows) // 2 + 1, dtype=np.int32)
    if is_traced(rows):
        return cast(AnyArray, lax.map(with_row_after, gaps).sum(0))
    return sum(map(with_row_after, gaps), np.zeros(rows.shape[-1], np.float32))


def _every_part_moved(start: AnyArray, parts: AnyArray, states: AnyArray) -> Flag:
    """Guard against a curve that is flat because nothing has happened yet.

    At least half of a part's arrangements are not the start, and each of those has lost at least
    two ones. So a part that has mixed has lost one or more on average. `parts` are the rows', or
    the cells'.
    """
    xp = array_module(start, states)
    rows, cols = start.shape
    own = _side_by_side(states[:, :rows, :cols])[..., ::2]
    missing = xp.bitwise_count(~own).sum(-1, dtype=np.uint32)
    lost = xp.where(start, missing, 0)
    lost = lost.sum(1) if parts.ndim == 1 else lost.ravel()
    parts = parts.ravel()
    labels = xp.maximum(parts, 0)
    totals: AnyArray
    if is_traced(lost):
        totals = jax.ops.segment_sum(lost, labels, len(labels) + cols)
    else:
        totals = np.bincount(labels, lost)
    return ((totals[labels] > 0.75 * own.shape[-1] * WORD) | (parts < 0)).all()


def _count(lines: AnyArray) -> AnyArray:
    """Count the ones of (line, word, chain) lines, as (line, chain), in the narrowest type."""
    narrow = np.min_scalar_type(lines.shape[1] * 8 * lines.dtype.itemsize)
    by_word = array_module(lines).bitwise_count(lines)
    return by_word[:, 0] if lines.shape[1] == 1 else by_word.sum(1, dtype=narrow)
