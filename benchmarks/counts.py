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
_MOST_LINES_TO_ENUMERATE = 9
_CELLS_DRAWN = 2**23  # in each timing of tables


def run(options: argparse.Namespace) -> None:
    if options.safariland is None:
        print("This suite is skipped, as --safariland was not given.")
        return
    safariland = js.read_matrix(options.safariland, counts=True).values
    _tables(safariland)
    _tests(safariland)
    if options.webs is not None:
        paths = sorted(Path(options.webs).glob("*.csv"))
        tables = {path.stem: js.read_matrix(path, counts=True) for path in paths}
        _study({name: table for name, table in tables.items() if table.values.max() > 1})
        _search(safariland, [table.values for table in tables.values()])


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


def _study(webs: dict[str, js.LabelledMatrix]) -> None:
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


def _search(safariland: np.ndarray, webs: list[np.ndarray]) -> None:
    """Compare the search for modules with the best of all the partitions."""
    small = [web for web in [safariland, *webs] if min(web.shape) <= _MOST_LINES_TO_ENUMERATE]
    draws = js.CountMargins.from_matrix(safariland).sample(jax.random.key(0), 200)
    cases = {
        "Webs, as they are": small,
        "Their presences": [web > 0 for web in small],
        "Random tables with Safariland's sums": list(np.asarray(draws.values)),
    }
    harness.header("Modularity of", "Tables", "At the maximum", "Largest shortfall")
    for case, tables in cases.items():
        gaps = np.array([_greatest_modularity(x) - float(js.stats.modularity(x)) for x in tables])
        harness.row(case, len(gaps), int((gaps < 1e-6).sum()), f"{max(gaps.max(), 0):.4f}")


def _greatest_modularity(table: np.ndarray) -> float:
    shares = (table if len(table) <= table.shape[1] else table.T) / table.sum()
    excess = shares - np.outer(shares.sum(1), shares.sum(0))
    return float(np.maximum((_partitions(len(excess)) @ excess).max(1), 0).sum(1).max())


@functools.cache
def _partitions(num_rows: int) -> np.ndarray:
    """Return every way to put the rows in modules, as (way, module, row) zeros and ones."""
    ways = [[0]]
    for _ in range(num_rows - 1):
        ways = [[*way, module] for way in ways for module in range(max(way) + 2)]
    return (np.array(ways)[:, None] == np.arange(num_rows)[:, None]).astype(float)
