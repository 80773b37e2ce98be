"""Geometric weights. With r = 1 − exp(−decay), a count s weighs 1 + r + … + r^(s−1).

See Hunter and Handcock, "Inference in curved exponential family models for networks", Journal of
Computational and Graphical Statistics 15 (2006), 565–583.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import Scalar
from jaxsamp.core.tracing import is_traced


def as_decay(decay: Scalar, name: str) -> Scalar:
    if not is_traced(decay) and not (np.ndim(decay) == 0 and 0 <= decay < np.inf):
        raise ValueError(f"The term {name} needs a decay of 0 or more; got {decay!r}.")
    return decay if is_traced(decay) else np.asarray(decay, float)


def weights(decay: Scalar, most: int) -> Array:
    """For counts from 0 to `most`. As a polynomial, it has finite derivatives at decay 0 too."""
    ratios = jnp.full(most, -jnp.expm1(-decay)).at[0].set(1)
    return jnp.pad(ratios.cumprod().cumsum(), (1, 0))


def power(decay: Scalar, count: Array) -> Array:
    """What one more adds to a count's weight."""
    log_ratio = jnp.maximum(jnp.log(-jnp.expm1(-jnp.float32(decay))), -100)
    return jnp.exp(log_ratio * count.astype(jnp.float32))
