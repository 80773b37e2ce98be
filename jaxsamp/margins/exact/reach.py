"""Whether the recursion over some sums is quick, or at least in reach. The sums alone decide.

Work is counted in moves of the recursion, each of which takes about a third of a microsecond. The
bound on it is cheap, but far too high for a nested matrix. So where the bound is only somewhat too
high, the recursion is tried, and given up as soon as a step is too wide.
"""

from collections.abc import Iterable

from jaxsamp.margins.exact.filling import Filling
from jaxsamp.margins.exact.recursion import Step, steps_of

_QUICK = 2.5e5
_WORTH_A_QUICK_TRY = 2e8
_IN_REACH = 4e7
_LONGER_TRY = 3e6
_WORTH_A_LONGER_TRY = 1e13
_WIDEST_STEP = 3  # times the mean one


def steps_if_quick(filling: Filling) -> list[Step] | None:
    """Return the steps, if they take about a tenth of a second at most."""
    return _try_steps(filling, _QUICK) if filling.most_work <= _WORTH_A_QUICK_TRY else None


def steps_if_in_reach(filling: Filling) -> Iterable[Step] | None:
    """Return the steps, if they take about ten seconds at most. Finding out takes under one."""
    if filling.most_work <= _IN_REACH:
        return steps_of(filling)
    return _try_steps(filling, _LONGER_TRY) if filling.most_work <= _WORTH_A_LONGER_TRY else None


def _try_steps(filling: Filling, most_work: float) -> list[Step] | None:
    moves_left = most_work - filling.least_work
    if moves_left < 0:
        return None
    widest = _WIDEST_STEP * moves_left / max(filling.num_steps, 1)
    steps = []
    for step in steps_of(filling):
        work = len(step.parents) * filling.work_of_a_move
        moves_left -= work
        if work > widest or moves_left < 0:
            return None
        steps.append(step)
    return steps
