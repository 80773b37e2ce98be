"""What a result holds and says: one adjustment, the whole null, and the null's own values."""

import dataclasses
import json
import math

import igraph
import jax.numpy as jnp
import laws
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy import stats as scipy_stats

import jaxsamp as js
from jaxsamp import stats
from jaxsamp.cli import main
from jaxsamp.inference.summaries import tallied_runs

WOMEN = js.datasets.southern_women()
CELLS = np.asarray(WOMEN)
BOTH = {"nested": stats.nodf, "c": stats.c_score}
SITES = pd.DataFrame(
    [[1, 0, 0, 0, 0], [1, 1, 1, 0, 1], [0, 1, 1, 1, 1], [1, 1, 0, 1, 0]], list("abcd")
)
DISTANCES = abs(np.subtract.outer(*[np.array([0.0, 1, 3, 7, 15])] * 2))


def holm(p_values):
    p_values = np.asarray(p_values)
    return [
        min(1, max(q * (p_values >= q).sum() for q in p_values[p_values <= p])) for p in p_values
    ]


def test_a_study_has_one_adjustment_wherever_it_is_read(key):
    study = js.null_tests(key, {"women": WOMEN, "events": WOMEN.T}, BOTH, num_draws=999)
    table = study.to_pandas()
    np.testing.assert_allclose(table["p_holm"], holm(table["p_value"]))
    assert isinstance(study, js.StudyResults)
    for row in table.itertuples():
        part = study[row.matrix]
        assert isinstance(part, js.StatisticResults)
        line = part.to_pandas().set_index("statistic").loc[row.statistic]
        result = part[row.statistic]
        for found in (line, result, result.to_pandas().iloc[0]):
            assert (found.p_holm, found.p_bh) == (row.p_holm, row.p_bh)
        assert result.num_tests == part.num_tests == study.num_tests == 4
        assert f"Holm {row.p_holm:.4g}, BH {row.p_bh:.4g}, among 4 tests" in str(result)


def test_an_array_beside_another_statistic_has_the_tables_adjustment(key):
    results = js.null_test(key, WOMEN, [stats.cooccurrence, stats.c_score], num_draws=9999)
    table = results.to_pandas()
    np.testing.assert_allclose(table["p_bh"], scipy_stats.false_discovery_control(table["p_value"]))
    pairs = results["cooccurrence"]
    np.testing.assert_array_equal(pairs.to_pandas()["p_holm"], table["p_holm"][:153])
    np.testing.assert_array_equal(pairs.p_bh, pairs.p_bh.T)
    assert "153 two-sided tests, smallest p-values first, adjusted among 154" in str(pairs)


def test_a_verdict_in_words_allows_for_the_other_tests(key):
    alone = js.null_test(key, WOMEN, stats.c_score, num_draws=99)
    null = js.null_test(key, WOMEN, stats.nodf, num_draws=99)
    among = js.StatisticResults({"c": alone, "a": null, "b": null})["c"]
    assert "higher than chance would give" in " ".join(str(alone).split())
    assert "among 3 tests that is no clear evidence (BH 0.06)" in " ".join(str(among).split())
    with pytest.raises(TypeError, match="'c' must be a NullTestResult; got float"):
        js.StatisticResults({"c": 0.02})


def test_separate_results_can_be_adjusted_together(key):
    alone = {name: js.null_test(key, WOMEN, each, num_draws=999) for name, each in BOTH.items()}
    together = js.StatisticResults(alone)
    assert together.to_dict() == js.null_test(key, WOMEN, BOTH, num_draws=999).to_dict()
    assert alone["c"].p_holm == alone["c"].p_value == together["c"].p_holm / 2


def test_a_p_value_that_no_draw_reached_is_not_given_as_a_bound(key):
    result = js.null_test(key, np.eye(12), jnp.trace, alternative="greater")
    text = " ".join(str(result).split())
    assert "0.0001 (greater); no draw was as extreme" in text
    assert "none of 9,999 random matrices had it as high, p = 0.0001." in text
    assert "<" not in text + result.plot().get_title()


def test_a_table_marks_the_p_values_that_no_draw_reached(key):
    twins = np.repeat(np.eye(2), (2, 4), 0).repeat(20, 1)
    several = js.null_test(key, twins, BOTH, fixed="total", num_draws=999)
    for result in (several, js.pair_test(key, twins, fixed="total", num_draws=999)):
        assert "0.002*" in str(result)
        assert "* No draw was as extreme" in str(result)
        assert "<" not in str(result)


def test_a_result_states_its_strata_and_masks(key):
    allowed = CELLS | (np.arange(14) > 0)
    present = CELLS & (np.arange(14) == 1)
    options = {"row_strata": np.arange(18) % 2, "allowed": allowed, "present": present}
    options |= {"col_strata": np.arange(14) % 3, "fixed": "rows", "num_draws": 9999}
    null = (
        "bipartite, row sums fixed within 2 strata of rows and 3 strata of columns; a mask holds "
        "15 cells at 0 (`allowed`) and 3 cells at 1 (`present`)"
    )
    results = [
        js.null_test(key, WOMEN, stats.c_score, **options),
        js.null_test(key, WOMEN, BOTH, **options),
        js.null_tests(key, [WOMEN], stats.c_score, **options),
    ]
    for result in results:
        assert null in json.dumps(result.to_dict())
    for result in [*results, js.pair_test(key, WOMEN, **options)]:
        assert null in str(result)


def test_a_study_states_each_matrixs_own_null(key):
    ring = np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)
    study = js.null_tests(
        key,
        {"plain": ring, "split": ring},
        stats.transitivity,
        kind="undirected",
        fixed="total",
        row_strata={"split": [0, 0, 0, 1, 1, 1]},
    )
    assert "plain: undirected, total fixed; 9,999 draws" in str(study)
    assert "split: undirected, total fixed within 2 strata of nodes; 9,999 draws" in str(study)


def test_a_study_gives_each_matrixs_size_and_notes_what_cannot_vary(key):
    matrices = {"women": WOMEN, "nested": np.tri(3, 4)}
    study = js.null_tests(key, matrices, stats.c_score, num_draws=999)
    table = study.to_pandas().set_index("matrix")
    assert table[["rows", "columns", "ones"]].to_numpy().tolist() == [[18, 14, 89], [3, 4, 6]]
    assert table["note"].tolist() == [
        "",
        "Under this null c_score cannot vary, so it tests nothing.",
    ]
    assert "18 × 14 89" in " ".join(str(study).split())
    assert "nested: Under this null c_score cannot vary" in str(study)


def test_an_array_that_cannot_vary_keeps_its_line_in_a_table(key):
    statistics = {"sums": lambda matrix: matrix.sum(1), "c": stats.c_score}
    table = js.null_test(key, WOMEN, statistics, num_draws=999).to_pandas()
    assert table["statistic"].tolist() == ["sums", "c"]
    assert "sums cannot vary" in table["note"][0]


@pytest.mark.parametrize("fixed", ["columns", "total"])
def test_a_site_without_a_pair_of_species_has_no_test_of_its_distance(key, fixed):
    statistic = stats.mean_pairwise_distance(DISTANCES)
    with pytest.warns(js.SamplingWarning, match="fewer than two ones, so there is no test of 'a'"):
        result = js.null_test(key, SITES, statistic, fixed=fixed, num_draws=999)
    assert np.isnan([result.p_value[0], result.effect_size[0], result.p_bh[0]]).all()
    assert (result.num_tests, set(result.to_pandas()["entry_1"])) == (3, set("bcd"))

    draws = np.asarray(js.LooseMargins.from_matrix(SITES, fixed=fixed).sample(key, 999).values)
    for site in (1, 2, 3):
        rows = draws[draws[:, site].sum(1) > 1, site]
        values = np.array([DISTANCES[row][:, row].sum() / math.perm(row.sum(), 2) for row in rows])
        assert len(values) < 999
        assert result.mean[site] == pytest.approx(values.mean())
        assert result.std[site] == pytest.approx(values.std(ddof=1))
        at_most = (values <= result.observed[site] + 1e-5).sum()
        assert result.p_less[site] == pytest.approx((at_most + 1) / (len(values) + 1))
        assert result.quantiles(0.1)[site] == pytest.approx(np.quantile(values, 0.1))
    assert "Each test leaves out such draws" in str(result)


def test_a_distance_is_treated_as_the_other_statistics_are(key):
    statistic = stats.mean_pairwise_distance(DISTANCES)
    usual = js.null_test(key, SITES, statistic, num_draws=999)
    assert usual.p_value[0] == 1
    assert "there is no test of 'a'" in str(usual)
    listed = js.null_test(key, SITES, statistic, num_draws=999, form="edges")
    assert listed.to_dict() == usual.to_dict()
    from_lists = js.null_test(key, SITES, statistic, num_draws=999, form="edges", method="edges")
    np.testing.assert_array_equal(from_lists.observed, usual.observed)
    with pytest.warns(js.SamplingWarning, match="mean_pairwise_distance depends on how much the"):
        js.null_test(key, SITES[1:], statistic, fixed="expected", num_draws=999)


@pytest.mark.parametrize(
    ("statistic", "name", "labels"),
    [
        (lambda matrix: matrix[:, :4].sum(1), "row", WOMEN.row_labels),
        (lambda matrix: matrix[:4].sum(0), "column", WOMEN.col_labels),
        (lambda matrix: matrix[0, :2], "entry", ("0", "1")),
    ],
)
def test_a_value_for_each_line_is_plotted_as_points_by_label(key, statistic, name, labels):
    result = js.null_test(key, WOMEN, statistic, num_draws=999)
    axes = result.plot()
    assert not axes.images
    assert axes.get_ylabel() == name
    assert tuple(tick.get_text() for tick in axes.get_yticklabels()) == labels
    np.testing.assert_allclose(axes.collections[-1].get_offsets()[:, 0], result.effect_size)


def test_a_heat_map_of_pairs_of_rows_names_both_axes_so(key):
    axes = js.null_test(key, WOMEN, stats.cooccurrence).plot()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("row", "row")


def random_digraph(size, density):
    arcs = np.random.default_rng(0).random((size, size)) < density
    np.fill_diagonal(arcs, False)
    return arcs


def test_a_triad_census_keeps_its_last_digits(key):
    arcs = random_digraph(700, 0.005)
    expected = list(igraph.Graph.Adjacency(arcs.tolist()).triad_census())[:16]
    assert int(np.float32(expected[0])) != expected[0]
    for matrix in (arcs, sparse.csr_array(arcs)):
        assert stats.triad_census(matrix).tolist() == expected
    result = js.null_test(key, arcs, stats.triad_census, kind="directed", num_draws=699)
    assert result.observed.tolist() == expected
    assert (result.null_values.sum(1) == math.comb(700, 3)).all()
    assert str(expected[0]) in str(js.StatisticResults({"triads": result}))


def test_other_large_counts_keep_their_last_digits(key):
    arcs = random_digraph(700, 0.7)
    cells = arcs.astype(float)
    lead = cells @ (1 - cells).T
    assert float(stats.checkerboards(arcs)) == (lead * lead.T).sum() / 2 > 2**32
    assert float(stats.transitive_triples(arcs)) == (cells @ cells * cells).sum() > 2**25
    others = cells @ cells.T - 1
    np.fill_diagonal(others, 0)
    np.testing.assert_array_equal(
        stats.bank_clustering(arcs), (cells * (others @ cells)).sum(0) / 2
    )


def test_null_values_are_the_first_draws(key):
    result = js.null_test(key, WOMEN, stats.c_score, num_draws=20_000)
    draws = js.FixedMargins.from_matrix(WOMEN).sample(key, 20_000, statistic=stats.c_score)
    np.testing.assert_array_equal(result.null_values, draws.values)
    assert result.null_weights is None
    shares = [0.025, 0.5, 0.975]
    np.testing.assert_allclose(result.quantiles(shares), np.quantile(draws.values, shares))
    with pytest.raises(ValueError, match="q must be from 0 to 1"):
        result.quantiles(95)


@pytest.mark.parametrize("rows", [30, 60])
def test_a_large_statistic_keeps_as_many_draws_as_fit(key, rows):
    matrix = np.random.default_rng(0).random((rows, 4)) < 0.5
    with pytest.warns(js.SamplingWarning, match="too few"):
        result = js.null_test(key, matrix, stats.cooccurrence, num_draws=3001)
    kept = tallied_runs.MOST_KEPT_VALUES // rows**2
    draws = js.FixedMargins.from_matrix(matrix).sample(key, 3001, statistic=stats.cooccurrence)
    np.testing.assert_array_equal(result.null_values, draws.values[:kept])
    assert result.quantiles([0.1, 0.9]).shape == (2, rows, rows)


def test_weighted_draws_give_weighted_quantiles(key):
    matrix = np.array([[1, 1, 1, 0], [1, 0, 0, 1], [0, 1, 0, 0], [1, 0, 0, 0]])
    weights = np.arange(16.0).reshape(4, 4) ** 2

    def statistic(cells):
        return (cells * weights).sum()

    states = laws.enumerate_matrices(matrix.sum(1), matrix.sum(0))
    exact = np.sort([statistic(state) for state in states])
    result = js.null_test(key, matrix, statistic, method="maxent", num_draws=40_000)
    assert np.ptp(result.null_weights) > 0
    assert result.null_weights @ result.null_values == pytest.approx(result.mean)
    middles = (np.arange(len(exact)) + 0.5) / len(exact)
    np.testing.assert_array_equal(result.quantiles(middles), exact)


def test_a_result_is_built_from_the_fields_of_earlier_releases(key):
    result = js.null_test(key, WOMEN, stats.c_score, num_draws=99)
    public = {name: x for name, x in vars(result).items() if name[0] != "_" and name != "null"}
    private = {name: getattr(result, name) for name in ("_tested", "_first", "_axis_labels")}
    assert js.NullTestResult(**public, **private).to_dict() == result.to_dict()
    assert "test of renamed" in str(dataclasses.replace(result, statistic="renamed"))


def test_the_command_lines_json_states_the_null(capsys):
    assert main(["nulltest", "--json", "--fixed", "rows", "--draws", "99"]) == 0
    assert json.loads(capsys.readouterr().out)["null"] == "bipartite, row sums fixed"
