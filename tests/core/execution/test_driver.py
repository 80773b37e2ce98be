"""What holds for every sampler: keys, counts, tracing, statistics and estimates."""

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.core import packing

SUMS = (3, 3, 2, 2), (2, 3, 1, 2, 2)


@pytest.fixture(scope="module")
def null():
    return js.FixedMargins(*SUMS)


def test_packing_round_trips():
    flags = np.random.default_rng(0).random((3, 5, 64)) < 0.5
    words = packing.pack(jnp.asarray(flags))
    np.testing.assert_array_equal(packing.unpack(words), flags)
    draws = packing.PackedDraws.from_words(words).unpack()
    np.testing.assert_array_equal(draws, np.moveaxis(flags, -1, 0))


@pytest.mark.parametrize("count", [1, 31, 33, 2049])
def test_exactly_as_many_draws_as_asked_and_the_same_ones(key, null, count):
    draws = null.sample(key, count)
    assert (draws.values.shape, draws.values.dtype) == ((count, 4, 5), bool)
    assert draws.ok.tolist() == [True] * count
    assert draws.log_weights is None
    longer = null.sample(key, 5000, sweeps=draws.info["sweeps"])
    np.testing.assert_array_equal(draws.values, longer.values[:count])


@pytest.mark.parametrize(
    "impl", ["threefry2x32", "threefry4x32", "philox2x32", "philox4x32", "rbg"]
)
def test_keys_of_every_kind_work_under_vmap(null, impl):
    keys = jnp.stack([jax.random.key(seed, impl=impl) for seed in (0, 1)])
    batched = jax.vmap(lambda key: null.sample(key, 40).values)(keys)
    np.testing.assert_array_equal(batched[1], null.sample(keys[1], 40).values)
    assert (batched[0] != batched[1]).any()


def test_old_keys_work_and_integers_are_explained(null):
    old, new = (null.sample(make(7), 40).values for make in (jax.random.PRNGKey, jax.random.key))
    np.testing.assert_array_equal(old, new)
    with pytest.raises(TypeError, match=r"jax.random.key\(0\)"):
        null.sample(7, 40)
    with pytest.raises(ValueError, match="vmap"):
        null.sample(jax.random.split(jax.random.key(0)), 40)


@pytest.mark.parametrize("method", ["trade", "switch", "rao"])
def test_jit_gives_the_same_draws(key, method):
    closed_over = js.FixedMargins(*SUMS)  # its pilot first runs while being traced
    inside = jax.jit(lambda key: closed_over.sample(key, 3000, method=method))(key)
    passed = jax.jit(lambda null: null.sample(key, 3000, method=method))(closed_over)
    eager = closed_over.sample(key, 3000, method=method)
    for traced in (inside, passed):
        np.testing.assert_array_equal(traced.values, eager.values)
        assert traced.ok.all()
        assert all(isinstance(x, jax.Array) for x in traced.info.values())
        assert traced.info["sweeps"] == eager.info["sweeps"]


@pytest.mark.slow
def test_models_can_be_stacked_under_vmap(key):
    sums = [([2, 1, 1], [2, 1, 1]), ([1, 1, 2], [1, 2, 1])]
    models = [js.FixedMargins(*each) for each in sums]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *models)
    draws = jax.vmap(lambda model: model.sample(key, 40, sweeps=200).values)(stacked)
    for found, model in zip(draws, models, strict=True):
        np.testing.assert_array_equal(found, model.sample(key, 40, sweeps=200).values)


def test_a_model_can_be_built_from_constants_inside_jit(key, null):
    draws = jax.jit(lambda key: js.FixedMargins(*SUMS).sample(key, 40).values)(key)
    np.testing.assert_array_equal(draws, null.sample(key, 40).values)


def test_too_few_sweeps_warn_or_clear_ok(key, null):
    with pytest.warns(js.SamplingWarning, match="sweeps=2 is too few"):
        assert null.sample(key, 100, sweeps=2).info["sweeps"] == 2
    run = jax.jit(lambda sweeps: null.sample(key, 100, sweeps=sweeps))
    assert run(500).ok.all()
    assert not run(2).ok.any()
    assert np.isnan(run(2).estimate().value).all()


def test_a_statistic_sees_float32_and_may_return_a_pytree(key, null):
    def statistic(matrix):
        assert matrix.dtype == jnp.float32
        return {"shared": matrix @ matrix.T, "corner": matrix[0, 0] > 0}

    draws, matrices = null.sample(key, 3000, statistic=statistic), null.sample(key, 3000).values
    matrices = np.asarray(matrices, float)
    np.testing.assert_array_equal(draws.values["shared"], matrices @ matrices.mT)
    estimate = draws.estimate()
    assert estimate.value["corner"] == pytest.approx(matrices[:, 0, 0].mean(), rel=1e-5)
    error = (matrices @ matrices.mT).std(0, ddof=1) / 3000**0.5
    np.testing.assert_allclose(estimate.standard_error["shared"], error, rtol=1e-4)


def test_a_statistic_may_close_over_traced_values(key, null):
    def mean(scale):
        return null.sample(key, 3000, statistic=lambda m: scale * m.sum()).estimate().value

    np.testing.assert_allclose(jax.vmap(mean)(jnp.array([1.0, 2.0])), [10, 20])


def test_estimates_keep_their_digits_in_float32():
    values = 1e6 + np.random.default_rng(0).normal(size=2_000_000).astype(np.float32)
    estimate = js.Draws(jnp.asarray(values), None, jnp.ones(len(values), bool), {}).estimate()
    assert estimate.value == pytest.approx(values.astype(float).mean(), abs=0.07)  # one ulp
    assert estimate.standard_error == pytest.approx(2e6**-0.5, rel=0.01)


@pytest.mark.slow
def test_many_data_sets_of_one_shape_compile_once(key, compilations):
    rng = np.random.default_rng(0)
    for count in range(100):
        matrix = rng.random((9, 11)) < 0.4
        js.FixedMargins.from_matrix(matrix).sample(key, 50).values.block_until_ready()
        js.null_test(key, matrix, js.stats.c_score, num_draws=50)
        if count == 0:
            compilations.clear()
    assert not compilations


@pytest.mark.parametrize("method", ["trade", "rao"])
def test_x64_gives_the_same_draws(key, method):
    rows, cols = js.datasets.rao_margins(2)
    narrow = js.FixedMargins(rows, cols, kind="directed").sample(key, 100, method=method)
    with jax.enable_x64():
        wide = js.FixedMargins(rows, cols, kind="directed").sample(key, 100, method=method)
    np.testing.assert_array_equal(narrow.values, wide.values)
    laws.assert_margins(wide.values, rows, cols)


def test_linear_algebra_in_a_statistic_does_not_deadlock_the_threads(key):
    null = js.LooseMargins((60, 60), rows=[20] * 60)
    with js.settings(threads=8):
        draws = null.sample(key, 4000, statistic=lambda m: jnp.linalg.qr(m, mode="r")[0, 0] ** 2)
    laws.assert_estimates(draws.estimate(), 20)


def test_draws_come_apart_and_together(key):
    draws = js.LooseMargins((2, 2), total=2).sample(key, 3)
    leaves, structure = draws.tree_flatten()
    rebuilt = js.Draws.tree_unflatten(structure, leaves)
    assert leaves[0] is draws.values is rebuilt.values
    assert rebuilt.info == draws.info
