"""The nulls of counts, against enumeration."""

import jax
import jax.numpy as jnp
import laws
import named_laws
import numpy as np
import pandas as pd
import pytest
from named_laws import named_model
from scipy import stats

import jaxsamp as js
from jaxsamp.core import target

DRAWS = 2**16
LAUNCHING = target.CPU._replace(counts_launches=True)
WEB = np.random.default_rng(0).geometric(0.1, (7, 12)) * (
    np.random.default_rng(1).random((7, 12)) < 0.3
)


@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        ((3, 2, 4), (2, 0, 1, 3, 3)),
        ((2, 1, 0, 9, 3), (11, 4)),
        ((70, 5), (66, 2, 7)),
        ((90, 80), (84, 86)),
    ],
)
def test_patefield(key, rows, cols):
    draws = js.CountMargins(rows, cols).sample(key, DRAWS).values
    assert draws.dtype == np.int32
    laws.assert_law(np.asarray(draws), *named_laws.tables_with_sums(rows, cols))


def test_patefield_where_light_and_heavy_columns_meet(key, monkeypatch):
    monkeypatch.setattr("jaxsamp.counts.patefield._BALLS_FOR_VARIATE", 0.5)
    sums = (3, 2, 4), (1, 2, 0, 3, 3)
    draws = js.CountMargins(*sums).sample(key, DRAWS).values
    laws.assert_law(np.asarray(draws), *named_laws.tables_with_sums(*sums))


def test_a_table_of_millions_has_the_moments_of_independence(key):
    reads = np.random.default_rng(0).lognormal(10, 3, (5, 20)).astype(int)
    model = js.CountMargins.from_matrix(reads)
    total = reads.sum()
    rows = reads.sum(1, keepdims=True) / total
    cols = reads.sum(0) / total
    variances = total**2 / (total - 1) * rows * (1 - rows) * cols * (1 - cols)
    z_scores = (np.asarray(model.sample(key, 8192).values) - total * rows * cols) / variances**0.5
    assert total > 10**7
    for values, truth in ((z_scores, 0), (z_scores**2, 1)):
        laws.assert_estimates(js.Estimate(values.mean(0), values.std(0) / 8192**0.5), truth)


@pytest.mark.parametrize(
    "web",
    [
        [[3, 1, 0], [0, 1, 2]],
        [[2, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 2]],  # no link to spare
        [[1, 1], [1, 0], [0, 3], [1, 1]],
        [[2, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
    ],
)
def test_vaznull(key, web):
    web = np.array(web)
    draws = np.asarray(named_model("vaznull", web).sample(key, DRAWS).values)
    laws.assert_law(draws, *named_laws.vaznull_law(web))


def test_vaznull_against_a_plain_version(key):
    rng = np.random.default_rng(jax.random.key_data(key).tolist())
    plain = np.array([named_laws.plain_vaznull(rng, WEB) for _ in range(1500)])
    ours = np.asarray(named_model("vaznull", WEB).sample(key, 8192).values)
    for summary in (lambda x: x.sum(1), lambda x: (x > 0).sum(2), lambda x: (x**2).sum((1, 2))):
        errors = [summary(x).var(0) / len(x) for x in (plain, ours)]
        gap = js.Estimate(summary(plain).mean(0) - summary(ours).mean(0), sum(errors) ** 0.5)
        laws.assert_estimates(gap, 0)


@pytest.mark.parametrize(
    "web",
    [
        [[3, 1, 0], [0, 1, 2]],
        [[2, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 2]],
        [[1, 1, 0], [1, 0, 0], [0, 1, 0], [1, 1, 1]],
        [[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]],
        [[1, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 0]],
        [[1, 2], [3, 1]],
    ],
)
def test_shuffle(key, web):
    web = np.array(web)
    draws = np.asarray(named_model("shuffle", web).sample(key, DRAWS).values)
    laws.assert_law(draws, named_laws.shuffles_of(web))


def test_a_shuffle_that_retrying_would_never_find(key):
    """With one link to spare, a row and a column each have two. Either they share one, or not."""
    size = 30
    web = np.eye(size, dtype=int)
    web[0, 1] = 1
    draws = np.asarray(named_model("shuffle", web).sample(key, 8192).values)
    is_shared = (draws * (draws.sum(2, keepdims=True) * draws.sum(1, keepdims=True) == 4)).any(
        (1, 2)
    )
    chance = 1 / (1 + (size - 2) / 4)
    assert stats.binomtest(is_shared.sum(), len(draws), chance).pvalue > laws.FALSE_ALARM


@pytest.mark.parametrize("name", ["patefield", "vaznull", "shuffle"])
@pytest.mark.parametrize("web", [[[0, 0], [0, 0]], [[5]], [[0, 4, 0]], [[1], [1]]])
def test_a_web_that_can_be_drawn_in_only_one_way(key, name, web):
    assert (np.asarray(named_model(name, web).sample(key, 9).values) == web).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["patefield", "vaznull", "shuffle"])
def test_an_accelerators_form_gives_the_same_tables(key, name):
    with target.assuming(LAUNCHING):
        other = named_model(name, 40 * WEB + (WEB == 1)).sample(key, 256).values
    usual = named_model(name, 40 * WEB + (WEB == 1)).sample(key, 256).values
    # The two may round a logarithm differently, which very seldom changes a table.
    assert (np.asarray(other) == usual).all((1, 2)).mean() > 0.98


def test_counts_keep_their_labels_in_draws_and_stored_runs(key, tmp_path):
    frame = pd.DataFrame(WEB.T, list("abcdefghijkl"), list("ABCDEFG"))
    model = js.CountMargins.from_matrix(frame)
    draws = model.sample(key, 300)
    js.write_draws(key, model, 300, tmp_path / "tables.npz", chunk_size=110)
    for found in (draws, js.read_draws(tmp_path / "tables.npz")):
        table = found.matrix(299).to_pandas()
        np.testing.assert_array_equal(table, draws.values[299])
        assert table.sum(axis=1).equals(frame.sum(axis=1))
        assert table.sum().equals(frame.sum())
    assert (
        js.CountMargins(frame.sum(axis=1), frame.sum()).sample(key, 1).matrix(0).row_labels[1]
        == "b"
    )
    weights = draws.matrix(0).to_networkx().degree(weight="weight")
    assert (
        weights["B"] == draws.matrix(0).to_igraph().strength("B", weights="weight") == WEB[1].sum()
    )


def test_a_statistic_gets_float_counts_also_under_jit(key):
    model = js.CountMargins.from_matrix(WEB.T)

    def corner(table):
        assert (table.dtype, table.shape) == (jnp.float32, WEB.T.shape)
        return table[3, 1]

    expected = np.asarray(model.sample(key, 300).values)[:, 3, 1]
    np.testing.assert_array_equal(model.sample(key, 300, statistic=corner).values, expected)
    mean = jax.jit(lambda model: js.expectation(key, model, corner, 300))(model)
    assert mean == pytest.approx(expected.mean())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.CountMargins([1, 2], [1, 1]), "add up to 3, but the column sums to 2"),
        (lambda: js.CountMargins([[1, 2]], [3]), "use CountMargins.from_matrix"),
        (lambda: js.CountMargins([2 * 10**9, 1], [2 * 10**9, 1]), "past the limit"),
        (lambda: js.CountMargins.from_matrix([[1, 0.5]]), r"\[0, 1\] is 0.5.* whole number"),
        (lambda: js.CountMargins.from_matrix([[1, -1]]), "cannot be negative"),
        (lambda: js.CountMargins.from_matrix([[1, None]]), "missing"),
        (lambda: js.CountMargins.from_matrix(js.datasets.karate_club()), "two sets of things"),
    ],
)
def test_what_is_no_table_of_counts_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
