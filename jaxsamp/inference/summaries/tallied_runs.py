"""Tallying statistics over a run, group by group, in memory that does not grow with it.

A group's sums are made on the host, which compiles nothing, unless its values are very many. The
groups are added in float64, in order.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, HostArray, PyTree, Records, RunInfo, Scalar
from jaxsamp.core.compact_draws import count_units
from jaxsamp.core.execution import drift, driver, store, workers
from jaxsamp.core.execution.measure import largest_divisor, measure
from jaxsamp.core.execution.measurement import Measurement
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.stage import Group, Stage
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.results.weights import WeightSums
from jaxsamp.core.streams import Seed
from jaxsamp.core.tracing import as_numpy
from jaxsamp.inference.summaries.tally import Tally, tally, wider_tie_width

_PIECE_VALUES = 2**21  # about this many values of a statistic are held at once
MOST_KEPT_VALUES = _PIECE_VALUES  # so a group that is tallied in pieces has all the kept draws


class TallyRequest(NamedTuple):
    """A measurement to tally, and the value against which its tails are counted."""

    measurement: Measurement
    observed: HostArray
    tie_width: HostArray | None = None  # by default, a few units in the last place


class TalliedRun(NamedTuple):
    """What is kept of a run."""

    num_draws: int
    sums: Tally
    weighted: bool
    extremes: Records  # the least and the greatest of each record, all that a review needs
    first: Group  # the values and weights of the first draws
    values_for_drift: HostArray | None  # the same values, if they are enough for that check

    def conclude(self, plan: Plan) -> RunInfo:
        """Report the plan's diagnostics, and return its `info`."""
        cv_squared = max(self.num_draws / self.sums.effective_size - 1, 0)
        weights = WeightSums(self.num_draws, self.sums.moments.weight, cv_squared)
        _, info = plan.conclude(self.extremes, weights if self.weighted else None, traced=False)
        return info


def tally_run(
    plan: Plan, statistics: Sequence[TallyRequest], seed: Seed, num_draws: int, *, kept_values: int
) -> list[TalliedRun]:
    """Tally several statistics on one set of draws.

    Each keeps the first draws' values, up to `kept_values` numbers. If those show that rounding has
    split some ties, the same draws are tallied again.
    """
    runs = _tally_once(plan, statistics, seed, num_draws, kept_values)
    widths = [
        wider_tie_width(run.first.draws, request.observed) if kept_values else None
        for run, request in zip(runs, statistics, strict=True)
    ]
    if all(width is None for width in widths):
        return runs
    widened = [each._replace(tie_width=x) for each, x in zip(statistics, widths, strict=True)]
    return _tally_once(plan, widened, seed, num_draws, kept_values)


def _tally_once(
    plan: Plan, statistics: Sequence[TallyRequest], seed: Seed, num_draws: int, kept_values: int
) -> list[TalliedRun]:
    accumulators = [_Accumulator(plan, each, num_draws, kept_values) for each in statistics]
    branches = workers.Branches(tuple(each.stages for each in accumulators))
    for result in driver.results(plan, seed, (branches,), num_draws):
        for accumulator, group in zip(accumulators, result.draws, strict=True):
            accumulator.add(group)
    return [each.conclude() for each in accumulators]


def first_real_value(values: PyTree) -> HostArray:
    """Return the first of a batch of a statistic's values, which must be one real array."""
    if not hasattr(values, "dtype") or jnp.issubdtype(values.dtype, jnp.complexfloating):
        raise TypeError("The statistic must return one real number or array; use jnp.stack.")
    return np.asarray(values)[0, ...]


class _Accumulator:
    """Adds up one statistic, group by group."""

    def __init__(
        self, plan: Plan, statistic: TallyRequest, num_draws: int, kept_values: int
    ) -> None:
        measurement, self._observed, self._tie_width = statistic
        self._num_draws = num_draws
        self._group_size = plan.sampler.group_size
        entries = max(self._observed.size, 1)
        self._sums_on_host = self._group_size * entries <= _PIECE_VALUES
        self._serves_drift = self._sums_on_host and entries <= drift.MOST_ENTRIES
        for_drift = drift.draws_to_check(plan, num_draws, entries) if self._serves_drift else 0
        for_caller = min(kept_values, MOST_KEPT_VALUES) // entries
        self._num_kept = min(max(for_drift, for_caller), num_draws)

        self.stages = measurement.stages(num_draws)
        if not self._sums_on_host:
            in_pieces = _TallyInPieces(
                measurement.plain_function,
                self._observed,
                self._tie_width,
                np.uint32(num_draws),
                self._num_kept,
            )
            self.stages = (*measurement.view.stages, in_pieces)
        self._done = 0
        self._sums: Tally | None = None
        self._first: list[Group] = []
        self._extremes: dict[str, AnyArray] = {}
        self._weighted = False

    def add(self, result: Group) -> None:
        count = min(self._group_size, self._num_draws - self._done)
        group = store.collect([result], count) if self._sums_on_host else as_numpy(result)
        self._weighted = group.log_weights is not None
        latest = self._sum_on_host(group) if self._sums_on_host else group.totals
        latest = jax.tree.map(lambda x: np.asarray(x, np.float64), latest)
        if self._sums is not None:
            scale = max(self._sums.log_scale, latest.log_scale)
            latest = self._sums.rescaled(scale).add(latest.rescaled(scale))
        if self._done < self._num_kept:
            self._first.append(Group(group.draws, group.log_weights))
        for name, values in (group.records or {}).items():
            values = np.r_[self._extremes.get(name, values[:0]), values[:count]]
            self._extremes[name] = values[[values.argmin(), values.argmax()]]
        self._sums = latest
        self._done += count

    def conclude(self) -> TalliedRun:
        assert self._sums is not None
        first = Group(np.zeros((0, *self._observed.shape)))
        if self._num_kept:
            first = store.collect(self._first, self._num_kept)
        for_drift = first.draws if self._serves_drift and self._num_kept else None
        return TalliedRun(
            self._num_draws, self._sums, self._weighted, self._extremes, first, for_drift
        )

    def _sum_on_host(self, group: Group) -> Tally:
        given = group.log_weights if self._weighted else np.zeros(len(group.draws))
        log_weights = np.asarray(given, float)
        with np.errstate(invalid="ignore", over="ignore"):
            return tally(
                group.draws,
                log_weights,
                log_weights.max(),
                self._observed,
                self._tie_width,
                self._weighted,
            )


@pytree
class _TallyInPieces(Stage):
    """Tallies a group where it lies, a few draws at a time, and keeps only its first values."""

    function: Partial
    observed: AnyArray
    tie_width: AnyArray | None
    num_draws: Scalar
    num_kept: int = static()

    def run(self, group: Group, index: Array) -> Group:
        units, unit_size = count_units(group.draws)
        size = units * unit_size
        weighted = group.log_weights is not None
        counted = index * size + jnp.arange(size, dtype=jnp.uint32) < self.num_draws
        given = 0 if group.log_weights is None else group.log_weights
        log_weights = jnp.where(counted, given, -jnp.inf)
        log_scale = log_weights.max()
        at_once = max(_PIECE_VALUES, target.current().batch_cells // 4)
        piece_units = largest_divisor(units, at_once // (self.observed.size * unit_size))
        num_pieces = units // piece_units
        kept_pieces = math.ceil(self.num_kept / (piece_units * unit_size))

        def tally_piece(draws: PyTree, log_weights: Array) -> tuple[Tally, Array]:
            values = measure(self.function, draws)
            sums = tally(values, log_weights, log_scale, self.observed, self.tie_width, weighted)
            return sums, values

        def add_piece(so_far: tuple[Tally, Array], piece: PyTree) -> tuple[PyTree, None]:
            sums, kept = so_far
            number, draws, log_weights = piece
            latest, values = tally_piece(draws, log_weights)
            kept = kept.at[number].set(values, mode="drop") if kept_pieces else kept
            return (sums.add(latest), kept), None

        pieces = jax.tree.map(
            lambda x: x.reshape(num_pieces, -1, *x.shape[1:]), (group.draws, log_weights)
        )
        blank, values = jax.eval_shape(tally_piece, *jax.tree.map(lambda x: x[0], pieces))
        no_sums = jax.tree.map(jnp.zeros_like, blank)._replace(log_scale=log_scale)
        none_kept = jnp.zeros((kept_pieces, *values.shape), values.dtype)
        numbered = jnp.arange(num_pieces), *pieces
        (sums, kept), _ = lax.scan(add_piece, (no_sums, none_kept), numbered)
        first_values = kept.reshape(kept_pieces * len(values), *values.shape[1:])[: self.num_kept]
        return group._replace(draws=first_values, totals=sums)
