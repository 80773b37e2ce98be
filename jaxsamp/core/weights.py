"""Diagnostics of importance weights, computed from their logarithms."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.errors import Doubt
from jaxsamp.core.plan import Group, Review
from jaxsamp.core.tracing import is_traced

_KAPPA = 0.01  # Chatterjee and Diaconis's threshold for the largest weight's share
_FEW = 10  # in a short run, the largest weight may be this many times the mean


def review(run: Group) -> Review:
    log_weights: Any = run.log_weights
    xp = jnp if is_traced(log_weights) else np
    log_weights = xp.asarray(log_weights, float)
    weights = xp.exp(log_weights - log_weights.max())
    count, cv_squared, kappa = len(weights), weights.var() / weights.mean() ** 2, 1 / weights.sum()
    effective = count / (1 + cv_squared)
    dominated = Doubt(
        ~(kappa <= max(_KAPPA, _FEW / count)),
        lambda: (
            f"A few weights dominate: one of the {count:,} draws carries {kappa:.1%} of the total, "
            f"and the effective sample size is {effective:,.1f}. Estimates and their errors may "
            'be far off. Take more draws, or use method="trade", which needs no weights.'
        ),
    )
    info = {"effective_sample_size": effective, "cv_squared": cv_squared, "kappa": kappa}
    return Review(info, [dominated])
