"""A law on all 2**k outcomes. Searching among these settles whether any law has the moments."""

import itertools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxsamp.core.aliases import AnyArray, Bools, Floats
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import bernoulli, random_words
from jaxsamp.correlated.laws.law import Law, dot, outcomes
from jaxsamp.correlated.request import Moments, bounds_met

MOST_VARIABLES = 16
_NEWTON_STEPS = 60
_HALVINGS = 30
_FEATURES_AT_ONCE = 2**20
_CERTAINTY = 1e4  # the weight of the total probability among the least-squares residuals


@pytree
class OutcomeTable(Law):
    """The law that lists a probability for every outcome."""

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
        """Draw each variable given those before it, which keeps small probabilities exact."""
        logits = jnp.asarray(self.logits)
        odds = []
        while len(logits) > 1:
            odds.append(logits[1::2] - logits[::2])
            logits = jnp.logaddexp(logits[1::2], logits[::2])
        outcome = jnp.zeros(count, jnp.int32)
        for words, level in zip(random_words(key, (self.width, count)), odds[::-1], strict=True):
            shifted = 2 * outcome
            bit, _ = bernoulli(words, level[outcome])
            outcome = shifted + bit
        return (outcome[None] >> jnp.arange(self.width)[::-1, None]) & 1 > 0

    def log_joint(self, bits: Array) -> Array:
        log_chances = jax.nn.log_softmax(self.logits)
        outcome = ((bits != 0) << jnp.arange(self.width)[::-1]).sum()
        return log_chances[outcome]


def fit(target: Moments, tolerance: float) -> OutcomeTable:
    """Return the law of greatest entropy with the moments, or else the nearest in least squares.

    The target, and then the law, may have a leading axis of subjects.
    """
    *subjects, size = target.mean.shape
    if not size:
        return OutcomeTable(np.zeros(1))
    mean = target.mean.reshape(-1, size)
    correlation = target.correlation.reshape(-1, size, size)
    step = max(_FEATURES_AT_ONCE // (2**size * size**2), 1)
    logits = []
    with progress(len(mean), unit="tables") as report:
        for first in range(0, len(mean), step):
            some = slice(first, first + step)
            logits.append(_logits(Moments(mean[some], correlation[some]), tolerance))
            report(first + step)
    return OutcomeTable(np.concatenate(logits).reshape(*subjects, -1))


def _logits(target: Moments, tolerance: float) -> Floats:
    size = target.mean.shape[1]
    states = np.array(list(itertools.product([False, True], repeat=size)))
    i, j = np.triu_indices(size, 1)
    deviations = states - target.mean[:, None]
    scores = deviations / np.where(target.std > 0, target.std, np.inf)[:, None]
    # A law has the moments just when these have mean zero.
    products = scores[..., i] * scores[..., j] - target.correlation[:, None, i, j]
    features = np.concatenate([deviations, products], -1)
    possible = _possible(states, target, tolerance)
    logits, gaps = _greatest_entropy(features, possible | ~possible.any(1, keepdims=True))
    for subject in np.flatnonzero(gaps >= tolerance / 4):
        logits[subject] = _nearest(features[subject])
    return logits


def _nearest(features: Floats) -> Floats:
    from scipy import optimize  # slow to import

    system = np.r_[features.T, np.full((1, len(features)), _CERTAINTY)]
    wanted = np.zeros(len(system))
    wanted[-1] = _CERTAINTY
    chances, _ = optimize.nnls(system, wanted, maxiter=10**5)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(chances))


def _possible(states: Bools, target: Moments, tolerance: float) -> Bools:
    """Return the (subject, outcome) mask of the outcomes that can occur.

    A pair on one of its bounds rules out one of its four joint values exactly.
    """
    mean = target.mean[:, None]
    low, high = bounds_met(target, tolerance)
    possible = np.asarray((abs(states - mean) < 1).all(-1))  # a constant has one value
    for i, j in np.argwhere((low | high).any(0)):
        first = mean[..., i]
        second = mean[..., j]
        possible &= ~(high[:, None, i, j] & (first <= second) & (states[:, i] > states[:, j]))
        both = first + second <= 1
        possible &= ~(low[:, None, i, j] & (states[:, i] == both) & (states[:, j] == both))
    return possible


def _greatest_entropy(features: Floats, possible: Bools) -> tuple[Floats, Floats]:
    """Solve each subject's dual by Newton's method.

    Returns the best logits, and their largest residual.
    """
    logits = np.where(possible, 0, -np.inf)
    unsolved = np.arange(len(features))
    best = logits.copy()
    least = np.full(len(features), np.inf)
    for _ in range(_NEWTON_STEPS):
        chances = special.softmax(logits, 1)
        dual = special.logsumexp(logits, 1)
        gaps = chances[:, None] @ features
        is_better = abs(gaps).max((1, 2)) < least[unsolved]
        best[unsolved[is_better]] = (logits - dual[:, None])[is_better]
        least[unsolved] = np.minimum(least[unsolved], abs(gaps).max((1, 2)))
        # The dual bounds the entropy, which cannot be negative.
        is_open = (least[unsolved] >= 1e-10) & (dual >= -1)
        if not is_open.any():
            break
        unsolved = unsolved[is_open]
        logits = logits[is_open]
        features = features[is_open]
        chances = chances[is_open]
        dual = dual[is_open]
        gaps = gaps[is_open]
        spread = (features - gaps) * np.sqrt(chances)[..., None]
        inverse = np.linalg.pinv(spread.mT @ spread, rcond=1e-13, hermitian=True)
        step = (features @ (inverse @ gaps.mT))[..., 0]
        logits = _stepped(logits, step, chances, dual)
    return best, least


def _stepped(logits: Floats, step: Floats, chances: Floats, dual: Floats) -> Floats:
    """Return the logits after a step, which is halved until each dual falls by enough."""
    slope = (chances * step).sum(1)
    length = np.ones(len(step))
    for _ in range(_HALVINGS):
        fallen = special.logsumexp(logits - length[:, None] * step, 1)
        is_too_long = ~(fallen <= dual - length * slope / 4 + 1e-14)
        if not is_too_long.any():
            break
        length[is_too_long] /= 2
    return np.asarray(logits - (length * ~is_too_long)[:, None] * step)
