"""Memory and memory mappings over a thousand null tests, each with a new shape or a new lambda."""

import argparse

from benchmarks import harness

_LOOP = """
import jax, numpy as np, psutil, jaxsamp as js
key, rng = jax.random.key(0), np.random.default_rng(0)
shapes = rng.permutation([(rows, cols) for rows in range(3, 33) for cols in range(3, 65)])
for n in range(1, 1001):
    js.null_test(key, {arguments}, num_draws=99, kind="bipartite")
    if n in (50, 150, 500, 1000):
        print(psutil.Process().memory_info().rss >> 20, len(open("/proc/self/maps").readlines()))
"""
_CASES = {
    "New shapes": "rng.random(shapes[n]) < 0.3, js.stats.c_score",
    "New lambdas": "js.datasets.southern_women(), lambda matrix: matrix[0, 0] + n",
}


def run(options: argparse.Namespace) -> None:
    harness.header("MB and mappings after", "50 tests", "150", "500", "1,000")
    for case, arguments in _CASES.items():
        output = harness.in_new_process(_LOOP.format(arguments=arguments), options.cores)[2]
        harness.row(case, *(line.replace(" ", ", ") for line in output.splitlines()))
