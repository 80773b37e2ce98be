"""`null=`: by name, as a model, in a study and on the command line."""

import json

import jax.numpy as jnp
import laws
import named_laws
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsamp as js
from jaxsamp.cli import main
from jaxsamp.core.compilation import programs

TABLE = np.array([[4, 0, 1], [1, 3, 0], [0, 1, 3]])
WOMEN = js.datasets.southern_women()
ARCS = nx.to_numpy_array(nx.gnp_random_graph(12, 0.3, 0, directed=True))


def assert_p_value(result, exact):
    laws.assert_estimates(js.Estimate(result.p_value, result.p_standard_error), exact, slack=1e-4)


@pytest.mark.parametrize("name", ["chi_squared", "h2_prime", "modularity", "weighted_nodf"])
def test_a_p_value_of_counts_is_the_exact_one_with_its_ties(key, name):
    statistic = getattr(js.stats, name)
    tables, law = named_laws.tables_with_sums(TABLE.sum(1), TABLE.sum(0))
    values = np.array([float(statistic(table)) for table in tables])
    result = js.null_test(key, TABLE, statistic, null="patefield", alternative="greater")
    assert result.observed == pytest.approx(float(statistic(TABLE)), abs=1e-6)
    assert_p_value(result, law[values > result.observed - 1e-5].sum())
    assert result.fixed is None
    assert "patefield" in result.null
    assert any("same search" in note for note in result.notes) == (name == "modularity")


def test_one_cell_of_a_small_table_gives_fishers_exact_test(key):
    table = [[8, 2], [3, 7]]
    model = js.CountMargins.from_matrix(table)
    result = js.null_test(key, table, lambda x: x[0, 0], null=model, alternative="greater")
    assert_p_value(result, stats.fisher_exact(table, "greater").pvalue)


def test_a_model_of_fixed_sums_gives_what_fixed_gives(key):
    usual = js.null_test(key, WOMEN, js.stats.nodf, num_draws=199)
    model = js.FixedMargins.from_matrix(WOMEN)
    found = js.null_test(key, WOMEN, js.stats.nodf, null=model, num_draws=199)
    np.testing.assert_array_equal(found.null_values, usual.null_values)
    assert (found.observed, found.notes) == (usual.observed, ())


def test_scores_for_the_cells_change_the_null(key):
    model = js.FixedMargins([1, 1], [1, 1], log_odds=np.log([[3, 1], [1, 1]]))
    assert_p_value(js.null_test(key, np.eye(2), jnp.trace, null=model, alternative="greater"), 0.75)


def test_a_fitted_ergm_is_a_null_and_says_that_it_was_fitted(key):
    families = js.datasets.florentine_marriages()
    fit = js.fit_ergm(key, families, "edges")
    for null in (fit, fit.model):
        result = js.null_test(key, families, js.stats.transitive_triples, null=null)
        gap = js.Estimate(result.mean, result.std / 100)
        laws.assert_estimates(gap, 15 * 14 * 13 * (20 / 105) ** 3)
        assert "fitted to these very data" in str(result)
        assert result.to_dict()["notes"] == list(result.notes)


def test_a_model_is_matched_with_the_data_by_their_labels(key):
    frame = pd.DataFrame(TABLE, list("abc"), list("xyz"))
    model = js.CountMargins.from_matrix(frame.iloc[::-1, [1, 2, 0]])
    with pytest.warns(js.SamplingWarning, match="matched by their labels"):
        result = js.null_test(key, frame, js.stats.chi_squared, null=model, num_draws=99)
    assert result.observed == pytest.approx(stats.chi2_contingency(TABLE).statistic)


def test_a_null_of_expected_sums_is_known_for_what_it_is(key):
    model = js.max_entropy(WOMEN.values.sum(1), WOMEN.values.sum(0))
    with pytest.warns(js.SamplingWarning, match="can reject far too often"):
        result = js.null_test(key, WOMEN, js.stats.nodf, null=model, num_draws=99)
    assert "fitted" in result.notes[0]


@pytest.mark.parametrize(
    ("name", "data", "statistic", "note"),
    [
        ("vaznull", TABLE, js.stats.chi_squared, "fitted"),
        ("shuffle", TABLE, js.stats.chi_squared, None),
        ("shuffle", TABLE > 0, js.stats.c_score, None),
        ("proportional", TABLE > 0, js.stats.c_score, "fitted"),
        ("dyad_census", ARCS, js.stats.transitivity, None),
        ("reciprocity", ARCS, js.stats.transitivity, "not known to reach"),
    ],
)
def test_each_name_gives_its_model_and_its_note(key, name, data, statistic, note):
    result = js.null_test(key, data, statistic, null=name, num_draws=19)
    draws = named_laws.named_model(name, data).sample(key, 19).values
    np.testing.assert_allclose(result.null_values, [statistic(x) for x in draws], 1e-5)
    assert result.observed == pytest.approx(statistic(data))
    assert [note in each for each in result.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("data", "statistic", "options", "message"),
    [
        (TABLE, "chi_squared", {}, r"pass `matrix > 0`.*null='patefield'"),
        (TABLE, "nodf", {"null": "proportional"}, "give null_test a null of counts"),
        (TABLE, "nodf", {"null": "patefield"}, "nodf takes zeros and ones.* weighted_nodf"),
        (TABLE > 0, "nodf", {"null": "patefield"}, "this null draws counts"),
        (TABLE / 2, "h2_prime", {"null": "shuffle"}, "whole number.* raw counts"),
        (-TABLE, "h2_prime", {"null": "vaznull"}, "cannot be negative"),
        (TABLE, "h2_prime", {"null": "patefield", "fixed": "both"}, "not go with `fixed`"),
        (TABLE, "h2_prime", {"null": "patefield", "row_strata": "aab"}, "`row_strata`"),
        (TABLE, "h2_prime", {"null": "patefield", "allowed": TABLE > -1}, "`allowed`"),
        (TABLE, "h2_prime", {"null": "patefield", "sweeps": 5}, "no option `sweeps`"),
        (TABLE, "h2_prime", {"null": "patefield", "kind": "directed"}, "is for bipartite"),
        (TABLE, "h2_prime", {"null": "r2dtable"}, "null must be one of 'patefield'"),
        (WOMEN, "nodf", {"null": "rows"}, "is one for `fixed`"),
        (WOMEN, "nodf", {"null": "dyad_census"}, "is for directed|needs a square"),
        (js.datasets.karate_club(), "transitivity", {"null": "reciprocity"}, "`fixed` to 'both'"),
        (js.datasets.karate_club(), "modularity", {}, "two sets of things"),
        (TABLE[:2], "h2_prime", {"null": js.CountMargins([1] * 3, [1, 2])}, "Transpose"),
        (TABLE, "h2_prime", {"null": js.CountMargins([1] * 3, [1] * 3)}, "could never draw"),
        (np.eye(2), "nodf", {"null": js.FixedMargins([2, 1], [1, 2])}, "could never draw"),
    ],
)
def test_what_does_not_go_together_is_refused(key, data, statistic, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        js.null_test(key, data, getattr(js.stats, statistic), **options)


def test_a_statistic_of_ones_never_reads_counts(key):
    model = js.CountMargins.from_matrix(TABLE)
    for statistic in (lambda table: js.stats.c_score(table.T), js.pack_bits):
        with pytest.raises(ValueError, match="takes zeros and ones"):
            model.sample(key, 9, statistic=statistic)
    with pytest.raises(ValueError, match=r"matrix\[0, 0\] is 4"):
        js.stats.nodf(TABLE)
    found = js.null_test(key, TABLE, lambda table: js.stats.nodf(table > 0), null="patefield")
    assert found.observed == js.stats.nodf(TABLE > 0)


def test_a_study_of_counts_shares_its_programs(key, monkeypatch):
    rng = np.random.default_rng(0)
    webs = {f"{m} × {n}": rng.poisson(2, (m, n)) for m, n in [(3, 5), (20, 9), (16, 32), (11, 11)]}
    compiled = []
    compile_one = programs._load_or_compile
    monkeypatch.setattr(
        programs, "_load_or_compile", lambda *x: compiled.append(x) or compile_one(*x)
    )
    programs.forget()
    study = js.null_tests(key, webs, js.stats.modularity, null="patefield", num_draws=199)
    assert len(compiled) == 2
    table = study.to_pandas()
    assert table["total"].tolist() == [web.sum() for web in webs.values()]
    assert table["links"].tolist() == [np.count_nonzero(web) for web in webs.values()]
    assert str(study).count("the same search") == 1


def test_a_study_may_have_a_null_for_each_matrix(key):
    webs = {"a": TABLE, "b": TABLE.T}
    nulls = {"a": "shuffle", "b": js.CountMargins.from_matrix(TABLE.T)}
    study = js.null_tests(key, webs, js.stats.chi_squared, null=nulls, num_draws=99)
    assert [study[name].null[:7] for name in webs] == ["shuffle", "CountMa"]
    with pytest.raises(ValueError, match="no entry for the matrix 'b'"):
        js.null_tests(key, webs, js.stats.chi_squared, null={"a": "shuffle"})


def test_the_command_line(key, write, capsys, tmp_path):
    path = str(write(",x,y,z\na,4,0,1\nb,1,3,0\nc,0,1,3\n"))
    assert main(["nulltest", path, "--counts", "--draws", "99"]) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("13 counts in 6 cells", "weighted_nodf (patefield"))

    options = ["--counts", "--null", "vaznull", "--statistic", "chi-squared", "--json"]
    assert main(["nulltest", path, *options, "--draws", "99"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["observed"] == pytest.approx(stats.chi2_contingency(TABLE).statistic)
    assert "fitted" in result["notes"][0]

    assert main(["sample", path, "--counts", "--draws", "5", "--output", str(tmp_path / "x")]) == 0
    assert js.read_draws(tmp_path / "x").matrix(4).to_pandas().sum()["x"] == 5
    assert main(["nulltest", path, "--null", "patefield"]) == 2
    assert "--counts" in capsys.readouterr().err
    assert main(["nulltest", path, "--counts", "--null", "shuffle", "--fixed", "rows"]) == 2
    assert "pass --presence in place of --counts" in capsys.readouterr().err
