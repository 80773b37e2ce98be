"""Sparse data: three matrices, their whole null tests, and a sparse ERGM."""

import argparse
import functools

import jax
import numpy as np

import jaxsamp as js
from benchmarks import graphs, harness, mixing
from benchmarks.matrices import birewire


def log_normal_matrix() -> np.ndarray:
    rng = np.random.default_rng(0)
    weights = np.outer(rng.lognormal(size=150), rng.lognormal(size=900))
    return rng.random(weights.shape) < 0.01 * weights / weights.mean()


def run(options: argparse.Namespace) -> None:
    # Each in the form in which pybirewirex is faster.
    cases = {"log-normal sums": (log_normal_matrix(), "matrix")}
    for case, path, form in (("Kato", options.kato, "matrix"), ("BRCA", options.brca, "edges")):
        if path is None:
            print(f"{case} is skipped, as --{case.lower()} was not given.")
        else:
            cases[case] = np.asarray(js.read_matrix(path, presence=True)), form
    mixing.header()
    for case, (matrix, form) in cases.items():
        name = f"{case}, {matrix.shape[0]} × {matrix.shape[1]:,}"
        mixing.compare(name, matrix, "bipartite", [birewire(matrix, form)], form)

    harness.header("Null test of the C-score", "Draws", "First call, s", "Later, s")
    for case, (matrix, form) in cases.items():
        count = 9999 if form == "matrix" else 999
        test = functools.partial(
            js.null_test, jax.random.key(0), matrix, js.stats.c_score, num_draws=count
        )
        harness.forget_programs()
        harness.row(case, count, harness.seconds(test), harness.seconds(test))

    model = js.ERGM(205, [js.terms.edges(), js.terms.gwesp(0.5)], [-5.3, 1.2])
    theirs = graphs.peer_rate(model, "edges + gwesp(0.5, fixed=TRUE)", 2000, 4000)
    ours = graphs.chain_rate(model, 128, 256, start=np.zeros(model.shape), thin=1)
    harness.header("Model", "Ours", "Effective draws/s", "ergmx's", "Ratio")
    graphs.report("205 nodes, edges -5.3, gwesp(0.5) 1.2", "Metropolis", ours, theirs)
