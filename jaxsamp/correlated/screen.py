"""A look on the host at whether Gamrot's procedure has a chance, before it is compiled.

It lowers the same criterion, with a gradient written out by hand. Its result is only a verdict.
"""

import numpy as np

from jaxsamp.core.aliases import Floats
from jaxsamp.correlated.request import Moments

_RESTARTS = 4
_MOST_STEPS = 2000
_PATIENCE = 40  # steps in which the criterion must fall by a fifth


def least_miss(target: Moments, sources: int, enough: float) -> float:
    """Estimate how close a law with so many sources comes. Stop at a miss below `enough`."""
    rng = np.random.default_rng(0)
    size = len(target.mean)
    least = np.inf
    for _ in range(_RESTARTS):
        start = rng.normal(size=(2 * size + 1) * sources)
        least = min(least, _descend(start, target, enough))
        if least <= enough:
            break
    return least


def _descend(start: Floats, target: Moments, enough: float) -> float:
    from scipy import optimize

    covariance = target.covariance
    scale = np.outer(target.std, target.std)
    values: list[float] = []
    least = np.inf

    def evaluate(point: Floats) -> tuple[float, Floats]:
        nonlocal least
        mean_gaps, covariance_gaps, gradient = _gaps(point, target.mean, covariance)
        miss = max(abs(mean_gaps).max(), abs(covariance_gaps / scale).max())
        least = min(least, miss)
        values.append((mean_gaps**2).sum() + (covariance_gaps**2).sum())
        return values[-1], gradient

    def stop_if_done(_: Floats) -> None:
        stalled = min(values[-_PATIENCE:]) > 0.8 * min(values[:-_PATIENCE], default=np.inf)
        if stalled or least <= enough:
            raise StopIteration

    options = {"maxiter": _MOST_STEPS, "ftol": 0, "gtol": 0}
    optimize.minimize(
        evaluate, start, jac=True, method="L-BFGS-B", callback=stop_if_done, options=options
    )
    return float(least)


def _gaps(point: Floats, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a law's gaps in the means and the covariances, and the gradient of their squares."""
    sources = len(point) // (2 * len(mean) + 1)
    logits = point[sources:].reshape(len(mean), -1)
    choices = np.exp(logits - logits.max(1, keepdims=True))
    choices /= choices.sum(1, keepdims=True)
    on = (1 + np.tanh(point[:sources] / 2)) / 2
    variance = on * (1 - on)
    loading = choices[:, :sources] - choices[:, sources:]
    means = loading @ on + choices[:, sources:].sum(1)
    pair_gaps = (loading * variance) @ loading.T - covariance
    np.fill_diagonal(pair_gaps, 0)
    variance_gaps = means * (1 - means) - covariance.diagonal()

    by_mean = 2 * (means - mean) + 2 * variance_gaps * (1 - 2 * means)
    pulled = pair_gaps @ loading
    by_loading = 4 * pulled * variance + np.outer(by_mean, on)
    by_on = by_mean @ loading + 2 * (loading * pulled).sum(0) * (1 - 2 * on)
    by_choice = np.hstack([by_loading, by_mean[:, None] - by_loading])
    by_logit = choices * (by_choice - (choices * by_choice).sum(1, keepdims=True))
    gradient = np.concatenate([by_on * variance, by_logit.ravel()])
    return means - mean, pair_gaps + np.diag(variance_gaps), gradient
