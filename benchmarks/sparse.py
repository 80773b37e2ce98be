"""Sparse data: two real matrices, a sparse ERGM, and a graph of 100,000 nodes."""

import argparse

import numpy as np

import jaxsamp as js
from benchmarks import graphs, harness, mixing
from benchmarks.matrices import birewire

_GRAPH = """
import time, numpy as np
pairs = np.unique(np.sort(np.random.default_rng(0).integers(0, 100_000, (501_000, 2))), axis=0)
pairs = np.random.default_rng(1).permutation(pairs[pairs[:, 0] < pairs[:, 1]])[:500_000]
"""
_OURS = """
import jax, jaxsamp as js
null = js.FixedMargins.from_edges(pairs, 100_000, kind="undirected")
for _ in range(2):
    start = time.perf_counter()
    draws = null.sample(jax.random.key(0), 10)
print(time.perf_counter() - start, draws.info["sweeps"])
"""
_NETWORKIT = """
import networkit
graph = networkit.Graph(100_000)
for tail, head in pairs.tolist():
    graph.addEdge(tail, head)
start = time.perf_counter()
draws = [networkit.randomization.GlobalCurveball(graph).run().getGraph() for _ in range(10)]
print(time.perf_counter() - start, 20)
"""


def run(options: argparse.Namespace) -> None:
    mixing.header()
    # Each in the form in which pybirewirex is faster.
    for case, path, form in (("Kato", options.kato, "matrix"), ("BRCA", options.brca, "edges")):
        if path is None:
            harness.row(f"{case}: skipped, as --{case.lower()} was not given")
            continue
        matrix = np.asarray(js.read_matrix(path, presence=True))
        case += f", {matrix.shape[0]} × {matrix.shape[1]:,}"
        mixing.compare(case, matrix, "bipartite", [birewire(matrix, form)], form)

    model = js.ERGM(205, [js.terms.edges(), js.terms.gwesp(0.5)], [-5.3, 1.2])
    theirs = graphs.peer_rate(model, "edges + gwesp(0.5, fixed=TRUE)", 2000, 4000)
    ours = graphs.chain_rate(model, 128, 256, start=np.zeros(model.shape), thin=1)
    harness.header("Model", "Ours", "Effective draws/s", "ergmx's", "Ratio")
    graphs.report("205 nodes, edges -5.3, gwesp(0.5) 1.2", "tie/no-tie", ours, theirs)

    harness.header(
        "Ten draws, 500,000 edges", "Default sweeps", "Drawing, s", "Process, s", "Peak, GB"
    )
    for name, code in (("jaxsamp", _OURS), ("NetworKit", _NETWORKIT)):
        wall, peak, output = harness.in_new_process(_GRAPH + code, options.cores[:1])
        seconds, sweeps = output.split()
        harness.row(
            name, int(sweeps), float(seconds), wall - float(seconds) * (code is _OURS), peak
        )
