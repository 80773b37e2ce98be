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

TIE_ULPS = 4
_PIECE_VALUES = 2**21  # about this many values of a statistic are held at once
_TINY = 1e-30


class Tally(NamedTuple):
    """Sums over draws, for each entry of the statistic. Weights are relative to exp(log_scale)."""

    log_scale: Any
    weight: Any
    squared_weight: Any
    tails: Any  # (2, ...): the weight at or above the observed value, and at or below it
    squared_tails: Any  # the same, of squared weights
    mean: Any  # of the value less the observed one
    scatter: Any  # the weighted sum of squares about that mean
    not_finite: Any

    def merge(self, other: "Tally") -> "Tally":
        log_scale = max(self.log_scale, other.log_scale)
        return self._rescaled(log_scale).add(other._rescaled(log_scale))

    def add(self, other: "Tally") -> "Tally":
        """Merge two tallies on one scale, by Chan's update."""
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / (weight + _TINY)
        return Tally(
            self.log_scale,
            weight,
            self.squared_weight + other.squared_weight,
            self.tails + other.tails,
            self.squared_tails + other.squared_tails,
            self.mean + gap * share,
            self.scatter + other.scatter + gap**2 * (self.weight * share),
            self.not_finite + other.not_finite,
        )

    def _rescaled(self, log_scale: float) -> "Tally":
        if log_scale == self.log_scale:
            return self
        factor = np.exp(self.log_scale - log_scale)
        return self._replace(
            log_scale=log_scale,
            weight=self.weight * factor,
            squared_weight=self.squared_weight * factor**2,
            tails=self.tails * factor,
            squared_tails=self.squared_tails * factor**2,
            scatter=self.scatter * factor,
        )


def gather(
    plan: Plan, key: Array, num_draws: int, statistic: Statistic, observed: Array
) -> tuple[Tally, dict[str, Any]]:
    """Run a plan, and return the tally of its draws and its `info`."""
    stage = workers.Stage(_tally_group, (as_pytree(statistic), observed, np.uint32(num_draws)))
    sums, notes = None, []
    for result in driver.results(plan, workers.stages(plan, key, stage), num_draws):
        latest, note = jax.device_get(result)
        latest = Tally(*(np.asarray(x, np.float64) for x in latest))
        sums = latest if sums is None else sums.merge(latest)
        if plan.review:
            notes.append(note)
    assert sums is not None
    run = store.collect(notes, num_draws) if notes else Group(None)
    return sums, plan.conclude(run, traced=False)[1]


def tie_width(observed: Any) -> Any:
    """Integers tie exactly; floats within a few units in the last place."""
    if not jnp.issubdtype(observed.dtype, jnp.floating):
        return 0
    return TIE_ULPS * (jnp.nextafter(abs(observed), jnp.inf) - abs(observed))


def _tally_group(argument: Any, group: Group, index: Array) -> tuple[Tally, Group]:
    statistic, observed, num_draws = argument
    units, unit_size = count_units(group.draws)
    size = units * unit_size
    counted = index * size + jnp.arange(size, dtype=jnp.uint32) < num_draws
    log_weights = jnp.where(
        counted, 0 if group.log_weights is None else group.log_weights, -jnp.inf
    )
    log_scale = log_weights.max()
    step = largest_divisor(units, _PIECE_VALUES // max(observed.size * unit_size, 1))

    def tally(piece: Any) -> Tally:
        draws, log_weights = piece
        values = measure(statistic, draws)
        return _tally(values, log_weights, log_scale, observed, group.log_weights is not None)

    pieces = jax.tree.map(
        lambda x: x.reshape(units // step, -1, *x.shape[1:]), (group.draws, log_weights)
    )
    first = jax.tree.map(lambda x: x[0], pieces)
    if step == units:
        return tally(first), group._replace(draws=None)
    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(tally, first))._replace(log_scale=log_scale)
    sums = lax.scan(lambda sums, piece: (sums.add(tally(piece)), None), zero, pieces)[0]
    return sums, group._replace(draws=None)


def _tally(
    values: Array, log_weights: Array, log_scale: Array, observed: Array, weighted: bool
) -> Tally:
    floating = jnp.issubdtype(values.dtype, jnp.floating)
    dtype = jnp.promote_types(values.dtype, jnp.float32) if floating else jnp.result_type(float)
    weights = jnp.exp(log_weights - log_scale).astype(dtype)

    def total(weights: Array, x: Array) -> Array:
        return jnp.tensordot(weights, x.astype(dtype), 1, precision="highest")

    observed = observed[None]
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
    sides = excess >= -width, excess <= width
    tails = jnp.stack([total(weights, side) for side in sides])
    mean = total(weights, excess) / (weights.sum() + _TINY)
    return Tally(
        log_scale,
        weights.sum(),
        (weights**2).sum(),
        tails,
        jnp.stack([total(weights**2, side) for side in sides]) if weighted else tails,
        mean,
        total(weights, (excess - mean[None]) ** 2),
        total((log_weights > -jnp.inf).astype(dtype), ~finite),
    )
