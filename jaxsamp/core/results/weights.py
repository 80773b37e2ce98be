"""Diagnostics of importance weights, computed from their logarithms.

The share of the largest weight is the diagnostic of Chatterjee and Diaconis, "The sample size
required in importance sampling", Annals of Applied Probability 28 (2018), 1099–1135.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, RunInfo, Scalar
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.tracing import is_traced

_KAPPA = 0.01  # Chatterjee and Diaconis's threshold for the largest weight's share
_FEW = 10  # in a short run, the largest weight may be this many times the mean


class WeightSums(NamedTuple):
    """What the diagnostics need of the weights, once those are divided by the largest."""

    num_draws: int
    total: Scalar
    cv_squared: Scalar

    @classmethod
    def of(cls, log_weights: AnyArray) -> "WeightSums":
        xp = jnp if is_traced(log_weights) else np
        log_weights = xp.asarray(log_weights, float)
        weights = xp.exp(log_weights - log_weights.max())
        return cls(len(weights), weights.sum(), weights.var() / weights.mean() ** 2)

    def info(self) -> RunInfo:
        return {
            "effective_sample_size": self.num_draws / (1 + self.cv_squared),
            "cv_squared": self.cv_squared,
            "kappa": 1 / self.total,
        }

    def diagnostic(self) -> Diagnostic:
        effective, _, kappa = self.info().values()
        return Diagnostic(
            ~(kappa <= max(_KAPPA, _FEW / self.num_draws)),
            lambda: (
                f"A few weights dominate: one of the {self.num_draws:,} draws carries {kappa:.1%} "
                f"of the total, and the effective sample size is {effective:,.1f}. Estimates and "
                'their errors may be far off. Take more draws, or use method="trade".'
            ),
            reason="A few importance weights dominate.",
        )
