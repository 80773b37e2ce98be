"""Time to answer: the wall time from the start of a process, on all cores.

A first run has an empty cache of programs, and a later one has what the first left there.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from unittest import mock

from benchmarks import harness

_BARE = "import jax; jax.devices()"
_IMPORTS = "import jax, numpy as np, jaxsamp as js; key = jax.random.key(0)\n"
_MARKOV = "[js.terms.edges(), js.terms.triangle()]"
_JOBS = {
    "The Florentine fit with triangles": (
        f"js.fit_ergm(key, js.datasets.florentine_marriages(), {_MARKOV})"
    ),
    "100 exact graphs": f"js.ERGM(16, {_MARKOV}, [-1.7, 0.2]).sample(key, 100)",
    "A fit of 20 correlated bits": (
        "lags = abs(np.subtract.outer(np.arange(20), np.arange(20)))\n"
        "js.CorrelatedBinary.fit(key, np.full(20, 0.4), 0.5**lags)"
    ),
}
_WEBS = """
import glob
import warnings
warnings.filterwarnings("ignore", "999 draws are too few")  # for an adjustment, which vegan omits
paths = sorted(glob.glob({folder!r} + "/*.csv"))
webs = {{path: js.read_matrix(path, presence=True, kind="bipartite") for path in paths}}
js.null_tests(key, webs, js.stats.c_score, num_draws=999)
"""
_VEGAN = """
suppressMessages(library(vegan))
for (path in Sys.glob(file.path("{folder}", "*.csv")))
  oecosimu(t(read.csv(path, row.names = 1) > 0) * 1, nestedchecker, "curveball", nsimul = 999,
           thin = 200, burnin = 2000, statistic = "C.score")
"""
_NEW_SHAPES = """
import time
rng = np.random.default_rng(0)
def seconds(matrix):
    start = time.perf_counter()
    js.null_test(key, matrix, js.stats.c_score, num_draws=999, kind="bipartite")
    return time.perf_counter() - start
seconds(rng.random((32, 64)) < 0.3)
matrices = [rng.random((17 + n, 63 - n)) < 0.3 for n in range(15)]
print(*np.median([[seconds(matrix), seconds(matrix)] for matrix in matrices], 0))
"""


def run(options: argparse.Namespace) -> None:
    def python(code: str) -> Callable[[], float]:
        return lambda: harness.in_new_process(code, options.cores)[0]

    def vegan() -> float:
        start, cores = time.perf_counter(), ",".join(map(str, options.cores))
        script = _VEGAN.format(folder=options.webs)
        subprocess.run(["taskset", "-c", cores, "Rscript", "-e", script], check=True)
        return time.perf_counter() - start

    harness.header("Job", "Against, s", "First run, s", "Later, s", "First", "Later")
    if options.webs:
        theirs, *ours = _race(vegan, python(_IMPORTS + _WEBS.format(folder=options.webs)), 3)
        ratios = (f"{harness.ratio(theirs, each)} as fast" for each in ours)
        harness.row("A study of the webs' C-scores, against vegan", theirs, *ours, *ratios)
    command = ["nulltest", options.finches] if options.finches else ["nulltest"]
    jobs = {"jaxsamp nulltest": f"from jaxsamp.cli import main; main({command})"}
    for job, code in (jobs | {job: _IMPORTS + code for job, code in _JOBS.items()}).items():
        bare, *ours = _race(python(_BARE), python(code), harness.ROUNDS)
        harness.row(job, bare, *ours, *(f"{harness.ratio(each, bare)} as long" for each in ours))

    output = harness.in_new_process(_IMPORTS + _NEW_SHAPES, options.cores)[2]
    new, repeated = map(float, output.split())
    harness.header("In a running process", "New shape, s", "Repeated, s", "Ratio")
    harness.row("999 draws, padded to 32 × 64", new, repeated, harness.ratio(new, repeated))


def _race(against: Callable[[], float], ours: Callable[[], float], rounds: int) -> list[float]:
    """The median seconds of the other job, of our first run, and of our second."""
    times = []
    for _ in range(rounds):
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.dict(os.environ, JAXSAMP_CACHE_DIR=folder),
        ):
            times.append([ours(), against(), ours()])
    first, other, later = map(statistics.median, zip(*times, strict=True))
    return [other, first, later]
