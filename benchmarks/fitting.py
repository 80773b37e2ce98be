"""Monte Carlo maximum likelihood beside ergmx, from the start of a process, on all cores.

Both sides load the graph in the same way, and estimate the log-likelihood too. A first run has an
empty cache of programs, and a later one has what the first left there.
"""

import argparse
import os
import pickle
import statistics
import tempfile
from pathlib import Path
from unittest import mock

import ergmx
import igraph
import jax
import numpy as np

import jaxsamp as js
from benchmarks import harness

_LOAD = "import pickle; graph = pickle.load(open({path!r}, 'rb'))\n"
_OURS = _LOAD + "import jax, jaxsamp; jaxsamp.fit_ergm(jax.random.key({seed}), graph, {formula!r})"
_THEIRS = _LOAD + "import ergmx; ergmx.ergm(graph, {formula!r}, seed={seed})"
_GWESP = "edges + gwesp(0.25, fixed=TRUE)"
_TAILORS = f"{_GWESP} + gwdegree(0.25, fixed=TRUE) + gwdsp(0.25, fixed=TRUE)"
_MESA = f"{_GWESP} + nodematch('Grade') + nodematch('Race')"
_MAGNOLIA = f"{_MESA} + nodematch('Sex')"
_DIXON = f"{_GWESP} + mutual + nodematch('grade') + nodematch('race')"
_FIT_THEN_DRAW = (
    _LOAD
    + """
import time, jax, jaxsamp
key = jax.random.key({seed})
jaxsamp.ERGM, jaxsamp.fit_ergm  # neither time includes an import
start = time.perf_counter()
fit = jaxsamp.fit_ergm(key, graph, {formula!r})
middle = time.perf_counter()
fit.model.sample(key, 200)
print(middle - start, time.perf_counter() - middle)
"""
)
_DOZEN_TERMS = (
    "edges + gwesp(0.5, fixed=TRUE) + gwdegree(0.5, fixed=TRUE) + nodecov('x') + absdiff('x') + "
    "nodefactor('a') + nodefactor('b') + nodematch('a', diff=TRUE) + nodematch('b')"
)
_CLASS_SIZE = 25
_IN_CLASS = "edges + mutual + gwesp(0.5, fixed=TRUE)"
_OF_CLASSES = _OURS.removesuffix(")") + ", constraint=\"blockdiag('class')\")"


def run(options: argparse.Namespace) -> None:
    def fit(graph: igraph.Graph, formula: str, seed: int, *codes: str) -> list[tuple]:
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.dict(os.environ, JAXSAMP_CACHE_DIR=folder),
        ):
            path = Path(folder, "graph")
            path.write_bytes(pickle.dumps(graph))
            filled = (code.format(path=str(path), formula=formula, seed=seed) for code in codes)
            return [harness.in_new_process(code, options.cores) for code in filled]

    magnolia = ergmx.datasets.load("faux.magnolia.high")
    cases = {"Florentine marriages": (ergmx.datasets.load("flomarriage"), "edges + triangle")}
    if options.kapferer:
        ends = np.loadtxt(options.kapferer, int, delimiter=",", skiprows=1)
        cases["Kapferer's tailors"] = igraph.Graph((ends - ends.min()).tolist()), _TAILORS
    cases["faux.mesa.high"] = ergmx.datasets.load("faux.mesa.high"), _MESA
    cases["faux.dixon.high"] = ergmx.datasets.load("faux.dixon.high"), _DIXON
    cases["faux.magnolia.high"] = magnolia, _MAGNOLIA

    harness.header("Fit", "First run, s", "Later, s", "ergmx, s", "First", "Later", "Peak GB")
    for case, (graph, formula) in cases.items():
        seeds = (1,) if formula == _DIXON else (1, 2, 3)  # that one takes the peer minutes
        runs = [fit(graph, formula, seed, _OURS, _THEIRS, _OURS) for seed in seeds]
        first, peer, later = (
            statistics.median(x[0] for x in each) for each in zip(*runs, strict=True)
        )
        ratios = harness.ratio(first, peer), harness.ratio(later, peer)
        harness.row(case, first, later, peer, *ratios, max(each[0][1] for each in runs))

    harness.header("Copies of faux.magnolia.high", "Nodes", "First run, s", "Peak GB")
    for copies in (2, 4):
        union = igraph.disjoint_union([magnolia] * copies)
        harness.row(copies, union.vcount(), *fit(union, _MAGNOLIA, 1, _OURS)[0][:2])

    harness.header("Classes of 25, with blockdiag", "Nodes", "First run, s", "Peak GB")
    for count in (10, 40, 160):
        classes = _classrooms(count)
        harness.row(count, classes.vcount(), *fit(classes, _IN_CLASS, 1, _OF_CLASSES)[0][:2])

    harness.header("36 nodes, a dozen terms", "The fit, s", "200 draws, s", "Ratio")
    office = _office()
    runs = [fit(office, _DOZEN_TERMS, seed, _FIT_THEN_DRAW, _FIT_THEN_DRAW) for seed in (1, 2, 3)]
    for name, each in zip(("First run", "Later"), zip(*runs, strict=True), strict=True):
        seconds = [list(map(float, output.split())) for _, _, output in each]
        to_fit, to_draw = np.median(seconds, 0).tolist()
        harness.row(name, to_fit, to_draw, harness.ratio(to_draw, to_fit))


def _classrooms(count: int) -> igraph.Graph:
    model = js.ERGM(_CLASS_SIZE, _IN_CLASS, [-2.8, 1.5, 0.4], directed=True)
    draws = np.asarray(model.sample(jax.random.key(0), count, method="gibbs").values)
    school = igraph.disjoint_union([igraph.Graph.Adjacency(draw.tolist()) for draw in draws])
    school.vs["class"] = np.repeat(np.arange(count), _CLASS_SIZE).tolist()
    return school


def _office() -> igraph.Graph:
    """Draw a clustered graph of 36 nodes, with three attributes."""
    nodes = np.arange(36)
    attributes = {"x": (nodes / 36).tolist(), "a": (nodes % 3).tolist(), "b": (nodes % 2).tolist()}
    formula = "edges + gwesp(0.5, fixed=TRUE) + nodematch('a') + nodematch('b')"
    model = js.ERGM(36, formula, [-4.6, 1.2, 1.0, 0.7], attributes=attributes)
    (draw,) = np.asarray(model.sample(jax.random.key(0), 1, method="gibbs").values)
    graph = igraph.Graph.Adjacency(draw.tolist(), mode="undirected")
    for name, values in attributes.items():
        graph.vs[name] = values
    return graph
