"""Several statistics, many matrices, and each null's own calibration."""

import csv
import pickle
from unittest.mock import ANY

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import stats as scipy_stats

import jaxsamp as js
from jaxsamp import stats
from jaxsamp.cli import main
from jaxsamp.core.execution import control_groups, memory
from jaxsamp.core.inputs.support import observed
from jaxsamp.inference.null_tests.nulls import FIXED, Null

WOMEN = js.datasets.southern_women()
BOTH = {"nested": stats.nodf, "c": stats.c_score}


def test_several_statistics_share_their_draws(key):
    def corner(matrix):
        return matrix[0, :3]

    result = js.null_test(key, WOMEN, BOTH | {"corner": corner}, num_draws=999)
    for name, statistic in (BOTH | {"corner": corner}).items():
        alone = js.null_test(key, WOMEN, statistic, num_draws=999)
        adjusted = {"p_holm": ANY, "p_bh": ANY, "num_tests": 5}
        assert result[name].to_dict() == alone.to_dict() | {"statistic": name} | adjusted
    table = result.to_pandas()
    assert table["statistic"].tolist() == ["nested", "c", *["corner"] * 3]
    np.testing.assert_allclose(table["p_bh"], scipy_stats.false_discovery_control(table["p_value"]))
    listed = js.null_test(key, WOMEN, [stats.nodf, stats.nodf, stats.c_score], num_draws=999)
    assert list(listed) == ["nodf", "nodf 2", "c_score"]


def test_several_statistics_on_a_mesh(key):
    with js.settings(mesh=jax.sharding.Mesh(jax.devices()[:1], "all")):
        spread = js.null_test(key, WOMEN, BOTH, num_draws=999)
    assert spread.to_dict() == js.null_test(key, WOMEN, BOTH, num_draws=999).to_dict()


def test_a_study_names_what_fails_and_keeps_the_rest(key):
    square = np.roll(np.eye(5), 1, 0)
    matrices = {"a": WOMEN, "counts": [[2, 0], [0, 1]], "square": square, "b": WOMEN}
    with pytest.warns(js.SamplingWarning) as caught:
        study = js.null_tests(key, matrices, BOTH, num_draws=999)
    assert [str(each.message).split(":")[0] for each in caught] == ["counts", "square"]
    assert (list(study), list(study.errors)) == (["a", "square", "b"], ["counts"])
    with pytest.raises(KeyError, match=r"counts could not be tested.*must be 0 or 1"):
        study["counts"]
    assert study["a"]["c"].mean != study["b"]["c"].mean
    alone = js.null_tests(key, {"b": WOMEN}, stats.c_score, num_draws=999)
    assert alone["b"].mean == study["b"]["c"].mean

    table = study.to_pandas().set_index(["matrix", "statistic"])
    assert (len(table), study.num_tests) == (8, 4)  # the square's statistics cannot vary
    tested = table.loc[["a", "b"]]
    np.testing.assert_allclose(
        tested["p_bh"], scipy_stats.false_discovery_control(tested["p_value"])
    )
    assert table.loc["counts", "p_value"].isna().all()
    assert "empty diagonal" in table.loc[("square", "c"), "note"]
    assert repr(pickle.loads(pickle.dumps(study))) == repr(study)
    assert [x.get_text() for x in study.plot().get_yticklabels()] == list(matrices)


def test_what_is_wrong_for_every_matrix_is_an_error(key):
    with pytest.raises(ValueError, match="alternative must be"):
        js.null_tests(key, [WOMEN], stats.nodf, alternative="both")
    with pytest.raises(ValueError, match=r"No matrix could be tested.*square matrix"):
        js.null_tests(key, [WOMEN], stats.transitivity)
    with pytest.raises(ValueError, match="dict or a list"):
        js.null_tests(key, WOMEN, stats.nodf)


def test_each_matrix_may_have_its_own_strata(key):
    study = js.null_tests(
        key, {"a": WOMEN, "b": WOMEN}, stats.c_score, col_strata={"a": range(14)}, num_draws=99
    )
    assert (study["a"].std, study["b"].std > 0) == (0, True)


def test_the_command_line_runs_a_study(tmp_path, capsys):
    (folder := tmp_path / "webs").mkdir()
    WOMEN.to_csv(folder / "women.csv")
    WOMEN.T.to_csv(folder / "events.csv")
    table, figure = tmp_path / "table.csv", tmp_path / "forest.png"
    flags = ["--statistic", "nodf", "--statistic", "c-score", "--csv", str(table), "--draws", "999"]
    assert main(["nulltest", str(folder), *flags, "--plot", str(figure)]) == 0
    assert figure.stat().st_size
    assert main(["nulltest", str(folder), *flags, str(tmp_path / "absent.csv")]) == 2
    assert "1 of 3 files could not be tested: 'absent'" in capsys.readouterr().err
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [row["matrix"] for row in rows[::2]] == ["events", "women", "absent"]
    assert float(rows[3]["observed"]) == pytest.approx(7.4901961)


def test_a_result_in_words(key):
    def words(statistic, **options):
        return " ".join(str(js.null_test(key, WOMEN, statistic, num_draws=99, **options)).split())

    def kept(matrix):
        return (matrix * np.asarray(WOMEN)).sum()

    assert "higher than chance would give: none of 99 random matrices" in words(kept)
    assert "p = 0.02" in words(kept)
    assert "no clear evidence" in words(kept, alternative="less")
    assert "(rows more segregated)" in words(stats.c_score, alternative="greater")
    with pytest.warns(js.SamplingWarning, match="depends only on the row and column sums"):
        assert "cannot vary" in words(stats.variance_ratio)


def test_a_statistic_too_large_for_memory_is_refused_at_once(key, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 5e9)
    monkeypatch.setattr(Null, "model", None)
    for statistic in (stats.cooccurrence, lambda x: x @ x.T):
        with pytest.raises(MemoryError, match=r"95,199,049 entries.*pair_test"):
            js.null_test(key, np.eye(9757, 20), statistic)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/a/b",
            {
                "a/memory.max": "9000",
                "a/memory.current": "5000",
                "a/b/memory.max": "max",
                "a/memory.stat": "anon 1\ninactive_file 1000",
            },
        ),
        (
            "4:memory:/docker/x\n3:cpu:/",
            {"memory/memory.limit_in_bytes": "9000", "memory/memory.usage_in_bytes": "4000"},
        ),
    ],
)
def test_a_containers_limit_is_heeded(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(control_groups, "_GROUPS", tmp_path)
    assert memory.free_bytes() == 5000


@pytest.mark.slow
def test_the_expected_null_keeps_each_blocks_sums_on_average(key):
    cells, groups = np.asarray(WOMEN), np.arange(14) % 2
    present = cells & (np.arange(14) == 0)

    def sums(matrix):
        return jnp.r_[matrix[:, groups == 1].sum(1), matrix.sum(0), matrix[:, 0]]

    result = js.null_test(key, WOMEN, sums, fixed="expected", col_strata=groups, present=present)
    laws.assert_estimates(js.Estimate(result.mean, result.std / 9999**0.5), result.observed)
    assert (result.std > 0).sum() > 20
    with pytest.warns(js.SamplingWarning, match="c_score depends on how much the sums vary"):
        js.null_test(key, WOMEN, stats.c_score, fixed="expected", num_draws=99)


def assert_not_too_small(p_values):
    for level in (0.05, 0.2, 0.5):
        count = int((np.asarray(p_values) <= level).sum())
        assert scipy_stats.binom.sf(count - 1, len(p_values), level) > laws.FALSE_ALARM / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fixed", "stratified"),
    [*((fixed, False) for fixed in FIXED), ("both", True), ("expected", True)],
)
def test_data_from_a_null_get_uniform_p_values(key, monkeypatch, fixed, stratified):
    """The null is built once, so under `"expected"` its probabilities are held."""
    strata = (np.arange(18) % 2, np.arange(14) // 7) if stratified else (None, None)
    null = Null(fixed, None, None, *strata).model(observed(WOMEN, None))
    if fixed == "expected":
        monkeypatch.setattr(Null, "model", lambda *_: null)
    first, second = jax.random.split(key)
    options = {"fixed": fixed, "row_strata": strata[0], "col_strata": strata[1], "num_draws": 99}
    with pytest.warns(js.SamplingWarning):  # of too few draws to adjust, at least
        study = js.null_tests(
            first, null.sample(second, 150).values, stats.nodf, alternative="greater", **options
        )
    p_values = study.to_pandas()["p_value"]
    assert_not_too_small(p_values)
    assert_not_too_small(1.01 - p_values)
