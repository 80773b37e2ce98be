"""Sequential sampling with weights, and counting, against enumeration and published values."""

import math
import warnings

import jax
import laws
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special

import jaxsamp as js
from jaxsamp.core.results.weights import WeightSums


def assert_exact_weights(draws, states):
    """Each matrix has one recorded probability; these sum to one and match the frequencies."""
    index = laws.locate(draws.values, states)
    recorded, law = np.exp(-np.asarray(draws.log_weights, float)), np.zeros(len(states))
    law[index] = recorded
    assert law.all(), "a valid matrix was never drawn"
    np.testing.assert_allclose(recorded, law[index], rtol=1e-4)
    assert law.sum() == pytest.approx(1, abs=1e-4)
    laws.assert_law(draws.values, states, law)


@pytest.mark.parametrize("space", [1, 7])
@pytest.mark.parametrize("order", ["rows", "certain", "uncertain", None])
def test_recorded_probabilities_and_weighted_estimates(key, space, order):
    rows, cols, kind, size = laws.SPACES[space]
    states, null = laws.enumerate_matrices(rows, cols, kind), js.FixedMargins(rows, cols, kind=kind)
    draws = null.sample(key, 20_000, method="maxent" if order else "columns", order=order)
    assert_exact_weights(draws, states)
    laws.assert_estimates(draws.estimate(), states.mean(0), slack=1e-6)
    laws.assert_estimates(null.log_count(key, 20_000), np.log(size))


@pytest.mark.parametrize(("method", "masked"), [("maxent", True), ("columns", False)])
@pytest.mark.parametrize("kind", ["bipartite", "directed"])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_random_margins_and_masks(key, kind, method, masked, seed):
    rows, cols, support = laws.random_problem(seed, kind, masked)
    states = laws.enumerate_matrices(rows, cols, **support)
    assume(len(states) < 200)
    draws = js.FixedMargins(rows, cols, **support).sample(key, 16_384, method=method)
    assert_exact_weights(draws, states)


@pytest.mark.parametrize("masked", [False, pytest.param(True, marks=pytest.mark.slow)])
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_undirected_graphs_have_exact_weights(key, masked, seed):
    degrees, _, support = laws.random_problem(seed, "undirected", masked)
    states, null = laws.enumerate_matrices(degrees, **support), js.FixedMargins(degrees, **support)
    draws = null.sample(key, 8192, method="maxent" if masked else "columns")
    laws.assert_estimates(null.log_count(key, 8192), np.log(len(states)), slack=1e-5)
    if null._margins.space.masked:
        laws.assert_estimates(draws.estimate(), states.mean(0), slack=1e-6)
    else:
        assert_exact_weights(draws, states)


@pytest.mark.slow
def test_a_dead_end_under_a_mask_has_no_weight(key):
    """Two triangles and a bridge have one perfect matching, though halves of ties would fit too."""
    allowed = np.kron(np.eye(2), 1 - np.eye(3)) > 0
    allowed[2, 3] = allowed[3, 2] = True
    null = js.FixedMargins([1] * 6, kind="undirected", allowed=allowed)
    assert np.asarray(null.sample(key, 1000, method="maxent").values)[:, 2, 3].all()
    laws.assert_estimates(null.log_count(key, 4000), 0, slack=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "degree", "count"),
    [
        (10, 3, 11_180_820),
        (14, 3, 19_506_631_814_670),
        (10, 6, 11_180_820),
        (40, 1, math.prod(range(1, 40, 2))),
    ],
)
def test_the_numbers_of_labelled_regular_graphs(key, size, degree, count):
    """The cubic ones are OEIS A002829. Their complements are as many."""
    estimate = js.FixedMargins([degree] * size, kind="undirected").log_count(key, 10_000)
    assert estimate.standard_error < 0.01
    laws.assert_estimates(estimate, math.log(count), slack=1e-5)


def test_the_papers_illustration(key):
    draws = js.FixedMargins((1, 1, 2), (1, 1, 2)).sample(key, 5000, method="maxent", order="rows")
    values, chance = np.asarray(draws.values), np.exp(-np.asarray(draws.log_weights))
    np.testing.assert_allclose(chance[values[:, 0, 1]], 0.25, atol=0.005)
    first = js.max_entropy((1, 1, 2), (1, 1, 2), allowed=np.ones((3, 3))).probabilities[0, 0]
    allowed = np.arange(9).reshape(3, 3) > 0
    second = js.max_entropy((1, 1, 2), (1, 1, 2), allowed=allowed).probabilities[0, 1]
    np.testing.assert_allclose([first, second], [0.22, 0.32], atol=0.005)
    np.testing.assert_allclose(chance[values[:, 0, 1]], (1 - first) * second, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "clustering", "kappa"),
    [
        (0.5, {6: 20.76, 5: 15.42, 4: 9.85, 3: 4.99, 2: 1.63}, 0.00081),
        (0.9, {9: 186.39, 8: 153.00, 7: 118.67, 6: 85.34}, 0.00075),
    ],
)
def test_table_2_and_kappa(key, density, clustering, kappa):
    degrees = js.datasets.bank_degrees(density)
    null = js.FixedMargins(degrees, degrees, kind="directed")
    draws = null.sample(key, 5000, method="maxent", order="rows")
    laws.assert_margins(draws.values, degrees, degrees)
    assert not np.asarray(draws.values).diagonal(axis1=1, axis2=2).any()
    # κ is the largest of 5,000 weights, in the paper too, so the two agree only roughly.
    assert kappa / 2 < draws.info["kappa"] < kappa * 2.5
    draws = null.sample(
        key, 5000, method="maxent", order="rows", statistic=js.stats.bank_clustering
    )
    laws.assert_estimates(draws.estimate(), [clustering[d] for d in degrees], slack=0.015)


def test_the_finches(key):
    null = js.FixedMargins(*js.datasets.finch_margins())
    laws.assert_estimates(null.log_count(key, 50_000), math.log(67_149_106_137_567_626))
    draws = null.sample(key, 50_000, method="columns")
    shares = special.softmax(np.asarray(draws.log_weights, float))
    assert draws.info["cv_squared"] < 0.44
    assert draws.info["effective_sample_size"] == pytest.approx(1 / (shares**2).sum())
    assert draws.info["kappa"] == pytest.approx(shares.max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "cols", "num_draws", "log_count"),
    [
        ([2] * 12, [2] * 12, 10_000, math.log(21_959_547_410_077_200)),
        ([2] * 1000, [2] * 1000, 8, math.log(1.75147) + 5133 * math.log(10)),
        ([240] + [1] * 239, [179] + [1] * 300, 32, math.log(9.6843) + 205 * math.log(10)),
    ],
    ids=["12", "1000", "hard"],
)
def test_published_counts(key, rows, cols, num_draws, log_count):
    estimate = js.FixedMargins(rows, cols).log_count(key, num_draws)
    assert estimate.standard_error < 0.01
    laws.assert_estimates(estimate, log_count, slack=1e-5)


def test_dominant_weights_are_reported(key):
    log_weights = 5000 + 6 * np.random.default_rng(0).normal(size=2000).astype(np.float32)
    diagnostic = WeightSums.of(log_weights).diagnostic()
    with pytest.warns(js.SamplingWarning, match="dominate"):
        diagnostic.report()
    with warnings.catch_warnings(action="error"):
        WeightSums.of(log_weights / 1000).diagnostic().report()


def test_a_weighted_null_test(key):
    network = js.datasets.rao_network()
    result = js.null_test(key, network, js.stats.reciprocal_pairs, method="columns")
    law = laws.RECIPROCAL_PAIRS / laws.RECIPROCAL_PAIRS.sum()
    tails = law[int(result.observed) :].sum(), law[: int(result.observed) + 1].sum()
    laws.assert_estimates(js.Estimate(result.p_value, result.p_standard_error), 2 * min(tails))
    error = result.std / result.info["effective_sample_size"] ** 0.5
    laws.assert_estimates(js.Estimate(result.mean, error), 4.821565)


@pytest.mark.parametrize("method", ["maxent", "columns"])
def test_under_jit_with_the_model_as_an_argument(key, method):
    rows, cols, _, size = laws.SPACES[7]
    count = jax.jit(lambda null: null.log_count(key, 2000, method=method))
    laws.assert_estimates(count(js.FixedMargins(rows, cols)), np.log(size))


def test_what_is_not_covered_is_refused(key):
    with pytest.raises(ValueError, match="only order"):
        js.FixedMargins((1, 1), kind="undirected").sample(key, 10, method="maxent", order="certain")
    masked = js.FixedMargins((1, 1), (1, 1), allowed=np.eye(2))
    with pytest.raises(ValueError, match="no mask"):
        masked.sample(key, 10, method="columns")
    assert masked.log_count(key, 10).value == pytest.approx(0, abs=1e-6)
