"""Hypergeometric and binomial variates, from the smallest to totals of two billion."""

import itertools

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import stats

from jaxsamp.core.streams import as_key, stream
from jaxsamp.counts import variates

LANES = 2**17
URNS = [  # picked, marked, total
    (3, 4, 9),
    (1, 1, 40),
    (38, 37, 40),
    (500, 2, 1000),
    (300, 700, 2000),
    (3_000_000, 5, 10_000_000),
    (3_000_001, 4_000_003, 10_000_019),
    (1_999_999_000, 1_999_000_000, 2_000_000_000),
    (900_000_001, 1_200_000_007, 2_000_000_000),
]


@jax.jit
def hypergeometric(seed, *urn):
    words = variates.words_of_cell(as_key(seed), 0, LANES)
    return variates.hypergeometric(words, *(jnp.full(LANES, x, jnp.int32) for x in urn))


@jax.jit
def binomial(seed, trials, *weights):
    words = variates.words_of_cell(as_key(seed), 0, LANES)
    weights = (jnp.full(LANES, x, jnp.float32) for x in weights)
    return variates.binomial(words, jnp.full(LANES, trials, jnp.int32), *weights)


def log_chances(values, picked, marked, total):
    """Add up the logs of the ratios of neighbours, which keep their digits at any total."""
    k = values[:-1].astype(float)
    ratios = (picked - k) * (marked - k) / ((k + 1) * (total - picked - marked + k + 1))
    return np.r_[0, np.log(ratios).cumsum()]


def likely_values(picked, marked, total):
    mean = picked * marked // total
    reach = int(7 * (min(mean, total - picked, total - marked) + 4) ** 0.5)
    lowest = max(picked + marked - total, 0, mean - reach)
    return np.arange(lowest, min(picked, marked, mean + reach) + 1)


def assert_fits(draws, values, law):
    """In up to 50 bins, which see a shift or a wrong spread; and by parity, which sees rounding."""
    counts = np.bincount(np.asarray(draws) - values[0], minlength=len(values))
    law = law / law.sum()
    for bins in (np.unique((law.cumsum() - law) * 50 // 1, return_inverse=True)[1], values % 64):
        assert laws.fit(np.bincount(bins, counts), np.bincount(bins, law)) > laws.FALSE_ALARM / 2


@pytest.mark.parametrize("urn", URNS)
def test_hypergeometric_variates(key, urn):
    values = likely_values(*urn)
    logs = log_chances(values, *urn)
    assert_fits(hypergeometric(stream(key), *urn), values, np.exp(logs - logs.max()))


@pytest.mark.parametrize("urn", URNS)
def test_the_log_probabilities_keep_their_digits(urn):
    values = likely_values(*urn)
    exact = log_chances(values, *urn)
    exact -= exact.max()
    peak = variates._hypergeometric_peak(*map(jnp.int32, urn))
    some = np.linspace(0, len(values) - 1, 64).astype(int)
    found = variates._log_chance(peak, jnp.asarray(values[some], jnp.int32) - peak.mode)
    np.testing.assert_allclose(found, exact[some], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("trials", "weight", "other"),
    [(1, 1, 1), (5, 3, 1), (1000, 1, 2047), (10**6, 3, 5), (2**30 + 77, 7, 1)],
)
def test_binomial_variates(key, trials, weight, other):
    law = stats.binom(trials, weight / (weight + other))
    values = np.arange(
        max(int(law.mean() - 7 * law.std()) - 9, 0), int(law.mean() + 7 * law.std()) + 9
    )
    assert_fits(binomial(stream(key), trials, weight, other), values, law.pmf(values))


def test_variates_that_have_only_one_value(key):
    for urn, value in {(0, 0, 0): 0, (5, 0, 9): 0, (9, 4, 9): 4, (3, 9, 9): 3}.items():
        assert (hypergeometric(stream(key), *urn) == value).all()
    for arguments, value in {(0, 1, 1): 0, (7, 0, 1): 0, (7, 1, 0): 7}.items():
        assert (binomial(stream(key), *arguments) == value).all()


def test_the_rectangle_holds_every_small_law():
    """The method is exact just if it does. It is tightest for laws near Poisson's of mean 1."""
    sizes = [*range(1, 14), 30, 100, 1000]
    urns = [urn for urn in itertools.product(sizes, repeat=3) if max(urn[:2]) < urn[2]]
    each_law = [stats.hypergeom(total, marked, picked) for picked, marked, total in urns]
    each_law += [stats.binom(n, p) for n in sizes for p in (1e-3, 0.01, 0.03, 0.1, 0.25, 0.5)]
    for law in each_law:
        values = np.arange(law.support()[0], law.support()[1] + 1)
        chances = law.pmf(values)
        gaps = values - chances @ values
        heights = np.sqrt(chances / chances.max())
        deviation = np.sqrt(chances @ gaps**2 + 0.5)
        width = variates.WIDTH_FOR_DEVIATION * deviation + variates.LEAST_WIDTH
        assert (heights * (abs(gaps) + 0.5)).max() <= width / 2, law.args
