"""Tail counts and moments of a statistic, gathered piece by piece in constant memory.

A group's sums are made on its device, and the groups are added on the host in float64, in order.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import driver, store, workers
from jaxsamp.core.measure import Statistic, as_pytree, count_units, largest_divisor, measure
from jaxsamp.core.plan import Group, Plan
from jaxsamp.core.weights import WeightSums

TIE_ULPS = 4
_PIECE_VALUES = 2**21  # about this many values of a statistic are held at once
_KEPT_VALUES = 10_000  # of a scalar statistic, for a plot
_TINY = 1e-30


class Moments(NamedTuple):
    weight: Any
    mean: Any
    scatter: Any  # the weighted sum of squares about the mean

    def add(self, other: "Moments") -> "Moments":
        """Chan's update."""
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / (weight + _TINY)
        scatter = self.scatter + other.scatter + gap**2 * (self.weight * share)
        return Moments(weight, self.mean + gap * share, scatter)

    def scaled(self, factor: float) -> "Moments":
        return Moments(self.weight * factor, self.mean, self.scatter * factor)


class Tally(NamedTuple):
    """Sums over draws, for each entry of the statistic. Weights are relative to exp(log_scale)."""

    log_scale: Any
    moments: Moments  # of the value less the observed one
    tails: Any  # (2, ...): the weight at or above the observed value, and at or below it
    squared_moments: Moments  # the same two, with the weights squared
    squared_tails: Any
    not_finite: Any

    @property
    def effective_size(self) -> Any:
        """The number of draws, if they are unweighted."""
        return self.moments.weight**2 / self.squared_moments.weight

    @property
    def variance(self) -> Any:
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

    def rescaled(self, log_scale: float) -> "Tally":
        if log_scale == self.log_scale:
            return self
        factor = np.exp(self.log_scale - log_scale)
        plain = self.moments.scaled(factor), self.tails * factor
        squared = self.squared_moments.scaled(factor**2), self.squared_tails * factor**2
        return Tally(log_scale, *plain, *squared, self.not_finite)


def gather(
    plan: Plan, key: Array, num_draws: int, statistic: Statistic, observed: Any
) -> tuple[Tally, dict[str, Any], Group]:
    """Run a plan. Returns its tally, its `info`, and the first values of a scalar statistic."""
    stage = workers.Stage(_tally_group, (as_pytree(statistic), observed, np.uint32(num_draws)))
    size, sums, first = plan.sampler.group_size, None, []
    extremes: dict[str, Any] = {}
    for index, result in enumerate(
        driver.results(plan, workers.stages(plan, key, stage), num_draws)
    ):
        latest, group = jax.device_get(result)
        latest = jax.tree.map(lambda x: np.asarray(x, np.float64), latest)
        scale = latest.log_scale if sums is None else max(sums.log_scale, latest.log_scale)
        sums = latest if sums is None else sums.rescaled(scale).add(latest.rescaled(scale))
        if index * size < _KEPT_VALUES and group.draws is not None:
            first.append(group._replace(records=None))
        # A review needs only the least and the greatest of each record.
        for name, values in (group.records or {}).items():
            values = np.r_[extremes.get(name, values[:0]), values[: num_draws - index * size]]
            extremes[name] = values[[values.argmin(), values.argmax()]]
    assert sums is not None
    weights = WeightSums(
        num_draws, sums.moments.weight, max(num_draws / sums.effective_size - 1, 0)
    )
    info = plan.conclude(extremes, None if group.log_weights is None else weights, traced=False)[1]
    return sums, info, store.collect(first, min(num_draws, _KEPT_VALUES)) if first else Group(None)


def value_shape(plan: Plan, key: Array, statistic: Statistic) -> jax.ShapeDtypeStruct:
    work = workers.stages(plan, key, *driver.measuring(plan, statistic))
    return check_real(jax.eval_shape(lambda: workers.run_one(work, np.uint32(0))).draws)


def check_real(values: Any) -> jax.ShapeDtypeStruct:
    """The form of one of a batch of values."""
    if not hasattr(values, "dtype") or jnp.issubdtype(values.dtype, jnp.complexfloating):
        raise TypeError("The statistic must return one real number or array; use jnp.stack.")
    return jax.ShapeDtypeStruct(values.shape[1:], values.dtype)


def tie_width(observed: Any) -> Any:
    """Integers tie exactly; floats within a few units in the last place."""
    if not jnp.issubdtype(observed.dtype, jnp.floating):
        return 0
    xp = np if isinstance(observed, np.ndarray) else jnp
    return TIE_ULPS * (xp.nextafter(abs(observed), xp.full_like(observed, np.inf)) - abs(observed))


def _tally_group(argument: Any, group: Group, index: Array) -> tuple[Tally, Group]:
    statistic, observed, num_draws = argument
    units, unit_size = count_units(group.draws)
    size, weighted = units * unit_size, group.log_weights is not None
    counted = index * size + jnp.arange(size, dtype=jnp.uint32) < num_draws
    log_weights = jnp.where(
        counted, 0 if group.log_weights is None else group.log_weights, -jnp.inf
    )
    log_scale = log_weights.max()
    step = largest_divisor(units, _PIECE_VALUES // max(observed.size * unit_size, 1))
    if step == units:
        values = measure(statistic, group.draws)
        sums = _tally(values, log_weights, log_scale, observed, weighted)
        return sums, group._replace(draws=None if observed.ndim else values)

    def tally(piece: Any) -> Tally:
        return _tally(measure(statistic, piece[0]), piece[1], log_scale, observed, weighted)

    pieces = jax.tree.map(
        lambda x: x.reshape(units // step, -1, *x.shape[1:]), (group.draws, log_weights)
    )
    blank = jax.eval_shape(tally, jax.tree.map(lambda x: x[0], pieces))
    zero = jax.tree.map(jnp.zeros_like, blank)._replace(log_scale=log_scale)
    sums = lax.scan(lambda sums, piece: (sums.add(tally(piece)), None), zero, pieces)[0]
    return sums, group._replace(draws=None)


def _tally(
    values: Array, log_weights: Array, log_scale: Array, observed: Array, weighted: bool
) -> Tally:
    values = values.astype(jnp.promote_types(values.dtype, observed.dtype))
    floating = jnp.issubdtype(values.dtype, jnp.floating)
    dtype = jnp.promote_types(values.dtype, jnp.float32) if floating else jnp.result_type(float)
    observed, counted = observed[None], log_weights > -jnp.inf
    if floating:
        finite = jnp.isfinite(values) & jnp.isfinite(observed)
        excess = jnp.where(finite, values.astype(dtype) - observed.astype(dtype), 0)
    else:
        finite = jnp.ones(values.shape, bool)
        low, high = jnp.minimum(values, observed), jnp.maximum(values, observed)
        distance = (high ^ low if values.dtype == bool else high - low).astype(
            f"u{values.itemsize}"
        )
        excess = jnp.where(values < observed, -distance.astype(dtype), distance.astype(dtype))
    width = jnp.asarray(tie_width(observed)).astype(dtype)

    def total(weights: Array, x: Array) -> Array:
        return jnp.tensordot(weights.astype(dtype), x.astype(dtype), 1, precision="highest")

    def sums(weights: Array) -> tuple[Moments, Array]:
        # Measured from the first draw, so that a large common part costs no digits.
        weight, offsets = weights.astype(dtype).sum(), excess - excess[:1]
        shift = total(weights, offsets) / (weight + _TINY)
        moments = Moments(weight, excess[0] + shift, total(weights, (offsets - shift[None]) ** 2))
        return moments, jnp.stack(
            [total(weights, excess >= -width), total(weights, excess <= width)]
        )

    weights = jnp.exp(log_weights - log_scale)
    plain = sums(weights)
    return Tally(
        log_scale, *plain, *(sums(weights**2) if weighted else plain), total(counted, ~finite)
    )
