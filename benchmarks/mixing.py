"""Comparing fixed-margin samplers, at defaults and at equal mixing.

At defaults each side chooses its own length, ours for the 9,999 draws of a null test. At equal
mixing each runs the fewest steps at which the mean overlap with the starting matrix has closed 99%
of the way to its stationary value.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

import jaxsamp as js
from benchmarks import harness

_NOISE = 0.0005  # a mean overlap's standard error, as a share of the whole gap
_SECONDS_A_ROUND = 0.5
_USUAL_DRAWS = 9999


class Peer(NamedTuple):
    name: str
    draw: Callable[[int | None, int], Any]  # (steps, seed) -> a draw; None is its default
    overlap: Callable[[Any], int]  # the start's ones that such a draw still has


def header() -> None:
    ours, theirs = ("Sweeps", "Draws/s"), ("Peer", "Its steps", "Its draws/s")
    harness.header("Case", "At", *ours, *theirs, "Ratio", "Compile and pilot, s")


def compare(case: str, matrix: Any, kind: str, peers: list[Peer], form: str = "matrix") -> None:
    data = sparse.csr_array(matrix) if form == "edges" else matrix
    null, key = js.FixedMargins.from_matrix(data, kind=kind), jax.random.key(0)

    def ours(count: int, sweeps: int | None, **options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "sweeps=.* is too few")
            return null.sample(key, count, sweeps=sweeps, form=form, **options).values

    def overlap(draw: jax.Array) -> jax.Array:
        return jnp.asarray(matrix)[*draw.T].sum() if form == "edges" else (draw * matrix).sum()

    settled = np.asarray(ours(256, None, statistic=overlap), float)
    count = max(math.ceil(settled.var() / (_NOISE * (matrix.sum() - settled.mean())) ** 2), 8)
    many = max(4 * count, 256)
    stationary = np.asarray(ours(many, None, statistic=overlap), float).mean()
    goal = stationary + 0.01 * (matrix.sum() - stationary)

    sweeps = fewest(lambda n: np.asarray(ours(many, n, statistic=overlap), float).mean() <= goal)
    batch = 1 << int(math.log2(2**27 / matrix.size if form == "matrix" else 2**24 / matrix.sum()))
    usual = next(js.chunks(key, null, _USUAL_DRAWS, 1, form=form)).info["sweeps"]
    harness.forget_programs()
    fresh = js.FixedMargins.from_matrix(data, kind=kind)
    first, second = (harness.seconds(lambda: fresh.sample(key, 1, form=form)) for _ in range(2))
    for peer in peers:
        steps = fewest(lambda n, peer=peer: _mean_overlap(peer, n, count) <= goal)
        for at, own, other in (("defaults", usual, None), ("equal mixing", sweeps, steps)):
            loop = _loop(peer, other)
            calls = math.ceil(_SECONDS_A_ROUND * 8 / harness.seconds(loop(8)))
            our_time, their_time = harness.race(functools.partial(ours, batch, own), loop(calls))
            rate, their_rate = batch / our_time, calls / their_time
            against = peer.name, other or "default", their_rate, harness.ratio(rate, their_rate)
            harness.row(case, at, own, rate, *against, first - second)


def _loop(peer: Peer, steps: int | None) -> Callable[[int], Callable[[], None]]:
    def repeat(calls: int) -> None:
        for seed in range(calls):
            peer.draw(steps, seed + 1)

    return lambda calls: lambda: repeat(calls)


def _mean_overlap(peer: Peer, steps: int, count: int) -> float:
    return float(np.mean([peer.overlap(peer.draw(steps, seed + 1)) for seed in range(count)]))


def fewest(enough: Callable[[int], bool]) -> int:
    """By doubling and bisection, to within 1%."""
    low, high = 0, 1
    while not enough(high):
        low, high = high, 2 * high
    while high - low > max(1, high // 100):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
