"""What the target decides, what it must not, and what its programs may not hold."""

import os
import subprocess
import sys
import types

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp import terms
from jaxsamp.core import target
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution import memory, store
from jaxsamp.core.execution.sample_options import SampleOptions

LAUNCHING = target.CPU._replace(counts_launches=True)  # the other forms, at the same widths
RANDOM = np.random.default_rng(0).random((70, 70)) * (1 - np.eye(70))
HUB = (RANDOM > 0.97) | (np.arange(70) == 0)[:, None] & (RANDOM > 0)  # longer than a tile
TRIANGLES = np.kron(np.eye(3), np.roll(np.eye(3), 1, 0))
BAND = abs(np.subtract.outer(np.arange(9), np.arange(9))) < 4
slow = pytest.mark.slow


def ergm(size, formula, coef, **options):
    return js.ERGM(size, formula.replace("!", "(0.5, fixed=TRUE)"), coef, **options)


def margins(matrix, **options):
    return js.FixedMargins.from_matrix(matrix, **options)


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda: margins(RANDOM[:9, :21] > 0.6, col_strata=np.arange(21) % 3), "trade"),
        pytest.param(
            lambda: margins(RANDOM + RANDOM.T > 1.5, kind="undirected"), "trade", marks=slow
        ),
        pytest.param(lambda: margins(TRIANGLES, kind="directed"), "trade", marks=slow),
        pytest.param(
            lambda: margins(BAND & (RANDOM[:9, :9] > 0.5), kind="bipartite", allowed=BAND),
            "trade",
            marks=slow,
        ),
        pytest.param(
            lambda: margins(
                RANDOM + RANDOM.T > 1.5, kind="undirected", row_strata=np.arange(70) % 9
            ),
            "trade",
            marks=slow,
        ),
        pytest.param(
            lambda: margins(
                TRIANGLES + (RANDOM[:9, :9] > 0.9) > 0,
                kind="directed",
                log_odds=3 * RANDOM[9:18, :9],
            ),
            "trade",
            marks=slow,
        ),
        pytest.param(lambda: margins(RANDOM[:7, :12] > 0.6), "exact", marks=slow),
        pytest.param(lambda: margins(HUB | HUB.T, kind="directed"), "edges", marks=slow),
        pytest.param(lambda: margins(RANDOM[:9, :21] > 0.6), "columns", marks=slow),
        pytest.param(lambda: js.LooseMargins((5, 7), total=9), "exact", marks=slow),
        pytest.param(lambda: ergm(33, "edges + gwesp!", [-3, 0.2]), "gibbs", marks=slow),
        pytest.param(
            lambda: ergm(9, "edges + gwdsp! + esp(1)", [-1, 0.02, 0.02], loops=True),
            "cftp",
            marks=slow,
        ),
        pytest.param(
            lambda: ergm(6, "mutual + gwesp!", [1, -0.4], directed=True), "gibbs", marks=slow
        ),
    ],
)
def test_the_two_forms_give_the_same_bits(key, make, method, monkeypatch):
    monkeypatch.setattr("jaxsamp.margins.structure.edge_list.list_kernel", lambda *_: "sliced")
    monkeypatch.setattr("jaxsamp.graphs.structure.dyad._MOST_WRITTEN_OUT", 7)
    monkeypatch.setattr("jaxsamp.graphs.samplers.dynamics.Lockstep.state_words", 2**8)
    monkeypatch.setattr("jaxsamp.graphs.samplers.graph_pilot._CHAINS", (64, 64))
    with target.assuming(LAUNCHING):
        other = make().sample(key, 64, method=method)
    np.testing.assert_array_equal(other.values, make().sample(key, 64, method=method).values)
    assert len(np.unique(other.values, axis=0)) > 32


def test_the_target_follows_the_default_device_and_under_tracing_the_backend(monkeypatch):
    card = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 2**32})
    monkeypatch.setattr(target, "default_device", lambda: card)
    assert target.current() == target.accelerator(2**32)
    assert target.current().batch_cells * 4 == target.accelerator(2**34).batch_cells
    assert target.current().widening == target.accelerator(2**34).widening
    assert jax.jit(lambda: target.current().widening)() == 1


@program
def widened(x):
    return x * target.current().widening


def test_each_target_has_programs_of_its_own():
    for _ in range(2):
        for each in (target.CPU, target.accelerator()):
            with target.assuming(each):
                assert widened(np.int32(1)) == each.widening
                assert jax.jit(lambda x: widened(x))(np.int32(1)) == each.widening


@slow
def test_auto_is_exact_wherever_it_is_on_a_cpu(key):
    with target.assuming(target.accelerator()):
        plan = ergm(60, "edges + triangle", [-3, 0.02])._plan(1, SampleOptions())
    assert plan.info["method"] == "cftp"


@slow
def test_draws_stay_on_the_device_unless_they_do_not_fit(key, monkeypatch, tmp_path):
    model = js.LooseMargins((5, 7), total=9)
    usual = model.sample(key, 3000).values
    with target.assuming(target.CPU._replace(is_cpu=False)):
        with monkeypatch.context() as patch:
            patch.setattr(store, "collect", None)
            np.testing.assert_array_equal(model.sample(key, 3000).values, usual)
            parts = [chunk.values for chunk in js.chunks(key, model, 3000, 1100)]
            np.testing.assert_array_equal(np.concatenate(parts), usual)
        js.write_draws(key, model, 3000, tmp_path / "run", chunk_size=1100)
        np.testing.assert_array_equal(js.read_draws(tmp_path / "run").values, usual)
        monkeypatch.setattr(memory, "free_on_device", lambda: 3000)
        monkeypatch.setattr(store, "_unpacked", None)
        np.testing.assert_array_equal(model.sample(key, 3000).values, usual)


@slow
def test_several_accelerators_hand_their_groups_to_the_first():
    script = """
import jax, jaxsamp as js
from jaxsamp.core import target
null, key = js.FixedMargins([2, 1, 1], [2, 1, 1]), jax.random.key(0)
usual = null.log_count(key, 3000).value, null.sample(key, 5000).values
with target.assuming(target.CPU._replace(is_cpu=False)):
    assert usual[0] == null.log_count(key, 3000).value
    assert (usual[1] == null.sample(key, 5000).values).all()
"""
    devices = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | devices, check=True)


def samplers():
    directed = js.FixedMargins(*js.datasets.rao_margins(2), kind="directed")
    masked = js.FixedMargins((1, 1, 1), (1, 1, 1), allowed=~np.eye(3, dtype=bool))
    graphs = js.ERGM(5, [terms.edges(), terms.gwesp(0.5)], [-1.0, 0.1])
    yield from ((directed, method) for method in ("trade", "switch", "rao", "maxent", "columns"))
    yield from ((graphs, method) for method in ("cftp", "gibbs", "metropolis"))
    yield from ((js.BiasedNet(4, 0.2, sibling=0.1), method) for method in ("cftp", "gibbs"))
    yield from ((model, "auto") for model in (masked, js.FixedMargins((1,) * 4, kind="undirected")))
    yield js.FixedMargins.from_edges(np.c_[:200, 1:201], 201, kind="directed"), "edges"
    yield js.FixedMargins.from_edges(np.c_[:200, 1:201], 201, kind="undirected"), "edges"
    yield js.FixedMargins((1,) * 4, kind="undirected"), "columns"
    yield js.LooseMargins((3, 3), total=4), "exact"
    yield js.CorrelatedBinary.from_gamrot(np.zeros((2, 4)), np.zeros(2)), "auto"
    for method in ("table", "gaussian", "poisson", "markov", "beta", "mixture"):
        yield js.CorrelatedBinary.fit(jax.random.key(0), [0.4, 0.5], 0.2, method=method), "auto"


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def check_for_cuda(function, *arguments):
    """No float64, no call to the host, no scatter of bytes, and no floats added in any order."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert not [word for word in ("xf64>", "callback", "xla_cpu") if word in text]
    for equation in equations(jax.make_jaxpr(function)(*arguments).jaxpr):
        name = equation.primitive.name
        if name.startswith("scatter") and not equation.params["unique_indices"]:
            dtype = equation.outvars[0].aval.dtype
            assert dtype.itemsize >= 4, equation
            assert name == "scatter" or dtype.kind != "f", equation


@slow
def test_every_sampler_and_gradient_lowers_for_cuda(key):
    def mean_ties(decay):
        model = js.ERGM(4, [terms.gwesp(decay), terms.gwdegree(decay)], [0.1, 0.1])
        return js.expectation(key, model, jnp.sum, 9, method="cftp")

    def error(values):
        return js.Draws(values, None, jnp.ones(9, bool), {}, 2).estimate().standard_error

    with jax.enable_x64(False):
        cases = list(samplers())
        with target.assuming(target.accelerator()):
            for model, method in cases:
                check_for_cuda(
                    lambda x, method=method: x.sample(key, 9, method=method).values, model
                )
            small = js.FixedMargins([2, 1, 1], [2, 1, 1])
            check_for_cuda(lambda key: small.sample(key, 9, method="exact").values, key)
            check_for_cuda(lambda x: js.max_entropy(x, x).sample(key, 9).values, jnp.ones(3))
            check_for_cuda(jax.grad(lambda x: js.max_entropy(x, x).entropy), jnp.ones(3))
            check_for_cuda(jax.grad(mean_ties), 0.5)
            check_for_cuda(error, jnp.ones(9))
            rotations = js.mcmc.rotation_chain()
            check_for_cuda(lambda x: js.mcmc.run(key, rotations, x, 9).values, jnp.eye(3)[None])
