"""Tail counts and moments of a statistic, gathered piece by piece in constant memory."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TIE_ULPS = 4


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
        a, b = self._rescaled(log_scale), other._rescaled(log_scale)
        weight, gap = a.weight + b.weight, b.mean - a.mean
        return Tally(
            log_scale,
            weight,
            a.squared_weight + b.squared_weight,
            a.tails + b.tails,
            a.squared_tails + b.squared_tails,
            a.mean + gap * (b.weight / weight),
            a.scatter + b.scatter + gap**2 * (a.weight * b.weight / weight),
            a.not_finite + b.not_finite,
        )

    def _rescaled(self, log_scale: float) -> "Tally":
        if log_scale == self.log_scale:
            return self
        factor = np.exp(self.log_scale - log_scale)
        return self._replace(
            weight=self.weight * factor,
            squared_weight=self.squared_weight * factor**2,
            tails=self.tails * factor,
            squared_tails=self.squared_tails * factor**2,
            scatter=self.scatter * factor,
        )


def tally(values: Array, log_weights: Array | None, count: int, observed: Array) -> Tally:
    """Summarize the first `count` draws on the device, and return float64 sums for merging."""
    sums = jax.device_get(_tally(values, log_weights, count, observed))
    return Tally(*(np.asarray(x, np.float64) for x in sums))


def tie_width(observed: Any) -> Any:
    """Integers tie exactly; floats within a few units in the last place."""
    if not jnp.issubdtype(observed.dtype, jnp.floating):
        return 0
    return TIE_ULPS * (jnp.nextafter(abs(observed), jnp.inf) - abs(observed))


@jax.jit
def _tally(values: Array, log_weights: Array | None, count: int, observed: Array) -> Tally:
    counted = jnp.arange(len(values)) < count
    floating = jnp.issubdtype(values.dtype, jnp.floating)
    dtype = jnp.promote_types(values.dtype, jnp.float32) if floating else jnp.result_type(float)
    if log_weights is None:
        log_scale, weights = jnp.zeros(()), counted.astype(dtype)
    else:
        log_scale = jnp.where(counted, log_weights, -jnp.inf).max()
        weights = jnp.where(counted, jnp.exp(log_weights - log_scale), 0).astype(dtype)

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
    mean = total(weights, excess) / weights.sum()
    return Tally(
        log_scale,
        weights.sum(),
        (weights**2).sum(),
        tails,
        tails if log_weights is None else jnp.stack([total(weights**2, side) for side in sides]),
        mean,
        total(weights, (excess - mean[None]) ** 2),
        total(counted.astype(dtype), ~finite),
    )
