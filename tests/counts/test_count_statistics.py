"""The statistics of counts, against peers and against enumeration."""

import jax
import named_laws
import numpy as np
import pytest
from scipy import sparse
from scipy.stats import chi2_contingency, entropy

import jaxsamp as js
from jaxsamp import stats

WEB = np.array(
    [
        [12, 5, 3, 0, 1, 0],
        [6, 6, 0, 2, 0, 0],
        [7, 0, 1, 0, 0, 4],
        [1, 2, 0, 0, 0, 0],
        [0, 0, 0, 9, 0, 0],
    ]
)


def random_web(seed, shape=None):
    """Some have empty lines, and some are taller than they are wide."""
    rng = np.random.default_rng(seed)
    rows, cols = shape or rng.integers(2, 8, 2)
    means = rng.lognormal(0, 1, (rows, 1)) * rng.lognormal(0, 1, cols)
    return rng.poisson(means * rng.gamma(0.7, 2, (rows, cols)))


def test_values_equal_those_of_r():
    """From vegan's nestednodf(weighted = TRUE), and from H2fun in bipartite 2.24."""
    assert float(stats.weighted_nodf(WEB)) == pytest.approx(41.3333333, rel=1e-6)
    # The two build the most even table of whole numbers by different greedy rules.
    assert float(stats.h2_prime(WEB)) == pytest.approx(0.477, abs=0.003)


@pytest.mark.parametrize("seed", range(8))
def test_weighted_nodf_and_chi_squared_equal_their_definitions(seed):
    web = random_web(seed)
    scores = [
        ((lower > 0) & (lower < upper)).sum() / np.count_nonzero(lower)
        for lines in (web, web.T)
        for upper in lines
        for lower in lines
        if 0 < np.count_nonzero(lower) < np.count_nonzero(upper)
    ]
    num_pairs = sum(size * (size - 1) / 2 for size in web.shape)
    assert float(stats.weighted_nodf(web)) == pytest.approx(100 * sum(scores) / num_pairs, 1e-6)
    filled = web[web.any(1)][:, web.any(0)]
    expected = chi2_contingency(filled, correction=False).statistic
    assert float(stats.chi_squared(web)) == pytest.approx(expected, 1e-5)


def test_h2_prime_places_the_entropy_between_its_extremes():
    """For these sums, the greedy tables are the most even and the most concentrated of all."""
    tables, _ = named_laws.tables_with_sums([6, 4, 2], [6, 4, 2])
    entropies = entropy(tables.reshape(len(tables), -1), axis=1)
    expected = (entropies.max() - entropies) / np.ptp(entropies)
    np.testing.assert_allclose(jax.vmap(stats.h2_prime)(tables), expected, atol=1e-5)


def test_h2_prime_of_many_counts_is_the_share_of_the_entropy_that_the_sides_have_in_common():
    table = 10**6 * np.array([[5, 1, 0], [1, 2, 1], [0, 1, 1]])
    common = 2 * entropy(table.sum(0)) - entropy(table.ravel())
    assert float(stats.h2_prime(table)) == pytest.approx(common / entropy(table.sum(0)), 1e-5)


def greatest_modularity(table):
    """Try every partition of the shorter side, with each other line in its best module."""
    shares = (table if len(table) <= table.shape[1] else table.T) / table.sum()
    excess = shares - np.outer(shares.sum(1), shares.sum(0))
    partitions = [[0]]
    for _ in excess[1:]:
        partitions = [[*x, module] for x in partitions for module in range(max(x) + 2)]
    is_member = np.array(partitions)[:, None] == np.arange(len(excess))[:, None]
    return np.maximum((is_member @ excess).max(1), 0).sum(1).max()


@pytest.mark.parametrize("seed", range(8))
def test_modularity_reaches_the_maximum_of_a_small_web(seed):
    web = random_web(seed, (9, 16) if seed % 2 else (14, 8))
    for table in (web, web > 0):
        assert float(stats.modularity(table)) == pytest.approx(greatest_modularity(table), abs=1e-6)


def test_modularity_finds_planted_modules_among_more_lines_than_it_has_modules():
    rng = np.random.default_rng(0)
    is_within = rng.integers(0, 5, (60, 1)) == rng.integers(0, 5, 64)
    web = rng.poisson(np.where(is_within, 2, 0.1))
    shares = web / web.sum()
    planted = (shares - np.outer(shares.sum(1), shares.sum(0)))[is_within].sum()
    assert float(stats.modularity(web)) >= planted - 1e-6


@pytest.mark.parametrize("name", ["weighted_nodf", "h2_prime", "chi_squared", "modularity"])
def test_a_draw_gets_the_value_that_it_would_get_as_data(key, name):
    statistic = getattr(stats, name)
    model = js.CountMargins.from_matrix(random_web(1, (14, 8)))
    of_each = [statistic(table) for table in np.asarray(model.sample(key, 16).values)]
    np.testing.assert_allclose(model.sample(key, 16, statistic=statistic).values, of_each, 1e-6)


def test_a_traced_matrix_that_a_statistic_cannot_take_gives_nan():
    assert np.isnan(jax.jit(stats.nodf)(WEB))
    assert np.isnan(jax.jit(stats.chi_squared)(WEB / 7))
    assert np.isnan(jax.jit(stats.chi_squared)(-WEB))
    assert jax.jit(stats.nodf)(np.sign(WEB)) == pytest.approx(float(stats.nodf(WEB > 0)))


def test_counts_that_float32_cannot_tell_apart_are_warned_of():
    with pytest.warns(js.SamplingWarning, match="takes them as equal"):
        stats.weighted_nodf([[2**24 + 1, 5], [2**24, 0]])
    assert stats.weighted_nodf([[2**25, 5], [2**24, 0]]) == 100


def test_repeated_sparse_entries_do_not_wrap_round():
    places = np.repeat([0, 1], [299, 1])
    table = sparse.coo_array((np.ones(300, np.uint8), (places, places)))
    assert js.CountMargins.from_matrix(table).rows.tolist() == [299, 1]


@pytest.mark.slow
def test_64_bits_and_strict_promotion_change_no_value(key):
    statistics = [stats.weighted_nodf, stats.h2_prime, stats.chi_squared, stats.modularity]
    expected = [float(statistic(WEB)) for statistic in statistics]
    with jax.enable_x64(), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        results = js.null_test(key, WEB, statistics, null="patefield", num_draws=499)
        traced = [float(jax.jit(statistic)(WEB)) for statistic in statistics]
    np.testing.assert_allclose([x.observed for x in results.values()], expected, 1e-6)
    np.testing.assert_allclose(traced, expected, 1e-6)
