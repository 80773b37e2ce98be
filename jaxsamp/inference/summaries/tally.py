"""Tail counts and moments of a statistic, gathered piece by piece in constant memory.

A group's sums are made on the host, which compiles nothing, unless its values are very many. The
groups are added in float64, in order.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxsamp.core import target
from jaxsamp.core.aliases import (
    AnyArray,
    HostArray,
    PyTree,
    Records,
    RunInfo,
    Scalar,
    StatisticFunction,
)
from jaxsamp.core.execution import drift, driver, store, workers
from jaxsamp.core.execution.measure import (
    as_pytree,
    count_units,
    largest_divisor,
    measure,
    measuring,
    signature_of,
)
from jaxsamp.core.execution.plan import Group, Plan, Stage
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.results.weights import WeightSums
from jaxsamp.core.streams import Seed
from jaxsamp.core.tracing import array_module, as_numpy

TIE_ULPS = 4
_PIECE_VALUES = 2**21  # about this many values of a statistic are held at once
_PLOTTED = 10_000  # values of a scalar statistic
_TINY = 1e-30


class RunningMoments(NamedTuple):
    weight: AnyArray
    mean: AnyArray
    scatter: AnyArray  # the weighted sum of squares about the mean

    def add(self, other: "RunningMoments") -> "RunningMoments":
        """Chan's update."""
        weight = self.weight + other.weight
        gap = other.mean - self.mean
        share = other.weight / (weight + _TINY)
        scatter = self.scatter + other.scatter + gap**2 * (self.weight * share)
        return RunningMoments(weight, self.mean + gap * share, scatter)

    def scaled(self, factor: Scalar) -> "RunningMoments":
        return RunningMoments(self.weight * factor, self.mean, self.scatter * factor)


class Tally(NamedTuple):
    """Sums over draws, for each entry of the statistic. Weights are relative to exp(log_scale)."""

    log_scale: AnyArray
    moments: RunningMoments  # of the value less the observed one
    tails: AnyArray  # (2, ...): the weight at or above the observed value, and at or below it
    squared_moments: RunningMoments  # the same two, with the weights squared
    squared_tails: AnyArray
    not_finite: AnyArray

    @property
    def effective_size(self) -> AnyArray:
        """The number of draws, if they are unweighted."""
        return self.moments.weight**2 / self.squared_moments.weight

    @property
    def variance(self) -> AnyArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.moments.scatter / self.moments.weight / (1 - 1 / self.effective_size)

    def add(self, other: "Tally") -> "Tally":
        """Of two tallies on one scale."""
        return Tally(
            self.log_scale,
            self.moments.add(other.moments),
            self.tails + other.tails,
            self.squared_moments.add(other.squared_moments),
            self.squared_tails + other.squared_tails,
            self.not_finite + other.not_finite,
        )

    def rescaled(self, log_scale: AnyArray) -> "Tally":
        if log_scale == self.log_scale:
            return self
        factor = np.exp(self.log_scale - log_scale)
        plain = self.moments.scaled(factor), self.tails * factor
        squared = self.squared_moments.scaled(factor**2), self.squared_tails * factor**2
        return Tally(log_scale, *plain, *squared, self.not_finite)


class TalliedRun(NamedTuple):
    """What is kept of a run."""

    num_draws: int
    sums: Tally
    weighted: bool
    extremes: Records  # the least and the greatest of each record, all that a review needs
    first: Group  # the first values of a statistic that is not too large

    @property
    def first_values(self) -> PyTree:
        return self.first.draws

    @property
    def histogram(self) -> Group:
        """Values of a scalar statistic, for a plot."""
        scalar = self.first.draws is not None and self.first.draws.ndim == 1
        return jax.tree.map(lambda x: x[:_PLOTTED].copy(), self.first) if scalar else Group(None)

    def conclude(self, plan: Plan) -> RunInfo:
        """Report the plan's diagnostics, and return its `info`."""
        cv_squared = max(self.num_draws / self.sums.effective_size - 1, 0)
        weights = WeightSums(self.num_draws, self.sums.moments.weight, cv_squared)
        return plan.conclude(self.extremes, weights if self.weighted else None, traced=False)[1]


class Probe(NamedTuple):
    """A statistic to be tallied against a value, and the plan that suits it."""

    plan: Plan
    statistic: StatisticFunction
    observed: HostArray


def tally_run(probes: Sequence[Probe], seed: Seed, num_draws: int) -> list[TalliedRun]:
    """Tally several statistics on one set of draws. Their plans have the same sampler."""
    plan = probes[0].plan
    clerks = [_Clerk(probe, num_draws) for probe in probes]
    branches = tuple(clerk.stages for clerk in clerks)
    later = branches[0] if len(clerks) == 1 else (workers.Branches(branches),)
    work = workers.stages(dataclasses.replace(plan, finish=()), seed, *later)
    for result in driver.results(plan, work, num_draws):
        for clerk, group in zip(
            clerks, [result] if len(clerks) == 1 else result.draws, strict=True
        ):
            clerk.take(group)
    return [clerk.conclude() for clerk in clerks]


class _Clerk:
    """Adds up one statistic, group by group."""

    def __init__(self, probe: Probe, num_draws: int) -> None:
        plan, statistic, self.observed = probe
        self.num_draws = num_draws
        self.size = plan.sampler.group_size
        self.done = 0
        entries = max(self.observed.size, 1)
        self.on_host = self.size * entries <= _PIECE_VALUES
        plotted = _PLOTTED * (self.observed.ndim == 0)
        wanted = min(max(drift.draws_to_check(plan, num_draws, entries), plotted), num_draws)
        self.num_kept = wanted if self.on_host and entries <= drift.MOST_ENTRIES else 0
        self.stages = (*plan.finish, *measuring(plan, statistic, num_draws))
        if not self.on_host:
            measured = as_pytree(statistic, plan.edges_of)
            self.stages = (
                *plan.finish,
                _TallyInPieces(measured, self.observed, np.uint32(num_draws)),
            )
        self.sums: Tally | None = None
        self.first: list[Group] = []
        self.extremes: dict[str, AnyArray] = {}
        self.weighted = False

    def take(self, result: Group) -> None:
        count = min(self.size, self.num_draws - self.done)
        group = store.collect([result], count) if self.on_host else as_numpy(result)
        self.weighted = group.log_weights is not None
        latest = self._sum_on_host(group) if self.on_host else group.totals
        latest = jax.tree.map(lambda x: np.asarray(x, np.float64), latest)
        if self.sums is not None:
            scale = max(self.sums.log_scale, latest.log_scale)
            latest = self.sums.rescaled(scale).add(latest.rescaled(scale))
        if self.done < self.num_kept:
            self.first.append(group._replace(records=None))
        for name, values in (group.records or {}).items():
            values = np.r_[self.extremes.get(name, values[:0]), values[:count]]
            self.extremes[name] = values[[values.argmin(), values.argmax()]]
        self.sums = latest
        self.done = self.done + count

    def conclude(self) -> TalliedRun:
        assert self.sums is not None
        first = store.collect(self.first, self.num_kept) if self.num_kept else Group(None)
        return TalliedRun(self.num_draws, self.sums, self.weighted, self.extremes, first)

    def _sum_on_host(self, group: Group) -> Tally:
        given = group.log_weights if self.weighted else np.zeros(len(group.draws))
        log_weights = np.asarray(given, float)
        with np.errstate(invalid="ignore", over="ignore"):
            return _tally(group.draws, log_weights, log_weights.max(), self.observed, self.weighted)


def value_shape(plan: Plan, seed: Seed, statistic: StatisticFunction) -> jax.ShapeDtypeStruct:
    if statistic is None:
        raise TypeError("A statistic is needed, such as jaxsamp.stats.c_score.")
    return check_real(driver.collect(plan, seed, 1, statistic).draws)


def check_real(values: AnyArray) -> jax.ShapeDtypeStruct:
    """The form of one of a batch of values."""
    if not hasattr(values, "dtype") or jnp.issubdtype(values.dtype, jnp.complexfloating):
        raise TypeError("The statistic must return one real number or array; use jnp.stack.")
    return jax.ShapeDtypeStruct(values.shape[1:], values.dtype)


def tie_width(observed: AnyArray) -> AnyArray | int:
    """Integers tie exactly; floats within a few units in the last place."""
    if not jnp.issubdtype(observed.dtype, jnp.floating):
        return 0
    xp = np if isinstance(observed, np.ndarray) else jnp
    ulp: AnyArray = xp.nextafter(abs(observed), xp.full_like(observed, np.inf)) - abs(observed)
    return TIE_ULPS * ulp


@pytree
class _TallyInPieces(Stage):
    statistic: Partial
    observed: AnyArray
    num_draws: Scalar

    def signature(self, group: Group) -> Hashable:
        return signature_of(self.statistic, group.draws)

    def run(self, group: Group, index: Array) -> Group:
        units, unit_size = count_units(group.draws)
        size = units * unit_size
        weighted = group.log_weights is not None
        counted = index * size + jnp.arange(size, dtype=jnp.uint32) < self.num_draws
        log_weights = jnp.where(
            counted, 0 if group.log_weights is None else group.log_weights, -jnp.inf
        )
        log_scale = log_weights.max()
        at_once = max(_PIECE_VALUES, target.current().batch_cells // 4)
        step = largest_divisor(units, at_once // (self.observed.size * unit_size))

        def tally(piece: tuple[PyTree, Array]) -> Tally:
            values = measure(self.statistic, piece[0])
            return _tally(values, piece[1], log_scale, self.observed, weighted)

        pieces = jax.tree.map(
            lambda x: x.reshape(units // step, -1, *x.shape[1:]), (group.draws, log_weights)
        )
        blank = jax.eval_shape(tally, jax.tree.map(lambda x: x[0], pieces))
        zero = jax.tree.map(jnp.zeros_like, blank)._replace(log_scale=log_scale)
        sums = lax.scan(lambda sums, piece: (sums.add(tally(piece)), None), zero, pieces)[0]
        return group._replace(draws=None, totals=sums)


def _tally(
    values: AnyArray, log_weights: AnyArray, log_scale: AnyArray, observed: AnyArray, weighted: bool
) -> Tally:
    xp = array_module(values)
    values = values.astype(jnp.promote_types(values.dtype, observed.dtype))
    floating = jnp.issubdtype(values.dtype, jnp.floating)
    dtype = jnp.promote_types(values.dtype, jnp.float32) if floating else jnp.result_type(float)
    dtype = np.dtype(float) if xp is np else dtype
    observed = observed[None]
    counted = log_weights > -jnp.inf
    if floating:
        finite = xp.isfinite(values) & xp.isfinite(observed)
        excess = xp.where(finite, values.astype(dtype) - observed.astype(dtype), 0)
    else:
        finite = xp.ones(values.shape, bool)
        low = xp.minimum(values, observed)
        high = xp.maximum(values, observed)
        difference = high ^ low if values.dtype == bool else high - low
        distance = difference.astype(f"u{values.itemsize}")  # unsigned, it cannot overflow
        excess = xp.where(values < observed, -distance.astype(dtype), distance.astype(dtype))
    width = xp.asarray(tie_width(observed)).astype(dtype)

    def total(weights: AnyArray, x: AnyArray) -> AnyArray:
        with jax.default_matmul_precision("highest"):
            return xp.einsum("i,i...->...", weights.astype(dtype), x.astype(dtype))

    def sums(weights: AnyArray) -> tuple[RunningMoments, AnyArray]:
        # Measured from the first draw, so that a large common part costs no digits.
        weight = weights.astype(dtype).sum()
        offsets = excess - excess[:1]
        shift = total(weights, offsets) / (weight + _TINY)
        scatter = total(weights, (offsets - shift[None]) ** 2)
        tails = xp.stack([total(weights, excess >= -width), total(weights, excess <= width)])
        return RunningMoments(weight, excess[0] + shift, scatter), tails

    weights = xp.exp(log_weights - log_scale)
    plain = sums(weights)
    squared = sums(weights**2) if weighted else plain
    return Tally(log_scale, *plain, *squared, total(counted, ~finite))
