"""The moments that a law attains, with its constants and copies put back."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.compilation.programs import program
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.request import Moments, Reduction


class AttainedPairs(NamedTuple):
    """A law's means, and its covariance and correlation matrices."""

    mean: Array
    covariance: Array
    correlation: Array


@program
def means_of(law: Law, *, reduction: Reduction | None) -> Array:
    if reduction is None:
        return law.means()
    sources, negated = map(np.array, reduction)
    mean = jnp.pad(law.means(), (0, 1))[sources]
    return jnp.where(negated, 1 - mean, mean)


@program
def pairs_of(law: Law, *, reduction: Reduction | None) -> AttainedPairs:
    mean, shared = law.moments()
    size = mean.shape[-1] if reduction is None else len(reduction.sources)
    is_diagonal = np.eye(size, dtype=bool)
    is_same = is_diagonal  # whether two variables come from one of the law's own
    signs = np.ones((), np.int8)
    negated = np.zeros((), bool)
    if reduction is not None:
        sources, negated = map(np.array, reduction)
        mean = jnp.pad(mean, (0, 1))[sources]
        shared = jnp.pad(shared, (0, 1))[sources][:, sources]
        is_same = sources[:, None] == sources
        signs = np.where(negated[:, None] == negated, 1, -1)
    variance = mean * (1 - mean)
    covariance = jnp.where(is_same, variance[..., None], shared) * signs.astype(mean.dtype)
    std = jnp.sqrt(jnp.where(variance > 1e-290, variance, 1))
    correlation = jnp.where(is_diagonal, 1, covariance / (std[..., None] * std[..., None, :]))
    return AttainedPairs(jnp.where(negated, 1 - mean, mean), covariance, correlation)


def moments_of(law: Law, reduction: Reduction | None = None) -> Moments:
    pairs = jax.device_get(pairs_of(law, reduction=reduction))
    return Moments(pairs.mean, pairs.correlation)
