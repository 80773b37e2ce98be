import os
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import stats

import jaxsamp as js

WOMEN = js.datasets.southern_women()


def test_fields_follow_their_definitions(key):
    network, statistic = js.datasets.rao_network(), js.stats.reciprocal_pairs
    null = js.FixedMargins.from_matrix(network)
    values = np.asarray(null.sample(key, 9999, statistic=statistic).values, float)
    observed = float(statistic(network))
    greater, less = (((side * (values - observed) >= 0).sum() + 1) / 10_000 for side in (1, -1))
    expected = {"greater": greater, "less": less, "two-sided": min(2 * min(greater, less), 1)}
    for alternative, p_value in expected.items():
        result = js.null_test(key, network, statistic, alternative=alternative)
        assert result.p_value == pytest.approx(p_value, rel=1e-12)
    assert result.observed == observed
    assert result.mean == pytest.approx(values.mean())
    assert result.std == pytest.approx(values.std(ddof=1))
    assert result.effect_size == pytest.approx((observed - values.mean()) / values.std(ddof=1))
    tail = min(greater, less)
    assert result.p_standard_error == pytest.approx(2 * (tail * (1 - tail) / 9999) ** 0.5, rel=0.01)
    exact = laws.RECIPROCAL_PAIRS[int(observed) :].sum() / 33_351
    assert abs(result.p_greater - exact) < laws.SIGMAS * (exact * (1 - exact) / 9999) ** 0.5
    for word in ("reciprocal_pairs", "directed", "9,999 draws", "effect size", "p-value"):
        assert word in str(result)


@pytest.mark.parametrize(
    "matrix", [[[1, 1], [1, 0]], np.zeros((3, 3)), np.ones((2, 4)), [[1, 0, 1]], [[1], [0]]]
)
def test_the_only_possible_matrix(key, matrix):
    result = js.null_test(key, matrix, js.stats.c_score)
    assert (result.p_value, result.effect_size, result.std, result.info["sweeps"]) == (1, 0, 0, 0)
    assert (js.FixedMargins.from_matrix(matrix).sample(key, 3).values == np.array(matrix)).all()


@pytest.mark.parametrize("matrix", [[[1, 0, 0], [0, 1, 0]], [[1, 1], [1, 0], [0, 1]]])
@pytest.mark.parametrize("method", ["exact", "trade"])
def test_empty_and_full_lines_keep_their_place(key, matrix, method):
    states = laws.enumerate_matrices(np.sum(matrix, 1), np.sum(matrix, 0))
    laws.assert_law(
        js.FixedMargins.from_matrix(matrix).sample(key, 2000, method=method).values, states
    )


@pytest.mark.parametrize(
    "statistic",
    [
        lambda m: (m * 0.1).sum(),
        lambda m: (m / m.sum(1, keepdims=True)).mean(),
        lambda m: m.sum().astype(jnp.int32),
        lambda m: m.sum() > 0,
    ],
)
def test_a_constant_statistic_ties(key, statistic):
    result = js.null_test(key, WOMEN, statistic)
    assert (result.p_value, result.effect_size) == (1, 0)


@pytest.mark.parametrize(("dtype", "offset"), [(jnp.int32, 2**30), (jnp.uint32, 2**31), ("i1", -1)])
def test_integers_tie_exactly(key, dtype, offset):
    def statistic(matrix):
        return matrix[0, 0].astype(dtype) + jnp.asarray(offset, dtype)

    result = js.null_test(key, np.eye(2), statistic, alternative="greater")
    assert abs(result.p_value - 0.5) < laws.SIGMAS * result.p_standard_error
    assert result.mean - offset == pytest.approx(result.p_value, abs=1e-4)


@pytest.mark.slow
def test_a_narrow_null_on_a_large_matrix_is_not_lost_to_float32(key):
    matrix = np.random.default_rng(0).random((500, 500)) < 0.1
    result = js.null_test(key, matrix, js.stats.c_score, num_draws=256, alternative="greater")

    def exact(cells):
        lead = cells @ (1.0 - cells).T
        return (lead * lead.T).sum() / (500 * 499)

    draws = np.asarray(js.FixedMargins.from_matrix(matrix).sample(key, 256).values)
    values, observed = np.array([exact(draw) for draw in draws]), exact(matrix)
    assert result.std == pytest.approx(values.std(ddof=1), rel=2e-3)
    assert result.effect_size == pytest.approx((observed - values.mean()) / result.std, abs=0.01)
    # The tie width is about a fiftieth of the null's spread here.
    low, high = ((values >= observed - gap).sum() + 1 for gap in (0, 0.025 * result.std))
    assert low <= round(result.p_value * 257) <= high


def test_a_spread_at_the_rounding_error_is_reported(key):
    with pytest.warns(js.SamplingWarning, match="rounding"):
        js.null_test(key, WOMEN, lambda m: js.stats.checkerboards(m).astype("f4") + 2**25)


def test_nan_is_counted_and_never_quiet(key):
    def statistic(matrix):
        return matrix[0, 0] / matrix[0, 0]

    count = int((~js.FixedMargins.from_matrix(np.eye(2)).sample(key, 999).values[:, 0, 0]).sum())
    with pytest.warns(js.SamplingWarning, match=f"{count} of 999 draws"):
        assert np.isnan(js.null_test(key, np.eye(2), statistic, num_draws=999).p_value)


def test_pairs_are_counted_once_and_adjusted(key):
    result = js.null_test(key, WOMEN, js.stats.cooccurrence, num_draws=20_000)
    upper = np.triu_indices(18, 1)
    raw = result.p_value[upper]
    assert result.num_tests == 153
    np.testing.assert_allclose(result.p_bh[upper], stats.false_discovery_control(raw))
    holm = [min(1, max(q * (raw >= q).sum() for q in raw[raw <= p])) for p in raw]
    np.testing.assert_allclose(result.p_holm[upper], holm)
    np.testing.assert_array_equal(result.p_holm, result.p_holm.T)
    assert (result.p_value.diagonal() == 1).all()
    values = js.FixedMargins.from_matrix(WOMEN).sample(key, 20_000, statistic=js.stats.cooccurrence)
    counts = (np.asarray(values.values) <= result.observed).sum(0)
    np.testing.assert_allclose(result.p_less, (counts + 1) / 20_001)
    assert "153 two-sided tests" in str(result)


def test_entries_that_cannot_vary_are_not_tests(key):
    """One of Darwin's finches is on every island."""
    finches = js.FixedMargins(*js.datasets.finch_margins()).start
    pairs = js.null_test(key, finches, js.stats.cooccurrence)
    assert pairs.num_tests == len(pairs.to_pandas()) == 66
    assert (pairs.p_holm[-1] == 1).all()
    assert js.null_test(key, finches, lambda matrix: matrix[:, 0]).num_tests == 12
    sums = js.null_test(key, finches, lambda matrix: matrix.sum(0))
    assert (sums.num_tests, "0 two-sided tests" in str(sums)) == (0, True)


def test_an_array_in_many_pieces_equals_the_kept_draws(key):
    matrix = np.random.default_rng(0).random((60, 4)) < 0.5

    def statistic(m):
        return m @ jnp.roll(m, 1, axis=1).T

    with pytest.warns(js.SamplingWarning, match=r"too few for any of the 3,\d+ tests"):
        result = js.null_test(key, matrix, statistic, num_draws=3001)
    values = js.FixedMargins.from_matrix(matrix).sample(key, 3001, statistic=statistic).values
    values = np.asarray(values, float)
    np.testing.assert_allclose(result.p_greater * 3002 - 1, (values >= result.observed).sum(0))
    np.testing.assert_allclose(result.std, values.std(0, ddof=1), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_draws():
    program = """
import jax, numpy as np, jaxsamp as js
matrix = np.random.default_rng(0).random((100, 12)) < 0.4
for num_draws in (10_000, 10_000, 100_000):  # the first call peaks lower, whatever its draws
    with js.settings(threads=1):
        js.null_test(jax.random.key(0), matrix, js.stats.cooccurrence, num_draws=num_draws)
    # This process's own high-water mark: `ru_maxrss` starts from its parent's.
    print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])
"""
    # Otherwise glibc keeps freed blocks, and the peak depends on which threads happened to run.
    environment = os.environ | {"MALLOC_MMAP_THRESHOLD_": "1000000"}
    command = [sys.executable, "-c", program]
    run = subprocess.run(command, capture_output=True, check=True, env=environment)
    _, small, large = map(int, run.stdout.split())
    assert large < 1.15 * small  # keeping the values would take 4 GB


@pytest.mark.parametrize(("fixed", "mean"), [("rows", 2 / 3), ("columns", 1 / 2), ("total", 1 / 2)])
def test_looser_nulls(key, fixed, mean):
    result = js.null_test(key, [[1, 1, 0], [0, 0, 1]], lambda m: m[0, 0], fixed=fixed)
    assert abs(result.mean - mean) < laws.SIGMAS * result.std / 9999**0.5


def test_masks_reach_the_null(key):
    allowed, present = np.ones((3, 3), bool), np.zeros((3, 3), bool)
    allowed[0, 1], present[2, 2] = False, True
    result = js.null_test(key, np.eye(3), jnp.trace, allowed=allowed, present=present)
    assert (result.mean, result.p_value) == (3, 1)


def test_raos_method_reports_its_run(key):
    result = js.null_test(key, js.datasets.rao_network(), js.stats.transitivity, method="rao")
    assert result.info["min_cycles"] >= 26
    assert result.info["approximate"]
    assert "approximate" in str(result)


def test_misuse_is_explained(key):
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        js.null_test(key, WOMEN, lambda m: np.linalg.norm(m))
    with pytest.raises(TypeError, match="one real number or array"):
        js.null_test(key, WOMEN, lambda m: {"total": m.sum()})
    with pytest.raises(ValueError, match="alternative must be"):
        js.null_test(key, WOMEN, js.stats.c_score, alternative="both")
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(lambda key: js.null_test(key, WOMEN, js.stats.c_score).p_value)(key)


@pytest.mark.parametrize(
    "reordering",
    [jnp.corrcoef, lambda m: jnp.cov(m) / 7, lambda m: jnp.tile(jnp.corrcoef(m), (3, 3))],
    ids=["correlation", "covariance", "in pieces"],
)
def test_ties_near_zero_are_not_split_by_rounding(key, reordering):
    """With the row sums fixed, each of these orders the draws as the overlap does."""
    statistics = {"counts": js.stats.cooccurrence, "floats": reordering}
    with warnings.catch_warnings(action="ignore"):  # of too few draws for so many tests
        result = js.null_test(key, WOMEN, statistics, num_draws=2000)
    pairs = np.triu_indices(18, 1)
    for tail in ("p_greater", "p_less"):
        counts, floats = (getattr(result[name], tail)[pairs] for name in statistics)
        np.testing.assert_array_equal(floats, counts)


def test_values_that_span_many_decades_are_not_taken_for_ties(key):
    weights = np.random.default_rng(0).normal(size=WOMEN.shape) - 0.4 * np.asarray(WOMEN)
    statistics = [lambda m: (m * weights).sum(), lambda m: jnp.exp(2 * (m * weights).sum() + 40)]
    logarithm, power = js.null_test(key, WOMEN, statistics, num_draws=2000).values()
    assert power.observed < 1e-6 * power.quantiles(0.9)
    assert power.p_less == logarithm.p_less
