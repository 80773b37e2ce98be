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
import numpy as np

from benchmarks import harness

_LOAD = "import pickle; graph = pickle.load(open({path!r}, 'rb'))\n"
_OURS = _LOAD + "import jax, jaxsamp; jaxsamp.fit_ergm(jax.random.key({seed}), graph, {formula!r})"
_THEIRS = _LOAD + "import ergmx; ergmx.ergm(graph, {formula!r}, seed={seed})"
_GWESP = "edges + gwesp(0.25, fixed=TRUE)"
_TAILORS = f"{_GWESP} + gwdegree(0.25, fixed=TRUE) + gwdsp(0.25, fixed=TRUE)"
_MESA = f"{_GWESP} + nodematch('Grade') + nodematch('Race')"
_MAGNOLIA = f"{_MESA} + nodematch('Sex')"


def run(options: argparse.Namespace) -> None:
    def fit(graph: igraph.Graph, formula: str, seed: int, *codes: str) -> list[tuple]:
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.dict(os.environ, JAXSAMP_CACHE_DIR=folder),
        ):
            path = Path(folder, "graph")
            path.write_bytes(pickle.dumps(graph))
            filled = (code.format(path=str(path), formula=formula, seed=seed) for code in codes)
            return [harness.in_new_process(code, options.cores)[:2] for code in filled]

    magnolia = ergmx.datasets.load("faux.magnolia.high")
    cases = {"Florentine marriages": (ergmx.datasets.load("flomarriage"), "edges + triangle")}
    if options.kapferer:
        ends = np.loadtxt(options.kapferer, int, delimiter=",", skiprows=1)
        cases["Kapferer's tailors"] = igraph.Graph((ends - ends.min()).tolist()), _TAILORS
    cases["faux.mesa.high"] = ergmx.datasets.load("faux.mesa.high"), _MESA
    cases["faux.magnolia.high"] = magnolia, _MAGNOLIA

    harness.header("Fit", "First run, s", "Later, s", "ergmx, s", "First", "Later", "Peak GB")
    for case, (graph, formula) in cases.items():
        runs = [fit(graph, formula, seed, _OURS, _THEIRS, _OURS) for seed in (1, 2, 3)]
        first, peer, later = (
            statistics.median(x[0] for x in each) for each in zip(*runs, strict=True)
        )
        ratios = harness.ratio(first, peer), harness.ratio(later, peer)
        harness.row(case, first, later, peer, *ratios, max(each[0][1] for each in runs))

    harness.header("Copies of faux.magnolia.high", "Nodes", "First run, s", "Peak GB")
    for copies in (2, 4):
        union = igraph.disjoint_union([magnolia] * copies)
        harness.row(copies, union.vcount(), *fit(union, _MAGNOLIA, 1, _OURS)[0])
