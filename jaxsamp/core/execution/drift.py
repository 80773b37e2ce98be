"""Does the caller's statistic still drift? No pilot knew of it, so the run itself is asked.

The same chains are seen at two times. Once they have mixed, a chain's later value is as likely to
lie above its earlier one as below, and says nothing about it. Each test is of a sum of terms whose
signs are then fair coins, so Hoeffding's bound holds for any statistic, however rare or wild.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxsamp.core.aliases import AnyArray, Flag, PyTree, Scalar, StatisticFunction
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.measurement import Measurement
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.tracing import array_module, is_traced, without_gradient

# (sweeps, number of draws, measurement) -> the values of the first draws, had they stopped then
ValuesAfter = Callable[[Scalar, int, Measurement], PyTree]

MOST_ENTRIES = 2048  # of an array statistic, evenly spaced
MOST_VALUES = 2**21
_ALL_UP_TO = 1024  # chains; of a longer run, a share is checked
_SHARE = 8
_FEWEST_CHAINS = 32  # with fewer, no sum could pass the bound
_SUSPICION = 1e-3  # the most often that chains which have mixed get a second look
_FALSE_ALARM = 1e-6
_ROUNDING = 1e-6  # a relative change that may be nothing more


def draws_to_check(plan: Plan, num_draws: int, entries: int) -> int:
    """Return how many of a run's first draws the check looks at."""
    chains = num_draws // plan.draws_per_chain
    if plan.sweeps is None or not plan.checks_drift or chains < _FEWEST_CHAINS:
        return 0
    wanted = min(chains, max(_ALL_UP_TO, chains // _SHARE))
    affordable = max(MOST_VALUES // (entries * plan.draws_per_chain), _ALL_UP_TO)
    return min(wanted, affordable) * plan.draws_per_chain


def check(
    plan: Plan,
    num_draws: int,
    measurement: Measurement,
    values: PyTree,
    values_after: ValuesAfter,
    confirm: bool,
) -> Diagnostic:
    """Compare the run with its half-way point; to `confirm` a difference, with a longer one."""
    traced = under_tracing() or is_traced(values)
    flagged = not traced and any(diagnostic.failed for diagnostic in plan.diagnostics)
    sweeps = plan.sweeps
    if flagged or sweeps is None or not draws_to_check(plan, num_draws, 1):
        return _diagnostic(False, plan)
    if values is None:
        some_entries = Partial(_some_entries, measurement.plain_function)
        measurement = Measurement(measurement.view, some_entries)
        entries = values_after(sweeps, 1, measurement).shape[1]
        values = values_after(sweeps, draws_to_check(plan, num_draws, entries), measurement)
    entries = sum(math.prod(x.shape[1:]) for x in jax.tree.leaves(values))
    count = draws_to_check(plan, num_draws, min(max(entries, 1), MOST_ENTRIES))
    table = functools.partial(_as_table, rows=slice(0, count, plan.draws_per_chain))
    now = table(values)

    def differs_after(sweeps: Scalar, false_alarm: Scalar) -> Flag:
        return _differ(now, table(values_after(sweeps, count, measurement)), false_alarm)

    sooner = sweeps // 2
    later = sweeps + array_module(sweeps).minimum(sweeps, 2**31 - 1 - sweeps)
    if not traced:
        suspect = differs_after(sooner, _SUSPICION)
        return _diagnostic(suspect and (not confirm or differs_after(later, _FALSE_ALARM)), plan)

    def look(so_far: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
        sweeps, false_alarm = turn
        return so_far & differs_after(sweeps * so_far, false_alarm), None

    turns = jnp.stack([sooner, later]), jnp.array([_SUSPICION, _FALSE_ALARM])
    drifting, _ = lax.scan(look, jnp.bool(True), turns)
    return _diagnostic(drifting, plan)


def _diagnostic(drifting: Flag, plan: Plan) -> Diagnostic:
    return Diagnostic(
        drifting,
        lambda: (
            f"The statistic is still drifting after {plan.sweeps} sweeps: chains that run twice as "
            "long give it another law, or remember its value. Raise `sweeps`."
        ),
        reason="The statistic is still drifting. Raise `sweeps`.",
    )


def _differ(first: AnyArray, second: AnyArray, false_alarm: Scalar) -> Flag:
    """Tell whether any entry of two (chain, entry) tables has shifted, or is correlated."""
    xp = array_module(first, second)
    pairs = len(first) // 2

    def gaps(x: AnyArray, y: AnyArray) -> AnyArray:
        with np.errstate(invalid="ignore"):
            gap = xp.where(xp.abs(x - y) > _ROUNDING * xp.abs(x), x - y, 0)
        gap = xp.where(xp.isfinite(gap), gap, 0)
        return gap / xp.maximum(xp.abs(gap).max(0), 1e-30)

    def between_chains(table: AnyArray) -> AnyArray:
        return gaps(table[0 : 2 * pairs : 2], table[1 : 2 * pairs : 2])

    bound = 2 * xp.log(4 * max(first.shape[1], 1) / false_alarm)
    tests = gaps(first, second), between_chains(first) * between_chains(second)
    return xp.stack([(x.sum(0) ** 2 > bound * (x**2).sum(0)).any() for x in tests]).any()


def _as_table(values: PyTree, rows: slice) -> AnyArray:
    """Make a (chain, entry) table of floats from a pytree of (draw, ...) arrays."""
    leaves = [x[rows] for x in jax.tree.leaves(without_gradient(values))]
    xp = array_module(leaves)
    flat = [x.reshape(len(x), -1) for x in leaves]
    stride = max(math.ceil(sum(x.shape[1] for x in flat) / MOST_ENTRIES), 1)
    return xp.concatenate([x[:, ::stride].real.astype(float) for x in flat], 1)


def _some_entries(function: StatisticFunction, draw: Array) -> AnyArray:
    batch_of_one = jax.tree.map(lambda x: jnp.asarray(x)[None], function(draw))
    return _as_table(batch_of_one, slice(1)).ravel()
