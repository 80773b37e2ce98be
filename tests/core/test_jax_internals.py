"""One test for each private or version-dependent part of JAX that we use.

After an upgrade of JAX, a failure here says which part changed.
"""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

from jaxsamp.core import jax_internals as internals
from jaxsamp.core import jax_primitives

X = np.arange(4.0, dtype=np.float32)


def test_tracers_are_told_from_arrays():
    assert not internals.is_tracer(jnp.asarray(X))
    assert jax.jit(internals.is_tracer)(X)


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacobian])
def test_a_transformation_is_seen_without_its_values_and_can_be_left(transform):
    seen = []

    def function(x):
        seen.append(internals.under_tracing())
        with internals.outside_tracing():
            seen.extend([internals.under_tracing(), internals.is_tracer(jnp.cos(X))])
        return x

    transform(function)(X)
    assert seen == [True, False, False]
    assert not internals.under_tracing()


def test_a_mesh_is_left_and_entered_again():
    with jax.set_mesh(jax.make_mesh((1,), ("chains",))):
        with internals.outside_mesh():
            assert jax.sharding.get_abstract_mesh().empty
        assert not jax.sharding.get_abstract_mesh().empty


def test_a_large_constant_stays_in_the_program():
    table = np.arange(10_000, dtype=np.float32)
    with internals.embedding_constants():
        lowered = jax.jit(lambda x: x.sum() * table).lower(X)
    assert internals.count_parameters(lowered) == 1


def test_a_jaxpr_is_opened_and_evaluated():
    table = np.arange(4, dtype=np.float32)
    traced = jax.make_jaxpr(jax.jit(lambda x: x * table + 2))(X)
    jaxpr, constants = internals.open_jaxpr(traced)
    assert internals.evaluate_jaxpr(jaxpr, constants, [X])[0].tolist() == [2, 3, 6, 11]
    (call,) = jaxpr.eqns
    assert "name" in call.params.keys() - internals.computing_parameters(call).keys()
    inner, _ = internals.open_jaxpr(call.params["jaxpr"])
    assert list(map(internals.is_literal, inner.eqns[-1].invars)) == [False, True]
    assert internals.open_jaxpr(table) is None


def test_a_callback_is_known_by_its_function():
    traced = jax.make_jaxpr(lambda x: jax.pure_callback(np.sin, x, x))(X)
    function, _ = internals.function_of_callback(traced.eqns[-1].params["callback"])
    assert function is np.sin


def test_parameters_are_counted():
    lowered = jax.jit(lambda a, b, c: jax.jit(jnp.cos)(a) + b * c).lower(X, X, X)
    assert internals.count_parameters(lowered) == 3


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="options of the CPU compiler")
@pytest.mark.parametrize("options", [internals.LITTLE_UNROLLING, internals.QUICK_TO_COMPILE])
def test_xla_still_knows_our_options(options):
    if options is internals.QUICK_TO_COMPILE and jax.__version_info__ >= (0, 12):
        pytest.skip("XLA has dropped its older code generator")
    assert np.array_equal(jax.jit(jnp.square).lower(X).compile(options)(X), X**2)


def test_an_unknown_option_is_done_without():
    compiled, _ = internals.compile_lowered(jax.jit(jnp.square).lower(X), {"xla_no_such": 1})
    assert np.array_equal(compiled(X), X**2)


def test_a_serialized_program_runs():
    new = os.getpid()  # so that JAX's own cache has not seen it
    compiled, _ = internals.compile_lowered(jax.jit(lambda x: jnp.sort(new - x)).lower(X), {})
    outputs = jax.tree.structure({"sorted": 0})
    content = internals.serialize(compiled, outputs)
    loaded, loaded_outputs = internals.deserialize(content, jax.devices()[0])
    assert loaded_outputs == outputs
    assert np.array_equal(loaded(X), np.sort(new - X))


def test_a_program_from_the_cache_of_jax_is_recognised(tmp_path):
    script = f"""
import jax
from jaxsamp.core.jax_internals import compile_lowered
jax.config.update("jax_compilation_cache_dir", {str(tmp_path)!r})
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
for _ in range(2):
    print(compile_lowered(jax.jit(lambda x: x + 1).lower(1.0), {{}})[1])
    jax.clear_caches()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["True", "False"]


def test_a_marked_loop_stays_one_call_even_with_an_argument_that_is_optimized_away():
    """Otherwise the chains would be right, but some fifty times as slow."""

    def halve(values, idle):
        def step(_, x):
            return x / 2 + idle * 0

        return internals.loop_in_one_kernel(3, step, values)

    arguments = np.ones(9999, np.float32), np.ones(9999, np.int32)
    compiled = jax.jit(halve).lower(*arguments).compile()
    calls = [line for line in compiled.as_text().splitlines() if " call(" in line]
    assert any('xla_cpu_small_call="true"' in line for line in calls)
    assert (compiled(*arguments) == 1 / 8).all()


def test_a_reason_is_seen_only_by_checkify_and_names_the_first_failure():
    def positive(x):
        return jax_primitives.with_reason(x > 0, x > 0, "{x} is not positive", x=x)

    assert not jax.make_jaxpr(positive)(1.0).effects
    error, ok = jax.jit(checkify.checkify(jax.vmap(positive)))(jnp.array([1.0, -2.0, -3.0]))
    assert ok.tolist() == [True, False, False]
    assert error.get().startswith("-2.0 is not positive")


def test_a_value_is_retyped_there_and_back():
    def square(x):
        hidden = jax_primitives.retyped(x, frozenset())
        assert not jax_primitives.varying_axes(hidden)
        return jax_primitives.retyped(hidden**2, jax_primitives.varying_axes(x))

    mesh = jax.make_mesh((1,), ("x",), axis_types=(jax.sharding.AxisType.Auto,))
    mapped = jax.shard_map(square, mesh=mesh, in_specs=jax.P("x"), out_specs=jax.P("x"))
    np.testing.assert_array_equal(jax.jit(jax.grad(lambda x: mapped(x).sum()))(X), 2 * X)


def test_the_high_product_is_exported():
    words = np.array([0, 3, 2**31, 2**32 - 1], np.uint32)
    exported = jax.export.export(jax.jit(jax.lax.mulhi))(words, words)
    found = jax.export.deserialize(exported.serialize()).call(words, words)
    np.testing.assert_array_equal(found, words.astype(np.uint64) ** 2 >> 32)
