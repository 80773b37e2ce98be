"""Tables of counts beside R's r2dtable, and their tests beside vegan's oecosimu."""

import argparse
import functools
import io
import time
import warnings
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxsamp as js
from benchmarks import harness
from jaxsamp.core.compilation import programs

_TIMED = """
suppressMessages(library(vegan))
web <- as.matrix(read.csv(file("stdin"), header = FALSE))
cat(median(replicate(3, system.time({call})[["elapsed"]])))
"""
_R2DTABLE = "r2dtable({count}, rowSums(web), colSums(web))"
_OECOSIMU = 'oecosimu(web, nestednodf, "r2dtable", nsimul = 999, weighted = TRUE)'
_BCI = "data(BCI, package = 'vegan'); write.table(BCI, row.names = FALSE, col.names = FALSE)"
_CELLS_DRAWN = 2**23  # in each timing of tables


def run(options: argparse.Namespace) -> None:
    if options.safariland is None:
        print("This suite is skipped, as --safariland was not given.")
        return
    safariland = js.read_matrix(options.safariland, counts=True).values
    _tables(safariland)
    _tests(safariland)
    if options.webs is not None:
        _study(Path(options.webs))


def _seconds_in_r(call: str, web: np.ndarray) -> float:
    as_text = "".join(",".join(map(str, row)) + "\n" for row in web)
    return float(harness.run_r(_TIMED.format(call=call), as_text))


def _tables(safariland: np.ndarray) -> None:
    rng = np.random.default_rng(0)
    shares = rng.lognormal(0, 1, (20, 1)) * rng.lognormal(0, 2, 100)
    cases = {
        "Safariland": safariland,
        "BCI": np.loadtxt(io.StringIO(harness.run_r(_BCI)), int),
        **{
            f"Generated reads, 10^{power}": rng.poisson(10**power * shares / shares.sum())
            for power in (4, 5, 6, 7, 8)
        },
    }
    harness.header("Table", "Shape", "Total", "Ours, µs", "r2dtable, µs", "Ratio")
    for case, web in cases.items():
        count = _CELLS_DRAWN // web.size
        model = js.CountMargins.from_matrix(web)
        (ours,) = harness.race(functools.partial(model.sample, jax.random.key(0), count))
        theirs = _seconds_in_r(_R2DTABLE.format(count=count), web)
        times = (1e6 * seconds / count for seconds in (ours, theirs))
        shape = " × ".join(map(str, web.shape))
        harness.row(case, shape, int(web.sum()), *times, harness.ratio(theirs, ours))


def _tests(safariland: np.ndarray) -> None:
    theirs = _seconds_in_r(_OECOSIMU, safariland)
    harness.header(
        "Safariland, 999 draws", "Null", "Compiling, s", "Later, s", "oecosimu, s", "Ratio"
    )
    for statistic, null in (
        (js.stats.weighted_nodf, "patefield"),
        (js.stats.h2_prime, "patefield"),
        (js.stats.modularity, "patefield"),
        (js.stats.weighted_nodf, "vaznull"),
        (js.stats.weighted_nodf, "shuffle"),
    ):
        arguments = (jax.random.key(0), safariland, statistic)
        test = functools.partial(js.null_test, *arguments, null=null, num_draws=999)
        compiling = harness.first_call_overhead(test)
        (ours,) = harness.race(test)
        harness.row(statistic.__name__, null, compiling, ours, theirs, harness.ratio(theirs, ours))


def _study(folder: Path) -> None:
    paths = sorted(folder.glob("*.csv"))
    tables = {path.stem: js.read_matrix(path, counts=True) for path in paths}
    webs = {name: table for name, table in tables.items() if table.values.max() > 1}
    harness.header(f"{len(webs)} webs, 999 draws", "Programs", "First call, s", "Later, s")
    for statistic in (js.stats.weighted_nodf, js.stats.h2_prime, js.stats.modularity):
        harness.forget_programs()
        times = []
        with (
            mock.patch.object(programs, "_load_or_compile", wraps=programs._load_or_compile) as spy,  # noqa: SLF001
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "999 draws are too few")
            for _ in range(2):
                start = time.perf_counter()
                js.null_tests(jax.random.key(0), webs, statistic, null="patefield", num_draws=999)
                times.append(time.perf_counter() - start)
        harness.row(statistic.__name__, spy.call_count, *times)
