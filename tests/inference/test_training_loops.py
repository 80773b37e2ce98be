"""What a training loop needs: no checks, its own starts, batches, and models as parameters."""

import subprocess
import sys

import graph_laws
import jax
import jax.numpy as jnp
import laws
import mesh_run
import numpy as np
import optax
import pytest

import jaxsamp as js
from jaxsamp import terms

slow = pytest.mark.slow
MARKOV = js.ERGM(4, "edges + triangle", [-0.5, 0.4])
GRAPHS = graph_laws.all_graphs((4, 4), "undirected")
WOMEN = js.datasets.southern_women()


@pytest.fixture
def no_pilots(monkeypatch):
    for module in ("graphs.samplers.graph_pilot", "margins.switching.packed_pilot"):
        monkeypatch.delattr(f"jaxsamp.{module}.pilot")
    monkeypatch.delattr("jaxsamp.core.execution.drift._differ")


@pytest.mark.parametrize(
    ("model", "method"), [(MARKOV, "gibbs"), (js.FixedMargins.from_matrix(WOMEN), "trade")]
)
def test_without_checks_the_draws_are_the_same(key, model, method, request):
    checked = model.sample(key, 64, method=method, statistic=js.stats.checkerboards)
    request.getfixturevalue("no_pilots")
    fresh = jax.tree.map(lambda leaf: leaf, model)
    options = {"method": method, "statistic": js.stats.checkerboards, "check": False}
    unchecked = fresh.sample(key, 64, sweeps=checked.info["sweeps"], **options)
    np.testing.assert_array_equal(unchecked.values, checked.values)
    assert "settled" not in fresh.sample(key, 64, sweeps=0, **options).info
    with pytest.raises(ValueError, match="needs `sweeps`"):
        model.sample(key, 64, check=False)


@pytest.mark.parametrize("method", ["gibbs", pytest.param("metropolis", marks=slow)])
def test_each_chain_has_its_own_start(key, method):
    starts = GRAPHS[np.random.default_rng(0).integers(len(GRAPHS), size=5000)]
    options = {"method": method, "start": starts}
    still = MARKOV.sample(key, 10_000, sweeps=0, thin=1, draws_per_chain=2, check=False, **options)
    np.testing.assert_array_equal(still.values[::2], starts)
    law = jax.nn.softmax(MARKOV.log_prob(GRAPHS))
    laws.assert_law(MARKOV.sample(key, 5000, **options).values, GRAPHS, law)


def test_bad_starts_are_refused(key):
    with pytest.raises(ValueError, match="one for each of the 3 chains"):
        MARKOV.sample(key, 3, start=GRAPHS[:2])
    with pytest.raises(ValueError, match=r"symmetric start\[1\]"):
        MARKOV.sample(key, 2, start=np.triu(GRAPHS[:2]))
    given_edges = js.ERGM(4, "triangle", [0.1], constraint="edges")
    with pytest.raises(ValueError, match="all starts must have the same"):
        given_edges.sample(key, 2, start=GRAPHS[:2])

    @jax.jit
    def is_ok(start):
        return MARKOV.sample(key, 2, start=start, sweeps=1, check=False).ok.all()

    assert is_ok(GRAPHS[:2])
    assert not is_ok(np.triu(GRAPHS[:2]))


BATCHED = {
    "ergm": lambda: MARKOV,
    "fixed": lambda: js.FixedMargins([1, 2], [1, 1, 1], log_odds=np.eye(2, 3)),
    "loose": lambda: js.LooseMargins((2, 3), total=2, log_odds=np.eye(2, 3)),
    "entropy": lambda: js.max_entropy([1, 2], [1, 1, 1]),
    "table": lambda: js.CorrelatedBinary.from_table(np.arange(8) / 4),
}


@pytest.mark.parametrize("name", BATCHED)
def test_log_prob_of_a_batch(name):
    model = BATCHED[name]()
    draws = (GRAPHS if name == "ergm" else laws.all_binary(*model.shape))[-64::2][:24]
    singly = np.array([model.log_prob(draw) for draw in draws])
    assert np.isfinite(singly).any()
    in_two_axes = model.unnormalized_log_prob(draws.reshape(2, -1, *model.shape))
    for found in (model.log_prob(draws), model.log_prob(list(draws)), in_two_axes.ravel()):
        np.testing.assert_allclose(found, singly, rtol=1e-6)
    with pytest.raises(ValueError, match="must be 0 or 1"):
        model.log_prob(2 * draws)


@pytest.mark.parametrize(
    ("make", "draw"),
    [
        (lambda x: MARKOV.with_coef(x * jnp.ones(2)), GRAPHS[-1]),
        (lambda x: js.ERGM(4, [terms.custom(lambda y: x * y.sum())], [1.0]), GRAPHS[-1]),
        (lambda x: js.LooseMargins((1, 2), total=1, log_odds=x * jnp.eye(1, 2)), np.eye(1, 2)),
    ],
)
def test_a_gradient_without_the_normalizer_warns(make, draw):
    value = jax.jit(lambda x: make(x).log_prob(draw))
    assert value(1.0) == make(1.0).unnormalized_log_prob(draw)
    assert jax.grad(lambda x: x * make(1.0).log_prob(draw))(1.0) == value(1.0)
    with pytest.warns(js.SamplingWarning, match="lacks a normalizer.*unnormalized_log_prob"):
        slope = jax.grad(value)(1.0)
    assert slope == jax.grad(lambda x: make(x).unnormalized_log_prob(draw))(1.0)


def test_a_model_is_trained_as_a_pytree_and_keeps_its_masks_and_groups(compilations):
    groups = [0, 300, 300, 7]
    allowed = ~(np.eye(4, k=3, dtype=bool) | np.eye(4, k=-3, dtype=bool))
    model = js.ERGM(4, [terms.edges(), terms.nodematch(groups)], [0.0, 0.0], allowed=allowed)
    data = GRAPHS[(allowed >= GRAPHS).all((1, 2))]
    optimizer = optax.adamw(0.1)

    @jax.jit
    def step(model, state):
        gradient = jax.grad(lambda model: model.unnormalized_log_prob(data).mean())(model)
        updates, state = optimizer.update(gradient, state, model)
        return optax.apply_updates(model, updates), state, gradient.coef

    trained, state, slopes = step(model, optimizer.init(model))
    np.testing.assert_allclose(slopes, [2.5, 0.5])
    compilations.clear()
    for _ in range(200):
        trained, state, _ = step(trained, state)
    assert not compilations
    expected = model.with_coef(trained.coef).log_prob(GRAPHS)
    np.testing.assert_allclose(trained.log_prob(GRAPHS), expected, rtol=1e-6)


@slow
def test_a_sparse_or_a_dense_graph_is_not_degenerate(key):
    @jax.jit
    def ties(coef):
        return js.expectation(key, js.ERGM(8, "edges + triangle", coef), jnp.sum, 2000) / 2

    assert float(ties(jnp.array([-4, 0.1]))) == pytest.approx(28 / (1 + np.exp(4)), abs=0.1)
    assert float(ties(jnp.array([6, 0.1]))) == pytest.approx(28, abs=0.1)
    assert np.isnan(ties(jnp.array([0, 2.0])))


@slow
@pytest.mark.parametrize(
    ("jobs", "ways"),
    [
        ("ergm own term|shared", "map auto|set_mesh|export"),
        ("fixed scores", "map explicit"),
        ("max_entropy", "jit auto"),
    ],
)
def test_four_devices_give_the_values_of_one(jobs, ways):
    command = [sys.executable, mesh_run.__file__, jobs, ways]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "ok " in run.stdout


def test_draws_are_exported_whole(key):
    def draw(logits):
        return js.CorrelatedBinary.from_table(logits).sample(key, 5)

    logits = jnp.arange(4.0)
    serialized = jax.export.export(jax.jit(draw))(logits).serialize()
    draws = jax.export.deserialize(serialized).call(logits)
    np.testing.assert_array_equal(draws.values, draw(logits).values)
    assert draws.ok.all()
