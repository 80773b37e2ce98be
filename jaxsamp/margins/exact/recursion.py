"""The recursion that counts the matrices with given sums.

It is that of Miller and Harrison, "Exact sampling and counting for fixed-margin matrices", Annals
of Statistics 41 (2013), 1569–1592. Columns that still need the same number of ones are alike, so a
state only says how many columns need more than 0, more than 1, and so on. Class j holds the
columns that need j + 1.

Here a step places a single one, so that every draw takes the same number of steps. A row takes its
columns class by class, from the lowest. Its t-th column of a class can be any of those that are
left, and dividing by t undoes the order in which they were taken.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Ints
from jaxsamp.margins.exact.filling import Filling, count_endings


class Step(NamedTuple):
    """The ways to place one more one. Each array has an entry for each move, in order of parent.

    With the columns in order of falling need, a move takes one of `available` from `first` on.
    """

    parents: Ints  # among the states before the step
    children: Ints  # among those after it
    first: Ints
    available: Ints
    times_taken: Ints  # of this class by this row, with this move
    num_children: int


def count_matrices(steps: Iterable[Step]) -> int:
    counts = np.ones(1, object)  # Python's integers lose no digit
    for step in steps:
        ways = counts[step.parents] * step.available // step.times_taken
        counts = np.zeros(step.num_children, object)
        np.add.at(counts, step.children, ways)
    return int(counts.sum())


def steps_of(filling: Filling) -> Iterator[Step]:
    """Yield a step for each one. A few of the states that they lead to cannot be completed."""
    if not filling.num_steps:
        return
    first_state = filling.first_state
    num_classes = filling.num_classes
    classes = np.arange(num_classes)[:, None]
    # A state's rank among all the possible ones names it. Taking a column lowers that by this much.
    rank_drops = count_endings(first_state, np.int64)
    states = first_state[:, None].astype(np.int32)  # (class, state)
    ranks = np.zeros(1, np.int64)
    for row, row_sum in enumerate(filling.row_sums):
        least_totals = filling.least_running_totals(row)[:, None].astype(np.int32)
        last_class = np.zeros(len(ranks), np.int64)
        times_taken = np.zeros(len(ranks), np.int64)
        for left in range(row_sum, 0, -1):
            in_class_or_higher = states[:-1]
            has_slack = in_class_or_higher.cumsum(0, np.int32) > least_totals
            is_open = np.logical_and.accumulate(has_slack[::-1])[::-1]
            is_open &= in_class_or_higher > np.maximum(states[1:], left - 1)
            is_open &= classes >= last_class
            parents, taken = is_open.T.nonzero()

            first = states[taken + 1, parents]
            end = states[taken, parents]
            times = np.where(taken == last_class[parents], times_taken[parents] + 1, 1)
            new_ranks = ranks[parents] - rank_drops[taken, end - 1]
            names = new_ranks
            if left > 1:  # once the row is full, it no longer matters where it had got to
                names = (new_ranks * num_classes + taken) * (row_sum + 1) + times
            _, examples, children = np.unique(names, return_index=True, return_inverse=True)
            by_move = (x.astype(np.int32) for x in (parents, children, first, end - first, times))
            yield Step._make([*by_move, len(examples)])

            ranks = new_ranks[examples]
            last_class = taken[examples]
            times_taken = times[examples]
            states = states.take(parents[examples], 1)
            states[last_class, np.arange(len(examples))] -= 1
