"""Standard errors of the means of Markov chains.

Values are (chain, draw, ...), or (draw,) for one chain. Every chain is cut into `num_batches` runs
of consecutive draws, Hastings's L; draws that fill no batch are dropped from its start.

The methods are those of sections 2.1, 2.5 and 2.6 of Hastings, "Monte Carlo sampling methods using
Markov chains and their applications", Biometrika 57 (1970), 97–109.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.errors import check_count
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.tracing import entry_point


class Segments(NamedTuple):
    """The means of the stretches of a run, and a test that they agree."""

    means: Estimate  # (segment, ...)
    p_value: Array  # of the hypothesis that they all estimate the same thing


@entry_point
def batch_means(values: ArrayLike, num_batches: int = 25) -> Estimate:
    """Return the mean, with a standard error from the spread of the means of batches of draws.

    Args:
        values: (chain, draw, ...), or (draw,) for one chain.
        num_batches: How many runs of consecutive draws each chain is cut into.

    Returns:
        The mean and its standard error.
    """
    means = _batches(values, num_batches)
    return Estimate(means.mean(0), jnp.sqrt(_covariance(means, means)))


@entry_point
def batch_covariance(first: ArrayLike, second: ArrayLike, num_batches: int = 25) -> Array:
    """Return the covariance of two series' means, from the means of batches of their draws.

    Args:
        first: (chain, draw, ...), or (draw,) for one chain.
        second: Another series, of the same shape.
        num_batches: How many runs of consecutive draws each chain is cut into.

    Returns:
        The covariance, entry by entry.
    """
    return _covariance(_batches(first, num_batches), _batches(second, num_batches))


@entry_point
def hannan(values: ArrayLike, cutoff: int) -> Estimate:
    """Return the mean, with Hannan's standard error from the sum of the autocovariances.

    Args:
        values: (chain, draw, ...), or (draw,) for one chain.
        cutoff: The lag from which autocorrelations are taken to be negligible.

    Returns:
        The mean and its standard error. The error is NaN if the estimated variance is negative, as
        it can be when the cutoff is too short.
    """
    values = _as_chains(values)
    cutoff = check_count("cutoff", cutoff)
    num_chains, length = values.shape[:2]
    if cutoff >= length:
        raise ValueError(f"cutoff must be less than the {length} draws of a chain; got {cutoff}.")
    spectrum = jnp.fft.rfft(values - values.mean(1, keepdims=True), 2 * length, axis=1)
    products = jnp.fft.irfft(abs(spectrum) ** 2, axis=1)[:, :cutoff].mean(0)
    variance = (2 * products.sum(0) - products[0]) / (length - cutoff) / (length - cutoff + 1)
    return Estimate(values.mean((0, 1)), jnp.sqrt(variance / num_chains))


@entry_point
def importance_ratio(values: ArrayLike, log_weights: ArrayLike, num_batches: int = 25) -> Estimate:
    """Return the mean under one law, from chains that keep another.

    Args:
        values: (chain, draw, ...), or (draw,) for one chain.
        log_weights: (chain, draw): the wanted log density less the chains' own, up to a constant.
        num_batches: How many runs of consecutive draws each chain is cut into.

    Returns:
        The weighted mean, and its standard error from batches.
    """
    values = _as_chains(values)
    log_weights = _as_chains(log_weights)
    if log_weights.shape != values.shape[:2]:
        raise ValueError(f"log_weights has shape {log_weights.shape}, not {values.shape[:2]}.")
    weights = jnp.exp(log_weights - log_weights.max())
    weights = jnp.expand_dims(weights, range(2, values.ndim))
    numerators = _batches(values * weights, num_batches)
    denominators = _batches(weights, num_batches)
    ratio = numerators.mean(0) / denominators.mean(0)
    residuals = numerators - ratio[None] * denominators
    standard_error = jnp.sqrt(_covariance(residuals, residuals)) / denominators.mean(0)
    return Estimate(ratio, standard_error)


@entry_point
def control_variates(
    values: ArrayLike, controls: ArrayLike, known_means: ArrayLike, num_batches: int = 25
) -> Estimate:
    """Return the mean, corrected by regression on other series whose means are known.

    Args:
        values: (chain, draw, ...), or (draw,) for one chain.
        controls: (chain, draw) or (chain, draw, control).
        known_means: The true mean of each control.
        num_batches: How many runs of consecutive draws each chain is cut into.

    Returns:
        The corrected mean, and its standard error from batches.
    """
    responses = _batches(values, num_batches)
    predictors = _batches(controls, num_batches)
    count = len(predictors)
    predictors = predictors.reshape(count, -1) - jnp.reshape(jnp.asarray(known_means), (1, -1))
    num_controls = predictors.shape[1]
    degrees_of_freedom = count - num_controls - 1
    if degrees_of_freedom < 2:
        raise ValueError(f"{count} batches are too few for {num_controls} controls.")
    predictors /= jnp.maximum(abs(predictors).max(0, keepdims=True), 1e-30)
    inverse = jnp.linalg.pinv(predictors - predictors.mean(0, keepdims=True))
    slopes = jnp.tensordot(inverse, responses - responses.mean(0)[None], 1, precision="highest")
    corrected = responses - jnp.tensordot(predictors, slopes, 1, precision="highest")
    leverage = 1 / count + ((predictors.mean(0)[:, None] * inverse).sum(0) ** 2).sum()
    residual_variance = corrected.var(0) * count / degrees_of_freedom
    return Estimate(corrected.mean(0), jnp.sqrt(residual_variance * leverage))


@entry_point
def compare_segments(values: ArrayLike, num_segments: int = 2, num_batches: int = 10) -> Segments:
    """Return the mean of each stretch of the run, and an F test that they agree.

    Args:
        values: (chain, draw, ...), or (draw,) for one chain.
        num_segments: How many stretches each chain is cut into.
        num_batches: The batches in each stretch.

    Returns:
        The stretches' `means`, and a `p_value`. A small one is evidence that the chains had not
        converged.
    """
    num_segments = check_count("num_segments", num_segments, least=2)
    num_batches = check_count("num_batches", num_batches, least=2)
    means = _batches(values, num_segments * num_batches)
    means = means.reshape(-1, num_segments, num_batches, *means.shape[1:])
    means = jax.lax.collapse(means.swapaxes(1, 2), 0, 2)
    variances = _covariance(means, means)
    df_between = num_segments - 1
    df_within = num_segments * (len(means) - 1)
    f_ratio = means.mean(0).var(0, ddof=1) / variances.mean(0)
    beta_point = df_within / (df_within + df_between * f_ratio)
    p_value = jax.scipy.special.betainc(df_within / 2, df_between / 2, beta_point)
    return Segments(Estimate(means.mean(0), jnp.sqrt(variances)), p_value)


def _as_chains(values: ArrayLike) -> Array:
    values = jnp.asarray(values)
    return jnp.atleast_2d(values.astype(jnp.result_type(values, float)))


def _batches(values: ArrayLike, num_batches: int) -> Array:
    """Return the batch means of all the chains, as (batch, ...)."""
    values = _as_chains(values)
    num_batches = check_count("num_batches", num_batches)
    num_chains, length = values.shape[:2]
    if length < num_batches or num_chains * num_batches < 2:
        raise ValueError(
            f"Cannot compare {num_batches} batches from each of {num_chains} chains of {length} "
            "draws. The values must be (chain, draw, ...)."
        )
    kept = values[:, length % num_batches :]
    return kept.reshape(num_chains * num_batches, -1, *values.shape[2:]).mean(1)


def _covariance(first: Array, second: Array) -> Array:
    """Estimate the covariance of two overall means from their batch means."""
    count = len(first)
    products = (first - first.mean(0)[None]) * (second - second.mean(0)[None])
    return products.sum(0) / (count * (count - 1.0))
