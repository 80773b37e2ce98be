"""The problem that the recursion solves, posed the cheaper way round, and a bound on its work."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from jaxsamp.core.aliases import HostArray, Ints
from jaxsamp.core.padding import pad_to

_STEP_WORK = 300  # of placing a one, in moves, however few the states are
_MOST_NAMES = 2.0**62
_MOST_ENDINGS = 2**22  # cells of the table that counts the states


class Filling(NamedTuple):
    """The lines of a matrix that can vary, perhaps turned about.

    Its rows are filled in turn, and its columns' remaining sums are the state.
    """

    rows: Ints  # their numbers in the matrix, by falling sum
    cols: Ints
    row_sums: Ints
    col_sums: Ints
    transposed: bool  # its rows are the matrix's columns
    inverted: bool  # it places the matrix's zeros

    @classmethod
    def of(cls, row_sums: Ints, col_sums: Ints) -> "Filling":
        rows, cols = _varying_lines(row_sums, col_sums)
        inverted = bool(2 * rows.sums.sum() > len(rows.sums) * len(cols.sums))
        if inverted:
            rows = rows._replace(sums=len(cols.sums) - rows.sums)
            cols = cols._replace(sums=len(rows.sums) - cols.sums)
        rows = rows.by_falling_sum()
        cols = cols.by_falling_sum()
        upright = cls(rows.numbers, cols.numbers, rows.sums, cols.sums, False, inverted)
        turned = cls(cols.numbers, rows.numbers, cols.sums, rows.sums, True, inverted)
        return min(upright, turned, key=lambda filling: filling.most_work)

    @property
    def num_steps(self) -> int:
        return int(self.row_sums.sum())

    @property
    def num_classes(self) -> int:
        return int(self.col_sums.max(initial=0))

    @property
    def least_work(self) -> float:
        return _STEP_WORK * self.num_steps

    @property
    def work_of_a_move(self) -> float:
        """It is more than 1 where the states are long."""
        return max(self.num_classes / 8, 1)

    @property
    def most_work(self) -> float:
        """Count the states that fit inside the first, and allow for the moves from each."""
        if not self.num_steps:
            return 0
        if self.num_classes * len(self.cols) > _MOST_ENDINGS:
            return math.inf
        num_states = float(count_endings(self.first_state, float)[0].sum())
        if num_states * self.num_classes * float(self.row_sums[0] + 1) > _MOST_NAMES:
            return math.inf
        # A state also holds the last class that its row took from, and how often.
        moves_a_state = 6 + float(self.row_sums.mean()) / 4
        return self.least_work + num_states * moves_a_state * self.work_of_a_move

    @property
    def first_state(self) -> Ints:
        """The numbers of columns that need over 0 ones, over 1, and so on down to none."""
        with_sum = np.bincount(self.col_sums)
        return np.asarray(len(self.col_sums) - with_sum.cumsum())

    def least_running_totals(self, row: int) -> Ints:
        """Return the bound of Gale and Ryser on a state's running totals, for the later rows."""
        later = self.row_sums[row + 1 :][: self.num_classes]
        return pad_to(later, (self.num_classes,)).cumsum()


def count_endings(first_state: Ints, dtype: DTypeLike) -> HostArray:
    """Count the ways to end a state, as (class, its entry for that class).

    A state never rises from one class to the next, nor passes the first state.
    """
    entries = np.arange(first_state[0] + 1)
    endings = np.ones((len(first_state) - 1, len(entries)), dtype)
    with np.errstate(over="ignore"):
        for later in range(len(endings) - 1, 0, -1):
            endings[later - 1] = np.where(entries <= first_state[later], endings[later], 0).cumsum()
    return endings


class _Lines(NamedTuple):
    numbers: Ints
    sums: Ints

    def by_falling_sum(self) -> "_Lines":
        order = np.argsort(-self.sums, stable=True)
        return _Lines(self.numbers[order], self.sums[order])


def _varying_lines(row_sums: Ints, col_sums: Ints) -> tuple[_Lines, _Lines]:
    """Take away the empty and the full lines, again and again, until there are none."""
    sides = [
        _Lines(np.arange(len(sums)), np.array(sums, np.int64)) for sums in (row_sums, col_sums)
    ]
    has_shrunk = True
    while has_shrunk:
        has_shrunk = False
        for side in (0, 1):
            own = sides[side]
            other = sides[1 - side]
            is_full = own.sums == len(other.sums)
            varies = (own.sums > 0) & ~is_full
            has_shrunk |= not varies.all()
            sides[side] = _Lines(own.numbers[varies], own.sums[varies])
            sides[1 - side] = other._replace(sums=other.sums - is_full.sum())
    return sides[0], sides[1]
