"""Run jobs inside each way of spreading work over four devices, and compare with one device.

`python tests/helpers/mesh_run.py [JOB_PATTERN [WAY_PATTERN]]` crosses all that match.
"""

import re
import sys
import traceback

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxsamp as js

DEVICES = 4
MATRIX = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]], bool)
SCORES = np.random.default_rng(0).normal(size=MATRIX.shape).astype(np.float32)
CHAINS = {"sweeps": 20, "check": False}


def markov(x):
    return js.ERGM(5, "edges + triangle", jnp.stack([-x, x / 4]))


def corner(draw):
    return draw[0, 0] + draw[0, 1] * draw[1, 2]


def with_gradient(job):
    return lambda key, x: jnp.stack(jax.value_and_grad(job, 1)(key, x))


def fixed(method, **options):
    model = js.FixedMargins.from_matrix(MATRIX)
    return lambda key, x: model.sample(key, 8, method=method, **options).estimate().value


def vectors(method):
    def job(key, x):
        mean = jnp.array([0.4, 0.5, 0.6]) * (1 - x / 4)
        model = js.CorrelatedBinary.fit(key, mean, x / 3, method=method)
        return js.expectation(key, model, jnp.prod, 64)

    return with_gradient(job)


def fitted_vectors(method):
    model = js.CorrelatedBinary.fit(jax.random.key(0), [0.4, 0.5], 0.2, method=method)
    return lambda key, x: model.sample(key, 8).values


def own_term(key, x):
    term = js.terms.custom(lambda graph: x * (graph.sum(0) ** 2).sum() / 10)
    return js.expectation(key, js.ERGM(4, [term], [1.0]), jnp.sum, 64, **CHAINS)


def traced_sums(key, x):
    matrix = jnp.asarray(MATRIX).at[0, 3].set(x > 0.45)
    return js.FixedMargins.from_matrix(matrix).sample(key, 8).estimate().value


# A job is made on demand, and is a function of a key and a number from 0.2 to 0.8.
JOBS = {
    **{
        f"fixed {method}": lambda method=method: fixed(method)
        for method in ("exact", "trade", "switch", "edges", "rao", "maxent", "columns")
    },
    "fixed c_score": lambda: fixed("trade", statistic=js.stats.c_score),
    "fixed traced sums": lambda: traced_sums,
    "fixed scores": lambda: with_gradient(
        lambda key, x: js.expectation(
            key, js.FixedMargins.from_matrix(MATRIX, log_odds=x * SCORES), corner, 64
        )
    ),
    "loose scores": lambda: with_gradient(
        lambda key, x: js.expectation(
            key, js.LooseMargins((3, 4), total=5, log_odds=x * SCORES), corner, 64
        )
    ),
    "max_entropy": lambda: with_gradient(
        lambda key, x: js.expectation(
            key,
            js.max_entropy(
                np.float32([1, 2, 2]) + x * np.float32([1, -1, 0]),
                jnp.full(4, 1.25),
                log_odds=x * SCORES,
            ),
            lambda draw: x * corner(draw),
            64,
        )
    ),
    **{
        f"ergm {method}": lambda method=method: with_gradient(
            lambda key, x: js.expectation(key, markov(x), js.stats.transitivity, 64, method=method)
        )
        for method in ("cftp", "gibbs", "metropolis")
    },
    "ergm unchecked": lambda: with_gradient(
        lambda key, x: js.expectation(key, markov(x), lambda y: x * corner(y), 64, **CHAINS)
    ),
    "ergm own term": lambda: with_gradient(own_term),
    "biased net": lambda: lambda key, x: js.BiasedNet(4, x, sibling=0.1).sample(key, 8).values,
    **{
        f"vectors {method}": lambda method=method: vectors(method)
        for method in ("markov", "mixture", "beta", "table")
    },
    **{
        f"vectors {method}": lambda method=method: fitted_vectors(method)
        for method in ("gaussian", "poisson")
    },
}


def mesh_of(axis_type):
    return jax.make_mesh((DEVICES,), ("x",), axis_types=(axis_type,))


def spread(mesh, *arrays):
    return jax.device_put(arrays, NamedSharding(mesh, P("x")))


def by_shard_map(axis_type, check_vma=True, transform=jax.jit):
    def run(job, keys, xs):
        mesh = mesh_of(axis_type)
        mapped = jax.shard_map(
            lambda keys, xs: job(keys[0], xs[0])[None],
            mesh=mesh,
            in_specs=P("x"),
            out_specs=P("x"),
            check_vma=check_vma,
        )
        return transform(mapped)(*spread(mesh, keys, xs))

    return run


def by_sharded_jit(axis_type):
    return lambda job, keys, xs: jax.jit(jax.vmap(job))(*spread(mesh_of(axis_type), keys, xs))


def under_set_mesh(run, axis_type):
    def run_in_mesh(*arguments):
        with jax.set_mesh(mesh_of(axis_type)):
            return run(*arguments)

    return run_in_mesh


def by_export(job, keys, xs):
    def of_words(words, x):
        return job(jax.random.wrap_key_data(words), x)

    words = jax.random.key_data(keys)
    serialized = jax.export.export(jax.jit(of_words))(words[0], xs[0]).serialize()
    loaded = jax.jit(jax.export.deserialize(serialized).call)
    return np.stack([loaded(*each) for each in zip(words, xs, strict=True)])


WAYS = {
    "shard_map auto": by_shard_map(AxisType.Auto),
    "shard_map explicit": under_set_mesh(by_shard_map(AxisType.Explicit), AxisType.Explicit),
    "shard_map unchecked": by_shard_map(AxisType.Auto, check_vma=False),
    "shard_map eager": by_shard_map(AxisType.Auto, transform=lambda function: function),
    "pmap": lambda job, keys, xs: jax.pmap(job)(keys, xs),
    "jit auto": by_sharded_jit(AxisType.Auto),
    "jit explicit": by_sharded_jit(AxisType.Explicit),
    "jit set_mesh": under_set_mesh(by_sharded_jit(AxisType.Explicit), AxisType.Explicit),
    "export": by_export,
}


def check_shared_parameter():
    """A gradient in a parameter that the devices share is summed over them once."""
    mesh = mesh_of(AxisType.Auto)
    keys = jax.random.split(jax.random.key(0), DEVICES)
    targets = np.arange(DEVICES, dtype=np.float32)

    def loss(x, key, target):
        model = js.LooseMargins((3, 4), total=5, log_odds=x * SCORES)
        return js.expectation(key, model, lambda draw: (x * corner(draw) - target) ** 2, 64)

    def on_device(x, keys, targets):
        own_key = loss(x, keys[0], targets[0])
        shared_key = loss(x, jax.random.key(1), targets[0])
        return jax.lax.psum(own_key + shared_key, "x")

    def on_one_device(x):
        own_key = jax.vmap(loss, (None, 0, 0))(x, keys, targets)
        return (own_key + jax.vmap(loss, (None, None, 0))(x, jax.random.key(1), targets)).sum()

    total = jax.shard_map(on_device, mesh=mesh, in_specs=(P(), P("x"), P("x")), out_specs=P())
    found = jax.jit(jax.value_and_grad(total))(0.5, *spread(mesh, keys, targets))
    np.testing.assert_allclose(found, jax.jit(jax.value_and_grad(on_one_device))(0.5), rtol=1e-4)


def check_all(jobs="", ways=""):
    keys = jax.random.split(jax.random.key(0), DEVICES)
    xs = np.linspace(0.2, 0.8, DEVICES, dtype=np.float32)
    failures = 0
    if re.search(jobs, "shared parameter"):
        check_shared_parameter()
        print("ok      shared parameter", flush=True)
    for name in filter(re.compile(jobs).search, JOBS):
        single = jax.jit(JOBS[name]())
        expected = np.stack([single(*each) for each in zip(keys, xs, strict=True)]).astype(float)
        assert np.isfinite(expected).all(), name
        for way in filter(re.compile(ways).search, WAYS):
            try:
                found = np.asarray(WAYS[way](JOBS[name](), keys, xs), float)
                np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
                print(f"ok      {name}, by {way}", flush=True)
            except Exception:
                failures += 1
                print(f"FAILED  {name}, by {way}", traceback.format_exc(-4), sep="\n", flush=True)
        jax.clear_caches()
    return failures


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", DEVICES)
    failed = check_all(*sys.argv[1:])
    sys.exit(1 if failed else 0)
