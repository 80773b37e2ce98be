"""Planning a run of exact draws, and counting, for a bipartite matrix without masks or strata."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from jaxsamp.core.aliases import Bools, Ints, Shape
from jaxsamp.core.execution.layout import FlatMatrices
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan
from jaxsamp.margins.exact import reach
from jaxsamp.margins.exact.exact_draws import ExactDraws
from jaxsamp.margins.exact.filling import Filling
from jaxsamp.margins.exact.move_table import MoveTable, move_table
from jaxsamp.margins.exact.recursion import Step, count_matrices

COUNT_ADVICE = "Use `log_count`, which estimates it."
SAMPLE_ADVICE = 'Use method="auto", whose chains serve any matrix.'


class _Solution(NamedTuple):
    filling: Filling
    table: MoveTable | None  # None if the recursion was given up


def count(row_sums: Ints, col_sums: Ints) -> int:
    steps = reach.steps_if_in_reach(Filling.of(row_sums, col_sums))
    if steps is None:
        raise _out_of_reach("count()", (len(row_sums), len(col_sums)), COUNT_ADVICE)
    return count_matrices(steps)


def is_quick(row_sums: Ints, col_sums: Ints, memo: Memo) -> bool:
    return _solution(row_sums, col_sums, memo, reach.steps_if_quick).table is not None


def plan(row_sums: Ints, col_sums: Ints, start: Callable[[], Bools], memo: Memo) -> Plan:
    """Plan the draws. `start` gives a matrix with these sums, which may be slow to make."""
    shape = len(row_sums), len(col_sums)
    filling, table = _solution(row_sums, col_sums, memo, reach.steps_if_quick)
    if table is None:
        filling, table = _solution(row_sums, col_sums, memo, reach.steps_if_in_reach)
    if table is None:
        raise _out_of_reach('method="exact"', shape, SAMPLE_ADVICE)
    is_unique = not filling.num_steps
    # Programs that were written for the chains read these, and may pass `sweeps` on to one.
    info = {
        "method": "exact",
        "sweeps": 0 if is_unique else ample_sweeps(shape),
        "unique": is_unique,
        "settled": True,
        "pilot_sweeps": 0,
        "relaxation": 0.0,
    }
    matrix = start()
    sampler = ExactDraws.of(matrix, filling, table)
    return Plan(sampler, info, layout=FlatMatrices(shape=shape, example=matrix))


def ample_sweeps(shape: Shape) -> int:
    """Return more sweeps than a chain is likely to need. No caller would choose this odd number."""
    return 201 + 10 * sum(shape)


def _solution(
    row_sums: Ints,
    col_sums: Ints,
    memo: Memo,
    find_steps: Callable[[Filling], Iterable[Step] | None],
) -> _Solution:
    def solve() -> _Solution:
        filling = Filling.of(row_sums, col_sums)
        steps = find_steps(filling)
        return _Solution(filling, None if steps is None else move_table(list(steps)))

    return memo.recall(find_steps.__name__, solve)


def _out_of_reach(wanted: str, shape: Shape, advice: str) -> ValueError:
    return ValueError(
        f"{wanted} is out of reach: the sums of this {shape[0]:,} × {shape[1]:,} matrix allow too "
        f"many partial fillings. {advice}"
    )
