"""Heyse's adjustment, the laws of wide matrices, and the shift that fitting their null causes."""

import functools

import numpy as np
import pytest
from scipy import special, stats

import jaxsamp as js
from jaxsamp.core.inputs.support import observed, within_masks
from jaxsamp.inference.null_tests import fitting_shift
from jaxsamp.inference.pair_tests.exact_laws import PoissonBinomial
from jaxsamp.margins.expected import fitted_log_odds


def chances_for(matrix):
    return special.expit(fitted_log_odds(*within_masks(observed(matrix, None), None, None), None))


def plain_law(chances):
    return functools.reduce(np.convolve, [[1 - p, p] for p in chances])


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("fixed", ["expected", "rows"])
def test_p_dbh_equals_its_definition(key, fixed, alternative):
    rng = np.random.default_rng(0)
    matrix = rng.random((40, 90)) < rng.uniform(0.02, 0.4, (40, 1))
    matrix[1] = matrix[0]
    matrix[2] = ~matrix[0] & (rng.random(90) < 0.6)
    options = {"rows": range(10), "fixed": fixed, "alternative": alternative}
    table = js.pair_test(key, matrix, **options).to_pandas()
    chances = chances_for(matrix)
    thresholds = table["p_value"].to_numpy() * (1 + 1e-9)
    alarms = np.zeros(len(table))
    for i, j in zip(table["entry_1"], table["entry_2"], strict=True):
        masses = stats.hypergeom.pmf(np.arange(91), 90, matrix[i].sum(), matrix[j].sum())
        masses = plain_law(chances[i] * chances[j]) if fixed == "expected" else masses
        tails = {"less": masses.cumsum(), "greater": masses[::-1].cumsum()[::-1]}
        p_values = tails.get(alternative, 2 * np.minimum(*tails.values())).clip(max=1)
        alarms += (p_values <= thresholds[:, None]) @ masses
    found = (table["p_value"].to_numpy() <= thresholds[:, None]).sum(1)
    expected = [(alarms / found)[thresholds >= p].min().clip(max=1) for p in table["p_value"]]
    np.testing.assert_allclose(table["p_dbh"], expected, rtol=1e-7)
    assert (table["p_dbh"] <= table["p_bh"] * (1 + 1e-8)).all()
    assert (table["p_dbh"] < 0.9 * table["p_bh"]).any()


def test_only_exact_p_values_have_p_dbh(key):
    matrix = np.random.default_rng(0).random((12, 60)) < 0.3
    matrix[1] = matrix[0]
    exact = js.pair_test(key, matrix, fixed="rows")
    found = (exact.to_pandas()["p_dbh"] <= 0.05).sum()
    together, apart = str(exact).split("(DBH): ")[1].split()[:4:3]
    assert int(together) + int(apart) == found > 0
    assert "p_dbh" not in js.pair_test(key, matrix, fixed="total").to_pandas()


@pytest.mark.parametrize("width", [16, 60, 200, 700])
def test_alike_columns_give_the_law_of_all_the_columns(width):
    """The pairs' overlaps run from rare to certain, so that both ways of adding them are used."""
    rng = np.random.default_rng(0)
    sizes = np.array([300, 200, 100, 40, 3, 1])
    first = rng.uniform(0.5, 1, (6, 6)) * np.array([0, 0.01, 0.1, 0.3, 0.9, 1])[:, None]
    first[-1, 1] = 1
    masses = PoissonBinomial(sizes).masses(first, np.ones((6, 6)), width)
    for found, chances in zip(masses, first, strict=True):
        law = np.pad(plain_law(chances.repeat(sizes)), (0, width))
        expected = np.r_[law[: width - 1], law[width - 1 :].sum()]
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize(("rows", "cols", "density"), [(10, 2000, 0.3), (25, 3000, 0.05)])
def test_noise_in_few_rows_is_warned_of(key, rows, cols, density):
    noise = np.random.default_rng(0).random((rows, cols)) < density
    with pytest.warns(js.SamplingWarning, match="pure noise. Use fixed='both'"):
        table = js.pair_test(key, noise, fixed="expected").to_pandas()
    *_, shift = fitting_shift._false_alarms(
        chances_for(noise), np.zeros(rows, int), np.arange(rows), np.array([0.05]), [1]
    )
    assert table["effect_size"].mean() == pytest.approx(shift, rel=0.2)
    js.pair_test(key, noise, fixed="expected", alternative="greater")


@pytest.mark.parametrize("others", ["empty rows", "rare rows", "masked blocks"])
def test_pairs_that_can_give_no_alarm_do_not_hide_the_shift(key, others):
    rng = np.random.default_rng(0)
    chances = np.r_[np.full(10, 0.3), np.full(300, 0.001 * (others == "rare rows"))]
    noise = rng.random((310, 1200)) < chances[:, None]
    allowed = None
    if others == "masked blocks":
        allowed = np.arange(40)[:, None] // 5 == np.arange(1200) // 150
        noise = (rng.random(allowed.shape) < 0.3) & allowed
    with pytest.warns(js.SamplingWarning, match="pure noise"):
        js.pair_test(key, noise, fixed="expected", allowed=allowed)


def test_a_null_test_of_overlaps_is_warned_alike(key):
    noise = np.random.default_rng(0).random((6, 400)) < 0.3
    with pytest.warns(js.SamplingWarning, match="pure noise. Use fixed='both'"):
        js.null_test(key, noise, js.stats.cooccurrence, fixed="expected", num_draws=999)


def test_the_shift_follows_the_rows_of_a_stratum(key):
    noise = np.random.default_rng(0).random((120, 500)) < 0.3
    js.pair_test(key, noise, fixed="expected", rows=range(5))
    with pytest.warns(js.SamplingWarning, match="pure noise"):
        js.pair_test(key, noise, fixed="expected", rows=range(5), row_strata=np.arange(120) < 5)


@pytest.mark.slow
@pytest.mark.parametrize("cols", [30, 150, 600])
@pytest.mark.parametrize("rows", [12, 40])
def test_noise_that_is_not_warned_of_gives_few_false_alarms(key, rows, cols):
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(1000 // rows):
        try:
            result = js.pair_test(
                key, rng.random((rows, cols)) < 0.3, fixed="expected", alternative="less"
            )
        except js.SamplingWarning:
            assert cols**0.5 / rows > 0.4
            continue
        p_values += result.to_pandas()["p_value"].tolist()
    alarms = np.count_nonzero(np.array(p_values) <= 0.05)
    assert alarms <= stats.binom.isf(1e-6, len(p_values), 0.075)


def test_a_callers_statistic_is_warned_of_only_where_the_fit_shifts_it(key):
    def overlap_of_first_two(matrix):
        return matrix[0] @ matrix[1]

    def spread_of_sums(matrix):
        return matrix.sum(1).var()

    rng = np.random.default_rng(0)
    noise = rng.random((60, 16)) < 0.4
    options = {"fixed": "expected", "num_draws": 999}
    with pytest.warns(js.SamplingWarning, match=r"effect size of -\d.* own sums") as caught:
        assert js.null_test(key, noise, spread_of_sums, **options).p_value < 0.05
    assert caught[0].filename == __file__
    wide = (
        rng.random((8, 128)) < 0.3
    )  # the fit lowers its overlaps, which cannot explain a high one
    wide[1] = wide[0]
    assert js.null_test(key, wide, overlap_of_first_two, **options).p_value < 0.05
