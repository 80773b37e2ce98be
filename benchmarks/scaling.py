"""Cores and peak memory."""

import argparse

import numpy as np

from benchmarks import harness

_SETUP = """
import time, jax, numpy as np, jaxsamp as js
key, matrix = jax.random.key(0), np.random.default_rng(0).random({shape}) < 0.4
"""
_TIMED = """
null = js.FixedMargins.from_matrix(matrix)
for statistic in (js.stats.c_score, jax.numpy.trace):
    js.summarize(key, null, statistic, 2000)
    start = time.perf_counter()
    js.summarize(key, null, statistic, 50_000)
    print(time.perf_counter() - start)
"""


def run(options: argparse.Namespace) -> None:
    one, two = options.cores[:1], options.cores[:2]

    def seconds(cores: list[int]) -> list[float]:
        output = harness.in_new_process(_SETUP.format(shape=(50, 225)) + _TIMED, cores)[2]
        return [float(line) for line in output.split()]

    medians = np.median([[seconds(one), seconds(two)] for _ in range(3)], axis=0).T.tolist()
    harness.header("50,000 draws of 50 × 225", "One core, s", "Two cores, s", "Ratio")
    for case, times in zip(("with the C-score", "with a trivial statistic"), medians, strict=True):
        harness.row(case, *times, harness.ratio(*times))

    harness.header("Null test", "Draws", "Peak, GB")
    for shape, statistic, draws in (
        ((225, 50), "cooccurrence", 10_000),
        ((225, 50), "cooccurrence", 100_000),
        ((225, 50), "c_score", 10_000),
        ((225, 500), "c_score", 10_000),
    ):
        test = (
            "import warnings; warnings.filterwarnings('ignore', '.*draws are too few')\n"
            f"js.null_test(key, matrix, js.stats.{statistic}, num_draws={draws})"
        )
        peak = harness.in_new_process(_SETUP.format(shape=shape) + test, two)[1]
        harness.row(f"{shape[0]} × {shape[1]}, {statistic}", draws, peak)
