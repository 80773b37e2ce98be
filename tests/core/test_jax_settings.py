"""The library works alike under the settings and contexts that a caller may have chosen."""

import contextlib
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp import terms
from jaxsamp.core.compilation import programs

WOMEN = js.datasets.southern_women()


def standard_normal(x):
    return -(x**2).sum() / 2


def tour(key):
    """A result from each part of the library."""
    null, graphs = (
        js.FixedMargins.from_matrix(WOMEN),
        js.ERGM(5, [terms.edges(), terms.triangle()], [-1, 0.2]),
    )
    draws, entropy = null.sample(key, 100), js.max_entropy([1, 1, 2], [1, 1, 2])
    vectors = js.CorrelatedBinary.fit(key, [0.4, 0.5], 0.2, method="table")
    kernel = js.mcmc.metropolis_hastings(standard_normal, js.mcmc.gaussian_walk(1.0))
    chains, loose = js.mcmc.run(key, kernel, np.zeros((4, 2)), 50), js.LooseMargins((2, 3), total=2)
    return [
        js.null_test(key, WOMEN, js.stats.nodf, num_draws=99).mean,
        js.summarize(key, null, js.stats.c_score, 99).mean,
        next(js.chunks(key, null, 99, 50)).values,
        draws.estimate().value,
        js.stats.c_score(draws.values[0]),
        null.log_prob(draws.values[0]),
        js.FixedMargins((2, 1, 1), (2, 1, 1)).log_count(key, 99).value,
        loose.log_prob(loose.sample(key, 9).values[0]),
        graphs.log_prob(graphs.sample(key, 9).values[0]),
        js.fit_ergm(key, js.datasets.florentine_marriages(), [terms.edges()]).coef,
        entropy.entropy,
        entropy.probabilities,
        entropy.sample(key, 9).values,
        vectors.log_prob(vectors.sample(key, 9).values[0]),
        vectors.correlation,
        js.mcmc.batch_means(chains.values, 5).value,
        kernel.step(key, kernel.init(jnp.zeros(2)))[0].position,
        js.mcmc.haar(key, 2, 3, group="rotation"),
        jax.jit(lambda key: null.sample(key, 9, statistic=js.stats.c_score).values)(key),
        jax.grad(lambda x: js.expectation(key, js.CorrelatedBinary.from_table(x), jnp.sum, 99))(
            jnp.zeros(4)
        ),
    ]


def assert_same_tour(key, *contexts):
    programs.forget()
    with contextlib.ExitStack() as stack:
        for context in contexts:
            stack.enter_context(context())
        found = jax.device_get(tour(key))
    for result, expected in zip(found, tour(key), strict=True):
        np.testing.assert_allclose(result, expected, rtol=1e-5)


@pytest.mark.slow
def test_strict_promotion(key):
    assert_same_tour(
        key, lambda: jax.numpy_rank_promotion("raise"), lambda: jax.numpy_dtype_promotion("strict")
    )


@pytest.mark.slow
def test_inside_a_mesh(key):
    assert_same_tour(key, lambda: jax.set_mesh(jax.make_mesh((1,), ("x",))))


@pytest.mark.parametrize(
    "context", [lambda: jax.threefry_partitionable(False), lambda: jax.default_prng_impl("rbg")]
)
def test_a_random_statistic_is_the_same_on_any_number_of_threads(key, context):
    def noisy(matrix):
        return (matrix * jax.random.uniform(jax.random.key(1), matrix.shape)).sum()

    null, found = js.FixedMargins.from_matrix(WOMEN), []
    usual = null.sample(key, 5000, statistic=noisy).values
    with context():
        for threads in (1, 2):
            with js.settings(threads=threads):
                found.append(null.sample(key, 5000, statistic=noisy).values)
    np.testing.assert_array_equal(*found)
    assert (found[0] != usual).all()


def test_a_null_test_imports_and_changes_nothing_that_it_does_not_need():
    program = """
import sys, jax
before = jax.config.values
from jaxsamp.cli import main
main(["nulltest"])
assert not {"scipy", "optax", "psutil", "tqdm", "jaxsamp.graphs", "jaxsamp.mcmc"} & set(sys.modules)
assert before.items() <= jax.config.values.items()
"""
    assert b"p-value" in subprocess.check_output([sys.executable, "-c", program])


def test_every_exported_name_is_found():
    assert set(js.__all__) <= set(dir(js))
    assert all(getattr(js, name).__name__.endswith(name) for name in js.__all__)
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        js.nothing  # noqa: B018
