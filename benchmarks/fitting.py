"""Monte Carlo maximum likelihood beside ergmx, from the start of a process, on all cores.

Both sides load the graph in the same way, and estimate the log-likelihood too. A first run has an
empty cache of programs, and a later one has what the first left there.
"""

import argparse
import os
import statistics
import tempfile
from unittest import mock

from benchmarks import harness

_BUNDLED = "import ergmx; graph = ergmx.datasets.load({!r})\n"
_EDGE_LIST = """import igraph, numpy as np
ends = np.loadtxt({!r}, int, delimiter=",", skiprows=1)
graph = igraph.Graph((ends - ends.min()).tolist())
"""
_OURS = "import jax, jaxsamp; jaxsamp.fit_ergm(jax.random.key({}), graph, {!r})"
_THEIRS = "import ergmx; ergmx.ergm(graph, {1!r}, seed={0})"
_GWESP = "edges + gwesp(0.25, fixed=TRUE)"
_SCHOOL = f"{_GWESP} + nodematch('Grade') + nodematch('Race')"
_TAILORS = f"{_GWESP} + gwdegree(0.25, fixed=TRUE) + gwdsp(0.25, fixed=TRUE)"
_SEEDS = 1, 2, 3


def compare(case: str, load: str, formula: str, cores: list[int]) -> None:
    runs = []
    for seed in _SEEDS:
        ours, theirs = (load + code.format(seed, formula) for code in (_OURS, _THEIRS))
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.dict(os.environ, JAXSAMP_CACHE_DIR=folder),
        ):
            runs.append([harness.in_new_process(code, cores) for code in (ours, theirs, ours)])
    first, peer, later = (statistics.median(x[0] for x in each) for each in zip(*runs, strict=True))
    ratios = harness.ratio(first, peer), harness.ratio(later, peer)
    harness.row(case, first, later, peer, *ratios, max(run[0][1] for run in runs))


def run(options: argparse.Namespace) -> None:
    harness.header("Fit", "First run, s", "Later, s", "ergmx, s", "First", "Later", "Peak GB")
    cases = {"Florentine marriages": (_BUNDLED.format("flomarriage"), "edges + triangle")}
    if options.kapferer:
        cases["Kapferer's tailors"] = _EDGE_LIST.format(options.kapferer), _TAILORS
    for school, more in (("faux.mesa.high", ""), ("faux.magnolia.high", " + nodematch('Sex')")):
        cases[school] = _BUNDLED.format(school), _SCHOOL + more
    for case, (load, formula) in cases.items():
        compare(case, load, formula, options.cores)
