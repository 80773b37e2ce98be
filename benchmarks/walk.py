"""A Gaussian random walk on 4,096 chains beside BlackJAX's, on a normal target."""

import argparse

import blackjax
import jax
import jax.numpy as jnp

import jaxsamp as js
from benchmarks import harness

CHAINS, STEPS = 4096, 500


def log_density(x: jax.Array) -> jax.Array:
    return -(x**2).sum() / 2


def compare(dimensions: int) -> None:
    key, initial, scale = jax.random.key(0), jnp.zeros((CHAINS, dimensions)), 2.4 / dimensions**0.5
    kernel = js.mcmc.metropolis_hastings(log_density, js.mcmc.gaussian_walk(scale))
    peer = blackjax.normal_random_walk(log_density, scale)

    @jax.jit
    def run_peer(key: jax.Array, initial: jax.Array) -> jax.Array:
        def step(states: object, key: jax.Array) -> tuple[object, jax.Array]:
            states, _ = jax.vmap(peer.step)(jax.random.split(key, CHAINS), states)
            return states, states.position

        return jax.lax.scan(step, jax.vmap(peer.init)(initial), jax.random.split(key, STEPS))[1]

    ours, theirs = harness.race(
        lambda: js.mcmc.run(key, kernel, initial, STEPS).values, lambda: run_peer(key, initial)
    )
    rates = CHAINS * STEPS / ours / 1e6, CHAINS * STEPS / theirs / 1e6
    harness.row(dimensions, *rates, harness.ratio(*rates))


def run(options: argparse.Namespace) -> None:
    harness.header("Dimensions", "Million steps/s", "BlackJAX's", "Ratio")
    for dimensions in (1, 10):
        compare(dimensions)
