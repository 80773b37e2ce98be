"""A training step beside its draws alone, draws with scores beside uniform ones, and gradients."""

import argparse
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxsamp as js
from benchmarks import harness

_USUAL_DRAWS = 9999


def run(options: argparse.Namespace) -> None:
    _training_step()
    _draws_with_scores()
    _noise_of_gradients()


def _training_step() -> None:
    key = jax.random.key(0)
    model = js.ERGM(16, "edges + triangle", [-1.7, 0.2])
    sweeps = model.sample(key, 64, method="gibbs").info["sweeps"]

    @jax.jit
    def draws_alone(coef: jax.Array) -> jax.Array:
        return model.with_coef(coef).sample(key, 64, sweeps=sweeps, check=False).values

    @functools.partial(jax.jit, static_argnames="check")
    def step(coef: jax.Array, check: bool) -> Any:
        def mean(coef: jax.Array) -> jax.Array:
            chosen = model.with_coef(coef)
            return js.expectation(
                key, chosen, js.stats.transitivity, 64, sweeps=sweeps, check=check
            )

        return jax.value_and_grad(mean)(coef)

    works = [functools.partial(step, model.coef, check) for check in (False, True)]
    draws, *steps = harness.race(lambda: draws_alone(model.coef), *works, rounds=15)
    harness.header(f"16 nodes, 64 draws, {sweeps} sweeps", "ms", "Over the draws alone")
    harness.row("The draws alone", 1e3 * draws, "")
    for name, seconds in zip(("check=False", "check=True"), steps, strict=True):
        harness.row(f"A step with {name}", 1e3 * seconds, harness.ratio(seconds, draws))


def _draws_with_scores() -> None:
    key = jax.random.key(0)
    women = js.datasets.southern_women()
    harness.header("Southern women", "Sweeps", "ms", "Uniform: sweeps", "Uniform: ms", "Ratio")
    for seed in range(3):
        scores = np.random.default_rng(seed).normal(size=women.shape)
        models = [js.FixedMargins.from_matrix(women, log_odds=each) for each in (scores, None)]
        works = [functools.partial(x.sample, key, _USUAL_DRAWS, method="trade") for x in models]
        scored, uniform = harness.race(*works)
        own, usual = (work().info["sweeps"] for work in works)
        ratio = harness.ratio(scored, uniform)
        harness.row(f"Scores {seed + 1}", own, 1e3 * scored, usual, 1e3 * uniform, ratio)


def _noise_of_gradients() -> None:
    """The statistic is linear in each cell, so its mean is its value on the probabilities."""
    rng = np.random.default_rng(0)
    scores, weights = jnp.asarray(rng.normal(size=(2, 25, 40)), jnp.float32)

    def model(scores: jax.Array) -> js.MaxEntropy:
        return js.max_entropy(jnp.full(25, 16.0), jnp.full(40, 10.0), log_odds=scores)

    def statistic(cells: jax.Array) -> jax.Array:
        return (weights * cells).sum() + (cells[1:] * cells[:-1]).sum()

    def gradient(key: jax.Array, estimator: Any) -> jax.Array:
        mean = functools.partial(js.expectation, key, statistic=statistic, num_draws=64)
        return jax.grad(lambda scores: mean(model(scores), estimator=estimator))(scores)

    exact = jax.grad(lambda scores: statistic(model(scores).probabilities))(scores)
    keys = jax.random.split(jax.random.key(0), 32)
    harness.header("A thousand cells, 64 draws", "Noise over the gradient")
    for estimator in ("score", "straight_through"):
        found = jax.jit(jax.vmap(functools.partial(gradient, estimator=estimator)))(keys)
        harness.row(estimator, float(jnp.sqrt(((found - exact) ** 2).mean() / (exact**2).mean())))
