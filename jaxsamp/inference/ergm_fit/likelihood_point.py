"""What a run of draws says of the log-likelihood at its own parameters, or at some nearby."""

from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Floats
from jaxsamp.inference.ergm_fit.simulator import SimulatedRun

PRECISION = 0.03  # the Monte Carlo error of a coefficient, as a share of its standard error


class LikelihoodPoint(NamedTuple):
    """What simulation says of the log-likelihood, in the parameters that are being estimated."""

    parameters: Floats  # all of them
    gradient: Floats
    spread: Floats  # the covariance of the statistics
    covariance: Floats  # the inverse of the information: the spread, less what missing dyads take
    noise: Floats  # the Monte Carlo covariance of the gradient
    run: SimulatedRun
    weights: Floats  # that take the run's draws to these parameters
    filled_in: Floats  # the mean of what the missing dyads add to the data's statistics

    def length(self, gap: Floats) -> float:
        """Return the Mahalanobis length of a difference of statistics, such as the gradient."""
        return float(np.sqrt(gap @ np.linalg.solve(self.spread, gap)))

    def step_length(self, step: Floats) -> float:
        """Return the length of the change in the mean statistics that a step would make."""
        return self.length(self.spread @ step)

    @property
    def noise_length(self) -> float:
        """The length that Monte Carlo error alone would give the gradient."""
        return float(np.sqrt(np.trace(np.linalg.solve(self.spread, self.noise))))

    @property
    def monte_carlo_covariance(self) -> Floats:
        """The Monte Carlo covariance of the estimate."""
        return self.covariance @ self.noise @ self.covariance

    @property
    def is_precise(self) -> bool:
        share = (self.monte_carlo_covariance.diagonal() / self.covariance.diagonal()).max()
        return self.run.has_mixed and bool(share <= PRECISION**2)


class ReweightedMoments(NamedTuple):
    """The moments of draws that have been reweighted to other parameters."""

    weights: Floats
    mean: Floats
    covariance: Floats
    batch_errors: Floats  # (batch, term): each batch's part in the error of the mean


def reweighted_moments(statistics: Floats, step: Floats) -> ReweightedMoments:
    """Estimate by importance sampling the moments of the statistics, a step further on."""
    flat = statistics.reshape(-1, len(step))
    log_weights = flat @ step
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ flat
    centred = flat - mean
    weighted = weights[:, None] * centred
    batch_sums = weighted.reshape(-1, *statistics.shape[2:]).sum(1)
    return ReweightedMoments(weights, mean, weighted.T @ centred, len(batch_sums) * batch_sums)
