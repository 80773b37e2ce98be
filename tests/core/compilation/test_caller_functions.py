"""A caller's function means what it would compute if it were called now."""

import json
import pickle

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy import special, stats

import jaxsamp as js
from jaxsamp import mcmc, terms
from jaxsamp.core.compilation.caller_functions import trace
from jaxsamp.core.execution import pilot

WOMEN = js.datasets.southern_women()
ROWS_FIXED = js.LooseMargins((3, 4), rows=[1, 2, 3])
MATRIX = jax.ShapeDtypeStruct((3, 4), np.float32)


class Settings:
    """Stands for a notebook's globals."""

    value = 0.0

    def log_density(self, x):
        return -((x - self.value) ** 2) / 2


def first_value(key, statistic):
    return jax.tree.map(
        lambda x: x[0].item(), ROWS_FIXED.sample(key, 2, statistic=statistic).values
    )


def assert_mean(chains, expected):
    laws.assert_estimates(chains.estimate(), expected)


def test_a_statistic_of_a_chain_follows_a_global(key):
    settings = Settings()
    kernel = mcmc.metropolis_hastings(lambda x: -(x**2) / 2, mcmc.gaussian_walk(2.4))

    def above(x):
        return x > settings.value

    for settings.value in (0.0, 1.0, 2.0):
        chains = mcmc.run(key, kernel, jnp.zeros(64), 500, warmup=50, statistic=above)
        assert_mean(chains, stats.norm.sf(settings.value))


def test_a_log_density_that_is_a_bound_method_follows_its_object(key):
    settings = Settings()
    kernel = mcmc.metropolis_hastings(settings.log_density, mcmc.gaussian_walk(2.4))
    for settings.value in (0.0, 3.0):
        assert_mean(mcmc.run(key, kernel, jnp.zeros(64), 500, warmup=50), settings.value)


def test_chains_that_are_continued_follow_the_new_log_density(key):
    settings = Settings()
    kernel = mcmc.metropolis_hastings(settings.log_density, mcmc.gaussian_walk(2.4))
    chains = mcmc.run(key, kernel, jnp.zeros(64), 500)
    settings.value = 20.0
    assert_mean(mcmc.run(jax.random.fold_in(key, 1), kernel, chains, 500, warmup=200), 20)


def test_a_fit_says_when_its_custom_term_has_been_edited(key):
    settings = Settings()
    settings.value = 1.0
    term = terms.custom(lambda graph: settings.value * graph.sum() / 2)
    ring = np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)
    fit = js.fit_ergm(key, ring, [term], directed=False, method="mple")
    assert np.asarray(fit.tie_probabilities())[0, 1] == pytest.approx(6 / 15)
    settings.value = 2.0
    with pytest.warns(js.SamplingWarning, match="no longer computes what it did"):
        fit.tie_probabilities()


def test_a_proposal_follows_a_global(key):
    settings = Settings()
    kernel = mcmc.metropolis_hastings(lambda x: 0.0, lambda key, x: (x + settings.value, 0.0))
    for settings.value in (1.0, 2.0):
        assert mcmc.run(key, kernel, jnp.zeros(1), 3).values[0, -1] == 3 * settings.value


@pytest.mark.parametrize("on_host", [False, True])
def test_a_helper_that_is_defined_anew_is_used(key, on_host):
    namespace = {}

    def statistic(matrix):
        return namespace["helper"](matrix)

    for weight in (1, 2):
        table = np.full((3, 4), weight, np.float32)
        namespace["helper"] = jax.jit(lambda matrix, table=table: (matrix * table).sum())
        if on_host:
            namespace["helper"] = js.on_host(lambda matrix, table=table: (matrix * table).sum())
        assert first_value(key, statistic) == 6 * weight


def test_a_table_inside_a_loop_inside_a_helper_is_read(key):
    namespace = {}

    def statistic(matrix):
        return jax.lax.map(lambda row: namespace["helper"](row), matrix).sum()

    for weight in (1.0, 2.0):
        table = np.full(4, weight)
        namespace["helper"] = jax.jit(lambda row, table=table: row @ table)
        assert first_value(key, statistic) == 6 * weight


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_table_that_is_changed_in_place_is_read_again(key, dtype):
    table = np.ones((3, 4), dtype)

    def statistic(matrix):
        return (matrix * table).sum()

    assert first_value(key, statistic) == 6
    table *= 2
    assert first_value(key, statistic) == 12


def test_a_callback_follows_the_variables_that_it_closes_over(key, compilations):
    def make(offset):
        def statistic(matrix):
            total = jax.ShapeDtypeStruct((), np.float32)
            return jax.pure_callback(
                lambda x: x.sum() + np.float32(offset), total, matrix, vmap_method="sequential"
            )

        return statistic

    assert [first_value(key, make(offset)) for offset in (0, 1, 0)] == [6, 7, 6]
    compilations.clear()
    assert first_value(key, make(1)) == 7
    assert not compilations


def test_a_result_that_is_restructured_keeps_its_new_form(key):
    settings = Settings()

    def statistic(matrix):
        return settings.value(matrix.sum())

    for settings.value in (lambda x: {"a": x}, lambda x: {"b": x}, lambda x: (x,), lambda x: [x]):
        assert first_value(key, statistic) == settings.value(6)


def test_a_custom_term_follows_a_global(key):
    florence = js.datasets.florentine_marriages()
    size = florence.shape[0]
    degrees = np.asarray(florence).sum(1)
    settings = Settings()

    def hubs(graph):
        return (graph.sum(1) >= settings.value).sum()

    model = js.ERGM(size, [terms.custom(hubs)], [0.0])
    for settings.value, count in ((2, 11), (4, 3)):
        assert (degrees >= settings.value).sum() == count
        assert js.ERGM(size, [terms.custom(hubs)], [0.0]).statistics(florence) == count
        assert model.statistics(florence) == count


@pytest.mark.parametrize("method", ["cftp", "gibbs", "metropolis"])
def test_draws_follow_a_global_of_a_custom_term(key, method):
    settings = Settings()
    term = terms.custom(
        lambda graph: graph.sum() / 2,
        change=lambda graph, i, j: settings.value + 0 * graph[i, j],
        monotone="change",
    )
    model = js.ERGM(4, [term], [1.0])
    for settings.value in (-1.0, 1.0):
        ties = model.sample(key, 500, method=method, statistic=jnp.sum)
        laws.assert_estimates(ties.estimate(), 12 * special.expit(settings.value))


@pytest.mark.slow
def test_a_fit_follows_a_global_of_a_custom_term(key):
    settings = Settings()
    term = terms.custom(lambda graph: settings.value * graph.sum() / 2)
    ring = np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)
    for settings.value in (1.0, 2.0):
        fit = js.fit_ergm(key, ring, [term], directed=False, log_likelihood=False)
        estimate = js.Estimate(fit.coef, fit.monte_carlo_errors)
        laws.assert_estimates(estimate, special.logit(6 / 15) / settings.value)


def test_a_bias_follows_a_global(key):
    settings = Settings()
    net = js.BiasedNet(3, 0.2, biases=[(lambda graph, i, j: settings.value + 0 * graph[i, j], 0.5)])
    for settings.value in (0.0, 2.0):
        arcs = net.sample(key, 500, statistic=jnp.sum)
        laws.assert_estimates(arcs.estimate(), 6 * (1 - 0.8 * 0.5**settings.value))


def test_a_pilot_is_remembered_only_for_the_function_that_it_ran(key, monkeypatch):
    settings = Settings()
    pilots = []
    run_from_host = pilot._run_from_host
    monkeypatch.setattr(pilot, "_run_from_host", lambda *xs: pilots.append(1) or run_from_host(*xs))
    net = js.BiasedNet(3, 0.2, biases=[(lambda graph, i, j: settings.value + 0 * graph[i, j], 0.5)])
    for settings.value, count in ((0.0, 1), (0.0, 1), (2.0, 2), (0.0, 2)):
        net.sample(key, 9, method="gibbs")
        assert len(pilots) == count


def test_a_custom_term_may_close_over_a_traced_value(key):
    def mean_cells(weight):
        term = terms.custom(lambda graph: weight * graph.sum() / 2)
        return js.expectation(key, js.ERGM(4, [term], [1.0]), jnp.sum, 4000)

    value, slope = jax.value_and_grad(mean_cells)(0.0)
    assert value == pytest.approx(6, abs=laws.SIGMAS * (6 / 4000) ** 0.5)
    assert slope == pytest.approx(3, abs=laws.SIGMAS * 3 * (2 / 4000) ** 0.5)


def test_a_log_density_and_a_statistic_may_close_over_traced_values(key):
    def mean_at(centre):
        kernel = mcmc.metropolis_hastings(lambda x: -((x - centre) ** 2), mcmc.gaussian_walk(2.0))
        chains = mcmc.run(
            key, kernel, jnp.zeros(64), 200, warmup=50, statistic=lambda x: x + centre
        )
        return chains.values.mean(1)

    means = np.asarray(jax.vmap(mean_at)(jnp.array([0.0, 2.0])))
    laws.assert_estimates(js.Estimate(means.mean(1), means.std(1, ddof=1) / 8), np.array([0, 4]))


def test_a_new_rule_for_a_derivative_is_used():
    graph = np.ones((3, 3)) - np.eye(3)

    def slope_under(factor):
        @jax.custom_jvp
        def same(x):
            return x

        same.defjvp(lambda xs, dxs: (xs[0], factor * dxs[0]))

        def log_prob(weight):
            term = terms.custom(lambda graph: same(weight) * graph.sum())
            return js.ERGM(3, [term], [1.0]).unnormalized_log_prob(graph)

        return jax.grad(log_prob)(1.0)

    assert [slope_under(1), slope_under(2)] == [6, 12]


def test_an_unchanged_function_compiles_nothing(key, compilations):
    table = np.arange(12.0).reshape(3, 4)
    helper = jax.jit(lambda matrix: jax.nn.softplus(matrix * table).sum())

    def run(scale):
        first_value(key, lambda matrix: helper(matrix))
        first_value(key, js.on_host(np.sum))
        first_value(key, Partial(lambda scale, matrix: scale * matrix.sum(), scale))
        kernel = mcmc.metropolis_hastings(lambda x: -(x**2), mcmc.gaussian_walk(scale))
        mcmc.run(key, kernel, np.zeros(2, np.float32), 3, statistic=lambda x: x > 0)
        term = terms.custom(lambda graph: graph.sum() / 2, monotone="change")
        js.ERGM(4, [term], [scale]).sample(key, 3)

    run(1.0)
    compilations.clear()
    run(0.5)
    assert not compilations


def test_functions_that_differ_in_any_way_have_different_digests():
    first_key, second_key = jax.random.split(jax.random.key(0))
    functions = [
        lambda x: x.sum() > 7.0,
        lambda x: x.sum() > 7.000001,
        lambda x: x.sum() >= 7.0,
        lambda x: x.sum(0)[0] - x.sum(1)[0],
        lambda x: x.sum(1)[0] - x.sum(0)[0],
        lambda x: jnp.stack([x[0] - x[1], x[0]]),
        lambda x: jnp.stack([x[0] - x[1], x[1]]),
        lambda x: x + jax.random.normal(first_key),
        lambda x: x + jax.random.normal(second_key),
        lambda x: jax.lax.cond(x[0, 0] > 0, lambda: 1.0, lambda: 2.0),
        lambda x: jax.lax.cond(x[0, 0] > 0, lambda: 1.0, lambda: 3.0),
    ]
    digests = [trace(function, MATRIX).computation.digest for function in functions]
    assert len(set(digests)) == len(functions)
    assert digests == [trace(function, MATRIX).computation.digest for function in functions]


def test_only_a_callback_makes_a_function_unknown():
    def many_operations(x):
        scanned = jax.lax.scan(lambda total, row: (total + row, row), x[0], x)[0]
        looped = jax.lax.while_loop(lambda y: y.sum() < 9, lambda y: y + 1, x)
        reduced = jax.lax.reduce(x, 0.0, lambda a, b: a + 2 * b, (0,))
        solved = jnp.linalg.solve(x @ x.T, x)
        smooth = jax.checkpoint(jax.nn.softplus)(x) + jax.grad(lambda y: jax.nn.relu(y).sum())(x)
        built_in = js.stats.nodf(x) + js.stats.discrepancy(x) + js.stats.combinations(x)
        return scanned, looped, reduced, solved, smooth, built_in, jnp.fft.fft(x), x.argsort()

    assert trace(many_operations, MATRIX).computation.callbacks == []
    for on_host in (js.on_host(np.sum), lambda x: jax.pure_callback(np.sin, MATRIX, x)):
        assert len(trace(on_host, MATRIX).computation.callbacks) == 1


def count_ties(graph):
    return graph.sum() / 2


def test_a_model_with_a_custom_term_is_pickled_after_use(key):
    model = js.ERGM(4, [terms.custom(count_ties, monotone="change")], [0.5])
    draws = model.sample(key, 9).values
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).sample(key, 9).values, draws)


def write_c_score_above(key, path, threshold, num_draws=40, **options):
    def statistic(matrix):
        return js.stats.c_score(matrix) > threshold

    null = js.FixedMargins.from_matrix(WOMEN)
    js.write_draws(key, null, num_draws, path, statistic=statistic, **options)


@pytest.mark.parametrize("name", ["folder", "run.npz"])
def test_a_stored_run_knows_its_statistic(key, tmp_path, name):
    write_c_score_above(key, tmp_path / name, 7.2)
    with pytest.raises(ValueError, match="different statistic"):
        write_c_score_above(key, tmp_path / name, 7.3, 80, extend=True)
    write_c_score_above(key, tmp_path / name, 7.2, 80, extend=True)
    assert len(js.read_draws(tmp_path / name).values) == 80


def test_a_finished_run_is_not_kept_for_another_statistic(key, tmp_path):
    write_c_score_above(key, tmp_path, 7.0)
    with pytest.raises(ValueError, match="different statistic"):
        write_c_score_above(key, tmp_path, 7.2)


def test_a_stored_run_knows_its_custom_term(key, tmp_path):
    def write(threshold):
        term = terms.custom(lambda graph: graph.sum() > threshold, monotone="statistic")
        js.write_draws(key, js.ERGM(4, [term], [1e-6]), 9, tmp_path)

    write(4)
    write(4)
    with pytest.raises(ValueError, match="different custom term"):
        write(6)


def test_a_stored_run_says_when_it_cannot_know_its_statistic(key, tmp_path):
    js.write_draws(key, ROWS_FIXED, 9, tmp_path / "host", statistic=js.on_host(np.sum))
    with pytest.warns(js.SamplingWarning, match="cannot be checked.*on the host"):
        js.write_draws(key, ROWS_FIXED, 9, tmp_path / "host", statistic=js.on_host(np.sum))


def test_a_run_that_does_not_record_its_statistic_is_extended_with_a_warning(key, tmp_path):
    def dumps_without_functions(manifest, **options):
        return dumps({name: x for name, x in manifest.items() if name != "functions"}, **options)

    dumps = json.dumps
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json, "dumps", dumps_without_functions)
        js.write_draws(key, ROWS_FIXED, 40, tmp_path, statistic=jnp.trace, chunk_size=20)
    with pytest.warns(js.SamplingWarning, match="the run does not record it"):
        js.write_draws(key, ROWS_FIXED, 80, tmp_path, statistic=jnp.trace, extend=True)
    expected = ROWS_FIXED.sample(key, 80, statistic=jnp.trace).values
    np.testing.assert_array_equal(js.read_draws(tmp_path).values, expected)


def interrupt(matrix):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    "run",
    [
        lambda key, statistic: js.null_tests(key, [WOMEN, WOMEN], statistic, fixed="rows"),
        lambda key, statistic: ROWS_FIXED.sample(key, 9, statistic=statistic),
        lambda key, statistic: list(js.chunks(key, ROWS_FIXED, 9, 3, statistic=statistic)),
    ],
)
def test_ctrl_c_in_a_host_statistic_ends_the_call(key, run):
    with pytest.raises(KeyboardInterrupt):
        run(key, js.on_host(interrupt))


def test_an_error_in_a_host_statistic_is_no_interrupt(key):
    with pytest.raises(ValueError, match=r"No matrix could be tested(?s:.*)ZeroDivisionError"):
        js.null_tests(key, [WOMEN], js.on_host(lambda matrix: 1 / 0), fixed="rows")
