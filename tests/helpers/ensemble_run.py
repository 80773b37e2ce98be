"""Print a digest of draws from each model family. Run as a script, on some layout of devices."""

import functools
import hashlib
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np


def join_on_loopback(port, process):
    from jaxlib import _jax

    # The collectives would otherwise listen on whatever address the host's name has.
    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, process, cluster_detection_method="deactivate", coordinator_bind_address=address
    )


def log_density(x):
    return -(x**2) / 2


def results():
    import jaxsamp as js

    key, null = jax.random.key(0), js.FixedMargins((3, 3, 2, 2), (2, 3, 1, 2, 2))
    graphs = js.ERGM(4, [js.terms.edges(), js.terms.triangle()], [-1.0, 0.5])
    kernel = js.mcmc.metropolis_hastings(log_density, js.mcmc.gaussian_walk(1.0))
    summary = js.summarize(key, null, js.stats.nodf, 11_000, threshold=40)
    found = {
        "exact": null.sample(key, 11_000).values,
        "margins": null.sample(key, 11_000, method="trade").values,
        "graphs": graphs.sample(key, 41_000, method="cftp").values,
        "vectors": js.CorrelatedBinary.from_table(np.arange(8) / 4).sample(key, 170_000).values,
        "chains": js.mcmc.run(key, kernel, jnp.zeros(5000), 10).values,
        "reduction": np.array([summary.mean, summary.std, summary.at_least], np.float32),
    }
    if jax.process_count() == 1:
        with js.settings(mesh=jax.make_mesh((jax.device_count(), 1), ("a", "b")), progress=True):
            traced = jax.jit(lambda key: null.sample(key, 11_000, method="trade").values)(key)
        np.testing.assert_array_equal(traced, found["margins"])
    return {name: hashlib.sha256(np.asarray(x).tobytes()).hexdigest() for name, x in found.items()}


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
    if len(sys.argv) > 2:
        join_on_loopback(*map(int, sys.argv[2:]))
    print(json.dumps(results()))
