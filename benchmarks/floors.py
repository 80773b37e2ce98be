"""Each kernel beside its floor: the time to make its random words and to write its output."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

import jaxsamp as js
from benchmarks import harness
from jaxsamp import terms

_BLOCK = 2**15


@jax.jit
def make_words(blocks: int) -> jax.Array:
    def block(index: jax.Array, total: jax.Array) -> jax.Array:
        key = jax.random.wrap_key_data(jnp.full(2, index, jnp.uint32), impl="philox4x32")
        return total ^ jax.random.bits(key, (_BLOCK,), jnp.uint32)

    return jax.lax.fori_loop(0, blocks, block, jnp.zeros(_BLOCK, jnp.uint32))


def compare(case: str, draw: Callable[[], Any], words_a_draw: Callable[[Any], float]) -> None:
    draws = draw()
    count, size = len(draws.values), draws.values.nbytes
    blocks = round(count * words_a_draw(draws) / _BLOCK)
    times = harness.race(
        draw, lambda: make_words(blocks), lambda: np.ones(size, np.uint8), rounds=3
    )
    harness.row(
        case, *(1e6 * time / count for time in times), harness.ratio(times[0], sum(times[1:]))
    )


def run(options: argparse.Namespace) -> None:
    warnings.filterwarnings("ignore", "sweeps=.* is too few")
    key, rng = jax.random.key(0), np.random.default_rng(0)
    harness.header("Kernel", "µs a draw", "Its words, µs", "Its output, µs", "Over the floor")

    dense = js.FixedMargins.from_matrix(rng.random((50, 225)) < 0.4)
    compare(
        "trade, 50 × 225, 10 sweeps",
        lambda: dense.sample(key, 8192, sweeps=10),
        lambda _: 2 / 32,  # the coins are hashed from two words for each 32 chains
    )
    thin = js.FixedMargins.from_matrix(
        sparse.random_array((800, 10_000), density=0.0025, rng=rng) > 0
    )
    compare(
        "sliced lists, 20,000 ones, 25 sweeps",
        lambda: thin.sample(key, 512, sweeps=25, form="edges"),
        lambda _: 25 * 24 / 256,
    )
    ties = sparse.triu(sparse.random_array((4000, 4000), density=0.0025, rng=rng), 1) > 0
    graph = js.FixedMargins.from_matrix(ties + ties.T, kind="undirected")
    compare(
        "hashed lists, 20,000 edges, 25 sweeps",
        lambda: graph.sample(key, 64, sweeps=25, form="edges"),
        lambda _: 25 * 5,
    )
    model = js.ERGM(100, [terms.edges(), terms.triangle()], [-3, 0.03])
    compare(
        "Gibbs, 100 nodes, 10 sweeps",
        lambda: model.sample(key, 1024, sweeps=10),
        lambda _: 10 * 5000,
    )
    compare(
        "cftp, 100 nodes",
        lambda: model.sample(key, 2048, method="cftp"),
        lambda d: 5000 * float(d.info["depth"].mean()),
    )
    net = js.BiasedNet(25, 0.125, sibling=0.05)
    compare(
        "cftp, biased net",
        lambda: net.sample(key, 1024, method="cftp"),
        lambda d: 1200 * float(d.info["depth"].mean()),
    )
    vectors = js.CorrelatedBinary.from_gamrot(rng.normal(size=(4, 8)), np.zeros(4))
    compare("Gamrot, 4 variables", lambda: vectors.sample(key, 2**22), lambda _: 8)
