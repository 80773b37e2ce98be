"""The recursion's moves as one table, from which a draw takes each with its exact chance.

A move's chance is its share of the matrices that complete its state. It is drawn in constant time
by Walker's alias method, with chances that are whole multiples of 2⁻³².
"""

from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Floats, Ints, Scalar
from jaxsamp.margins.exact.recursion import Step

_FULL = 2**32  # the weight of a move that fills its own slot


class MoveTable(NamedTuple):
    """The moves of each state lie together, and the first state's come first."""

    # (move, 2) uint32. A word under the threshold keeps the move, and any other takes the alias.
    choices: AnyArray
    # (move, 4) int32: its `first` and `available` columns; its child's first move and move count.
    effects: AnyArray
    num_first_moves: Scalar


def move_table(steps: list[Step]) -> MoveTable:
    if not steps:
        return MoveTable(np.zeros((1, 2), np.uint32), np.zeros((1, 4), np.int32), np.int32(1))
    chances = _chances(steps)
    first_states = np.cumsum([0, 1, *(step.num_children for step in steps)])
    by_step = [
        (step.parents + own, step.children + following, step.first, step.available)
        for step, own, following in zip(steps, first_states, first_states[1:], strict=False)
    ]
    is_possible = chances > 0
    parents, children, first, available = (
        np.concatenate(parts, dtype=np.int32)[is_possible] for parts in zip(*by_step, strict=True)
    )
    num_moves = np.bincount(parents, minlength=first_states[-1]).astype(np.int32)
    first_moves = num_moves.cumsum(dtype=np.int32) - num_moves
    weights = _whole_weights(chances[is_possible], parents, first_moves, num_moves)
    effects = np.stack([first, available, first_moves[children], num_moves[children]], 1)
    return MoveTable(_alias_choices(weights), effects, num_moves[0])


def _chances(steps: list[Step]) -> Floats:
    """Return each move's chance from its state, by counting the completions backward, in logs."""
    log_completions = np.zeros(steps[-1].num_children)
    num_parents = [1, *(step.num_children for step in steps[:-1])]
    chances = []
    with np.errstate(divide="ignore"):
        for step, count in zip(reversed(steps), reversed(num_parents), strict=True):
            log_ways = log_completions[step.children] + np.log(step.available / step.times_taken)
            largest = np.full(count, -np.finfo(float).max)
            np.maximum.at(largest, step.parents, log_ways)
            ways = np.exp(log_ways - largest[step.parents])
            totals = np.bincount(step.parents, ways, count)
            log_completions = largest + np.log(totals)
            chances.append(ways / np.maximum(totals, np.finfo(float).tiny)[step.parents])
    return np.concatenate(chances[::-1])


def _whole_weights(chances: Floats, parents: Ints, first_moves: Ints, num_moves: Ints) -> Ints:
    """Scale the chances to whole numbers, whose mean over each state's moves is `_FULL`."""
    weights = (chances * num_moves[parents] * _FULL).astype(np.int64)
    has_moves = num_moves > 0
    firsts = first_moves[has_moves]
    weights[firsts] += num_moves[has_moves] * np.int64(_FULL) - np.add.reduceat(weights, firsts)
    return weights


def _alias_choices(weights: Ints) -> Ints:
    """Fill up each light move's slot from a heavy move, in one sweep over all the states.

    A heavy move that has given too much is filled up from the next. The sums are exact, and each
    state's cancel, so no move is given to another state.
    """
    thresholds = weights.copy()
    aliases = np.arange(len(weights))
    light = np.flatnonzero(weights < _FULL)
    heavy = np.flatnonzero(weights > _FULL)
    deficits = _FULL - weights[light]
    needed = deficits.cumsum()
    spare = (weights[heavy] - _FULL).cumsum()
    aliases[light] = heavy[spare.searchsorted(needed - deficits, "right")]
    overdrawn = needed[needed.searchsorted(spare)] - spare
    thresholds[heavy] = _FULL - overdrawn
    aliases[heavy] = np.where(overdrawn > 0, np.roll(heavy, -1), heavy)
    return np.stack([np.minimum(thresholds, _FULL - 1), aliases], 1).astype(np.uint32)
