"""Bipartite matrices beside pybirewirex, and the whole null test beside vegan's oecosimu."""

import argparse
import io

import jax
import numpy as np
import pybirewirex
from scipy import sparse

import jaxsamp as js
from benchmarks import harness, mixing

_OECOSIMU = """
suppressMessages(library(vegan)); data(BCI); m <- t(BCI > 0) * 1
cat(system.time(oecosimu(m, nestedchecker, "curveball", nsimul = 9999, thin = 225,
                         statistic = "C.score"))[["elapsed"]])
"""


def from_vegan(name: str) -> np.ndarray:
    script = f"data({name}, package = 'vegan'); write.table(({name} > 0) * 1, row.names = F)"
    return np.loadtxt(io.StringIO(harness.run_r(script)), skiprows=1).astype(bool)


def birewire(matrix: np.ndarray, form: str = "matrix") -> mixing.Peer:
    cells = (
        matrix.astype(np.int16) if form == "matrix" else sparse.csr_matrix(matrix, dtype=np.int16)
    )
    ones = matrix.nonzero()
    return mixing.Peer(
        "pybirewirex",
        lambda steps, seed: pybirewirex.rewire_bipartite(
            cells, max_iter=steps or "n", seed=seed, verbose=False
        ),
        lambda draw: int(draw[ones].sum()),
    )


def run(options: argparse.Namespace) -> None:
    bci = from_vegan("BCI")
    cases = {
        "sipoo, 18 × 50": from_vegan("sipoo"),
        "BCI, 50 × 225": bci,
        "500 × 500, 10% ones": np.random.default_rng(0).random((500, 500)) < 0.1,
    }
    mixing.header()
    for case, matrix in cases.items():
        mixing.compare(case, matrix, "bipartite", [birewire(matrix)])

    def test() -> js.NullTestResult:
        return js.null_test(jax.random.key(0), bci, js.stats.c_score)

    compiling = harness.first_call_overhead(test)
    (ours,) = harness.race(test)
    theirs = float(harness.run_r(_OECOSIMU))
    harness.header("Case", "null_test, s", "oecosimu, s", "Ratio", "Compile, s")
    harness.row("BCI, C-score, 9,999 draws", ours, theirs, harness.ratio(theirs, ours), compiling)
