"""The tail counts and moments of a statistic over some draws, in a form that can be added up."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, Floats, HostArray, Scalar
from jaxsamp.core.tracing import array_module

TIE_ULPS = 4
_TINY = 1e-30
_NOISE_ULPS = 64  # of the null's spread
_CLEARANCE = 32  # noise is told from true differences only if none is within this factor of it
_LEAST_NOISY_DRAWS = 3


class RunningMoments(NamedTuple):
    weight: AnyArray
    mean: AnyArray
    scatter: AnyArray  # the weighted sum of squares about the mean

    def add(self, other: "RunningMoments") -> "RunningMoments":
        """Combine two sets of draws, by Chan's update."""
        weight = self.weight + other.weight
        gap = other.mean - self.mean
        share = other.weight / (weight + _TINY)
        scatter = self.scatter + other.scatter + gap**2 * (self.weight * share)
        return RunningMoments(weight, self.mean + gap * share, scatter)

    def without_zeros(self, weight: AnyArray) -> "RunningMoments":
        """Take out values of 0 that have this much weight in all."""
        left = self.weight - weight
        mean = self.mean * (self.weight / left)
        scatter = self.scatter - self.mean * mean * weight
        return RunningMoments(left, mean, np.maximum(scatter, 0))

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
        """The effective sample size. Without weights it is the number of draws."""
        return self.moments.weight**2 / self.squared_moments.weight

    @property
    def variance(self) -> AnyArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.moments.scatter / self.moments.weight / (1 - 1 / self.effective_size)

    def add(self, other: "Tally") -> "Tally":
        """Add another tally, which must have the same scale."""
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
        return Tally(
            log_scale,
            self.moments.scaled(factor),
            self.tails * factor,
            self.squared_moments.scaled(factor**2),
            self.squared_tails * factor**2,
            self.not_finite,
        )

    def without_ties(self, counts: AnyArray) -> "Tally":
        """Take out so many draws of each entry, which have weight 1 and were tallied as ties."""
        return self._replace(
            moments=self.moments.without_zeros(counts),
            tails=self.tails - counts,
            squared_moments=self.squared_moments.without_zeros(counts),
            squared_tails=self.squared_tails - counts,
        )


def tie_width(observed: AnyArray) -> AnyArray | int:
    """Return how near a value must be to tie: 0 for integers, and a few last places for floats."""
    if not jnp.issubdtype(observed.dtype, jnp.floating):
        return 0
    xp = np if isinstance(observed, np.ndarray) else jnp
    with np.errstate(invalid="ignore"):  # an infinite value gets a warning of its own
        ulp: AnyArray = xp.nextafter(abs(observed), xp.full_like(observed, np.inf)) - abs(observed)
    return TIE_ULPS * ulp


def wider_tie_width(values: HostArray, observed: HostArray) -> Floats | None:
    """Return tie widths that take in the rounding errors among these values, if there are any.

    A value near 0 is often a difference of larger numbers, and has their rounding errors. Equal
    values then lie in a tight cluster, far from all others. An entry that has no such gap keeps its
    usual width.
    """
    if not len(values) or not jnp.issubdtype(values.dtype, jnp.floating):
        return None
    usual = np.asarray(tie_width(observed), np.float64)
    with np.errstate(invalid="ignore"):
        distances = np.nan_to_num(abs(values.astype(np.float64) - observed), posinf=0)
    spread = np.quantile(distances, 0.9, axis=0)
    epsilon = float(jnp.finfo(values.dtype).eps)  # type: ignore[no-untyped-call]
    noise = _NOISE_ULPS * epsilon * spread
    is_clear = ~((distances > noise) & (distances <= _CLEARANCE * noise)).any(0)
    is_noisy = (distances > usual) & (distances <= noise) & is_clear
    if is_noisy.sum(0).max(initial=0) < _LEAST_NOISY_DRAWS:
        return None
    return np.where(is_clear, np.maximum(noise, usual), usual)


def tally(
    values: AnyArray,
    log_weights: AnyArray,
    log_scale: AnyArray,
    observed: AnyArray,
    width: AnyArray | None,
    weighted: bool,
) -> Tally:
    """Tally a batch of values against the observed one.

    A value ties if it is within `width`, which by default is `tie_width`, or if it is not finite.
    """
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
    width = xp.asarray(tie_width(observed) if width is None else width[None]).astype(dtype)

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
