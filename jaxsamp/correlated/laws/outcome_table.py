"""A law on all 2**k outcomes. Searching among these settles whether any law has the moments."""

import itertools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxsamp.core.aliases import AnyArray, Bools, Floats
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import bernoulli, random_words
from jaxsamp.correlated.laws.law import Law, dot, outcomes
from jaxsamp.correlated.request import Moments, bounds_met

MOST_VARIABLES = 16
_NEWTON_STEPS = 60
_CERTAINTY = 1e4  # the weight of the total probability among the least-squares residuals


@pytree
class OutcomeTable(Law):
    method: ClassVar[str] = "table"
    logits: AnyArray  # (outcome,), in the order of `outcomes`

    @property
    def width(self) -> int:
        return len(self.logits).bit_length() - 1

    def moments(self) -> tuple[Array, Array]:
        chances = jax.nn.softmax(self.logits)[:, None]
        states = outcomes(self.width).astype(chances.dtype)
        mean = (chances * states).sum(0)
        return mean, dot((chances * (states - mean[None])).T, states - mean[None])

    def draw(self, key: Array, count: int) -> Array:
        """One variable at a time, given those before it. This keeps small probabilities exact."""
        logits, odds = jnp.asarray(self.logits), []
        while len(logits) > 1:
            odds.append(logits[1::2] - logits[::2])
            logits = jnp.logaddexp(logits[1::2], logits[::2])
        outcome = jnp.zeros(count, jnp.int32)
        for words, level in zip(random_words(key, (self.width, count)), odds[::-1], strict=True):
            outcome = 2 * outcome + bernoulli(words, level[outcome])[0]
        return (outcome[None] >> jnp.arange(self.width)[::-1, None]) & 1 > 0

    def log_joint(self, bits: Array) -> Array:
        return jax.nn.log_softmax(self.logits)[((bits != 0) << jnp.arange(self.width)[::-1]).sum()]


def fit(target: Moments, tolerance: float) -> OutcomeTable:
    """The law of greatest entropy with the moments, or else the nearest in least squares."""
    if not len(target.mean):
        return OutcomeTable(np.zeros(1))
    states = np.array(list(itertools.product([False, True], repeat=len(target.mean))))
    i, j = np.triu_indices(len(target.mean), 1)
    scores = (states - target.mean) / target.std
    # A law has the moments just when these have mean zero.
    features = np.c_[states - target.mean, scores[:, i] * scores[:, j] - target.correlation[i, j]]
    possible = _possible(states, target, tolerance)
    logits = np.full(len(states), -np.inf)
    if possible.any():
        logits[possible], gap = _greatest_entropy(features[possible])
        if gap < tolerance / 4:
            return OutcomeTable(logits)
    from scipy import optimize  # slow to import

    system = np.r_[features.T, np.full((1, len(states)), _CERTAINTY)]
    chances = optimize.nnls(system, np.eye(len(system))[-1] * _CERTAINTY, maxiter=10**5)[0]
    with np.errstate(divide="ignore"):
        return OutcomeTable(np.log(chances))


def _possible(states: Bools, target: Moments, tolerance: float) -> Bools:
    """A pair on one of its bounds rules out one of its four joint values exactly."""
    possible = np.ones(len(states), bool)
    low, high = bounds_met(target, tolerance)
    for i, j in itertools.product(range(len(target.mean)), repeat=2):
        if high[i, j] and target.mean[i] <= target.mean[j]:
            possible &= states[:, i] <= states[:, j]
        if low[i, j]:
            both = target.mean[i] + target.mean[j] <= 1
            possible &= (states[:, i] != both) | (states[:, j] != both)
    return possible


def _greatest_entropy(features: Floats) -> tuple[Floats, float]:
    """Newton's method on the dual. Returns the best logits, and their largest residual."""
    logits, best = np.zeros(len(features)), (np.zeros(len(features)), np.inf)
    for _ in range(_NEWTON_STEPS):
        chances, dual = special.softmax(logits), special.logsumexp(logits)
        gaps = chances @ features
        if abs(gaps).max() < best[1]:
            best = logits - dual, abs(gaps).max()
        if best[1] < 1e-10 or dual < -1:  # the dual bounds the entropy, which cannot be negative
            break
        spread = (features - gaps) * np.sqrt(chances)[:, None]
        step = features @ np.linalg.lstsq(spread.T @ spread, gaps, rcond=1e-13)[0]
        for length in 0.5 ** np.arange(30):
            promised = dual - length * (chances @ step) / 4 + 1e-14
            if special.logsumexp(logits - length * step) <= promised:
                logits = logits - length * step
                break
    return best
