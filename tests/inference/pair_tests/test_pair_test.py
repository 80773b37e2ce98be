"""Pair tests against SciPy, simulation, and the pairwise null test."""

import functools
import pickle

import jax
import laws
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxsamp as js
from jaxsamp.core.inputs.support import observed, within_masks
from jaxsamp.margins.expected import fitted_log_odds

WOMEN = js.datasets.southern_women()


def planted(seed=0):
    """Rows 0 and 1 are the same, and row 2 avoids them."""
    rng = np.random.default_rng(seed)
    matrix = rng.random((30, 400)) < np.outer(
        rng.uniform(0.05, 0.5, 30), rng.uniform(0.5, 1.5, 400)
    )
    matrix[0] = matrix[1] = rng.random(400) < 0.4
    matrix[2] = ~matrix[0] & (rng.random(400) < 0.8)
    return matrix


def by_pair(result):
    return result.to_pandas().sort_values(["entry_1", "entry_2"], ignore_index=True)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("fixed", ["expected", "rows"])
def test_exact_p_values_equal_scipys_far_into_the_tail(key, fixed, alternative):
    matrix = planted()
    table = by_pair(js.pair_test(key, matrix, rows=range(8), fixed=fixed, alternative=alternative))
    chances = special.expit(
        fitted_log_odds(*within_masks(observed(matrix, None), None, None), None)
    )
    np.testing.assert_allclose(
        np.r_[chances.sum(0), chances.sum(1)], np.r_[matrix.sum(0), matrix.sum(1)], 1e-9
    )
    assert len(table) == 28
    for i, j, count, mean, std, _, p_value, *_ in table.itertuples(index=False):
        law = stats.hypergeom(400, matrix[i].sum(), matrix[j].sum())
        masses = law.pmf(np.arange(401))
        if fixed == "expected":
            masses = functools.reduce(np.convolve, [[1 - p, p] for p in chances[i] * chances[j]])
            if hasattr(stats, "poisson_binom"):
                masses = stats.poisson_binom.pmf(np.arange(401), chances[i] * chances[j])
        tails = {"greater": masses[int(count) :].sum(), "less": masses[: int(count) + 1].sum()}
        assert count == (matrix[i] & matrix[j]).sum()
        assert p_value == pytest.approx(
            min(tails.get(alternative, 2 * min(tails.values())), 1), rel=1e-8, abs=0
        )
        centre = masses @ np.arange(401)
        assert (mean, std**2) == pytest.approx((centre, masses @ (np.arange(401) - centre) ** 2))
    assert table["p_value"].min() < 1e-25
    np.testing.assert_allclose(table["p_bh"], stats.false_discovery_control(table["p_value"]))


@pytest.mark.parametrize(
    ("fixed", "options"),
    [
        ("expected", {}),
        ("expected", {"col_strata": np.arange(14) % 2, "row_strata": np.arange(18) % 3 == 0}),
        ("rows", {"col_strata": np.arange(14) % 3}),
    ],
)
def test_exact_p_values_agree_with_simulation(key, fixed, options):
    options |= {"fixed": fixed, "alternative": "less"}
    exact = js.pair_test(key, WOMEN, **options).to_pandas()
    drawn = js.null_test(key, WOMEN, js.stats.cooccurrence, num_draws=40_000, **options).to_pandas()
    assert list(exact) == [*drawn, "p_dbh"]
    both = exact.merge(drawn, on=["entry_1", "entry_2"])
    both = both[both["entry_1"] != both["entry_2"]]
    assert len(both) == len(exact) > 100
    hits, chances = np.round(both["p_value_y"] * 40_001 - 1), both["p_value_x"]
    tails = np.minimum(
        stats.binom.cdf(hits, 40_000, chances), stats.binom.sf(hits - 1, 40_000, chances)
    )
    assert tails.min() > laws.FALSE_ALARM / 2 / len(both)


@pytest.mark.parametrize("method", ["trade", "edges"])
def test_drawn_pairs_are_those_of_the_whole_matrixs_null(key, monkeypatch, method):
    monkeypatch.setattr("jaxsamp.inference.pair_tests.drawn_pairs._BLOCK_ROWS", 3)
    chosen = list(WOMEN.row_labels[3:10])
    pairs = by_pair(js.pair_test(key, WOMEN, rows=chosen, method=method))
    whole = by_pair(js.null_test(key, WOMEN, js.stats.cooccurrence, method=method))
    whole = whole[whole["entry_1"].isin(chosen) & whole["entry_2"].isin(chosen)]
    shared = ["entry_1", "entry_2", "observed", "mean", "std", "effect_size", "p_value"]
    pd.testing.assert_frame_equal(pairs[shared], whole[shared].reset_index(drop=True))
    raw = pairs["p_value"]
    holm = [min(1, max(q * (raw >= q).sum() for q in raw[raw <= p])) for p in raw]
    np.testing.assert_allclose(pairs["p_holm"], holm)


def test_blocks_and_limits_change_nothing(key, monkeypatch):
    matrix = np.random.default_rng(0).random((60, 20)) < 0.15
    matrix[5], matrix[6] = False, True
    whole = js.pair_test(key, matrix, fixed="rows").to_pandas()
    monkeypatch.setattr("jaxsamp.inference.pair_tests.exact_pairs._BLOCK_VALUES", 400)
    monkeypatch.setattr("jaxsamp.inference.pair_tests.pair_result._BLOCK_PAIRS", 400)
    result = js.pair_test(key, matrix, fixed="rows")
    pd.testing.assert_frame_equal(result.to_pandas(), whole)
    assert result.num_tests == len(whole) == special.comb(matrix.any(1).sum() - 1, 2)
    for most in (1, 77, 900):
        pd.testing.assert_frame_equal(result.to_pandas(most=most), whole[:most])
    np.testing.assert_allclose(whole["p_bh"], stats.false_discovery_control(whole["p_value"]))


def test_the_significant_pairs_as_a_signed_graph(key, tmp_path):
    frame = pd.DataFrame(planted(), [f"gene {i}" for i in range(30)])
    result = js.pair_test(key, frame, fixed="expected")
    graph = result.to_networkx(level=1e-6)
    signs = {("gene 0", "gene 1"): 1, ("gene 0", "gene 2"): -1, ("gene 1", "gene 2"): -1}
    assert (len(graph), {(a, b): sign for a, b, sign in graph.edges(data="sign")}) == (30, signs)
    assert len(result.to_pandas(level=1e-6)) == 3
    result.to_csv(tmp_path / "pairs.csv", level=1e-6)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "pairs.csv"), result.to_pandas(level=1e-6))
    assert {"together", "apart"} <= set(str(pickle.loads(pickle.dumps(result))).split())
    assert result.plot().images[0].get_array().shape == (30, 30)


@pytest.mark.parametrize(
    ("alternative", "found"),
    [("two-sided", "1 together and 2 apart"), ("greater", "1 together"), ("less", "2 apart")],
)
def test_the_printed_count_is_of_the_sides_that_were_tested(key, alternative, found):
    result = js.pair_test(key, planted(), rows=[0, 1, 2], fixed="rows", alternative=alternative)
    assert f"0.05: {found}." in str(result)


def test_rows_by_label_number_or_flag(key):
    frame = WOMEN.to_pandas()
    flags = pd.Series(np.arange(18) < 3, frame.index)[::-1]
    for rows in (frame.index[:3], [0, 1, 2], flags):
        assert js.pair_test(key, frame, rows=rows, fixed="rows").labels == WOMEN.row_labels[:3]
    for rows, message in (
        ([0, "Ann"], "'Ann'"),
        ([0, 0], "each of them once"),
        ([3], "two or more"),
    ):
        with pytest.raises(ValueError, match=message):
            js.pair_test(key, frame, rows=rows)


@pytest.mark.parametrize("fixed", ["expected", "rows"])
def test_data_from_the_null_are_not_rejected_too_often(key, fixed):
    """The probabilities are fitted afresh to each. One pair of each keeps them independent."""
    start = planted()[3:15, :40]
    null = js.LooseMargins.from_matrix(start, fixed="rows")
    if fixed == "expected":
        null = js.max_entropy(start.sum(1), start.sum(0))
    rows = start.sum(1).argsort()[-2:]
    for alternative, seed in zip(("greater", "less"), jax.random.split(key), strict=True):
        tables = [
            js.pair_test(key, draw, rows=rows, fixed=fixed, alternative=alternative).to_pandas()
            for draw in np.asarray(null.sample(seed, 150).values)
        ]
        p_values = pd.concat(tables)["p_value"]
        for level in (0.05, 0.2, 0.5):
            assert stats.binom.sf((p_values <= level).sum() - 1, 150, level) > laws.FALSE_ALARM / 6
