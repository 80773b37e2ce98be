"""Hypergeometric and binomial variates, in a time that does not depend on their size.

Both are drawn by the ratio of uniforms, with the rectangle of Stadlober, "The ratio of uniforms
approach for generating discrete random variates", Journal of Computational and Applied Mathematics
31 (1990), 181–189. Counts may reach 2**31, where a float32 log-factorial has no digit left. So
everything is worked out as a distance from the mode, and the mode in whole numbers.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.deviance import half_deviance
from jaxsamp.core.streams import as_uniform, philox
from jaxsamp.core.typed_jax import in_own_kernel

# The number of an attempt -> two random words for each variate.
Words = Callable[[Array], tuple[AnyArray, AnyArray]]

WIDTH_FOR_DEVIATION = 2 * math.sqrt(2 / math.e)
LEAST_WIDTH = 3 - 2 * math.sqrt(3 / math.e)
_ATTEMPTS_WRITTEN_OUT = 8  # where each turn of a loop waits for the host
_FARTHEST = 2.0**30  # from the mode; no law here reaches so far, and int32 still holds it
_REJECTED = np.int32(-1)
_OF_VARIATES = 1  # the third word of their counters, which `random_words` leaves at 0


class _Peak(NamedTuple):
    """A law near its mode. A step up raises the `rising` counts by 1, and lowers the `falling`.

    A value's probability is inversely proportional to the factorials of those counts, times any
    constant factor for each step.
    """

    mode: Array
    rising: tuple[Array, ...]  # at the mode
    falling: tuple[Array, ...]
    slope: Array  # the part of −log probability that is linear in the step
    mean: Array  # less the mode
    variance: Array


def words_of_cell(key: Array, cell: Array, lanes: int) -> Words:
    """Return the words for a numbered cell in each lane. They do not depend on when it is drawn."""

    def words(attempt: Array) -> tuple[AnyArray, AnyArray]:
        counter = (lax.iota(jnp.int32, lanes), cell, _OF_VARIATES, attempt)
        first, second, *_ = philox(jax.random.key_data(key), counter)
        return first, second

    return words


def hypergeometric(words: Words, picked: Array, marked: Array, total: Array) -> Array:
    """Count the marked balls among those picked from an urn without replacement. All are int32."""
    peak = in_own_kernel(lambda: _hypergeometric_peak(picked, marked, total))
    return _by_ratio_of_uniforms(words, peak)


def binomial(words: Words, trials: Array, weight: Array, other_weight: Array) -> Array:
    """Count the successes in int32 `trials`, whose odds are `weight` to `other_weight`."""
    rarer = jnp.minimum(weight, other_weight)
    chance = jnp.where(rarer > 0, rarer / (weight + other_weight), 0)
    peak = in_own_kernel(lambda: _binomial_peak(trials, chance))
    of_rarer = _by_ratio_of_uniforms(words, peak)
    return jnp.where(weight <= other_weight, of_rarer, trials - of_rarer)


def _hypergeometric_peak(picked: Array, marked: Array, total: Array) -> _Peak:
    unmarked = total - marked
    size = jnp.maximum(_real(total), 1)
    # The mode is the whole part of (picked + 1)(marked + 1) / (total + 2).
    guess = (_real(picked + 1) * (_real(marked + 1) / (size + 2))).astype(jnp.int32)
    remainder = _product_gap(picked + 1, marked + 1, guess, total + 2)
    mode = guess + jnp.floor(remainder / (size + 2)).astype(jnp.int32)
    mode = jnp.clip(mode, jnp.maximum(picked - unmarked, 0), jnp.minimum(picked, marked))

    rising = (mode, unmarked - picked + mode)
    falling = (picked - mode, marked - mode)
    above = _real(rising[0] + 1) * _real(rising[1] + 1)
    below = _real(falling[0] + 1) * _real(falling[1] + 1)
    gap = _product_gap(*(count + 1 for count in (*rising, *falling)))
    spread = _real(picked) * _real(total - picked) / jnp.maximum(size - 1, 1)
    return _Peak(
        mode=mode,
        rising=rising,
        falling=falling,
        slope=_log_ratio(above, below, gap),
        mean=_product_gap(picked, marked, mode, total) / size,
        variance=spread * (_real(marked) / size) * (_real(unmarked) / size),
    )


def _binomial_peak(trials: Array, chance: Array) -> _Peak:
    """The chance is at most a half. If it is 0, the peak is that of no trials."""
    mean = _real(trials) * chance
    trials = jnp.where(mean > 0, trials, 0)
    whole_part = jnp.floor(mean)
    mode = whole_part.astype(jnp.int32) + (mean - whole_part + chance >= 1)
    excess = mean - _real(mode)
    above = _real(mode + 1) * (_real(trials) - mean)
    below = _real(trials - mode + 1) * mean
    gap = _real(trials) * (1 - excess) - 2 * mean
    slope = _log_ratio(above, below, gap)
    return _Peak(mode, (mode,), (trials - mode,), slope, excess, mean * (1 - chance))


def _by_ratio_of_uniforms(words: Words, peak: _Peak) -> Array:
    width = WIDTH_FOR_DEVIATION * jnp.sqrt(peak.variance + 0.5) + LEAST_WIDTH
    most_down = functools.reduce(jnp.minimum, peak.rising)
    most_up = functools.reduce(jnp.minimum, peak.falling)

    def attempt(number: Array) -> Array:
        height, side = (as_uniform(jnp.asarray(word)) for word in words(number))
        place = peak.mean + 0.5 + width * (side - 0.5) / height
        step = jnp.floor(jnp.clip(place, -_FARTHEST, _FARTHEST)).astype(jnp.int32)
        is_possible = (-most_down <= step) & (step <= most_up)
        is_accepted = is_possible & (2 * jnp.log(height) <= _log_chance(peak, step))
        return jnp.where(is_accepted, peak.mode + step, _REJECTED)

    def try_again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        number, values = state
        for _ in range(target.current().unrolled(_ATTEMPTS_WRITTEN_OUT)):
            values = jnp.where(values == _REJECTED, attempt(number), values)
            number += 1
        return number, values

    def is_unfinished(state: tuple[Array, Array]) -> Array:
        _, values = state
        return values.min() == _REJECTED

    has_one_value = (most_down == 0) & (most_up == 0)
    known = jnp.where(has_one_value, peak.mode, _REJECTED)
    _, values = lax.while_loop(is_unfinished, try_again, (jnp.int32(0), known))
    return values


def _log_chance(peak: _Peak, step: Array) -> Array:
    """Return the log probability of the value `step` above the mode, less that of the mode."""
    log_chance = -peak.slope * _real(step)
    for count in peak.rising:
        log_chance -= _curve_of_log_factorial(count, step)
    for count in peak.falling:
        log_chance -= _curve_of_log_factorial(count, -step)
    return log_chance


def _curve_of_log_factorial(count: Array, step: Array) -> Array:
    """Return log((count + step)! / count!) − step × log(count + 1), by Stirling's series."""
    before = _real(count + 1)
    after = _real(count + step + 1)
    deviance = half_deviance(before, _real(step))
    log_growth = (deviance + _real(step)) / after
    return deviance - log_growth / 2 + _stirling_error(after) - _stirling_error(before)


def _stirling_error(whole: Array) -> Array:
    """Return what Stirling's formula lacks of log Γ. The series is poor at 1 and 2."""
    inverse = 1 / whole
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    at_one, at_two = (
        math.lgamma(x) - ((x - 0.5) * math.log(x) - x + math.log(2 * math.pi) / 2) for x in (1, 2)
    )
    return jnp.where(whole == 1, at_one, jnp.where(whole == 2, at_two, series))


def _log_ratio(above: Array, below: Array, gap: Array) -> Array:
    """Return log(above / below), given their difference with all its digits."""
    return jnp.where(abs(gap) < below / 2, jnp.log1p(gap / below), jnp.log(above / below))


def _product_gap(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Return a × b − c × d as a float. It is found in 64 bits, and so loses no digit."""
    a, b, c, d = (factor.astype(jnp.uint32) for factor in (a, b, c, d))
    low = (a * b - c * d).astype(jnp.int32)
    borrow = a * b < c * d
    high = (lax.mulhi(a, b) - lax.mulhi(c, d)).astype(jnp.int32) - borrow + (low < 0)
    return _real(high) * 2.0**32 + _real(low)


def _real(count: Array) -> Array:
    return count.astype(jnp.float32)
